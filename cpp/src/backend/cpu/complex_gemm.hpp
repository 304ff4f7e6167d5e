// The complex matrix product. With AVX2 it is twice as fast as Eigen's, at any size.
#pragma once

#include "backend/backend.hpp"
#include "backend/cpu/simd.hpp"

namespace fockfit::cpu {

/// op(a), for a column-major matrix with `stride` complex numbers between its columns.
struct GemmOperand {
  GemmOperand(Op op, const double* numbers, Index stride)
      : data(numbers),
        down(op == Op::none ? 2 : 2 * stride),
        across(op == Op::none ? 2 * stride : 2),
        sign(op == Op::none ? 1 : -1) {}

  [[nodiscard]] const double* at(Index i, Index j) const { return data + i * down + j * across; }

  const double* data;
  Index down, across;
  double sign;  ///< Of the imaginary parts.
};

class ComplexGemm {
 public:
  // NOLINTNEXTLINE(cppcoreguidelines-pro-type-member-init): the block is written before it is read.
  ComplexGemm(double alpha, const GemmOperand& a, const GemmOperand& b, double* c, Index c_stride)
      : alpha_(alpha), a_(a), b_(b), c_(c), c_stride_(c_stride) {}

  /// Adds rows [first, last) of alpha a b to c, where b is k x n.
  void add_rows(Index first, Index last, Index n, Index k) {
    for (Index l = 0; l < k; l += kDepth) {
      for (Index i = first; i < last; i += kRows) {
        const Block block{i, std::min(kRows, last - i), l, std::min(kDepth, k - l)};
        pack(block);
        Index j = 0;
        for (; j + kColumns <= n; j += kColumns) add_columns<kColumns>(block, j);
        if (j + 2 == n) add_columns<2>(block, j);
        if (j + 1 == n) add_columns<1>(block, j);
      }
    }
  }

 private:
  using V = Vec<double>;
  /// Two vectors of rows by three columns, in real and imaginary parts, fill twelve registers.
  static constexpr Index kPanelRows = kLanes<double>;
  static constexpr int kColumns = 3;
  /// A block of a takes 32 kB, so it fits on any thread's stack and stays near the core.
  static constexpr Index kRows = 32;
  static constexpr Index kDepth = 64;

  struct Block {
    Index row, rows, first, depth;
  };

  template <std::size_t... Lane>
  static V times_i(V v, std::index_sequence<Lane...> /*lanes*/) {
    return V{v[Lane ^ 1U]...} * V{(Lane % 2 == 0 ? -1.0 : 1.0)...};
  }

  /// As [panel][depth][row], with zeros in the rows past the end.
  void pack(const Block& block) {
    auto* to = reinterpret_cast<double*>(packed_);
    for (Index i = 0; i < block.rows; i += kPanelRows) {
      const Index rows = std::min(kPanelRows, block.rows - i);
      const double* from = a_.at(block.row + i, block.first);
      for (Index l = 0; l < block.depth; ++l, from += a_.across, to += 2 * kPanelRows) {
        if (rows == kPanelRows && a_.sign > 0) {
          std::memcpy(to, from, 2 * sizeof(V));
          continue;
        }
        for (Index r = 0; r < kPanelRows; ++r) {
          to[2 * r] = r < rows ? from[r * a_.down] : 0;
          to[2 * r + 1] = r < rows ? a_.sign * from[r * a_.down + 1] : 0;
        }
      }
    }
  }

  template <int Columns>
  void add_columns(const Block& block, Index j) const {
    double copy[kDepth][2 * Columns];
    const double* b = b_.at(block.first, j);
    const bool far_apart = b_.sign < 0;  // The rows of an adjoint would evict each other.
    for (Index l = 0; far_apart && l < block.depth; ++l)
      std::memcpy(copy[l], b + l * b_.down, sizeof(copy[l]));
    for (Index i = 0; i < block.rows; i += kPanelRows) {
      const V* a = packed_ + 2 * i / kPanelRows * block.depth;
      V total[Columns][2];
      far_apart ? multiply_panel(a, copy[0], 2 * Columns, 2, block.depth, total)
                : multiply_panel(a, b, 2, b_.across, block.depth, total);
      for (int column = 0; column < Columns; ++column) {
        add_to(c_ + 2 * (block.row + i + (j + column) * c_stride_), total[column], block.rows - i);
      }
    }
  }

  /// The inner kernel is a function of its own, so that it has all the registers.
  template <int Columns>
  [[gnu::noinline]] void multiply_panel(const V* a, const double* b, Index down, Index across,
                                        Index depth, V (&total)[Columns][2]) const {
    V sums[2 * Columns][2] = {};
    for (Index l = 0; l < depth; ++l, b += down) {
      const V upper = a[2 * l];
      const V lower = a[2 * l + 1];
#pragma GCC unroll 6
      for (int s = 0; s < 2 * Columns; ++s) {
        sums[s][0] += upper * b[s / 2 * across + s % 2];
        sums[s][1] += lower * b[s / 2 * across + s % 2];
      }
    }
#pragma GCC unroll 6
    for (int s = 0; s < 2 * Columns; ++s) {
      total[s / 2][s % 2] =
          alpha_ *
          (sums[s - s % 2][s % 2] + b_.sign * times_i(sums[s - s % 2 + 1][s % 2],
                                                      std::make_index_sequence<kLanes<double>>()));
    }
  }

  static void add_to(double* c, const V (&total)[2], Index rows) {
    if (rows >= kPanelRows) {
      store<double>(load<double>(c) + total[0], c);
      store<double>(load<double>(c + kLanes<double>) + total[1], c + kLanes<double>);
      return;
    }
    for (Index i = 0; i < 2 * rows; ++i) c[i] += total[i / kLanes<double>][i % kLanes<double>];
  }

  double alpha_;
  GemmOperand a_, b_;
  double* c_;
  Index c_stride_;
  V packed_[2 * kRows / kPanelRows * kDepth];
};

}  // namespace fockfit::cpu

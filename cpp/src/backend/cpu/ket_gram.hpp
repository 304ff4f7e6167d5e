// The dense adjoint of one mode's kets, as a real Gram matrix of their real and imaginary parts.
#pragma once

#include "backend/cpu/panels.hpp"

namespace fockfit::cpu {

class KetGram {
  using V = Vec<double>;

 public:
  KetGram(Index d, Index tile)
      : d_(d),
        parts_(tile, 2 * d),
        weighted_(kColumns * tile / kLanes<double>),
        transposed_(round_up(std::min(2 * d, kDepth), kBlock) * tile / kLanes<double>),
        sums_(2 * d, 2 * d) {}

  void reset() { sums_.reset(); }

  /// Stored kets, with two vectors of weights for each block.
  void add(const V* kets, const V* w, Index blocks) {
    const Index parts = 2 * d_;
    for (Index b = 0; b < blocks; ++b) std::copy_n(kets + 2 * parts * b, 2 * parts, parts_[b]);
    sums_.prepare();
    for (Index first = 0; first < parts; first += kDepth) {
      const Index depth = std::min(kDepth, parts - first);
      parts_.transpose(first, depth, blocks, transposed_.data());
      for (Index column = first; column < parts; column += kColumns) {
        const Index columns = std::min(kColumns, parts - column);
        for (Index v = 0; v < 2 * blocks; ++v) {
          const V* from = parts_[v / 2] + 2 * column + v % 2;
          for (Index j = 0; j < columns; ++j) weighted_[j * 2 * blocks + v] = from[2 * j] * w[v];
        }
        sums_.add(transposed_.data(), first, std::min(depth, column + columns - first),
                  reinterpret_cast<double*>(weighted_.data()), blocks * kBlock, column, columns);
      }
    }
  }

  /// Adds the sum to a tensor. Only the rows down to the diagonal have been computed.
  void finish(double* sum) const {
    for (Index m = 0; sums_.used() && m < d_; ++m) {
      for (Index l = 0; l <= m; ++l) {
        sum[m * d_ + l] += sums_(l, m) + sums_(d_ + l, d_ + m);
        if (l < m) sum[l * d_ + m] += sums_(l, d_ + m) - sums_(m, d_ + l);
      }
    }
  }

 private:
  Index d_;
  Panels<double> parts_;
  Space<V> weighted_, transposed_;
  Sums<double> sums_;
};

}  // namespace fockfit::cpu

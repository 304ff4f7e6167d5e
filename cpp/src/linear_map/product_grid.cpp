#include "linear_map/product_grid.hpp"

#include <algorithm>

#include "linear_map/linear_map.hpp"

namespace fockfit {
namespace {

/// With fewer points, a pass is over before the search would be.
constexpr Index kFewestGridPoints = 1024;

/// Unlike tiles, a grid takes memory for every point, so it is held to this. All pairs of two
/// 61 x 61 grids fit.
constexpr double kMostGridBytes = 600e6;

Index features_of(const Dims& dims, std::size_t first, std::size_t last) {
  Index features = 1;
  for (std::size_t k = first; k < last; ++k) features *= dims[k] * dims[k];
  return features;
}

/// One mode's factors at these rows, each packed as FactorSpec describes.
std::vector<double> packed_factors(Engine& host, const Mode& mode, Index d,
                                   const std::vector<Index>& rows) {
  Operators chosen{std::ssize(rows), {mode}, 1, {}};
  Operators::each_view(chosen, [&](View& view) { view = copy_to_host(view, rows); });
  std::vector<Complex> dense(rows.size() * d * d);
  LinearMap(host, chosen, {d}).assemble(dense);
  std::vector<double> packed(dense.size());
  for (Index first = 0; first < std::ssize(dense); first += d * d) {
    for (Index m = 0; m < d; ++m) {
      for (Index l = 0; l <= m; ++l) {
        packed[first + l * d + m] = dense[first + m * d + l].imag();
        packed[first + m * d + l] = dense[first + m * d + l].real();
      }
    }
  }
  return packed;
}

/// The Kronecker products of the factors of the modes [first, last), one after the other.
std::vector<double> tensors_of(Engine& host, const Operators& operators, const Dims& dims,
                               std::size_t first, std::size_t last,
                               const std::vector<Index>& rows) {
  std::vector<double> tensors(rows.size(), 1);
  for (std::size_t k = first; k < last; ++k) {
    const Index before = features_of(dims, first, k);
    const Index own = dims[k] * dims[k];
    const std::vector<double> factors = packed_factors(host, operators.modes[k], dims[k], rows);
    std::vector<double> longer(tensors.size() * own);
    for (Index i = 0; i < std::ssize(tensors); ++i) {
      host->axpby(own, tensors[i], &factors[i / before * own], 0, &longer[i * own]);
    }
    tensors = std::move(longer);
  }
  return tensors;
}

}  // namespace

std::unique_ptr<ProductGrid> ProductGrid::find(Engine& host, const Operators& operators,
                                               const Dims& dims, double flops) {
  const auto is_table = [](const Mode& mode) { return mode.family == Family::table; };
  if (operators.count < kFewestGridPoints || operators.device() >= 0 || !host.on_host() ||
      std::ranges::any_of(operators.modes, is_table)) {
    return nullptr;
  }
  std::size_t best = 0;
  std::array<Side, 2> sides;
  for (std::size_t split = 1; split < dims.size(); ++split) {
    const auto shape = [&](Index first, Index second) {
      return cost::GridShape{{features_of(dims, 0, split), features_of(dims, split, dims.size())},
                             {first, second},
                             operators.count};
    };
    auto found = find_pairing(host, operators, split, [&](Index first, Index second) {
      return cost::grid_pass(shape(first, second)) < flops &&
             cost::grid_bytes(shape(first, second)) < kMostGridBytes;
    });
    if (!found) continue;
    best = split;
    sides = std::move(*found);
    flops = cost::grid_pass(shape(std::ssize(sides[0].examples), std::ssize(sides[1].examples)));
  }
  if (best == 0) return nullptr;
  return std::make_unique<ProductGrid>(host, operators, dims, best, std::move(sides));
}

ProductGrid::ProductGrid(Engine& host, const Operators& operators, const Dims& dims,
                         std::size_t split, std::array<Side, 2> sides) {
  const auto set_of = [&](std::size_t first, std::size_t last, const Side& side) {
    return Set{features_of(dims, first, last), std::ssize(side.examples),
               Buffer(host, tensors_of(host, operators, dims, first, last, side.examples))};
  };
  thin_ = set_of(0, split, sides[0]);
  wide_ = set_of(split, dims.size(), sides[1]);
  wide_first_ = thin_.features >= wide_.features;
  if (wide_first_) {
    std::swap(thin_, wide_);
    std::swap(sides[0], sides[1]);
  }
  cells_ = std::move(sides[0].labels);
  std::vector<char> seen(pairs());
  for (std::size_t i = 0; i < cells_.size(); ++i) {
    cells_[i] += sides[1].labels[i] * thin_.count;
    has_repeats_ = std::exchange(seen[cells_[i]], 1) != 0 || has_repeats_;
  }
}

Buffer ProductGrid::contract(const double* tensor) const {
  Engine& host = thin_.columns.engine();
  const Buffer half(host, thin_.features * wide_.count);
  host->real_gemm(wide_first_ ? Op::none : Op::adjoint, Op::none, thin_.features, wide_.count,
                  wide_.features, tensor, wide_.columns.data(), 0, half.data());
  Buffer table(host, pairs());
  host->real_gemm(Op::adjoint, Op::none, thin_.count, wide_.count, thin_.features,
                  thin_.columns.data(), half.data(), 0, table.data());
  return table;
}

void ProductGrid::add_adjoint(const Buffer& weights, double* tensor) const {
  Engine& host = thin_.columns.engine();
  const Set half{thin_.features, wide_.count, Buffer(host, thin_.features * wide_.count)};
  host->real_gemm(Op::none, Op::none, half.features, half.count, thin_.count, thin_.columns.data(),
                  weights.data(), 0, half.columns.data());
  const Set& fast = wide_first_ ? half : wide_;
  const Set& slow = wide_first_ ? wide_ : half;
  host->real_gemm(Op::none, Op::adjoint, fast.features, slow.features, half.count,
                  fast.columns.data(), slow.columns.data(), 1, tensor);
}

}  // namespace fockfit

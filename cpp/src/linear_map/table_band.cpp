#include "linear_map/table_band.hpp"

#include <algorithm>
#include <numeric>

namespace fockfit {
namespace {

/// Of a ring with more points, about this many are drawn for its moments, by their weights.
constexpr double kPointsForRing = 1000;

std::vector<double> first_quadrant(Index count) {
  std::vector<double> angles(count);
  for (Index a = 0; a < count; ++a) angles[a] = (real(a) + 0.5) * kPi / real(2 * count);
  return angles;
}

}  // namespace

TableBand::TableBand(Engine& host, const Mode& mode, Index dim, const std::vector<double>& radii,
                     Index angles)
    : series_(host, mode, dim, radii),
      dim_(dim),
      quadrant_(angles / 4),
      waves_(RingSeries::waves(dim, first_quadrant(quadrant_))),
      sums_(angles * series_.radii()),
      table_(stride(angles) * series_.radii()),
      weights_(table_.size()) {}

void TableBand::tabulate(const double* tensor) {
  const Index q = quadrant_;
  const Index rings = series_.radii();
  const Index length = RingSeries::harmonics(dim_) / RingSeries::kGroups;
  const std::vector<double> series = series_.contract(tensor);
  for (Index g = 0; g < RingSeries::kGroups; ++g) {
    series_.engine()->real_gemm(Op::none, Op::adjoint, q, rings, length, &waves_[g * length * q],
                                &series[g * length * rings], 0, sums(g, 0));
  }
  for (Index ring = 0; ring < rings; ++ring) {
    float* row = &table_[ring * stride(4 * q) + kBelow];
    const double* even_cos = sums(0, ring);
    const double* even_sin = sums(1, ring);
    const double* odd_cos = sums(2, ring);
    const double* odd_sin = sums(3, ring);
    for (Index a = 0; a < q; ++a) {
      const double even = even_cos[a] + even_sin[a];
      const double odd = odd_cos[a] + odd_sin[a];
      row[a] = static_cast<float>(even + odd);
      row[2 * q + a] = static_cast<float>(even - odd);
    }
    for (Index a = 0; a < q; ++a) {  // The mirror images of those.
      const double even = even_cos[a] - even_sin[a];
      const double odd = odd_cos[a] - odd_sin[a];
      row[4 * q - 1 - a] = static_cast<float>(even + odd);
      row[2 * q - 1 - a] = static_cast<float>(even - odd);
    }
    std::copy_n(row + 4 * q - kBelow, kBelow, row - kBelow);
    std::copy_n(row, kStencil - 1 - kBelow, row + 4 * q);
  }
  std::ranges::fill(weights_, 0.0F);
}

std::vector<double> TableBand::adjoint() {
  const Index q = quadrant_;
  const Index rings = series_.radii();
  for (Index ring = 0; ring < rings; ++ring) {
    float* row = &weights_[ring * stride(4 * q) + kBelow];
    for (Index a = -kBelow; a < 0; ++a) row[4 * q + a] += row[a];
    for (Index a = 0; a < kStencil - 1 - kBelow; ++a) row[a] += row[4 * q + a];
    double* even_cos = sums(0, ring);
    double* even_sin = sums(1, ring);
    double* odd_cos = sums(2, ring);
    double* odd_sin = sums(3, ring);
    for (Index a = 0; a < q; ++a) {
      const float even = row[a] + row[2 * q + a];
      const float odd = row[a] - row[2 * q + a];
      const float mirrored_even = row[4 * q - 1 - a] + row[2 * q - 1 - a];
      const float mirrored_odd = row[4 * q - 1 - a] - row[2 * q - 1 - a];
      even_cos[a] = even + mirrored_even;
      even_sin[a] = even - mirrored_even;
      odd_cos[a] = odd + mirrored_odd;
      odd_sin[a] = odd - mirrored_odd;
    }
  }
  const Index length = RingSeries::harmonics(dim_) / RingSeries::kGroups;
  std::vector<double> series(rings * RingSeries::harmonics(dim_));
  for (Index g = 0; g < RingSeries::kGroups; ++g) {
    series_.engine()->real_gemm(Op::adjoint, Op::none, rings, length, q, sums(g, 0),
                                &waves_[g * length * q], 0, &series[g * length * rings]);
  }
  std::vector<double> tensor(dim_ * dim_);
  series_.add_adjoint(series, tensor.data());
  return tensor;
}

std::vector<Complex> TableBand::moments(const Stencil* stencils,
                                        std::span<const double> weights) const {
  const Index orders = RingSeries::moments(dim_);
  const Index row_length = stride(4 * quadrant_);
  std::vector<Complex> sums(series_.radii() * orders);
  for (Index first = 0, end = 0; first < std::ssize(weights); first = end) {
    const Index row = stencils[first].corner / row_length;
    while (end < std::ssize(weights) && stencils[end].corner < (row + 1) * row_length) ++end;
    const double total = std::reduce(weights.begin() + first, weights.begin() + end);
    const double least = real(end - first) > kPointsForRing ? total / kPointsForRing : 0;
    Complex* inner = &sums[(row + kBelow) * orders];
    double owed = 0;
    for (Index i = first; i < end; ++i) {
      // A light point is left out, or stands for others, so that their weight is kept.
      const double weight = std::max(weights[i], least);
      owed += weights[i];
      if (owed < weight / 2 && weights[i] < least) continue;
      owed -= weight;
      const double steps = real(stencils[i].corner - row * row_length) + stencils[i].along + 1;
      const Complex turn = std::polar(1.0, steps * kPi / real(2 * quadrant_));
      const double outward = stencils[i].across + 0.5;
      Complex wave = weight;
      for (Index order = 0; order < orders; ++order, wave *= turn) {
        inner[order] += (1 - outward) * wave;
        inner[orders + order] += outward * wave;
      }
    }
  }
  return sums;
}

}  // namespace fockfit

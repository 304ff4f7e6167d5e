// A table on rings: its quadrants, Lagrange interpolation in it, and the adjoints of both. One row
// of a stencil is one vector.
#include <algorithm>

#include "backend/cpu/backend.hpp"
#include "backend/cpu/simd.hpp"

namespace fockfit::cpu {
namespace {

using Row = Lanes<float, sizeof(float) * kStencil>;

constexpr Lagrange kLagrange;

/// The weights of a run of points are found first, so that their chains of products overlap.
constexpr Index kRun = 32;

struct Run {
  Run(const Stencil* stencils, Index count) {
    Row terms[kStencil];
    std::memcpy(terms, kLagrange.terms, sizeof terms);
    for (Index i = 0; i < count; ++i) {
      Row a = terms[kStencil - 1];
      Row b = a;
#pragma GCC unroll 8
      for (int k = kStencil - 2; k >= 0; --k) {
        a = a * stencils[i].along + terms[k];
        b = b * stencils[i].across + terms[k];
      }
      along[i] = a;
      std::memcpy(across[i], &b, sizeof b);
    }
  }
  Row along[kRun];
  float across[kRun][kStencil];
};

}  // namespace

void CpuBackend::unfold(const Quadrants& rings, const double* sums, float* table) {
  const Index q = rings.quadrant;
  for (Index ring = 0; ring < rings.count; ++ring) {
    float* row = &table[ring * rings.stride() + Quadrants::kBelow];
    const double* even_cos = sums + rings.sums(0, ring);
    const double* even_sin = sums + rings.sums(1, ring);
    const double* odd_cos = sums + rings.sums(2, ring);
    const double* odd_sin = sums + rings.sums(3, ring);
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
    std::copy_n(row + 4 * q - Quadrants::kBelow, Quadrants::kBelow, row - Quadrants::kBelow);
    std::copy_n(row, kStencil - 1 - Quadrants::kBelow, row + 4 * q);
  }
}

void CpuBackend::fold(const Quadrants& rings, float* table, double* sums) {
  const Index q = rings.quadrant;
  for (Index ring = 0; ring < rings.count; ++ring) {
    float* row = &table[ring * rings.stride() + Quadrants::kBelow];
    for (Index a = -Quadrants::kBelow; a < 0; ++a) row[4 * q + a] += row[a];
    for (Index a = 0; a < kStencil - 1 - Quadrants::kBelow; ++a) row[a] += row[4 * q + a];
    double* even_cos = sums + rings.sums(0, ring);
    double* even_sin = sums + rings.sums(1, ring);
    double* odd_cos = sums + rings.sums(2, ring);
    double* odd_sin = sums + rings.sums(3, ring);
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
}

void CpuBackend::interpolate(const float* table, Index stride, const Stencil* stencils, Index count,
                             double* p) {
  [[maybe_unused]] const FlushSubnormals flush;
  for (Index first = 0; first < count; first += kRun) {
    const Index length = std::min(kRun, count - first);
    const Run run(stencils + first, length);
    for (Index i = 0; i < length; ++i) {
      const float* from = table + stencils[first + i].corner;
      Row sums[2] = {};
#pragma GCC unroll 8
      for (int j = 0; j < kStencil; ++j) {
        Row row;
        std::memcpy(&row, from + j * stride, sizeof row);
        sums[j % 2] += row * run.across[i][j];
      }
      const Row all = (sums[0] + sums[1]) * run.along[i];
      using Half = Lanes<float, sizeof(Row) / 2>;
      Half halves[2];
      std::memcpy(halves, &all, sizeof all);
      const Half half = halves[0] + halves[1];
      p[first + i] = (half[0] + half[2]) + (half[1] + half[3]);
    }
  }
}

void CpuBackend::spread(const double* w, const Stencil* stencils, Index count, float* table,
                        Index stride) {
  [[maybe_unused]] const FlushSubnormals flush;
  for (Index first = 0; first < count; first += kRun) {
    const Index length = std::min(kRun, count - first);
    const Run run(stencils + first, length);
    for (Index i = 0; i < length; ++i) {
      float* to = table + stencils[first + i].corner;
      const Row weighted = run.along[i] * static_cast<float>(w[first + i]);
#pragma GCC unroll 8
      for (int j = 0; j < kStencil; ++j) {
        Row row;
        std::memcpy(&row, to + j * stride, sizeof row);
        row += weighted * run.across[i][j];
        std::memcpy(to + j * stride, &row, sizeof row);
      }
    }
  }
}

}  // namespace fockfit::cpu

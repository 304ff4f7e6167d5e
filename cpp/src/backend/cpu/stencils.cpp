// Lagrange interpolation in a table, and its adjoint. One row of a stencil is one vector.
#include <array>

#include "backend/cpu/backend.hpp"
#include "backend/cpu/simd.hpp"

namespace fockfit::cpu {
namespace {

using Row = float __attribute__((vector_size(sizeof(float) * kStencil)));

/// [power][node]: each node's polynomial, in the distance from the middle of the stencil.
constexpr auto kLagrange = [] {
  std::array<std::array<float, kStencil>, kStencil> all{};
  for (int node = 0; node < kStencil; ++node) {
    std::array<double, kStencil> terms{1};
    for (int other = 0; other < kStencil; ++other) {
      if (other == node) continue;
      const double root = other - (kStencil - 1) / 2.0;
      for (int k = kStencil - 1; k >= 0; --k) {
        terms[k] = ((k > 0 ? terms[k - 1] : 0) - root * terms[k]) / (node - other);
      }
    }
    for (int k = 0; k < kStencil; ++k) all[k][node] = static_cast<float>(terms[k]);
  }
  return all;
}();

/// The weights of a run of points are found first, so that their chains of products overlap.
constexpr Index kRun = 32;

struct Run {
  Run(const Stencil* stencils, Index count) {
    Row terms[kStencil];
    std::memcpy(terms, kLagrange.data(), sizeof terms);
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
      using Half = float __attribute__((vector_size(sizeof(Row) / 2)));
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

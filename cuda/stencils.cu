// A table on rings: its quadrants, Lagrange interpolation in it, and the adjoints of both.
#include "backend.cuh"

namespace fockfit::cuda {
namespace {

__device__ float node_weight(const Lagrange& lagrange, int node, float distance) {
  float weight = 0;
  for (int k = kStencil - 1; k >= 0; --k) weight = weight * distance + lagrange.terms[k][node];
  return weight;
}

/// The first stencil whose corner is not below this.
__device__ Index first_from(const Stencil* stencils, Index count, Index corner) {
  Index low = 0;
  while (low < count) {
    const Index middle = (low + count) / 2;
    if (stencils[middle].corner < corner) {
      low = middle + 1;
    } else {
      count = middle;
    }
  }
  return low;
}

/// A thread for each node that the tile can reach. It looks up the points around it, row by row,
/// where an atomic sum from each point would come in an order that varies.
__global__ void spread_kernel(const __grid_constant__ Lagrange lagrange, const double* w,
                              const Stencil* stencils, Index count, float* table, Index stride) {
  const Index end = stencils[count - 1].corner + (kStencil - 1) * stride + kStencil;
  for (Index node = stencils[0].corner + Index{blockIdx.x} * kThreads + threadIdx.x; node < end;
       node += Index{gridDim.x} * kThreads) {
    float sum = 0;
    for (int row = 0; row < kStencil; ++row) {
      const Index last = node - row * stride;
      float own = 0;
      for (Index i = first_from(stencils, count, last - (kStencil - 1));
           i < count && stencils[i].corner <= last; ++i) {
        const Stencil s = stencils[i];
        own += static_cast<float>(w[i]) * node_weight(lagrange, row, s.across) *
               node_weight(lagrange, static_cast<int>(last - s.corner), s.along);
      }
      sum += own;
    }
    table[node] += sum;
  }
}

/// The sign of a group of a RingSeries in a quadrant. The odd quadrants are mirror images.
__device__ double sign_of(int group, Index quadrant) {
  const bool sine = group % 2 == 1 && quadrant % 2 == 1;
  const bool odd_order = group >= 2 && (quadrant == 1 || quadrant == 2);
  return sine != odd_order ? -1 : 1;
}

}  // namespace

void CudaBackend::unfold(const Quadrants& rings, const double* sums, float* table) {
  context_.for_each(rings.count * rings.stride(), {12, 8}, [=] __device__(Index at) {
    const Index q = rings.quadrant;
    const Index angle = (at % rings.stride() - Quadrants::kBelow + 4 * q) % (4 * q);
    const Index a = angle / q % 2 == 0 ? angle % q : q - 1 - angle % q;
    double sum = 0;
    for (int group = 0; group < 4; ++group) {
      sum += sign_of(group, angle / q) * sums[rings.sums(group, at / rings.stride()) + a];
    }
    table[at] = static_cast<float>(sum);
  });
}

void CudaBackend::fold(const Quadrants& rings, float* table, double* sums) {
  context_.for_each(rings.count * rings.quadrant, {48, 32}, [=] __device__(Index at) {
    const Index q = rings.quadrant;
    const float* row = table + at / q * rings.stride();
    double own[4] = {};
    for (Index quadrant = 0; quadrant < 4; ++quadrant) {
      const Index angle = quadrant * q + (quadrant % 2 == 0 ? at % q : q - 1 - at % q);
      float weight = 0;
      for (Index k = (angle + Quadrants::kBelow) % (4 * q); k < rings.stride(); k += 4 * q)
        weight += row[k];
      for (int group = 0; group < 4; ++group) own[group] += sign_of(group, quadrant) * weight;
    }
    for (int group = 0; group < 4; ++group) sums[rings.sums(group, at / q) + at % q] = own[group];
  });
}

void CudaBackend::interpolate(const float* table, Index stride, const Stencil* stencils,
                              Index count, double* p) {
  const Lagrange lagrange;
  context_.for_each(count, {20, 0, 6 * kStencil * kStencil}, [=] __device__(Index i) {
    const Stencil s = stencils[i];
    float along[kStencil];
    for (int k = 0; k < kStencil; ++k) along[k] = node_weight(lagrange, k, s.along);
    float sum = 0;
    for (int row = 0; row < kStencil; ++row) {
      float own = 0;
      for (int k = 0; k < kStencil; ++k) own += along[k] * table[s.corner + row * stride + k];
      sum += own * node_weight(lagrange, row, s.across);
    }
    p[i] = sum;
  });
}

void CudaBackend::spread(const double* w, const Stencil* stencils, Index count, float* table,
                         Index stride) {
  constexpr double kNodes = kStencil * kStencil;
  context_.tally({20, kNodes, kNodes * 4 * kStencil}, count);
  // Only the device knows how many nodes these points reach. It is at least eight rows.
  context_.launch(spread_kernel, Sums::blocks_for(std::max(count, kStencil * stride)), Lagrange(),
                  w, stencils, count, table, stride);
}

}  // namespace fockfit::cuda

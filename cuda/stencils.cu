// A table on rings: its quadrants, Lagrange interpolation in it, and the adjoints of both.
#include "backend.cuh"

namespace fockfit::cuda {
namespace {

__device__ float node_weight(const float (*terms)[kStencil], int node, float distance) {
  float weight = 0;
  for (int k = kStencil - 1; k >= 0; --k) weight = weight * distance + terms[k][node];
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

/// The patch of corners that a block takes at a time.
constexpr int kPatchColumns = 4;
constexpr int kPatchRows = kThreads / kPatchColumns;
/// Its first rows lack the corners above them, so they are written with the patch before.
constexpr int kWrittenRows = kPatchRows - (kStencil - 1);

/// An atomic sum from each point would come in an order that varies. Instead a thread looks up the
/// points of one row of corners that reach its column, and sums what they give to each row below.
__global__ void spread_kernel(const __grid_constant__ Lagrange lagrange, const double* w,
                              const Stencil* stencils, Index count, float* table, Index stride) {
  __shared__ float terms[kStencil][kStencil];  // Threads read unlike nodes of these at once.
  __shared__ float given[kStencil][kThreads];
  const int own = static_cast<int>(threadIdx.x);
  if (own < kStencil * kStencil)
    terms[own / kStencil][own % kStencil] = lagrange.terms[own / kStencil][own % kStencil];
  const Index first_row = stencils[0].corner / stride;
  const Index end_row = stencils[count - 1].corner / stride + kStencil;
  const Index across = ceil_div(stride, kPatchColumns);
  const Index patches = across * ceil_div(end_row - first_row, kWrittenRows);
  for (Index patch = blockIdx.x; patch < patches; patch += gridDim.x) {
    const Index top = first_row + patch / across * kWrittenRows;
    const Index row = top + own / kPatchColumns - (kStencil - 1);
    const Index column = patch % across * kPatchColumns + own % kPatchColumns;
    const Index node = row * stride + column;
    __syncthreads();
    float sums[kStencil] = {};
    for (Index i = first_from(stencils, count, node - (kStencil - 1));
         i < count && stencils[i].corner <= node; ++i) {
      const Stencil s = stencils[i];
      const float share =
          static_cast<float>(w[i]) * node_weight(terms, static_cast<int>(node - s.corner), s.along);
      for (int k = 0; k < kStencil; ++k)
        sums[k] += share * node_weight(lagrange.terms, k, s.across);
    }
    for (int k = 0; k < kStencil; ++k) given[k][own] = sums[k];
    __syncthreads();
    if (row < top || row >= end_row || column >= stride) continue;
    float sum = 0;
    for (int k = 0; k < kStencil; ++k) sum += given[k][own - k * kPatchColumns];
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
    for (int k = 0; k < kStencil; ++k) along[k] = node_weight(lagrange.terms, k, s.along);
    float sum = 0;
    for (int row = 0; row < kStencil; ++row) {
      float own = 0;
      for (int k = 0; k < kStencil; ++k) own += along[k] * table[s.corner + row * stride + k];
      sum += own * node_weight(lagrange.terms, row, s.across);
    }
    p[i] = sum;
  });
}

void CudaBackend::spread(const double* w, const Stencil* stencils, Index count, float* table,
                         Index stride) {
  constexpr double kNodes = kStencil * kStencil;
  context_.tally({20, kStencil, kNodes * 2 * (kStencil + 2)}, count);
  // Only the device knows how many nodes these points reach. It is at least eight rows.
  context_.launch(spread_kernel, Sums::blocks_for(std::max(count, kStencil * stride)), Lagrange(),
                  w, stencils, count, table, stride);
}

}  // namespace fockfit::cuda

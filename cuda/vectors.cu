// Element-wise work on vectors and matrices, and the simplex projection.
#include "backend.cuh"
#include "backend/kernels/elements.hpp"

namespace fockfit::cuda {
namespace {

/// One block per vector. Each entry finds its place in the sorted order by counting those ahead of
/// it: n^2 comparisons in parallel, beside the n^3 of the eigensolve that made them.
__global__ void simplex_kernel(Index n, double* vectors, double* scratch) {
  __shared__ double shift;
  double* x = vectors + Index{blockIdx.x} * n;
  double* sorted = scratch + Index{blockIdx.x} * n;
  for (Index i = threadIdx.x; i < n; i += kThreads) {
    Index place = 0;
    for (Index j = 0; j < n; ++j) place += x[j] > x[i] || (x[j] == x[i] && j < i) ? 1 : 0;
    sorted[place] = x[i];
  }
  __syncthreads();
  if (threadIdx.x == 0) shift = elements::simplex_shift(sorted, n);
  __syncthreads();
  for (Index i = threadIdx.x; i < n; i += kThreads) x[i] = ::fmax(x[i] - sorted[0] - shift, 0.0);
}

}  // namespace

void CudaBackend::combine(Index size, Coefficient a, const double* x, Coefficient b,
                          const double* y, double* out) {
  context_.for_each(size, {b.factor == 0 ? 16.0 : 24.0, 3}, [=] __device__(Index i) {
    out[i] = b.factor == 0 ? a.value() * x[i] : a.value() * x[i] + b.value() * y[i];
  });
}

void CudaBackend::multiply(Index size, const double* x, double* y) {
  context_.for_each(size, {24, 1}, [=] __device__(Index i) { y[i] *= x[i]; });
}

void CudaBackend::simplex(Index batch, Index n, double* x) {
  context_.launch(simplex_kernel, batch, n, x, scratch_.get(batch * n));
}

void CudaBackend::scale_columns(Index rows, Index cols, const double* s, double shift, double power,
                                double* a) {
  context_.for_each(2 * rows * cols, {16, kFunctionFlops}, [=] __device__(Index i) {
    a[i] *= ::pow(::fmax(s[i / (2 * rows)], 0.0) + shift, power);
  });
}

void CudaBackend::shift_diagonal(Index n, Coefficient shift, double* a) {
  context_.for_each(n, {16, 1}, [=] __device__(Index i) { a[2 * i * (n + 1)] += shift.value(); });
}

void CudaBackend::hermitise(Index batch, Index n, double* a) {
  context_.for_each(batch * n * n, {32, 2}, [=] __device__(Index at) {
    const Index i = at % n;
    const Index j = at / n % n;
    if (j <= i) elements::hermitise(a + 2 * (at - i - j * n), n, i, j);
  });
}

}  // namespace fockfit::cuda

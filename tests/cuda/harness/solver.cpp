// The cuSOLVER calls that the back end makes: Jacobi's method and Cholesky's, which share no code
// with the CPU back end. They read only the named triangle, and spoil whatever they may.
#include <cusolverDn.h>

#include <algorithm>
#include <complex>
#include <cstring>
#include <numeric>
#include <utility>

#include "device.hpp"

struct cusolverDnContext : harness::Handle {};
struct cusolverDnParams {};

namespace {

using harness::require;
using Complex = std::complex<double>;

cusolverStatus_t report_sizes(int64_t n, int64_t batch, size_t* on_device, size_t* on_host) {
  *on_device = 24 * n * n * batch + 40;
  *on_host = 8 * n + 24;
  return CUSOLVER_STATUS_SUCCESS;
}

struct Spaces {
  void* device;
  size_t device_bytes;
  void* host;
  size_t host_bytes;
  int* info;
};

void check_call(cusolverDnHandle_t handle, cublasFillMode_t uplo, int64_t n, size_t entry,
                const void* a, int64_t lda, int64_t batch, const Spaces& spaces) {
  handle->require_usable();
  require(uplo == CUBLAS_FILL_MODE_LOWER, "cuSOLVER: only the lower triangle is emulated");
  require(n >= 0 && lda >= std::max<int64_t>(1, n), "cuSOLVER: lda >= max(1, n)");
  harness::require_device(a, entry * lda * n * batch, "cuSOLVER: A in device memory");
  harness::require_device(spaces.info, sizeof(int) * batch,
                          "cuSOLVER: an info per matrix, on the device");
  size_t on_device = 0;
  size_t on_host = 0;
  report_sizes(n, batch, &on_device, &on_host);
  require(spaces.device_bytes >= on_device && spaces.host_bytes >= on_host,
          "cuSOLVER: the workspaces that bufferSize asked for");
  harness::require_device(spaces.device, spaces.device_bytes,
                          "cuSOLVER: a workspace on the device");
  harness::require_host(spaces.host, "cuSOLVER: a workspace on the host");
  std::memset(spaces.device, 0xff, spaces.device_bytes);
  std::memset(spaces.host, 0xff, spaces.host_bytes);
}

/// Rotates `count` pairs, which lie `stride` apart.
void rotate(Complex* x, Complex* y, int64_t count, int64_t stride, double c, Complex s) {
  for (int64_t i = 0; i < count * stride; i += stride) {
    const Complex first = x[i];
    x[i] = c * first - std::conj(s) * y[i];
    y[i] = s * first + c * y[i];
  }
}

int jacobi(int64_t n, Complex* matrix, int64_t lda, double* values, bool vectors) {
  std::vector<Complex> a(n * n);
  std::vector<Complex> v(n * n);
  double size = 0;
  for (int64_t j = 0; j < n; ++j) {
    for (int64_t i = j; i < n; ++i) {
      a[j + i * n] = std::conj(a[i + j * n] = matrix[i + j * lda]);
      size += std::abs(a[i + j * n]);
    }
    v[j * (n + 1)] = 1;
  }
  if (!std::isfinite(size)) return 1;
  for (bool moved = true; std::exchange(moved, false);) {
    for (int64_t q = 1; q < n; ++q) {
      for (int64_t p = 0; p < q; ++p) {
        const Complex off = a[p + q * n];
        if (std::abs(off) <= 1e-18 * size) continue;
        const double tau = (a[q * (n + 1)] - a[p * (n + 1)]).real() / (2 * std::abs(off));
        const double t = std::copysign(1.0, tau) / (std::abs(tau) + std::hypot(1.0, tau));
        const double c = 1 / std::hypot(1.0, t);
        const Complex s = t * c * off / std::abs(off);
        rotate(&a[p * n], &a[q * n], n, 1, c, s);
        rotate(&a[p], &a[q], n, n, c, std::conj(s));
        if (vectors) rotate(&v[p * n], &v[q * n], n, 1, c, s);
        a[p + q * n] = a[q + p * n] = 0;
        moved = true;
      }
    }
  }
  std::vector<int64_t> order(n);
  std::iota(order.begin(), order.end(), 0);
  std::sort(order.begin(), order.end(),
            [&](int64_t i, int64_t j) { return a[i * (n + 1)].real() < a[j * (n + 1)].real(); });
  for (int64_t j = 0; j < n; ++j) {
    values[j] = a[order[j] * (n + 1)].real();
    for (int64_t i = 0; i < n; ++i) matrix[i + j * lda] = vectors ? v[i + order[j] * n] : NAN;
  }
  return 0;
}

template <class T>
int cholesky(int64_t n, T* a, int64_t lda) {
  for (int64_t j = 0; j < n; ++j) {
    for (int64_t i = j; i < n; ++i) {
      Complex sum = a[i + j * lda];
      for (int64_t k = 0; k < j; ++k) sum -= a[i + k * lda] * std::conj(a[j + k * lda]);
      if (i == j && sum.real() <= 0) return static_cast<int>(j + 1);
      sum = i == j ? std::sqrt(sum.real()) : sum / std::real(a[j + j * lda]);
      std::memcpy(static_cast<void*>(&a[i + j * lda]), &sum, sizeof(T));
    }
  }
  return 0;
}

}  // namespace

cusolverStatus_t cusolverDnCreate(cusolverDnHandle_t* handle) {
  if (harness::injected_failure()) return CUSOLVER_STATUS_NOT_INITIALIZED;
  *handle = new cusolverDnContext;
  return CUSOLVER_STATUS_SUCCESS;
}

cusolverStatus_t cusolverDnDestroy(cusolverDnHandle_t handle) {
  delete handle;
  return CUSOLVER_STATUS_SUCCESS;
}

cusolverStatus_t cusolverDnSetStream(cusolverDnHandle_t handle, cudaStream_t stream) {
  handle->stream = stream;
  return CUSOLVER_STATUS_SUCCESS;
}

cusolverStatus_t cusolverDnCreateParams(cusolverDnParams_t* params) {
  *params = new cusolverDnParams;
  return CUSOLVER_STATUS_SUCCESS;
}

cusolverStatus_t cusolverDnDestroyParams(cusolverDnParams_t params) {
  delete params;
  return CUSOLVER_STATUS_SUCCESS;
}

cusolverStatus_t cusolverDnXsyevBatched_bufferSize(cusolverDnHandle_t, cusolverDnParams_t,
                                                   cusolverEigMode_t, cublasFillMode_t, int64_t n,
                                                   cudaDataType, const void*, int64_t, cudaDataType,
                                                   const void*, cudaDataType, size_t* on_device,
                                                   size_t* on_host, int64_t batch) {
  return report_sizes(n, batch, on_device, on_host);
}

cusolverStatus_t cusolverDnXsyevd_bufferSize(cusolverDnHandle_t, cusolverDnParams_t,
                                             cusolverEigMode_t, cublasFillMode_t, int64_t n,
                                             cudaDataType, const void*, int64_t, cudaDataType,
                                             const void*, cudaDataType, size_t* on_device,
                                             size_t* on_host) {
  return report_sizes(n, 1, on_device, on_host);
}

cusolverStatus_t cusolverDnXpotrf_bufferSize(cusolverDnHandle_t, cusolverDnParams_t,
                                             cublasFillMode_t, int64_t n, cudaDataType, const void*,
                                             int64_t, cudaDataType, size_t* on_device,
                                             size_t* on_host) {
  return report_sizes(n, 1, on_device, on_host);
}

cusolverStatus_t cusolverDnXsyevBatched(cusolverDnHandle_t handle, cusolverDnParams_t,
                                        cusolverEigMode_t job, cublasFillMode_t uplo, int64_t n,
                                        cudaDataType type_a, void* a, int64_t lda,
                                        cudaDataType type_w, void* w, cudaDataType compute,
                                        void* on_device, size_t device_bytes, void* on_host,
                                        size_t host_bytes, int* info, int64_t batch) {
  if (harness::skipped()) return CUSOLVER_STATUS_SUCCESS;
  const harness::Running running;
  require(type_a == CUDA_C_64F && type_w == CUDA_R_64F && compute == CUDA_C_64F,
          "syev: complex A and arithmetic, with real eigenvalues");
  require(batch >= 1 && batch <= 16000 && 16 * n * lda * batch <= int64_t{2} << 30U,
          "syev: at most 16,000 matrices and 2 GiB in a batch");
  check_call(handle, uplo, n, sizeof(Complex), a, lda, batch,
             {on_device, device_bytes, on_host, host_bytes, info});
  harness::require_device(w, sizeof(double) * n * batch, "syev: W in device memory");
  if (harness::injected_failure()) return CUSOLVER_STATUS_EXECUTION_FAILED;
  harness::launched();
  for (int64_t b = 0; b < batch; ++b) {
    info[b] = jacobi(n, static_cast<Complex*>(a) + b * lda * n, lda,
                     static_cast<double*>(w) + b * n, job == CUSOLVER_EIG_MODE_VECTOR);
  }
  if (harness::injected_failure()) info[batch - 1] = 1;
  return CUSOLVER_STATUS_SUCCESS;
}

cusolverStatus_t cusolverDnXsyevd(cusolverDnHandle_t handle, cusolverDnParams_t params,
                                  cusolverEigMode_t job, cublasFillMode_t uplo, int64_t n,
                                  cudaDataType type_a, void* a, int64_t lda, cudaDataType type_w,
                                  void* w, cudaDataType compute, void* on_device,
                                  size_t device_bytes, void* on_host, size_t host_bytes,
                                  int* info) {
  return cusolverDnXsyevBatched(handle, params, job, uplo, n, type_a, a, lda, type_w, w, compute,
                                on_device, device_bytes, on_host, host_bytes, info, 1);
}

cusolverStatus_t cusolverDnXpotrf(cusolverDnHandle_t handle, cusolverDnParams_t,
                                  cublasFillMode_t uplo, int64_t n, cudaDataType type, void* a,
                                  int64_t lda, cudaDataType compute, void* on_device,
                                  size_t device_bytes, void* on_host, size_t host_bytes,
                                  int* info) {
  if (harness::skipped()) return CUSOLVER_STATUS_SUCCESS;
  const harness::Running running;
  const bool complex = type == CUDA_C_64F;
  require(type == compute && (complex || type == CUDA_R_64F), "potrf: one double-precision type");
  check_call(handle, uplo, n, complex ? 16 : 8, a, lda, 1,
             {on_device, device_bytes, on_host, host_bytes, info});
  if (harness::injected_failure()) return CUSOLVER_STATUS_EXECUTION_FAILED;
  harness::launched();
  *info = complex ? cholesky(n, static_cast<Complex*>(a), lda)
                  : cholesky(n, static_cast<double*>(a), lda);
  return CUSOLVER_STATUS_SUCCESS;
}

// The statuses of CUDA and its libraries, as exceptions that say what to do.
#pragma once

#include <cublas_v2.h>
#include <cuda.h>
#include <cuda_runtime.h>
#include <cusolverDn.h>

namespace fockfit::cuda {

/// Each throws OutOfMemory or DeviceError, naming `call`.
void check(cudaError_t status, const char* call);
void check(CUresult status, const char* call);
void check(cublasStatus_t status, const char* call);
void check(cusolverStatus_t status, const char* call);

/// Throws DeviceError if there is no driver, or no device.
int device_count();

}  // namespace fockfit::cuda

#include "errors.cuh"

#include <string>

#include "fockfit/core.hpp"

namespace fockfit::cuda {
namespace {

[[noreturn]] void fail(bool memory, const char* call, const std::string& cause) {
  const std::string message = std::string(call) + " failed: " + cause;
  if (memory) throw OutOfMemory("the GPU is out of memory (" + message + ")");
  throw DeviceError(message);
}

}  // namespace

int device_count() {
  int count = 0;  // Without a driver, the call leaves this unwritten.
  const cudaError_t status = cudaGetDeviceCount(&count);
  if (status == cudaSuccess && count > 0) return count;
  cudaGetLastError();
  if (status == cudaErrorInsufficientDriver) {
    throw DeviceError(
        "there is no NVIDIA driver, or it is too old for CUDA 13. Install driver 580 or newer from "
        "nvidia.com, and check it with nvidia-smi");
  }
  throw DeviceError(std::string("there is no CUDA device (") + cudaGetErrorString(status) +
                    "). Check nvidia-smi and CUDA_VISIBLE_DEVICES");
}

void check(cudaError_t status, const char* call) {
  if (status == cudaSuccess) return;
  cudaGetLastError();  // Clears it, if it is the kind that can be cleared.
  if (status == cudaErrorInsufficientDriver || status == cudaErrorNoDevice) device_count();
  fail(status == cudaErrorMemoryAllocation, call, cudaGetErrorString(status));
}

void check(CUresult status, const char* call) {
  if (status == CUDA_SUCCESS) return;
  fail(status == CUDA_ERROR_OUT_OF_MEMORY, call, "driver status " + std::to_string(status));
}

void check(cublasStatus_t status, const char* call) {
  if (status == CUBLAS_STATUS_SUCCESS) return;
  fail(status == CUBLAS_STATUS_ALLOC_FAILED, call, cublasGetStatusString(status));
}

void check(cusolverStatus_t status, const char* call) {
  if (status == CUSOLVER_STATUS_SUCCESS) return;
  fail(status == CUSOLVER_STATUS_ALLOC_FAILED, call, "cuSOLVER status " + std::to_string(status));
}

}  // namespace fockfit::cuda

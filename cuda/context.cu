#include "context.cuh"

#include <string>

namespace fockfit::cuda {

namespace {

constexpr Index kWarp = 32;
/// A point per MiB of the device fills it with blocks.
constexpr Index kLeastTile = 256;
constexpr Index kMostTile = 16384;

/// With these shares, a tile's factors and the working space take at most 3/16 of what is free.
constexpr std::size_t kTotalOverFree = 4;
constexpr Index kUsableOverFactors = 64;
constexpr Index kUsableOverWorking = 32;

}  // namespace

Context::Context(int device) {
  const std::string architecture = "sm_" + std::to_string(require_device(device));
  traits_.name = "cuda";
  traits_.device = device;
  const OnDevice current = enter();
  std::size_t free = 0;
  std::size_t total = 0;
  check(cudaMemGetInfo(&free, &total), "cudaMemGetInfo");
  traits_.detail = architecture + ", " + std::to_string(total >> 20U) + " MiB";
  traits_.free_bytes = static_cast<double>(free);
  // Sizes come from the total while a quarter is free, so that sums keep their order from run to
  // run.
  const auto usable = static_cast<Index>(std::min(total, kTotalOverFree * free) / sizeof(double));
  traits_.granule = kWarp;
  traits_.tile =
      round_up(std::clamp<Index>(static_cast<Index>(total >> 20U), kLeastTile, kMostTile), kWarp);
  traits_.tile_doubles = usable / kUsableOverFactors;
  traits_.working_doubles = usable / kUsableOverWorking;
  check(cudaStreamCreateWithFlags(&stream_, cudaStreamNonBlocking), "cudaStreamCreateWithFlags");
}

// A destructor cannot report a status. Any fault of the work itself has been reported by then,
// since every result is waited for.
Context::~Context() {
  try {
    const OnDevice current = enter();
    if (params_ != nullptr) cusolverDnDestroyParams(params_);
    if (solver_ != nullptr) cusolverDnDestroy(solver_);
    if (blas_ != nullptr) cublasDestroy(blas_);
    check(cudaStreamDestroy(stream_), "cudaStreamDestroy");
  } catch (const std::exception&) {  // NOLINT(bugprone-empty-catch)
  }
}

cublasHandle_t Context::blas() {
  if (blas_ == nullptr) {
    check(cublasCreate(&blas_), "cublasCreate");
    check(cublasSetStream(blas_, stream_), "cublasSetStream");
  }
  return blas_;
}

cusolverDnHandle_t Context::solver() {
  if (solver_ == nullptr) {
    check(cusolverDnCreate(&solver_), "cusolverDnCreate");
    check(cusolverDnSetStream(solver_, stream_), "cusolverDnSetStream");
  }
  return solver_;
}

cusolverDnParams_t Context::solver_params() {
  if (params_ == nullptr) check(cusolverDnCreateParams(&params_), "cusolverDnCreateParams");
  return params_;
}

void* Context::allocate(std::size_t bytes) {
  const OnDevice current = enter();
  void* memory = nullptr;
  const std::string call = "cudaMalloc of " + std::to_string(bytes >> 20U) + " MiB";
  check(cudaMalloc(&memory, bytes), call.c_str());
  ++traits_.traffic.allocations;
  return memory;
}

void Context::release(void* memory) const noexcept {
  if (memory == nullptr) return;
  try {
    const OnDevice current = enter();
    check(cudaStreamSynchronize(stream_), "cudaStreamSynchronize");
    check(cudaFree(memory), "cudaFree");
  } catch (const std::exception&) {  // NOLINT(bugprone-empty-catch): as in the destructor.
  }
}

void Context::zero(void* memory, std::size_t bytes) {
  const OnDevice current = enter();
  check(cudaMemsetAsync(memory, 0, bytes, stream_), "cudaMemsetAsync");
}

void Context::upload(void* to, const void* host, std::size_t bytes) {
  const OnDevice current = enter();
  check(cudaMemcpyAsync(to, host, bytes, cudaMemcpyHostToDevice, stream_), "cudaMemcpyAsync");
  synchronize();
  traits_.traffic.uploaded_bytes += static_cast<Index>(bytes);
}

void Context::download(void* host, const void* from, std::size_t bytes) {
  const OnDevice current = enter();
  check(cudaMemcpyAsync(host, from, bytes, cudaMemcpyDeviceToHost, stream_), "cudaMemcpyAsync");
  synchronize();
  traits_.traffic.downloaded_bytes += static_cast<Index>(bytes);
  ++traits_.traffic.downloads;
}

void Context::synchronize() {
  const OnDevice current = enter();
  check(cudaStreamSynchronize(stream_), "cudaStreamSynchronize");
}

}  // namespace fockfit::cuda

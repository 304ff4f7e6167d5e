#include "resources.cuh"

#include <algorithm>
#include <functional>
#include <mutex>
#include <string>
#include <vector>

#include "driver.cuh"

namespace fockfit::cuda {
namespace {

/// For each device: enough for a fit, and for the copies to the host that it makes meanwhile.
constexpr std::size_t kMostIdle = 2;
/// More than a fit has sizes of arrays, and few enough to search one by one.
constexpr std::size_t kMostSpareBlocks = 512;

using Stack = std::vector<std::unique_ptr<Resources>>;

/// Runs `action` on the idle resources of the current context. Those from before a reset of the
/// device belong to another context, and so are never touched again.
void with_idle(const std::function<void(Stack&)>& action) {
  static std::mutex mutex;
  // Never destroyed, since CUDA may have shut down by then.
  static auto* const stacks = new std::map<std::uint64_t, Stack>;
  const std::uint64_t context = current_context();
  const std::scoped_lock lock(mutex);
  action((*stacks)[context]);
}

}  // namespace

std::unique_ptr<Resources> Resources::take(std::size_t room) {
  std::unique_ptr<Resources> found;
  with_idle([&](Stack& idle) {
    if (idle.empty()) return;
    found = std::move(idle.back());
    idle.pop_back();
  });
  return found ? std::move(found) : std::make_unique<Resources>(room);
}

void Resources::give_back(std::unique_ptr<Resources> resources) {
  with_idle([&](Stack& idle) {
    idle.push_back(std::move(resources));
    if (idle.size() > kMostIdle) idle.erase(idle.begin());
  });
}

Resources::Resources(std::size_t room) : room_(room) {
  check(cudaStreamCreateWithFlags(&stream_, cudaStreamNonBlocking), "cudaStreamCreateWithFlags");
}

// A destructor cannot report a status. Any fault of the work itself has been reported by then,
// since every result is waited for.
Resources::~Resources() {
  cudaStreamSynchronize(stream_);
  for (const auto& [memory, size] : sizes_) cudaFree(memory);
  if (pinned_ != nullptr) cudaFreeHost(pinned_);
  if (params_ != nullptr) cusolverDnDestroyParams(params_);
  if (solver_ != nullptr) cusolverDnDestroy(solver_);
  if (blas_ != nullptr) cublasDestroy(blas_);
  cudaStreamDestroy(stream_);
  cudaGetLastError();
}

cublasHandle_t Resources::blas() {
  if (blas_ == nullptr) {
    check(cublasCreate(&blas_), "cublasCreate");
    check(cublasSetStream(blas_, stream_), "cublasSetStream");
  }
  return blas_;
}

cusolverDnHandle_t Resources::solver() {
  if (solver_ == nullptr) {
    check(cusolverDnCreate(&solver_), "cusolverDnCreate");
    check(cusolverDnSetStream(solver_, stream_), "cusolverDnSetStream");
  }
  return solver_;
}

cusolverDnParams_t Resources::solver_params() {
  if (params_ == nullptr) check(cusolverDnCreateParams(&params_), "cusolverDnCreateParams");
  return params_;
}

char* Resources::pinned() {
  if (pinned_ == nullptr) {
    check(cudaHostAlloc(&pinned_, kPinnedBytes, cudaHostAllocDefault), "cudaHostAlloc");
  }
  return static_cast<char*>(pinned_);
}

void* Resources::reuse(std::size_t bytes) {
  const auto found = std::ranges::find(spare_, bytes, [&](void* one) { return sizes_[one]; });
  if (found == spare_.end()) return nullptr;
  void* memory = *found;
  spare_.erase(found);
  spare_bytes_ -= bytes;
  return memory;
}

void* Resources::allocate(std::size_t bytes) {
  void* memory = nullptr;
  if (cudaMalloc(&memory, bytes) != cudaSuccess) {
    cudaGetLastError();
    keep_at_most(0, 0);
    with_idle([](Stack& idle) { idle.clear(); });
    const std::string call = "cudaMalloc of " + std::to_string(bytes >> 20U) + " MiB";
    check(cudaMalloc(&memory, bytes), call.c_str());
  }
  sizes_[memory] = bytes;
  return memory;
}

void Resources::release(void* memory) {
  const std::size_t bytes = sizes_.at(memory);
  if (bytes > room_) return free(memory);
  spare_.push_back(memory);
  spare_bytes_ += bytes;
  keep_at_most(room_, kMostSpareBlocks);
}

void Resources::free(void* memory) {
  check(cudaStreamSynchronize(stream_), "cudaStreamSynchronize");
  sizes_.erase(memory);
  check(cudaFree(memory), "cudaFree");
}

void Resources::keep_at_most(std::size_t bytes, std::size_t blocks) {
  while (spare_bytes_ > bytes || spare_.size() > blocks) {
    void* oldest = spare_.front();
    spare_.pop_front();
    spare_bytes_ -= sizes_[oldest];
    free(oldest);
  }
}

}  // namespace fockfit::cuda

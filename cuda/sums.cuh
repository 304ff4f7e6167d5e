// Sums in one launch and in a fixed order. Each block adds up its share in shared memory, and the
// block that finishes last adds up those of all.
//
// The type of a sum has merge(), starts out neutral, and is made of doubles.
#pragma once

#include "workspace.cuh"

namespace fockfit::cuda {

struct Sum {
  double value = 0;
  __device__ void merge(const Sum& other) { value += other.value; }
};

/// The sum of what the threads of a block have. All must call it, and all get the result.
template <class T>
__device__ T block_sum(const T& own) {
  constexpr unsigned kLeaders = 8;
  __shared__ double storage[(kThreads + kLeaders) * sizeof(T) / sizeof(double)];
  T* totals = reinterpret_cast<T*>(storage);
  totals[threadIdx.x] = own;
  __syncthreads();
  if (threadIdx.x < kLeaders) {
    T part = own;
    for (unsigned i = threadIdx.x + kLeaders; i < kThreads; i += kLeaders) part.merge(totals[i]);
    totals[kThreads + threadIdx.x] = part;
  }
  __syncthreads();
  T total = totals[kThreads];
  for (unsigned i = 1; i < kLeaders; ++i) total.merge(totals[kThreads + i]);
  return total;
}

/// Where the blocks of one launch leave their sums.
template <class T>
struct Partials {
  static constexpr unsigned kParts = sizeof(T) / sizeof(double);

  volatile double* stored;  ///< Volatile, or a block could read its own stale cache.
  unsigned* arrived;        ///< It is 0 between launches.

  /// Leaves the sum of this block's threads. True in the last block, which may then read all.
  __device__ bool arrive(const T& own) const {
    __shared__ bool last;
    const T total = block_sum(own);
    if (threadIdx.x == 0) {
      const auto* parts = reinterpret_cast<const double*>(&total);
      for (unsigned k = 0; k < kParts; ++k) stored[blockIdx.x * kParts + k] = parts[k];
      __threadfence();
      last = atomicInc(arrived, gridDim.x - 1) == gridDim.x - 1;
      __threadfence();
    }
    __syncthreads();
    return last;
  }

  /// The sum of those of the blocks first, first + step, ... before `end`.
  __device__ T gathered(unsigned first, unsigned end, unsigned step) const {
    T total{};
    for (unsigned block = first; block < end; block += step) {
      T part;
      auto* parts = reinterpret_cast<double*>(&part);
      for (unsigned k = 0; k < kParts; ++k) parts[k] = stored[block * kParts + k];
      total.merge(part);
    }
    return total;
  }

  /// Every thread calls this. One of them calls finish(the sum over all).
  template <class Finish>
  __device__ void sum(const T& own, const Finish& finish) const {
    if (!arrive(own)) return;
    const T total = block_sum(gathered(threadIdx.x, gridDim.x, kThreads));
    if (threadIdx.x == 0) finish(total);
  }
};

template <class T, class Add, class Finish>
__global__ void reduce_kernel(Index count, Add add, Partials<T> partials, Finish finish) {
  T total{};
  const Index stride = Index{gridDim.x} * kThreads;
  for (Index i = Index{blockIdx.x} * kThreads + threadIdx.x; i < count; i += stride) add(total, i);
  partials.sum(total, finish);
}

class Sums {
 public:
  /// Enough to fill a large device, and few enough for one block to add up quickly.
  static constexpr Index kMostBlocks = 1024;
  /// For a kernel in which a thread takes every so many of `count` things.
  static Index blocks_for(Index count) {
    return std::clamp<Index>(ceil_div(count, kThreads), 1, kMostBlocks);
  }

  explicit Sums(Context& context) : context_(context) {}

  template <class T>
  Partials<T> partials(Index blocks) {
    if (arrived_ == nullptr) {
      auto* counter = counter_.get<unsigned>(1);
      context_.zero(counter, sizeof(unsigned));
      arrived_ = counter;
    }
    return {stored_.get(std::max(blocks, kMostBlocks) * Partials<T>::kParts), arrived_};
  }

  /// add(total, i) takes in element i. Calls finish(total) on the device.
  template <class T, class Add, class Finish>
  void reduce(Index count, Add add, Finish finish) {
    const Index blocks = blocks_for(count);
    context_.launch(reduce_kernel<T, Add, Finish>, blocks, count, add, partials<T>(blocks), finish);
  }

 private:
  Context& context_;
  Workspace stored_{context_}, counter_{context_};
  unsigned* arrived_ = nullptr;
};

}  // namespace fockfit::cuda

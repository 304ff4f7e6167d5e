// Sums in a fixed order: each block folds its share in shared memory, and one thread the blocks'.
#pragma once

#include "context.cuh"

namespace fockfit::cuda {

/// Blocks of a sum's first stage: as many as one block can add up in the second.
inline constexpr Index kMostPartials = 128;

/// T has merge(), starts out neutral, and is made of doubles. add(total, i) takes in element i.
template <class T, class Add>
__global__ void reduce_kernel(Index count, Add add, T* partials) {
  __shared__ double storage[kThreads * sizeof(T) / sizeof(double)];
  T* totals = reinterpret_cast<T*>(storage);
  T total{};
  const Index stride = Index{gridDim.x} * kThreads;
  for (Index i = Index{blockIdx.x} * kThreads + threadIdx.x; i < count; i += stride) add(total, i);
  totals[threadIdx.x] = total;
  for (unsigned width = kThreads / 8; width > 0; width /= 4) {
    __syncthreads();
    const unsigned end = width == kThreads / 8 ? kThreads : 4 * width;
    for (unsigned i = threadIdx.x + width; threadIdx.x < width && i < end; i += width) {
      totals[threadIdx.x].merge(totals[i]);
    }
  }
  if (threadIdx.x == 0) partials[blockIdx.x] = totals[0];
}

template <class T, class Finish>
struct Fold {
  const T* partials;
  Index blocks;
  Finish finish;

  __device__ void operator()(Index /*only*/) const {
    T total = partials[0];
    for (Index b = 1; b < blocks; ++b) total.merge(partials[b]);
    finish(total);
  }
};

/// Calls finish(total) on the device.
template <class T, class Add, class Finish>
void reduce(Context& context, T* partials, Index count, Add add, Finish finish) {
  const Index blocks = std::clamp<Index>(ceil_div(count, kThreads), 1, kMostPartials);
  context.launch(reduce_kernel<T, Add>, blocks, count, add, partials);
  context.for_each(1, Fold<T, Finish>{partials, blocks, finish});
}

}  // namespace fockfit::cuda

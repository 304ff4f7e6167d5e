// Many dot products in one launch, and the recursion of L-BFGS on those.
//
// As it is usually written, each step of a loop needs the vector that the step before has made.
// With the products s_i . y_j at hand, a loop is instead one batch of dot products, a triangular
// solve, and one sum of vectors (Byrd, Nocedal and Schnabel, Math. Program. 63, 129).
#include "backend.cuh"

namespace fockfit::cuda {
namespace {

/// A block takes at least this many terms of a product.
constexpr Index kLeastTerms = Index{16} * kThreads;

/// batch.at(t) is product number t, and one without a result is left out. The last block calls
/// batch.finish() once they are all known.
template <class Batch>
__global__ void dots_kernel(unsigned blocks_each, Partials<Sum> partials,
                            const __grid_constant__ Batch batch) {
  const Dot own = batch.at(blockIdx.x / blocks_each);
  const Index stride = Index{blocks_each} * kThreads;
  Sum sum;
  for (Index i = blockIdx.x % blocks_each * kThreads + threadIdx.x; i < own.size; i += stride) {
    sum.value += own.x[i] * own.y[i];
  }
  if (!partials.arrive(sum)) return;
  for (unsigned t = threadIdx.x; t * blocks_each < gridDim.x; t += kThreads) {
    const double total = partials.gathered(t * blocks_each, (t + 1) * blocks_each, 1).value;
    if (const Dot dot = batch.at(t); dot.result != nullptr) {
      *dot.result = dot.root ? ::sqrt(total) : total;
    }
  }
  __syncthreads();
  batch.finish();
}

template <class Batch>
void run_dots(Context& context, Sums& sums, Index count, Index longest, const Batch& batch) {
  // One thread adds up the blocks of a product, so there are not too many.
  const Index most = std::clamp<Index>(Sums::kMostBlocks / count, 1, kThreads);
  const Index each = std::clamp<Index>(longest / kLeastTerms, 1, most);
  context.tally({16, 2}, count * longest);
  context.launch(dots_kernel<Batch>, count * each, static_cast<unsigned>(each),
                 sums.partials<Sum>(count * each), batch);
}

struct Listed {
  static constexpr std::size_t kMost = 8;
  Dot dots[kMost];

  __device__ Dot at(unsigned t) const { return dots[t]; }
  __device__ void finish() const {}
};

/// The pairs, with the parts of their working space.
struct Loop : Secants {
  static_assert(kMost < kThreads, "a thread has one row of a solve");

  /// s_i . y_j, for i < j.
  __device__ double& overlap(int i, int j) const {
    return work[(first + j) % kMost * kMost + (first + i) % kMost];
  }
  __device__ double* alpha() const { return work + Index{kMost} * kMost; }
  /// The weight of each s in the direction, and then that of q.
  __device__ double* delta() const { return alpha() + kMost; }
};

/// The products of each s with the gradient, and with the y that are new.
struct FirstLoop {
  Loop pairs;
  const double* gradient;

  __device__ Dot at(unsigned t) const {
    const int i = static_cast<int>(t) % pairs.count;
    const int j = pairs.known + static_cast<int>(t) / pairs.count;
    if (j == pairs.count) return {pairs.size, pairs.s[i], gradient, pairs.alpha() + i};
    return i < j ? Dot{pairs.size, pairs.s[i], pairs.y[j], &pairs.overlap(i, j)} : Dot{};
  }

  __device__ void finish() const {
    const int i = static_cast<int>(threadIdx.x);
    double* alpha = pairs.alpha();
    double rest = i < pairs.count ? -alpha[i] : 0;
    for (int j = pairs.count - 1; j >= 0; --j) {
      if (i == j) alpha[j] = rest / pairs.curvature[j];
      __syncthreads();
      if (i < j) rest -= alpha[j] * pairs.overlap(i, j);
    }
  }
};

/// The products of each y with q, and of the newest with its preconditioned self.
struct SecondLoop {
  Loop pairs;
  const double *preconditioned_y, *q;

  __device__ Dot at(unsigned t) const {
    const bool newest = static_cast<int>(t) == pairs.count;
    return {pairs.size, pairs.y[newest ? t - 1 : t], newest ? preconditioned_y : q,
            pairs.delta() + t};
  }

  __device__ void finish() const {
    const int j = static_cast<int>(threadIdx.x);
    double* delta = pairs.delta();
    const double scale = pairs.curvature[pairs.count - 1] / delta[pairs.count];
    double sum = j < pairs.count ? scale * delta[j] : 0;
    for (int i = 0; i < pairs.count; ++i) {
      if (j == i) delta[i] = pairs.alpha()[i] - sum / pairs.curvature[i];
      __syncthreads();
      if (i < j && j < pairs.count) sum += delta[i] * pairs.overlap(i, j);
    }
    if (j == 0) delta[pairs.count] = scale;
  }
};

}  // namespace

void CudaBackend::dots(std::span<const Dot> all) {
  while (!all.empty()) {
    const auto some = all.first(std::min(all.size(), Listed::kMost));
    Listed batch;
    Index longest = 0;
    for (std::size_t t = 0; t < some.size(); ++t) {
      batch.dots[t] = some[t];
      longest = std::max(longest, some[t].size);
    }
    run_dots(context_, sums_, std::ssize(some), longest, batch);
    all = all.subspan(some.size());
  }
}

void CudaBackend::first_loop(const Secants& pairs, const double* gradient, double* q) {
  const Loop loop{pairs};
  const double count = pairs.count;
  run_dots(context_, sums_, Index{pairs.count} * (pairs.count - pairs.known + 1), pairs.size,
           FirstLoop{loop, gradient});
  context_.for_each(pairs.size, {8 * count + 16, 2 * count}, [=] __device__(Index at) {
    double sum = -gradient[at];
    for (int i = 0; i < loop.count; ++i) sum -= loop.alpha()[i] * loop.y[i][at];
    q[at] = sum;
  });
}

void CudaBackend::second_loop(const Secants& pairs, const double* preconditioned_y, double* q) {
  const Loop loop{pairs};
  const double count = pairs.count;
  run_dots(context_, sums_, pairs.count + 1, pairs.size, SecondLoop{loop, preconditioned_y, q});
  context_.for_each(pairs.size, {8 * count + 16, 2 * count}, [=] __device__(Index at) {
    double sum = loop.delta()[loop.count] * q[at];
    for (int i = 0; i < loop.count; ++i) sum += loop.delta()[i] * loop.s[i][at];
    q[at] = sum;
  });
}

}  // namespace fockfit::cuda

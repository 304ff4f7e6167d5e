#include "backend/engine.hpp"
#include "support.hpp"

namespace fockfit::backend {
namespace {

/// A device takes about this many numbers at a time.
constexpr Index kDigestedAtOnce = Index{1} << 18;

/// A thread of the host takes at least this many bytes.
constexpr Index kBytesPerThread = Index{1} << 22;

/// An entry is so many words. The terms of a sum can be found in any order, and on many threads.
template <class Word, Index kWords>
std::uint64_t digest_on_host(const View& view, int threads) {
  const auto of_rows = [&view](Index first, Index end) {
    std::uint64_t sum = 0;
    std::uint64_t place = first * view.cols * kWords;
    for (Index i = first; i < end; ++i) {
      const char* entry = static_cast<const char*>(view.data) + i * view.row_stride;
      for (Index j = 0; j < view.cols; ++j) {
        Word words[kWords];
        std::memcpy(words, entry + j * view.col_stride, sizeof words);
        for (const Word word : words) sum += hash(word, place++);
      }
    }
    return sum;
  };
  const Index useful = view.rows * view.cols * kWords * Index{sizeof(Word)} / kBytesPerThread;
  if (threads == 1 || useful < 2) return of_rows(0, view.rows);
  Engine host({"cpu", threads, {}});
  const int workers = static_cast<int>(std::min<Index>(useful, host.traits().workers));
  std::atomic<std::uint64_t> sum = 0;
  host->parallel(workers, [&](int worker) {
    sum += of_rows(view.rows * worker / workers, view.rows * (worker + 1) / workers);
  });
  return sum;
}

/// From products with a random vector, which any change beyond rounding moves.
std::uint64_t digest_on_device(const View& view) {
  Engine device({}, view.device);
  const Index parts = parts_of(view.type);
  const Index width = view.cols * parts;
  const Index step = std::clamp<Index>(kDigestedAtOnce / width, 1, view.rows);
  std::vector<double> random(step * width);
  for (std::size_t i = 0; i < random.size(); ++i) random[i] = 1 + unit_interval(hash(0, i));
  const Buffer weights(device, random);
  const Buffer numbers(device, step * width);
  std::uint64_t sum = 0;
  for (Index first = 0; first < view.rows; first += step) {
    const Index count = std::min(step, view.rows - first);
    device->gather(view, {first, count}, {numbers.data(), width, parts, parts - 1});
    const double product = device->dot(count * width, numbers.data(), weights.data());
    sum += hash(std::bit_cast<std::uint64_t>(product), first);
  }
  return sum;
}

}  // namespace

std::uint64_t digest(const View& view, int threads) {
  if (view.rows == 0) return 0;
  if (view.device >= 0) return digest_on_device(view);
  if (view.type == Scalar::float32) return digest_on_host<std::uint32_t, 1>(view, threads);
  if (view.type == Scalar::complex128) return digest_on_host<std::uint64_t, 2>(view, threads);
  return digest_on_host<std::uint64_t, 1>(view, threads);
}

}  // namespace fockfit::backend

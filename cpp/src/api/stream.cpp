// Stream: locking, all-or-nothing updates, and snapshots.
#include "fockfit/stream.hpp"

#include <algorithm>
#include <mutex>

#include "checks/checks.hpp"
#include "solvers/online.hpp"

namespace fockfit {
namespace {

/// A snapshot is: this version, the number of modes, the dims, then Memory::each in order.
constexpr double kSnapshotVersion = 1;

Index whole_number(const std::vector<double>& snapshot, std::size_t at) {
  if (at >= snapshot.size() || !(snapshot[at] >= 1 && snapshot[at] <= 1e7) ||
      snapshot[at] != std::floor(snapshot[at])) {
    refuse("snapshot is damaged: its header is not that of a stream");
  }
  return static_cast<Index>(snapshot[at]);
}

Index size_that_fits(const Dims& dims, const Runtime& runtime) {
  require_matrices(Engine(runtime).host(), dims, 6);
  return checked_size(dims);
}

}  // namespace

struct Stream::Impl {
  Impl(const Dims& given, Runtime where)
      : dims(given), runtime(std::move(where)), memory(size_that_fits(given, runtime)) {}

  const Dims dims;
  const Runtime runtime;
  mutable std::mutex mutex;
  Memory memory;
  std::string device = "cpu";  ///< Of the last update.
};

Stream::Stream(const Dims& dims, const Runtime& runtime)
    : impl_(std::make_unique<Impl>(dims, runtime)) {}
Stream::Stream(Stream&&) noexcept = default;
Stream& Stream::operator=(Stream&&) noexcept = default;
Stream::~Stream() = default;

void Stream::update(const std::vector<Data>& batch) {
  const std::vector<Measurement> data = measurements_of(batch);
  Engine engine(impl_->runtime, device_of(data));
  Ranks alone;
  Objective objective(engine, data, impl_->dims, alone, 1, false);
  const std::scoped_lock lock(impl_->mutex);
  Memory next = impl_->memory;
  absorb(next, objective);
  impl_->device = engine.device_name();
  impl_->memory = std::move(next);
}

Result Stream::result() const {
  std::unique_lock lock(impl_->mutex);
  const Memory memory = impl_->memory;
  Result result;
  result.device = impl_->device;
  lock.unlock();
  if (memory.batches == 0) refuse("the stream has no data yet: call update() first");
  Engine host({"cpu", impl_->runtime.threads, impl_->runtime.poll});
  result.rho = online_estimate(memory, host, checked_size(impl_->dims)).row_major();
  result.dims = impl_->dims;
  result.objective = NAN;
  result.gap = HUGE_VAL;
  result.iterations = static_cast<Index>(memory.batches);
  result.solver = "stream";
  result.backend = result.device == "cpu" ? host.traits().name : "cuda";
  result.warnings = {
      "A stream has dropped its data, so this estimate has no certificate and was not checked."};
  return result;
}

std::vector<double> Stream::snapshot() const {
  std::vector<double> numbers{kSnapshotVersion, real(std::ssize(impl_->dims))};
  for (const Index d : impl_->dims) numbers.push_back(real(d));
  const std::scoped_lock lock(impl_->mutex);
  Memory::each(impl_->memory, [&](const double* first, std::size_t count) {
    numbers.insert(numbers.end(), first, first + count);
  });
  return numbers;
}

Stream Stream::restore(const std::vector<double>& snapshot, const Runtime& runtime) {
  if (real(whole_number(snapshot, 0)) != kSnapshotVersion) {
    refuse("snapshot has format version ", snapshot[0], ", which needs a newer fockfit");
  }
  Dims dims;
  for (Index k = 0; k < whole_number(snapshot, 1); ++k)
    dims.push_back(whole_number(snapshot, 2 + k));
  if (!std::all_of(snapshot.begin(), snapshot.end(), [](double v) { return std::isfinite(v); })) {
    refuse("snapshot is damaged: it holds NaN or infinity");
  }
  Stream stream(dims, runtime);
  std::size_t at = 2 + dims.size();
  Memory::each(stream.impl_->memory, [&](double* first, std::size_t count) {
    if (at + count <= snapshot.size()) std::copy_n(snapshot.data() + at, count, first);
    at += count;
  });
  if (at != snapshot.size()) {
    refuse("snapshot is damaged: it has ", snapshot.size(), " numbers instead of ", at);
  }
  return stream;
}

}  // namespace fockfit

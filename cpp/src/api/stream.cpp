// Stream: locking, and all-or-nothing updates.
#include "fockfit/stream.hpp"

#include <mutex>
#ifdef __GLIBC__
#include <malloc.h>
#endif

#include "api/fork_safe_lock.hpp"
#include "checks/checks.hpp"
#include "streams/memory.hpp"

namespace fockfit {

using namespace streams;

namespace {

/// A thinning works in many times the memory of the stream, which glibc would keep in the process.
void return_free_memory() {
#ifdef __GLIBC__
  malloc_trim(0);
#endif
}

}  // namespace

// An update works on a copy of the memory, and only then puts it in place. So reading never waits
// for one, not even in a signal handler that has interrupted it, and a child that was forked
// during one has the state from before it.
struct Stream::Impl {
  struct State {
    Memory memory;
    std::string device = "cpu";  ///< Of the last update.
  };

  Impl(const Dims& dims, Runtime where) : runtime(std::move(where)) {
    Engine::check(runtime);
    require_matrices(Engine({"cpu", runtime.threads, {}}), dims, 1,
                     cost::solver_bytes(checked_size(dims), 1));
    state_ = std::make_shared<const State>(State{Memory(dims)});
  }

  [[nodiscard]] std::shared_ptr<const State> state() const {
    const std::scoped_lock lock(swapping_);
    return state_;
  }

  void replace(State next) {
    auto made = std::make_shared<const State>(std::move(next));
    const std::scoped_lock lock(swapping_);
    state_.swap(made);
  }

  const Runtime runtime;
  ForkSafeLock updating{"a stream cannot be updated from within its own update"};

 private:
  mutable ForkSafeLock swapping_{"a stream cannot be read from within a read"};
  std::shared_ptr<const State> state_;
};

Stream::Stream(const Dims& dims, const Runtime& runtime)
    : impl_(std::make_unique<Impl>(dims, runtime)) {}
Stream::Stream(Stream&&) noexcept = default;
Stream& Stream::operator=(Stream&&) noexcept = default;
Stream::~Stream() = default;

void Stream::update(const std::vector<Data>& batch) {
  const Measurements data = normal_forms(measurements_of(batch));
  const std::scoped_lock lock(impl_->updating);
  Impl::State next = *impl_->state();
  const double thinnings = next.memory.thinnings();
  {
    Engine engine(impl_->runtime, device_of(data));
    next.device = engine.device_name();
    next.memory.absorb(engine, data);
  }
  const bool thinned = next.memory.thinnings() > thinnings;
  impl_->replace(std::move(next));
  if (thinned) return_free_memory();
}

Result Stream::result() const {
  const auto state = impl_->state();
  const Memory& memory = state->memory;
  if (memory.batches == 0) refuse("the stream has no data yet: call update() first");
  Engine host({"cpu", impl_->runtime.threads, impl_->runtime.poll});
  Result result;
  result.rho = memory.estimate(host).row_major();
  result.dims = memory.dims;
  result.objective = NAN;
  result.gap = HUGE_VAL;
  result.iterations = static_cast<Index>(memory.batches);
  result.solver = "stream";
  result.device = state->device;
  result.backend = result.device == "cpu" ? host.traits().name : "cuda";
  result.warnings = {
      "A stream has dropped its data, so this estimate has no certificate and was not checked. "
      "For both, keep the data and call reconstruct."};
  return result;
}

Vector Stream::snapshot() const { return impl_->state()->memory.snapshot(); }

Stream Stream::restore(const Vector& snapshot, const Runtime& runtime) {
  Stream stream(Memory::dims_of(snapshot), runtime);
  Impl::State restored = *stream.impl_->state();
  restored.memory.restore(snapshot);
  stream.impl_->replace(std::move(restored));
  return stream;
}

}  // namespace fockfit

// Runs a kernel: block after block, with a fibre for each thread that waits at a barrier.
#include <ucontext.h>

#include <memory>
#include <utility>

#include "device.hpp"

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/common_interface_defs.h>
#endif

uint3 threadIdx, blockIdx, blockDim, gridDim;

namespace harness {
namespace {

constexpr std::size_t kStack = std::size_t{64} << 10U;

struct Fibre {
  ucontext_t context{};  ///< For its start.
  bool started = false;
  void* registers[5] = {};
  const void* stack = nullptr;
  std::size_t size = 0;
  unsigned thread = 0;
  std::unique_ptr<char[]> memory;
};

/// Only used while Running holds its lock.
struct Block {
  const std::function<void()>* body = nullptr;
  unsigned started = 0;
  unsigned finished = 0;
  Fibre scheduler;
  Fibre* active = nullptr;
  std::vector<std::unique_ptr<Fibre>> fibres;
};

Block& block() {
  static auto* const one = new Block;
  return *one;
}

/// Tells AddressSanitizer that a switch has ended, and learns the scheduler's stack from it.
void arrive([[maybe_unused]] void* fake_stack) {
#ifdef __SANITIZE_ADDRESS__
  Fibre& scheduler = block().scheduler;
  const bool from_scheduler = block().active != &scheduler;
  __sanitizer_finish_switch_fiber(fake_stack, from_scheduler ? &scheduler.stack : nullptr,
                                  from_scheduler ? &scheduler.size : nullptr);
#endif
}

// Not swapcontext: it makes a system call, and AddressSanitizer's wrapper of it forgets all it knew
// of the stack. The two builtins must be in different functions.
[[gnu::noinline, gnu::no_sanitize_address]] void resume(Fibre& to) {
  if (!std::exchange(to.started, true)) setcontext(&to.context);
  __builtin_longjmp(to.registers, 1);
}

[[gnu::noinline, gnu::no_sanitize_address]] void jump(Fibre& from, Fibre& to) {
  from.started = true;
  if (__builtin_setjmp(from.registers) == 0) resume(to);
}

void switch_to(Fibre& from, Fibre& to) {
  void* fake_stack = nullptr;
  block().active = &to;
#ifdef __SANITIZE_ADDRESS__
  __sanitizer_start_switch_fiber(&fake_stack, to.stack, to.size);
#endif
  jump(from, to);
  arrive(fake_stack);
}

/// Runs threads until one waits. They go from the last to the first, so that a kernel which counts
/// on the usual order without a barrier goes wrong.
void fibre_main() {
  arrive(nullptr);
  Block& b = block();
  for (Fibre& self = *b.active;; switch_to(self, b.scheduler)) {
    while (b.started < blockDim.x) {
      threadIdx = {self.thread = blockDim.x - ++b.started, 0, 0};
      (*b.body)();
      ++b.finished;
    }
  }
}

Fibre& fibre(std::size_t index) {
  auto& fibres = block().fibres;
  if (index == fibres.size()) {
    Fibre& made = *fibres.emplace_back(std::make_unique<Fibre>());
    made.memory = std::make_unique<char[]>(kStack);
    made.stack = made.memory.get();
    made.size = kStack;
    getcontext(&made.context);
    made.context.uc_stack.ss_sp = made.memory.get();
    made.context.uc_stack.ss_size = kStack;
    makecontext(&made.context, fibre_main, 0);
  }
  return *fibres[index];
}

void run_block() {
  Block& b = block();
  b.started = b.finished = 0;
  std::size_t used = 0;
  while (b.started < blockDim.x) switch_to(b.scheduler, fibre(used++));
  while (b.finished < blockDim.x) {
    require(b.finished == 0, "every thread of a block reaches each __syncthreads");
    for (std::size_t i = 0; i < used; ++i) {
      threadIdx = {fibre(i).thread, 0, 0};
      switch_to(b.scheduler, fibre(i));
    }
  }
}

}  // namespace

cudaError_t launch(const cudaLaunchConfig_t& config, const std::function<void()>& thread) {
  if (skipped()) return cudaSuccess;
  const Running running;
  require_stream(config.stream);
  require(config.gridDim.x >= 1 && config.gridDim.x <= 0x7fffffffU,
          "a grid has 1 to 2^31 - 1 blocks");
  require(config.blockDim.x >= 1 && config.blockDim.x <= 1024, "a block has 1 to 1024 threads");
  require(config.gridDim.y * config.gridDim.z * config.blockDim.y * config.blockDim.z == 1,
          "only launches along x are emulated");
  if (injected_failure()) return cudaErrorLaunchFailure;
  launched();
  gridDim = config.gridDim;
  blockDim = config.blockDim;
  block().body = &thread;
  for (unsigned x = gridDim.x; x-- > 0;) {
    blockIdx = {x, 0, 0};
    run_block();
  }
  return cudaSuccess;
}

}  // namespace harness

void __syncthreads() {  // NOLINT(bugprone-reserved-identifier)
  harness::switch_to(*harness::block().active, harness::block().scheduler);
}

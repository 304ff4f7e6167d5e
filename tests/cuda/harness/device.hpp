// The emulated devices. Their memory is unmapped except while a kernel or a library call runs, so
// host code that touches it crashes. A breach of any documented rule ends the program.
#pragma once

#include <cuda_runtime.h>

#include <cstddef>
#include <mutex>

#include "counters.hpp"

namespace harness {

[[noreturn]] void breach(const char* rule);

inline void require(bool holds, const char* rule) {
  if (!holds) breach(rule);
}

/// Opens the current device's memory, for one thread at a time.
class Running {
 public:
  Running();
  Running(const Running&) = delete;
  Running& operator=(const Running&) = delete;
  ~Running();

 private:
  std::unique_lock<std::recursive_mutex> lock_;
};

/// The driver's stack of contexts, of which each device has one.
void push_device(int device);
int pop_device();
unsigned context_id();

/// -1 for the host.
int device_holding(const void* pointer);

/// The range must lie within one live allocation on the current device.
void require_device(const void* pointer, std::size_t bytes, const char* what);
void require_host(const void* pointer, const char* what);
/// It must be a live stream of the current device, made by cudaStreamCreateWithFlags.
void require_stream(cudaStream_t stream);

void count(Counter which, std::int64_t amount = 1);
/// Counts a launch.
void launched();
/// True, and counted as a launch, in a dry run.
bool skipped();
/// Counts a wait, if anything has been launched since the last.
void waited();

/// What a library handle remembers.
struct Handle {
  Handle() {
    cudaGetDevice(&device);
    count(kHandles);
  }
  /// A handle works on the device that made it, and the default stream is not the back end's.
  void require_usable() const;

  int device = 0;
  cudaStream_t stream = nullptr;
};

/// True once, after the countdown of harness_fail_after() has run out.
bool injected_failure();

}  // namespace harness

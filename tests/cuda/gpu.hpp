// The device that the tests run on: a GPU, or the harness.
#pragma once

#include <dlfcn.h>

#include <cstdlib>

#include "check.hpp"
#include "harness/counters.hpp"
#include "samples.hpp"

namespace fockfit::test {

inline Runtime gpu() {
  static const BackendInfo info = backends().back();
  if (info.detail.starts_with("there is no")) skip_all(info.detail);
  return {"cuda", 1, {}};
}

/// A function of the harness, or null on a real GPU.
template <class Signature>
Signature* hook(const char* name) {
  const char* path = std::getenv("FOCKFIT_CUDA_LIBRARY");
  return path == nullptr ? nullptr
                         : reinterpret_cast<Signature*>(dlsym(dlopen(path, RTLD_NOW), name));
}

inline bool in_harness() { return hook<void()>("harness_counter") != nullptr; }
inline std::int64_t counted(harness::Counter which) {
  return hook<std::int64_t(int)>("harness_counter")(which);
}

/// Running out of memory frees whatever earlier calls have kept.
inline void free_spare_memory() {
  CHECK_THROWS(OutOfMemory, "out of memory", Engine device(gpu()); Buffer(device, Index{1} << 42));
}

/// In the harness, an engine that found this much memory, and the threads of a real device.
inline std::unique_ptr<Engine> engine_with(std::size_t free, std::size_t total) {
  const auto tell = hook<void(std::size_t, std::size_t, int)>("harness_tell_size");
  if (tell == nullptr) return std::make_unique<Engine>(gpu());
  free_spare_memory();
  tell(free, total, 1 << 17);
  auto engine = std::make_unique<Engine>(gpu());
  tell(0, 0, 0);
  return engine;
}

/// Runs `work` on each back end, and compares what it returns.
template <class Work>
double disagreement(Work&& work) {
  Engine device(gpu());
  Engine host({"cpu", 1, {}});
  return mismatch(work(device), work(host));
}

}  // namespace fockfit::test

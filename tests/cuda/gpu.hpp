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

/// Runs `work` on each back end, and compares what it returns.
template <class Work>
double disagreement(Work&& work) {
  Engine device(gpu());
  Engine host({"cpu", 1, {}});
  return mismatch(work(device), work(host));
}

}  // namespace fockfit::test

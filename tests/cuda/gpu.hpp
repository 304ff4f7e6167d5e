// The device that the tests run on: a GPU, or the harness.
#pragma once

#include <dlfcn.h>

#include <cstdlib>

#include "check.hpp"
#include "samples.hpp"

namespace fockfit::test {

inline Runtime gpu() {
  static const BackendInfo info = backends().back();
  if (info.detail.starts_with("there is no")) skip_all(info.detail);
  return {"cuda", 1, {}};
}

/// A function of the harness, or null on a real GPU.
template <class Signature>
Signature* harness(const char* name) {
  const char* path = std::getenv("FOCKFIT_CUDA_LIBRARY");
  return path == nullptr ? nullptr
                         : reinterpret_cast<Signature*>(dlsym(dlopen(path, RTLD_NOW), name));
}

/// Runs `work` on each back end, and compares what it returns.
template <class Work>
double disagreement(Work&& work) {
  Engine device(gpu());
  Engine host({"cpu", 1, {}});
  return mismatch(work(device), work(host));
}

}  // namespace fockfit::test

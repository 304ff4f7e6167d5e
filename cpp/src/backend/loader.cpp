#include "backend/loader.hpp"

#include <dlfcn.h>
#include <sched.h>

#include <algorithm>
#include <cstdlib>
#include <filesystem>
#include <map>
#include <thread>

#include "support.hpp"

namespace fockfit {
namespace {

constexpr int kMostThreads = 1024;

std::string environment(const char* name) {
  const char* value = std::getenv(name);
  return value != nullptr ? value : "";
}

bool processor_runs(const std::string& name) {
#ifdef FOCKFIT_X86_BACKENDS
  const bool avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
  if (name == "avx2") return avx2;
  if (name == "avx512") {
    return avx2 && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
           __builtin_cpu_supports("avx512vl");
  }
#endif
  return !name.empty();
}

/// Fixed when the library loads, because the path that the loader gives may be relative.
std::filesystem::path backend_folder() noexcept {
  Dl_info self{};
  if (dladdr(&kMostThreads, &self) == 0) return std::filesystem::path();
  std::error_code ignored;
  return std::filesystem::weakly_canonical(self.dli_fname, ignored).parent_path() /
         "fockfit-backends";
}
const std::filesystem::path kFolder = backend_folder();

}  // namespace

std::vector<std::string> cpu_backend_names() {
#ifdef FOCKFIT_X86_BACKENDS
  return {"avx512", "avx2", "baseline"};
#else
  return {"baseline"};
#endif
}

std::string default_cpu_backend() {
  const auto names = cpu_backend_names();
  std::string forced = environment("FOCKFIT_BACKEND");
  if (forced.empty()) return *std::find_if(names.begin(), names.end(), processor_runs);
  if (std::find(names.begin(), names.end(), forced) == names.end()) {
    std::string list;
    for (const auto& name : names) list += " " + name;
    throw DeviceError(text("FOCKFIT_BACKEND is '", forced, "', but must be one of:", list));
  }
  return forced;
}

const Plugin& load_plugin(const std::string& name) {
  if (!processor_runs(name)) {
    throw DeviceError(text("the ", name, " back end needs instructions that this CPU lacks"));
  }
  const bool cuda = name == "cuda";
  std::filesystem::path path = cuda ? environment("FOCKFIT_CUDA_LIBRARY") : "";
  if (path.empty()) path = kFolder / (name + ".so");
  thread_local std::map<std::string, const Plugin*> known;  // dlopen is slow beside a small fit.
  if (const auto found = known.find(path.string()); found != known.end()) return *found->second;
  // Never unloaded: objects and exceptions from a back end may outlive any one call.
  void* handle = dlopen(path.c_str(), RTLD_NOW | RTLD_LOCAL | RTLD_NODELETE);
  if (handle == nullptr) {
    const std::string cause = dlerror();
    if (!cuda) throw DeviceError(text("cannot load the ", name, " back end: ", cause));
    std::error_code ignored;
    throw DeviceError(text(std::filesystem::exists(path, ignored)
                               ? "the CUDA back end cannot be loaded: " + cause
                               : "this build of fockfit has no CUDA back end",
                           ". In the source folder, run: FOCKFIT_CUDA=ON pip install \".[cuda]\""));
  }
  const auto entry = reinterpret_cast<const Plugin* (*)()>(dlsym(handle, "fockfit_backend"));
  dlclose(handle);
  if (entry == nullptr || std::string(entry()->version) != FOCKFIT_VERSION) {
    throw DeviceError(text(path.string(), " is not a back end of fockfit ", FOCKFIT_VERSION));
  }
  return *(known[path.string()] = entry());
}

int thread_count(int requested) {
  if (requested < 0 || requested > kMostThreads) {
    refuse("threads must be from 1 to ", kMostThreads, ", got ", requested);
  }
  if (requested > 0) return requested;
  if (const std::string set = environment("FOCKFIT_THREADS"); !set.empty()) {
    char* end = nullptr;
    const auto count = std::strtol(set.c_str(), &end, 10);
    if (*end != 0 || count < 1 || count > kMostThreads) {
      refuse("FOCKFIT_THREADS must be from 1 to ", kMostThreads, ", got '", set, "'");
    }
    return static_cast<int>(count);
  }
#ifdef __linux__
  cpu_set_t allowed;
  if (sched_getaffinity(0, sizeof allowed, &allowed) == 0) return CPU_COUNT(&allowed);
#endif
  return std::max(1, static_cast<int>(std::thread::hardware_concurrency()));
}

std::vector<BackendInfo> backends() {
  std::vector<BackendInfo> all;
  auto names = cpu_backend_names();
  names.emplace_back("cuda");
  for (const auto& name : names) {
    try {
      all.push_back(
          {name, true, load_plugin(name).create(name == "cuda" ? 0 : 1)->traits().detail});
    } catch (const std::runtime_error& error) {
      all.push_back({name, false, error.what()});
    }
  }
  return all;
}

int adopt_device_memory(const void* pointer, std::uintptr_t stream) {
  return device_calls().adopt(pointer, stream);
}

std::string version() { return FOCKFIT_VERSION; }

}  // namespace fockfit

#include "driver.cuh"

#include <cudaTypedefs.h>

#include <array>
#include <map>
#include <mutex>
#include <stdexcept>
#include <string>

#include "errors.cuh"
#include "fockfit/core.hpp"

namespace fockfit::cuda {
namespace {

/// The oldest that CUDA 13 builds for.
constexpr int kLeastCapability = 75;

/// The version of CUDA whose signatures are asked for.
constexpr unsigned kSignatures = 12000;

template <class Function>
Function entry_point(const char* name) {
  void* address = nullptr;
  check(cudaGetDriverEntryPointByVersion(name, &address, kSignatures, cudaEnableDefault, nullptr),
        "cudaGetDriverEntryPointByVersion");
  if (address == nullptr) throw DeviceError(std::string("the NVIDIA driver lacks ") + name);
  return reinterpret_cast<Function>(address);
}

/// Looked up, not linked, so that the back end loads without a driver and can say so.
struct Driver {
  int devices = device_count();  ///< First, since it starts the driver.
  PFN_cuDeviceGet_v2000 get = entry_point<decltype(get)>("cuDeviceGet");
  PFN_cuDevicePrimaryCtxRetain_v7000 retain =
      entry_point<decltype(retain)>("cuDevicePrimaryCtxRetain");
  PFN_cuCtxPushCurrent_v4000 push = entry_point<decltype(push)>("cuCtxPushCurrent");
  PFN_cuCtxPopCurrent_v4000 pop = entry_point<decltype(pop)>("cuCtxPopCurrent");
  PFN_cuCtxGetId_v12000 identify = entry_point<decltype(identify)>("cuCtxGetId");
  PFN_cuPointerGetAttributes_v7000 describe =
      entry_point<decltype(describe)>("cuPointerGetAttributes");
};

const Driver& driver() {
  static const Driver one;
  return one;
}

/// The context that the runtime uses for a device, in this library and in every other.
CUcontext primary_context(int device) {
  static std::mutex mutex;
  static auto* const known = new std::map<int, CUcontext>;  // Outlives every static user.
  const std::scoped_lock lock(mutex);
  if (const auto found = known->find(device); found != known->end()) return found->second;
  CUdevice handle = 0;
  CUcontext context = nullptr;
  check(driver().get(&handle, device), "cuDeviceGet");
  check(driver().retain(&context, handle), "cuDevicePrimaryCtxRetain");
  return (*known)[device] = context;
}

}  // namespace

int require_device(int device) {
  if (const int count = driver().devices; device >= count) {
    throw DeviceError("device is cuda:" + std::to_string(device) + ", but there are only " +
                      std::to_string(count) + " CUDA device(s)");
  }
  int major = 0;
  int minor = 0;
  check(cudaDeviceGetAttribute(&major, cudaDevAttrComputeCapabilityMajor, device),
        "cudaDeviceGetAttribute");
  check(cudaDeviceGetAttribute(&minor, cudaDevAttrComputeCapabilityMinor, device),
        "cudaDeviceGetAttribute");
  const int capability = 10 * major + minor;
  if (capability < kLeastCapability) {
    throw DeviceError("the GPU is sm_" + std::to_string(capability) + ", but fockfit needs sm_" +
                      std::to_string(kLeastCapability) + " or newer");
  }
  return capability;
}

void enter_device(int device) { check(driver().push(primary_context(device)), "cuCtxPushCurrent"); }

// NOLINTNEXTLINE(bugprone-exception-escape): only a first driver() throws, and entering was first.
void leave_device() noexcept {
  CUcontext left = nullptr;
  driver().pop(&left);
}

std::uint64_t current_context() {
  unsigned long long id = 0;
  check(driver().identify(nullptr, &id), "cuCtxGetId");
  return id;
}

void wait_for_device(int device) {
  const OnDevice current(device);
  check(cudaDeviceSynchronize(), "cudaDeviceSynchronize");
}

int adopt(const void* pointer, std::uintptr_t stream) {
  unsigned type = 0;
  unsigned managed = 0;
  int device = -1;
  std::array asked{CU_POINTER_ATTRIBUTE_MEMORY_TYPE, CU_POINTER_ATTRIBUTE_IS_MANAGED,
                   CU_POINTER_ATTRIBUTE_DEVICE_ORDINAL};
  std::array<void*, asked.size()> answers{&type, &managed, &device};
  check(driver().describe(asked.size(), asked.data(), answers.data(),
                          reinterpret_cast<CUdeviceptr>(pointer)),
        "cuPointerGetAttributes");
  if (type != CU_MEMORYTYPE_DEVICE && managed == 0) {
    throw std::invalid_argument("an array claims to be on a GPU, but its pointer is not");
  }
  if (stream != 0) {
    // The interface's 1 and 2 are the very handles cudaStreamLegacy and cudaStreamPerThread.
    const OnDevice current(device);
    check(cudaStreamSynchronize(reinterpret_cast<cudaStream_t>(stream)),  // NOLINT(*-int-to-ptr)
          "cudaStreamSynchronize");
  }
  return device;
}

}  // namespace fockfit::cuda

// The driver's calls, which the back end looks up by name.
#include <cudaTypedefs.h>

#include <map>
#include <string>

#include "device.hpp"

struct CUctx_st {
  int device;
};

namespace {

CUctx_st primary[] = {{0}, {1}};

CUresult device_get(CUdevice* device, int ordinal) {
  *device = ordinal;
  return ordinal < std::ssize(primary) ? CUDA_SUCCESS : CUDA_ERROR_INVALID_DEVICE;
}

CUresult retain(CUcontext* context, CUdevice device) {
  *context = &primary[device];
  return CUDA_SUCCESS;
}

CUresult push(CUcontext context) {
  harness::push_device(context->device);
  return CUDA_SUCCESS;
}

CUresult pop(CUcontext* context) {
  *context = &primary[harness::pop_device()];
  return CUDA_SUCCESS;
}

CUresult identify(CUcontext context, unsigned long long* id) {
  harness::require(context == nullptr, "only the current context's id is emulated");
  *id = harness::context_id();
  return CUDA_SUCCESS;
}

// NOLINTNEXTLINE(readability-non-const-parameter): the signature is the driver's.
CUresult describe(unsigned count, CUpointer_attribute* asked, void** answers, CUdeviceptr pointer) {
  // NOLINTNEXTLINE(*-int-to-ptr)
  const int device = harness::device_holding(reinterpret_cast<const void*>(pointer));
  const std::map<CUpointer_attribute, int> facts{
      {CU_POINTER_ATTRIBUTE_MEMORY_TYPE, device < 0 ? 0 : int{CU_MEMORYTYPE_DEVICE}},
      {CU_POINTER_ATTRIBUTE_IS_MANAGED, 0},
      {CU_POINTER_ATTRIBUTE_DEVICE_ORDINAL, device}};
  for (unsigned i = 0; i < count; ++i) *static_cast<int*>(answers[i]) = facts.at(asked[i]);
  return CUDA_SUCCESS;
}

template <class Function>
void* address(Function function) {
  return reinterpret_cast<void*>(function);
}

}  // namespace

cudaError_t cudaGetDriverEntryPointByVersion(const char* symbol, void** funcPtr,
                                             unsigned /*cudaVersion*/, unsigned long long /*flags*/,
                                             cudaDriverEntryPointQueryResult* /*driverStatus*/) {
  const std::map<std::string, void*> known{
      {"cuDeviceGet", address<PFN_cuDeviceGet_v2000>(device_get)},
      {"cuDevicePrimaryCtxRetain", address<PFN_cuDevicePrimaryCtxRetain_v7000>(retain)},
      {"cuCtxPushCurrent", address<PFN_cuCtxPushCurrent_v4000>(push)},
      {"cuCtxPopCurrent", address<PFN_cuCtxPopCurrent_v4000>(pop)},
      {"cuCtxGetId", address<PFN_cuCtxGetId_v12000>(identify)},
      {"cuPointerGetAttributes", address<PFN_cuPointerGetAttributes_v7000>(describe)}};
  harness::require(known.contains(symbol), "only some of the driver's calls are emulated");
  *funcPtr = known.at(symbol);
  return cudaSuccess;
}

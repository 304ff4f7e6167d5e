// Stands in for the part of CUDA that nvcc supplies. All types and library functions keep the
// declarations of NVIDIA's own headers.
#pragma once

#include <cuda_runtime_api.h>

#include <functional>
#include <tuple>
#include <vector>

#undef __shared__
#define __shared__ static  // Blocks run one after another. NOLINT(bugprone-reserved-identifier)
#undef __grid_constant__
#define __grid_constant__  // NOLINT(bugprone-reserved-identifier)

extern uint3 threadIdx, blockIdx, blockDim, gridDim;

void __syncthreads();           // NOLINT(bugprone-reserved-identifier)
inline void __threadfence() {}  // NOLINT(bugprone-reserved-identifier)

inline unsigned atomicInc(unsigned* address, unsigned most) {
  const unsigned old = *address;
  *address = old >= most ? 0 : old + 1;
  return old;
}

namespace harness {

cudaError_t launch(const cudaLaunchConfig_t& config, const std::function<void()>& thread);

/// Ends the program if any word of a kernel's argument is the address of host memory.
void refuse_host_pointers(const void* argument, std::size_t bytes);

template <class T>
void inspect(T argument) {
  static_assert(std::is_trivially_copy_constructible_v<T>,
                "a kernel's arguments are copied as bytes");
#if __has_builtin(__builtin_clear_padding)
  __builtin_clear_padding(&argument);
  refuse_host_pointers(static_cast<const void*>(&argument), sizeof(T));
#endif
}

}  // namespace harness

template <class... Parameters, class... Arguments>
cudaError_t cudaLaunchKernelEx(const cudaLaunchConfig_t* config, void (*kernel)(Parameters...),
                               Arguments&&... arguments) {
  static_assert((sizeof(Parameters) + ...) <= 4096, "too many bytes of kernel arguments");
  const std::tuple<Parameters...> copies(std::forward<Arguments>(arguments)...);
  std::apply([](const auto&... each) { (harness::inspect(each), ...); }, copies);
  return harness::launch(*config, [&] { std::apply(kernel, copies); });
}

// What the harness counts, for harness_counter().
#pragma once

#include <cstdint>

namespace harness {

enum Counter : std::uint8_t {
  kAllocations,
  kBytesUp,
  kBytesDown,
  kLiveBlocks,
  kBytesAllocated,
  kStreams,  ///< These two as they are made.
  kHandles,
  kLaunches,  ///< Kernels, copies, fills, and calls of cuBLAS and cuSOLVER.
  kWaits,     ///< How often the host has stood still for any of those.
  kCounters,
};

}  // namespace harness

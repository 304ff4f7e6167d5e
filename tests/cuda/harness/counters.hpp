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
  kCounters,
};

}  // namespace harness

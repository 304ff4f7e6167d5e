// Which device is current. The runtime's calls for that make a context, of hundreds of megabytes,
// on whichever device was current before: on a new thread, GPU 0. So these go to the driver.
#pragma once

#include <cstdint>

namespace fockfit::cuda {

/// Throws DeviceError unless that device exists and can run the kernels. Returns its compute
/// capability, such as 75.
int require_device(int device);

/// Makes a device current on this thread. leave_device() puts back what was current, if anything.
void enter_device(int device);
void leave_device() noexcept;

class OnDevice {
 public:
  explicit OnDevice(int device) { enter_device(device); }
  OnDevice(const OnDevice&) = delete;
  OnDevice& operator=(const OnDevice&) = delete;
  ~OnDevice() { leave_device(); }
};

/// A number that no other context has had, not even that of this device before a reset.
std::uint64_t current_context();

void wait_for_device(int device);

/// The device that holds `pointer`, once `stream` has done its work. See DeviceCalls::adopt.
int adopt(const void* pointer, std::uintptr_t stream);

}  // namespace fockfit::cuda

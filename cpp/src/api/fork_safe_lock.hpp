// A lock that knows the process of its holder. A fork copies a held lock, but not the thread that
// would release it, so the child takes it over.
#pragma once

#include <atomic>
#include <chrono>
#include <stdexcept>
#include <thread>

#include "system/system.hpp"

namespace fockfit {

class ForkSafeLock {
 public:
  /// `reentry` is the error for a thread that asks for the lock while it holds it.
  explicit ForkSafeLock(const char* reentry) : reentry_(reentry) {}

  void lock() {
    const int self = os::process_id();
    for (int holder = 0; !process_.compare_exchange_strong(holder, self);) {
      if (holder != self) {
        if (holder != 0) inherited_ = true;
        continue;
      }
      if (thread_ == std::this_thread::get_id()) throw std::runtime_error(reentry_);
      std::this_thread::sleep_for(kPause);
      holder = 0;
    }
    thread_ = std::this_thread::get_id();
  }

  void unlock() {
    thread_ = std::thread::id();
    process_ = 0;
  }

  /// Whether a fork came while it was held. What it guards may then be half changed.
  [[nodiscard]] bool was_inherited() const {
    const int holder = process_;
    return inherited_ || (holder != 0 && holder != os::process_id());
  }

 private:
  /// Between tries. A condition variable would not survive a fork, and without Linux's futex
  /// GCC 12's atomic::wait can miss its notification.
  static constexpr std::chrono::microseconds kPause{100};

  const char* reentry_;
  std::atomic<int> process_{0};
  std::atomic<std::thread::id> thread_;
  std::atomic<bool> inherited_{false};
};

}  // namespace fockfit

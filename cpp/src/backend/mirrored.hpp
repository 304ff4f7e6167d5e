// An array that is made on the host, and that an engine reads.
#pragma once

#include <vector>

#include "backend/engine.hpp"

namespace fockfit {

template <class T>
class Mirrored {
 public:
  Mirrored() = default;
  Mirrored(Engine& engine, std::vector<T> items) : items_(std::move(items)) {
    if (engine.on_host() || items_.empty()) return;
    copy_ = Buffer(engine, ceil_div(std::ssize(items_) * sizeof(T), sizeof(double)));
    items_.emplace_back();  // The last double may reach past the last item.
    engine->upload(copy_.size(), reinterpret_cast<const double*>(items_.data()), copy_.data());
    items_.pop_back();
  }

  [[nodiscard]] const std::vector<T>& on_host() const { return items_; }
  /// In the engine's memory.
  [[nodiscard]] const T* data() const {
    return copy_.empty() ? items_.data() : reinterpret_cast<const T*>(copy_.data());
  }

 private:
  std::vector<T> items_;
  Buffer copy_;
};

}  // namespace fockfit

// A back end as one call into the library uses it, with pooled memory.
#pragma once

#include <atomic>
#include <cstdint>
#include <exception>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "backend/backend.hpp"

namespace fockfit::backend {

class Buffer;

class Engine {
 public:
  /// `data_device` is where the call's arrays are. `cpu_backend` overrides the usual choice.
  explicit Engine(const Runtime& runtime = {}, int data_device = -1,
                  const std::string& cpu_backend = "");
  Engine(const Engine&) = delete;
  Engine& operator=(const Engine&) = delete;
  ~Engine();

  /// Throws if no engine could be made from this, but makes nothing on a device.
  static void check(const Runtime& runtime);

  Backend* operator->() const { return backend_.get(); }
  [[nodiscard]] const Traits& traits() const { return backend_->traits(); }
  [[nodiscard]] bool on_host() const { return traits().device < 0; }
  [[nodiscard]] std::string device_name() const;

  /// This engine if it is on the host, or else a companion that is.
  Engine& host();

  /// Gives the caller its chance to interrupt. Only the calling thread may use it.
  void poll() const {
    if (runtime_.poll) runtime_.poll();
    for (const Limit* limit : limits_) {
      if ((*limit)()) throw Reached(limit);
    }
  }

  /// Runs `action`, but abandons it at the first poll that finds `limit` true. False if it did.
  using Limit = std::function<bool()>;
  bool within(const Limit& limit, const std::function<void()>& action);

  /// Runs task(worker, i) for i below `count`. Worker w takes w, w + workers, ... in order, and the
  /// first one polls. Once a task has thrown, no other is begun.
  void each(int workers, Index count, const std::function<void(int worker, Index i)>& task);
  /// For a worker's own engine. Its poll() ends a task of each() if another has thrown.
  [[nodiscard]] Runtime for_worker(int worker, int threads);

  /// The flops of the passes over data so far.
  [[nodiscard]] double work() const { return work_; }
  void add_work(double flops) { work_ += flops; }

  /// Throws OutOfMemory if `bytes` exceed the memory here. `what` starts the message.
  void require(double bytes, const std::string& what) const;

  /// The view itself if this engine can read it, or else a copy on the host.
  [[nodiscard]] View reachable(const View& view) const;

  /// Copies doubles from this engine's memory to the caller's, on `device`.
  void deliver(Index size, const double* from, double* to, int device) const;

  /// The number 1 in this engine's memory. Its multiples are made there without a transfer.
  const double* one();

  /// The copies of host memory that this device has, by their address and size there.
  using Mirrors = std::map<std::pair<const char*, Index>, std::weak_ptr<const Buffer>>;
  Mirrors& mirrors() { return mirrors_; }

  /// For a run of like problems, such as the frames of a series. From the first call on, reused()
  /// keeps what it makes, until a whole problem has passed without asking for it.
  void next_problem() {
    shares_ = true;
    kept_before_ = std::exchange(kept_now_, {});
  }
  /// make(), or what that gave before for the same key().
  template <class Key, class Make>
  auto reused(const Key& key, const Make& make) -> decltype(make()) {
    if (!shares_) return make();
    const std::uint64_t own = key();
    std::shared_ptr<void>& kept = kept_now_[own];
    if (!kept) kept = kept_before_.contains(own) ? kept_before_[own] : make();
    return std::static_pointer_cast<typename decltype(make())::element_type>(kept);
  }

  /// Released blocks are kept for reuse, so that a steady loop allocates nothing.
  double* take(Index size);
  void give_back(double* memory, Index size) noexcept;
  /// Frees the blocks that are not in use.
  void trim() noexcept;

 private:
  struct Reached : std::exception {
    explicit Reached(const Limit* reached) : limit(reached) {}
    const Limit* limit;
  };

  struct Abandoned : std::exception {};

  Runtime runtime_;
  std::atomic<bool> failed_{false};  ///< A task of each() has thrown.
  std::vector<const Limit*> limits_;
  double work_ = 0;
  std::string cpu_backend_;
  std::unique_ptr<Backend> backend_;
  std::unique_ptr<Engine> host_;
  std::map<Index, std::vector<double*>> spare_;
  double* one_ = nullptr;
  Mirrors mirrors_;
  bool shares_ = false;
  std::map<std::uint64_t, std::shared_ptr<void>> kept_now_, kept_before_;
};

/// For a call that runs on the host, wherever its arrays are.
inline Runtime on_cpu(const Runtime& runtime) { return {"cpu", runtime.threads, runtime.poll}; }

/// Doubles in an engine's memory, not initialised.
class Buffer {
 public:
  Buffer() = default;
  Buffer(Engine& engine, Index size) : engine_(&engine), data_(engine.take(size)), size_(size) {}
  Buffer(Engine& engine, const std::vector<double>& numbers);
  Buffer(Buffer&& other) noexcept { swap(other); }
  Buffer& operator=(Buffer&& other) noexcept {
    Buffer(std::move(other)).swap(*this);
    return *this;
  }
  ~Buffer() {
    if (data_ != nullptr) engine_->give_back(data_, size_);
  }

  static Buffer zeros(Engine& engine, Index size);

  [[nodiscard]] Engine& engine() const { return *engine_; }
  [[nodiscard]] double* data() const { return data_; }
  [[nodiscard]] Index size() const { return size_; }
  [[nodiscard]] bool empty() const { return data_ == nullptr; }
  [[nodiscard]] std::vector<double> to_host() const;
  [[nodiscard]] double front() const;
  /// The contents as a column-major table of doubles.
  [[nodiscard]] View view(Index rows, Index cols = 1) const;

 private:
  void swap(Buffer& other) noexcept {
    std::swap(engine_, other.engine_);
    std::swap(data_, other.data_);
    std::swap(size_, other.size_);
  }

  Engine* engine_ = nullptr;
  double* data_ = nullptr;
  Index size_ = 0;
};

/// The device of two sets of arrays together: -1 if both are on the host.
int common_device(int a, int b);

/// A view that owns its rows, which lie without gaps. It is as wide and as complex as `like`.
View packed_view(std::vector<double> numbers, const View& like);

/// Rows of a view, wherever it is, as row-major float64 or complex128 on the host.
View copy_to_host(const View& view, const Rows& rows);

/// The listed rows of a view, as row-major float64 or complex128 on the host.
View copy_to_host(const View& view, const std::vector<Index>& rows);

/// Backend::gather() into host memory, wherever the view is.
void gather_to_host(const Engine& host, const View& view, const Rows& rows, const Target& target);

/// A real column, wherever it is.
std::vector<double> column_on_host(const View& view);
/// A real column on the host, or `count` ones if the view is empty.
std::vector<double> column_or_ones(const View& view, Index count);

/// A scan of a long column goes in pieces of this many rows, so that its memory is bounded.
inline constexpr Index kRowsAtOnce = Index{1} << 16;

// An array that is made on the host, and that an engine reads.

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

// Host data that stay on a device from pass to pass.

/// Points the views that are on the host at copies on the device, which last as long as the result.
/// Where the copies that are not there yet would take more than `bytes`, it changes nothing.
///
/// Views are mostly columns of one array, so that is copied as it is, and once. Whoever asks for it
/// while that copy lasts shares it.
std::vector<std::shared_ptr<const Buffer>> make_resident(Engine& device,
                                                         const std::vector<View*>& views,
                                                         double bytes);

// A number by which a table is known again, so that a change to it is noticed without a copy.

/// A hash of the entries in their order, whatever the strides. They are read where they are.
std::uint64_t digest(const View& view, int threads = 1);

}  // namespace fockfit::backend

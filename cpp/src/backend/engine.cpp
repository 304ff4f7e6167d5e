#include "backend/engine.hpp"
#include "backend/host_views.hpp"
#include "backend/loader.hpp"
#include "support.hpp"
#include "system/system.hpp"

namespace fockfit::backend {
namespace {

/// Less memory than this is not worth asking the system about.
constexpr double kAlwaysFits = 1e8;

int choose_device(const std::string& name, int data_device) {
  if (name == "auto") return data_device;
  if (name == "cpu") return -1;
  if (name == "cuda") return std::max(data_device, 0);
  if (name.starts_with("cuda:") && name.size() > 5 && name.size() < 9 &&
      name.find_first_not_of("0123456789", 5) == std::string::npos) {
    const int device = std::stoi(name.substr(5));
    if (data_device >= 0 && data_device != device) {
      refuse("device is '", name, "', but the arrays are on cuda:", data_device);
    }
    return device;
  }
  refuse("device must be 'auto', 'cpu', 'cuda' or 'cuda:N', got '", name, "'");
}

/// Rows of doubles without gaps, which are complex if the view is.
Target packed(const View& view, double* data = nullptr) {
  const Index parts = parts_of(view.type);
  return {data, view.cols * parts, parts, parts - 1};
}

}  // namespace

Engine::Engine(const Runtime& runtime, int data_device, const std::string& cpu_backend)
    : runtime_(runtime), cpu_backend_(cpu_backend.empty() ? default_cpu_backend() : cpu_backend) {
  const int threads = thread_count(runtime.threads);
  const int device = choose_device(runtime.device, data_device);
  backend_ =
      device < 0 ? load_plugin(cpu_backend_).create(threads) : load_plugin("cuda").create(device);
}

Engine::~Engine() {
  kept_now_.clear();
  kept_before_.clear();
  if (one_ != nullptr) give_back(one_, 1);
  trim();
}

void Engine::check(const Runtime& runtime) {
  if (const int device = choose_device(runtime.device, -1); device >= 0) {
    device_calls().require(device);
  }
}

std::string Engine::device_name() const {
  return on_host() ? "cpu" : text("cuda:", traits().device);
}

Engine& Engine::host() {
  if (on_host()) return *this;
  if (!host_) {
    host_ = std::make_unique<Engine>(Runtime{"cpu", runtime_.threads, [this] { poll(); }}, -1,
                                     cpu_backend_);
  }
  return *host_;
}

bool Engine::within(const Limit& limit, const std::function<void()>& action) {
  limits_.push_back(&limit);
  const std::shared_ptr<void> lift(nullptr, [&](void*) { limits_.pop_back(); });
  try {
    action();
  } catch (const Reached& reached) {
    if (reached.limit != &limit) throw;
    return false;
  }
  return true;
}

void Engine::each(int workers, Index count, const std::function<void(int, Index)>& task) {
  failed_ = false;
  backend_->parallel(workers, [&](int worker) {
    try {
      for (Index i = worker; i < count && !failed_; i += workers) {
        if (worker == 0) poll();
        task(worker, i);
      }
    } catch (const Abandoned&) {
      return;  // Another worker has the error.
    } catch (...) {
      failed_ = true;
      throw;
    }
  });
}

Runtime Engine::for_worker(int worker, int threads) {
  return {device_name(), threads, [this, worker] {
            if (worker == 0) poll();  // Only the first runs on the caller's thread.
            if (failed_) throw Abandoned();
          }};
}

void Engine::require(double bytes, const std::string& what) const {
  if (on_host() && bytes < kAlwaysFits) return;
  const double available = on_host() ? os::memory_bytes() : traits().free_bytes;
  if (bytes <= available) return;
  throw OutOfMemory(text(what, " needs ", bytes / 1e9, " GB, but ",
                         on_host() ? "this process" : "the device",
                         on_host() ? " can have " : " has ", available / 1e9, " GB"));
}

View Engine::reachable(const View& view) const {
  return view.device < 0 || view.device == traits().device ? view
                                                           : copy_to_host(view, Rows{0, view.rows});
}

void Engine::deliver(Index size, const double* from, double* to, int device) const {
  if (device < 0) {
    backend_->download(size, from, to);
  } else if (device == traits().device) {
    backend_->axpby(size, 1, from, 0, to);
    backend_->synchronize();
  } else {
    refuse("the output is on cuda:", device, ", but the call runs on ", device_name());
  }
}

const double* Engine::one() {
  if (one_ == nullptr) {
    const double value = 1;
    backend_->upload(1, &value, one_ = take(1));
  }
  return one_;
}

double* Engine::take(Index size) {
  auto& blocks = spare_[size];
  if (blocks.empty()) return backend_->allocate(std::max<Index>(size, 1));
  double* block = blocks.back();
  blocks.pop_back();
  return block;
}

void Engine::give_back(double* memory, Index size) noexcept {
  try {
    spare_[size].push_back(memory);
  } catch (const std::bad_alloc&) {
    backend_->release(memory);
  }
}

void Engine::trim() noexcept {
  for (const auto& [size, blocks] : spare_) {
    for (double* block : blocks) backend_->release(block);
  }
  spare_.clear();
}

Buffer::Buffer(Engine& engine, const std::vector<double>& numbers)
    : Buffer(engine, static_cast<Index>(numbers.size())) {
  engine->upload(size_, numbers.data(), data_);
}

Buffer Buffer::zeros(Engine& engine, Index size) {
  Buffer buffer(engine, size);
  engine->zero(size, buffer.data());
  return buffer;
}

std::vector<double> Buffer::to_host() const {
  std::vector<double> numbers(size_);
  engine()->download(size_, data_, numbers.data());
  return numbers;
}

double Buffer::front() const {
  double first = 0;
  engine()->download(1, data_, &first);
  return first;
}

View Buffer::view(Index rows, Index cols) const {
  View table(data_, rows, cols);
  table.row_stride = sizeof(double);
  table.col_stride = rows * Index{sizeof(double)};
  table.device = engine_->traits().device;
  return table;
}

int common_device(int a, int b) {
  if (a >= 0 && b >= 0 && a != b) {
    refuse("the arrays are on different devices, cuda:", a, " and cuda:", b);
  }
  return std::max(a, b);
}

View packed_view(std::vector<double> numbers, const View& like) {
  View result(std::move(numbers), packed(like).row_stride);
  result.type = is_complex(like.type) ? Scalar::complex128 : Scalar::float64;
  result.cols = like.cols;
  result.col_stride *= packed(like).col_stride;
  return result;
}

View copy_to_host(const View& view, const Rows& rows) {
  if (view.device < 0) {
    std::vector<double> numbers(rows.count * packed(view).row_stride);
    gather_from_host(view, rows, packed(view, numbers.data()));
    return packed_view(std::move(numbers), view);
  }
  Engine engine({"auto", 1, {}}, view.device);
  const Buffer copy(engine, rows.count * packed(view).row_stride);
  engine->gather(view, rows, packed(view, copy.data()));
  return packed_view(copy.to_host(), view);
}

View copy_to_host(const View& view, const std::vector<Index>& rows) {
  const View source = view.device < 0 ? view : copy_to_host(view, Rows{0, view.rows});
  std::vector<double> numbers(rows.size() * packed(view).row_stride);
  const Target target = packed(view, numbers.data());
  if (is_single(source.type)) {
    gather_listed<float>(source, rows, std::ssize(rows), target);
  } else {
    gather_listed<double>(source, rows, std::ssize(rows), target);
  }
  return packed_view(std::move(numbers), view);
}

void gather_to_host(const Engine& host, const View& view, const Rows& rows, const Target& target) {
  if (view.device < 0) return host->gather(view, rows, target);
  host->gather(copy_to_host(view, rows), {0, rows.count}, target);
}

std::vector<double> column_or_ones(const View& view, Index count) {
  return view.rows > 0 ? column_on_host(view) : std::vector<double>(count, 1.0);
}

std::vector<double> column_on_host(const View& view) {
  const View source = view.device < 0 ? view : copy_to_host(real_part(view), Rows{0, view.rows});
  std::vector<double> numbers(view.rows);
  gather_from_host(source, {0, view.rows}, {numbers.data()});
  return numbers;
}

}  // namespace fockfit::backend

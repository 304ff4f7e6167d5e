#include "backend/engine.hpp"

#include <unistd.h>

#include <algorithm>
#include <fstream>

#include "backend/loader.hpp"
#include "support.hpp"

namespace fockfit {
namespace {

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

/// The machine's memory, or a container's limit if that is lower.
double host_bytes() {
  double bytes = real(sysconf(_SC_PHYS_PAGES)) * real(sysconf(_SC_PAGE_SIZE));
  for (const char* path :
       {"/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"}) {
    if (double limit = 0; std::ifstream(path) >> limit) bytes = std::min(bytes, limit);
  }
  return bytes;
}

}  // namespace

Engine::Engine(const Runtime& runtime, int data_device, const std::string& cpu_backend)
    : runtime_(runtime), cpu_backend_(cpu_backend.empty() ? default_cpu_backend() : cpu_backend) {
  const int threads = thread_count(runtime.threads);
  const int device = choose_device(runtime.device, data_device);
  backend_ =
      device < 0 ? load_plugin(cpu_backend_).create(threads) : load_plugin("cuda").create(device);
}

std::string Engine::device_name() const {
  return on_host() ? "cpu" : text("cuda:", traits().device);
}

Engine& Engine::host() {
  if (on_host()) return *this;
  if (!host_) {
    host_ =
        std::make_unique<Engine>(Runtime{"cpu", runtime_.threads, runtime_.poll}, -1, cpu_backend_);
  }
  return *host_;
}

void Engine::require(double bytes, const std::string& what) const {
  if (on_host() && bytes < 1e8) return;
  const double available = on_host() ? host_bytes() : traits().free_bytes;
  if (bytes <= available) return;
  throw OutOfMemory(text(what, " needs ", bytes / 1e9, " GB, but ",
                         on_host() ? "this machine" : "the device", " has ", available / 1e9,
                         " GB"));
}

View Engine::reachable(const View& view) const {
  return view.device < 0 || view.device == traits().device ? view
                                                           : copy_to_host(view, {0, view.rows});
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

View copy_to_host(const View& view, const Rows& rows) {
  Engine engine({"auto", 1, {}}, view.device);
  const Index parts = is_complex(view.type) ? 2 : 1;
  const Buffer copy(engine, rows.count * view.cols * parts);
  engine->gather(view, rows, {copy.data(), view.cols * parts, parts, parts - 1});
  View result(copy.to_host(), view.cols * parts);
  result.type = parts == 2 ? Scalar::complex128 : Scalar::float64;
  result.cols = view.cols;
  result.col_stride *= parts;
  return result;
}

std::vector<double> column_on_host(const View& view) {
  const View copy = copy_to_host(real_part(view), {0, view.rows});
  const auto* first = static_cast<const double*>(copy.data);
  return {first, first + view.rows};
}

}  // namespace fockfit

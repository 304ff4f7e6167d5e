// A back end that counts what a fit of any size asks of a GPU. Emulated kernels are far too slow
// for that, so each call goes to two back ends: to the CUDA one on a dry harness, which launches
// just what it would on a device, and to the CPU one of FOCKFIT_BACKEND, which works out the
// numbers.
#include <dlfcn.h>

#include <algorithm>
#include <chrono>
#include <filesystem>
#include <map>

#include "backend/backend.hpp"
#include "counters.hpp"

namespace fockfit::counting {
namespace {

// An RTX 4080, less the memory that its driver and the libraries take.
constexpr std::size_t kTotalBytes = std::size_t{16} << 30U;
constexpr std::size_t kFreeBytes = std::size_t{15} << 30U;
constexpr int kDeviceThreads = 76 * 1536;

/// The CPU's forms take a device's tile in pieces of this many points.
constexpr Index kPiece = 256;

/// In the order of bench/gpu_model.py.
struct Counts {
  double launches, tile_launches, waits;
  Work work;
  double seconds;  ///< That the CPU has spent in the device's place.
} counts{};

template <class Signature>
Signature* symbol(const std::string& module, const char* name) {
  Dl_info own{};
  dladdr(&counts, &own);
  const auto path = std::filesystem::path(own.dli_fname).replace_filename(module + ".so");
  void* library = dlopen(path.c_str(), RTLD_NOW);
  if (library == nullptr) throw DeviceError(dlerror());
  return reinterpret_cast<Signature*>(dlsym(library, name));
}

const Plugin& plugin(const std::string& module) {
  return *symbol<const Plugin*()>(module, "fockfit_backend")();
}

double harness_count(harness::Counter which) {
  static auto* const read = symbol<std::int64_t(int)>("emulated", "harness_counter");
  return static_cast<double>(read(which));
}

/// Adds its lifetime to Counts::seconds.
class Timed {
 public:
  Timed() = default;
  Timed(const Timed&) = delete;
  Timed& operator=(const Timed&) = delete;
  ~Timed() { counts.seconds += std::chrono::duration<double>(Clock::now() - start_).count(); }

 private:
  using Clock = std::chrono::steady_clock;
  Clock::time_point start_ = Clock::now();
};

class CountingForm final : public Contraction {
 public:
  CountingForm(Backend& dry, Backend& cpu, const Layout& layout, const Plan& plan)
      : cpu_(cpu),
        layout_(layout),
        piece_{layout.dims, layout.kets, kPiece},
        over_u_(plan.rank > 0),
        dry_(dry.contraction(layout, plan)),
        real_(cpu.contraction(piece_, plan)),
        space_(cpu.allocate(piece_.offset(layout.dims.size()) + kPiece)) {}
  CountingForm(const CountingForm&) = delete;
  CountingForm& operator=(const CountingForm&) = delete;
  ~CountingForm() override { cpu_.release(space_); }

  void begin(const double* state) override {
    const Timed timed;
    for (const auto& form : {dry_.get(), real_.get()}) form->begin(state);
  }
  void finish(double* sum) override {
    const Timed timed;
    for (const auto& form : {dry_.get(), real_.get()}) form->finish(sum);
  }

  void contract(const double* factors, Index count, double* p) override {
    dry_->contract(factors, count, p);
    each_piece(factors, count,
               [&](Index first, Index n) { real_->contract(piece(), n, p + first); });
  }

  void adjoint(const double* factors, Index count, const double* w) override {
    dry_->adjoint(factors, count, w);
    each_piece(factors, count, [&](Index first, Index n) {
      if (over_u_) real_->contract(piece(), n, space_);
      real_->adjoint(piece(), n, w + first);
    });
  }

  bool fused(const double* factors, Index count, const TileLoss& loss) override {
    if (!dry_->fused(factors, count, loss)) return false;
    each_piece(factors, count, [&](Index first, Index n) {
      Observations o = loss.observed;
      for (const double** column : {&o.values, &o.sigma, &o.counts, &o.log_scale}) {
        if (*column != nullptr) *column += first;
      }
      real_->contract(piece(), n, space_);
      cpu_.loss(loss.spec, o, n, space_, loss.sum);
      real_->adjoint(piece(), n, space_);
    });
    return true;
  }

 private:
  [[nodiscard]] double* piece() const { return space_ + kPiece; }

  /// Within a mode, the CPU stores one block of points after the other.
  void each_piece(const double* factors, Index count,
                  const std::function<void(Index, Index)>& visit) {
    const Timed timed;
    for (Index first = 0; first < count; first += kPiece) {
      for (std::size_t k = 0; k < layout_.dims.size(); ++k) {
        std::copy_n(factors + layout_.offset(k) + first * layout_.features(k),
                    kPiece * layout_.features(k), piece() + piece_.offset(k));
      }
      visit(first, std::min(kPiece, count - first));
    }
  }

  Backend& cpu_;
  Layout layout_, piece_;
  bool over_u_;
  std::unique_ptr<Contraction> dry_, real_;
  double* space_;  ///< The predictions of a piece, and its factors.
};

class CountingBackend final : public Backend {
 public:
  CountingBackend(std::unique_ptr<Backend> dry, std::unique_ptr<Backend> cpu)
      : dry_(std::move(dry)), cpu_(std::move(cpu)), traits_(dry_->traits()) {
    traits_.granule = kPiece;
  }
  CountingBackend(const CountingBackend&) = delete;
  CountingBackend& operator=(const CountingBackend&) = delete;
  ~CountingBackend() override {
    const Work& work = dry_->traits().traffic.work;
    counts.work.bytes += work.bytes;
    counts.work.float64_flops += work.float64_flops;
    counts.work.float32_flops += work.float32_flops;
  }

  [[nodiscard]] const Traits& traits() const override { return traits_; }

  /// The core calls this for the pass over the tiles, and for nothing else.
  void parallel(int workers, const std::function<void(int)>& task) override {
    counts.tile_launches -= harness_count(harness::kLaunches);
    dry_->parallel(workers, task);
    counts.tile_launches += harness_count(harness::kLaunches);
  }

  double* allocate(Index size) override {
    double* memory = cpu_->allocate(size);
    twins_[memory] = dry_->allocate(size);
    return memory;
  }
  void release(double* memory) noexcept override {
    const Timed timed;
    dry_->release(twins_.extract(memory).mapped());
    cpu_->release(memory);
  }

  Summary summarise(const View& view) override { return both(&Backend::summarise, view); }
  double dot(Index size, const double* x, const double* y) override {
    return both(&Backend::dot, size, x, y);
  }
  bool cholesky(Index n, double* a, bool complex) override {
    return both(&Backend::cholesky, n, a, complex);
  }
  void eigh(Index batch, Index n, double* a, double* values, bool vectors) override {
    both(&Backend::eigh, batch, n, a, values, vectors);
  }

  std::unique_ptr<Contraction> contraction(const Layout& layout, const Plan& plan) override {
    const Timed timed;
    return std::make_unique<CountingForm>(*dry_, *cpu_, layout, plan);
  }

  bool fused_factors(std::span<const ModeInputs> modes, const Rows& rows, Index tile, double* out,
                     double* log_scale) override {
    const Timed timed;
    if (!dry_->fused_factors(modes, rows, tile, out, log_scale)) return false;
    std::vector<double> inputs(3 * tile);
    for (const auto& [spec, columns] : modes) {
      for (std::size_t j = 0; j < columns.size(); ++j)
        cpu_->gather(columns[j], rows, {&inputs[j * tile]});
      cpu_->factors(spec, tile, rows.count, inputs.data(), out, log_scale);
      out += Layout{{spec.dim}, is_ket(spec.family), tile}.offset(1);
    }
    return true;
  }

  void zero(Index size, double* x) override { both(&Backend::zero, size, x); }
  void upload(Index size, const double* host, double* x) override {
    both(&Backend::upload, size, host, x);
  }
  void download_all(std::span<const Transfer> transfers) override {
    both(&Backend::download_all, transfers);
  }
  void synchronize() override { both(&Backend::synchronize); }
  void gather(const View& view, const Rows& rows, const Target& target) override {
    both(&Backend::gather, view, rows, target);
  }
  void combine(Index size, Coefficient a, const double* x, Coefficient b, const double* y,
               double* out) override {
    both(&Backend::combine, size, a, x, b, y, out);
  }
  void multiply(Index size, const double* x, double* y) override {
    both(&Backend::multiply, size, x, y);
  }
  void dots(std::span<const Dot> all) override { both(&Backend::dots, all); }
  void first_loop(const Secants& pairs, const double* gradient, double* q) override {
    both(&Backend::first_loop, pairs, gradient, q);
  }
  void second_loop(const Secants& pairs, const double* preconditioned_y, double* q) override {
    both(&Backend::second_loop, pairs, preconditioned_y, q);
  }
  void simplex(Index batch, Index n, double* x) override { both(&Backend::simplex, batch, n, x); }
  void real_gemm(Op op_a, Op op_b, Index m, Index n, Index k, const double* a, const double* b,
                 double beta, double* c) override {
    both(&Backend::real_gemm, op_a, op_b, m, n, k, a, b, beta, c);
  }
  void gemm(Op op_a, Op op_b, Index m, Index n, Index k, double alpha, const double* a,
            const double* b, double beta, double* c) override {
    both(&Backend::gemm, op_a, op_b, m, n, k, alpha, a, b, beta, c);
  }
  void scale_columns(Index rows, Index cols, const double* s, double shift, double power,
                     double* a) override {
    both(&Backend::scale_columns, rows, cols, s, shift, power, a);
  }
  void shift_diagonal(Index n, Coefficient shift, double* a) override {
    both(&Backend::shift_diagonal, n, shift, a);
  }
  void hermitise(Index batch, Index n, double* a) override {
    both(&Backend::hermitise, batch, n, a);
  }
  void recompose(Index batch, Index n, double* v, const double* w, double* out) override {
    both(&Backend::recompose, batch, n, v, w, out);
  }
  void to_tensor(const Dims& dims, double* matrix, double* tensor) override {
    both(&Backend::to_tensor, dims, matrix, tensor);
  }
  void from_tensor(const Dims& dims, const double* tensor, double* matrix) override {
    both(&Backend::from_tensor, dims, tensor, matrix);
  }
  void factors(const FactorSpec& spec, Index tile, Index count, const double* inputs, double* out,
               double* log_scale) override {
    both(&Backend::factors, spec, tile, count, inputs, out, log_scale);
  }
  void loss(const LossSpec& spec, const Observations& observed, Index count, double* p,
            double* sum) override {
    both(&Backend::loss, spec, observed, count, p, sum);
  }
  void assemble(const Layout& layout, const double* factors, Index count, double scale,
                double* out) override {
    both(&Backend::assemble, layout, factors, count, scale, out);
  }
  void apply_blocks(const Blocks& blocks, Op op, const double* x, double* y) override {
    both(&Backend::apply_blocks, blocks, op, x, y);
  }
  void attenuate(const Jumps& jumps, Op op, const double* x, double* y) override {
    both(&Backend::attenuate, jumps, op, x, y);
  }
  void pick(const double* table, const std::uint32_t* cells, Index count, double* p) override {
    both(&Backend::pick, table, cells, count, p);
  }
  void place(const double* w, const std::uint32_t* cells, const Repeat* repeats, Index count,
             double* table) override {
    both(&Backend::place, w, cells, repeats, count, table);
  }
  void unfold(const Quadrants& rings, const double* sums, float* table) override {
    both(&Backend::unfold, rings, sums, table);
  }
  void fold(const Quadrants& rings, float* table, double* sums) override {
    both(&Backend::fold, rings, table, sums);
  }
  void interpolate(const float* table, Index stride, const Stencil* stencils, Index count,
                   double* p) override {
    both(&Backend::interpolate, table, stride, stencils, count, p);
  }
  void spread(const double* w, const Stencil* stencils, Index count, float* table,
              Index stride) override {
    both(&Backend::spread, w, stencils, count, table, stride);
  }
  void displacement(const Spectrum& spectrum, Index count, const double* alpha,
                    double* out) override {
    both(&Backend::displacement, spectrum, count, alpha, out);
  }

 private:
  /// The dry one goes first, since its downloads write zeros.
  template <class Result, class Calls, class... Parameters, class... Arguments>
  Result both(Result (Calls::*call)(Parameters...), const Arguments&... arguments) {
    const Timed timed;
    (*dry_.*call)(arguments...);
    return (*cpu_.*call)(arguments...);
  }

  std::unique_ptr<Backend> dry_, cpu_;
  Traits traits_;
  std::map<double*, double*> twins_;
};

std::unique_ptr<Backend> create(int device) {
  const char* cpu = std::getenv("FOCKFIT_BACKEND");
  return std::make_unique<CountingBackend>(plugin("emulated").create(device),
                                           plugin(cpu != nullptr ? cpu : "baseline").create(2));
}

}  // namespace
}  // namespace fockfit::counting

/// Writes the Counts so far. Work is added when a call into the library ends.
extern "C" FOCKFIT_API void harness_counts(void* counts) {
  using fockfit::counting::harness_count;
  auto* out = static_cast<fockfit::counting::Counts*>(counts);
  *out = fockfit::counting::counts;
  out->launches = harness_count(harness::kLaunches);
  out->waits = harness_count(harness::kWaits);
}

const fockfit::Plugin* fockfit_backend() {
  namespace own = fockfit::counting;
  static const fockfit::Plugin kPlugin = [] {
    own::symbol<void()>("emulated", "harness_run_dry")();
    own::symbol<void(std::size_t, std::size_t, int)>("emulated", "harness_tell_size")(
        own::kFreeBytes, own::kTotalBytes, own::kDeviceThreads);
    return fockfit::Plugin{FOCKFIT_BACKEND_VERSION, own::create, own::plugin("emulated").devices};
  }();
  return &kPlugin;
}

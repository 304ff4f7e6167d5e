// The public building blocks, and the methods that all data share.
#include "fockfit/operators.hpp"
#include "api/internal.hpp"
#include "backend/loader.hpp"
#include "checks/checks.hpp"
#include "linalg/states.hpp"
#include "maps/linear_map.hpp"
#include "measurements/measurement.hpp"

namespace fockfit {
namespace {

/// One operator of more levels would take 160 GB.
constexpr Index kMostLevels = 100000;

/// Doubles in a batch of projections: few on the host, for the cache, and many to fill a device.
constexpr Index kHostBatch = Index{1} << 21;
constexpr Index kDeviceBatch = Index{1} << 26;
/// Copies of the batch that a projection holds.
constexpr double kBatchCopies = 5;

void predict_state(const Operators& operators, const View& state, const Dims& dims,
                   Output<double> out, const Runtime& runtime) {
  operators.check_dims(dims);
  Engine engine(runtime,
                common_device(operators.device(), common_device(state.device, out.device)));
  const Matrix loaded = load_state("state", engine, state, checked_size(dims));
  LinearMap(engine, operators, dims).apply(loaded, loaded.cols() == 1, out);
}

}  // namespace

void internal::require_numbers(double count, const std::string& what) {
  Engine({"cpu", 1, {}}).require(sizeof(Complex) * count, what);
}

std::uint64_t internal::digest(const View& view, int threads) {
  return backend::digest(view, threads);
}

void require_memory(const Dims& dims, double matrices) {
  require_matrices(Engine({"cpu", 1, {}}), dims, matrices);
}

Index Data::size() const { return measurement_of(*this).count(); }

Index Data::modes() const { return std::ssize(measurement_of(*this).operators.modes); }

void Data::predict(const View& state, const Dims& dims, Output<double> out,
                   const Runtime& runtime) const {
  predict_state(awaited(*this).operators, state, dims, out, runtime);
}

void Data::operators(const Dims& dims, Output<Complex> out, const Runtime& runtime) const {
  const Operators& own = awaited(*this).operators;
  Engine engine(runtime, common_device(own.device(), out.device));
  LinearMap(engine, own, dims).assemble(out);
}

void internal::enter_device(int device) { device_calls().enter(device); }
void internal::leave_device() { device_calls().leave(); }

void wigner(const View& state, const View& alpha, const Dims& dims, Output<double> out,
            const Runtime& runtime) {
  predict_state(wigner_at(alpha, false), state, dims, out, runtime);
}

void husimi(const View& state, const View& alpha, const Dims& dims, Output<double> out,
            const Noises& noise, const Runtime& runtime) {
  predict_state(husimi_at("alpha", alpha, Role::amplitude, noise), state, dims, out, runtime);
}

void displacement(const View& alpha, Index dim, Output<Complex> out, Index work_dim,
                  const Runtime& runtime) {
  check_numbers("alpha", alpha);
  if (alpha.cols != 1) refuse("alpha must have one column, got ", alpha.cols);
  if (dim < 1 || dim > kMostLevels) refuse("dim must be from 1 to ", kMostLevels, ", got ", dim);
  if (work_dim != 0 && (work_dim < dim || work_dim > kMostLevels)) {
    refuse("work_dim must be from dim = ", dim, " to ", kMostLevels, ", got ", work_dim);
  }
  check_output(out, alpha.rows * dim * dim);
  Engine engine(runtime, common_device(alpha.device, out.device));
  edoc(engine, engine.reachable(alpha), dim, work_dim, out);
}

void project(const View& matrices, Output<Complex> out, const Runtime& runtime) {
  const Index n = matrix_side("matrices", matrices);
  check_output(out, matrices.rows * n * n);
  Engine engine(runtime, common_device(matrices.device, out.device));
  const View source = engine.reachable(matrices);
  const Index size = 2 * n * n;
  const Index most = engine.on_host() ? kHostBatch : kDeviceBatch;
  const Index step = std::min(source.rows, std::max<Index>(most / size, engine.traits().workers));
  require_matrices(engine, {n}, kBatchCopies * real(step));
  // Read as column-major, each matrix is its own transpose, and so is its projection.
  const Buffer batch(engine, step * size);
  for (Index first = 0; first < source.rows; first += step) {
    engine.poll();
    const Index count = std::min(step, source.rows - first);
    engine->gather(source, {first, count}, {batch.data(), size, 2, 1});
    engine->hermitise(count, n, batch.data());
    kStates.project(engine, count, n, batch.data());
    engine->hermitise(count, n, batch.data());
    engine.deliver(count * size, batch.data(), reinterpret_cast<double*>(out.data) + first * size,
                   out.device);
  }
}

double fidelity(const View& a, const View& b, const Runtime& runtime) {
  Engine engine(runtime, common_device(a.device, b.device));
  const Index shared = std::min(a.rows, b.rows);
  const Matrix first = load_factor("a", engine, a, a.rows).with_rows(shared);
  return fidelity_of(first, load_factor("b", engine, b, b.rows).with_rows(shared));
}

void reduced(const View& state, const std::vector<Index>& keep, const Dims& dims,
             Output<Complex> out, const Runtime& runtime) {
  const Index whole = checked_size(dims);
  Index size = 1;
  for (const Index k : keep) {
    if (k < 0 || k >= std::ssize(dims)) {
      refuse("keep must hold modes from 0 to ", dims.size() - 1, ", got ", k);
    }
    if (std::ranges::count(keep, k) > 1) refuse("keep lists the mode ", k, " more than once");
    size *= dims[k];
  }
  check_output(out, size * size);
  Engine engine(runtime, common_device(state.device, out.device));
  const Matrix part = partial_trace(load_state("state", engine.host(), state, whole), dims, keep);
  const Matrix rows = part.transposed().moved_to(engine);
  engine.deliver(rows.size(), rows.data(), reinterpret_cast<double*>(out.data), out.device);
}

}  // namespace fockfit

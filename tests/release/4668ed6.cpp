// A program written against the headers of release 4668ed6, which uses every public name in them.
// It must go on compiling and passing as it stands.
#include <fockfit/core.hpp>
#include <fockfit/data.hpp>
#include <fockfit/fockfit.hpp>
#include <fockfit/operators.hpp>
#include <fockfit/reconstruct.hpp>
#include <fockfit/simulate.hpp>
#include <fockfit/stream.hpp>
#include <iostream>
#include <source_location>

namespace release_4668ed6 {
namespace {

namespace ff = fockfit;
using Reals = std::vector<double>;
using Amplitudes = std::vector<ff::Complex>;

constexpr double kPi = 3.141592653589793;

void require(bool holds, std::source_location at = std::source_location::current()) {
  if (!holds) throw std::logic_error("broken at line " + std::to_string(at.line()));
}

bool near(double a, double b) { return std::abs(a - b) < 1e-9; }

void core() {
  static_assert(std::is_same_v<ff::Index, std::int64_t>);
  static_assert(std::is_same_v<ff::Dims, std::vector<ff::Index>>);
  static_assert(std::is_base_of_v<std::runtime_error, ff::OutOfMemory>);
  static_assert(std::is_base_of_v<std::runtime_error, ff::DeviceError>);
  const float singles[6] = {};
  const ff::View table(singles, 3, 2);
  require(table.data == singles && table.type == ff::Scalar::float32 && table.device == -1);
  require(table.rows == 3 && table.cols == 2 && table.row_stride == 8 && table.col_stride == 4);
  require(!table.owner && ff::View(Reals(2)).owner && ff::View().type == ff::Scalar::float64);
  require(ff::View(std::vector<std::complex<float>>(2)).type == ff::Scalar::complex64);
  require(ff::View(Amplitudes(4), 2).type == ff::Scalar::complex128);
  Reals room(3);
  const ff::Output<double> out(room.data(), 3, -1);
  require(out.data == room.data() && out.size == 3 && out.device == -1);
  const ff::Runtime runtime{"cpu", 1, [] {}};
  require(runtime.device == "cpu" && runtime.threads == 1 && runtime.poll);
  const ff::BackendInfo last = ff::backends().back();
  require(last.name == "cuda" && (last.available || !last.detail.empty()));
  int (*volatile adopt)(const void*, std::uintptr_t) = ff::adopt_device_memory;
  require(adopt != nullptr && !ff::version().empty());
  ff::require_memory({4}, 2.0);
}

void operators() {
  const Reals one{0, 1};
  const Amplitudes origin(1);
  Reals value(1);
  Amplitudes matrix(4);
  ff::wigner(one, origin, {2}, value, {});
  require(near(value[0], -2 / kPi));
  ff::husimi(one, origin, {2}, value, ff::Noises{1.0}, {});
  require(near(value[0], 0.25 / kPi));
  ff::displacement(Amplitudes{1}, 2, matrix, 0, {});
  require(near(matrix[2].real(), std::exp(-0.5)));
  ff::project(ff::View(Reals{3, 0, 0, -1}, 4), matrix, {});
  require(near(matrix[0].real(), 1) && near(ff::fidelity(one, Reals{1, 1}, {}), 0.5));
}

/// Every kind, for the state |1>.
std::vector<ff::Data> data() {
  const Reals one{0, 1};
  const Reals sigma{0.01};
  Amplitudes alpha(200);
  Amplitudes shots(2000);
  Reals theta(2000);
  Reals x(2000);
  Reals w(200);
  Reals q(200);
  for (std::size_t i = 0; i < theta.size(); ++i) theta[i] = 0.3 * static_cast<double>(i % 10);
  ff::sample_points(one, {2}, alpha, 1, {});
  ff::simulate::heterodyne(one, {2}, shots, {0.5}, 2, {});
  ff::simulate::homodyne(one, {2}, theta, x, {0.9}, 3, {});
  ff::wigner(one, alpha, {2}, w);
  ff::husimi(one, alpha, {2}, q);
  const ff::Noise vacuum(ff::View(Reals{1, 0, 0, 0}, 2));
  require(vacuum.matrix.rows == 2 && ff::Noise(2.0).photons == 2);
  const ff::View points{Amplitudes(alpha)};
  const double far = HUGE_VAL;
  return {
      ff::Wigner(points, Reals(w), Reals(sigma), false),
      ff::Husimi(points, Reals(q), Reals(sigma), {vacuum}),
      ff::Heterodyne(std::move(shots), {0.5}, Reals(2000, 1.0)),
      ff::Heterodyne::histogram(ff::View(Reals{5, 5}, 2), {-far, 0, far}, {-far, far}, 0.0),
      ff::Homodyne(std::move(theta), std::move(x), {0.9}, {}, 0.5),
      ff::PhotonNumber(points, Reals(200), Reals(q.size()), Reals{1e3}),
      ff::Custom({ff::View(Reals{0, 0, 0, 1}, 4)}, Reals{1}, Reals(sigma)),
  };
}

void fit() {
  const std::vector<ff::Data> all = data();
  Reals p(1);
  Amplitudes matrix(4);
  all.back().predict(Reals{0, 1}, {2}, p, {});
  all.back().operators({2}, matrix, {});
  require(all.back().size() == 1 && all.back().modes() == 1 && p[0] == 1 && matrix[3] == 1.0);

  // Every aggregate is filled in by position, which pins the order of its members.
  const ff::StochasticSettings settings{64, 10, 5, std::nullopt, true};
  require(settings.batch_size == 64 && settings.inner == 10 && settings.epochs == 5);
  require(!settings.step && settings.safeguards);
  const ff::PGD plain{false, 1e-4};
  require(!plain.accelerated && plain.step == 1e-4);
  for (const ff::Solver& solver :
       {ff::Solver{ff::LBFGS{}}, {plain}, {ff::SSG{settings}}, {ff::ASSGr{settings}}}) {
    ff::Options options;
    options.solver = solver;
    options.max_iterations = 5;
    require(ff::reconstruct(all[0], {2}, options).iterations <= 5);
  }
  const std::atomic<bool> cancel{false};
  const auto watch = [](const ff::Progress& progress) {
    require(progress.iteration > 0 && progress.tol == 0.5 && progress.seconds >= 0);
    require(!progress.solver.empty() && progress.rho().size() == 4);
    return std::isnan(progress.objective + progress.gap);
  };
  const ff::Options options{ff::Auto{},
                            0.5,
                            2,
                            Reals{1, 1},
                            1000,
                            60.0,
                            7,
                            ff::Runtime{},
                            watch,
                            &cancel,
                            [](std::span<double>) {},
                            false,
                            matrix};
  require(options.tol == 0.5 && options.rank == 2 && options.initial.rows == 2);
  require(options.time_limit == 60.0 && options.seed == 7 && options.runtime.device == "auto");
  require(options.callback && options.cancel == &cancel && options.sum_across_ranks);
  require(!options.diagnose && options.output.size == 4);
  const ff::Result r = ff::reconstruct(all, {2}, options);
  require(r.rho.empty() && matrix[3].real() > 0.99 && r.dims == ff::Dims{2});
  require(r.converged && r.gap <= r.tol && r.warnings.empty() && r.device == "cpu");
  const ff::Iteration last = r.history.back();
  require(last.iteration == r.iterations && last.objective == r.objective && last.gap == r.gap);
  require(!r.solver.empty() && !r.backend.empty());
}

void stream() {
  const std::vector<ff::Data> all = data();
  ff::Stream first({2}, {});
  first.update(all[0]);
  ff::Stream second = std::move(first);
  second.update(all);
  first = ff::Stream::restore(second.snapshot(), {});
  require(first.result().iterations == 2 && first.result().rho[3].real() > 0.99);
}

}  // namespace
}  // namespace release_4668ed6

int main() {
  try {
    release_4668ed6::core();
    release_4668ed6::operators();
    release_4668ed6::fit();
    release_4668ed6::stream();
  } catch (const std::exception& error) {
    std::cerr << error.what() << '\n';
    return 1;
  }
  return 0;
}

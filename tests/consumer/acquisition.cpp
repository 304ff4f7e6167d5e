// An acquisition loop: feed batches of shots, watch the state, refit, and cancel a fit.
#include <atomic>
#include <cmath>
#include <complex>
#include <fockfit/fockfit.hpp>
#include <iostream>
#include <latch>
#include <span>
#include <thread>
#include <vector>

namespace ff = fockfit;

namespace {

constexpr ff::Index kBatches = 10;
constexpr ff::Index kShots = 5000;  // In a batch.
constexpr ff::Index kModes = 2;
constexpr double kNoise = 0.5;

/// Stands in for a digitiser, which fills the caller's buffer in single precision.
void acquire(const ff::View& state, const ff::Dims& dims, ff::Index seed,
             std::span<std::complex<float>> buffer) {
  std::vector<ff::Complex> shots(buffer.size());
  ff::simulate::heterodyne(state, dims, shots, {kNoise}, seed);
  for (std::size_t i = 0; i < shots.size(); ++i) buffer[i] = std::complex<float>(shots[i]);
}

bool run() {
  const ff::Dims dims{2, 2};
  const std::vector<ff::Complex> bell{0, std::sqrt(0.5), {0, std::sqrt(0.5)}, 0};
  std::vector<std::complex<float>> record(kBatches * kShots * kModes);

  // A View points into `record`: no shot is copied.
  ff::Stream stream(dims);
  for (ff::Index batch = 0; batch < kBatches; ++batch) {
    const auto buffer = std::span(record).subspan(batch * kShots * kModes, kShots * kModes);
    acquire(bell, dims, batch, buffer);
    stream.update(ff::Heterodyne(ff::View(buffer.data(), kShots, kModes), {kNoise}));
    const ff::Result now = stream.result();
    std::cout << "batch " << batch << ": fidelity " << ff::fidelity({now.rho, 4}, bell) << '\n';
  }

  // A stream has no certificate. A fit of the whole record, started from it, has one.
  const ff::Heterodyne all(ff::View(record, kModes), {kNoise});
  ff::Options options;
  options.initial = ff::View(stream.result().rho, 4);
  const ff::Result fit = ff::reconstruct(all, dims, options);
  const double fidelity = ff::fidelity({fit.rho, 4}, bell);
  std::cout << "refit: fidelity " << fidelity << ", gap " << fit.gap << '\n';

  // Any thread can cancel. This solver would take very long, and still ends on a valid gap.
  std::atomic<bool> cancel{false};
  std::latch started(1);
  ff::Options slow;
  slow.solver = ff::PGD{.accelerated = false, .step = 1e-6};
  slow.cancel = &cancel;
  slow.callback = [&](const ff::Progress& progress) {
    if (progress.iteration == 1) started.count_down();
    return false;
  };
  std::thread watchdog([&] {
    started.wait();
    cancel = true;
  });
  const ff::Result cut = ff::reconstruct(all, dims, slow);
  watchdog.join();
  std::cout << cut.warnings.at(0) << '\n';

  // Errors are exceptions.
  try {
    ff::reconstruct(all, {2, 2, 2});
    return false;
  } catch (const std::invalid_argument& error) {
    std::cout << "refused: " << error.what() << '\n';
  }
  return fit.converged && fidelity > 0.97 && !cut.converged &&
         cut.warnings[0].find("cancelled") != std::string::npos &&
         cut.objective - fit.objective <= cut.gap;
}

}  // namespace

int main() {
  try {
    return run() ? 0 : 1;
  } catch (const std::exception& error) {
    std::cerr << error.what() << '\n';
    return 1;
  }
}

// Wigner, Husimi and Heterodyne: a displaced parity or noise state on each mode.
#include <algorithm>

#include "measurements/checks.hpp"
#include "measurements/measurement.hpp"

namespace fockfit {
namespace {

/// Keeps the normalised rho_h, cut after its last level that matters.
void set_noise_matrix(const View& matrix, Mode& mode) {
  Engine host({"cpu", 1, {}});
  if (matrix.rows != matrix.cols) {
    refuse("noise must be a square density matrix, got ", matrix.rows, " x ", matrix.cols);
  }
  load_factor("noise", host, matrix, matrix.rows);
  const Matrix rho = load_state("noise", host, matrix, matrix.rows);
  const double total = trace(rho);
  if (std::abs(total - 1) > 0.01) refuse("noise must have trace 1, got ", total);
  Index size = rho.rows();
  while (size > 1 && rho(size - 1, size - 1).real() < 1e-32) --size;
  mode.family = Family::sandwich;
  mode.top_level = size - 1;
  for (Index j = 0; j < size; ++j) {
    mode.noise_photons += real(j) * rho(j, j).real() / total;
    for (Index k = 0; k < size; ++k) {
      mode.noise.push_back(rho(j, k) / total);
      if (rho(j, k) != 0.0) mode.noise_band = std::max(mode.noise_band, std::abs(j - k));
    }
  }
}

std::shared_ptr<const Measurement> with_values(Measurement measurement, const View& values,
                                               const View& sigma) {
  measurement.observe_values(values, sigma);
  return std::make_shared<const Measurement>(std::move(measurement));
}

std::shared_ptr<const Measurement> heterodyne(const View& shots, const Noises& noise,
                                              const View& counts) {
  if (shots.rows > 0 && !is_complex(shots.type)) {
    refuse("shots must be complex, as I + 1j * Q, but are real");
  }
  Measurement measurement = husimi_at("heterodyne", "shots", shots, noise);
  measurement.observe_shots(counts);
  return std::make_shared<const Measurement>(std::move(measurement));
}

}  // namespace

Measurement wigner_at(const View& alpha, bool parity) {
  Measurement measurement = at_points(parity ? "parity" : "Wigner", "alpha", alpha);
  for (Mode& mode : measurement.modes) {
    mode.family = Family::displaced;
    mode.ratio = -1;
  }
  const double to_wigner = std::pow(2 / kPi, alpha.cols);
  measurement.scale = parity ? 1 : to_wigner;
  measurement.mixup = parity ? Mixup{to_wigner,
                                     "they look like W given as parity: leave out parity=True, or "
                                     "use --kind wigner"}
                             : Mixup{1 / to_wigner,
                                     "they look like parity given as W: pass parity=True, or "
                                     "use --kind parity"};
  return measurement;
}

Measurement husimi_at(const std::string& kind, const std::string& name, const View& alpha,
                      const Noises& noise) {
  Measurement measurement = at_points(kind, name, alpha);
  const Noises noises = per_mode("noise", noise.empty() ? Noises(1) : noise, alpha.cols);
  const bool noiseless = std::all_of(noises.begin(), noises.end(), [](const Noise& one) {
    return one.matrix.rows == 0 && one.photons == 0;
  });
  for (std::size_t k = 0; k < noises.size(); ++k) {
    Mode& mode = measurement.modes[k];
    measurement.scale /= kPi;
    if (noises[k].matrix.rows > 0) {
      set_noise_matrix(noises[k].matrix, mode);
      continue;
    }
    const double photons = noises[k].photons;
    if (!(photons >= 0 && photons <= 1e6)) {
      refuse("noise must be from 0 to 1e6 thermal photons, not negative or NaN; got ", photons);
    }
    // A thermal state is (1 - z) z^n.
    mode.family = noiseless ? Family::coherent : Family::displaced;
    mode.ratio = photons / (photons + 1);
    mode.noise_photons = photons;
    measurement.scale /= photons + 1;
  }
  measurement.mixup =
      Mixup{std::pow(kPi, alpha.cols), "they look like pi Q: divide by pi per mode"};
  return measurement;
}

Wigner::Wigner(const View& alpha, const View& values, const View& sigma, bool parity)
    : Data(with_values(wigner_at(alpha, parity), values, sigma)) {}

Husimi::Husimi(const View& alpha, const View& values, const View& sigma, const Noises& noise)
    : Data(with_values(husimi_at("Husimi", "alpha", alpha, noise), values, sigma)) {}

Heterodyne::Heterodyne(const View& shots, const Noises& noise, const View& counts)
    : Data(heterodyne(shots, noise, counts)) {}

}  // namespace fockfit

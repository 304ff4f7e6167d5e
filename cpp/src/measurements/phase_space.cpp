// Wigner, Husimi and Heterodyne: a displaced parity or noise state on each mode.
#include "checks/checks.hpp"
#include "measurements/measurement.hpp"

namespace fockfit {
namespace {

/// With more noise photons than this, 1 - z keeps fewer than ten digits.
constexpr double kMostNoise = 1e6;

/// A rho_h that was cut off or rounded has a trace this close to 1. Any other is a mistake.
constexpr double kTraceSlack = 0.01;

/// The coherences of a level with less population are below rounding.
constexpr double kEmptyLevel = 1e-32;

/// Keeps the normalised rho_h, cut after its last level that matters.
void set_noise_matrix(const View& matrix, Mode& mode) {
  Engine host({"cpu", 1, {}});
  if (matrix.rows != matrix.cols) {
    refuse("noise must be a square density matrix, got ", matrix.rows, " x ", matrix.cols);
  }
  const Matrix u = load_factor("noise", host, matrix, matrix.rows);
  Matrix rho = load_state("noise", host, matrix, matrix.rows);
  const double total = trace(rho);
  // As it was given, it keeps its band of zeros. But no shot's density may be negative.
  if (lowest_eigenvalue(rho.clone()) < -kAboveRounding) rho = outer(u, u).clone(total);
  if (std::abs(total - 1) > kTraceSlack) refuse("noise must have trace 1, got ", total);
  Index size = rho.rows();
  while (size > 1 && rho(size - 1, size - 1).real() < kEmptyLevel) --size;
  mode.family = Family::sandwich;
  mode.top_level = size - 1;
  mode.noise_dim = size;
  for (Index j = 0; j < size; ++j) {
    mode.noise_photons += real(j) * rho(j, j).real() / total;
    for (Index k = 0; k < size; ++k) {
      mode.noise.push_back(rho(j, k) / total);
      if (rho(j, k) != 0.0) mode.noise_band = std::max(mode.noise_band, std::abs(j - k));
    }
  }
}

/// A thermal state is (1 - z) z^n. The factors are kets only if all the modes are `noiseless`.
void set_thermal_noise(double photons, bool noiseless, Mode& mode) {
  if (!(photons >= 0 && photons <= kMostNoise)) {
    refuse("noise must be from 0 to 1e6 thermal photons, not negative or NaN; got ", photons);
  }
  mode.family = noiseless ? Family::coherent : Family::displaced;
  mode.ratio = photons / (photons + 1);
  mode.noise_photons = photons;
  mode.density_scale /= photons + 1;
}

/// An angle this near to an odd multiple of pi is one, up to its rounding.
constexpr double kExactParity = 1e-14;

void set_angles(const Vector& angles, Operators& operators) {
  const Vector each = per_mode("angle", angles, std::ssize(operators.modes));
  for (std::size_t k = 0; k < each.size(); ++k) {
    if (!(std::abs(each[k]) <= kLargestNumber)) refuse("angle must be finite, got ", each[k]);
    if (std::abs(std::remainder(each[k] - kPi, 2 * kPi)) < kExactParity) continue;
    Mode& mode = operators.modes[k];
    mode.family = Family::rotation;
    mode.angle = each[k];
    for (Input& input : mode.inputs) input.role = Role::displacement;
  }
}

std::shared_ptr<const Measurement> wigner_data(const View& alpha, const View& values,
                                               const View& sigma, bool parity,
                                               const Vector& angle) {
  Operators operators = wigner_at(alpha, parity);
  set_angles(angle, operators);
  const double to_wigner = std::pow(2 / kPi, alpha.cols);
  const double to_parity = parity ? 1 : 1 / to_wigner;
  std::vector mistakes{
      Mistake{Mistake::Of::values, parity ? to_wigner : to_parity, 0,
              parity
                  ? "they look like W given as parity: leave out parity=True, or use --kind wigner"
                  : "they look like parity given as W: pass parity=True, or use --kind parity"},
      in_percent()};
  for (Mistake& one : as_outcomes("even parity", "odd parity")) {
    one.gain *= to_parity;
    if (!parity) one.advice += ", and pass parity=True";
    mistakes.push_back(std::move(one));
  }
  Measurement set{parity ? "parity" : "Wigner", operators,
                  checked_squares(values, sigma, alpha.rows), mistakes};
  if (parity) set.lower_outcome = -1;
  return finished(std::move(set));
}

std::shared_ptr<const Measurement> husimi_data(const View& alpha, const View& values,
                                               const View& sigma, const Noises& noise) {
  const Operators operators = husimi_at("alpha", alpha, Role::amplitude, noise);
  const Mistake mixup{Mistake::Of::values, std::pow(kPi, alpha.cols), 0,
                      "they look like pi Q: divide by pi per mode"};
  return finished(
      {"Husimi", operators, checked_squares(values, sigma, alpha.rows), {mixup, in_percent()}});
}

std::shared_ptr<const Measurement> heterodyne_data(const View& shots, const Noises& noise,
                                                   const View& counts) {
  if (shots.rows > 0 && !is_complex(shots.type)) {
    refuse("shots must be complex, as I + 1j * Q, but are real");
  }
  const Operators operators = husimi_at("shots", shots, Role::outcome, noise);
  return finished(
      {"heterodyne", operators, checked_likelihood(counts, shots.rows), {}, "the gain and noise"});
}

}  // namespace

Operators wigner_at(const View& alpha, bool parity) {
  Operators operators = at_points("alpha", alpha, Role::amplitude);
  for (Mode& mode : operators.modes) {
    mode.family = Family::displaced;
    mode.ratio = -1;
  }
  operators.scale = parity ? 1 : std::pow(2 / kPi, alpha.cols);
  return operators;
}

Operators husimi_at(const std::string& name, const View& alpha, Role role, const Noises& noise) {
  Operators operators = at_points(name, alpha, role);
  const Noises noises = per_mode("noise", noise.empty() ? Noises(1) : noise, alpha.cols);
  const bool noiseless = std::all_of(noises.begin(), noises.end(), [](const Noise& one) {
    return one.matrix.rows == 0 && one.photons == 0;
  });
  for (std::size_t k = 0; k < noises.size(); ++k) {
    Mode& mode = operators.modes[k];
    mode.density_scale = 1 / kPi;
    if (noises[k].matrix.rows > 0) {
      set_noise_matrix(noises[k].matrix, mode);
    } else {
      set_thermal_noise(noises[k].photons, noiseless, mode);
    }
    operators.scale *= mode.density_scale;
  }
  return operators;
}

Wigner::Wigner(const View& alpha, const View& values, const View& sigma, bool parity,
               const Vector& angle)
    : Data(wigner_data(alpha, values, sigma, parity, angle)) {}

Husimi::Husimi(const View& alpha, const View& values, const View& sigma, const Noises& noise)
    : Data(husimi_data(alpha, values, sigma, noise)) {}

Heterodyne::Heterodyne(const View& shots, const Noises& noise, const View& counts)
    : Data(heterodyne_data(shots, noise, counts)) {}

}  // namespace fockfit

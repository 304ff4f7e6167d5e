#include "losses/totals.hpp"

namespace fockfit::losses {
namespace {

/// Below this chi-squared per point, sigma only gives relative weights and is no unit for `tol`.
constexpr double kOverstatedNoise = 0.1;
/// The fit then goes on to this share of the signal at most, which no measured noise is below.
constexpr double kFinestWithSigma = 1e-9;
/// Values near zero give no scale. Predictions are of order 1, and are fitted this closely.
constexpr double kFinestResidual = 1e-7;

}  // namespace

std::vector<double*> Totals::numbers() {
  auto& [a, b, c, d, e, f, g, h, i] = sums_;
  return {&a, &b, &c, &d, &e, &f, &g, &h, &i};
}

void Totals::add(Totals other) {
  const std::vector<double*> theirs = other.numbers();
  for (std::size_t i = 0; double* ours : numbers()) *ours += *theirs[i++];
}

void Totals::check() const {
  if (!std::isfinite(sums_.signal)) refuse("values or sigma have changed to NaN, infinity or zero");
  if (!knows_noise() && (has_poles() || sums_.weighted > 0)) {
    refuse(
        "sigma is missing: in a joint fit with shots, or with values that have sigma, all "
        "values need it to set their weight");
  }
}

double Totals::sensitivity(double value) const {
  return sums_.counts + std::sqrt(std::abs(value) * signal());
}

double Totals::state_error(Index size, double value) const {
  if (sums_.shots > 0) return std::sqrt(real(size) / sums_.shots);
  return std::sqrt(std::abs(value) / signal() * std::min(1.0, real(size) / sums_.values));
}

double Totals::statistical_gap(double value) const {
  // The slack's entries have a noise of about the root of the shots. This stays well below that.
  constexpr double kShareOfNoise = 0.2;
  return sums_.shots > 0 ? kShareOfNoise * sums_.counts / std::sqrt(sums_.shots)
                         : std::sqrt(value * signal() / sums_.values);
}

// The derivatives of the loss, times any t, are a dual point. The gap is t violation plus
// (1 - t)^2 value for squares, or plus (t - 1 - log t) counts for logarithms. A mixture keeps t
// = 1.
double Totals::gap(double value, double violation) const {
  if (has_foreign_term_ || (has_poles() && has_values())) return violation;
  if (has_poles()) return sums_.counts * std::log1p(violation / sums_.counts);
  return violation >= 2 * value ? value : violation * (1 - violation / (4 * value));
}

double Totals::threshold(double tol, bool chosen, double value) const {
  if (has_poles()) {
    const double own = std::max(tol * nat_of_shots(), kFinestFit * value_scale());
    return chosen || has_values() ? std::min(tol, own) : own;
  }
  const double rounding =
      std::max(kFinestFit * value, kFinestResidual * kFinestResidual * sums_.precision);
  const double by_residuals = tol * value / sums_.values;
  const double finest = std::max(kFinestFit * signal(), kFinestResidual * kFinestResidual * reach_);
  if (!knows_noise()) return std::max(by_residuals, signal() > 0 ? finest : rounding);
  if (chosen) return tol;
  const double relative = std::max(by_residuals / kOverstatedNoise, kFinestWithSigma * signal());
  return std::max(std::min(tol, std::max(relative, rounding)), kFinestFit * value);
}

}  // namespace fockfit::losses

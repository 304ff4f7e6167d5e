#include "losses/loss.hpp"

#include <algorithm>

#include "support.hpp"

namespace fockfit {

void Totals::add(const Squares::Sums& sums) {
  squares_.count += sums.count;
  squares_.signal += sums.signal;
  squares_.weighted += sums.weighted;
  squares_.unweighted += sums.unweighted;
  squares_.precision += sums.precision;
}

void Totals::add(const Likelihood::Sums& sums) {
  likelihood_.weight += sums.weight;
  likelihood_.shots += sums.shots;
  likelihood_.resolved += sums.resolved;
}

void Totals::add(const Totals& other) {
  add(other.squares_);
  add(other.likelihood_);
}

std::array<double*, 8> Totals::numbers() {
  return {&squares_.count,     &squares_.signal,    &squares_.weighted, &squares_.unweighted,
          &squares_.precision, &likelihood_.weight, &likelihood_.shots, &likelihood_.resolved};
}

void Totals::check() const {
  if (!std::isfinite(squares_.signal)) {
    refuse("values or sigma have changed to NaN, infinity or zero");
  }
  if (!knows_noise() && (likelihood_.weight > 0 || squares_.weighted > 0)) {
    refuse(
        "sigma is missing: in a joint fit with shots, or with values that have sigma, all "
        "values need it to set their weight");
  }
}

double Totals::sensitivity(double value) const {
  return likelihood_.weight + std::sqrt(std::abs(value) * signal());
}

double Totals::state_error(Index size, double value) const {
  return std::sqrt(has_poles() ? likelihood_.state_variance(real(size))
                               : squares_.state_variance(real(size), value));
}

double Totals::statistical_gap(double value) const {
  return has_poles() ? likelihood_.statistical_gap() : squares_.statistical_gap(value);
}

// Each loss knows its best multiple of the dual point. Together they keep the one that they have.
double Totals::gap(double value, double violation) const {
  if (has_linear_term_) return violation;
  if (is_quadratic()) return Squares::Sums::gap(value, violation);
  return is_partly_quadratic() ? violation : likelihood_.gap(violation);
}

double Totals::threshold(double tol, bool chosen, double value) const {
  if (is_quadratic()) return squares_.threshold(tol, chosen, value);
  const double reachable = kFinestFit * value_scale();
  if (!chosen && !is_partly_quadratic()) return std::max(tol * likelihood_.nat(), reachable);
  return std::min(tol, std::max(tol * likelihood_.nat(), reachable));
}

}  // namespace fockfit

// What the fit leaves unexplained.
#include <algorithm>
#include <numeric>
#include <span>

#include "diagnostics/diagnostics.hpp"

namespace fockfit {
namespace {

using Columns = std::vector<std::vector<double>>;

/// Orders points so that most are next to a neighbour, by splitting them at medians.
void order_by_place(std::span<Index> order, const Columns& coordinates, std::size_t depth) {
  if (order.size() < 3) return;
  const auto& axis = coordinates[depth % coordinates.size()];
  const std::size_t half = (order.size() + 2) / 4 * 2;
  std::nth_element(order.begin(), order.begin() + static_cast<Index>(half), order.end(),
                   [&](Index a, Index b) { return axis[a] < axis[b]; });
  order_by_place(order.first(half), coordinates, depth + 1);
  order_by_place(order.subspan(half), coordinates, depth + 1);
}

/// The correlation between the residuals of neighbouring points, taken in pairs.
double neighbour_correlation(const Measurement& sample, const std::vector<double>& residuals) {
  Columns coordinates;
  for (const Mode& mode : sample.operators.modes) {
    if (mode.family == Family::table) return 0;
    for (const Input& input : mode.inputs) coordinates.push_back(column_on_host(input.view));
  }
  std::vector<Index> order(residuals.size());
  std::iota(order.begin(), order.end(), 0);
  order_by_place(order, coordinates, 0);
  double products = 0;
  double squares = 1e-300;
  for (std::size_t i = 0; i + 1 < order.size(); i += 2) {
    const double a = residuals[order[i]];
    const double b = residuals[order[i + 1]];
    products += 2 * a * b;
    squares += a * a + b * b;
  }
  return products / squares;
}

bool check_chi_squared(Evidence& evidence, const Measurement& sample, double chi_squared,
                       double n) {
  if (chi_squared / n < 2 + 6 * std::sqrt(2 / n)) return false;
  evidence.warnings.push_back(text("Chi-squared is far too high: ", chi_squared / n,
                                   " per point for the ", sample.name, " data. ",
                                   sample.operators.binned
                                       ? "The noise or the gain may be wrong."
                                       : "Either sigma is too small, or no state fits."));
  return true;
}

/// E|alpha|^2 or E x^2 for each shot, given a mode's state.
std::vector<double> expected_squares(const Mode& mode, const Matrix& rho, Index count) {
  double photons = 0;
  Complex a = 0;
  Complex a_squared = 0;
  for (Index m = 1; m < rho.rows(); ++m) {
    photons += real(m) * rho(m, m).real();
    a += std::sqrt(real(m)) * rho(m, m - 1);
    if (m > 1) a_squared += std::sqrt(real(m * (m - 1))) * rho(m, m - 2);
  }
  if (mode.inputs[1].role != Role::phase) {
    Complex noise_mean = 0;  // A shot is a - h, for the noise mode h.
    for (Index j = 1; j <= mode.top_level; ++j) {
      noise_mean += std::sqrt(real(j)) * mode.noise[j * (mode.top_level + 1) + j - 1];
    }
    const double cross = 2 * (a * std::conj(noise_mean)).real();
    std::vector<double> same(count, photons + 1 + mode.noise_photons - cross);
    return same;
  }
  std::vector<double> expected = column_on_host(mode.inputs[1].view);
  for (double& v : expected) {
    v = 0.5 + mode.efficiency * (photons + (a_squared * std::polar(1.0, -2 * v)).real());
  }
  return expected;
}

}  // namespace

Misfit check_values(Evidence& evidence, const Measurement& sample) {
  const std::vector<double> p = evidence.predictions(sample);
  std::vector<double> residuals = column_on_host(std::get<Squares>(sample.loss).values);
  const View& given = std::get<Squares>(sample.loss).sigma;
  const bool known = given.rows > 0;
  const std::vector<double> sigma = column_or_ones(given, sample.count());
  double signal = 0;
  double fitted = 1e-300;
  double along = 0;
  double chi_squared = 0;
  for (Index i = 0; i < sample.count(); ++i) {
    signal += std::pow(residuals[i] / sigma[i], 2);
    residuals[i] = (residuals[i] - p[i]) / sigma[i];
    fitted += std::pow(p[i] / sigma[i], 2);
    along += residuals[i] * p[i] / sigma[i];
    chi_squared += residuals[i] * residuals[i];
  }
  const double n = real(sample.count());
  Misfit misfit;
  misfit.visible = known && check_chi_squared(evidence, sample, chi_squared, n);
  if (chi_squared <= 1e-4 * signal) {
    misfit.ruled_out = true;
    return misfit;
  }
  const double correlation = neighbour_correlation(sample, residuals);
  if (correlation > 0.5 && correlation * std::sqrt(n / 2) > 5) {
    misfit.visible = true;
    evidence.warnings.push_back(text("The residuals of the ", sample.name,
                                     " data have structure: neighbouring points err together "
                                     "(correlation ",
                                     std::round(100 * correlation) / 100,
                                     "). Check the background, the scale of alpha and dims."));
  }
  // Noise alone makes a fit too mixed, and so raises the slope.
  const double error = std::sqrt(fitted * chi_squared / n);
  const double bias = 2.5 * std::sqrt(real(evidence.rho.rows()) / dot(evidence.rho, evidence.rho));
  if (along < -std::max(0.004 * fitted, 4 * error) ||
      along > std::max(0.04 * fitted, (4 + bias) * error)) {
    misfit.slope = 1 + along / fitted;
  }
  // In one plane, with points this dense, any misfit would show between neighbours.
  const bool white = evidence.dims.size() == 1 && n > 3 * real(evidence.rho.size()) &&
                     correlation * std::sqrt(n / 2) < 3.5;
  misfit.ruled_out =
      !misfit.visible && (white || (known && chi_squared < n + 4 * std::sqrt(2 * n)));
  return misfit;
}

Misfit check_histogram(Evidence& evidence, const Measurement& bins) {
  const std::vector<double> p = evidence.predictions(bins);
  const std::vector<double> counts = column_on_host(std::get<Likelihood>(bins.loss).counts);
  const double shots = std::accumulate(counts.begin(), counts.end(), 0.0);
  const double inside = std::accumulate(p.begin(), p.end(), 0.0);
  Misfit misfit;
  if (inside < 0.995 && (1 - inside) * shots > (shots > 10 ? 8 : 0)) {
    evidence.warnings.push_back(text("The histogram's range cuts off probability: at least ",
                                     100 * (1 - inside),
                                     "% lies outside, which biases the fit. "
                                     "Widen it, or put the overflow in bins with infinite edges."));
  }
  double chi_squared = 0;
  double used = 0;
  double divergence = 0;
  for (Index i = 0; i < bins.count(); ++i) {
    const double expected = shots * p[i] / inside + 1e-300;
    if (counts[i] > 0) divergence += counts[i] / shots * std::log(counts[i] / expected);
    if (expected < 5) continue;
    chi_squared += std::pow(counts[i] - expected, 2) / expected;
    used += 1;
  }
  // Averaged counts have no known errors, so there a large divergence has to do.
  misfit.visible =
      used > 0 ? check_chi_squared(evidence, bins, chi_squared, used) : divergence > 0.005;
  return misfit;
}

Misfit check_spread(Evidence& evidence, const Measurement& sample, std::size_t k) {
  const Mode& mode = sample.operators.modes[k];
  const bool quadrature = mode.inputs[1].role == Role::phase;
  const std::vector<double> expected = expected_squares(mode, evidence.reduced[k], sample.count());
  const std::vector<double> x = column_on_host(mode.inputs[0].view);
  const std::vector<double> y = column_on_host(mode.inputs[1].view);
  const std::vector<double> counts =
      column_or_ones(std::get<Likelihood>(sample.loss).counts, sample.count());
  double excess = 0;
  double variance = 0;
  double total = 0;
  for (Index i = 0; i < sample.count(); ++i) {
    const double seen =
        quadrature ? std::pow(x[i] * mode.input_scale, 2) : x[i] * x[i] + y[i] * y[i];
    excess += counts[i] * (seen - expected[i]);
    variance += std::pow(counts[i] * (seen - expected[i]), 2);
    total += counts[i] * expected[i];
  }
  if (excess < -0.05 * total && excess < -6 * std::sqrt(variance)) {
    evidence.warnings.push_back(text("The scale is off: the shots of ", evidence.subject(k),
                                     " spread less than any state allows. Check ",
                                     sample.calibration, "."));
  }
  Misfit misfit;
  misfit.too_wide = excess > 3 * std::sqrt(variance);
  return misfit;
}

}  // namespace fockfit

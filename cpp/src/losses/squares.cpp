#include "losses/squares.hpp"

#include <algorithm>

#include "checks/checks.hpp"

namespace fockfit {
namespace {

/// Below this chi-squared per point, sigma only gives relative weights and is no unit for `tol`.
constexpr double kOverstatedNoise = 0.1;
/// The fit then goes on to this share of the signal at most, which no measured noise is below.
constexpr double kFinestWithSigma = 1e-9;
/// Values near zero give no scale. Predictions are of order 1, and are fitted this closely.
constexpr double kFinestResidual = 1e-7;

}  // namespace

Squares Squares::of(const View& values, const View& sigma, Index count) {
  check_real("values", values, count, 1);
  if (sigma.rows == 0) return {values, {}};
  const Summary summary = check_real("sigma", sigma, sigma.rows == 1 ? 1 : count, 1);
  if (summary.min <= 0) refuse("sigma must be positive, got ", summary.min);
  if (summary.min < 1 / kLargestNumber) refuse("sigma must be at least 1e-30, got ", summary.min);
  return {values, sigma.rows == 1 ? repeated(sigma, count) : sigma, true};
}

Squares::Sums Squares::sums(Engine& engine, const Rows& rows) const {
  const Index step = round_up(std::min(rows.count, kRowsAtOnce), engine.traits().granule);
  const Buffer columns = Buffer::zeros(engine, 2 * step);
  const Buffer p(engine, step);
  const Buffer signal = Buffer::zeros(engine, 1);
  double precision = 0;
  for (Index first = 0; first < rows.count; first += step) {
    const Rows part = rows.part(first, std::min(step, rows.count - first));
    engine->gather(values, part, {columns.data()});
    if (sigma.rows > 0) engine->gather(sigma, part, {columns.data() + step});
    const double widest =
        sigma.rows > 0 ? engine->summarise(slice(columns.view(2 * step), step, part.count)).max : 1;
    precision += real(part.count) / (widest * widest);
    engine->zero(step, p.data());
    engine->loss({}, observations(columns.data(), step), part.count, p.data(), signal.data());
  }
  const double known = knows_noise ? 1 : 0;
  return {real(rows.count), signal.front(), known, 1 - known, precision};
}

std::vector<double> Squares::weights(Index count) const {
  std::vector<double> numbers = column_or_ones(sigma, count);
  for (double& x : numbers) x = 1 / (x * x);
  return numbers;
}

Squares Squares::weighted(std::vector<double> weights) const {
  for (double& x : weights) x = 1 / std::sqrt(x);
  return {values, std::move(weights), knows_noise};
}

Squares Squares::merged(const std::vector<Index>& group, Index groups) const {
  const std::vector<double> each = weights(values.rows);
  const std::vector<double> seen = column_on_host(values);
  std::vector<double> sums(groups);
  std::vector<double> means(groups);
  for (std::size_t i = 0; i < group.size(); ++i) {
    sums[group[i]] += each[i];
    means[group[i]] += each[i] / sums[group[i]] * (seen[i] - means[group[i]]);
  }
  return Squares{std::move(means), {}, knows_noise}.weighted(std::move(sums));
}

// The residuals times t are a dual point, with the gap t violation + (1 - t)^2 value.
double Squares::Sums::gap(double value, double violation) {
  return violation >= 2 * value ? value : violation * (1 - violation / (4 * value));
}

double Squares::Sums::threshold(double tol, bool chosen, double value) const {
  const double rounding =
      std::max(kFinestFit * value, kFinestResidual * kFinestResidual * precision);
  if (unweighted > 0)
    return std::max(tol * value / count, signal > 0 ? kFinestFit * signal : rounding);
  if (chosen) return tol;
  const double relative =
      std::max(tol * value / count / kOverstatedNoise, kFinestWithSigma * signal);
  return std::max(std::min(tol, std::max(relative, rounding)), kFinestFit * value);
}

double Squares::Sums::state_variance(double size, double value) const {
  return value / signal * std::min(1.0, size / count);
}

double Squares::Sums::statistical_gap(double value) const {
  return std::sqrt(value * signal / count);
}

}  // namespace fockfit

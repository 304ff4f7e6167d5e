#include "inference/intervals/fold.hpp"
#include "solvers/solvers.hpp"
#include "statistics.hpp"

namespace fockfit::intervals {
namespace {

/// The residuals overrule the stated noise once they exceed it by this many standard deviations.
constexpr double kOverruling = 2;

/// With fewer degrees of freedom, the residuals say too little about the noise.
constexpr double kLeastFreedom = 3;

/// The parameters at the fit's rank overstate what it takes from the residuals. Past this share of
/// the values that matters, and refits measure it, enough of them to move this many values in all.
constexpr double kManyParameters = 0.25;
constexpr double kProbedValues = 200;
/// As a share of the values. A fit would not notice a smaller change.
constexpr double kLeastProbe = 1e-3;

/// Exact values are taken to have this relative noise, which keeps their information finite.
constexpr double kLeastNoise = 1e-7;

/// A sigma that was computed from its value is raised to this share of the median variance.
constexpr double kLeastVariance = 0.1;

/// The fit of a parabola in x to y.
Regression parabola(const Vector& x, const Vector& y) {
  return least_squares({Vector(x.size(), 1), x, x * x}, y);
}

/// Labs compute a binomial or Poisson sigma from the measured value. Weights from that follow the
/// noise, which biases their sum, so the same formula is applied to the fit instead.
void decouple(const Vector& seen, const Vector& predicted, Vector& sigma) {
  if (std::ranges::min(sigma) == std::ranges::max(sigma)) return;
  const Vector variances = sigma * sigma;
  const auto [c, residuals] = parabola(seen, variances);
  if (!(squares_of(residuals) < squares_of(parabola(predicted, variances).residuals) / 2)) return;
  const double least = std::max(kLeastVariance * median_of(variances), std::ranges::min(variances));
  sigma = mapped((c[2] * predicted + c[1]) * predicted + c[0],
                 [&](double law) { return std::sqrt(std::max(law, least)); });
}

/// How much of a random change to the values a fit follows: the trace of its hat matrix.
double followed(const Measurement& values, const Dims& dims, const Matrix& u, double size) {
  const Vector seen = values.values();
  const Objective plain(u.engine(), {values.with(squares(seen, {}, false))}, dims);
  LinearMap map(u.engine(), values.operators, dims);
  const auto refitted = [&](const Vector& signs) {
    Objective moved = plain.with({squares(seen + size * signs, {}, false)});
    return map.apply(solve_roughly(moved, {}, u.clone()).rho);
  };
  const Vector unmoved = refitted(0 * seen);
  const int probes = static_cast<int>(std::ceil(kProbedValues / real(values.count())));
  double sum = 0;
  Random random(0);
  for (int probe = 0; probe < probes; ++probe) {
    Vector signs(seen.size());
    for (double& sign : signs) sign = random.uniform() < 0.5 ? -1 : 1;
    sum += (dot(signs, refitted(signs)) - dot(signs, unmoved)) / size;
  }
  // Hutchinson's estimate of the trace, raised by about its own noise.
  return std::max(sum / probes, 0.0) + std::sqrt(std::max(sum, 0.0)) / probes;
}

}  // namespace

Scatter::Scatter(const Measurement& values, const Dims& dims, const Matrix& fit, double share,
                 std::optional<double> parameters) {
  const auto& loss = values.loss;
  const Matrix u = square_root(fit.clone(), kAboveRounding, fit.rows());
  const Vector seen = column_on_host(loss.values);
  const Vector predicted = predictions(values.operators, dims, u);
  const double count = real(values.count());
  sigma = column_or_ones(loss.sigma, values.count());
  decouple(seen, predicted, sigma);
  squares = (seen - predicted) * (seen - predicted);
  const double chi_squared = sum_of(squares / sigma / sigma);
  double taken = share * parameters.value_or(free_parameters(u.rows(), rank_of(u)) - 1);
  double scale = 1;
  if (loss.knows_noise) {
    // Erring on the side of the stated noise.
    taken = std::min(taken, kManyParameters * count);
    if (chi_squared > count + kOverruling * std::sqrt(2 * count))
      scale = std::sqrt(chi_squared / (count - taken));
  } else {
    const double typical = std::sqrt((dot(seen, seen) + dot(predicted, predicted)) / count);
    if (!parameters && taken > kManyParameters * count && typical > 0) {
      const double size = std::max(std::sqrt(chi_squared / count), kLeastProbe * typical);
      taken = std::min(taken, followed(values, dims, u, size));
    }
    freedom = count - taken;
    if (freedom < kLeastFreedom || typical == 0) {
      refuse("sigma is needed: the ", values.name,
             " values are too few to tell their noise from a fit");
    }
    scale = std::max(std::sqrt(chi_squared / freedom), kLeastNoise * typical);
  }
  sigma = scale * std::move(sigma);
  squares = count / (count - taken) * std::move(squares);
}

// The noise need not be as sigma has it where the weights are large.
double Scatter::variance(const Vector& weights) const {
  const Vector stated = weights * weights * sigma * sigma;
  const double shown = dot(weights * weights, squares);
  const double expected = sum_of(stated);
  return shown > expected + kOverruling * std::sqrt(2 * squares_of(stated)) ? shown : expected;
}

}  // namespace fockfit::intervals

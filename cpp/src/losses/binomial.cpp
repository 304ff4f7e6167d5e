// Means of readouts with two outcomes: the binomial likelihood, less that of a perfect fit. That is
// half the deviance (McCullagh and Nelder, Generalized Linear Models, section 4.4).
#include "checks/checks.hpp"
#include "losses/loss.hpp"

namespace fockfit::losses {
namespace {

/// A mean may pass the outcomes by the rounding of single precision.
constexpr double kRoundedMean = 1e-6;

/// In the normal form, an outcome is expected at least once at a point, or else has this variance.
/// A rare one is then at most 6 standard deviations out, and is taken for no outlier.
constexpr double kLeastVariance = 0.03;
/// The average chance starts from so many fair tosses, so that a few readouts do not set their own
/// weight.
constexpr double kPriorTosses = 100;

/// By inversion, but by the normal law where both outcomes are common.
double successes(double trials, double chance, Random& random) {
  constexpr double kCommon = 64;
  if (chance > 0.5) return trials - successes(trials, 1 - chance, random);
  const double mean = trials * chance;
  if (mean > kCommon)
    return std::clamp(std::round(mean + std::sqrt(mean * (1 - chance)) * random.normal()), 0.0,
                      trials);
  double count = 0;
  double own = std::exp(trials * std::log1p(-chance));
  double left = random.uniform() - own;
  while (left > 0 && own > 0 && count < trials) {
    own *= (trials - count) / (count + 1) * chance / (1 - chance);
    left -= own;
    ++count;
  }
  return count;
}

/// The chance of reading 1, which is linear in the prediction.
struct Response {
  explicit Response(const Loss& loss)
      : slope(1 / (1 - loss.lower) *
              (column_on_host(loss.if_upper) - column_on_host(loss.if_lower))),
        base(column_on_host(loss.if_lower) - loss.lower * slope) {}

  [[nodiscard]] Vector at(const Vector& p) const { return base + slope * p; }

  Vector slope, base;
};

class Binomial final : public Distribution {
 public:
  constexpr Binomial() noexcept : Distribution(LossKind::binomial, false) {}

  // The scales are those of values at even chances.
  Totals totals(const Loss& loss, Engine& engine, const Rows& rows) const override {
    const double count = real(rows.count);
    const double all = real(loss.values.rows);
    const double shots = engine->summarise(engine.reachable(loss.counts)).sum / all;
    const double squares = engine->summarise(engine.reachable(loss.values)).squares / all;
    const double precision = count * shots * std::pow(2 / (1 - loss.lower), 2);
    return Totals({.values = count,
                   .signal = precision * squares + count,
                   .weighted = 1,
                   .precision = precision,
                   .poles = count});
  }

  Vector information(const Loss& loss, const Vector& p) const override {
    const Loss plain = normal(loss, [&] { return p; });
    return plain->information(plain, p);
  }

  Loss resampled(const Loss& loss, const Vector& p, double /*freedom*/,
                 Random& random) const override {
    const Vector chances = Response(loss).at(p);
    const Vector shots = column_on_host(loss.counts);
    Loss replica = loss;
    replica.values = transformed(indices(std::ssize(p)), [&](Index i) {
      const double ones = successes(shots[i], std::clamp(chances[i], 0.0, 1.0), random);
      return std::lerp(loss.lower, 1.0, ones / shots[i]);
    });
    return replica;
  }

  Loss corrected(Loss loss, double gain, const Vector& offsets) const override {
    const Response response(loss);
    loss.if_upper = response.at(offsets + gain);
    loss.if_lower = response.at(offsets + gain * loss.lower);
    return loss;
  }

  void check_factor(const Loss& loss, const Vector& spectrum) const override {
    constexpr double kTyped = 3e-3;  // A matrix may have been typed to three digits.
    for (const double x : spectrum) {
      if (std::min(std::abs(x - 1), std::abs(x - loss.lower)) < kTyped) continue;
      refuse("pauli must have the eigenvalues 1 and ", loss.lower,
             ", the two outcomes of these readouts; got ", x,
             ". Give the values with sigma instead.");
    }
  }

  Loss normal(Loss loss, const std::function<Vector()>& predicted) const override {
    const Response response(loss);
    const Vector shots = column_on_host(loss.counts);
    const Vector shares = 1 / (1 - loss.lower) * (column_on_host(loss.values) + -loss.lower);
    const double average = (dot(shots, shares) + kPriorTosses / 2) / (sum_of(shots) + kPriorTosses);
    const Vector chances = predicted ? response.at(predicted()) : Vector(shots.size(), average);
    const Vector sigma = transformed(indices(std::ssize(shots)), [&](Index i) {
      const double variance =
          std::max(chances[i] * (1 - chances[i]), std::min(kLeastVariance, 1 / shots[i]));
      return std::sqrt(variance / shots[i]) / std::abs(response.slope[i]);
    });
    return squares((shares - response.base) / response.slope, Vector(sigma));
  }
};

constinit const Binomial kBinomial;

}  // namespace

Loss checked_binomial(const View& values, const View& shots, double lower,
                      std::array<double, 2> readout) {
  const Index count = values.rows;
  const Summary means = check_real("values", values, count, 1);
  if (means.min < lower - kRoundedMean || means.max > 1 + kRoundedMean) {
    refuse("values must lie from ", lower,
           " to 1 if shots is given, as raw means of those two outcomes do; got ",
           means.max > 1 + kRoundedMean ? means.max : means.min,
           ". Divide counts by shots, and leave any correction to readout.");
  }
  const Summary numbers = check_real("shots", shots, shots.rows == 1 ? 1 : count, 1);
  if (numbers.min < 1)
    refuse("shots must be at least 1, got ", numbers.min, ": leave out the points that have none");
  if (numbers.fractional > 0) refuse("shots must be whole numbers");
  const auto [upper_misread, lower_misread] = readout;
  if (!(upper_misread >= 0 && lower_misread >= 0 && upper_misread + lower_misread < 1)) {
    refuse("readout must be two chances of a wrong reading, which add up to less than 1; got ",
           upper_misread, " and ", lower_misread);
  }
  return {.distribution = &kBinomial,
          .values = values,
          .counts = shots.rows == 1 ? repeated(shots, count) : shots,
          .if_upper = repeated(Vector{1 - upper_misread}, count),
          .if_lower = repeated(Vector{lower_misread}, count),
          .lower = lower};
}

}  // namespace fockfit::losses

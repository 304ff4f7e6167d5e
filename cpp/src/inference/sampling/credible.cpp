#include "inference/sampling/credible.hpp"
#include "checks/checks.hpp"
#include "statistics.hpp"

namespace fockfit::sampling {
namespace {

/// The mean state is off the truth by the noise, and a sample by sqrt(2) times that. At a kink,
/// such as that of |W| where W is 0, the bias grows as the noise does. It is then this many times
/// the difference between the samples and the mean state. For a smooth function it is less.
constexpr double kBiasOverDifference = 2 + std::numbers::sqrt2;

/// A bias below this many standard deviations costs a 95% interval under 3 points, and is left.
constexpr double kHarmlessBias = 0.5;

/// Between the sorted values, at the place where a new one would fall below it with this chance.
double quantile(const Vector& sorted, double share) {
  const double last = real(std::ssize(sorted) - 1);
  const double place = std::clamp(share * (last + 2) - 1, 0.0, last);
  return std::lerp(sorted[static_cast<Index>(place)], sorted[static_cast<Index>(std::ceil(place))],
                   place - std::floor(place));
}

/// The mean of the values less `centre`, and their standard deviation. It checks the arguments.
std::pair<double, double> moments_about(const Vector& values, double centre, double level) {
  check_level(level);
  const double count = real(std::ssize(values));
  const double mean = sum_of(values) / count;
  if (!std::isfinite(mean - centre)) refuse("function must return finite numbers");
  return {mean - centre, std::sqrt(squares_of(values + -mean) / count)};
}

}  // namespace

// The prior pulls every sample off an extreme, such as the least variance that the data allow. The
// anchor has no such pull, so the interval is also moved to lie around that.
Estimate credible_interval(Vector values, double at_mean, double at_anchor, double level) {
  const auto [excess, deviation] = moments_about(values, at_mean, level);
  if (!std::isfinite(at_anchor)) refuse("function must return finite numbers");
  std::ranges::sort(values);
  const double median = quantile(values, 0.5);
  const double of_noise = kBiasOverDifference * excess;
  const Vector biases{0, median - at_anchor,
                      std::abs(of_noise) > kHarmlessBias * deviation ? of_noise : 0};
  return {median, quantile(values, (1 - level) / 2) - std::ranges::max(biases),
          quantile(values, (1 + level) / 2) - std::ranges::min(biases), level};
}

Percentiles percentile_interval(Vector values, double fitted, double level, double scale) {
  // The replicas are biased as the fit is, so their percentiles are off by twice that. A bias of
  // this many standard deviations leaves a 95% interval only 91%.
  constexpr double kHarmfulBias = 0.3;
  constexpr double kSignificantBias = 3;  // In standard errors of the replicas' mean.
  constexpr double kRoundingOfFunction = 1e-10;
  const auto [bias, deviation] = moments_about(values, fitted, level);
  const double sigmas = std::abs(bias) / (deviation + kRoundingOfFunction * scale + kTiny);
  std::ranges::sort(values);
  Percentiles found{
      {fitted, quantile(values, (1 - level) / 2), quantile(values, (1 + level) / 2), level}, ""};
  if (sigmas > std::max(kHarmfulBias, kSignificantBias / std::sqrt(real(std::ssize(values))))) {
    found.warning = text(
        "The bootstrap is biased here, and its interval may miss the truth: the replicas are off "
        "the fit by ",
        rounded(bias), ", which is ", rounded(sigmas),
        " of their standard deviations, and the fit is off the truth in the same way. "
        "Use estimate for a fidelity or another linear quantity, and posterior for the rest.");
  }
  return found;
}

Vector values_on(const std::vector<Complex>& states, const std::vector<Complex>& centre,
                 const std::function<double(std::span<const Complex>)>& function) {
  if (centre.empty() || states.size() < centre.size()) refuse("the sample holds no states");
  return transformed(indices(std::ssize(states) / std::ssize(centre)), [&](Index i) {
    return function(std::span(states).subspan(i * centre.size(), centre.size()));
  });
}

}  // namespace fockfit::sampling

#include "checks/checks.hpp"
#include "diagnostics/values.hpp"

namespace fockfit::diagnostics {
namespace {

/// Positivity gives the slopes of a clean fit a mean of up to two standard deviations, and the
/// state takes up some of their noise. Few pass this.
constexpr double kSteepSlope = 4.5;
/// In the logarithm of the scale. It is well above the rounding of the predictions, and well below
/// a fringe.
constexpr double kStepInScale = 1e-4;

/// A calibration that matters shows in this many shots.
constexpr Index kShotsInTrial = 20000;
/// Fewer residuals than this tell the noise to no better than a sixth.
constexpr double kFewestSpareValues = 20;
/// The least that a fit takes. It keeps a trial from starting in far too many levels.
constexpr double kEigensolvesInFit = 20;

Measurements samples_of(const Evidence& evidence, const Measurements& data) {
  const Index shots = 1 + rows_of_shots(data);
  Measurements samples;
  for (const Measurement& set : data) {
    if (!set.are_shots()) {
      samples.push_back(values_sample(set, evidence.exact));
    } else {
      const Index share = ceil_div(kShotsInTrial * set.count(), shots);
      samples.push_back(set.operators.binned ? set : shots_sample(set, share).rows);
    }
  }
  return samples;
}

/// Without sigma the noise is told from the residuals, which hold only this share of it. It is
/// nothing if they are too few to tell.
double share_of_noise_left(const CalibrationProblem& problem, const Calibrated& fit) {
  double values = 0;
  for (const Measurement& set : problem.data) {
    if (set.loss.knows_noise) return 1;
    values += real(set.count());
  }
  const double spare =
      values - free_parameters(fit.u.rows(), fit.u.cols()) - real(std::ssize(fit.at));
  return spare < kFewestSpareValues ? kTiny : spare / values;
}

/// Nothing, unless the gain is beyond doubt.
std::string best_calibration(const Evidence& evidence, const Measurements& data) {
  const CalibrationProblem problem(evidence.host, {.names = {"all"}}, samples_of(evidence, data),
                                   evidence.dims);
  const Parameters& parameters = problem.parameters;
  Calibrated plain{parameters.nominal(), {}};
  descend(problem, plain, Held(parameters.size(), true));
  Calibrated best;
  search(problem, best);
  best.unit /= share_of_noise_left(problem, best);
  const double gain = (plain.value - best.value) / best.unit;
  const double excess =
      gain / evidence.noise_at_signal - kIdleGainPerLevel * real(evidence.rho.rows());
  if (!(chi_squared_sigmas(excess, real(std::ssize(best.at))) > evidence.threshold)) return "";
  if (!evidence.miscalibration && !evidence.wider.empty()) {
    const CalibrationProblem wide(evidence.host, {.names = {"all"}}, problem.data, evidence.wider);
    evidence.require(cost::eigensolve(checked_size(wide.dims)) * kEigensolvesInFit);
    Calibrated rival{parameters.nominal(), {}};
    descend(wide, rival, Held(parameters.size(), true));
    // More levels fit more of the noise too.
    const double lead = (best.value - rival.value) / best.unit;
    if (lead > kIdleGainPerLevel * real(checked_size(wide.dims))) return "";
  }
  const auto entry = [&](Index j) {
    return text(parameters.label(j), " ", rounded(best.at[j], 3));
  };
  return text(" A fitted calibration (", listed(transformed(indices(std::ssize(best.at)), entry)),
              ") lowers chi-squared by ", rounded(gain), ": pass calibrate=True.");
}

}  // namespace

bool slopes_with_calibration(const Evidence& evidence, const Values& values, const Vector& fit,
                             const Residuals& residuals) {
  Operators moved = values.sample.operators;
  for (std::size_t k = 0; k < moved.modes.size(); ++k) {
    moved = nudged(std::move(moved), {Kind::alpha_scale, ""}, k, kStepInScale);
  }
  const Vector scaled = values.whitened(predictions(moved, evidence.dims, evidence.factor));
  // Noise gives the contrast a large slope, so that is taken out of the others.
  const auto is_steep = [&](const std::vector<Vector>& earlier, const Vector& direction) {
    const Vector own = least_squares(earlier, direction).residuals;
    return std::abs(residuals.excess_along(own, evidence.slack)) > kSteepSlope;
  };
  return is_steep({fit}, values.inverse_sigma) ||
         is_steep({fit, values.inverse_sigma}, scaled - fit);
}

void suggest_calibration(Evidence& evidence, const Measurements& data) {
  const auto mark = evidence.miscalibration ? evidence.miscalibration : evidence.unexplained;
  // A high chi-squared alone is no hint: too small a sigma magnifies what any calibration gains.
  if (!evidence.miscalibration && evidence.wider.empty() && !evidence.hints_at_calibration) return;
  std::string advice;
  try {
    if (evidence.work_limit > 0)
      evidence.if_affordable([&] { advice = best_calibration(evidence, data); });
  } catch (const std::invalid_argument&) {  // These data cannot be calibrated.
    return;
  }
  if (advice.empty() && evidence.miscalibration)
    advice = " calibrate=True fits the calibration too.";
  if (mark) {
    evidence.warnings[*mark] += advice;
  } else if (!advice.empty()) {
    evidence.warn("The calibration is off.", advice);
  }
}

}  // namespace fockfit::diagnostics

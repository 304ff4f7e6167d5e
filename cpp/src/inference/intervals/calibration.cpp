#include "inference/intervals/calibration.hpp"
#include "checks/checks.hpp"
#include "statistics.hpp"

namespace fockfit::intervals {
namespace {

/// The plain least-squares calibration is reported, unless it owes more than this chi-squared or
/// this factor in the contrast to fitting noise.
constexpr double kMostFittedNoise = 150;
constexpr double kMostInflation = 1.5;

/// Wider intervals get a warning: in the logarithm of a scale, and in the vacuum's widths.
constexpr double kWideScale = 0.2;
constexpr double kWideOffset = 0.5;

/// The search puts a price on the contrast. Where that changes little, the answer is the one that
/// anybody's least-squares fit would give. Not so with references, which tell the contrast, or a
/// vacuum run, whose photons would only rise along with it.
void prefer_least_squares(CalibrationProblem problem, FittedCalibration& fitted) {
  const auto j = problem.parameters.find(Kind::contrast);
  if (!j || !problem.runs.empty()) return;
  problem.price_of_contrast = 0;
  Held held;
  Held loose;
  for (std::size_t i = 0; i < fitted.each.size(); ++i) {
    const Kind kind = problem.parameters[i].kind;
    const bool firm = fitted.each[i].high - fitted.each[i].low < kFirmScale * fitted.best.at[i];
    held.push_back(moves_points(kind));
    loose.push_back(moves_points(kind) && !(kind == Kind::alpha_scale && firm));
  }
  Calibrated plain = fitted.best.clone();
  const auto is_near = [&] {
    return plain.at[*j] / fitted.best.at[*j] < kMostInflation &&
           fitted.best.value - plain.value < kMostFittedNoise * plain.unit;
  };
  descend_roughly(problem, plain, held, real(checked_size(problem.dims)));
  if (!is_near()) return;
  descend(problem, plain, loose);
  if (is_near()) fitted.best = std::move(plain);
}

bool is_wide(const Parameters& parameters, const FittedCalibration& fitted, std::size_t j) {
  const Kind kind = parameters[j].kind;
  const Estimate& range = fitted.each[j];
  if (!is_factor(kind)) {
    return moves_points(kind) &&
           range.high - range.low > kWideOffset * parameters.unit(fitted.best.at, j);
  }
  return !(std::abs(std::log(range.high / range.low)) <
           (kind == Kind::contrast ? kWideContrast : kWideScale));
}

void warn_of_width(const CalibrationProblem& problem, FittedCalibration& fitted) {
  std::vector<std::string> list;
  for (std::size_t j = 0; j < fitted.each.size(); ++j) {
    if (!is_wide(problem.parameters, fitted, j)) continue;
    const Estimate& range = fitted.each[j];
    list.push_back(text(problem.parameters.label(j), " from ", range.low, " to ", range.high));
  }
  if (list.empty()) return;
  fitted.warnings.push_back(
      text("The data do not determine the calibration: they allow ", listed(list),
           ". Each value goes with another state, and the fit shows only "
           "one: take numbers from estimate. "
           "Calibrate fewer parameters, ",
           problem.runs.empty() ? "add a vacuum run, " : "", "or lower dims."));
}

std::uint64_t digest_of(const CalibrationProblem& problem) {
  std::string settings = text(dims_text(problem.dims), problem.rank.value_or(0));
  for (std::size_t j = 0; j < problem.parameters.size(); ++j)
    settings += problem.parameters.label(j);
  return hash(hash(digest(problem.data), digest(problem.runs)), std::hash<std::string>()(settings));
}

}  // namespace

// A mean over the modes has the means of their ends, which errs on the wide side.
void name_all(const Parameters& parameters, FittedCalibration& fitted) {
  fitted.named.clear();
  std::map<std::string, double> counts;
  for (std::size_t j = 0; j < parameters.size(); ++j) counts[parameters[j].name] += 1;
  for (std::size_t j = 0; j < parameters.size(); ++j) {
    Estimate& own = fitted.each[j];
    include(own, own.value = fitted.best.at[j]);
    Estimate& mean = fitted.named[parameters[j].name];
    for (const auto part : {&Estimate::value, &Estimate::low, &Estimate::high}) {
      mean.*part += own.*part / counts[parameters[j].name];
    }
    mean.level = kCalibrationLevel;
    fitted.named[parameters.label(j)] = own;
  }
}

FittedCalibration FittedCalibration::copied_to(Engine& host) const {
  const auto copy = [&](const Calibrated& one) {
    return Calibrated{one.at, one.u.moved_to(host), one.value, one.unit, one.settled};
  };
  return {transformed(anchors, copy), copy(best), each, named, warnings, {}};
}

FittedCalibration fit_calibration(const CalibrationProblem& problem,
                                  const std::shared_ptr<const CalibrationSearch>& earlier,
                                  const std::function<bool()>& expired) {
  const auto kept = std::make_shared<CalibrationSearch>(digest_of(problem));
  if (earlier && earlier->problem == kept->problem) {
    FittedCalibration again = earlier->fitted.copied_to(*problem.host);
    again.search = earlier;
    return again;
  }
  FittedCalibration fitted;
  fitted.warnings = problem.warnings;
  fitted.best.at = problem.parameters.nominal();
  fitted.each.assign(problem.parameters.size(), {0, -HUGE_VAL, HUGE_VAL, kCalibrationLevel});
  std::string lack = "time_limit was reached, or the fit was cancelled";
  bool whole = false;
  const bool ended = problem.host->within(
      [&] { return expired && expired(); },
      [&] {
        search(problem, fitted.best);
        fitted.anchors.push_back(fitted.best.clone());
        if (!fitted.best.settled) {
          fitted.warnings.emplace_back(
              "The search for the calibration did not settle, so a better one may exist. "
              "Calibrate fewer parameters, or correct the data roughly first.");
        }
        try {
          Ranges ranges = ranges_around(problem, fitted.best);
          fitted.each = std::move(ranges.each);
          append(fitted.anchors, std::move(ranges.far_ends));
          whole = true;
        } catch (const std::invalid_argument& error) {  // The noise cannot be told.
          lack = error.what();
        }
        prefer_least_squares(problem, fitted);
        if (const double z = vacuum_misfit_sigmas(problem, fitted.best.at);
            z > significance_threshold(1)) {
          fitted.warnings.push_back(text(
              "The vacuum run does not fit: another state explains it better than a thermal one, "
              "by ",
              std::round(z),
              " standard deviations. Check that it is one, and has the calibration of the data."));
        }
      });
  name_all(problem.parameters, fitted);
  if (whole) {
    warn_of_width(problem, fitted);
  } else {
    fitted.warnings.push_back(text("The calibration has no intervals, and may be wrong: ", lack,
                                   ". Check it by other means before you quote a number."));
  }
  if (!ended) return fitted;
  kept->fitted = fitted.copied_to(kept->host);
  fitted.search = kept;
  return fitted;
}

}  // namespace fockfit::intervals

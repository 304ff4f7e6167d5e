#include "estimates/calibration.hpp"

#include <algorithm>

#include "calibration/search.hpp"
#include "calibration/vacuum.hpp"
#include "checks/checks.hpp"
#include "estimates/intervals.hpp"

namespace fockfit {
namespace {

constexpr double kLevel = 0.95;

/// Past this step in a parameter that moves the points, a linear model is not trusted. The misfit
/// itself is then followed, each trial this many times further out, up to the last of these.
constexpr double kLinearReach = 0.05;
constexpr double kFurther = 1.6;
constexpr double kFarthestScale = 0.7;
constexpr double kFarthestOffset = 8;
/// Quick weights give most intervals. One that comes out wide gets this work, a third of a second
/// for each set of weights, before the data are blamed.
constexpr double kWorkOnLoose = 1e10;
/// If that leaves more than this share of its width, the other parameters are spared the work.
constexpr double kWorthWork = 0.8;
/// A trial is ruled out by more chi-squared than this, and this for each level. That much could be
/// noise that one state fits and another cannot.
constexpr double kRuledOut = 4;
constexpr double kRuledOutPerLevel = 1;

/// The plain least-squares calibration is reported, unless it owes more than this chi-squared or
/// this factor in the contrast to fitting noise.
constexpr double kMostFittedNoise = 150;
constexpr double kMostInflation = 1.5;
/// A scale or gain with a narrower interval is firm: no state of another temperature explains it.
constexpr double kFirmScale = 0.04;

/// Wider intervals get a warning: in the logarithm of a scale and of the contrast, and in the
/// vacuum's widths.
constexpr double kWideScale = 0.2;
constexpr double kWideContrast = 0.4;
constexpr double kWideOffset = 0.5;

/// In standard deviations, as for the other warnings.
constexpr double kClearMisfit = 3.5;

void include(Estimate& range, double x) {
  range.low = std::min(range.low, x);
  range.high = std::max(range.high, x);
}

/// Each parameter's interval, as steps from the anchor.
class Ranges {
 public:
  Ranges(const CalibrationProblem& problem, FittedCalibration& fitted)
      : problem_(&problem), fitted_(&fitted), centre_(fitted.anchors[0].clone()) {
    Intervals intervals(problem, centre_, 0);
    bool work_helps = true;
    for (std::size_t j = 0; j < centre_.at.size(); ++j) {
      Step direction(centre_.at.size());
      direction[j] = 1;
      linear_.push_back(intervals.of_step(direction, kLevel));
      if (work_helps && is_loose(j)) {
        intervals.allow(kWorkOnLoose);
        const double before = linear_[j].high - linear_[j].low;
        linear_[j] = intervals.of_step(direction, kLevel);
        work_helps = linear_[j].high - linear_[j].low < kWorthWork * before;
        intervals.allow(0);
      }
      fitted.each[j] = {centre_.at[j], centre_.at[j], centre_.at[j], kLevel};
      include_around(centre_.at, j);
    }
  }

  /// Where an interval is wide, the data may allow more than the linear model does.
  void follow_misfit() {
    const auto contrast = problem_->parameters.find(Knob::contrast);
    for (std::size_t j = 0; j < linear_.size(); ++j) {
      const Knob knob = problem_->parameters[j].knob;
      const bool dragged = knob == Knob::alpha_scale && contrast && is_loose(*contrast);
      if (!moves_points(knob)) continue;
      const double width = linear_[j].high - linear_[j].low;
      if (is_loose(j) || dragged) {
        const double least = std::min(width / 2, kLinearReach);
        walk(j, std::min(linear_[j].low, -least));
        walk(j, std::max(linear_[j].high, least));
      } else if (is_factor(knob) && width > kFirmScale) {
        // The search ends at the coldest state, and the way to warmer ones may open only later.
        walk(j, knob == Knob::gain ? -kLinearReach : kLinearReach);
      }
    }
  }

 private:
  [[nodiscard]] bool is_loose(std::size_t j) const {
    const bool moves = moves_points(problem_->parameters[j].knob);
    return std::max(-linear_[j].low, linear_[j].high) > (moves ? kLinearReach : kWideContrast / 2);
  }

  [[nodiscard]] double farthest(std::size_t j) const {
    return is_factor(problem_->parameters[j].knob) ? kFarthestScale : kFarthestOffset;
  }

  [[nodiscard]] Calibration stepped(const Calibration& from, std::size_t j, double length) const {
    Step step(from.size());
    step[j] = length;
    return problem_->parameters.moved(from, step);
  }

  void include_around(const Calibration& at, std::size_t j) {
    const Knob knob = problem_->parameters[j].knob;
    for (double end : {linear_[j].low, linear_[j].high}) {
      if (moves_points(knob) && std::isfinite(end))
        end = std::clamp(end, -farthest(j), farthest(j));
      const double x = stepped(at, j, knob == Knob::contrast ? std::max(end, -1.0) : end)[j];
      include(fitted_->each[j], knob == Knob::photons ? std::max(x, 0.0) : x);
    }
    // Noise can push an interval below zero photons. That is no precision.
    if (knob == Knob::photons) include(fitted_->each[j], (linear_[j].high - linear_[j].low) / 2);
  }

  /// The contrast and the offset of values follow. A mode's shots hardly tie two parameters
  /// together.
  void walk(std::size_t j, double end) {
    CalibrationProblem problem = *problem_;
    problem.price_of_contrast = 0;
    Held held;
    for (std::size_t i = 0; i < linear_.size(); ++i)
      held.push_back(moves_points(problem.parameters[i].knob));
    const double allowed = kRuledOut + kRuledOutPerLevel * real(checked_size(problem.dims));
    Calibrated last = centre_.clone();
    double reached = 0;
    double length = std::abs(end) / kFurther;
    double root_before = 0;
    while (reached < farthest(j)) {
      length = std::min(length * (reached == 0 ? kFurther * kFurther : kFurther), farthest(j));
      Calibrated trial = last.clone();
      trial.at[j] = stepped(centre_.at, j, std::copysign(length, end))[j];
      const auto root_of_misfit = [&] {
        descend_roughly(problem, trial, held, allowed);
        return std::sqrt(std::max(trial.value - centre_.value, 0.0) / centre_.unit);
      };
      double root = root_of_misfit();
      if (root * root > allowed && !trial.settled) root = root_of_misfit();
      if (!(root * root <= allowed)) {
        const double share = (std::sqrt(allowed) - root_before) / (root - root_before);
        if (reached > 0) {
          for (std::size_t i = 0; i < last.at.size(); ++i) {
            // A misfit that sets in late rises faster than a square, so go further in j itself.
            include(fitted_->each[i],
                    std::lerp(last.at[i], trial.at[i], i == j ? std::sqrt(share) : share));
          }
        }
        break;
      }
      last = std::move(trial);
      reached = length;
      root_before = root;
    }
    if (reached == 0) return;
    for (std::size_t i = 0; i < last.at.size(); ++i) include(fitted_->each[i], last.at[i]);
    fitted_->anchors.push_back(std::move(last));
  }

  const CalibrationProblem* problem_;
  FittedCalibration* fitted_;
  Calibrated centre_;
  std::vector<Estimate> linear_;
};

/// The search puts a price on the contrast. Where that changes little, the answer is the one that
/// anybody's least-squares fit would give. Not so with a vacuum run, whose photons would only rise
/// along with the contrast.
void prefer_least_squares(CalibrationProblem problem, FittedCalibration& fitted) {
  const auto j = problem.parameters.find(Knob::contrast);
  if (!j || !problem.vacuum.empty()) return;
  problem.price_of_contrast = 0;
  Held held;
  Held loose;
  for (std::size_t i = 0; i < fitted.each.size(); ++i) {
    const Knob knob = problem.parameters[i].knob;
    const bool firm = fitted.each[i].high - fitted.each[i].low < kFirmScale * fitted.best.at[i];
    held.push_back(moves_points(knob));
    loose.push_back(moves_points(knob) && !(knob == Knob::alpha_scale && firm));
  }
  Calibrated plain = fitted.best.clone();
  const auto is_near = [&] {
    return plain.at[*j] / fitted.best.at[*j] < kMostInflation &&
           fitted.best.value - plain.value < kMostFittedNoise * plain.unit;
  };
  descend_roughly(problem, plain, held, 0);
  if (!is_near()) return;
  descend(problem, plain, loose);
  if (is_near()) fitted.best = std::move(plain);
}

bool is_wide(const Parameters& parameters, const FittedCalibration& fitted, std::size_t j) {
  const Knob knob = parameters[j].knob;
  const Estimate& range = fitted.each[j];
  if (!is_factor(knob)) {
    return moves_points(knob) &&
           range.high - range.low > kWideOffset * parameters.unit(fitted.best.at, j);
  }
  return !(std::abs(std::log(range.high / range.low)) <
           (knob == Knob::contrast ? kWideContrast : kWideScale));
}

void warn_of_width(const CalibrationProblem& problem, FittedCalibration& fitted) {
  std::string list;
  for (std::size_t j = 0; j < fitted.each.size(); ++j) {
    if (!is_wide(problem.parameters, fitted, j)) continue;
    list += text(list.empty() ? "" : ", ", problem.parameters.label(j), " from ",
                 fitted.each[j].low, " to ", fitted.each[j].high);
  }
  if (list.empty()) return;
  fitted.warnings.push_back(text("The data do not determine the calibration: they allow ", list,
                                 ". Each value goes with another state, and the fit shows only "
                                 "one: take numbers from estimate. "
                                 "Calibrate fewer parameters, ",
                                 problem.vacuum.empty() ? "add a vacuum run, " : "",
                                 "or lower dims."));
}

/// A mean over the modes has the means of their ends, which errs on the wide side.
void name_all(const Parameters& parameters, FittedCalibration& fitted) {
  std::map<std::string, double> counts;
  for (std::size_t j = 0; j < parameters.size(); ++j) counts[parameters[j].name] += 1;
  for (std::size_t j = 0; j < parameters.size(); ++j) {
    Estimate& own = fitted.each[j];
    include(own, own.value = fitted.best.at[j]);
    Estimate& mean = fitted.named[parameters[j].name];
    for (const auto part : {&Estimate::value, &Estimate::low, &Estimate::high}) {
      mean.*part += own.*part / counts[parameters[j].name];
    }
    mean.level = kLevel;
    fitted.named[parameters.label(j)] = own;
  }
}

}  // namespace

FittedCalibration fit_calibration(const CalibrationProblem& problem,
                                  const std::function<bool()>& expired) {
  FittedCalibration fitted;
  fitted.best.at = problem.parameters.nominal();
  const std::vector unknown(problem.parameters.size(), Estimate{0, -HUGE_VAL, HUGE_VAL, kLevel});
  fitted.each = unknown;
  std::string lack = "time_limit was reached, or the fit was cancelled";
  bool whole = false;
  problem.host->within(
      [&] { return expired && expired(); },
      [&] {
        search(problem, fitted.best);
        fitted.anchors.push_back(fitted.best.clone());
        if (!fitted.best.settled) {
          fitted.warnings.emplace_back(
              "The search for the calibration did not settle, so a better one may exist.");
        }
        try {
          Ranges(problem, fitted).follow_misfit();
          whole = true;
        } catch (const std::invalid_argument& error) {  // The noise cannot be told.
          lack = error.what();
          fitted.each = unknown;
        }
        prefer_least_squares(problem, fitted);
        if (const double z = vacuum_misfit_sigmas(problem, fitted.best.at); z > kClearMisfit) {
          fitted.warnings.push_back(text(
              "The vacuum run does not fit: another state explains it better than a thermal one, "
              "by ",
              std::round(z),
              " standard deviations. Check that it is one, and has the calibration of the data."));
        }
      });
  if (!whole) fitted.each = unknown;
  name_all(problem.parameters, fitted);
  if (whole) {
    warn_of_width(problem, fitted);
  } else {
    fitted.warnings.push_back(
        text("The calibration has no intervals, and may be wrong: ", lack, "."));
  }
  return fitted;
}

}  // namespace fockfit

// A fitted calibration with its intervals. docs/statistics.md has the argument.
#pragma once

#include "inference/calibration/problem.hpp"

namespace fockfit::intervals {

struct FittedCalibration {
  /// Where estimates linearise: at the result of search(), and then at the far ends of what the
  /// data allow, if a linear model does not reach those.
  std::vector<Calibrated> anchors;
  Calibrated best;                        ///< The one that is reported.
  std::vector<Estimate> each;             ///< For each parameter.
  std::map<std::string, Estimate> named;  ///< Those, and their means over the modes.
  std::vector<std::string> warnings;
  /// A copy of all this, unless the search was cut off.
  std::shared_ptr<const CalibrationSearch> search;

  [[nodiscard]] FittedCalibration copied_to(Engine& host) const;
};

/// Sets `named`, and the values of `each`, from the best calibration.
void name_all(const Parameters& parameters, FittedCalibration& fitted);

/// `earlier` may be null, or of another problem. If `expired` turns true, it returns the best so
/// far, with intervals that say nothing.
FittedCalibration fit_calibration(const CalibrationProblem& problem,
                                  const std::shared_ptr<const CalibrationSearch>& earlier,
                                  const std::function<bool()>& expired = {});

// The interval of each parameter of a calibration. docs/calibration.md has the method.

inline constexpr double kCalibrationLevel = 0.95;

/// A scale or gain with a narrower interval is firm: no state of another temperature explains it.
inline constexpr double kFirmScale = 0.04;
/// A contrast whose interval is wider than this in the logarithm is not determined.
inline constexpr double kWideContrast = 0.4;

struct Ranges {
  std::vector<Estimate> each;
  /// The far ends of what the data allow, where a linear model does not reach those.
  std::vector<Calibrated> far_ends;
};

/// `centre` is what search() found.
Ranges ranges_around(const CalibrationProblem& problem, const Calibrated& centre);

inline void include(Estimate& range, double x) {
  range.low = std::min(range.low, x);
  range.high = std::max(range.high, x);
}

}  // namespace fockfit::intervals

/// A FittedCalibration that outlives its call, and that any thread may copy.
struct fockfit::CalibrationSearch {
  explicit CalibrationSearch(std::uint64_t digest) : problem(digest) {}

  std::uint64_t problem;  ///< A digest of all that was given.
  Engine host{{"cpu", 1, {}}};
  intervals::FittedCalibration fitted;
};

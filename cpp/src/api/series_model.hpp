// A model that gives all the frames of a series from one set of parameters.
#pragma once

#include "inference/frames/frames.hpp"

namespace fockfit::frames {

[[nodiscard]] bool is_of_all_frames(const SeriesOptions& options);

/// Its fit to some of the frames.
struct JointFit {
  std::vector<Index> frames;  ///< In the order of the stack, which is that of `at`.
  StatedFit fit;
  SharedCalibration calibration;

  /// The Result of each frame, from `free`, its fit over all states at that calibration. Frames
  /// that took no part stay as they are.
  std::vector<Result> results;
  Vector drops = {};  ///< For each of `frames`: the chi-squared by which that fit is better.
  double p_value = 1;
};

/// The fits over all states at a calibration.
using FreeFits = std::function<std::vector<Result>(const SharedCalibration&)>;

struct JointProblem {
  Engine& host;
  const Frames& data;  ///< As they were recorded.
  const Dims& dims;
  const Vector& at;
  const SeriesOptions& options;

  /// Whether the calibration is fitted with the model. If not, it stays as it is given.
  [[nodiscard]] bool calibrates() const;
  /// `free` are the fits at that calibration.
  [[nodiscard]] JointFit fit(std::vector<Index> frames, const SharedCalibration& calibration,
                             std::vector<Result> free, const FreeFits& refit) const;
  /// The warning of a model that is rejected.
  [[nodiscard]] std::string rejection(const JointFit& joint) const;
};

/// The few frames, if any, that hold most of a fit's excess of chi-squared.
std::vector<Index> culprits(const JointFit& joint);

}  // namespace fockfit::frames

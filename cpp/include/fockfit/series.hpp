// A series: one state for each value of a wait, or of anything else that was swept.
#pragma once

#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <variant>
#include <vector>

#include "fockfit/reconstruct.hpp"

namespace fockfit {

/// One mode under H = detuning n + kerr n (n - 1) / 2, with the jump operators
/// sqrt(loss_rate (1 + thermal_photons)) a, sqrt(loss_rate thermal_photons) a† and
/// sqrt(2 dephasing_rate) n. Those five are its parameters. The first state is unknown too.
struct LindbladModel {};

struct SeriesOptions {
  /// What was swept, for each frame. Empty stands for 0, 1, 2, ...
  std::vector<double> at;
  /// A LindbladModel gives all frames from one set of parameters. So does a Model with an argument
  /// named "at", which is not fitted. Any other is fitted to each frame.
  std::variant<AnyModel, LindbladModel> model;
  Calibrate calibrate = {};  ///< All frames share it.
  Runtime runtime;
  /// Gets the fits of frames that are done, and those that are planned so far.
  std::function<void(Index done, Index planned)> progress;
};

struct SeriesEvidence;

struct FOCKFIT_API Series {
  /// One that could not be fitted has not converged, has an infinite gap, and says why.
  std::vector<Result> frames;
  std::vector<double> at;
  Dims dims;
  std::map<std::string, Estimate> calibration;
  /// These two are of a model of all frames. Those of any other are in `frames`.
  std::map<std::string, Estimate> parameters;
  std::optional<double> p_value;
  std::vector<std::string> warnings;  ///< Those of the frames are gathered, and name their frames.
  std::shared_ptr<const SeriesEvidence> evidence;

  /// As Estimator::estimate() or, under a stated model, estimate_given_model(), for each frame. It
  /// reads the data again, and throws if they have changed. A frame that has none gets NaN.
  [[nodiscard]] std::vector<Estimate> estimate(const View& observable, double level = 0.95,
                                               const std::vector<std::string>& up_to = {},
                                               const Runtime& runtime = {}) const;
};

/// Each frame is a list of sets. With empty `dims`, it takes those that the frames call for.
FOCKFIT_API Series series(const std::vector<std::vector<Data>>& frames, const Dims& dims,
                          const SeriesOptions& options = {});

}  // namespace fockfit

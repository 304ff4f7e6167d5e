// What the frames of a series share. docs/series.md has the methods.
#pragma once

#include "fockfit/series.hpp"
#include "inference/modelling/modelling.hpp"

namespace fockfit::frames {

// crew.cpp

/// Workers that each take a run of neighbouring frames, on an engine of their own.
class Crew {
 public:
  /// A frame's work takes so many bytes.
  Crew(Engine& engine, Index frames, double bytes);

  [[nodiscard]] std::size_t size() const { return engines_.size(); }
  /// Returns for each frame why the task has refused it, or nothing. `done` gets how many are.
  std::vector<std::string> run(const std::function<void(Engine&, int worker, Index frame)>& task,
                               const std::function<void(Index)>& done = {});

 private:
  Engine* engine_;
  Index frames_;
  std::deque<Engine> engines_;
};

/// "frame 3", or "frames 0-4, 7", if that is the noun. The indices rise.
std::string numbered(const std::string& noun, const std::vector<Index>& indices);
/// One warning for each kind among those of the frames, which starts with the frames that have it.
FOCKFIT_API std::vector<std::string> gathered(
    const std::string& noun, const std::vector<std::vector<std::string>>& warnings);

// calibration.cpp

/// A calibration that is fitted once, and then taken as given with its intervals.
struct SharedCalibration {
  std::map<std::string, Estimate> named = {};  ///< Empty, if none was fitted.
  double systematic = 0;                       ///< As in a CalibrationProblem.

  /// What the frame's state would have given.
  [[nodiscard]] Measurements corrected(const Measurements& frame) const;
  /// A pair for each parameter that acts on the frame, with that one at either end of its interval.
  /// Nothing, if some end is no calibration.
  [[nodiscard]] std::optional<std::vector<SharedCalibration>> ends(const Measurements& frame) const;
  /// A value for each of these.
  [[nodiscard]] Calibration values(const Parameters& parameters) const;
};

/// Whether two frames can share one.
bool is_same_kind(const Measurements& a, const Measurements& b);

/// Fits it to these frames, and to the runs that `wanted` has. `expired` is as for
/// fit_calibration().
SharedCalibration calibrate_frames(Engine& host, const Calibrate& wanted, const Frames& frames,
                                   const Dims& dims, std::vector<std::string>& warnings,
                                   const std::function<bool()>& expired = {});

/// An estimate that also holds whatever the calibration is, from those at its ends(). The shifts
/// are added, since the errors behind them may go together.
Estimate widened(Estimate centre, const std::vector<Estimate>& at_ends);

/// The same for a model's spread, by an axis for each pair. `like` is null, or the result for
/// another frame that holds the same states.
ModelSpread widened(ModelSpread spread, const std::vector<const ModelSpread*>& others,
                    const ModelSpread* like);

// estimates.cpp

/// For each frame, the interval that assumes no model, or NaN if it has no data or too few.
/// `fits` are their states.
FOCKFIT_API std::vector<Estimate> estimate_frames(
    const std::vector<std::vector<Data>>& data, const Dims& dims, const std::vector<View>& fits,
    const SharedCalibration& calibration, const View& observable, double level,
    const std::vector<std::string>& up_to, const Runtime& runtime,
    const std::function<void(Index, Index)>& progress = {});

}  // namespace fockfit::frames

struct fockfit::SeriesEvidence {
  std::vector<KeptData> data;  ///< Empty for a frame that could not be fitted.
  double systematic = 0;
  Index own_warnings = 0;  ///< So many come before those of the frames.
};

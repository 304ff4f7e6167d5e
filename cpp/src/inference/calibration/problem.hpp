// A fit of a calibration together with a state. All of it runs on the host.
#pragma once

#include "inference/calibration/parameters.hpp"
#include "solvers/monitor.hpp"

namespace fockfit::calibration {

/// A search ends once a step gains less chi-squared. That is a third of a standard deviation.
inline constexpr double kNoGain = 0.1;

/// With no cause, a calibration still gains up to about this much chi-squared for each level: it
/// lets a pure state fit noise that positivity had kept it from.
inline constexpr double kIdleGainPerLevel = 5;

/// A calibration with a state that fits it.
struct Calibrated {
  Calibration at;
  Matrix u;                 ///< Of unit norm, or empty.
  double value = HUGE_VAL;  ///< Of the objective, with any runs.
  double unit = 1;          ///< One chi-squared, in the objective.
  bool settled = false;     ///< No step gains anything of note.

  [[nodiscard]] Calibrated clone() const { return {at, u.clone(), value, unit, settled}; }
};

struct Guess {
  Calibrated point;
  double explained = 0;  ///< Of the squares of the values. With 0, the guess is of no use.
};

/// affine.cpp: the positive and, if the contrast is free, the negative part of A†(values), as
/// states of at most this rank. Each has the contrast and offsets of a linear fit, and the scales
/// of `at`.
std::vector<Guess> spectral_guesses(Engine& host, const Parameters& parameters,
                                    const Measurements& sets, const Dims& dims, Index rank,
                                    const Calibration& at);

/// Which parameters a descent leaves as they are.
using Held = std::vector<bool>;

struct CalibrationProblem {
  /// Checks the arguments.
  CalibrationProblem(Engine& engine, const Calibrate& wanted, const Measurements& sets,
                     const Dims& levels);

  /// The problem with at most about this many shots.
  [[nodiscard]] CalibrationProblem sample(Index shots) const;
  /// The rows of shots that such a sample is drawn from.
  [[nodiscard]] Index loose_shots() const;
  /// The data of a state, without the bins that are empty.
  [[nodiscard]] Measurements corrected(const Calibration& at) const;

  /// One set of the data of a state, with the noise that it has at rho.
  [[nodiscard]] Measurement corrected(std::size_t set, const Calibration& at,
                                      const Matrix& rho) const;
  /// All of them, at the point's state if it has one. Empty bins stay.
  [[nodiscard]] Measurements corrected_at(const Calibrated& point) const;

  /// To `tol` chi-squared, or the usual tolerance if that is more. `u` may be empty.
  [[nodiscard]] Solution solved(Objective& objective, const Matrix& u, double tol) const;
  [[nodiscard]] Matrix factor_of(Matrix rho) const;
  /// The share of a step that is not too long to be foreseen, and keeps the photons within bounds.
  [[nodiscard]] double allowed_share(const Calibration& at, const Step& step) const;
  /// Holds the parameters that the step would take past a bound that they are on. False if none.
  bool hold_at_bounds(const Calibration& at, const Step& step, Held& held) const;

  Engine* host;
  Measurements recorded;
  /// As they were recorded, but in their normal form. The runs are on the vacuum or on references.
  Measurements data, runs;
  Dims dims;
  Parameters parameters;
  std::optional<Index> rank;
  /// The nats that a unit of contrast costs, if the values' noise is as their weights have it.
  double price_of_contrast = 0;

  // runs.cpp sets these, if there are references.
  Calibration of_references = {};  ///< Where those alone fit best.
  double systematic = 0;           ///< The variance that their misfit adds to each recorded value.
  std::vector<std::string> warnings = {};

 private:
  CalibrationProblem(Engine& engine, const std::vector<std::string>& names,
                     const Measurements& sets, const Measurements& recorded_runs, Dims levels);
};

// The calibration under which a state fits best.

/// Leaves the best that it finds in `best`, which is usable even if the search is cut off.
void search(const CalibrationProblem& problem, Calibrated& best);

/// Goes downhill in the parameters that are not held, and fits the state to where it ends.
void descend(const CalibrationProblem& problem, Calibrated& point, const Held& held);

/// A step or two of descend(), for a comparison at about this much chi-squared.
void descend_roughly(const CalibrationProblem& problem, Calibrated& point, const Held& held,
                     double chi_squared);

/// start.cpp: where to begin, from the most promising on. Raw units of either sign will do.
std::vector<Calibrated> starts(const CalibrationProblem& problem);

/// values.cpp: at most this many steps, in parameters of values alone. It ends once a step gains
/// less chi-squared than `enough`.
void descend_values(const CalibrationProblem& problem, Calibrated& point, const Held& held,
                    int steps, double enough = kNoGain);

/// shots.cpp: a descent in the parameters of shots. At each trial, `refit` fits all else.
void descend_shots(const CalibrationProblem& problem, Calibrated& point, const Held& held,
                   const std::function<void(Calibrated&)>& refit);
/// The nats that are granted for a factor of e in a gain, where there are this many shots.
double preference_for_gain(double shots);

/// start.cpp: where the references alone fit best. What they do not show stays nominal.
Calibration fit_references(const CalibrationProblem& references);
Calibration fit_references(const CalibrationProblem& references, Calibration start);

// runs.cpp: the runs on the vacuum and on references.

/// Checks them, and gives them on the host, with the vacuum's first.
Measurements runs_of(Engine& host, const Calibrate& wanted, const Dims& dims);
/// The levels of a run's state.
Dims dims_of_run(const Measurement& run, const Dims& dims);
/// The problem with only the references among its runs, or only the others.
CalibrationProblem only_runs(CalibrationProblem problem, bool references);
/// Values with this much more variance. Shots stay as they are.
Measurement with_more_noise(const Measurement& set, double variance);
/// Fits the references alone, and gives them the noise that they have at that fit. Where they miss
/// their model, it warns and lowers the weights. `recorded` is from runs_of().
void weigh_references(CalibrationProblem& problem, const Measurements& recorded);
/// The standard deviations by which some state fits the vacuum runs better than a thermal one does.
double vacuum_misfit_sigmas(const CalibrationProblem& problem, const Calibration& at);

}  // namespace fockfit::calibration

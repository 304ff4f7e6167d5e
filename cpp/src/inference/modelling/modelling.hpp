// Fits of a model of the state. docs/models.md has the methods. The states are on the host.
#pragma once

#include "inference/modelling/descent.hpp"
#include "inference/modelling/spread.hpp"
#include "solvers/monitor.hpp"

namespace fockfit::modelling {

// stated.cpp: a model with a few parameters.

struct StatedFit {
  Matrix rho;  ///< A stack.
  Calibration at;
  bool converged = false;
  std::map<std::string, Estimate> parameters = {}, calibration = {};
  std::map<std::string, double> budget = {};
  std::vector<ModelSpread> spreads = {};  ///< For each frame.
  std::vector<std::string> open = {};     ///< The unknowns that the data do not determine.
  double p_value = 1;                     ///< Of the tests that need no other fit.
  std::vector<std::string> warnings = {};
};

/// Starts from a stack of rough states and their calibration. The problem may have no parameters.
/// Its data are those of all frames, and `ends` has the index past the last set of each.
StatedFit fit_stated(const Parametric& model, CalibrationProblem problem, const Matrix& rho,
                     Calibration at, const std::function<bool()>& expired,
                     std::vector<Index> ends = {});

/// lindblad.cpp: the same for one mode under a master equation, whose first state is unknown too.
/// The `times` do not fall. A calibration of shots must be known.
StatedFit fit_lindblad(const Vector& times, CalibrationProblem problem, const Matrix& rho,
                       Calibration at, std::vector<Index> ends);

// testing.cpp: a model against all states.

/// For filtered(): entry (m, n) of a residual counts by the geometric mean of the populations near
/// m and n.
Vector scales_of_test(const Matrix& rho, const Dims& dims);

/// The p-value of a score test at a point near the best. `sets` gives the data, with their true
/// weights, after a step in the calibration. `noise_freedom` is that of the estimate of their
/// noise.
double score_test(const Expansion& near, const std::function<Frames(const Step&)>& sets,
                  const Dims& dims, double noise_freedom, const Misfit& fitted);

/// The p-value that a chi-squared gives, for a test that only backs up score_test().
double likelihood_tail(double chi_squared, double freedom);
/// The same, from the objective's values for the model and for all states.
double likelihood_ratio_test(const Totals& totals, double freedom, double model, double best);

// automatic.cpp: the best guess at the state, with nothing assumed.

/// `fit` is the optimum over all states, which has taken `work`. If `expired` turns true, it
/// returns the best so far.
Matrix automatic_state(Objective& objective, const Matrix& fit, double work,
                       const std::function<bool()>& expired);

/// The same without that optimum, where passes at rank 1 are far cheaper than dense ones. It has a
/// certificate of its own. It is empty if they are not, or if the data call for more than one ket.
Solution automatic_state_of_one_ket(Objective& objective, const std::function<bool()>& expired);

/// Moves a calibration of values, within its ranges, to where the automatic state fits best.
void recalibrate(const CalibrationProblem& problem, const std::vector<Estimate>& ranges,
                 Calibrated& point, const std::function<bool()>& expired);

/// tails.cpp: the dims, with the levels added that the state's tail needs.
Dims with_tails(Engine& host, const Measurements& data, Dims dims);

}  // namespace fockfit::modelling

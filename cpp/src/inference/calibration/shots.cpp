// The calibration of shots, by BFGS on the best misfit over all states. Its gradient is that at
// the best state. A linear model in the state, as values have, would be ruled by the few shots near
// a zero of the density.
#include "inference/calibration/linearisation.hpp"
#include "optimize/bfgs.hpp"

namespace fockfit::calibration {
namespace {

/// Any state behind a higher gain looks like a warmer one behind a lower, and that fits the noise
/// better. So the gain is raised until the likelihood's slope is this many times the root of the
/// shots. Where the data fix the gain, that moves it by less than its error.
constexpr double kGainPreference = 1.5;
/// Raising the gain may cost no more nats than noise could gain: about these, and one for each
/// level.
constexpr double kNatsOfNoise = 2;

constexpr int kMostTrials = 30;

/// The derivatives at the point's state.
Linearisation derivatives_at(const CalibrationProblem& problem, const Calibrated& point,
                             const Held& held) {
  Linearisation linear(*problem.host, point.at.size(), 0);
  for (const Measurement& set : problem.corrected(point.at)) {
    if (set.are_shots()) linear.add(problem.parameters, set, problem.dims, point.u, held);
  }
  linear.add_runs(problem, point.at);
  return linear;
}

/// The preference for high gains, in the objective.
struct Preference {
  Preference(const CalibrationProblem& problem, const Held& held, double unit)
      : slope(held.size()) {
    const double nat = unit / kNatsPerChiSquared;
    double shots = 0;
    for (const Measurement& set : problem.data) {
      shots += set.are_shots() ? observations(*problem.host, set) : 0;
    }
    for (std::size_t j = 0; j < held.size(); ++j) {
      const Parameter& one = problem.parameters[j];
      if (one.kind != Kind::gain || held[j]) continue;
      slope[j] = preference_for_gain(shots) * nat;
      most += (kNatsOfNoise + real(problem.dims[one.mode])) * nat;
    }
  }

  Step slope;
  double most = 0;  ///< That it may cost.
};

}  // namespace

double preference_for_gain(double shots) { return kGainPreference * std::sqrt(shots); }

void descend_shots(const CalibrationProblem& problem, Calibrated& point, const Held& held,
                   const std::function<void(Calibrated&)>& refit) {
  const Engine& host = *problem.host;
  const Index k = std::ssize(held);
  refit(point);
  Linearisation here = derivatives_at(problem, point, held);
  Preference preference(problem, held, point.unit);
  double least = point.value;
  for (int i = 0; i < kMostTrials; ++i) {
    Linearisation model(*problem.host, k, 0);
    model.curvature = here.curvature;
    model.slope = here.slope - preference.slope;
    Step step;
    for (Held bound = held; step.empty() || problem.hold_at_bounds(point.at, step, bound);) {
      step = Elimination(model, {}, 0, bound).step({});
    }
    if (!(-dot(step, model.slope) / 2 > kNoGain * point.unit)) return;
    step = problem.allowed_share(point.at, step) * step;
    Calibrated trial = point.clone();
    trial.at = problem.parameters.moved(point.at, step);
    refit(trial);
    const Step slope = derivatives_at(problem, trial, held).slope;
    bfgs_update(host, step, slope - here.slope, here.curvature);
    least = std::min(least, trial.value);
    if (!(trial.value - point.value < dot(step, preference.slope))) continue;
    if (trial.value > std::max(least + preference.most, point.value)) {
      for (double& one : preference.slope) one /= 2;
      continue;
    }
    here.slope = slope;
    point = std::move(trial);
  }
  point.settled = false;
}

}  // namespace fockfit::calibration

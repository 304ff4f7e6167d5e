

#include "inference/calibration/linearisation.hpp"

namespace fockfit::calibration {
namespace {

constexpr int kMostStepsOfValues = 40;
/// Rival starts are compared after this many steps.
constexpr int kStepsOfRivals = 2;

/// Many shots are first searched on a sample of this size.
constexpr Index kShotsInSample = 20000;
constexpr Index kWorthSampling = 5 * kShotsInSample;

/// Holds the parameters of shots too, or else those of values.
Held also_held(const CalibrationProblem& problem, Held held, bool of_shots) {
  const bool vacuum_has_shots =
      std::ranges::any_of(only_runs(problem, false).runs, &Measurement::are_shots);
  for (std::size_t j = 0; j < held.size(); ++j) {
    const Kind kind = problem.parameters[j].kind;
    if ((kind == Kind::photons ? vacuum_has_shots : kind >= Kind::gain) == of_shots) held[j] = true;
  }
  return held;
}

bool is_all(const Held& held) { return std::ranges::count(held, false) == 0; }

void fit_state(const CalibrationProblem& problem, Calibrated& point, double tol = 0) {
  Objective objective(*problem.host, problem.corrected(point.at), problem.dims);
  Solution found = problem.solved(objective, point.u, tol);
  Linearisation unused(*problem.host, point.at.size(), 0);
  point.value = found.value + unused.add_runs(problem, point.at) / objective.totals().nats();
  point.unit = objective.totals().chi_squared_unit(found.value);
  point.u = problem.factor_of(std::move(found.rho));
  point.settled = true;
}

}  // namespace

void descend(const CalibrationProblem& problem, Calibrated& point, const Held& held) {
  const Held for_values = also_held(problem, held, true);
  const Held for_shots = also_held(problem, held, false);
  const auto refit = [&](Calibrated& trial) {
    is_all(for_values) ? fit_state(problem, trial)
                       : descend_values(problem, trial, for_values, kMostStepsOfValues);
  };
  is_all(for_shots) ? refit(point) : descend_shots(problem, point, for_shots, refit);
}

void descend_roughly(const CalibrationProblem& problem, Calibrated& point, const Held& held,
                     double chi_squared) {
  const Held for_values = also_held(problem, held, true);
  if (!is_all(for_values))
    return descend_values(problem, point, for_values, kStepsOfRivals, chi_squared);
  const Held for_shots = also_held(problem, held, false);
  const auto refit = [&](Calibrated& trial) { fit_state(problem, trial, chi_squared); };
  is_all(for_shots) ? refit(point) : descend_shots(problem, point, for_shots, refit);
}

void search(const CalibrationProblem& problem, Calibrated& best) {
  const Held none(problem.parameters.size());
  const bool sampled = problem.loose_shots() > kWorthSampling;
  const CalibrationProblem rough = sampled ? problem.sample(kShotsInSample) : problem;
  std::vector<Calibrated> rivals = starts(rough);
  best = rivals[0].clone();
  if (rivals.size() > 1) {
    const Held held = also_held(problem, none, true);
    for (Calibrated& one : rivals) descend_values(rough, one, held, kStepsOfRivals);
    best = std::ranges::min_element(rivals, {}, &Calibrated::value)->clone();
  }
  descend(rough, best, none);
  if (sampled) descend(problem, best, none);
}

}  // namespace fockfit::calibration

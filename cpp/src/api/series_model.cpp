#include "api/series_model.hpp"
#include "api/model.hpp"
#include "checks/checks.hpp"
#include "objective/certificate.hpp"
#include "solvers/solvers.hpp"

namespace fockfit::frames {
namespace {

const Model* stated_in(const SeriesOptions& options) {
  return std::get_if<Model>(std::get_if<AnyModel>(&options.model));
}

Matrix state_in(Engine& host, const Result& result) {
  return Matrix::from(host, View(result.rho, checked_size(result.dims)));
}

}  // namespace

bool is_of_all_frames(const SeriesOptions& options) {
  const Model* model = stated_in(options);
  return std::holds_alternative<LindbladModel>(options.model) ||
         (model != nullptr &&
          std::ranges::count(model->arguments, "at", &std::pair<std::string, double>::first) > 0);
}

bool JointProblem::calibrates() const {
  return !options.calibrate.names.empty() &&
         (stated_in(options) != nullptr || sum_over(data, rows_of_shots) == 0);
}

JointFit JointProblem::fit(std::vector<Index> frames, const SharedCalibration& calibration,
                           std::vector<Result> free, const FreeFits& refit) const {
  std::ranges::stable_sort(frames, {}, [&](Index k) { return at[k]; });
  const Vector times = transformed(frames, [&](Index k) { return at[k]; });
  Measurements sets;
  std::vector<Index> ends;
  for (const Index k : frames) {
    append(sets, calibrates() ? data[k] : calibration.corrected(data[k]));
    ends.push_back(std::ssize(sets));
  }
  host.next_problem();
  const CalibrationProblem problem(host, calibrates() ? options.calibrate : Calibrate(), sets,
                                   dims);
  const Matrix rough =
      stacked(std::ssize(frames), [&](Index i) { return state_in(host, free[frames[i]]); });
  const Calibration start = calibration.values(problem.parameters);
  JointFit joint{frames, {}, calibration, std::move(free)};
  if (const Model* model = stated_in(options)) {
    const auto states =
        imperfect_states(host, *model, dims, static_cast<Index>(sets[0].operators.qubits()), times);
    joint.fit = fit_stated(*states, problem, rough, start, {}, ends);
  } else {
    if (!(times.back() > times[0]))
      refuse("model 'lindblad' needs sound frames at two or more values of at");
    joint.fit = fit_lindblad(times, problem, rough, start, ends);
  }
  if (calibrates()) {
    joint.calibration.named = joint.fit.calibration;
    joint.results = refit(joint.calibration);
    append(joint.fit.warnings, problem.warnings);
  }
  if (!joint.fit.converged)
    joint.fit.warnings.emplace_back(
        "The fit of the model did not converge, so do not quote its parameters. Fit the frames "
        "without it, and look at their curves.");

  Totals totals;
  double value = 0;
  double best = 0;
  for (Index i = 0; const Index k : frames) {
    Result& own = joint.results[k];
    const Matrix rho = frame_of(joint.fit.rho, i);
    Objective objective(host, joint.calibration.corrected(data[k]), dims);
    const double modelled = objective.value_at(rho);
    totals.add(objective.totals());
    value += modelled;
    best += own.objective;
    joint.drops.push_back((modelled - own.objective) /
                          objective.totals().chi_squared_unit(own.objective));
    own.rho = rho.row_major();
    own.gap =
        std::max(own.gap + modelled - own.objective, 0.0) + rounding_of_value(objective, modelled);
    own.objective = modelled;
    own.converged = own.converged && joint.fit.converged;
    own.parameters = joint.fit.parameters;
    own.spread = std::make_shared<ModelSpread>(std::move(joint.fit.spreads[i++]));
  }
  joint.p_value = p_value_of(joint.fit, totals, value, best);
  for (const Index k : frames) joint.results[k].p_value = joint.p_value;
  return joint;
}

std::string JointProblem::rejection(const JointFit& joint) const {
  const Index worst = std::ranges::max_element(joint.drops) - joint.drops.begin();
  const Index k = joint.frames[worst];
  Objective objective(host, joint.calibration.corrected(data[k]), dims);
  return modelling::rejection(
      joint.p_value, sum_of(joint.drops), objective, frame_of(joint.fit.rho, worst),
      solve_roughly(objective, {}).rho, text(" most in frame ", k), [] { return false; },
      "Without a model, the frames give curves that assume nothing.");
}

std::vector<Index> culprits(const JointFit& joint) {
  constexpr double kShareOfWorst = 0.25;
  constexpr double kShareOfAll = 0.67;
  constexpr Index kOneIn = 8;
  const Vector excess = joint.drops + -median_of(joint.drops);
  std::vector<Index> found;
  double held = 0;
  for (std::size_t i = 0; i < excess.size(); ++i) {
    if (!(excess[i] > kShareOfWorst * std::ranges::max(excess))) continue;
    found.push_back(joint.frames[i]);
    held += excess[i];
  }
  const bool few = kOneIn * std::ssize(found) <= std::ssize(excess);
  return few && held > kShareOfAll * sum_of(excess) ? found : std::vector<Index>();
}

}  // namespace fockfit::frames

// The calibration of values, by Levenberg and Marquardt's method. Each step linearises in the
// parameters alone, and eliminates them. What is left is convex in the state, so an ordinary solver
// keeps that positive. This matters: but for positivity and the cutoff, any scale of alpha would
// fit as well as any other.
#include "checks/checks.hpp"
#include "inference/calibration/linearisation.hpp"
#include "optimize/levenberg_marquardt.hpp"

namespace fockfit::calibration {
namespace {

/// The first damping, as a share of each parameter's curvature at a fixed state.
constexpr double kFirstDamping = 1e-3;

/// A model is solved to this share of what the last step gained.
constexpr double kShareOfGain = 0.02;

/// The objective and its linearisation at one point.
class LocalModel {
 public:
  /// Sets the point's value and, if it has none, its state.
  LocalModel(const CalibrationProblem& problem, Calibrated& point, const Held& held, double tol)
      : problem_(&problem),
        sets_(problem.corrected(point.at)),
        objective_(*problem.host, sets_, problem.dims),
        linear_(*problem.host, problem.parameters.size(), objective_.size()) {
    if (point.u.empty()) point.u = problem.factor_of(problem.solved(objective_, {}, tol).rho);
    rho_ = outer(point.u, point.u);
    for (const Measurement& set : sets_) {
      if (!set.are_shots()) linear_.add(problem.parameters, set, problem.dims, point.u, held);
    }
    runs_ = linear_.add_runs(problem, point.at) / objective_.totals().nats();
    // Shots can put a pole where another calibration's state is.
    double own = objective_.value_at(rho_);
    if (!std::isfinite(own)) own = problem.solved(objective_, point.u, tol).value;
    point.value = own + runs_;
    point.unit = objective_.totals().chi_squared_unit(own);
    const double nats = objective_.totals().nats();
    price_ = problem.price_of_contrast * std::sqrt(point.unit * nats / kNatsPerChiSquared) / nats;
    if (const auto j = problem.parameters.find(Kind::contrast)) {
      linear_.slope[*j] += nats * price_ * std::abs(point.at[*j]);
    }
  }

  /// What the search lowers.
  [[nodiscard]] double cost(const Calibrated& point) const {
    return point.value + price_ * std::abs(problem_->parameters.value(point.at, Kind::contrast));
  }

  /// The model's minimum, with the value that it expects. It is settled unless it was cut short.
  Calibrated minimum(const Calibrated& from, double damping, Held held, double tol) {
    for (;;) {
      const Elimination steps(linear_, rho_, damping, held);
      objective_.set_concave_term(
          steps.term().times(1 / objective_.totals().nats(), *problem_->host));
      const Solution found = problem_->solved(objective_, from.u, tol);
      const Step step = steps.step(found.rho);
      if (problem_->hold_at_bounds(from.at, step, held)) continue;
      const double share = problem_->allowed_share(from.at, step);
      Calibrated to{problem_->parameters.moved(from.at, share * step),
                    problem_->factor_of(combine(share, found.rho, 1 - share, rho_)), from.value,
                    from.unit, share == 1};
      to.value += share * (found.value + runs_ - from.value) - (cost(to) - cost(from));
      return to;
    }
  }

 private:
  const CalibrationProblem* problem_;
  Measurements sets_;
  Objective objective_;
  Linearisation linear_;
  Matrix rho_;
  double runs_ = 0;
  double price_ = 0;  ///< In the objective.
};

}  // namespace

// The state that a step ends on is off to second order, which precise data see at once. So a step
// is judged by the minimum of the next model, which mends that.
void descend_values(const CalibrationProblem& problem, Calibrated& point, const Held& held,
                    int steps, double enough) {
  double tol = real(checked_size(problem.dims));
  Calibrated here = point.clone();
  auto model = std::make_unique<LocalModel>(problem, here, held, tol);
  point = model->minimum(here, kFirstDamping, held, tol);
  const auto gain = [&](const Calibrated& from, const Calibrated& to) {
    return (model->cost(from) - model->cost(to)) / from.unit;
  };
  // What the next step may still gain. After a rough solve that is unknown.
  double open = std::max(gain(here, point), enough);
  bool rejected = false;
  const bool settled = levenberg_marquardt(kFirstDamping / 4, steps - 1, [&](double damping) {
    if (std::exchange(rejected, false)) {
      point = model->minimum(here, damping, held, tol);
      open = gain(here, point);
      if (open < enough) return DampedStep{.converged = true};
    }
    tol = std::max(kShareOfGain * open, enough);
    Calibrated there = point.clone();
    auto next = std::make_unique<LocalModel>(problem, there, held, tol);
    Calibrated beyond = next->minimum(there, damping, held, tol);
    const DampedStep step{gain(here, point), gain(here, beyond) + kNoGain};
    rejected = !(step.gained > 0);
    if (rejected) return step;
    open = std::min(std::abs(gain(point, beyond)), gain(there, beyond));
    model = std::move(next);
    here = std::move(there);
    point = std::move(beyond);
    return DampedStep{step.promised, step.gained, point.settled && open < enough};
  });
  if (rejected) point = std::move(here);
  point.settled = settled;
}

}  // namespace fockfit::calibration

#include "inference/modelling/descent.hpp"
#include "inference/calibration/linearisation.hpp"
#include "linalg/states.hpp"
#include "optimize/levenberg_marquardt.hpp"

namespace fockfit::modelling {
namespace {

/// A unit is such that this share of it moves rho by about as much. Differences take the second.
constexpr double kUnitProbe = 0.01;
constexpr double kTangentStep = 1e-5;
/// No step is longer than this in any entry.
constexpr double kLongestModelStep = 0.7;
/// The barrier may keep this share of the tolerance.
constexpr double kBarrierShare = 0.05;
/// The photons of a vacuum run start off their edge.
constexpr double kStartingPhotons = 1e-3;

}  // namespace

ModelDescent::ModelDescent(const Parametric& model, const Matrix& rho, Misfit misfit,
                           const CalibrationProblem* problem, Calibration at)
    : model_(&model),
      misfit_(std::move(misfit)),
      problem_(problem),
      unknowns_(model.unknowns(rho)),
      units_(transformed(unknowns_, &Unknown::scale)) {
  point = {transformed(unknowns_, &Unknown::start), std::move(at)};
  for (std::size_t j = 0; j < point.at.size(); ++j) {
    if (problem_->parameters[j].kind == Kind::photons)
      point.at[j] = std::max(point.at[j], kStartingPhotons);
  }
}

// One that has no effect, however far it goes, keeps the unit that it had.
void ModelDescent::find_units() {
  constexpr int kMostTrials = 8;
  constexpr double kMostFactor = 30;
  const Matrix rho = state(point);
  for (std::size_t j = 0; j < units_.size(); ++j) {
    double unit = units_[j];
    for (int trial = 0; trial < kMostTrials; ++trial) {
      ModelPoint probe = point;
      probe.x[j] += kUnitProbe * unit;
      double change = NAN;
      try {
        change = norm(state(probe) - rho);
      } catch (const std::invalid_argument&) {
        change = NAN;  // The model ends before that, so go less far.
      }
      const double factor = std::isfinite(change) ? kUnitProbe / (change + kTiny) : 0;
      unit *= std::clamp(factor, 1 / kMostFactor, kMostFactor);
      if (!(std::abs(std::log(factor)) < 1)) continue;
      units_[j] = unit;
      break;
    }
  }
}

Matrix ModelDescent::state(const ModelPoint& where) const {
  const Matrix cut = model_->state(where.x);
  if (!(trace(cut) > kTiny))
    refuse("model has no weight within dims: raise those, or check the units of the data");
  return cut.clone(1 / trace(cut));
}

ModelPoint ModelDescent::moved(const ModelPoint& from, const Vector& step) const {
  const auto rest = step.begin() + std::ssize(units_);
  return {from.x + units_ * Vector(step.begin(), rest),
          from.at.empty() ? from.at : problem_->parameters.moved(from.at, {rest, step.end()})};
}

Matrix ModelDescent::margin(const ModelPoint& where) const {
  const Matrix own = model_->margin(where.x);
  Matrix all = Matrix::identity(own.engine(), own.rows() + std::ssize(where.at), 1);
  for (Index j = 0; j < own.cols(); ++j) std::copy_n(&own(0, j), own.rows(), &all(0, j));
  for (Index j = 0; j < std::ssize(where.at); ++j) {
    if (problem_->parameters[j].kind == Kind::photons)
      all(own.rows() + j, own.rows() + j) = where.at[j];
  }
  return all;
}

Vector ModelDescent::deviates(const ModelPoint& where) const {
  Vector all = (where.x - start_.x) / units_;
  for (std::size_t j = 0; j < where.at.size(); ++j)
    all.push_back((where.at[j] - start_.at[j]) / problem_->parameters.unit(start_.at, j));
  return all;
}

double ModelDescent::nats(const ModelPoint& where) const {
  const auto [objective, unit] = misfit_(where.at);
  const double own = unit * objective->value_at(state(where)) + squares_of(deviates(where)) / 2;
  if (where.at.empty()) return own;
  return own + Linearisation(*problem_->host, where.at.size(), 0).add_runs(*problem_, where.at);
}

Expansion ModelDescent::expansion(const ModelPoint& where) const {
  const Index k = std::ssize(where.x);
  const Index n = k + std::ssize(where.at);
  const auto [objective, unit] = misfit_(where.at);
  Engine& host = objective->engine().host();
  Expansion e{state(where), {}, Vector(n), {host, n, n}, {margin(where), {}}};
  const Matrix gradient = objective->at(e.rho).gradient;
  for (Index j = 0; j < n; ++j) {
    Vector step(n);
    step[j] = 1;
    e.allowed.slopes.push_back(margin(moved(where, step)) - e.allowed.base);
    if (j >= k) continue;
    e.tangents.push_back(1 / kTangentStep * (state(moved(where, kTangentStep * step)) - e.rho));
    e.slope[j] = unit * dot(gradient, e.tangents[j]);
    const Matrix image = objective->hessian_times(e.rho, e.tangents[j]);
    for (Index i = 0; i <= j; ++i)
      e.curvature(i, j) = e.curvature(j, i) = unit * dot(image, e.tangents[i]);
  }
  if (n == k) return e;
  Linearisation linear(host, n - k, e.rho.rows());
  const Matrix u = square_root(e.rho.clone(), kRounding, e.rho.rows());
  for (const Measurement& set : problem_->corrected(where.at))
    linear.add(problem_->parameters, set, problem_->dims, u);
  linear.add_runs(*problem_, where.at);
  for (Index j = k; j < n; ++j) {
    e.slope[j] = linear.slope[j - k];
    for (Index i = 0; i < n; ++i) {
      e.curvature(i, j) = e.curvature(j, i) = i < k ? dot(linear.couplings[j - k], e.tangents[i])
                                                    : linear.curvature[(i - k) + (j - k) * (n - k)];
    }
  }
  e.couplings = std::move(linear.couplings);
  return e;
}

bool ModelDescent::descend(Index steps, double tolerance, const std::function<bool()>& expired) {
  constexpr double kFirstModelDamping = 1e-4;
  find_units();
  start_ = point;
  double value = nats(point);
  if (!std::isfinite(value)) {
    refuse(
        "model cannot produce these data from its start: add 'rest' to free, or start elsewhere");
  }
  if (point.x.empty() && point.at.empty()) return true;
  std::optional<Expansion> e;
  std::string refusal;
  bool stopped = false;
  const bool converged = levenberg_marquardt(kFirstModelDamping, steps, [&](double damping) {
    stopped = expired && expired();
    if (stopped) return DampedStep{.converged = true};
    if (!e) {
      e = expansion(point);
      Vector pull = deviates(point);
      for (std::size_t j = 0; j < point.at.size(); ++j)
        pull[point.x.size() + j] *=
            problem_->parameters.unit(point.at, j) / problem_->parameters.unit(start_.at, j);
      add_scaled(e->slope, 1, pull);
      e->curvature = e->curvature.shifted(1);
    }
    const auto promise = [&](const Vector& s) {
      return -dot(s, e->slope + 0.5 * (e->curvature * s));
    };
    const auto best_step = [&](double share) {
      RealMatrix damped = e->curvature;
      for (Index j = 0; j < damped.cols; ++j)
        damped(j, j) *= 1 + share + kAboveRounding / kTangentStep;
      return barrier_minimum(damped, e->slope, e->allowed, kBarrierShare * tolerance);
    };
    Vector step = best_step(damping);
    const double enough = std::max(tolerance, kTangentStep * kTangentStep * std::abs(value));
    if (promise(step) < enough && promise(best_step(0)) < enough)
      return DampedStep{.converged = true};
    const auto [least, most] = std::ranges::minmax(step);
    step = kLongestModelStep / std::max({-least, most, kLongestModelStep}) * step;
    const ModelPoint trial = moved(point, step);
    DampedStep outcome{promise(step), -HUGE_VAL};
    try {
      outcome.gained = value - nats(trial);
    } catch (const std::invalid_argument& error) {  // A shorter step may stay within the model.
      refusal = error.what();
    }
    if (!(outcome.gained > 0)) return outcome;
    value -= outcome.gained;
    point = trial;
    e.reset();
    return outcome;
  });
  if (!converged && !refusal.empty()) refuse(refusal);
  return converged && !stopped;
}

void ModelDescent::prefer_zeros(double tolerance) {
  start_ = point;  // The prior has no say in this.
  const double allowed = nats(point) + tolerance;
  for (std::size_t j = 0; j < unknowns_.size(); ++j) {
    ModelPoint trial = point;
    trial.x[j] = 0;
    start_ = trial;
    if (unknowns_[j].prefers_zero && nats(trial) <= allowed) point = trial;
  }
}

}  // namespace fockfit::modelling

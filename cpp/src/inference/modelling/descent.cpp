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

/// Of all frames and runs together. Its couplings are stacks.
Linearisation linearised(const CalibrationProblem& problem, const Calibration& at,
                         const Frames& frames, const Matrix& states) {
  Linearisation all(*problem.host, at.size(), 0);
  std::vector<std::vector<Matrix>> couplings;
  for (Index k = 0; const Measurements& sets : frames) {
    const Matrix rho = frame_of(states, k++);
    all.couplings = Linearisation(*problem.host, at.size(), rho.rows()).couplings;
    for (const Measurement& set : sets) {
      if (set.are_shots()) {
        all.add(problem.parameters, set, problem.dims,
                square_root(rho.clone(), kRounding, rho.rows()));
      } else {
        all.add_values(problem.parameters, set, problem.dims, rho);
      }
    }
    couplings.push_back(std::move(all.couplings));
  }
  all.couplings = transformed(indices(std::ssize(at)), [&](Index j) {
    return stacked(std::ssize(frames), [&](Index k) { return std::move(couplings[k][j]); });
  });
  all.add_runs(problem, at);
  return all;
}

}  // namespace

ModelDescent::ModelDescent(const Parametric& model, const Matrix& rho, MisfitAt misfit,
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

// One that has no effect, or a faint one that soon levels off, keeps the unit that it had.
void ModelDescent::find_units() {
  constexpr int kMostTrials = 8;
  constexpr double kMostFactor = 30;
  constexpr double kLevelled = 0.55;  // Of a change, at a quarter of its step. A root has 0.5.
  const Matrix rho = state(point);
  for (std::size_t j = 0; j < units_.size(); ++j) {
    const auto change_by = [&](double step) -> double {
      ModelPoint probe = point;
      probe.x[j] += step;
      try {
        return norm(state(probe) - rho) / std::sqrt(real(frames_in(rho)));
      } catch (const std::invalid_argument&) {
        return NAN;  // The model ends before that, so go less far.
      }
    };
    double unit = units_[j];
    for (int trial = 0; trial < kMostTrials; ++trial) {
      const double step = kUnitProbe * unit;
      const double change = change_by(step);
      const double factor = std::isfinite(change) ? kUnitProbe / (change + kTiny) : 0;
      unit *= std::clamp(factor, 1 / kMostFactor, kMostFactor);
      if (!(std::abs(std::log(factor)) < 1)) continue;
      if (unit < units_[j] || !(change_by(step / 4) > kLevelled * change)) units_[j] = unit;
      break;
    }
  }
}

Matrix ModelDescent::state(const ModelPoint& where) const {
  const Matrix all = model_->state(where.x);
  return stacked(frames_in(all), [&](Index k) {
    const Matrix cut = frame_of(all, k);
    if (!(trace(cut) > kTiny))
      refuse("model has no weight within dims: raise those, or check the units of the data");
    return cut.clone(1 / trace(cut));
  });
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
  const double own = misfit_(where.at).value(state(where)) + squares_of(deviates(where)) / 2;
  if (where.at.empty()) return own;
  return own + Linearisation(*problem_->host, where.at.size(), 0).add_runs(*problem_, where.at);
}

Expansion ModelDescent::expansion(const ModelPoint& where) const {
  const Index k = std::ssize(where.x);
  const Index n = k + std::ssize(where.at);
  const Misfit& misfit = misfit_(where.at);
  Matrix rho = state(where);
  Engine& host = rho.engine();
  Expansion e{std::move(rho), {}, Vector(n), {host, n, n}, {margin(where), {}}};
  std::vector<Matrix> images;  // The gradient, and how each entry of a step changes it.
  images.push_back(misfit.gradient(e.rho));
  for (Index j = 0; j < n; ++j) {
    Vector step(n);
    step[j] = 1;
    e.allowed.slopes.push_back(margin(moved(where, step)) - e.allowed.base);
    if (j >= k) continue;
    e.tangents.push_back(1 / kTangentStep * (state(moved(where, kTangentStep * step)) - e.rho));
    e.slope[j] = dot(images[0], e.tangents[j]);
    Matrix image = misfit.response(e.rho, e.tangents[j]);
    for (Index i = 0; i <= j; ++i)
      e.curvature(i, j) = e.curvature(j, i) = dot(image, e.tangents[i]);
    if (misfit.absorbed) images.push_back(std::move(image));
  }
  if (n > k) {
    Linearisation linear = linearised(*problem_, where.at, misfit.sets, e.rho);
    for (Index j = k; j < n; ++j) {
      e.slope[j] = linear.slope[j - k];
      for (Index i = 0; i < n; ++i) {
        e.curvature(i, j) = e.curvature(j, i) = i < k
                                                    ? dot(linear.couplings[j - k], e.tangents[i])
                                                    : linear.curvature[(i - k) + (j - k) * (n - k)];
      }
      if (misfit.absorbed) images.push_back(linear.couplings[j - k].clone());
    }
    e.couplings = std::move(linear.couplings);
  }
  for (Index j = 0; misfit.absorbed && j <= n; ++j) {  // The Schur complement.
    const Matrix change = misfit.absorbed(images[j]);
    for (Index i = 0; i < n; ++i)
      (j == 0 ? e.slope[i] : e.curvature(i, j - 1)) -= dot(images[i + 1], change);
    e.absorbed.push_back(frame_of(change, 0));
  }
  return e;
}

bool ModelDescent::descend(Index steps, double tolerance, const std::function<bool()>& expired) {
  constexpr double kFirstModelDamping = 1e-4;
  find_units();
  start_ = point;
  gained = 0;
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
    gained += outcome.gained;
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

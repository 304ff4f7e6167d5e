#include "solvers/factored.hpp"

#include <algorithm>

namespace fockfit {
namespace {

/// Pairs to remember. At rank 1 there are so few unknowns that a long memory nears full BFGS.
std::size_t memory(const Matrix& u) { return u.cols() == 1 ? 80 : 16; }

}  // namespace

FactoredDescent::FactoredDescent(Objective& objective, Matrix u, bool coarse, bool free_trace)
    : objective_(&objective), coarse_(coarse), free_trace_(free_trace) {
  restart(evaluate(std::move(u)));
}

FactoredDescent::Point FactoredDescent::evaluate(Matrix u) {
  flops_ += objective_->flops(u.cols(), coarse_) +
            real(u.size()) * (80 * real(std::ssize(pairs_)) + 24 * real(u.cols())) +
            100 * std::pow(u.cols(), 3);
  const double length = free_trace_ ? 1 : norm(u);
  const Matrix unit = u.clone(1 / length);
  Evaluation at = objective_->at_factor(unit, coarse_);
  const double mean = free_trace_ ? 0 : dot(unit, at.gradient);
  at.gradient.add(-2 * mean / length, unit, 2 / length);
  const bool usable = std::isfinite(at.value) && std::isfinite(dot(at.gradient, at.gradient));
  Eigenpairs gram = eigh(inner(u, u));
  Point point{
      std::move(u), usable ? at.value : HUGE_VAL, std::move(at.gradient), std::move(gram), 0, {}};
  add_barrier(point);
  return point;
}

void FactoredDescent::add_barrier(Point& point) const {
  point.merit = point.value;
  point.gradient = point.slope.clone();
  const double rank = real(point.u.cols());
  if (barrier_ == 0 || rank == 1) return;
  const double weight = dot(point.u, point.u);
  point.merit += barrier_ * (std::log(weight) - sum_of_logs(point.gram.values) / rank);
  Matrix root = point.gram.vectors.clone();
  root.scale_columns(point.gram.values, 1e-16 * weight, -0.5);
  add_product(-2 * barrier_ / rank, point.u, outer(root, root), 1, point.gradient);
  point.gradient.add(2 * barrier_ / weight, point.u);
}

void FactoredDescent::restart(Point point) {
  pairs_.clear();
  move_to(std::move(point));
}

void FactoredDescent::narrow(const Matrix& w) {
  for (Pair& pair : pairs_) {
    pair.s = product(pair.s, w);
    pair.y = product(pair.y, w);
    pair.curvature = dot(pair.s, pair.y);
  }
  std::erase_if(pairs_, [](const Pair& pair) { return !(pair.curvature > 0); });
  move_to(evaluate(product(x_.u, w)));
}

void FactoredDescent::set_barrier(double total) {
  if (total >= barrier_ / 1.2 && total <= 2 * barrier_) return;
  barrier_ = total;
  add_barrier(x_);
  move_to(std::move(x_));
}

void FactoredDescent::refine() {
  coarse_ = false;
  move_to(evaluate(x_.u.clone()));
}

double FactoredDescent::misfit() const {
  const double error = objective_->totals().state_error(x_.u.rows(), x_.value);
  return std::isfinite(error) ? std::clamp(error, 1e-9, 1.0) : 1;
}

// The curvature of a column of U grows with its weight, so the step is divided by U† U. The
// damping stands for the curvature that even an empty column has, from the slack.
void FactoredDescent::move_to(Point point) {
  x_ = std::move(point);
  const double weight = dot(x_.u, x_.u);
  Matrix root = x_.gram.vectors.clone();
  root.scale_columns(x_.gram.values,
                     (objective_->totals().is_quadratic() ? 1 : 1.5) * weight * misfit(), -0.5);
  metric_ = outer(root, root);
  residual_ = norm(product(x_.gradient, root)) * (free_trace_ ? 1 : weight) / 2;
}

Matrix FactoredDescent::preconditioned(const Matrix& gradient) const {
  return product(gradient, metric_);
}

Matrix FactoredDescent::direction() const {
  Matrix q = x_.gradient.clone(-1);
  if (pairs_.empty()) {
    q = preconditioned(q);
    const Totals& totals = objective_->totals();
    const double inverse_curvature = dot(x_.u, x_.u) / totals.curvature_scale();
    q.scale(std::min(dot(x_.u, x_.u) * inverse_curvature, 0.3 * norm(x_.u) / (norm(q) + 1e-300)));
    return q;
  }
  std::vector<double> alpha(pairs_.size());
  for (std::size_t i = pairs_.size(); i-- > 0;) {
    alpha[i] = dot(pairs_[i].s, q) / pairs_[i].curvature;
    q.add(-alpha[i], pairs_[i].y);
  }
  const Pair& last = pairs_.back();
  q = preconditioned(q);
  q.scale(last.curvature / dot(last.y, preconditioned(last.y)));
  for (std::size_t i = 0; i < pairs_.size(); ++i) {
    q.add(alpha[i] - dot(pairs_[i].y, q) / pairs_[i].curvature, pairs_[i].s);
  }
  return q;
}

/// How far rounding may move the objective.
double FactoredDescent::noise() const {
  const Totals& totals = objective_->totals();
  const double epsilon = coarse_ ? 1e-6 : 1e-14;
  const double value = std::abs(x_.value);
  return epsilon * totals.sensitivity(value) + 1e-14 * value;
}

// Wolfe's conditions. Near the optimum, differences of the objective drown in rounding long before
// the gradient does, so there the slope alone decides (Hager and Zhang's approximate conditions).
bool FactoredDescent::search(const Matrix& direction) {
  const double slope = dot(x_.gradient, direction);
  if (!(slope < 0)) return false;
  double low = 0;
  double low_slope = slope;
  double high = HUGE_VAL;
  double step = std::min(1.0, norm(x_.u) / norm(direction));
  for (int attempt = 0; attempt < (coarse_ ? 10 : 25); ++attempt) {
    Point next = evaluate(combine(1, x_.u, step, direction));
    const double rise = next.merit - x_.merit;
    const double next_slope = dot(next.gradient, direction);
    const bool lower =
        rise <= 1e-4 * step * slope || (rise <= noise() && next_slope <= -0.9 * slope);
    if (lower && (next_slope >= 0.9 * slope || attempt >= 8)) {
      Pair pair{direction.clone(step), combine(1, next.gradient, -1, x_.gradient),
                step * (next_slope - slope)};
      if (pair.curvature > 0) pairs_.push_back(std::move(pair));
      if (pairs_.size() > memory(x_.u)) pairs_.pop_front();
      move_to(std::move(next));
      return true;
    }
    if (lower) {
      low = step;
      low_slope = next_slope;
      step = std::isinf(high) ? 4 * step : (low + high) / 2;
    } else {
      high = step;
      const bool bracketed = std::isfinite(rise) && next_slope > 0;
      const double secant = bracketed ? low_slope / (low_slope - next_slope) : 0.3;
      step = low + (high - low) * std::clamp(secant, 0.1, 0.7);
    }
  }
  return false;
}

bool FactoredDescent::advance() {
  if (!std::isfinite(x_.value)) return false;
  if (search(direction())) return true;
  if (pairs_.empty() || coarse_) return false;
  pairs_.clear();
  return search(direction());
}

}  // namespace fockfit

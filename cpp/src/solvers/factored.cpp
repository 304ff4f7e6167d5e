#include "solvers/factored.hpp"

#include <algorithm>

#include "cost/cost.hpp"

namespace fockfit {
namespace {

/// Pairs to remember. At rank 1 there are so few unknowns that a long memory nears full BFGS.
constexpr std::size_t kPairs = 16;
/// Ill-conditioned data take a third fewer iterations with this many, if the passes outweigh them.
/// On a device they never do, since it waits for each pair's dot products.
constexpr std::size_t kPairsIfCheap = 32;
constexpr double kPassOverPairs = 4;
constexpr std::size_t kPairsAtRankOne = 80;

/// The rounding error of a pass, in single and in double precision.
constexpr double kCoarsePrecision = 1e-6;
constexpr double kFinePrecision = 1e-14;

/// A new barrier spoils the remembered curvature, so it waits until it is off by these factors. It
/// may be too small by more than too large, since it comes out of the tolerance.
constexpr double kBarrierTooLarge = 1.2;
constexpr double kBarrierTooSmall = 2;

/// The preconditioner's damping never falls below this, so that it stays well conditioned.
constexpr double kLeastError = 1e-9;
/// Poles give an empty column this much more curvature.
constexpr double kDampingNearPoles = 1.5;

/// Without a measured curvature, a step changes U by at most this share.
constexpr double kLongestFirstStep = 0.3;

// The line search, with the usual constants of Wolfe's conditions for a quasi-Newton method.
constexpr double kSufficientDecrease = 1e-4;
constexpr double kCurvatureCondition = 0.9;
/// In single precision a failure only leads on to double, so it comes sooner.
constexpr int kCoarseAttempts = 10;
constexpr int kFineAttempts = 25;
/// After this many attempts, any decrease will do.
constexpr int kStrictAttempts = 8;
/// A step that is too short grows by this. One that is too long goes to a share of the bracket:
/// the secant's, kept off its ends, or a fixed one if there is no secant.
constexpr double kExtrapolation = 4;
constexpr double kLeastShare = 0.1;
constexpr double kMostShare = 0.7;
constexpr double kBlindShare = 0.3;

std::size_t memory(const Matrix& u, double pass) {
  const auto affordable = static_cast<std::size_t>(cost::affordable_pairs(u.rows(), u.cols()));
  const bool cheap = u.engine().on_host() &&
                     kPassOverPairs * cost::lbfgs_step(u.rows(), u.cols(), kPairsIfCheap) < pass;
  return std::min(u.cols() == 1 ? kPairsAtRankOne : (cheap ? kPairsIfCheap : kPairs), affordable);
}

}  // namespace

FactoredDescent::FactoredDescent(Objective& objective, Matrix u, bool coarse, bool free_trace,
                                 Reshape reshape)
    : objective_(&objective),
      coarse_(coarse),
      free_trace_(free_trace),
      reshape_(std::move(reshape)) {
  restart(evaluate(std::move(u)));
}

FactoredDescent::Point FactoredDescent::evaluate(Matrix u) {
  flops_ += objective_->flops(u.cols(), coarse_) +
            cost::lbfgs_step(u.rows(), u.cols(), std::ssize(pairs_));
  const double length = free_trace_ ? 1 : norm(u);
  const Matrix unit = u.clone(1 / length);
  Evaluation at = objective_->at_factor(unit, coarse_);
  if (reshape_) reshape_(unit, at);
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
  root.scale_columns(point.gram.values, kRounding * weight, -0.5);
  add_product(-2 * barrier_ / rank, point.u, outer(root, root), 1, point.gradient);
  point.gradient.add(2 * barrier_ / weight, point.u);
}

void FactoredDescent::restart(Point point) {
  pairs_.clear();
  move_to(std::move(point));
  x_.u.engine().trim();
}

void FactoredDescent::narrow(const Matrix& w) {
  for (Pair& pair : pairs_) {
    pair.s = product(pair.s, w);
    pair.y = product(pair.y, w);
    pair.curvature = dot(pair.s, pair.y);
  }
  std::erase_if(pairs_, [](const Pair& pair) { return !(pair.curvature > 0); });
  move_to(evaluate(product(x_.u, w)));
  w.engine().trim();  // Arrays of the old rank would never be used again.
}

void FactoredDescent::set_barrier(double total) {
  if (total >= barrier_ / kBarrierTooLarge && total <= kBarrierTooSmall * barrier_) return;
  barrier_ = total;
  add_barrier(x_);
  move_to(std::move(x_));
}

void FactoredDescent::refine() {
  coarse_ = false;
  move_to(evaluate(x_.u.clone()));
}

double FactoredDescent::state_error() const {
  const double error = objective_->totals().state_error(x_.u.rows(), x_.value);
  return std::isfinite(error) ? std::clamp(error, kLeastError, 1.0) : 1;
}

// The curvature of a column of U grows with its weight, so the step is divided by U† U. The
// damping stands for the curvature that even an empty column has, from the slack.
void FactoredDescent::move_to(Point point) {
  x_ = std::move(point);
  const double weight = dot(x_.u, x_.u);
  Matrix root = x_.gram.vectors.clone();
  root.scale_columns(
      x_.gram.values,
      (objective_->totals().has_poles() ? kDampingNearPoles : 1) * weight * state_error(), -0.5);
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
    q.scale(std::min(dot(x_.u, x_.u) * inverse_curvature,
                     kLongestFirstStep * norm(x_.u) / (norm(q) + kTiny)));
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

double FactoredDescent::precision() const { return coarse_ ? kCoarsePrecision : kFinePrecision; }

/// How far rounding may move the objective.
double FactoredDescent::noise() const {
  const Totals& totals = objective_->totals();
  const double value = std::abs(x_.value);
  return precision() * totals.sensitivity(value) + kFinePrecision * value;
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
  for (int attempt = 0; attempt < (coarse_ ? kCoarseAttempts : kFineAttempts); ++attempt) {
    Point next = evaluate(combine(1, x_.u, step, direction));
    const double rise = next.merit - x_.merit;
    const double next_slope = dot(next.gradient, direction);
    const bool lower = rise <= kSufficientDecrease * step * slope ||
                       (rise <= noise() && next_slope <= -kCurvatureCondition * slope);
    if (lower && (next_slope >= kCurvatureCondition * slope || attempt >= kStrictAttempts)) {
      Pair pair{direction.clone(step), combine(1, next.gradient, -1, x_.gradient),
                step * (next_slope - slope)};
      if (pair.curvature > 0) pairs_.push_back(std::move(pair));
      if (pairs_.size() > memory(x_.u, objective_->flops(rank(), coarse_))) pairs_.pop_front();
      move_to(std::move(next));
      return true;
    }
    if (lower) {
      low = step;
      low_slope = next_slope;
      step = std::isinf(high) ? kExtrapolation * step : (low + high) / 2;
    } else {
      high = step;
      const bool bracketed = std::isfinite(rise) && next_slope > 0;
      const double secant = bracketed ? low_slope / (low_slope - next_slope) : kBlindShare;
      step = low + (high - low) * std::clamp(secant, kLeastShare, kMostShare);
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

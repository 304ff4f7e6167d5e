#include "optimize/lbfgs.hpp"

namespace fockfit::optimize {
namespace {

/// The usual constants of Wolfe's conditions for a quasi-Newton method.
constexpr double kSufficientDecrease = 1e-4;
constexpr double kCurvatureCondition = 0.9;
/// After this many probes, any decrease will do.
constexpr int kStrictAttempts = 8;
/// A step that is too short grows by this factor.
constexpr double kExtrapolation = 4;
/// A step that is too long goes to the secant's zero, kept between these shares of the bracket.
constexpr double kLeastShare = 0.1;
constexpr double kMostShare = 0.7;

}  // namespace

void Lbfgs::forget() {
  pairs_.clear();
  known_ = 0;
}

void Lbfgs::transform(const Matrix& w) {
  Readout readout(w.engine());
  for (Pair& pair : pairs_) {
    pair.s = product(pair.s, w);
    pair.y = product(pair.y, w);
    readout.dot(pair.s, pair.y, pair.curvature);
  }
  readout.finish();
  std::erase_if(pairs_, [](const Pair& pair) { return !(pair.curvature > 0); });
  known_ = 0;
}

Matrix Lbfgs::direction() {
  const Matrix& g = gradient();
  if (pairs_.empty()) {
    Matrix q = preconditioned(g);
    q.scale(-first_scale(q));
    return q;
  }
  Secants secants{g.size(), 0, first_, known_, work_.data()};
  for (const Pair& pair : pairs_) {
    secants.s[secants.count] = pair.s.data();
    secants.y[secants.count] = pair.y.data();
    secants.curvature[secants.count++] = pair.curvature;
  }
  Matrix q(g.engine(), g.rows(), g.cols());
  g.engine()->first_loop(secants, g.data(), q.data());
  known_ = secants.count;
  q = preconditioned(q);
  g.engine()->second_loop(secants, preconditioned(pairs_.back().y).data(), q.data());
  return q;
}

// Near the optimum, differences of the function drown in rounding long before the gradient does.
// There the slope alone decides: the approximate Wolfe conditions of Hager and Zhang, SIAM J.
// Optim. 16, 170 (2005).
bool Lbfgs::iterate(Index memory, int attempts) {
  Matrix d = direction();
  // A device tells the slope and the square only with the first probe, which so takes a whole step.
  double slope = -1;
  double square = kTiny;
  Readout readout(d.engine());
  readout.dot(gradient(), d, slope);
  readout.dot(d, d, square);
  double low = 0;
  double low_slope = 0;
  double high = HUGE_VAL;
  double step = std::min(1.0, std::sqrt(reach() / square));
  for (int tried = 0; slope < 0 && tried < attempts; ++tried) {
    const auto [rise, next_slope] = probe(step, d, readout);
    if (!(slope < 0)) break;
    if (low == 0) low_slope = slope;
    const bool lower = rise <= kSufficientDecrease * step * slope ||
                       (rise <= noise() && next_slope <= -kCurvatureCondition * slope);
    if (lower && (next_slope >= kCurvatureCondition * slope || tried >= kStrictAttempts)) {
      Matrix change = accept();
      change.add(1, gradient(), -1);
      if (step != 1) d.scale(step);
      const double curvature = step * (next_slope - slope);
      if (curvature > 0) pairs_.push_back({std::move(d), std::move(change), curvature});
      for (; pairs() > std::min<Index>(memory, Secants::kMost); pairs_.pop_front()) {
        first_ = (first_ + 1) % Secants::kMost;
        known_ = std::max(known_ - 1, 0);
      }
      return true;
    }
    if (lower) {
      low = step;
      low_slope = next_slope;
      step = std::isinf(high) ? kExtrapolation * step : (low + high) / 2;
    } else {
      high = step;
      const bool bracketed = std::isfinite(rise) && next_slope > 0;
      const double share = bracketed ? low_slope / (low_slope - next_slope) : 1 / kExtrapolation;
      step = low + (high - low) * std::clamp(share, kLeastShare, kMostShare);
    }
  }
  return false;
}

SmoothDescent::SmoothDescent(Problem problem, Matrix start)
    : Lbfgs(start.engine()), problem_(std::move(problem)), here_{std::move(start), {}} {
  here_.value = problem_.function(here_.x, here_.gradient);
}

bool SmoothDescent::advance() {
  here_.x.engine().poll();
  return std::isfinite(value()) && iterate(problem_.memory, 2 * kStrictAttempts);
}

void SmoothDescent::descend(double least_gain, Index evaluations) {
  for (int idle = 0; idle < 2 && evaluations_ < evaluations;) {
    const double before = value();
    if (!advance()) return;
    idle = before - value() < least_gain ? idle + 1 : 0;
  }
}

Lbfgs::Probe SmoothDescent::probe(double step, const Matrix& direction, Readout& /*readout*/) {
  ++evaluations_;
  probed_.x = combine(1, here_.x, step, direction);
  probed_.value = problem_.function(probed_.x, probed_.gradient);
  if (!std::isfinite(probed_.value)) return {HUGE_VAL};
  return {probed_.value - here_.value, dot(probed_.gradient, direction)};
}

}  // namespace fockfit::optimize

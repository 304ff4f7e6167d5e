// Proximal Newton: minimise a quadratic model of the objective over all states, and repeat. The
// Hessian comes from a sample of the points and the gradient from all, so a handful of passes
// suffice however ill-conditioned the data are.
#include <algorithm>

#include "objective/certificate.hpp"
#include "solvers/quadratic.hpp"
#include "solvers/solvers.hpp"

namespace fockfit {
namespace {

/// How many points the first Hessian is taken from.
double hessian_points(const Objective& objective) {
  const double n = std::pow(real(objective.size()), 2);
  const double affordable = objective.flops(0) / (1.2 * n * n);
  return std::min(objective.points(), std::max({20 * n, affordable, 2000.0}));
}

class Newton {
 public:
  Newton(Objective& objective, Monitor& monitor)
      : objective_(objective),
        monitor_(monitor),
        host_(objective.engine().host()),
        interior_(host_, objective.size()),
        points_(hessian_points(objective)) {}

  /// `share` is how much of the data the objective holds. A part is solved only to its own noise.
  Estimate run(Matrix rho, double share, bool warmed) {
    Point x = evaluate(std::move(rho));
    bool fresh = true;
    for (int i = 0, slow = 0; i < 200 && slow < 8 && !monitor_.stopped(); ++i) {
      double tolerance = monitor_.tolerance(objective_, x.value);
      if (share < 1) tolerance = std::max(tolerance, objective_.totals().statistical_gap(x.value));
      if (x.gap <= tolerance || !std::isfinite(x.gap)) break;
      if (fresh) take_hessian(x.rho, i);
      model_.centre = coordinates(x.rho);
      model_.gradient = coordinates(x.slack);
      // The last step goes well inside the tolerance: that is cheap, and an interior point that
      // only just meets it is noticeably more mixed than the optimum.
      // After a warm-up every step may be the last, and following the interior path would only
      // add to the moves that a sampled Hessian gets wrong.
      const double aim =
          warmed && share == 1 ? 0.02 * tolerance : 0.02 * std::min(x.gap, best_gap_);
      const Matrix target =
          interior_.minimise(model_, aim < 2 * tolerance ? std::min(aim, 0.02 * tolerance) : aim)
              .moved_to(objective_.engine());
      Point next = search(x, target);
      const double ratio = next.gap / x.gap;
      const bool headway = next.gap < 0.7 * best_gap_ || x.value - next.value > 0.1 * tolerance;
      slow = headway ? 0 : slow + 1;
      best_gap_ = std::min(best_gap_, next.gap);
      if (ratio > 0.5 && fresh && i > 3) points_ *= 2;
      fresh = ratio > 0.3 && !exact_hessian_;
      if (!exact_hessian_) learn(x, next);
      x = std::move(next);
      monitor_.step("newton", objective_, x.value / share, share < 1 ? HUGE_VAL : x.gap,
                    [&] { return x.rho.clone(); });
    }
    return {std::move(x.rho), {}, x.value, x.gap};
  }

 private:
  struct Point {
    Matrix rho;
    double value;
    Matrix slack;
    double gap;
  };

  Point evaluate(Matrix rho) {
    const Evaluation at = objective_.at(rho);
    Matrix slack = slack_of(at.gradient, dot(at.gradient, rho));
    const double gap = certified_gap(objective_, at.value, slack);
    return {std::move(rho), at.value, std::move(slack), gap};
  }

  std::vector<double> coordinates(const Matrix& a) { return real_coordinates(a.moved_to(host_)); }

  void take_hessian(const Matrix& rho, int iteration) {
    const bool all = 2 * points_ >= objective_.points();
    const Batch batch{all ? 0 : std::llround(points_), hash(monitor_.options().seed, iteration)};
    model_.hessian = objective_.hessian(rho, batch);
    exact_hessian_ = all && objective_.totals().is_quadratic();
  }

  /// Backs off from the model's minimum until the objective, which is convex, is lower.
  Point search(const Point& x, const Matrix& target) {
    const Matrix move = combine(1, target, -1, x.rho);
    const double slope = dot(x.slack, move);
    double step = 1;
    for (int attempt = 0;; ++attempt) {
      Point next = evaluate(combine(1, x.rho, step, move));
      const double next_slope = dot(next.slack, move);
      const bool finite = std::isfinite(next.gap);
      if (finite &&
          (next.value < x.value || next_slope <= 0.5 * std::abs(slope) || next.gap < x.gap)) {
        return next;
      }
      if (attempt == 12) return {x.rho.clone(), x.value, x.slack.clone(), x.gap};
      step *= finite && slope < 0 ? std::clamp(slope / (slope - next_slope), 0.3, 0.8) : 0.3;
    }
  }

  /// A BFGS update, which corrects the sampled Hessian along the step just taken.
  void learn(const Point& from, const Point& to) {
    const auto s = coordinates(combine(1, to.rho, -1, from.rho));
    const auto y = coordinates(combine(1, to.slack, -1, from.slack));
    const auto hs = model_.times(host_, s);
    const Index n = std::ssize(s);
    const double measured = host_->dot(n, s.data(), y.data());
    const double modelled = host_->dot(n, s.data(), hs.data());
    if (!(measured > 0.05 * modelled && modelled > 0)) return;
    for (Index j = 0; j < n; ++j) {
      host_->axpby(n, y[j] / measured, y.data(), 1, &model_.hessian[j * n]);
      host_->axpby(n, -hs[j] / modelled, hs.data(), 1, &model_.hessian[j * n]);
    }
  }

  Objective& objective_;
  Monitor& monitor_;
  Engine& host_;
  InteriorPoint interior_;
  Quadratic model_;
  double points_;
  double best_gap_ = HUGE_VAL;
  bool exact_hessian_ = false;
};

double interior_step_flops(const Objective& objective) {
  const double size = real(objective.size());
  return 0.6 * std::pow(size, 6) + 100 * std::pow(size, 4) + 600 * std::pow(size, 3) + 1e6;
}

/// While passes outweigh the rest of a step, the early steps are taken on a part of the data.
Estimate coarse_to_fine(Objective& objective, Monitor& monitor, Matrix rho, double share) {
  constexpr double kPart = 1.0 / 16;
  const double points = objective.points();
  const bool warm_up = objective.flops(0) > 40 * interior_step_flops(objective) && points > 2e5 &&
                       kPart * points > 50 * std::pow(real(objective.size()), 2);
  if (warm_up) {
    Objective part = objective.part(share * kPart);
    rho = coarse_to_fine(part, monitor, std::move(rho), share * kPart).rho;
  }
  return Newton(objective, monitor).run(std::move(rho), share, warm_up);
}

}  // namespace

Estimate newton(Objective& objective, Monitor& monitor, Matrix rho) {
  return coarse_to_fine(objective, monitor, std::move(rho), 1);
}

double newton_flops(const Objective& objective) {
  if (objective.size() > kLargestQuadratic) return HUGE_VAL;
  const double hessian = 1.2 * hessian_points(objective) * std::pow(real(objective.size()), 4);
  const bool quadratic = objective.totals().is_quadratic();
  return (quadratic ? 14 : 25) * interior_step_flops(objective) + (quadratic ? 1 : 6) * hessian +
         (quadratic ? 6 : 9) * objective.flops(0);
}

}  // namespace fockfit

// Proximal Newton: minimise a quadratic model of the objective over all states, and repeat. The
// Hessian comes from a sample of the points and the gradient from all, so a handful of passes
// suffice however ill-conditioned the data are.
#include <algorithm>

#include "cost/cost.hpp"
#include "objective/certificate.hpp"
#include "solvers/quadratic.hpp"
#include "solvers/solvers.hpp"

namespace fockfit {
namespace {

/// With this many points for each unknown, a sampled Hessian is right to about a fifth.
constexpr double kPointsPerUnknown = 20;
/// Fewer points than this save no time.
constexpr double kLeastPoints = 2000;

/// A run gives up after this many steps, or this many in a row without headway.
constexpr int kMostSteps = 200;
constexpr int kMostSlowSteps = 8;
/// Headway is a gap below this share of the best, or a gain of this share of the tolerance.
constexpr double kHeadwayOfGap = 0.7;
constexpr double kHeadwayOfValue = 0.1;

/// Each model is solved to this share of the gap or the tolerance: beyond what the model is worth.
constexpr double kInnerAccuracy = 0.02;

/// A step that leaves more than this share of the gap calls for a new Hessian...
constexpr double kStaleHessian = 0.3;
/// ...and more than this, with a new one and after the first damped steps, for twice the points.
constexpr double kPoorHessian = 0.5;
constexpr int kDampedSteps = 3;

// The line search takes a step whose slope has risen to less than this share of the first.
constexpr double kSlopeAllowed = 0.5;
/// Otherwise it goes to the secant's zero, kept between these shares of the step.
constexpr double kLeastBacktrack = 0.3;
constexpr double kMostBacktrack = 0.8;
/// That reaches a millionth of the step.
constexpr int kBacktracks = 12;

/// An update that takes more than this off the curvature would leave the model near singular.
constexpr double kLeastCurvature = 0.05;

/// A warm-up takes this part of the data, if a pass outweighs this many interior steps and the part
/// still has this many points for each unknown.
constexpr double kPart = 1.0 / 16;
constexpr double kPassForWarmUp = 40;
constexpr double kPartPointsPerUnknown = 50;
/// Below this many points, setting the part up costs more than it saves.
constexpr double kPointsForWarmUp = 2e5;

/// What a whole run typically takes, as counted on the cases of bench/speed.py.
struct Typical {
  double interior_steps, hessians, passes;
};
constexpr Typical kIfQuadratic{14, 1, 6};
constexpr Typical kOtherwise{25, 6, 9};

/// How many points the first Hessian is taken from.
double hessian_points(const Objective& objective) {
  const double n = std::pow(real(objective.size()), 2);
  const double affordable = objective.flops(0) / cost::hessian_point(objective.size());
  return std::min(objective.points(), std::max({kPointsPerUnknown * n, affordable, kLeastPoints}));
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
  Solution run(Matrix rho, double share, bool warmed) {
    Point x = evaluate(std::move(rho));
    bool fresh = true;
    for (int i = 0, slow = 0; i < kMostSteps && slow < kMostSlowSteps && !monitor_.stopped(); ++i) {
      double tolerance = monitor_.tolerance(objective_, x.value);
      if (share < 1) tolerance = std::max(tolerance, objective_.totals().statistical_gap(x.value));
      if (x.gap <= tolerance || !std::isfinite(x.gap)) break;
      // The last step goes well inside the tolerance: that is cheap, and an interior point that
      // only just meets it is noticeably more mixed than the optimum.
      // After a warm-up every step may be the last, and following the interior path would only
      // add to the moves that a sampled Hessian gets wrong.
      const double aim = warmed && share == 1 ? kInnerAccuracy * tolerance
                                              : kInnerAccuracy * std::min(x.gap, best_gap_);
      const double accuracy = aim < 2 * tolerance ? std::min(aim, kInnerAccuracy * tolerance) : aim;
      Matrix target;
      const auto minimise_model = [&] {  // Near the largest size, this takes many seconds.
        if (fresh) take_hessian(x.rho, i);
        model_.centre = coordinates(x.rho);
        model_.gradient = coordinates(x.slack);
        target = interior_.minimise(model_, accuracy).moved_to(objective_.engine());
      };
      if (!monitor_.interruptible(objective_.engine(), minimise_model)) break;
      Point next = search(x, target);
      const double ratio = next.gap / x.gap;
      const bool headway = next.gap < kHeadwayOfGap * best_gap_ ||
                           x.value - next.value > kHeadwayOfValue * tolerance;
      slow = headway ? 0 : slow + 1;
      best_gap_ = std::min(best_gap_, next.gap);
      if (ratio > kPoorHessian && fresh && i > kDampedSteps) points_ *= 2;
      fresh = ratio > kStaleHessian && !exact_hessian_;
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
      if (finite && (next.value < x.value || next_slope <= kSlopeAllowed * std::abs(slope) ||
                     next.gap < x.gap)) {
        return next;
      }
      if (attempt == kBacktracks) return {x.rho.clone(), x.value, x.slack.clone(), x.gap};
      step *= finite && slope < 0
                  ? std::clamp(slope / (slope - next_slope), kLeastBacktrack, kMostBacktrack)
                  : kLeastBacktrack;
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
    if (!(measured > kLeastCurvature * modelled && modelled > 0)) return;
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

/// While passes outweigh the rest of a step, the early steps are taken on a part of the data.
Solution coarse_to_fine(Objective& objective, Monitor& monitor, Matrix rho, double share) {
  const double points = objective.points();
  const bool warm_up =
      objective.flops(0) > kPassForWarmUp * cost::interior_step(objective.size()) &&
      points > kPointsForWarmUp &&
      kPart * points > kPartPointsPerUnknown * std::pow(real(objective.size()), 2);
  if (warm_up) {
    Objective part = objective.part(share * kPart);
    rho = coarse_to_fine(part, monitor, std::move(rho), share * kPart).rho;
  }
  return Newton(objective, monitor).run(std::move(rho), share, warm_up);
}

}  // namespace

Solution newton(Objective& objective, Monitor& monitor, Matrix rho) {
  return coarse_to_fine(objective, monitor, std::move(rho), 1);
}

double newton_flops(const Objective& objective) {
  if (objective.size() > kLargestQuadratic) return HUGE_VAL;
  const Typical run = objective.totals().is_quadratic() ? kIfQuadratic : kOtherwise;
  return run.interior_steps * cost::interior_step(objective.size()) +
         run.hessians * hessian_points(objective) * cost::hessian_point(objective.size()) +
         run.passes * objective.flops(0);
}

}  // namespace fockfit

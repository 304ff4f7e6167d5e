// The factored solver: descend at a fixed rank, check the certificate, and grow the rank along
// the eigenvectors that violate it. A check needs the dense gradient, which can cost as much as
// dozens of iterations, so what it will say is first predicted from U alone.
#include <algorithm>

#include "objective/certificate.hpp"
#include "solvers/columns.hpp"
#include "solvers/solvers.hpp"

namespace fockfit {
namespace {

/// Single precision knows the gradient to about this share of its scale.
constexpr double kCoarseNoise = 3e-7;

bool checks_are_dear(const Objective& objective) {
  return !objective.totals().is_quadratic() && objective.flops(0) > 4 * objective.flops(2);
}

Matrix first_factor(Objective& objective, Index most, std::uint64_t seed) {
  Engine& engine = objective.engine();
  const Index size = objective.size();
  // At rank 1 a likelihood has a wall wherever a shot's amplitude vanishes.
  const Index rank = std::min<Index>(objective.totals().is_quadratic() ? 1 : 2, most);
  Random random(seed);
  Matrix u = Matrix::gaussian(engine, size, rank, random);
  u.scale(1 / norm(u));
  if (checks_are_dear(objective)) return u;
  // The states that the gradient at 0 or I / D favours most, nudged off any symmetry of the data.
  const Evaluation at = objective.totals().is_quadratic() && objective.allows_coarse()
                            ? objective.at_factor(Matrix::zeros(engine, size, 1), true, true)
                            : objective.at(Matrix::identity(engine, size, 1 / real(size)));
  if (!std::isfinite(at.value)) return u;
  u.add(1, lowest_eigenpairs(at.gradient, rank).vectors, 1e-3);
  return u;
}

enum class Outcome : std::uint8_t {
  hopeful,  ///< The certificate may hold.
  cramped,  ///< The rank may be too low.
  stuck,    ///< Rounding leaves no way down.
  ended,    ///< The turn is over.
};

class RankSearch {
 public:
  RankSearch(Objective& objective, Monitor& monitor, Matrix u, Index most, const Turn& turn)
      : objective_(objective),
        monitor_(monitor),
        turn_(turn),
        most_(most),
        scale_(objective.totals().gradient_scale()),
        random_(monitor.options().seed, 1),
        descent_(objective, std::move(u), objective.allows_coarse()) {
    if (!std::isfinite(value())) add_random_columns(0, 1e-4);
  }

  /// Finds the leading directions at low rank, where passes are cheap. Then it takes the rank that
  /// shot noise typically gives the optimum of a pure state, about sqrt(D) / 2, without a check.
  void widen_blindly() {
    const double size = real(objective_.size());
    const Index rank = std::min<Index>(most_, std::llround(0.55 * std::sqrt(size) + 2));
    for (int i = 0; i < 30 && descent_.residual() > 0.1 * scale_ && !out_of_turn() && step(); ++i) {
    }
    if (rank <= descent_.rank() || out_of_turn()) return;
    add_random_columns(rank - descent_.rank(), std::min(0.5, descent_.misfit()));
  }

  Estimate run() {
    double target = 0.03 * scale_;
    for (bool stuck = false;;) {
      const Outcome outcome = descend(target);
      const bool last = outcome == Outcome::ended || (outcome == Outcome::stuck && stuck);
      const bool exact = outcome != Outcome::cramped;
      const double residual = descent_.residual();
      Estimate estimate;
      const Matrix slack = check(exact, estimate);
      const bool stationary =
          descent_.rank() == most_ && most_ < objective_.size() && residual <= tolerance();
      if (exact && (last || stationary || monitor_.converged(objective_, estimate))) {
        estimate.stationary = stationary && std::isfinite(estimate.value);
        return estimate;
      }
      const double violation = grow(slack, residual);
      stuck = outcome == Outcome::stuck && violation == 0;
      target = violation > 0 ? 0.1 * violation : std::min(target, residual) * 0.03;
      if (violation > 0) {
        enough_ = HUGE_VAL;
      } else if (exact) {
        caution_ *= 3;
        enough_ = 0.5 * residual;
      }
    }
  }

 private:
  [[nodiscard]] double value() const { return descent_.point().value; }
  [[nodiscard]] double tolerance() const { return monitor_.tolerance(objective_, value()); }

  /// In iterations.
  [[nodiscard]] double check_cost() const {
    return objective_.flops(0) / objective_.flops(descent_.rank(), descent_.coarse());
  }

  [[nodiscard]] bool out_of_turn() const {
    return monitor_.stopped() || iterations_ >= turn_.iterations ||
           descent_.flops() + check_flops_ >= turn_.flops;
  }

  /// With no new columns, this only shakes U.
  void add_random_columns(Index count, double weight) {
    Matrix u = descent_.unit_factor();
    Matrix extra = Matrix::gaussian(u.engine(), u.rows(), count > 0 ? count : u.cols(), random_);
    extra.scale(std::sqrt(weight) / norm(extra));
    u.scale(std::sqrt(1 - weight));
    descent_.restart(descent_.evaluate(count > 0 ? beside(u, extra) : combine(1, u, 1, extra)));
  }

  /// The dearer a check, the more iterations it is worth to make sure of it.
  [[nodiscard]] double expected_gap() const {
    const double caution = caution_ * std::max(1.0, check_cost() / 5);
    return predicted_gap(descent_.point(), 0.3 * descent_.misfit() * scale_ / caution);
  }

  [[nodiscard]] Index spare(double margin) const {
    return spare_columns(descent_.point(), margin * scale_, 0.1 * margin * descent_.residual());
  }

  void drop_smallest(Index count) {
    descent_.narrow(descent_.point().gram.vectors.columns(count, descent_.rank() - count));
  }

  bool step() {
    // The barrier buys iterations with some of the tolerance, so cheap fits take less of it.
    const double share = objective_.flops(1) > 3e7 ? 0.5 : 0.1;
    descent_.set_barrier(std::min(share * tolerance(), 0.01 * descent_.misfit() * scale_));
    if (descent_.coarse() && descent_.residual() < kCoarseNoise * scale_) descent_.refine();
    while (!descent_.advance()) {
      if (!descent_.coarse()) return false;
      descent_.refine();
    }
    ++iterations_;
    monitor_.step("lbfgs", objective_, value(), HUGE_VAL, [&] {
      const Matrix u = descent_.unit_factor();
      return outer(u, u);
    });
    return true;
  }

  Outcome descend(double target) {
    const Index due =
        iterations_ + std::max<Index>(iterations_ / 2, 40 + std::llround(5 * check_cost()));
    std::vector<double> values{value()};
    bool may_cull = culls_ < 2;
    while (!out_of_turn()) {
      if (!step()) return Outcome::stuck;
      values.push_back(value());
      if (objective_.totals().is_quadratic() && value() <= 0.8 * tolerance())
        return Outcome::hopeful;
      // An objective that is falling towards zero shows that this rank is enough.
      const double earlier =
          values[std::max<Index>(std::min(std::ssize(values) / 2, std::ssize(values) - 5), 0)];
      if (objective_.totals().is_quadratic() && value() < 0.9 * earlier) {
        const double relative = std::sqrt(value() / objective_.totals().value_scale());
        if (const Index count = may_cull ? vanishing_columns(descent_.point(), relative) : 0;
            count > 0) {
          drop_smallest(count);
          may_cull = false;
          ++culls_;
        }
        continue;
      }
      const double residual = descent_.residual();
      const bool capped = descent_.rank() == most_ && most_ < objective_.size();
      if (residual <= std::min(enough_, (capped ? 1 : 100) * tolerance()) &&
          (capped || expected_gap() <= 0.8 * tolerance())) {
        return Outcome::hopeful;
      }
      if (iterations_ >= due) {
        return descent_.coarse() && !capped ? Outcome::cramped : Outcome::hopeful;
      }
      // Until the residual is small, the slack of a column says little about its fate.
      const bool settled = residual <= 0.1 * descent_.misfit() * scale_ ||
                           (residual <= target && !checks_are_dear(objective_));
      if (!settled) continue;
      if (const Index count = spare(10); count > 1 + descent_.rank() / 8) {
        drop_smallest(count - 1);
      } else if (residual <= target && descent_.rank() < most_ && spare(1) == 0) {
        return Outcome::cramped;
      }
    }
    return Outcome::ended;
  }

  /// Returns the slack. If `exact`, it also fills in the estimate, in double precision.
  Matrix check(bool exact, Estimate& estimate) {
    Matrix u = descent_.unit_factor();
    if (exact) {
      estimate.rho = outer(u, u);
      estimate.factor = u.clone();
    }
    if (exact && objective_.totals().is_quadratic() && value() <= tolerance()) {
      // A sum of squares is its own bound.
      estimate.value = estimate.gap = objective_.at_factor(u, false).value;
      if (monitor_.converged(objective_, estimate)) return {};
    }
    const bool coarse = !exact && descent_.coarse();
    const double size = real(objective_.size());
    check_flops_ += objective_.flops(0, coarse) + size * size * std::min(100 * size, 2e4);
    const Evaluation at = objective_.at_factor(u, coarse, true);
    Matrix slack = slack_of(at.gradient, dot(u, product(at.gradient, u)));
    if (exact) {
      estimate.value = at.value;
      estimate.gap = certified_gap(objective_, at.value, slack, u);
    }
    return slack;
  }

  /// Adds the violating directions outside the span of U, if they matter more than the residual.
  /// Returns the size of the violation, or 0 if the rank has not grown.
  double grow(const Matrix& slack, double residual) {
    const Matrix u = descent_.unit_factor();
    const Index room = std::min(most_ - u.cols(), std::max<Index>(u.cols(), 4));
    if (room == 0 || !std::isfinite(value()) || !std::isfinite(norm(slack))) return 0;
    // (1 - P) S (1 - P), with P = Q Q† the projector on the span, is S - Q B† - B Q†.
    const Matrix basis = orthonormal(u);
    Matrix b = product(slack, basis);
    add_product(-0.5, basis, inner(basis, b), 1, b);
    Matrix outside = outer(basis, b);
    outside.add(1, slack, -2);
    outside.hermitise();
    const Lowest lowest = lowest_eigenpairs(outside, room);
    const double violation = -lowest.values[0];
    if (violation < std::max(0.1 * residual, 0.5 * tolerance())) return 0;
    const Index count = std::count_if(lowest.values.begin(), lowest.values.end(),
                                      [&](double v) { return v < -0.02 * violation; });
    objective_.engine().trim();
    return mix_in(u, lowest.vectors.columns(0, count), violation) ? violation : 0;
  }

  /// Searches along (1 - t) U U† + t V V† / columns, on which the objective is convex.
  bool mix_in(const Matrix& u, const Matrix& v, double violation) {
    const double noise = (descent_.coarse() ? 1e-6 : 1e-14) * scale_;
    const double columns = real(v.cols());
    double t =
        std::clamp(columns * violation / scale_ * (objective_.totals().is_quadratic() ? 0.5 : 0.05),
                   1e-13, 0.3);
    for (int attempt = 0; attempt < 12; ++attempt, t /= 8) {
      auto point =
          descent_.evaluate(beside(u.clone(std::sqrt(1 - t)), v.clone(std::sqrt(t / columns))));
      const double slope =
          dot(point.slope.columns(u.cols(), v.cols()), v) / (2 * std::sqrt(t * columns));
      if (point.value < value() - noise || (point.value <= value() + noise && slope < violation)) {
        descent_.restart(std::move(point));
        return true;
      }
    }
    return false;
  }

  Objective& objective_;
  Monitor& monitor_;
  Turn turn_;
  Index most_;
  double scale_;  ///< Of the gradient.
  Random random_;
  FactoredDescent descent_;
  Index iterations_ = 0;
  int culls_ = 0;  ///< Limited, in case what is dropped is small but real, and grows again.
  double check_flops_ = 0;
  double caution_ = 1;        ///< Grows with each prediction that a check refutes...
  double enough_ = HUGE_VAL;  ///< ...and the next check waits for this residual.
};

}  // namespace

Estimate lbfgs(Objective& objective, Monitor& monitor, Matrix u, const Turn& turn) {
  const Index most = std::min(monitor.options().rank.value_or(objective.size()), objective.size());
  const bool cold = u.empty();
  if (cold) u = first_factor(objective, most, monitor.options().seed);
  if (!cold) u = product(u, leading_directions(u, most));
  RankSearch search(objective, monitor, std::move(u), most, turn);
  if (cold && checks_are_dear(objective)) search.widen_blindly();
  return search.run();
}

}  // namespace fockfit

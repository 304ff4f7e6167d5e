// The method of Burer and Monteiro (Math. Program. 95, 329): L-BFGS on U at a fixed rank, inside a
// loop that adapts the rank. Each round
//   1. descends until the certificate may hold, or the rank looks too low;
//   2. checks the certificate, on the slack S = G - Tr[G rho];
//   3. adds the eigenvectors of S that violate it as new columns.
// A check needs the dense gradient, which can cost as much as dozens of iterations, so what it will
// say is first predicted from U alone. "The residual" is the norm of S on the span of
// U, which vanishes at a stationary point.
#include "objective/certificate.hpp"
#include "solvers/factored.hpp"
#include "solvers/solvers.hpp"

namespace fockfit::solvers {
namespace {

// None of these bears on the certificate. They were chosen on the cases of bench/workloads.py.

/// Checks take at most about one part in this many of the work.
constexpr double kIterationsPerCheck = 5;
/// A check is due after this many iterations at the latest, or half as many as there have been.
constexpr Index kCheckInterval = 40;
/// The size of the random part of a start, which breaks any symmetry of the data and leaves a pole.
constexpr double kNudge = 1e-3;
/// The weight of the random move that tells a minimum at the rank limit from a saddle.
constexpr double kKick = 0.1;
/// The rank is judged once the residual has fallen to this share of the gradient's scale, and again
/// whenever it has fallen by as much.
constexpr double kTargetShrink = 0.03;
/// After the rank has grown, it is judged at this share of the violation that the growth removes.
constexpr double kTargetAfterGrowth = 0.1;
/// Predictions aim a little inside the tolerance, since a failed check is wasted.
constexpr double kMargin = 0.8;
/// Away from U the slack is taken to be this share of its noise, which errs on the safe side.
constexpr double kSlackOutside = 0.3;
/// An objective that falls below this share over half of a descent is heading for its lower bound.
constexpr double kFallingFast = 0.9;
/// A column that is dropped as vanishing may be small but real, and grow again, so this is limited.
constexpr int kMostCulls = 2;
/// The barrier buys iterations with a share of the tolerance: without it, shots take up to three
/// times as long. It also leaves the state more mixed, so fits with cheap passes take less of it.
constexpr double kBarrierIfDear = 0.5;
constexpr double kBarrierIfCheap = 0.1;
constexpr double kDearPass = 3e7;  ///< In flops.
/// The barrier stays this far below the slack's noise, or it would shape the state.
constexpr double kBarrierOfNoise = 0.01;

/// Below this share of the slack's noise, a column's own slack tells whether it will stay.
constexpr double kSettled = 0.1;
/// Columns are dropped if they are spare by this margin.
constexpr double kClearlySpare = 10;

/// Below this share of the gradient's scale, a float32 residual is rounding. A line search may
/// still find steps there for ever, so a tight tolerance would never be met.
constexpr double kFloat32Noise = 3e-7;

/// A warm-up at low rank ends once the residual is this share of the gradient's scale.
constexpr double kWarmUpResidual = 0.1;

/// Whether the whole gradient costs many iterations, as for shots of many modes. Without poles, the
/// objective's own bound often spares the check, and the rank stays low.
bool checks_are_dear(const StateFunction& objective) {
  const bool float32 = objective.allows_float32();
  return objective.totals().has_poles() &&
         objective.flops(0, float32) > kIterationsPerCheck * objective.flops(2, float32);
}

/// Why a descent at a fixed rank ended.
enum class Exit : std::uint8_t {
  may_certify,
  rank_too_low,
  stalled,  ///< Rounding leaves no way down.
  out_of_turn,
};

class RankAdaptation {
 public:
  RankAdaptation(StateFunction& objective, Monitor& monitor, Matrix u, Index most_rank,
                 const Turn& turn)
      : objective_(objective),
        monitor_(monitor),
        turn_(turn),
        most_rank_(most_rank),
        gradient_scale_(objective.totals().gradient_scale()),
        random_(monitor.options().seed, 1),
        descent_(objective, std::move(u)) {
    if (!std::isfinite(value())) perturb(kNudge);
  }

  /// Finds the leading directions while passes are cheap, and then takes the rank that the optimum
  /// typically has. That spares the checks of the first rounds.
  void warm_up() {
    while (descent_.residual() > kWarmUpResidual * gradient_scale_ &&
           iterations_ < kCheckInterval) {
      if (out_of_turn() || !step()) return;
    }
    const Matrix& u = descent_.factor();
    const Index rank = std::min(most_rank_, typical_rank(u.rows()));
    if (rank <= u.cols() || out_of_turn()) return;
    const Matrix more = Matrix::gaussian(u.engine(), u.rows(), rank - u.cols(), random_);
    const double weight = std::min(descent_.state_error(), 0.5);
    descent_.restart(beside(u, more, std::sqrt(1 - weight), std::sqrt(weight) / norm(more)));
  }

  /// A given start can be a saddle, which is stationary too, so U is moved off it at random. The
  /// descent comes back to a minimum, but falls away from a saddle.
  Solution confirm_minimum(Solution best) {
    while (best.stationary && !monitor_.converged(objective_, best)) {
      perturb(kKick);
      recheck_residual_ = HUGE_VAL;
      Solution next = run();
      if (!(next.value < best.value - tolerance())) {
        best.stationary = !out_of_turn();
        break;
      }
      best = std::move(next);
    }
    return best;
  }

  Solution run() {
    double target = kTargetShrink * gradient_scale_;
    for (bool stalled_before = false;;) {
      const Exit exit = descend(target);
      const bool last = exit == Exit::out_of_turn || (exit == Exit::stalled && stalled_before);
      const bool certify = exit != Exit::rank_too_low;
      const double residual = descent_.residual();
      Solution estimate;
      Matrix slack = check(certify, estimate);
      const bool stationary = at_rank_limit() && residual <= tolerance();
      if (certify && (last || stationary || monitor_.converged(objective_, estimate))) {
        estimate.stationary = stationary && std::isfinite(estimate.value);
        estimate.slack = std::move(slack);
        return estimate;
      }
      const double violation = escape(descent_, slack, most_rank_, tolerance());
      stalled_before = exit == Exit::stalled && violation == 0;
      if (violation > 0) {
        target = kTargetAfterGrowth * violation;
        recheck_residual_ = HUGE_VAL;
        continue;
      }
      target = std::min(target, residual) * kTargetShrink;
      if (certify) recheck_residual_ = residual / 2;
    }
  }

 private:
  /// Step 1. The rank is judged once the residual is below `target`.
  Exit descend(double target) {
    const Index interval = kCheckInterval + std::llround(kIterationsPerCheck * check_cost());
    const Index due = iterations_ + std::max(iterations_ / 2, interval);
    Vector excesses{excess()};
    bool may_cull = culls_ < kMostCulls;
    while (!out_of_turn()) {
      if (!step()) return Exit::stalled;
      excesses.push_back(excess());
      if (std::isfinite(excess()) && excess() <= kMargin * tolerance()) return Exit::may_certify;
      if (is_falling_fast(excesses)) {  // Then this rank is enough.
        may_cull = may_cull && !cull();
        continue;
      }
      if (certificate_is_likely()) return Exit::may_certify;
      if (iterations_ >= due) {
        return descent_.float32() && !at_rank_limit() ? Exit::rank_too_low : Exit::may_certify;
      }
      const bool on_target = descent_.residual() <= target;
      const bool settled = descent_.residual() <= kSettled * noise_of_slack();
      if (!settled && (!on_target || checks_are_dear(objective_))) continue;
      const Index spare = spare_columns(descent_, kClearlySpare);
      if (spare > 1) {
        descent_.drop_smallest(spare - 1);
      } else if (on_target && descent_.rank() < most_rank_ && spare_columns(descent_, 1) == 0) {
        return Exit::rank_too_low;
      }
    }
    return Exit::out_of_turn;
  }

  /// One iteration of L-BFGS, in single precision for as long as that will do.
  bool step() {
    const double share = objective_.flops(1) > kDearPass ? kBarrierIfDear : kBarrierIfCheap;
    descent_.set_barrier(std::min(share * tolerance(), kBarrierOfNoise * noise_of_slack()));
    if (descent_.float32() && descent_.residual() < kFloat32Noise * gradient_scale_)
      descent_.refine();
    while (!descent_.advance()) {
      if (!descent_.float32()) return false;
      descent_.refine();
    }
    ++iterations_;
    monitor_.step("lbfgs", objective_, value(), HUGE_VAL,
                  [&] { return outer(descent_.factor(), descent_.factor()); });
    return true;
  }

  /// Step 2. Returns the slack. With `certify`, it also fills in the estimate, in double precision.
  Matrix check(bool certify, Solution& estimate) {
    const Matrix& u = descent_.factor();
    if (certify) {
      estimate.rho = outer(u, u);
      estimate.factor = u.clone();
    }
    if (certify && std::isfinite(excess()) && excess() <= tolerance()) {
      // The objective's own lower bound is proof enough.
      estimate.value = objective_.at_factor(u, false).value;
      estimate.gap = objective_.totals().excess(estimate.value);
      if (monitor_.converged(objective_, estimate)) return {};
    }
    const bool float32 = !certify && descent_.float32();
    check_flops_ += objective_.flops(0, float32) + cost::certificate(objective_.size());
    Unread at = objective_.start_at_factor(u, float32, true);
    Matrix slack = descent_.slack(std::move(at.gradient));
    if (certify) {
      estimate.value = at.value.front();
      estimate.gap = certified_gap(objective_, estimate.value, slack, u);
    }
    return slack;
  }

  /// Whether a check should give a certificate or, at the rank limit, find U stationary.
  [[nodiscard]] bool certificate_is_likely() const {
    const double residual = descent_.residual();
    if (!(residual <= recheck_residual_)) return false;
    if (at_rank_limit()) return residual <= tolerance();
    // The dearer a check, the more iterations it is worth to make sure of it.
    const bool dear = descent_.factor().rows() > kLargestWithCheapRounds;
    const double worth = check_cost() / (dear ? 2 : kIterationsPerCheck);
    const double outside = kSlackOutside * noise_of_slack() / std::max(1.0, worth);
    return predicted_gap(descent_, outside) <= kMargin * tolerance();
  }

  static bool is_falling_fast(const Vector& excesses) {
    return excesses.back() < kFallingFast * excesses[(excesses.size() - 1) / 2];
  }

  /// Drops the columns that vanish with the objective. False if there are none.
  bool cull() {
    const double misfit = std::sqrt(excess() / objective_.totals().value_scale());
    const Index count = vanishing_columns(descent_.point(), misfit);
    if (count == 0) return false;
    descent_.drop_smallest(count);
    ++culls_;
    return true;
  }

  /// Adds a random matrix of this weight to U.
  void perturb(double weight) {
    const Matrix& u = descent_.factor();
    const Matrix noise = Matrix::gaussian(u.engine(), u.rows(), u.cols(), random_);
    descent_.restart(combine(std::sqrt(1 - weight), u, std::sqrt(weight) / norm(noise), noise));
  }

  /// In iterations.
  [[nodiscard]] double check_cost() const {
    return objective_.flops(0) / objective_.flops(descent_.rank(), descent_.float32());
  }
  [[nodiscard]] double noise_of_slack() const { return descent_.state_error() * gradient_scale_; }
  [[nodiscard]] double value() const { return descent_.point().value; }
  [[nodiscard]] double excess() const { return objective_.totals().excess(value()); }
  [[nodiscard]] double tolerance() const { return monitor_.tolerance(objective_, value()); }

  [[nodiscard]] bool at_rank_limit() const {
    return descent_.rank() == most_rank_ && most_rank_ < objective_.size();
  }

  [[nodiscard]] bool out_of_turn() const {
    return monitor_.stopped() || iterations_ >= turn_.iterations ||
           monitor_.has_stalled(objective_, iterations_) ||
           descent_.flops() + check_flops_ >= turn_.flops;
  }

  StateFunction& objective_;
  Monitor& monitor_;
  Turn turn_;
  Index most_rank_;
  double gradient_scale_;
  Random random_;
  FactoredDescent descent_;
  Index iterations_ = 0;
  int culls_ = 0;
  double check_flops_ = 0;
  double recheck_residual_ = HUGE_VAL;  ///< The next check waits for this.
};

}  // namespace

Matrix spectral_start(const Matrix& gradient, Matrix random) {
  random.add(1, lowest_eigenpairs(gradient, random.cols()).vectors, kNudge / norm(random));
  return random;
}

Solution lbfgs_from(StateFunction& objective, Monitor& monitor, Matrix u, const Turn& turn,
                    bool given) {
  const Index most_rank = std::min(monitor.options().rank.value_or(u.rows()), u.rows());
  if (given) u = product(u, leading_directions(u, most_rank));
  RankAdaptation method(objective, monitor, std::move(u), most_rank, turn);
  if (!given && checks_are_dear(objective)) method.warm_up();
  return given ? method.confirm_minimum(method.run()) : method.run();
}

Solution lbfgs(Objective& objective, Monitor& monitor, Matrix u, const Turn& turn) {
  if (!u.empty()) return lbfgs_from(objective, monitor, std::move(u), turn, true);
  Engine& engine = objective.engine();
  const Index size = objective.size();
  const bool poles = objective.totals().has_poles();
  const bool float32 = objective.allows_float32();
  // At rank 1 the poles are walls, which a descent cannot cross.
  const Index rank = std::min({Index{poles ? 2 : 1}, size, monitor.options().rank.value_or(size)});
  Random random(monitor.options().seed);
  u = objective.set().factor(Matrix::gaussian(engine, size, rank, random));
  // Where the whole gradient would cost many iterations, the start stays random.
  if (!checks_are_dear(objective)) {
    const Evaluation at = !poles && float32
                              ? objective.at_factor(Matrix::zeros(engine, size, 1), true, true)
                              : objective.at(objective.set().centre(engine, size), {}, float32);
    if (std::isfinite(at.value)) u = spectral_start(at.gradient, std::move(u));
  }
  return lbfgs_from(objective, monitor, std::move(u), turn, false);
}

}  // namespace fockfit::solvers

#include "inference/intervals/fold.hpp"
#include "linalg/states.hpp"

namespace fockfit::intervals {
namespace {

/// ADMM's penalty, in units of the tilt, and its over-relaxation. Any penalty from 3 to 10 came
/// within 5% of the best width in 40 iterations, on grids and on shots of one and four modes.
constexpr double kPenalty = 5;
constexpr double kRelaxation = 1.6;

/// The bound is evaluated once in a round. Rounds end when one gains less than this share.
constexpr int kRound = 4;
constexpr int kMostRounds = 16;
constexpr double kLeastProgress = 0.002;
/// The first round mostly builds the multiplier up. So unless quick weights are asked for, a second
/// follows even past the work allowed, if the bound has moved by this share and has as much bias.
constexpr double kWorthARound = 0.1;
/// If one round would overrun that work, an end this near to the range's edge gets none.
constexpr double kNearTheEdge = 0.1;
/// A search that is resumed has only the difference between two guesses to make up for, which is
/// mostly their noise.
constexpr double kLeastResumedProgress = 0.1;
/// Its weights must be within this factor of the ridge solution's, or its problem was another.
constexpr double kWorthResuming = 1.2;

/// Ridge solutions set the tilt. It then moves by this power of its error, within this factor.
constexpr int kRidgeTrials = 3;
constexpr double kTiltDamping = 0.3;
constexpr double kTiltStep = 1.25;

/// Steps of conjugate gradients, where H is known only by its products. A solve takes as many as
/// leave work for this many solves, within these limits.
constexpr double kPlannedSolves = 28;
constexpr double kFewestSteps = 2;
constexpr double kMostSteps = 12;

/// Noise gives a fit eigenvectors that are each worth up to this much chi-squared for each level.
constexpr double kNoisePerLevel = 1;
/// Fainter ones are not worth testing.
constexpr double kFaintWeight = 1e-6;

/// The share of I / D in what replaces them, for errors of any other kind.
constexpr double kUnforeseenRest = 0.1;

double deviation(const Mapped& weights) {
  return std::sqrt(std::max(dot(weights.x, weights.image), kTiny));
}

/// Each mode's populations, blurred by one level.
Matrix scrambled(const Matrix& rho, const Dims& dims) {
  std::vector<Matrix> modes;
  for (const Matrix& one : reduced_states(rho, dims)) {
    Matrix& blurred = modes.emplace_back(one.clone(0));
    for (Index m = 0; m < one.rows(); ++m) {
      for (const Index to : {std::max<Index>(m - 1, 0), m, m, std::min(m + 1, one.rows() - 1)}) {
        blurred(to, to) += one(m, m);
      }
    }
    blurred.scale(1 / trace(blurred));
  }
  return product_state(modes);
}

}  // namespace

RidgeStart RidgeStart::times(double sign) const {
  if (weights.x.empty()) return {};
  return {{weights.x.clone(sign), weights.image.clone(sign)}, tilt, steps, round_flops};
}

RidgeStart ridge_weights(Information& information, const Matrix& observable, double z,
                         double flops) {
  const double before = observable.engine().work();
  const double curvature = dot(observable, information.times_roughly(observable));
  if (!(curvature > 0)) return {};
  const double product = observable.engine().work() - before + 1;
  const double affordable = flops / kPlannedSolves / product;
  RidgeStart start{{},
                   z * std::sqrt(curvature) / dot(observable, observable),
                   static_cast<int>(std::clamp(affordable, kFewestSteps, kMostSteps))};
  start.round_flops = kRound * (start.steps * product + cost::projection(observable.rows()));
  for (int i = 0; i < kRidgeTrials; ++i) {
    information.refine(observable, information.usable_ridge(start.tilt), start.steps,
                       start.weights);
    start.tilt = std::min(z / deviation(start.weights), start.tilt);
  }
  return start;
}

// The dual problem moves the guess as far along O as a chi-squared of z^2 allows:
// minimise step . H step / 2 - tilt O . step over states guess + step. Then X = step / tilt, and
// the tilt is z over the standard deviation. ADMM splits the quadratic from the positivity
// (Boyd et al., Found. Trends Mach. Learn. 3, 1).
Mapped tightest_weights(Information& information, const Matrix& observable, const Matrix& guess,
                        const RidgeStart& start, double z, double flops, WeightSearch& search) {
  Engine& host = guess.engine();
  const double limit = host.work() + flops;
  Mapped best{guess.clone(0), guess.clone(0)};
  double least = HUGE_VAL;
  const auto consider = [&](const Mapped& weights) {
    const Matrix lack = weights.image - observable;
    host.add_work(cost::eigensolve(lack.rows()) / 2);
    const double excess =
        dot(guess, lack) - lowest_eigenvalue(lack.clone()) + z * deviation(weights);
    if (excess < least) {
      least = excess;
      best = weights.clone();
    }
    return excess;
  };
  const double to_edge = consider(best);

  if (start.weights.x.empty()) return best;
  Mapped weights = start.weights.clone();
  double earlier = consider(weights);
  const bool quick = flops < kLeastWeightsWork;
  if (!quick && to_edge < std::min(kNearTheEdge, earlier) && start.round_flops > flops) return best;
  bool resumed = false;
  if (!search.x.empty()) {
    Mapped last{search.x.clone(), information.times(search.x)};
    const double own = consider(last);
    resumed = own < kWorthResuming * earlier;
    if (resumed) std::tie(weights, earlier) = std::pair(std::move(last), own);
  }
  if (!resumed) search = {{}, guess.clone(), guess.clone(0), start.tilt};
  auto& [x, state, multiplier, tilt] = search;
  for (int round = 1; round <= kMostRounds; ++round) {
    for (int i = 0; i < kRound; ++i) {
      const double ridge = information.usable_ridge(kPenalty * tilt);
      Matrix b = observable - multiplier;
      b.add(ridge / tilt, state - guess);
      information.refine(b, ridge, start.steps, weights);
      Matrix moved = combine(kRelaxation, guess, kRelaxation * tilt, weights.x);
      moved.add(1 - kRelaxation, state);
      moved.add(tilt / ridge, multiplier);
      state = moved.clone();
      kStates.project(state);
      multiplier = combine(ridge / tilt, moved, -ridge / tilt, state);
      tilt *= std::clamp(std::pow(z / deviation(weights) / tilt, kTiltDamping), 1 / kTiltStep,
                         kTiltStep);
      host.add_work(cost::projection(state.rows()));
      host.poll();
    }
    const double now = consider(weights);
    const double progress = std::abs(std::exchange(earlier, now) - now) / now;
    const bool settled =
        resumed ? progress < kLeastResumedProgress : round > 1 && progress < kLeastProgress;
    const double bias = 1 - z * deviation(weights) / now;
    const bool owed = !quick && round == 1 && std::min(progress, bias) > kWorthARound;
    if (settled || (!owed && host.work() > limit)) break;
  }
  x = std::move(weights.x);
  best.x.hermitise();
  best.image = information.times(best.x);  // The solves kept it only to their own accuracy.
  return best;
}

Matrix plausible_state(Information& information, const Dims& dims, const Matrix& fit,
                       double flops) {
  const double limit = fit.engine().work() + flops;
  const Matrix u = square_root(fit.clone(), kFaintWeight, fit.rows());
  const Vector weights = column_weights(u);
  const Matrix image = u.cols() > 1 ? information.times_roughly(fit) : Matrix();
  Vector kept(u.cols());
  kept.back() = 1;
  for (Index j = u.cols() - 2; j >= 0 && fit.engine().work() < limit; --j) {
    const Matrix part = outer(u.columns(j, 1), u.columns(j, 1));
    // What it would cost to share this weight out among the others.
    const Matrix change = combine(1, part, -weights[j], fit);
    const double chi_squared =
        dot(change, combine(1, information.times_roughly(part), -weights[j], image));
    const double ratio = std::pow(chi_squared / (kNoisePerLevel * real(fit.rows())), 2);
    kept[j] = ratio / (1 + ratio);
  }
  Matrix guess = outer(columns_scaled(u.clone(), kept), u);
  guess.add(1 - trace(guess), kStates.mixed(scrambled(guess, dims), kUnforeseenRest));
  return guess;
}

}  // namespace fockfit::intervals

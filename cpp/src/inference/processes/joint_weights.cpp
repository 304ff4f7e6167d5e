// Bounds on a quantity that the inputs do not span, or only weakly, as with coherent probes. What
// then limits it is that the process is completely positive.
//
// The argument is that of tightest_weights(), with processes in place of states. Weights X_k on the
// outputs leave the rest R = W - sum(rho_k^T ⊗ H_k X_k), and any bound on Tr[R J] over all
// processes makes their sum an upper bound. Good weights come from the process that goes furthest
// along W within a chi-squared of z^2 from a guess. The certificate of that fit is the bound on the
// rest, so a fit that is cut short costs width, and never coverage.
#include "inference/processes/processes.hpp"
#include "solvers/solvers.hpp"

namespace fockfit::processes {
namespace {

/// The gap of each fit, in chi-squared, and its work: some seconds.
constexpr double kJointTolerance = 0.3;
constexpr Turn kJointTurn{1000, 5e11};
/// A guess with more Kraus operators, or more iterations, holds only more noise.
constexpr Index kPilotRank = 8;
constexpr Turn kPilotTurn{100};
/// The tilt is corrected by at most this factor, so many times, or until it is off by the last.
constexpr double kLargestCorrection = 8;
constexpr int kTilts = 4;
constexpr double kGoodTilt = 1.5;

Solution descended(OfOutputs& function, Matrix start) {
  Options options;
  options.tol = kJointTolerance;
  Monitor monitor(options, function.size());
  return lbfgs_from(function, monitor, std::move(start), kJointTurn, true);
}

}  // namespace

ProcessBounds::States ProcessBounds::outputs_of(const Probes& probes, const Matrix& u) const {
  const Matrix images = probes.images(u);
  States all(outputs_.size());
  on_outputs(*crew_, [&](Engine& own, int, Index k) {
    const Matrix factor = probes.output(images, k, size_, own);
    all[k] = outer(factor, factor);
  });
  return all;
}

Matrix ProcessBounds::information_times(std::size_t fold, Index k, const Matrix& x) const {
  const std::vector<Fold>& folds = outputs_[k].intervals->folds();
  return folds.empty() ? x.clone(0) : folds[fold].information->times(x);
}

OfOutputs ProcessBounds::distance(std::size_t fold, const States& centre) {
  Vector signals(outputs_.size());
  Vector work(outputs_.size());
  on_outputs(*crew_, [&](Engine& own, int, Index k) {
    signals[k] = dot(centre[k], information_times(fold, k, centre[k]));
    work[k] = own.work();
  });
  const auto part = [this, fold, &centre](Index k, const Matrix& factor, bool dense) {
    const Matrix step = outer(factor, factor) - centre[k];
    Matrix gradient = 2 * information_times(fold, k, step);
    const double value = dot(step, gradient) / 2;
    return Evaluation{value, dense ? std::move(gradient) : product(gradient, factor)};
  };
  const Totals totals({.values = 1, .signal = sum_of(signals) + 1, .weighted = 1});
  return {space_, *crew_, totals, sum_of(work), part};
}

Matrix ProcessBounds::pilot(std::size_t fold) const {
  const Frames data =
      transformed(outputs_, [&](const Output& one) { return one.intervals->other_half(fold); });
  OfOutputs function = objective_of(space_, *crew_, data, *dims_);
  Options options;
  options.rank = std::max(kPilotRank, ceil_div(probes_->size(), size_));
  Monitor monitor(options, function.size());
  Matrix start = space_.set.factor(function.start(0, options.rank));
  if (function.totals().observations() == 0) return start;
  return lbfgs_from(function, monitor, std::move(start), kPilotTurn, false).factor;
}

ProcessBounds::Weights ProcessBounds::joint_weights(std::size_t fold, const Functional& quantity,
                                                    double z) {
  Matrix& guess = guesses_[fold];
  if (guess.empty()) guess = pilot(fold);
  const States centre = outputs_of(space_.probes, guess);
  OfOutputs function = distance(fold, centre);
  const Functional own{space_.pulled(quantity.left), space_.pulled(quantity.right)};
  double tilt = z * std::sqrt(function.totals().value_scale()) / kLargestCorrection;
  Weights best;
  double lowest = HUGE_VAL;
  Matrix start = guess.clone();
  for (int round = 0; round < kTilts; ++round) {
    // The constant keeps the value off zero, since the descent takes its scale from that.
    function.set_linear_term({own.left.clone(-2 * tilt), own.right.clone()},
                             2 * tilt * own.at(guess) - 1);
    Solution moved = descended(function, std::move(start));
    const States there = outputs_of(space_.probes, moved.factor);
    Weights weights{std::vector<Mapped>(outputs_.size()),
                    own.at(moved.factor) + moved.gap / (2 * tilt)};
    on_outputs(*crew_, [&](Engine&, int, Index k) {
      Matrix x = combine(1 / tilt, there[k], -1 / tilt, centre[k]);
      Matrix image = information_times(fold, k, x);
      weights.each[k] = {std::move(x), std::move(image)};
    });
    double variance = kTiny;
    double expected = 0;
    for (std::size_t k = 0; k < outputs_.size(); ++k) {
      const auto& [x, image] = weights.each[k];
      weights.rest -= dot(image, there[k]);
      expected += dot(image, centre[k]);
      variance += std::max(dot(x, image), 0.0);
    }
    expected += weights.rest + z * std::sqrt(variance);
    if (round == 0 || expected < lowest)
      std::tie(lowest, best) = std::pair(expected, std::move(weights));
    const double correction = z / std::sqrt(variance) / tilt;
    if (correction < kGoodTilt && correction > 1 / kGoodTilt) break;
    tilt *= std::clamp(correction, 1 / kLargestCorrection, kLargestCorrection);
    start = std::move(moved.factor);
  }
  return best;
}

Bound ProcessBounds::joint_bound(const Functional& quantity, double z) {
  const double for_one_fold = z / std::numbers::sqrt2;
  std::array folds{joint_weights(0, quantity, for_one_fold),
                   joint_weights(1, quantity, for_one_fold)};
  const States fitted = outputs_of(*probes_, *u_);
  std::vector<std::array<double, 3>> parts(outputs_.size());
  on_outputs(*crew_, [&](Engine&, int, Index k) {
    if (outputs_[k].intervals->folds().empty()) return;
    const std::array weights{std::move(folds[0].each[k]), std::move(folds[1].each[k])};
    const auto [sum, variance] = outputs_[k].intervals->weighed(weights);
    parts[k] = {sum, variance,
                (dot(weights[0].image, fitted[k]) + dot(weights[1].image, fitted[k])) / 2};
  });
  Bound all{quantity.at(*u_), (folds[0].rest + folds[1].rest) / 2};
  for (const auto& [sum, variance, of_fit] : parts) {
    all.value += sum - of_fit;
    all.limit += sum;
    all.deviation = std::hypot(all.deviation, std::sqrt(variance));
  }
  all.limit += z * all.deviation;
  return all;
}

}  // namespace fockfit::processes

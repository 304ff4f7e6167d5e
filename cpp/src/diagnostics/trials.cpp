#include "diagnostics/trials.hpp"
#include "checks/checks.hpp"
#include "solvers/factored.hpp"
#include "statistics.hpp"

namespace fockfit::diagnostics {
namespace {

/// A trial takes the columns that count, up to this many.
constexpr Index kMostColumns = 14;

/// Noise of this share of the norm lets empty columns and new levels grow.
constexpr double kSeedNoise = 0.02;

/// A trial ends once a few iterations have gained this little chi-squared.
/// One that cannot afford the fewest is not begun.
constexpr int kFewIterations = 6;
constexpr double kLeastGain = 0.3;
constexpr double kFewestIterations = 20;

/// Each round adds half of a mode's levels, so this many reach from 4 levels to 100.
constexpr int kMostRounds = 8;

/// Suggested dims leave out this much of the state, or this share of what the given ones do.
constexpr double kAcceptedTail = 0.002;
constexpr double kShareOfTail = 0.1;

/// A trial's factor in other dims. Levels that they lack are dropped.
Matrix embedded(const Trial& from, const Dims& dims) {
  Random random(0);
  Matrix u = Matrix::gaussian(from.u.engine(), checked_size(dims), from.u.cols(), random);
  u.scale(kSeedNoise * norm(from.u) / norm(u));
  for (Index i = 0; i < from.u.rows(); ++i) {
    Index to = 0;
    bool kept = true;
    for (std::size_t k = 0; k < dims.size(); ++k) {
      kept = kept && level_of(i, from.dims, k) < dims[k];
      to += level_of(i, from.dims, k) * mode_stride(dims, k);
    }
    for (Index j = 0; kept && j < u.cols(); ++j) u(to, j) += from.u(i, j);
  }
  return u;
}

Widening compared(const Trial& narrow, Trial wide, const Gain& gain) {
  const double gained = gain(narrow, wide);
  // Positivity idles about half of the narrow trial's parameters, and new levels can set them free.
  const double added = wide.parameters() - narrow.parameters() / 2;
  return {std::move(wide), chi_squared_sigmas(gained, added)};
}

/// The best trial with more levels in one mode, if that is significant.
std::optional<Trial> wider(const Evidence& evidence, const Measurement& sample, const Trial& from,
                           bool free_trace, const Gain& gain) {
  Trial best;
  for (std::size_t k = 0; k < from.dims.size(); ++k) {
    Dims dims = from.dims;
    if (sample.operators.modes[k].fixed_dim > 0) continue;
    dims[k] += std::max<Index>(2, dims[k] / 2);
    Trial trial = refit(evidence, sample, from, dims, free_trace);
    if (trial.value < best.value && trial.trace() < kRunawayTrace * std::max(1.0, from.trace())) {
      best = std::move(trial);
    }
  }
  if (!(best.value < from.value)) return {};
  Widening step = compared(from, std::move(best), gain);
  if (!(step.sigmas > evidence.threshold)) return {};
  return std::move(step.trial);
}

}  // namespace

double Trial::weight_above(std::size_t mode, Index level) const {
  const Vector weights = column_weights(u.transposed());
  const auto above = [&](Index i) { return level_of(i, dims, mode) >= level ? weights[i] : 0; };
  return sum_over(indices(u.rows()), above) / trace();
}

Matrix with_spare_columns(const Matrix& u) {
  Random random(1);
  const Matrix spare = Matrix::gaussian(u.engine(), u.rows(), kSpareColumns, random);
  return beside(u, spare, 1, kSeedNoise / norm(spare));
}

Trial start_from(const Matrix& factor, const Dims& dims) {
  const Index kept = std::min(rank_of(factor), kMostColumns);
  return {dims, with_spare_columns(factor.columns(factor.cols() - kept, kept, 1 / norm(factor)))};
}

Trial refit(const Evidence& evidence, const Measurement& sample, const Trial& from,
            const Dims& dims, bool free_trace) {
  Objective objective(evidence.host, {sample}, dims);
  evidence.require(kFewestIterations * objective.flops(from.u.cols(), objective.allows_float32()));
  return refit(objective, from, free_trace);
}

Trial refit(Objective& objective, const Trial& from, bool free_trace) {
  const Dims& dims = objective.dims();
  const Totals& totals = objective.totals();
  FactoredDescent descent(objective, dims == from.dims ? from.u.clone() : embedded(from, dims),
                          free_trace ? &kPositiveMatrices : nullptr);
  descent.descend(kMostTrialSteps, kFewIterations, [&](double value) {
    // Where much is left over, that is the unit.
    return std::max(totals.threshold(kLeastGain, false, value),
                    kLeastGain * totals.dispersion(value));
  });
  return {dims, descent.factor().clone(), descent.point().value};
}

std::optional<Widening> widen(const Evidence& evidence, const Measurement& sample,
                              const Trial& given, bool free_trace, const Gain& gain) {
  std::optional<Trial> best;
  std::optional<Trial> back;
  evidence.if_affordable(
      [&] {
        for (int round = 0; round < kMostRounds; ++round) {
          auto next = wider(evidence, sample, best ? *best : given, free_trace, gain);
          if (!next) return;
          // The gain could come from the further iterations alone. Then it survives the way back.
          if (!back) back = refit(evidence, sample, *next, given.dims, free_trace);
          best = std::move(next);
        }
      },
      kShareOfWork);
  if (!best || !back) return {};
  Widening wide = compared(back->value < given.value ? *back : given, std::move(*best), gain);
  if (!(wide.sigmas > evidence.threshold)) return {};
  return wide;
}

void warn_of_cutoff(Evidence& evidence, const Widening& wide, std::size_t first_mode) {
  const Trial& trial = wide.trial;
  Dims better = evidence.dims;
  double lost = 0;
  for (std::size_t k = 0; k < trial.dims.size(); ++k)
    lost += trial.weight_above(k, better[first_mode + k]) * (1 - lost);
  const double tail = std::min(kAcceptedTail, kShareOfTail * lost);
  for (std::size_t k = 0; k < trial.dims.size(); ++k) {
    Index& levels = better[first_mode + k];
    if (trial.weight_above(k, levels) <= tail) continue;
    while (trial.weight_above(k, levels) > tail) ++levels;
    // A state that fills the trial's levels goes on past them.
    levels += levels + 1 < trial.dims[k] ? 1 : 2;
  }
  evidence.blame_cutoff(better);
  evidence.warn("The cutoff is too small: the data fit better, by ", sigmas(wide.sigmas), ", with ",
                percent(lost), " of the state above dims=", dims_text(evidence.dims),
                ". Try dims=", dims_text(better), ".");
}

}  // namespace fockfit::diagnostics

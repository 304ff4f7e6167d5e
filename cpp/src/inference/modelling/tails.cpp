// Populations that fade into the noise go on past the last level that shows, and there they hold
// photons that an interval must allow for. The automatic state, in more levels, tells how many.
#include "checks/checks.hpp"
#include "inference/modelling/modelling.hpp"
#include "linalg/states.hpp"
#include "models/decoherence.hpp"
#include "solvers/solvers.hpp"

namespace fockfit::modelling {
namespace {

/// The trial has about twice the levels in each mode, up to this D, and at most so many shots of
/// each set.
constexpr double kLargestTailTrial = 256;
constexpr Index kShotsForTails = 50000;
/// Photons past the cutoff change no interval if they are below this share of the state's error.
constexpr double kHarmlessTail = 0.3;
/// A last level that holds this many times that error is an edge, and no tail.
constexpr double kSharpEdge = 8;
/// In a tail, a pair of levels has at most this share of the pair before. Other weight up there is
/// a fit to noise, or to a fault of the data.
constexpr double kSlowestFading = 0.8;

Index levels_for_tail(Vector p, Index levels, double error) {
  if (p[levels - 1] > kSharpEdge * error) return levels;
  const Index most = std::ssize(p);
  p.push_back(0);
  Index end = levels;
  while (end < most &&
         (end < 2 || p[end] + p[end + 1] < kSlowestFading * (p[end - 2] + p[end - 1])))
    ++end;
  for (double photons = 0; end > levels; --end) {
    photons += real(end - 1) * p[end - 1];
    if (photons > kHarmlessTail * error) break;
  }
  return end;
}

}  // namespace

Dims with_tails(Engine& host, const Measurements& data, Dims dims) {
  Dims wide = dims;
  for (Index round = 0; round < std::ranges::max(dims) + 2; ++round) {
    Dims next = wide;
    for (std::size_t k = 0; k < dims.size(); ++k) {
      const auto fixed = [&](const Measurement& set) {
        return set.operators.modes[k].fixed_dim > 0;
      };
      if (std::ranges::none_of(data, fixed) && round < dims[k] + 2) ++next[k];
    }
    if (size_of(next) <= kLargestTailTrial) wide = next;
  }
  if (wide == dims) return dims;
  Totals totals;
  Measurements sets;
  for (const Measurement& set : reachable(host, data)) {
    totals.add(set.totals(host));
    sets.push_back(set.are_shots() && !set.operators.binned ? set.sample(kShotsForTails) : set);
  }
  Objective objective(host, sets, wide);
  const double before = host.work();
  const Solution fit = solve_roughly(objective, {});
  if (!std::isfinite(fit.value)) return dims;
  const Matrix rho =
      automatic_state(objective, fit.rho, host.work() - before, [] { return false; });
  for (std::size_t k = 0; const Matrix& mode : reduced_states(rho, wide)) {
    dims[k] =
        levels_for_tail(populations_of(mode), dims[k], totals.state_error(dims[k], fit.value));
    ++k;
  }
  return dims;
}

}  // namespace fockfit::modelling

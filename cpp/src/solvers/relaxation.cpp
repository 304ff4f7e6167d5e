#include "objective/certificate.hpp"
#include "solvers/solvers.hpp"
#include "statistics.hpp"

namespace fockfit::solvers {
namespace {

/// The floor is this share of the median sigma. A value at it is still all but pinned.
constexpr double kFloorOfSigma = 3e-3;
/// About so many values give that median.
constexpr double kValuesForMedian = 1000;
/// The relaxed fit takes this share of the tolerance.
constexpr double kShareOfTolerance = 0.25;
constexpr Index kMostRelaxedIterations = 2000;

/// 0 if no sigma lies below it.
double floor_of(Engine& engine, const Measurements& data, double points) {
  double least = HUGE_VAL;
  double most = 0;
  for (const Measurement& set : data) {
    View sigma = set.loss.sigma;
    if (sigma.rows == 0) continue;
    if (sigma.row_stride == 0) sigma.rows = 1;
    const Summary range = engine->summarise(engine.reachable(sigma));
    least = std::min(least, range.min);
    most = std::max(most, range.max);
  }
  if (least >= kFloorOfSigma * most) return 0;
  Vector sigmas;
  for (const Measurement& set : data) {
    const double share = std::ceil(kValuesForMedian * real(set.count()) / points);
    if (set.loss.sigma.rows > 0)
      append(sigmas, column_on_host(set.sample(std::llround(share)).loss.sigma));
  }
  const double floor = kFloorOfSigma * median_of(std::move(sigmas));
  return least < floor ? floor : 0;
}

}  // namespace

Matrix start_from_relaxation(Engine& engine, const Measurements& data, Objective& objective,
                             const Options& options, Matrix initial) {
  const double floor = floor_of(engine, data, objective.points());
  if (!objective.ranks().any(floor > 0)) return initial;
  Measurements eased = data;
  for (Measurement& set : eased) {
    if (floor > 0) set.loss = set.loss->floored(set.loss, floor);
  }
  Objective relaxed(engine, eased, objective.dims(), {.ranks = &objective.ranks()});
  Options quiet = options;
  quiet.callback = nullptr;
  quiet.tol = kShareOfTolerance * options.tol.value_or(default_tolerance(objective.size()));
  quiet.max_iterations = options.max_iterations.value_or(kMostRelaxedIterations);
  Monitor monitor(quiet, objective.size(), objective.ranks());
  Solution found = solve(relaxed, monitor, std::move(initial));
  monitor.conclude(relaxed, found);
  objective.set_lower_bound(found.value - found.gap - rounding_of_value(relaxed, found.value));
  return square_root(std::move(found.rho), 0, objective.size());
}

}  // namespace fockfit::solvers

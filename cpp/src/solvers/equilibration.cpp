// An operator of several modes is a product of envelopes, so operators can differ in size by many
// decades. Values with next to no noise then hold most of what they know in points that hardly
// count in the objective. With the rows equilibrated (van der Sluis, Numer. Math. 14, 14) the same
// state fits, and is found in few steps.
#include "solvers/solvers.hpp"
#include "statistics.hpp"

namespace fockfit::solvers {
namespace {

/// It is tried if the median value is below this share of the largest, which noise would forbid.
constexpr double kFaintMedian = 1e-3;
constexpr Index kValuesRead = 1000;

/// So many random kets give the size of an operator to within a factor of 2.
constexpr Index kRandomKets = 4;

/// No row counts as smaller than this many times the noise, which the faintest tenth of them show.
constexpr double kAboveNoise = 100;
constexpr Index kOneRowIn = 10;

/// A pure state takes some hundred iterations, and one of rank 5 ten times as many.
constexpr Index kMostEvenIterations = 3000;

bool is_mostly_faint(const Measurement& set) {
  const Vector sizes =
      mapped(set.sample(kValuesRead).values(), [](double y) { return std::abs(y); });
  return median_of(sizes) < kFaintMedian * std::ranges::max(sizes);
}

/// False if the noise leaves no row to be raised.
bool equilibrate(Engine& engine, Measurement& set, const Dims& dims, Index size) {
  LinearMap map(engine, set.operators, dims);
  Random random(0);
  Vector sizes(set.count());
  for (Index k = 0; k < kRandomKets; ++k) {
    const Vector p = map.apply(kStates.factor(Matrix::gaussian(engine, size, 1, random)), true);
    sizes = sizes + p * p;
  }
  const Vector values = set.values();
  std::vector<Index> faintest = sorted_indices(set.count(), [&](Index i) { return sizes[i]; });
  faintest.resize(ceil_div(set.count(), kOneRowIn));
  const double noise = sum_over(faintest, [&](Index i) { return values[i] * values[i]; }) /
                       real(std::ssize(faintest));
  const double least = kAboveNoise * kAboveNoise * noise + kRounding * kRounding;
  set.loss = squares(set.loss.values, mapped(sizes, [&](double x) { return std::sqrt(x + least); }),
                     false);
  return least < std::ranges::max(sizes);
}

}  // namespace

Matrix start_from_equilibration(const Objective& objective) {
  if (objective.dims().size() < 2 || !objective.totals().is_quadratic() ||
      objective.ranks().shared())
    return {};
  Measurements data = objective.data();
  if (!std::ranges::all_of(data, is_mostly_faint)) return {};
  Engine& engine = objective.engine();
  for (Measurement& set : data) {
    if (!equilibrate(engine, set, objective.dims(), objective.size())) return {};
  }
  Objective even(engine, data, objective.dims());
  const Options options;
  Monitor monitor(options, even.size());
  return lbfgs(even, monitor, {}, {kMostEvenIterations}).factor;
}

}  // namespace fockfit::solvers

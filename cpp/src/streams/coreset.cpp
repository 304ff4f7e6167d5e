#include "checks/checks.hpp"
#include "solvers/factored.hpp"
#include "solvers/solvers.hpp"
#include "streams/memory.hpp"

namespace fockfit::streams {
namespace {

/// The share of the statistical variance that thinning adds is about the state's parameters over
/// the points kept. So these many are kept for each of its D^2, up to a bound that keeps a large
/// state's memory in hand.
constexpr double kPointsPerEntry = 8;
constexpr double kMostPoints = 262144;
/// For points that are tables, or bins that become tables.
constexpr double kMostTableBytes = 256e6;

/// If merging leaves the sample fuller than this, it is thinned to this.
constexpr double kStillFull = 0.75;
constexpr double kKept = 0.5;

/// The reference is fitted again, with its rank, whenever the data have grown by this factor.
constexpr double kGrowthToRefit = 1.5;
/// Between refits it descends until an iteration gains under this many nats for each level. Its
/// noise is about a nat for each level and column. The first iteration only measures the curvature.
constexpr double kLeastGain = 0.2;

constexpr Index kIterationsForResult = 1000;
/// A reference need only be within its noise, which is this many times the default tolerance.
constexpr double kSlackOfReference = 10;
constexpr int kIterationsForReference = 100;
/// A reference leaves out the eigenvalues below this, which an interior point never brings to zero.
constexpr double kFaintInReference = 1e-6;

double capacity(const Measurement& set, const Dims& dims) {
  const double entries = std::pow(real(checked_size(dims)), 2);
  const double points = std::min(kPointsPerEntry * entries, kMostPoints);
  double bytes = set.operators.binned ? 16 * entries : 1;
  for (const Mode& mode : set.operators.modes) bytes += 16 * std::pow(real(mode.fixed_dim), 2);
  return std::clamp(kMostTableBytes / bytes, 1.0, points);
}

/// The share of the whole capacity that the sets take, if none may take more than `most`.
double fullness(const Measurements& sets, const Dims& dims, double most = HUGE_VAL) {
  double sum = 0;
  for (const Measurement& set : sets) {
    sum += std::min(real(set.count()) / capacity(set, dims), most);
  }
  return sum;
}

/// The share that the largest sets are cut to. Small ones stay whole.
double quota(const Measurements& sets, const Dims& dims) {
  double most = kKept;
  while (fullness(sets, dims, most) > kStillFull) most *= kStillFull;
  return most;
}

Objective objective_of(const Coreset& coreset, Engine& engine, const Dims& dims, bool cache) {
  Objective objective(engine, coreset.sets, dims, ObjectiveOptions{cache});
  if (!coreset.linear.empty()) {
    const Matrix c = as_matrix(engine, objective.size(), coreset.linear);
    objective.add_linear_term(c.clone(1 / objective.totals().nats()));
  }
  return objective;
}

/// `slack` is the tolerance over the default one.
Solution fit(const Coreset& coreset, Objective& objective, Index iterations, double slack) {
  // Where the noise is unknown, the tolerance goes by the objective per point, dropped ones too.
  if (!objective.totals().knows_noise()) slack /= 1 + coreset.dropped / objective.points();
  Effort effort{.iterations = iterations};
  if (slack != 1) effort.tol = slack * default_tolerance(objective.size());
  return solve_roughly(objective, effort,
                       as_matrix(objective.engine(), objective.size(), coreset.reference));
}

Matrix new_reference(Coreset& coreset, Objective& objective) {
  const Totals& totals = objective.totals();
  if (totals.weight() < kGrowthToRefit * coreset.refitted) {
    FactoredDescent descent(objective,
                            as_matrix(objective.engine(), objective.size(), coreset.reference));
    descent.advance();
    descent.descend(kIterationsForReference, 1, [&](double value) {
      return totals.threshold(kLeastGain * real(objective.size()), true, value);
    });
    if (std::isfinite(descent.point().value)) return descent.factor().clone();
  }
  coreset.refitted = totals.weight();
  Solution best = fit(coreset, objective, kIterationsForReference, kSlackOfReference);
  if (!best.factor.empty()) return std::move(best.factor);
  return kStates.factor(square_root(std::move(best.rho), kFaintInReference, objective.size()));
}

void thin(Coreset& coreset, Engine& engine, const Dims& dims) {
  Matrix u;
  Matrix gradient;
  {
    // One mode gains a table by it. Several gain little, for many times the memory of the sample.
    const bool cache = dims.size() == 1;
    Objective all = objective_of(coreset, engine, dims, cache);
    u = new_reference(coreset, all);
    gradient = all.at_factor(u, false, true).gradient.clone(all.totals().nats());
  }
  const double most = quota(coreset.sets, dims);
  Random random(std::llround(coreset.thinnings += 1));
  for (Measurement& set : coreset.sets) {
    const double allowed = most * capacity(set, dims);
    if (real(set.count()) <= allowed) continue;
    coreset.dropped += real(set.count());
    set = set.thinned(allowed, leverages(set, dims, u), random);
    coreset.dropped -= real(set.count());
  }
  std::erase_if(coreset.sets, [](const Measurement& set) { return set.count() == 0; });
  Objective kept(engine, coreset.sets, dims, uncached());
  gradient.add(-kept.totals().nats(), kept.at_factor(u, false, true).gradient);
  // The slack differs from the gradient by a constant, and keeps the objective near the losses'
  // sum.
  coreset.linear = kStates.slack_at_factor(std::move(gradient), u, {}).to_host();
  coreset.reference = u.to_host();
}

/// A part joins the earlier ones like it only once it is as large. So there are few sets, and an
/// update does not copy the whole sample.
void append(Measurements& sets, Measurement part) {
  for (Index i = std::ssize(sets); i-- > 0;) {
    if (!are_alike(sets[i], part)) continue;
    if (sets[i].count() > part.count()) break;
    part = joined(std::array{sets[i], part});
    sets.erase(sets.begin() + i);
  }
  sets.push_back(std::move(part));
}

/// One set for each kind and setting, whose points are distinct.
Measurements compacted(Measurements sets) {
  Measurements result;
  while (!sets.empty()) {
    const Measurement first = sets[0];
    const auto alike = std::ranges::stable_partition(
        sets, [&](const Measurement& set) { return !are_alike(set, first); });
    result.push_back(merged(joined(alike)));
    sets.erase(alike.begin(), alike.end());
  }
  return result;
}

}  // namespace

Matrix as_matrix(Engine& engine, Index size, const Vector& numbers) {
  if (numbers.empty()) return {};
  Matrix a(engine, size, std::ssize(numbers) / (2 * size));
  engine->upload(a.size(), numbers.data(), a.data());
  return a;
}

void Coreset::absorb(Objective& batch, const Measurements& data) {
  const Dims& dims = batch.dims();
  Random random(0);
  const Matrix anywhere = Matrix::gaussian(batch.engine(), batch.size(), 2, random);
  if (!std::isfinite(batch.at_factor(anywhere, false).value)) {
    refuse("the batch holds a point that no state within dims can produce, or NaN");
  }
  for (const Measurement& one : data) {
    const auto step = static_cast<Index>(std::ceil(kKept * capacity(one, dims)));
    for (Index first = 0; first < one.count(); first += step) {
      const Measurement part = one.slice(first, std::min(step, one.count() - first)).contributing();
      if (part.count() > 0) append(sets, part.weighted(part.weights()));
      if (fullness(sets, dims) <= 1) continue;
      sets = compacted(std::move(sets));
      if (fullness(sets, dims) > kStillFull) thin(*this, batch.engine(), dims);
    }
  }
}

Matrix Coreset::estimate(Engine& host, const Dims& dims) const {
  Coreset compact = *this;
  compact.sets = compacted(sets);
  Objective objective = objective_of(compact, host, dims, true);
  Matrix rho = fit(compact, objective, kIterationsForResult, 1).rho;
  rho.hermitise();
  return rho;
}

}  // namespace fockfit::streams

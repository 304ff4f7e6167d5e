#include "estimates/intervals.hpp"

#include <algorithm>
#include <numbers>

#include "estimates/split.hpp"
#include "measurements/bases.hpp"
#include "measurements/pooling.hpp"
#include "solvers/solvers.hpp"
#include "statistics.hpp"

namespace fockfit {
namespace {

/// The sum over fewer shots is too far from normal, so such a set is left out.
constexpr double kFewestShots = 50;

/// A pilot needs only to be within its own noise, which is some nats for each level.
constexpr double kPilotTolerancePerLevel = 0.05;

/// Each of the four sets of weights may take the work of one pilot, or else a tenth of a second. A
/// guess may take half as much.
constexpr double kLeastWeightsWork = 3e9;

/// The stream of random numbers that splits the data. It is one that no simulation draws.
constexpr std::uint64_t kSplitStream = ~std::uint64_t{0};

/// The mean of the two folds has half the variance of either.
double for_one_fold(double z) { return z / std::numbers::sqrt2; }

Matrix pilot_for(Engine& host, const std::vector<BasisShots>& half, const Dims& dims) {
  std::vector<Measurement> data;
  for (const BasisShots& sets : half) {
    std::ranges::copy_if(sets, std::back_inserter(data),
                         [&](const Measurement& set) { return observations(host, set) > 0; });
  }
  Ranks alone;
  Objective objective(host, data, dims, alone);
  return solve_roughly(objective, kPilotTolerancePerLevel * real(objective.size())).rho;
}

double observations(Engine& host, const std::vector<Measurement>& sets) {
  double sum = 0;
  for (const Measurement& set : sets) sum += observations(host, set);
  return sum;
}

/// One set for each outcome.
BasisShots shots_of(const Basis& basis, const std::vector<Measurement>& data) {
  BasisShots sets;
  for (const std::vector<std::size_t>& outcome : basis.outcomes) {
    std::vector<Measurement> parts;
    for (const std::size_t i : outcome) {
      parts.push_back(outcome.size() > 1 ? data[i].weighted(data[i].weights()) : data[i]);
    }
    sets.push_back(parts.size() > 1 ? joined(parts) : parts[0]);
  }
  return sets;
}

}  // namespace

Intervals::Intervals(const std::vector<Measurement>& data, const Dims& dims, Matrix fit)
    : fit_(std::move(fit)) {
  Engine& host = fit_.engine();
  std::vector<Measurement> sets;
  sets.reserve(data.size());
  for (const Measurement& given : data) sets.push_back(given.for_error_bars(host));
  const double all = observations(host, sets);
  Random random(0, kSplitStream);
  std::array<std::vector<BasisShots>, 2> halves;
  std::vector<std::shared_ptr<Scatter>> scatters;
  for (const Basis& basis : bases_of(host, sets)) {
    const BasisShots own = shots_of(basis, sets);
    std::shared_ptr<Scatter> scatter;
    if (!own[0].has_poles()) {
      scatter = std::make_shared<Scatter>(own[0], dims, fit_, real(own[0].count()) / all);
      freedom_ = std::min(freedom_, scatter->freedom);
    } else if (observations(host, own) < kFewestShots) {
      continue;
    }
    std::array<BasisShots, 2> two;
    for (const Measurement& set : own) {
      Halves parts = scatter ? split_values(set, scatter->sigma, random) : split_shots(set, random);
      for (std::size_t k = 0; k < 2; ++k) two[k].push_back(std::move(parts[k]));
    }
    if (observations(host, two[0]) == 0 || observations(host, two[1]) == 0) continue;
    for (std::size_t k = 0; k < 2; ++k) halves[k].push_back(std::move(two[k]));
    scatters.push_back(std::move(scatter));
  }
  if (scatters.empty()) return;

  const double before = host.work();
  const std::array pilots{pilot_for(host, halves[1], dims), pilot_for(host, halves[0], dims)};
  flops_ = std::max((host.work() - before) / 2, kLeastWeightsWork);
  host.trim();
  // The information of values does not depend on the pilot.
  const bool same = std::ranges::count(scatters, nullptr) == 0;
  folds_.reserve(2);
  folds_.emplace_back(halves[0], scatters, dims, pilots[0], nullptr, flops_ / 2);
  folds_.emplace_back(halves[1], scatters, dims, pilots[1], same ? folds_[0].information : nullptr,
                      flops_ / 2);
}

Intervals::Bound Intervals::upper_bound(const Matrix& observable,
                                        const std::array<Start, 2>& starts, double z) {
  std::array<Mapped, 2> weights;
  Matrix lack = observable.clone(-1);
  double sum = 0;
  double variance = 0;
  for (std::size_t k = 0; k < 2; ++k) {
    Fold& fold = folds_[k];
    weights[k] = tightest_weights(*fold.information, observable, fold.guess, starts[k],
                                  for_one_fold(z), flops_);
    sum += dot(weights[k].x, fold.statistic) / 2;
    variance += fold.variance(weights[k]) / 4;
    lack.add(0.5, weights[k].image);
  }
  // Each half's weights depend on the other's noise, so the two sums are correlated by up to this.
  variance += std::max(dot(combine(1, weights[0].x, -1, weights[1].x),
                           combine(1, weights[0].image, -1, weights[1].image)),
                       0.0) /
              4;
  const double deviation = std::sqrt(variance);
  return {sum - dot(fit_, lack), sum - lowest_eigenvalue(lack.clone()) + z * deviation, deviation};
}

Estimate Intervals::of(const Matrix& observable, double level) {
  const std::vector<double> spectrum = eigenvalues(observable.clone());
  const double least = spectrum.front();
  const double most = spectrum.back();
  const double range = most - least;
  if (folds_.empty() || range <= kAboveRounding * real(fit_.rows()) * std::max(most, -least)) {
    return {std::clamp(dot(fit_, observable), least, most), least, most, level};
  }
  const double mean = trace(observable) / real(fit_.rows());
  Matrix unit = observable.clone(1 / range);
  unit.shift_diagonal(-mean / range);
  const double z = student_quantile(normal_quantile(1 - level), freedom_);
  std::array<Start, 2> starts;
  for (std::size_t k = 0; k < 2; ++k) {
    starts[k] = k == 1 && folds_[1].information == folds_[0].information
                    ? starts[0].times(1)
                    : ridge_weights(*folds_[k].information, unit, for_one_fold(z), flops_);
  }
  const Bound above = upper_bound(unit, starts, z);
  const Bound below = upper_bound(unit.clone(-1), {starts[0].times(-1), starts[1].times(-1)}, z);

  const auto restored = [&](double x) { return std::clamp(mean + range * x, least, most); };
  const double low = restored(-below.limit);
  const double high = restored(above.limit);
  const double value = std::clamp(restored((above.value - below.value) / 2), std::min(low, high),
                                  std::max(low, high));
  // Noise can push a bound to the edge of the states, or past the other. That is no precision.
  const double room = range * std::min(z, 1.0);
  return {value, std::max(std::min(low, value - room * below.deviation), least),
          std::min(std::max(high, value + room * above.deviation), most), level};
}

}  // namespace fockfit

// Explains a misfit by short trial fits with more levels and, for values, a free trace. A populated
// top level proves nothing alone: a W state fills both of its two levels.
#include <algorithm>

#include "checks/checks.hpp"
#include "diagnostics/diagnostics.hpp"
#include "linear_map/linear_map.hpp"
#include "objective/certificate.hpp"
#include "solvers/factored.hpp"

namespace fockfit {
namespace {

constexpr int kIterations = 80;
constexpr double kMostFlops = 4e10;

struct Trial {
  Dims dims;
  Matrix u;
  double value = HUGE_VAL;

  [[nodiscard]] double trace() const { return dot(u, u); }

  /// Of each level of a mode, normalised.
  [[nodiscard]] std::vector<double> populations(std::size_t mode) const {
    Index stride = 1;
    for (std::size_t k = mode + 1; k < dims.size(); ++k) stride *= dims[k];
    std::vector<double> sums(dims[mode]);
    const double weight = trace();
    for (Index j = 0; j < u.cols(); ++j) {
      for (Index i = 0; i < u.rows(); ++i)
        sums[i / stride % dims[mode]] += std::norm(u(i, j)) / weight;
    }
    return sums;
  }

  /// The fewest levels of a mode that leave out less than `tail`.
  [[nodiscard]] Index levels_for(std::size_t mode, double tail) const {
    const std::vector<double> sums = populations(mode);
    Index levels = dims[mode];
    while (levels > 1 && (tail -= sums[levels - 1]) > 0) --levels;
    return levels;
  }
};

/// The same state in larger dims, with a little noise so that new levels can grow.
Matrix embedded(const Trial& from, const Dims& dims) {
  Random random(0);
  Matrix u = Matrix::gaussian(from.u.engine(), checked_size(dims), from.u.cols(), random);
  u.scale(0.03 * norm(from.u) / norm(u));
  for (Index i = 0; i < from.u.rows(); ++i) {
    Index to = 0;
    Index rest = i;
    Index stride = 1;
    for (std::size_t k = dims.size(); k-- > 0; stride *= dims[k]) {
      to += rest % from.dims[k] * stride;
      rest /= from.dims[k];
    }
    for (Index j = 0; j < u.cols(); ++j) u(to, j) += from.u(i, j);
  }
  return u;
}

/// A start from a state's leading eigenvectors, with some columns to spare.
Trial start_from(const Matrix& rho, const Dims& dims) {
  const Index rank = std::min<Index>(rho.rows(), 8);
  Lowest top = lowest_eigenpairs(rho.clone(-1), rank);
  for (double& v : top.values) v = -v;
  top.vectors.scale_columns(Buffer(rho.engine(), top.values), 0, 0.5);
  Random random(1);
  Matrix spare = Matrix::gaussian(rho.engine(), rho.rows(), 2, random);
  return {dims, beside(top.vectors, spare.clone(0.01 / norm(spare)))};
}

/// Its value is infinite if the trial would cost too much.
Trial refit(const Measurement& sample, const Trial& from, const Dims& dims) {
  if (checked_size(dims) > 1000) return {};
  Ranks alone;
  Objective objective(from.u.engine(), {sample}, dims, alone);
  if (kIterations * objective.flops(from.u.cols(), true) > kMostFlops) return {};
  FactoredDescent descent(objective, embedded(from, dims), objective.allows_coarse(),
                          objective.totals().is_quadratic());
  for (int i = 0; i < kIterations && descent.advance(); ++i) {
  }
  const auto& point = descent.point();
  return {dims, objective.totals().is_quadratic() ? point.u.clone() : descent.unit_factor(),
          point.value};
}

/// Adds levels, to one mode at a time, for as long as that helps by more than chance would. `unit`
/// gives the objective's worth of one unit of chi-squared.
template <class Unit>
Trial widen(const Measurement& sample, Trial best, Unit&& unit) {
  for (int round = 0; round < 8 && std::isfinite(best.value); ++round) {
    Trial winner;
    for (std::size_t k = 0; k < best.dims.size(); ++k) {
      Dims dims = best.dims;
      if (dims.size() > 1 && best.levels_for(k, 0.01) + 2 <= dims[k]) continue;
      dims[k] += std::max<Index>(2, dims[k] / 2);
      Trial wider = refit(sample, best, dims);
      // A trace that runs away sits in levels that the data hardly see, and fits their background.
      if (wider.value < winner.value && wider.trace() < 1.4 * std::max(1.0, best.trace())) {
        winner = std::move(wider);
      }
    }
    if (!std::isfinite(winner.value)) break;
    const double freedom = real(winner.u.size() - best.u.size());
    if (best.value - winner.value < (2 * freedom + 30) * unit(winner)) break;
    best = std::move(winner);
  }
  return best;
}

/// The dims that a wider trial calls for: the given ones, unless they lose over 1.5%.
Dims suggestion(const Trial& wide, const Dims& given) {
  Dims dims = given;
  for (std::size_t k = 0; k < dims.size(); ++k) {
    if (wide.levels_for(k, 0.015) > given[k]) dims[k] = wide.levels_for(k, 0.002) + 1;
  }
  return dims;
}

/// A trial on values, without the eigenvectors that only fit noise.
Trial without_noise(const Measurement& sample, const Trial& trial) {
  const Matrix u = product(trial.u, eigh(inner(trial.u, trial.u)).vectors);
  const std::vector<double> sigma =
      column_or_ones(std::get<Squares>(sample.loss).sigma, sample.count());
  const double noise = 4 * real(u.rows()) * trial.value / real(sample.count());
  std::vector<double> p(sample.count());
  Matrix kept = u.columns(u.cols() - 1, 1);
  for (Index j = 0; j + 1 < u.cols(); ++j) {
    const Matrix one = u.columns(j, 1);
    LinearMap(u.engine(), sample.operators, trial.dims).apply(one, true, p);
    double signal = 0;
    for (Index i = 0; i < sample.count(); ++i) signal += std::pow(p[i] / sigma[i], 2);
    if (signal > noise) kept = beside(kept, one);
  }
  return {trial.dims, std::move(kept), trial.value};
}

void warn_of_cutoff(Evidence& evidence, const Dims& better) {
  if (better == evidence.dims) return;
  evidence.warnings.push_back(
      text("The cutoff is too small: the data fit much better with more than dims=",
           dims_text(evidence.dims), " levels. Try dims=", dims_text(better), "."));
}

void warn_of_scale(Evidence& evidence, const Measurement& sample, double scale) {
  if (scale > 0.76 && scale < 1.15) return;  // Good cavity data can lack a fifth of the trace.
  std::string advice = scale < 1
                           ? "the measurement may have lost contrast; calibrate it on the vacuum"
                           : "check their calibration";
  for (const Mistake& mistake : sample.mistakes) {
    if (std::abs(std::log(scale / mistake.gain)) < 0.12) advice = mistake.advice;
  }
  evidence.warnings.push_back(text("The scale is off: the ", sample.name, " values fit best as ",
                                   std::round(100 * scale) / 100, " times those of a state; ",
                                   advice, "."));
}

}  // namespace

void explain_values(Evidence& evidence, const Measurement& sample, const Misfit& misfit) {
  bool pressing = false;
  for (std::size_t k = 0; k < evidence.dims.size(); ++k) {
    pressing = pressing || evidence.top_population(k, 2) > 0.02;
  }
  const bool may_widen = sample.operators.modes[0].family != Family::table && !misfit.ruled_out &&
                         (pressing || misfit.visible);
  if (!may_widen && misfit.slope == 1) return;
  const double size = real(evidence.rho.rows());
  if (real(sample.count()) < 4 * size + 40) return;  // Too few to tell one model from another.
  const auto unit = [&](const Trial& trial) {
    const double spare =
        std::max(real(sample.count()) - 0.6 * real(trial.u.size()), real(sample.count()) / 2);
    // With many points any small systematic error is significant, so a gain must also be large.
    return trial.value / std::min(spare, 1500.0) + 1e-300;
  };
  Trial best = refit(sample, start_from(evidence.rho, evidence.dims), evidence.dims);
  if (!std::isfinite(best.value)) return;
  if (may_widen) best = widen(sample, std::move(best), unit);
  best = without_noise(sample, best);
  warn_of_cutoff(evidence, suggestion(best, evidence.dims));
  const double scale = best.trace();
  if (scale < 1 ? misfit.slope < 1 : misfit.slope > std::pow(scale, 0.25))
    warn_of_scale(evidence, sample, scale);
}

void explain_shots(Evidence& evidence, const Measurement& sample, std::size_t mode) {
  const Measurement marginal = sample.marginal(mode);
  const Dims given{evidence.dims[mode]};
  const View& counts = std::get<Likelihood>(sample.loss).counts;
  const double shots = counts.rows > 0 ? evidence.host->summarise(counts).sum : 1e4;
  const double unit = shots > 100 ? 0.5 : 1e-5 * shots;  // Averaged counts stand for many shots.
  const Trial wide =
      widen(marginal, refit(marginal, start_from(evidence.reduced[mode], given), given),
            [&](const Trial&) { return unit; });
  if (!std::isfinite(wide.value)) return;
  Dims better = evidence.dims;
  better[mode] = suggestion(wide, given)[0];
  warn_of_cutoff(evidence, better);
}

}  // namespace fockfit

// posterior(): checks the options, fits, samples, and reports.
#include "fockfit/posterior.hpp"
#include "api/internal.hpp"
#include "checks/checks.hpp"
#include "inference/intervals/fold.hpp"
#include "inference/modelling/modelling.hpp"
#include "inference/sampling/credible.hpp"
#include "inference/sampling/sampler.hpp"

namespace fockfit {

using namespace sampling;

namespace {

/// D x D arrays that a chain's trajectory and the forces from one window of its tuning hold.
constexpr double kChainMatrices = 330;

/// The calibrations that are sampled. Each costs a sampler's tuning, and the outer ones still hold
/// more than the tails of a 95% interval.
constexpr Index kStrata = 8;

Measurements for_sampler(Engine& host, Measurements sets, const Dims& dims) {
  for (Measurement& set : sets) {
    set.operators.check_dims(dims);
    set = set.for_error_bars(host).contributing();
    if (set.operators.binned)
      set.operators = integrate_bins(set.operators, dims.back(), true, host);
  }
  return sets;
}

Matrix best_guess(const Measurements& sets, const Dims& dims, const Matrix& u) {
  constexpr double kPasses = 100;  // The sampler takes many thousands.
  Objective objective(u.engine(), sets, dims);
  const double work = kPasses * objective.flops(0, objective.allows_float32());
  return automatic_state(objective, outer(u, u), work, [] { return false; });
}

/// `u` is the factor of the fit to these sets.
Draws draws_from(Measurements sets, const Dims& dims, const Matrix& u,
                 const PosteriorOptions& options) {
  for (Measurement& set : sets) {
    if (set.loss.sigma.rows == 0) continue;
    set.loss.sigma = Scatter(set, dims, outer(u, u), 1 / real(std::ssize(sets))).sigma;
  }
  const Matrix guess = best_guess(sets, dims, u);
  // The fit's noise in the spare levels would be a poor start.
  Sampler sampler(std::move(sets), dims, square_root(guess.clone(), kRounding, guess.rows()),
                  options.seed, level_scales(guess, dims));
  Draws draws = draw(sampler, options.samples, [&](Index done, Index planned) {
    if (options.progress) options.progress(done, planned);
  });
  draws.anchor = anchor_of(guess, draws.states);
  return draws;
}

Draws draws_over_strata(Engine& host, const Measurements& recorded, const Dims& dims,
                        const PosteriorOptions& options, const Result& fit) {
  const CalibrationProblem problem(host, options.calibrate, recorded, dims);
  const Index count = std::min(kStrata, options.samples);
  std::vector<Draws> parts;
  Index before = 0;
  for (const Calibrated& one :
       strata(problem, fit_calibration(problem, fit.search), count, options.seed)) {
    const Index i = std::ssize(parts);
    Index last = 0;
    PosteriorOptions own = options;
    own.samples = (options.samples + i) / count;
    own.seed = hash(options.seed, i);
    own.progress = [&](Index done, Index planned) {
      last = done;
      if (options.progress) options.progress(before + done, before + (count - i) * planned);
    };
    parts.push_back(
        draws_from(for_sampler(host, problem.corrected_at(one), dims), dims, one.u, own));
    before += last;
  }
  return pooled(std::move(parts));
}

}  // namespace

Posterior posterior(const std::vector<Data>& data, const Dims& dims,
                    const PosteriorOptions& options) {
  if (options.samples < 2) refuse("samples must be at least 2, got ", options.samples);
  Engine host(on_cpu(options.runtime));
  const Index size = checked_size(dims);
  const double expansions = size <= kLargestExpansion ? 2 * real(std::ssize(data)) : 0;
  const double matrices = real(held_states(0)) + Sampler::kChains * kChainMatrices;
  const double more = expansions * cost::hessian_bytes(size, host.traits().workers);
  require_matrices(host, dims, matrices, more);
  host.require(sizeof(Complex) * real(size * size) * (matrices + 2 * real(options.samples)) + more,
               text("samples is too large for these dims: a call with ", options.samples));
  const Measurements recorded = measurements_of(data);
  Measurements sets = for_sampler(host, recorded, dims);

  Options fitting;
  fitting.runtime = options.runtime;
  fitting.calibrate = options.calibrate;
  const Result fit = reconstruct(data, dims, fitting);
  Posterior result{fit.rho, {}, dims, real(options.samples), 1, fit.warnings, fit.rho};
  if (size == 1) {
    result.states.assign(options.samples, 1);
    return result;
  }

  const Draws draws = fit.calibration.empty()
                          ? draws_from(std::move(sets), dims,
                                       load_factor("fit", host, View(fit.rho, size), size), options)
                          : draws_over_strata(host, recorded, dims, options, fit);
  result.mean = mean_of(draws.states).row_major();
  result.states.reserve(options.samples * size * size);
  for (const Matrix& state : draws.states) append(result.states, state.row_major());
  result.anchor = draws.anchor.row_major();
  result.ess = draws.mixing.ess;
  result.rhat = draws.mixing.rhat;
  append(result.warnings, draws.warnings);
  return result;
}

Estimate Posterior::interval(const std::function<double(std::span<const Complex>)>& function,
                             double level) const {
  Vector values = values_on(states, mean, function);
  return credible_interval(std::move(values), function(mean),
                           function(anchor.empty() ? mean : anchor), level);
}

}  // namespace fockfit

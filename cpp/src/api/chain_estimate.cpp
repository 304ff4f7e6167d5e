// chain::Result::estimate(): a quantity of the fit, with an interval from the fits to the halves.
#include "chain/evidence.hpp"
#include "chain/observables.hpp"
#include "chain/search.hpp"
#include "checks/checks.hpp"
#include "statistics.hpp"

namespace fockfit::chain {
namespace {

/// A product over many modes decays exponentially with their errors, so its logarithm is the more
/// nearly linear. That is used for a value which is this many standard deviations from zero.
constexpr double kClearOfZero = 5;

/// Of each mode of a target, when that is tried on the shots. Real chains are about this far off.
constexpr double kTargetNoise = 0.1;

/// Tr[rho O], and all that it can be.
struct Observable {
  Transfers tensors;
  double least = 0;
  double most = 1;
  Index modes = 0;  ///< That it acts on.
  bool is_state = false;
  Transfers square = {};  ///< Of a product of operators.
};

/// A fit that a noisy copy of the target beats has missed what the fidelity is about.
bool fits_better(ChainLikelihood& likelihood, const Transfers& fit, const Transfers& target) {
  if (bond_of(target.links) > kLargestChosenBond) return false;
  return likelihood.compare(fit, target, {}, kTargetNoise).gain > 0;
}

/// What a value becomes after its correction, and so many standard deviations more.
double corrected_by(const std::array<Corrected, 2>& halves, double z) {
  const auto& [a, b] = halves;
  const double error = std::hypot(a.error, b.error) / 2;
  if (a.value * b.value > 0 &&
      std::min(std::abs(a.value), std::abs(b.value)) > kClearOfZero * error) {
    const double shift = (a.shift / a.value + b.shift / b.value) / 2;
    const double relative = std::hypot(a.error / a.value, b.error / b.value) / 2;
    const double middle = std::copysign(std::sqrt(a.value * b.value), a.value);
    return middle * std::exp(shift + std::copysign(relative, middle) * z);
  }
  return (a.value + a.shift + b.value + b.shift) / 2 + z * error;
}

Estimate interval_for(Engine& host, Ranks& ranks, const Evidence& evidence,
                      const Observable& observable, double level) {
  Shots shots(host, measurements_of(evidence.data), dims_of(links_of(evidence.fit)), ranks,
              evidence.seed);
  ChainLikelihood likelihood(shots);
  const Smooth function = [&](const Transfers& at, Transfers& gradient) {
    return overlap(host, at, observable.tensors, gradient);
  };
  Transfers unused;
  const auto possible = [&](double x) { return std::clamp(x, observable.least, observable.most); };
  const Transfers fit = transfers_of(host, evidence.fit);
  const double value = possible(function(fit, unused));
  ranks.agree(std::bit_cast<std::uint64_t>(value + level), "the observable or the level");
  const auto halves = cross_fitted(likelihood, evidence.halves, function);
  const double z = normal_quantile(1 - level);
  // The correction has a bias of its own, of second order, where the shots are few for the size of
  // the tensors. There the fit's is small. So the interval reaches around both.
  const double middle = corrected_by(halves, 0);
  double low = corrected_by(halves, -z) + std::min(value - middle, 0.0);
  double high = corrected_by(halves, z) + std::max(value - middle, 0.0);
  // That bias makes a product too small, by up to half the squared error of the modes in it.
  const double growth = std::exp(squared_error(host, evidence.halves) / 2 * real(observable.modes) /
                                 real(fit.modes()));
  low = std::min(low, low * growth);
  high = std::max(high, high * growth);
  if (!observable.is_state) {
    // A small bond can pin a product more tightly than even measuring it in every shot would.
    const double variance = overlap(host, fit, observable.square, unused) - value * value;
    const double least_reach = z * std::sqrt(std::max(variance, 0.0) / shots.count());
    low = std::min(low, value - least_reach);
    high = std::max(high, value + least_reach);
  }
  if (real(observable.modes) > evidence.modes_seen ||
      (observable.is_state && fits_better(likelihood, fit, observable.tensors))) {
    low = observable.least;
    high = observable.most;
  }
  return {value, possible(std::isnan(low) ? -HUGE_VAL : low),
          possible(std::isnan(high) ? HUGE_VAL : high), level};
}

Observable product_observable(Engine& host, const Product& operators, const Dims& dims) {
  const std::map<Index, Matrix> matrices = matrices_of(host, operators, dims);
  Observable observable{product_of(host, dims, matrices), 1, 1, 0};
  std::map<Index, Matrix> squares;
  for (const auto& [mode, matrix] : matrices) {
    squares.emplace(mode, product(matrix, matrix));
    check_hermitian(text("operators[", mode, "]"), host, 1, matrix.rows(), matrix.data());
    const std::vector<double> values = eigenvalues(matrix.clone());
    std::tie(observable.least, observable.most) =
        std::minmax({observable.least * values.front(), observable.least * values.back(),
                     observable.most * values.front(), observable.most * values.back()});
    observable.modes += values.front() < values.back() ? 1 : 0;
  }
  observable.square = product_of(host, dims, squares);
  return observable;
}

Estimate estimate_of(const Result& result, double level, const Options& options,
                     const std::function<Observable(Engine&, const Dims&)>& make) {
  return with_ranks(options.sum_across_ranks, [&](Ranks& ranks) {
    check_level(level);
    if (!result.evidence)
      refuse("estimate needs a fit that ran to its end, but this one was stopped");
    if (result.evidence->sharded != ranks.shared()) {
      refuse(ranks.shared() ? "this fit was not spread over ranks, so its estimate takes none"
                            : "this fit was spread over ranks: call estimate on all of them, with "
                              "their communicator");
    }
    Engine host(on_cpu(options.runtime), -1, shared_cpu_backend(ranks));
    return interval_for(host, ranks, *result.evidence, make(host, result.state.dims()), level);
  });
}

}  // namespace

Estimate Result::estimate(const State& pure_chain, double level, const Options& options) const {
  return estimate_of(*this, level, options, [&](Engine& host, const Dims& dims) {
    return Observable{transfers_of(host, pure_target(host, pure_chain, dims)), 0, 1,
                      std::ssize(dims), true};
  });
}

Estimate Result::estimate(const Product& operators, double level, const Options& options) const {
  return estimate_of(*this, level, options, [&](Engine& host, const Dims& dims) {
    return product_observable(host, operators, dims);
  });
}

}  // namespace fockfit::chain

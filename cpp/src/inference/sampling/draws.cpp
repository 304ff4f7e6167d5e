#include "inference/sampling/sampler.hpp"

namespace fockfit::sampling {
namespace {

constexpr Index kChains = Sampler::kChains;

/// A shorter chain says too little about its own mixing.
constexpr Index kShortestChain = 50;

/// Until the effective sample size is this share of the states, every other one is dropped, and the
/// chains go on with twice the effort for each state, up to this many times the first.
constexpr double kWantedShare = 0.25;
constexpr Index kMostEffort = 8;
/// A small state is cheap, so it may take this effort over D.
constexpr Index kEffortTimesSize = 128;
/// Some of that effort goes to longer trajectories, which soft directions need. The shape of the
/// prior moves only between trajectories, and gets the rest.
constexpr Index kLongestTrajectory = 4;

/// With fewer effective samples, the ends of a 95% interval are off by over a quarter of a
/// deviation.
constexpr double kFewestEffective = 100;
/// Past this, the chains differ by a third of a standard deviation.
constexpr double kLargestRhat = 1.05;

Index chain_length(Index samples) {
  return std::max(2 * ceil_div(samples, 2 * kChains), kShortestChain);
}

/// Moves the second of each two entries of a chain to its front.
template <class T>
void thin(std::vector<T>& draws, Index length) {
  for (Index first = 0; first < std::ssize(draws); first += length) {
    for (Index i = 0; i < length / 2; ++i) draws[first + i] = std::move(draws[first + 2 * i + 1]);
  }
}

std::vector<std::string> warnings_of(const Mixing& mixing) {
  std::vector<std::string> warnings;
  if (mixing.rhat > kLargestRhat) {
    warnings.push_back(text("The chains disagree: R-hat is ", mixing.rhat, ", above ", kLargestRhat,
                            ", so intervals may be too narrow. Ask for more samples."));
  }
  if (mixing.ess < kFewestEffective) {
    warnings.push_back(text("The effective sample size is only ", std::floor(mixing.ess),
                            ", below ", kFewestEffective,
                            ", so the ends of intervals are uncertain. Ask for more samples."));
  }
  return warnings;
}

}  // namespace

Index held_states(Index samples) { return kChains * chain_length(samples); }

Draws draw(Sampler& sampler, Index samples, const std::function<void(Index, Index)>& progress) {
  const Index length = chain_length(samples);
  Index done = 0;
  Index planned = Sampler::tuning_iterations() + length;
  const auto count = [&] { progress(++done, planned); };
  sampler.tune(count);

  std::vector<Matrix> states(held_states(samples));
  Vector misfits(states.size());
  const double wanted =
      std::max(kWantedShare * real(samples), std::min(kFewestEffective, real(samples) / 2));
  Mixing mixing;
  for (Index effort = 1;; effort *= 2) {
    const Index longer = std::min(effort, kLongestTrajectory);
    const Index fresh = effort == 1 ? length : length / 2;
    if (effort > 1) planned += fresh * effort / longer;
    for (Index i = length - fresh; i < length; ++i) {
      for (Index k = 0; k < effort / longer; ++k, count()) sampler.advance(real(longer));
      for (Index c = 0; c < kChains; ++c) {
        states[c * length + i] = sampler.state(c);
        misfits[c * length + i] = sampler.nats(c);
      }
    }
    mixing = mixing_of(states, misfits, kChains);
    const Index most = std::max(kMostEffort, kEffortTimesSize / states[0].rows());
    if ((mixing.ess >= wanted && mixing.rhat <= kLargestRhat) || effort >= most) break;
    thin(states, length);
    thin(misfits, length);
  }

  Draws draws{{}, {std::min(mixing.ess, real(samples)), mixing.rhat}, {}};
  const double stride = real(std::ssize(states)) / real(samples);
  for (Index i = 0; i < samples; ++i)
    draws.states.push_back(std::move(states[static_cast<Index>(stride * real(i))]));
  draws.warnings = warnings_of(draws.mixing);
  return draws;
}

Matrix anchor_of(const Matrix& estimate, const std::vector<Matrix>& states) {
  // The weight that is taken off, over the rms distance of a sample from the mean. Intervals for a
  // decayed cat's purity then cover in 94%, and with none in 77%. They are a sixth wider.
  constexpr double kUnresolved = 0.15;
  const Matrix mean = mean_of(states);
  const double squares =
      sum_over(states, [&](const Matrix& one) { return std::pow(norm(one - mean), 2); });
  double left = kUnresolved * std::sqrt(squares / real(std::ssize(states)));
  const Eigenpairs pairs = eigh(estimate.clone());
  Vector weights = pairs.values.to_host();
  for (double& weight : std::span(weights).first(weights.size() - 1)) {
    const double taken = std::min(weight, left);
    weight -= taken;
    left -= taken;
  }
  return outer(columns_scaled(pairs.vectors.clone(), 1 / sum_of(weights) * weights), pairs.vectors);
}

Draws pooled(std::vector<Draws> parts) {
  Draws all{{}, {0, 0}, {}, std::move(parts[0].anchor)};
  for (Draws& part : parts) {
    append(all.states, std::move(part.states));
    all.mixing.ess += part.mixing.ess;
    all.mixing.rhat = std::max(all.mixing.rhat, part.mixing.rhat);
  }
  all.warnings = warnings_of(all.mixing);
  return all;
}

}  // namespace fockfit::sampling

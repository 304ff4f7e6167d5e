// Bayesian error bars for any function of the state: samples of the posterior.
#pragma once

#include <cstdint>
#include <functional>
#include <span>
#include <string>
#include <vector>

#include "fockfit/core.hpp"
#include "fockfit/data.hpp"
#include "fockfit/estimate.hpp"

namespace fockfit {

struct PosteriorOptions {
  Index samples = 1000;
  std::uint64_t seed = 0;
  /// The sampler runs on the CPU, wherever the data are.
  Runtime runtime;
  /// Gets the iterations that are done, and those that are planned so far.
  std::function<void(Index done, Index planned)> progress;
  /// The samples are then pooled over calibrations that span the intervals of reconstruct().
  Calibrate calibrate = {};
};

struct FOCKFIT_API Posterior {
  std::vector<Complex> mean;    ///< D x D, row-major.
  std::vector<Complex> states;  ///< samples x D x D, chain after chain.
  Dims dims;
  double ess = 0;   ///< The effective sample size: the least of several quantities'.
  double rhat = 0;  ///< Near 1 if the chains agree: the largest of the same quantities'.
  std::vector<std::string> warnings;  ///< Of the fit to these data, and of the sampler.
  /// The state that AutoModel gives, without the eigenvalues that the data do not resolve.
  std::vector<Complex> anchor = {};

  /// The median of a function of the row-major state, with its central credible interval. That is
  /// stretched where the function adds up the noise of many directions, as a negativity does, and
  /// where the prior has pulled it away from that of `anchor`.
  [[nodiscard]] Estimate interval(const std::function<double(std::span<const Complex>)>& function,
                                  double level = 0.95) const;
};

/// Samples the posterior of all the data together. Values without sigma get one noise level for
/// each set, as a further unknown.
FOCKFIT_API Posterior posterior(const std::vector<Data>& data, const Dims& dims,
                                const PosteriorOptions& options = {});

inline Posterior posterior(const Data& data, const Dims& dims,
                           const PosteriorOptions& options = {}) {
  return posterior(std::vector<Data>{data}, dims, options);
}

}  // namespace fockfit

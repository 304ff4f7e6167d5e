// The interval of a function of the state, from its values on the samples.
#pragma once

#include <vector>

#include "fockfit/bootstrap.hpp"

namespace fockfit::sampling {

/// The median and the central quantiles. An end is moved out where the function of the mean state,
/// or of Posterior::anchor, shows that the samples are biased.
FOCKFIT_API Estimate credible_interval(std::vector<double> values, double at_mean, double at_anchor,
                                       double level);

/// The central quantiles of a bootstrap's replicas, with a warning if they are far off `fitted`.
/// Differences far below `scale` are rounding.
FOCKFIT_API Percentiles percentile_interval(std::vector<double> values, double fitted, double level,
                                            double scale);

/// The function of each of the row-major `states`, which are as large as `centre`.
std::vector<double> values_on(const std::vector<Complex>& states,
                              const std::vector<Complex>& centre,
                              const std::function<double(std::span<const Complex>)>& function);

}  // namespace fockfit::sampling

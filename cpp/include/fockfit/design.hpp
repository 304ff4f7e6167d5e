// Where to measure.
#pragma once

#include <optional>

#include "fockfit/core.hpp"
#include "fockfit/data.hpp"

namespace fockfit {

struct DesignOptions {
  std::optional<double> max_amplitude;  ///< Of each mode's alpha.
  std::uint64_t seed = 0;
  Runtime runtime;  ///< The search is on the host.
};

/// Chooses the points at which the worst-measured direction of the states in `dims` is measured
/// best. `like` is values at points, and gives their kind, settings and number; its own points and
/// values do not matter. `alpha` gets a row for each point, with a column for each mode.
///
/// Returns the condition number: how many times better the best direction is measured than the
/// worst. The search is local, from several starts, so a better design may exist.
FOCKFIT_API double design(const Data& like, const Dims& dims, Output<Complex> alpha,
                          const DesignOptions& options = {});

}  // namespace fockfit

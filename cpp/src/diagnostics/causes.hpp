// Names what is wrong with values, by trial fits of gain x Tr[rho Pi] + offset in larger dims.
#pragma once

#include "diagnostics/trace.hpp"

namespace fockfit {

struct Symptoms {
  bool misfit = false;      ///< The residuals are too large, or have structure.
  bool may_be_cut = false;  ///< More levels are worth a trial.
  double scale_sigmas = 0;  ///< If significant: how far the trace is above 1, or below.
  const TraceEstimate* trace = nullptr;  ///< If that shows it.
};

/// Whether it has warned of a cause. `fit` is the fitted state's prediction.
bool name_causes(Evidence& evidence, const Values& values, const Vector& fit,
                 const Symptoms& symptoms);

}  // namespace fockfit

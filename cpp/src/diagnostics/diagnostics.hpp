// The certificate says that a fit is the optimum. These checks ask whether the optimum means
// anything. They run on the host, on a bounded sample of the data.
#pragma once

#include "solvers/monitor.hpp"

namespace fockfit::diagnostics {

/// What of the calibration was fitted. The data are corrected for it.
struct Freed {
  bool all = false;       ///< Or some of it with a vacuum run. No trial could then suggest more.
  bool contrast = false;  ///< By these data alone, which then cannot contradict it.
};

struct Fitted {
  Engine& engine;
  const Measurements& data;
  const Dims& dims;
  const Solution& estimate;
  Totals totals;
  const Monitor& monitor;
  Ranks& ranks;
  bool converged;
  double tolerance;
  Freed freed;
  bool is_optimum = true;  ///< Or else a model's state, which stands in for it.
  bool is_stated = false;  ///< A stated model settles what these data would leave open.
  Index frames = 1;        ///< Of its series, whose false alarms must not add up.
};

/// Obeys the monitor's time limit. Checks that find no time or memory become a warning themselves.
std::vector<std::string> diagnose(const Fitted& fitted);
/// That warning, for this lack.
std::string not_checked(const char* lack);
inline constexpr const char* kOutOfTime = "time_limit was reached, or the fit was cancelled";

// The dims that the data call for, by an information criterion like Akaike's: chi-squared plus a
// price for each parameter.

struct Cutoffs {
  Dims dims;
  bool is_by_trials = false;
};
/// Starts from all the levels that the data reach, and drops those that fit only noise. `found`
/// holds the former until the trials have ended. Data in raw units get no trials and the fewest
/// levels, so that a fit names that fault at once.
void choose_dims(Engine& host, const Measurements& data, Cutoffs& found);

}  // namespace fockfit::diagnostics

// The certificate says that a fit is the optimum. These checks ask whether the optimum means
// anything. They run on the host, on a bounded sample of the data.
#pragma once

#include <string>
#include <vector>

#include "solvers/monitor.hpp"

namespace fockfit {

struct Fitted {
  Engine& engine;
  const std::vector<Measurement>& data;
  const Dims& dims;
  const Solution& estimate;
  Totals totals;
  const Monitor& monitor;
  Ranks& ranks;
  bool converged;
};

/// Obeys the monitor's time limit. Checks that find no time or memory become a warning themselves.
std::vector<std::string> diagnose(const Fitted& fitted);

}  // namespace fockfit

// The certificate says that a fit is the optimum. These checks ask whether the optimum means
// anything. They run on the host, on a bounded sample of the data.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "solvers/monitor.hpp"

namespace fockfit {

struct Fitted {
  Engine& engine;
  const std::vector<Measurement>& data;
  const Dims& dims;
  const Estimate& estimate;
  Totals totals;
  bool settled;  ///< The solver was not cut short, so the residuals are the data's.
  bool whole;    ///< `data` is everything, not one rank's shard.
};

std::vector<std::string> diagnose(const Fitted& fitted);

/// What the checks share.
struct Evidence {
  Engine& host;
  const Dims& dims;
  Matrix rho;
  Matrix factor;                ///< May be empty.
  std::vector<Matrix> reduced;  ///< Of each mode.
  std::vector<Measurement> samples;
  std::vector<std::string> warnings;

  [[nodiscard]] std::vector<double> predictions(const Measurement& sample) const;
  [[nodiscard]] double top_population(std::size_t mode, Index levels) const;
  /// "mode k", or "the state" if there is only one.
  [[nodiscard]] std::string subject(std::size_t mode) const;
};

// markers.cpp
void check_markers(Evidence& evidence, const Measurement& all, const Measurement& sample);

// coverage.cpp
void check_coverage(Evidence& evidence, const Totals& totals, double value);

// residuals.cpp
struct Misfit {
  bool visible = false;    ///< The residuals have structure, or are too large.
  bool ruled_out = false;  ///< They are negligible, or no more than noise.
  double slope = 1;        ///< Of the values against the predictions, if it clearly is not 1.
  bool too_wide = false;   ///< Shots spread further than the state's would.
};
Misfit check_values(Evidence& evidence, const Measurement& sample);
Misfit check_histogram(Evidence& evidence, const Measurement& bins);
Misfit check_spread(Evidence& evidence, const Measurement& sample, std::size_t mode);

// refit.cpp: would more levels, or another scale, fit better?
void explain_values(Evidence& evidence, const Measurement& sample, const Misfit& misfit);
void explain_shots(Evidence& evidence, const Measurement& sample, std::size_t mode);

}  // namespace fockfit

// The shots of one mode, arranged to be compared with any state of that mode.
#pragma once

#include <optional>

#include "diagnostics/evidence.hpp"
#include "diagnostics/phases.hpp"
#include "diagnostics/smooth_test.hpp"

namespace fockfit {

struct Comparison {
  Discrepancy total;
  std::optional<double> worst_phase;  ///< If most of the excess is at one.
};

class Outcomes {
 public:
  /// `marginal` has one mode, which has_outcomes().
  explicit Outcomes(const Shots& marginal);

  [[nodiscard]] Comparison compare(const Matrix& rho) const;
  [[nodiscard]] const std::optional<Offset>& offset() const { return offset_; }

 private:
  Mode mode_;
  double unit_;  ///< The weight of one shot.
  std::optional<Phases> phases_;
  std::vector<Cloud> groups_;  ///< For each group of phases.
  std::optional<Offset> offset_;
};

}  // namespace fockfit

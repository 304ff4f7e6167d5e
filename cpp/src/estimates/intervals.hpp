// Confidence intervals for Tr[rho O], by cross-fitting: each half of the data gets weights that
// were chosen on the other. docs/statistics.md has the argument.
#pragma once

#include <array>
#include <vector>

#include "estimates/fold.hpp"
#include "estimates/weights.hpp"
#include "fockfit/estimate.hpp"

namespace fockfit {

class Intervals {
 public:
  /// `fit` is on the host.
  Intervals(const std::vector<Measurement>& data, const Dims& dims, Matrix fit);

  Estimate of(const Matrix& observable, double level);

 private:
  struct Bound {
    double value = 0;  ///< The estimate that its weights give.
    double limit = 0;
    double deviation = 0;
  };
  Bound upper_bound(const Matrix& observable, const std::array<Start, 2>& starts, double z);

  Matrix fit_;
  std::vector<Fold> folds_;  ///< Two, or none if there are too few data.
  double freedom_ = HUGE_VAL;
  double flops_ = 0;  ///< For choosing one set of weights.
};

}  // namespace fockfit

// Numbers to publish: a linear quantity of the state, with a confidence interval.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include "fockfit/core.hpp"
#include "fockfit/data.hpp"

namespace fockfit {

/// In a share `level` of experiments, or more, the truth lies between `low` and `high`.
struct Estimate {
  double value = 0;
  double low = 0;
  double high = 0;
  double level = 0;

  /// The standard error of a normal variable whose interval would reach as far.
  [[nodiscard]] FOCKFIT_API double error() const;
};

/// Holds the work that all estimates from one set of data share. It runs on the CPU, and reads the
/// data for as long as it lives: estimate() throws if they have changed since it was made. Calls
/// from several threads take turns.
class FOCKFIT_API Estimator {
 public:
  /// `fit` is the state that reconstruct() found for these data and dims.
  Estimator(const std::vector<Data>& data, const Dims& dims, const View& fit,
            const Runtime& runtime = {});
  /// For data whose calibration is unknown. Its intervals include that.
  Estimator(const Calibrate& calibrate, const std::vector<Data>& data, const Dims& dims,
            const Runtime& runtime = {});
  Estimator(Estimator&&) noexcept;
  Estimator& operator=(Estimator&&) noexcept;
  ~Estimator();

  /// Tr[rho O] for a Hermitian D x D matrix, or the fidelity to a ket. The interval holds for every
  /// state within dims, and is wide where the data do not see the quantity.
  [[nodiscard]] Estimate estimate(const View& observable, double level = 0.95) const;
  /// The fidelity to a ket at the best values of any of "rotation", "kerr" and "displacement".
  [[nodiscard]] Estimate estimate(const View& ket, double level,
                                  const std::vector<std::string>& up_to) const;

 private:
  struct Impl;
  std::unique_ptr<Impl> impl_;
};

}  // namespace fockfit

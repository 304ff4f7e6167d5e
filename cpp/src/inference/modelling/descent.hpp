// The fit of a stated model, with any calibration, by Levenberg and Marquardt's method. A step has
// an entry for each unknown, in its own unit, and then those of a calibration's Step.
#pragma once

#include "inference/calibration/problem.hpp"
#include "models/parametric.hpp"
#include "optimize/barrier.hpp"

namespace fockfit::modelling {

struct ModelPoint {
  Vector x;
  Calibration at;
};

/// The misfit near a point, in nats, by Gauss and Newton.
struct Expansion {
  Matrix rho;
  std::vector<Matrix> tangents;  ///< Of rho, for each unknown.
  Vector slope;
  RealMatrix curvature;
  MatrixInequality allowed;
  std::vector<Matrix> couplings = {};  ///< As in a Linearisation.
};

class ModelDescent {
 public:
  /// The objective of the data under a calibration, and the nats in one unit of it.
  using Misfit = std::function<std::pair<Objective*, double>(const Calibration&)>;

  /// Starts near `rho`. `problem` is null if the calibration is known.
  ModelDescent(const Parametric& model, const Matrix& rho, Misfit misfit,
               const CalibrationProblem* problem = nullptr, Calibration at = {});

  /// Returns whether it has come within so many nats of a minimum. It ends early on `expired`. A
  /// normal prior of one unit about the start keeps it from wandering where the data say little.
  bool descend(Index steps, double tolerance, const std::function<bool()>& expired = {});
  /// Sets to zero what the data cannot tell from that.
  void prefer_zeros(double tolerance);

  [[nodiscard]] const std::vector<Unknown>& unknowns() const { return unknowns_; }
  /// It has unit trace.
  [[nodiscard]] Matrix state(const ModelPoint& where) const;
  [[nodiscard]] ModelPoint moved(const ModelPoint& from, const Vector& step) const;
  /// Without the prior.
  [[nodiscard]] Expansion expansion(const ModelPoint& where) const;

  ModelPoint point;

 private:
  /// Finds for each unknown about the change that makes another state of it.
  void find_units();
  [[nodiscard]] double nats(const ModelPoint& where) const;
  /// About the step from the start of the descent.
  [[nodiscard]] Vector deviates(const ModelPoint& where) const;
  [[nodiscard]] Matrix margin(const ModelPoint& where) const;

  const Parametric* model_;
  Misfit misfit_;
  const CalibrationProblem* problem_;
  std::vector<Unknown> unknowns_;
  Vector units_;
  ModelPoint start_;
};

}  // namespace fockfit::modelling

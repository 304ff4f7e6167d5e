// The fit of a stated model, with any calibration, by Levenberg and Marquardt's method. A step has
// an entry for each unknown, in its own unit, and then those of a calibration's Step.
#pragma once

#include "inference/calibration/problem.hpp"
#include "inference/modelling/misfit.hpp"
#include "models/parametric.hpp"
#include "optimize/barrier.hpp"

namespace fockfit::modelling {

struct ModelPoint {
  Vector x;
  Calibration at;
};

/// The misfit near a point, in nats, by Gauss and Newton. Its matrices are stacks.
struct Expansion {
  Matrix rho;
  std::vector<Matrix> tangents;  ///< Of rho, for each unknown.
  Vector slope;
  RealMatrix curvature;
  MatrixInequality allowed;
  std::vector<Matrix> couplings = {};  ///< As in a Linearisation.
  /// The first frame of what Misfit::absorbed takes back: of the gradient, and then of each entry
  /// of a step.
  std::vector<Matrix> absorbed = {};
};

class ModelDescent {
 public:
  /// The misfit under a calibration. It lasts until the next call.
  using MisfitAt = std::function<const Misfit&(const Calibration&)>;

  /// Starts near `rho`. `problem` is null if the calibration is known.
  ModelDescent(const Parametric& model, const Matrix& rho, MisfitAt misfit,
               const CalibrationProblem* problem = nullptr, Calibration at = {});

  /// Returns whether it has come within so many nats of a minimum. It ends early on `expired`. A
  /// normal prior of one unit about the start keeps it from wandering where the data say little.
  bool descend(Index steps, double tolerance, const std::function<bool()>& expired = {});
  /// Sets to zero what the data cannot tell from that.
  void prefer_zeros(double tolerance);

  [[nodiscard]] const std::vector<Unknown>& unknowns() const { return unknowns_; }
  /// Each frame has unit trace.
  [[nodiscard]] Matrix state(const ModelPoint& where) const;
  [[nodiscard]] ModelPoint moved(const ModelPoint& from, const Vector& step) const;
  /// Without the prior.
  [[nodiscard]] Expansion expansion(const ModelPoint& where) const;

  ModelPoint point;
  double gained = 0;  ///< The nats of the last descent.

 private:
  /// Finds for each unknown about the change that makes another state of it.
  void find_units();
  [[nodiscard]] double nats(const ModelPoint& where) const;
  /// About the step from the start of the descent.
  [[nodiscard]] Vector deviates(const ModelPoint& where) const;
  [[nodiscard]] Matrix margin(const ModelPoint& where) const;

  const Parametric* model_;
  MisfitAt misfit_;
  const CalibrationProblem* problem_;
  std::vector<Unknown> unknowns_;
  Vector units_;
  ModelPoint start_;
};

}  // namespace fockfit::modelling

// The misfit near one calibration and one state rho_0, by Gauss and Newton. After a step s it is
//   f(rho) + s . (slope + Tr[couplings (rho - rho_0)]) + s . curvature s / 2,
// in nats. All of it is on the host.
#pragma once

#include "inference/calibration/problem.hpp"

namespace fockfit::calibration {

/// The step of the finite differences in a parameter, whose derivative then has five digits.
inline constexpr double kDifferenceStep = 1e-6;

struct Linearisation {
  /// For a state of this size. With 0 there are no couplings.
  Linearisation(Engine& engine, std::size_t parameters, Index size);

  /// Adds corrected data of the state U U†, but for the parameters that are `held`.
  void add(const Parameters& parameters, const Measurement& set, const Dims& dims, const Matrix& u,
           const Held& held = {});
  /// Adds corrected values at a Hermitian matrix, which need not be positive.
  void add_values(const Parameters& parameters, const Measurement& set, const Dims& dims,
                  const Matrix& rho);
  /// Adds the runs on the vacuum and on references. It returns their misfit, which no state
  /// changes.
  double add_runs(const CalibrationProblem& problem, const Calibration& at);
  /// Adds sum(w a b) to the curvature, for each two of these columns. Some may be empty.
  void add_products(const std::vector<Vector>& columns, const Vector& w);

  Engine* host;
  Vector slope;
  Vector curvature;
  std::vector<Matrix> couplings;
};

/// The best step for each state, and what that leaves of the misfit.
class Elimination {
 public:
  /// `damping` times the diagonal of the curvature is added to it. `rho` is rho_0.
  Elimination(const Linearisation& linear, const Matrix& rho, double damping, Held held);

  /// What the steps take off f. Its couplings have unit curvature.
  [[nodiscard]] const ConcaveTerm& term() const { return term_; }
  [[nodiscard]] Step step(const Matrix& rho) const;
  /// L^-1 v, where the curvature is L L^T.
  [[nodiscard]] Vector whitened(Vector v) const;

 private:
  Held held_;
  Cholesky factor_;
  ConcaveTerm term_;
};

}  // namespace fockfit::calibration

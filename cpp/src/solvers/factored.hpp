// L-BFGS on U at a fixed rank, where rho = U U† / Tr[U U†].
//
// A small barrier, -mu log det(U† U), can be added. It costs mu per column in the gap, but leaves
// a column of weight lambda the margin mu / lambda in the slack, so the certificate holds long
// before the small columns have converged. It also keeps spare columns alive, as probes.
#pragma once

#include <deque>
#include <functional>

#include "objective/objective.hpp"

namespace fockfit {

class FactoredDescent {
 public:
  struct Point {
    Matrix u;
    double value = 0;  ///< Of the objective.
    Matrix slope;      ///< Its gradient in U: 2 S U / Tr[U U†].
    Eigenpairs gram;   ///< Of U† U.
    double merit = 0;  ///< With the barrier.
    Matrix gradient;   ///< Of the merit.
  };

  /// Turns the value and G U at a factor into those of another function, which is then minimised.
  using Reshape = std::function<void(const Matrix& u, Evaluation& at)>;

  /// With `free_trace`, rho = U U† is not normalised.
  FactoredDescent(Objective& objective, Matrix u, bool coarse, bool free_trace = false,
                  Reshape reshape = {});

  [[nodiscard]] const Objective& objective() const { return *objective_; }
  [[nodiscard]] const Point& point() const { return x_; }
  [[nodiscard]] Index rank() const { return x_.u.cols(); }
  [[nodiscard]] Matrix unit_factor() const { return x_.u.clone(1 / norm(x_.u)); }
  [[nodiscard]] bool coarse() const { return coarse_; }
  /// The work so far.
  [[nodiscard]] double flops() const { return flops_; }
  /// The relative error that noise leaves in the state. Away from U, the slack is about this share
  /// of the gradient's scale.
  [[nodiscard]] double state_error() const;
  /// The relative rounding error of a pass.
  [[nodiscard]] double precision() const;
  /// The norm of the merit's slack on the span of U.
  [[nodiscard]] double residual() const { return residual_; }

  Point evaluate(Matrix u);
  /// Moves to a point, of any rank, and forgets the curvature.
  void restart(Point point);
  /// Replaces U by U W, for W with orthonormal columns, and keeps the curvature.
  void narrow(const Matrix& w);
  /// Sets mu times the rank, unless it is close to that already.
  void set_barrier(double total);
  /// Goes on in double precision.
  void refine();
  /// One iteration. False if rounding leaves no way down.
  bool advance();

 private:
  struct Pair {
    Matrix s, y;
    double curvature;
  };
  void add_barrier(Point& point) const;
  void move_to(Point point);
  [[nodiscard]] Matrix preconditioned(const Matrix& gradient) const;
  [[nodiscard]] Matrix direction() const;
  [[nodiscard]] double noise() const;
  bool search(const Matrix& direction);

  Objective* objective_;
  bool coarse_;
  bool free_trace_;
  Reshape reshape_;
  double barrier_ = 0;
  Point x_;
  std::deque<Pair> pairs_;
  Matrix metric_;  ///< (U† U + damping)^-1.
  double residual_ = 0;
  double flops_ = 0;
};

}  // namespace fockfit

// A small quadratic programme under a linear matrix inequality, by the barrier method (Boyd and
// Vandenberghe, Convex Optimization, section 11.3). It is on the host.
#pragma once

#include "linalg/matrix.hpp"

namespace fockfit::optimize {

/// The steps s for which base + sum(s_j slopes_j) is positive definite. 0 is one of them.
struct MatrixInequality {
  Matrix base;
  std::vector<Matrix> slopes;

  [[nodiscard]] Matrix at(const Vector& s) const;
  [[nodiscard]] bool holds(const Vector& s) const { return lowest_eigenvalue(at(s)) > 0; }
};

/// Minimises slope . s + s . curvature s / 2 - weight log det(inequality.at(s)). The curvature must
/// be positive definite.
Vector barrier_minimum(const RealMatrix& curvature, const Vector& slope,
                       const MatrixInequality& inequality, double weight);

}  // namespace fockfit::optimize

// The set that a fit ranges over: the positive matrices that meet linear constraints. Solvers know
// those constraints only through this.
#pragma once

#include "linalg/matrix.hpp"

namespace fockfit::sets {

/// A map from unconstrained matrices X to factors U, so that U U† is in the set (Burer and
/// Monteiro, Math. Program. 95, 329). This base class is U = X, for all positive matrices.
class Factorisation {
 public:
  virtual ~Factorisation() = default;

  [[nodiscard]] virtual Matrix factor(const Matrix& x) const { return x.clone(); }
  /// Turns G U, where G is a gradient in U U† and U = factor(X), into the gradient in X.
  virtual void pull_back(const Matrix& /*x*/, const Matrix& /*u*/, Matrix& gradient) const {
    gradient.scale(2);
  }
  /// Tr[U U†], if Tr[X X†] is `weight`.
  [[nodiscard]] virtual double trace(double weight) const { return weight; }
  /// Whether a descent must replace X by factor(X) after each step, as on a manifold (Absil, Mahony
  /// and Sepulchre, Optimization Algorithms on Matrix Manifolds). pull_back() then gets X = U.
  [[nodiscard]] virtual bool is_retraction() const { return false; }
};

/// Positive matrices of trace 1 that meet any linear constraints: all that L-BFGS and the
/// certificate need. The slack S is the gradient G less Lagrange's multiplier, with Tr[S rho] = 0.
class Spectrahedron : public Factorisation {
 public:
  /// The slack at rho = U U†. Its multiplier suits G U + `push`, where that is not empty.
  [[nodiscard]] virtual Matrix slack_at_factor(Matrix gradient, const Matrix& u,
                                               const Matrix& push) const = 0;
  /// The dual bound: the most that -Tr[S sigma] can be on the set, if S + `violation` is positive.
  [[nodiscard]] virtual double dual_bound(double violation) const { return violation; }
};

/// One with a single constraint, which every solver can range over.
class Set : public Spectrahedron {
 public:
  /// The member that is furthest from the boundary.
  [[nodiscard]] virtual Matrix centre(Engine& engine, Index size) const = 0;
  /// (1 - weight) rho + weight centre.
  [[nodiscard]] Matrix mixed(const Matrix& rho, double weight) const {
    return combine(1 - weight, rho, weight, centre(rho.engine(), rho.rows()));
  }
  /// Replaces each of `batch` Hermitian n x n matrices by the nearest member.
  virtual void project(Engine& engine, Index batch, Index n, double* matrices) const = 0;
  void project(Matrix& a) const { project(a.engine(), 1, a.rows(), a.data()); }

  /// The matrix N of the constraint that Tr[N rho] is fixed.
  [[nodiscard]] virtual Matrix normal(Engine& engine, Index size) const = 0;
  /// The part of a Hermitian matrix that is orthogonal to N.
  [[nodiscard]] Matrix tangent(const Matrix& x) const {
    const Matrix n = normal(x.engine(), x.rows());
    return combine(1, x, -dot(x, n) / dot(n, n), n);
  }

  [[nodiscard]] virtual Matrix slack(Matrix gradient, const Matrix& rho) const = 0;
};

/// All positive matrices, of any trace.
extern const Factorisation& kPositiveMatrices;
/// density_matrices.cpp: the positive matrices of trace 1.
extern const Set& kStates;

}  // namespace fockfit::sets

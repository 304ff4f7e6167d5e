// Minimises a convex quadratic over density matrices, whatever its conditioning, by a primal-dual
// interior-point method with Nesterov-Todd scaling. A step costs D^6 / 3 flops, on the host.
#pragma once

#include <vector>

#include "backend/matrix.hpp"

namespace fockfit {

/// The largest D for which the D^2 x D^2 Hessian is worth holding.
inline constexpr Index kLargestQuadratic = 50;

/// g . (x - centre) + (x - centre) . H (x - centre) / 2, in the coordinates of real_coordinates().
struct Quadratic {
  std::vector<double> hessian;
  std::vector<double> gradient;
  std::vector<double> centre;

  [[nodiscard]] std::vector<double> times(Engine& host, const std::vector<double>& x) const;
  [[nodiscard]] std::vector<double> gradient_at(Engine& host, const std::vector<double>& x) const;
};

class InteriorPoint {
 public:
  InteriorPoint(Engine& host, Index size) : host_(&host), size_(size) {}

  /// A state of full rank within about `gap` of the minimum. Later calls start from the last one.
  Matrix minimise(const Quadratic& model, double gap);

 private:
  struct Direction {
    Matrix x, z;  ///< In the scaled space, where X and Z are both diag(lambda).
  };
  void reset(const Quadratic& model, double gap);
  bool converge(const Quadratic& model, double gap, int steps);
  bool factorise(const Quadratic& model);
  [[nodiscard]] Direction direction(const std::vector<double>& residual, const Matrix& sum) const;
  [[nodiscard]] double longest_step(const Direction& direction) const;
  bool move(const Direction& direction, double step);
  [[nodiscard]] Matrix diagonal(double scale) const;
  [[nodiscard]] Matrix unscaled(const Matrix& frame) const;

  Engine* host_;
  Index size_;
  Matrix primal_, dual_;  ///< X = primal diag(lambda) primal†, and likewise Z. They are dual bases.
  std::vector<double> lambda_;
  std::vector<double> factor_;    ///< Cholesky, of H + the barrier's curvature.
  std::vector<double> response_;  ///< That matrix's inverse times the identity.
};

}  // namespace fockfit

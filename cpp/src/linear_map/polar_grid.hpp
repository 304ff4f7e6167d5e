// One mode's operators on rings of points. Turning a point turns each diagonal of its operator by
// a multiple of the angle, so a ring's predictions are a Fourier series with a term for each
// diagonal of rho. It is on the host.
#pragma once

#include <vector>

#include "backend/matrix.hpp"
#include "linear_map/operators.hpp"

namespace fockfit {

/// Whether the mode's points have a radius and an angle, and its operators turn with the angle.
bool has_rings(const Mode& mode);

/// The real or the imaginary parts of packed_factors(): for each diagonal k, points x (dim - k).
std::vector<Buffer> diagonals(Engine& host, const std::vector<double>& factors, Index dim,
                              bool imaginary);

class PolarGrid {
 public:
  PolarGrid(Engine& host, const Mode& mode, Index dim, const std::vector<double>& radii,
            const std::vector<double>& angles);

  /// The contraction of a tensor at every node: angles x radii.
  [[nodiscard]] Buffer contract(const double* tensor) const;
  /// Adds the adjoint of a weight for every node to a tensor.
  void add_adjoint(const Buffer& weights, double* tensor) const;

  /// The diagonals() of each ring's operator at angle 0, which is real.
  [[nodiscard]] const std::vector<Buffer>& rings() const { return diagonals_; }

 private:
  Index dim_, radii_, angles_;
  std::vector<Buffer> diagonals_;
  Buffer waves_;  ///< angles x 2 dim: the cosine and the sine of each harmonic.
};

}  // namespace fockfit

// The completely positive maps that preserve the trace, as their Choi matrices on input ⊗ output
// (Choi, Linear Algebra Appl. 10, 285). It is all on the host.
//
// Each column of a factor U is a Kraus operator. Stacked, they are a matrix K with a column for
// each input level, and the constraint is K† K = diag(weights). A factor is made by Gram and
// Schmidt from the heaviest column down, so that a change to a light one moves no heavier one.
#pragma once

#include "sets/set.hpp"

namespace fockfit::sets {

/// From the factor's entries [(input, output), operator] to [(operator, output), input], and back.
Matrix restacked(const Matrix& a, Index outputs);

class ChoiMatrices final : public Spectrahedron {
 public:
  /// The weights are positive, fall, and add up to 1.
  ChoiMatrices(Vector weights, Index outputs) : weights_(std::move(weights)), outputs_(outputs) {}

  /// NaN, if X has too few columns for an isometry.
  [[nodiscard]] Matrix factor(const Matrix& x) const override;
  void pull_back(const Matrix& x, const Matrix& u, Matrix& gradient) const override;
  [[nodiscard]] double trace(double /*weight*/) const override { return 1; }
  [[nodiscard]] bool is_retraction() const override { return true; }
  /// G - L ⊗ 1.
  [[nodiscard]] Matrix slack_at_factor(Matrix gradient, const Matrix& u,
                                       const Matrix& push) const override;

 private:
  /// L^T, from the stacks of U and of G U.
  [[nodiscard]] Matrix multiplier(const Matrix& stack, const Matrix& pull) const;

  Vector weights_;
  Index outputs_;
};

}  // namespace fockfit::sets

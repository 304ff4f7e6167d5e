// The certificate of optimality. With G the gradient at rho and the slack S = G - Tr[G rho],
// convexity gives objective - optimum <= -lambda_min(S).
#pragma once

#include <vector>

#include "objective/objective.hpp"

namespace fockfit {

struct Lowest {
  std::vector<double> values;  ///< Ascending. Ritz values, so they are no lower bounds.
  Matrix vectors;
};

/// About the `count` lowest eigenpairs, by a Chebyshev-filtered subspace iteration.
/// The columns of `guess` join its start.
Lowest lowest_eigenpairs(const Matrix& hermitian, Index count, const Matrix& guess = {});

/// G - Tr[G rho].
Matrix slack_of(const Matrix& gradient, Coefficient mean);

/// A proven bound on objective - optimum, with rounding allowed for. The state's `factor`, if
/// there is one, makes it cheaper and tighter. The slack's norm, if it is known, saves a wait.
double certified_gap(const Objective& objective, double value, const Matrix& slack,
                     const Matrix& factor = {}, std::optional<double> known_norm = {});

}  // namespace fockfit

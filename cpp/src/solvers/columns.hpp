// What U and its gradient alone say about the certificate and the rank, without a pass over the
// data.
#pragma once

#include "solvers/factored.hpp"

namespace fockfit {

/// With Q an orthonormal basis of U, -lambda_min of Q† S Q less the second-order effect of the part
/// of S Q outside U, where the slack is taken to be `slack_outside`.
double predicted_gap(const FactoredDescent& descent, double slack_outside);

/// How many of the smallest directions of U only the barrier holds up: their slack is above
/// `floor`, and above `stiffness` times their weight.
Index spare_columns(const FactoredDescent& descent, double stiffness, double floor);

/// How many of the smallest directions of U shrink with the relative `residual`, far below all the
/// others. With exact data nothing pushes them out, and they would slow the end game.
Index vanishing_columns(const FactoredDescent::Point& x, double residual);

/// The right singular vectors of a unit U that carry weight: at most `most`.
Matrix leading_directions(const Matrix& u, Index most);

}  // namespace fockfit

// What is done with a density matrix rho, or with its factor U, where rho = U U†.
#pragma once

#include "linalg/matrix.hpp"

namespace fockfit::linalg {

// On the host.
/// Of a matrix, or of a ket's projector, over all modes but `keep`. Those come in the given order.
Matrix partial_trace(const Matrix& state, const Dims& dims, const std::vector<Index>& keep);
/// For each mode, the partial trace over all others.
std::vector<Matrix> reduced_states(const Matrix& rho, const Dims& dims);
/// An operator of one mode, times U.
Matrix on_mode(const Matrix& own, const Matrix& u, const Dims& dims, std::size_t mode);
/// The Kronecker product of two matrices, and of one for each mode.
Matrix kron(const Matrix& a, const Matrix& b);
Matrix product_state(const std::vector<Matrix>& modes);

// A stack holds square matrices side by side: one for each frame of a series.
inline Index frames_in(const Matrix& stack) { return stack.cols() / stack.rows(); }
inline Matrix frame_of(const Matrix& stack, Index k) {
  return stack.columns(k * stack.rows(), stack.rows());
}
/// On the host. It asks for the frames in their order.
Matrix stacked(Index frames, const std::function<Matrix(Index)>& frame);

/// Uhlmann's fidelity of the states U U† and V V†, on any engine.
double fidelity_of(const Matrix& u, const Matrix& v);

/// Another factor of U U†, with orthogonal columns of rising weight.
Matrix principal_columns(const Matrix& u);
/// The squared norm of each column, on the host.
inline Vector column_weights(const Matrix& u) { return column_dots(u, u); }
/// How many of such principal columns carry weight.
Index rank_of(const Matrix& u);
/// The real numbers in a positive matrix of this size and rank.
double free_parameters(Index size, Index rank);

}  // namespace fockfit::linalg

#include "sets/choi_matrices.hpp"

namespace fockfit::sets {

Matrix restacked(const Matrix& a, Index outputs) {
  const Index blocks = a.rows() / outputs;
  Matrix other(a.engine(), outputs * a.cols(), blocks);
  for (Index j = 0; j < a.cols(); ++j) {
    for (Index i = 0; i < blocks; ++i)
      std::copy_n(&a(i * outputs, j), outputs, &other(j * outputs, i));
  }
  return other;
}

Matrix ChoiMatrices::factor(const Matrix& x) const {
  const Matrix stack = restacked(x, outputs_);
  const Index d = stack.cols();
  const Matrix gram = inner(stack, stack);
  const ComplexMatrix inverse =
      inverse_cholesky_factor({x.engine(), d, d, {&gram(0, 0), &gram(0, 0) + d * d}});
  if (inverse.empty() || stack.rows() < d) return x.clone(NAN);
  Matrix change = Matrix::zeros(x.engine(), d, d);
  for (Index j = 0; j < d; ++j) {
    for (Index i = 0; i <= j; ++i) change(i, j) = std::conj(inverse(j, i)) * std::sqrt(weights_[j]);
  }
  return restacked(product(stack, change), outputs_);
}

// factor() ignores K -> K T for an upper triangular T, so the gradient is orthogonal to those
// moves.
Matrix ChoiMatrices::multiplier(const Matrix& stack, const Matrix& pull) const {
  Matrix l = inner(stack, pull);
  for (Index j = 0; j < l.cols(); ++j) {
    for (Index i = 0; i < j; ++i) l(j, i) = std::conj(l(i, j) /= weights_[i]);
    l(j, j) = l(j, j).real() / weights_[j];
  }
  return l;
}

void ChoiMatrices::pull_back(const Matrix& /*x*/, const Matrix& u, Matrix& gradient) const {
  const Matrix stack = restacked(u, outputs_);
  Matrix pull = restacked(gradient, outputs_);
  add_product(-2, stack, multiplier(stack, pull), 2, pull);
  gradient = restacked(pull, outputs_);
}

Matrix ChoiMatrices::slack_at_factor(Matrix gradient, const Matrix& u, const Matrix& push) const {
  Matrix pull = product(gradient, u);
  if (!push.empty()) pull.add(1, push);
  Matrix l = multiplier(restacked(u, outputs_), restacked(pull, outputs_));
  if (!push.empty()) l.shift_diagonal(-dot(u, push));
  for (Index column = 0; column < gradient.cols(); ++column) {
    for (Index i = 0; i < l.rows(); ++i)
      gradient(i * outputs_ + column % outputs_, column) -= l(column / outputs_, i);
  }
  return gradient;
}

}  // namespace fockfit::sets

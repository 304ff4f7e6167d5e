#include "backend/states.hpp"

#include <algorithm>

namespace fockfit {
namespace {

/// A column of U counts towards the rank from this share of the trace on.
constexpr double kCountedWeight = 1e-4;

}  // namespace

Matrix mixed(const Matrix& rho, double weight) {
  Matrix result = rho.clone(1 - weight);
  result.shift_diagonal(weight / real(rho.rows()));
  return result;
}

std::vector<Matrix> reduced_states(const Matrix& rho, const Dims& dims) {
  std::vector<Matrix> all;
  for (std::size_t k = 0; k < dims.size(); ++k) {
    const Index d = dims[k];
    const Index stride = mode_stride(dims, k);
    Matrix& reduced = all.emplace_back(Matrix::zeros(rho.engine(), d, d));
    for (Index col = 0; col < rho.cols(); ++col) {
      const Index l = col / stride % d;
      for (Index m = 0; m < d; ++m) reduced(m, l) += rho(col + (m - l) * stride, col);
    }
  }
  return all;
}

Matrix product_state(const std::vector<Matrix>& modes) {
  Matrix all = Matrix::identity(modes[0].engine(), 1, 1);
  for (const Matrix& mode : modes) {
    const Index d = mode.rows();
    Matrix next(all.engine(), all.rows() * d, all.rows() * d);
    for (Index j = 0; j < next.cols(); ++j) {
      for (Index i = 0; i < next.rows(); ++i) next(i, j) = all(i / d, j / d) * mode(i % d, j % d);
    }
    all = std::move(next);
  }
  return all;
}

Matrix principal_columns(const Matrix& u) { return product(u, eigh(inner(u, u)).vectors); }

std::vector<double> column_weights(const Matrix& u) {
  std::vector<double> weights(u.cols());
  for (Index j = 0; j < u.cols(); ++j) {
    const double* column = u.data() + 2 * u.rows() * j;
    weights[j] = u.engine()->dot(2 * u.rows(), column, column);
  }
  return weights;
}

Index rank_of(const Matrix& u) {
  const double least = kCountedWeight * dot(u, u);
  return std::max<Index>(
      1, std::ranges::count_if(column_weights(u), [&](double w) { return w > least; }));
}

double free_parameters(Index size, Index rank) {
  rank = std::min(rank, size);
  return real(rank * (2 * size - rank));
}

}  // namespace fockfit

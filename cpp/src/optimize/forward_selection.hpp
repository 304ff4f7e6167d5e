// A sparse minimum of a quadratic, by forward selection (Chen, Billings and Luo, Int. J. Control
// 50, 1873). It is on the host.
#pragma once

#include "linalg/host_matrix.hpp"

namespace fockfit::optimize {

/// Minimises x . A x - 2 b . x, among the entries that each gain more than `least_gain`.
inline Vector sparse_minimum(const RealMatrix& a, const Vector& b, double least_gain) {
  const Index n = a.rows;
  Vector residual = b;
  Vector left = transformed(indices(n), [&](Index i) { return a(i, i); });
  std::vector<Index> chosen;
  std::vector<Vector> columns;  // Of the pivoted Cholesky factor.
  Vector whitened;
  for (;;) {
    const Vector gains = transformed(indices(n), [&](Index i) {
      return left[i] > real(n) * kAboveRounding * a(i, i) ? residual[i] * residual[i] / left[i] : 0;
    });
    const Index best = std::ranges::max_element(gains) - gains.begin();
    if (!(gains[best] > least_gain)) break;
    Vector column = a.column(best);
    for (const Vector& earlier : columns) add_scaled(column, -earlier[best], earlier);
    column = 1 / std::sqrt(left[best]) * std::move(column);
    whitened.push_back(residual[best] / std::sqrt(left[best]));
    add_scaled(residual, -whitened.back(), column);
    add_scaled(left, -1, column * column);
    left[best] = 0;
    chosen.push_back(best);
    columns.push_back(std::move(column));
  }
  Vector x(n);
  for (Index j = std::ssize(chosen); j-- > 0;)
    x[chosen[j]] = (whitened[j] - dot(columns[j], x)) / columns[j][chosen[j]];
  return x;
}

}  // namespace fockfit::optimize

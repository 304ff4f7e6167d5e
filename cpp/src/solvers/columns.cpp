#include "solvers/columns.hpp"

#include <algorithm>

namespace fockfit {
namespace {

/// A column that weighs less than this many relative residuals could be made of them alone.
constexpr double kWithinResidual = 3;

/// A step of this factor in the weights sets such columns apart from a spectrum that tails off.
constexpr double kSpectralGap = 40;

/// A start loses its columns below this weight. If they are needed, they grow again.
constexpr double kLeastStartWeight = 1e-9;

}  // namespace

double predicted_gap(const FactoredDescent::Point& x, double slack_outside) {
  const double weight = dot(x.u, x.u);
  Matrix root = x.gram.vectors.clone();
  root.scale_columns(x.gram.values, kAboveRounding * weight, -0.5);
  const Matrix basis = product(x.u, root);
  Matrix outside = product(x.slope, root.clone(weight / 2));
  Matrix inside = inner(basis, outside);
  add_product(-1, basis, inside, 1, outside);
  inside.add(-1 / slack_outside, inner(outside, outside));
  inside.hermitise();
  return std::isfinite(norm(inside)) ? -lowest_eigenvalue(std::move(inside)) : HUGE_VAL;
}

Index spare_columns(const FactoredDescent::Point& x, double stiffness, double floor) {
  const double weight = dot(x.u, x.u);
  Index count = 0;
  for (; count + 1 < x.u.cols(); ++count) {
    const Matrix direction = x.gram.vectors.columns(count, 1);
    const Matrix column = product(x.u, direction);
    const double share = dot(column, column) / weight;
    const double slack = dot(column, product(x.slope, direction)) / (2 * share);
    if (!(slack > stiffness * share && slack > floor)) break;
  }
  return count;
}

Index vanishing_columns(const FactoredDescent::Point& x, double residual) {
  const double weight = dot(x.u, x.u);
  double last = 0;
  for (Index count = 0; count < x.u.cols(); ++count) {
    const Matrix column = product(x.u, x.gram.vectors.columns(count, 1));
    const double share = dot(column, column) / weight;
    if (share > kWithinResidual * residual)
      return share > kSpectralGap * std::max(last, residual) ? count : 0;
    last = share;
  }
  return 0;
}

Matrix leading_directions(const Matrix& u, Index most) {
  const auto [values, vectors] = eigh(inner(u, u));
  const std::vector<double> weights = values.to_host();
  const Index count = std::clamp<Index>(
      std::count_if(weights.begin(), weights.end(), [](double w) { return w > kLeastStartWeight; }),
      1, most);
  return vectors.columns(u.cols() - count, count);
}

}  // namespace fockfit

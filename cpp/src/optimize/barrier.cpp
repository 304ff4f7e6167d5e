#include "optimize/barrier.hpp"

namespace fockfit::optimize {

Matrix MatrixInequality::at(const Vector& s) const {
  Matrix sum = base.clone();
  for (std::size_t j = 0; j < s.size(); ++j) sum.add(s[j], slopes[j]);
  return sum;
}

// The function over the weight is self-concordant. So Newton's step, shortened by 1 plus its
// decrement, stays inside and descends.
Vector barrier_minimum(const RealMatrix& curvature, const Vector& slope,
                       const MatrixInequality& inequality, double weight) {
  constexpr double kReduction = 30;
  constexpr double kCentred = 0.3;
  constexpr int kMostSteps = 400;
  Vector s(slope.size());
  const std::optional<Cholesky> plain = Cholesky::of(curvature);
  double now = std::max(plain ? squares_of(plain->forward(slope)) / kReduction : 0, weight);
  for (int step = 0; step < kMostSteps; ++step) {
    Eigenpairs room = eigh(inequality.at(s));
    room.vectors.scale_columns(room.values, kTiny, -0.5);
    const auto scaled = transformed(inequality.slopes, [&](const Matrix& m) {
      return inner(room.vectors, product(m, room.vectors));
    });
    const Vector gradient = slope + curvature * s - now * transformed(scaled, trace);
    RealMatrix hessian = curvature;
    for (Index j = 0; j < hessian.cols; ++j) {
      for (Index i = j; i < hessian.rows; ++i) hessian(i, j) += now * dot(scaled[i], scaled[j]);
    }
    const std::optional<Cholesky> factor = Cholesky::of(std::move(hessian));
    if (!factor) break;
    const Vector newton = factor->solve(gradient);
    const double decrement = std::sqrt(std::max(dot(newton, gradient), 0.0) / now);
    const Vector next = s - 1 / (1 + decrement) * newton;
    if (!std::isfinite(decrement) || !inequality.holds(next)) break;  // Only by rounding.
    s = next;
    if (decrement > kCentred) continue;
    if (now == weight) break;
    now = std::max(now / kReduction, weight);
  }
  return s;
}

}  // namespace fockfit::optimize

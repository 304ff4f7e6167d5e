// Sums and products of vectors, and the recursion of L-BFGS.
#include <Eigen/Core>

#include "backend/cpu/backend.hpp"

namespace fockfit::cpu {

void CpuBackend::combine(Index size, Coefficient a, const double* x, Coefficient b, const double* y,
                         double* out) {
  const double by_x = a.value();
  const double by_y = b.value();
  if (b.factor == 0) {
    for (Index i = 0; i < size; ++i) out[i] = by_x * x[i];
  } else {
    for (Index i = 0; i < size; ++i) out[i] = by_x * x[i] + by_y * y[i];
  }
}

void CpuBackend::multiply(Index size, const double* x, double* y) {
  for (Index i = 0; i < size; ++i) y[i] *= x[i];
}

double CpuBackend::dot(Index size, const double* x, const double* y) {
  using Numbers = Eigen::Map<const Eigen::VectorXd>;
  return Numbers(x, size).dot(Numbers(y, size));
}

void CpuBackend::dots(std::span<const Dot> all) {
  for (const Dot& one : all) {
    const double sum = dot(one.size, one.x, one.y);
    *one.result = one.root ? std::sqrt(sum) : sum;
  }
}

// Nocedal and Wright, Numerical Optimization, algorithm 7.4.
void CpuBackend::first_loop(const Secants& pairs, const double* gradient, double* q) {
  double* alpha = pairs.work;
  axpby(pairs.size, -1, gradient, 0, q);
  for (int i = pairs.count; i-- > 0;) {
    alpha[i] = dot(pairs.size, pairs.s[i], q) / pairs.curvature[i];
    axpby(pairs.size, -alpha[i], pairs.y[i], 1, q);
  }
}

void CpuBackend::second_loop(const Secants& pairs, const double* preconditioned_y, double* q) {
  const double* alpha = pairs.work;
  const int last = pairs.count - 1;
  axpby(pairs.size, pairs.curvature[last] / dot(pairs.size, pairs.y[last], preconditioned_y), q, 0,
        q);
  for (int i = 0; i <= last; ++i) {
    axpby(pairs.size, alpha[i] - dot(pairs.size, pairs.y[i], q) / pairs.curvature[i], pairs.s[i], 1,
          q);
  }
}

}  // namespace fockfit::cpu

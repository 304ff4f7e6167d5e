#include "estimates/information.hpp"

#include <algorithm>

#include "backend/conjugate_gradients.hpp"
#include "backend/symmetric.hpp"
#include "checks/checks.hpp"
#include "cost/cost.hpp"
#include "linear_map/regrid.hpp"

namespace fockfit {
namespace {

/// Above these D, the dense information and its Cholesky factors take about a second. One mode has
/// a good preconditioner instead.
constexpr Index kLargestDenseForOne = 28;
constexpr Index kLargestDenseForSeveral = 32;

/// Ridges are powers of this, so that a few Cholesky factors serve all solves...
constexpr double kRidgeRatio = 4;
/// ...within this much memory.
constexpr double kCholeskyBytes = 160e6;
/// Below this share of the information's trace, a ridge is lost in rounding.
constexpr double kLeastRidge = 1e-14;

/// Conjugate gradients end once the residual has fallen to this share of b...
constexpr double kSolvedShare = 1e-4;
/// ...or to this share of the weights' standard deviation, where it hardly widens an interval.
constexpr double kShareOfDeviation = 0.5;

}  // namespace

bool Information::is_dense() const {
  return checked_size(dims_) <= (dims_.size() == 1 ? kLargestDenseForOne : kLargestDenseForSeveral);
}

void Information::add(const Measurement& data, const Matrix& state) {
  const Index size = state.rows();
  Objective objective(*host_, {data}, dims_, *alone_, 1, !is_dense());
  if (!is_dense()) {
    if (dims_.size() == 1) average_.add(data, state);
    const Index order = CartesianBasis::order(size);
    const Index n = regridded_nodes(size);
    if (!data.has_poles() && can_regrid(data.operators, size) &&
        cost::grid_pass({{order, order}, {n, n}, 0, size}) < objective.flops(0)) {
      return add(NodeInformation::of_values(*host_, data, size));
    }
    return passes_.push_back({std::move(objective), state.clone()});
  }
  host_->require(cost::hessian_bytes(size, host_->traits().workers), "the error bars");
  const std::vector<double> hessian = objective.hessian(state, {});
  dense_.resize(hessian.size());
  (*host_)->axpby(std::ssize(dense_), objective.totals().nats(), hessian.data(), 1, dense_.data());
}

void Information::add(NodeInformation nodes) {
  if (!is_dense()) return nodes_.push_back(std::move(nodes));
  const Index n = dims_[0] * dims_[0];
  dense_.resize(n * n);
  for (Index j = 0; j < n; ++j) {
    host_->poll();
    std::vector<double> unit(n);
    unit[j] = 1;
    const auto column =
        real_coordinates(nodes.times(from_real_coordinates(*host_, dims_[0], unit)));
    (*host_)->axpby(n, 1, column.data(), 1, &dense_[j * n]);
  }
}

void Information::add(std::vector<Kronecker> terms, KroneckerInverse inverse) {
  std::ranges::move(terms, std::back_inserter(products_));
  if (!inverse_ || inverse.weight() > inverse_->weight()) inverse_ = std::move(inverse);
}

Matrix Information::times(const Matrix& x) {
  Matrix sum = products_.empty() ? Matrix::zeros(*host_, x.rows(), x.rows())
                                 : apply_sum(products_, dims_, x);
  if (!dense_.empty()) {
    host_->add_work(cost::hessian_product(x.rows()));
    sum.add(1, from_real_coordinates(*host_, x.rows(),
                                     symmetric_times(*host_, dense_, real_coordinates(x))));
  }
  for (const NodeInformation& nodes : nodes_) sum.add(1, nodes.times(x));
  for (Pass& pass : passes_) {
    sum.add(pass.objective.totals().nats(), pass.objective.hessian_times(pass.state, x));
  }
  return sum;
}

double Information::usable_ridge(double wanted) const {
  const auto n = static_cast<Index>(std::llround(std::sqrt(real(std::ssize(dense_)))));
  double total = average_.size();
  for (Index i = 0; i < n; ++i) total += dense_[i * (n + 1)];
  wanted = std::max({wanted, kLeastRidge * total, kTiny});
  return std::pow(kRidgeRatio, std::round(std::log(wanted) / std::log(kRidgeRatio)));
}

Matrix Information::dense_solve(const Matrix& b, double ridge) {
  const Index n = b.rows() * b.rows();
  if (!factors_.contains(ridge)) {
    if (sizeof(double) * real(std::ssize(factors_) * n * n) > kCholeskyBytes) factors_.clear();
    std::vector<double> factor = dense_;
    for (Index i = 0; i < n; ++i) factor[i * (n + 1)] += ridge;
    // Any weights are valid, so rounding costs only width.
    if (!(*host_)->cholesky(n, factor.data(), false)) return b.clone(0);
    factors_[ridge] = std::move(factor);
  }
  std::vector<double> x = real_coordinates(b);
  host_->add_work(cost::hessian_product(b.rows()));
  cholesky_solve(*host_, factors_[ridge], x);
  return from_real_coordinates(*host_, b.rows(), x);
}

Matrix Information::preconditioned(const Matrix& residual, double ridge) {
  if (inverse_) return inverse_->solve(residual, ridge);
  if (!dense_.empty()) return dense_solve(residual, ridge);
  return average_.empty() ? residual.clone() : average_.solve(residual, ridge);
}

void Information::solve(const Matrix& b, double ridge, int steps, Mapped& solution) {
  if (passes_.empty() && nodes_.empty() && products_.size() + (dense_.empty() ? 0 : 1) == 1) {
    solution.x = preconditioned(b, ridge);
    solution.image = combine(1, b, -ridge, solution.x);
    return;
  }
  if (solution.x.empty()) solution = {b.clone(0), b.clone(0)};
  Matrix residual = combine(1, b, -1, solution.image);
  residual.add(-ridge, solution.x);
  ConjugateGradients search(std::move(solution.x), std::move(residual));
  for (int i = 0; i < steps; ++i) {
    const double deviation = std::sqrt(std::max(dot(search.x, solution.image), 0.0));
    if (norm(search.residual) <= std::max(kSolvedShare * norm(b), kShareOfDeviation * deviation))
      break;
    const Matrix guess = preconditioned(search.residual, ridge);
    if (!(dot(search.residual, guess) > 0)) break;
    search.step(guess, [&](const Matrix& x) { return combine(1, times(x), ridge, x); });
    solution.image = combine(1, b, -1, search.residual);
    solution.image.add(-ridge, search.x);
  }
  solution.x = std::move(search.x);
}

}  // namespace fockfit

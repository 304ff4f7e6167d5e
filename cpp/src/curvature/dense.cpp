#include "cost/cost.hpp"
#include "curvature/curvature.hpp"

namespace fockfit::curvature {

void DenseCurvature::add(Curvature& other) {
  for (Index j = 0; j < matrix_.cols; ++j) {
    host_->poll();
    Vector unit(matrix_.rows);
    unit[j] = 1;
    const Matrix image = other.times(from_real_coordinates(*host_, size_, unit));
    std::ranges::copy(real_coordinates(image) + matrix_.column(j), &matrix_(0, j));
  }
}

Matrix DenseCurvature::times(const Matrix& x) {
  host_->add_work(cost::hessian_product(size_));
  const Vector image = symmetric_times(*host_, matrix_.numbers, real_coordinates(x));
  return from_real_coordinates(*host_, size_, image);
}

Matrix DenseCurvature::solve(const Matrix& b, double ridge) {
  constexpr std::size_t kMostKept = 20'000'000;  // Numbers, in all the factors.
  constexpr double kWellConditioned = 1e-6;      // The least ridge, over the trace.
  if (!factors_.contains(ridge)) {
    if (factors_.size() * matrix_.numbers.size() > kMostKept) factors_.clear();
    factors_[ridge] = Cholesky::of(matrix_.shifted(ridge));
  }
  const std::optional<Cholesky>& factor = factors_[ridge];
  if (!factor) return b.clone(0);  // Any weights are valid, so rounding costs only width.
  host_->add_work(cost::hessian_product(size_));
  if (is_busy_ && !inverses_.contains(ridge) && ridge > kWellConditioned * size())
    inverses_.try_emplace(ridge, matrix_.rows, factor->inverse().numbers);
  const auto inverse = inverses_.find(ridge);
  const Vector x = real_coordinates(b);
  return from_real_coordinates(
      *host_, size_, inverse != inverses_.end() ? inverse->second.times(x) : factor->solve(x));
}

}  // namespace fockfit::curvature

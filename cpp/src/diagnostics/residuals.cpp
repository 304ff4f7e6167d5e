#include "diagnostics/residuals.hpp"

#include <algorithm>
#include <numeric>
#include <span>

#include "diagnostics/significance.hpp"
#include "linear_map/linear_map.hpp"

namespace fockfit {
namespace {

/// Without sigma, residuals below this share of the signal mark computed values. No measured noise
/// is that low, and with no noise every rounding would be significant.
constexpr double kNoiseless = 1e-3;

/// A fit fills the levels that the data hardly see, so its rank overstates what it took from them.
/// Of the points past the first few, this share is taken to stay free.
constexpr double kFirstPoints = 100;
constexpr double kFreeShare = 0.25;
/// With fewer degrees of freedom left, the noise is not known to within a factor of two.
constexpr double kLeastFreedom = 8;

/// Steps that were printed to a few digits agree this well, and in rows of ten or more points this
/// share of them follows an equal one.
constexpr double kEvenSteps = 0.1;
constexpr double kRasterShare = 0.8;

/// Orders points so that most are next to a neighbour, by splitting them at medians.
void order_by_place(std::span<std::pair<double, Index>> points, const std::vector<Vector>& axes,
                    std::size_t depth) {
  if (points.size() < 4) return;
  const Vector& axis = axes[depth % axes.size()];
  for (auto& [key, index] : points) key = axis[index];
  const std::size_t half = points.size() / 2;
  std::nth_element(points.begin(), points.begin() + static_cast<Index>(half), points.end(),
                   [](const auto& a, const auto& b) { return a.first < b.first; });
  order_by_place(points.first(half), axes, depth + 1);
  order_by_place(points.subspan(half), axes, depth + 1);
}

/// Whether most points follow the last one by the same step, along one axis, as in a grid's rows.
bool is_raster(const std::vector<Vector>& axes) {
  std::size_t regular = 0;
  for (std::size_t i = 2; i < axes[0].size(); ++i) {
    int moving = 0;
    bool even = true;
    for (const Vector& axis : axes) {
      const double step = axis[i] - axis[i - 1];
      moving += step != 0 ? 1 : 0;
      even = even && std::abs(step - (axis[i - 1] - axis[i - 2])) <= kEvenSteps * std::abs(step);
    }
    regular += moving == 1 && even ? 1 : 0;
  }
  return real(static_cast<Index>(regular)) > kRasterShare * real(std::ssize(axes[0]));
}

std::vector<Index> neighbour_order(const Operators& operators) {
  std::vector<Vector> axes;
  for (const Mode& mode : operators.modes) {
    for (const Input& input : mode.inputs) {
      if (input.view.cols > 1 || is_complex(input.view.type)) return {};
      Vector axis = column_on_host(input.view);
      if (std::ranges::adjacent_find(axis, std::not_equal_to()) != axis.end()) {
        axes.push_back(std::move(axis));
      }
    }
  }
  if (axes.empty()) return {};
  std::vector<Index> order(operators.count);
  std::iota(order.begin(), order.end(), 0);
  if (is_raster(axes)) return order;
  std::vector<std::pair<double, Index>> points(operators.count);
  for (Index i = 0; i < operators.count; ++i) points[i].second = i;
  order_by_place(points, axes, 0);
  std::ranges::transform(points, order.begin(), [](const auto& point) { return point.second; });
  return order;
}

}  // namespace

double dot(const Vector& a, const Vector& b) {
  return std::inner_product(a.begin(), a.end(), b.begin(), 0.0);
}

Vector combine(double a, const Vector& x, double b, const Vector& y) {
  Vector sum(x.size());
  for (std::size_t i = 0; i < sum.size(); ++i) sum[i] = a * x[i] + b * y[i];
  return sum;
}

Values::Values(const Measurement& all)
    : sample(values_sample(all)),
      knows_noise(std::get<Squares>(sample.loss).knows_noise),
      inverse_sigma(column_or_ones(std::get<Squares>(sample.loss).sigma, sample.count())),
      order(neighbour_order(sample.operators)) {
  for (double& x : inverse_sigma) x = 1 / x;
  seen = whitened(column_on_host(std::get<Squares>(sample.loss).values));
}

Vector Values::whitened(Vector numbers) const {
  for (std::size_t i = 0; i < numbers.size(); ++i) numbers[i] *= inverse_sigma[i];
  return numbers;
}

std::array<Vector, 2> Values::predicted_with_identity(const Dims& dims, const Matrix& rho) const {
  Engine& host = rho.engine();
  const Buffer state = to_tensor(dims, rho.clone());
  const Buffer identity = to_tensor(dims, Matrix::identity(host, rho.rows(), 1));
  LinearMap map(host, sample.operators, dims);
  Pass pass;
  pass.operands = {{{{}, state.data()}, {{}, identity.data()}}};
  std::array<Vector, 2> both{inverse_sigma, inverse_sigma};
  map.run(pass, [&](const Tile& tile, const auto& p) {
    for (std::size_t k = 0; k < both.size(); ++k) {
      for (Index i = 0; i < tile.count; ++i) both[k][tile.first + i] *= map.scale() * p[k][i];
    }
  });
  return both;
}

Residuals::Residuals(const Values& values, const Vector& model, double parameters)
    : values_(&values),
      r_(combine(1, values.seen, -1, model)),
      squares_(dot(r_, r_)),
      noiseless_(kNoiseless * kNoiseless * dot(values.seen, values.seen)),
      freedom_(std::max(real(std::ssize(r_)) - parameters,
                        kFreeShare * (real(std::ssize(r_)) - kFirstPoints))) {}

bool Residuals::telling() const {
  return values_->knows_noise || (freedom_ >= kLeastFreedom && squares_ > noiseless_);
}

double Residuals::variance() const {
  if (values_->knows_noise) return std::max(1.0, squares_ / real(std::ssize(r_)));
  if (freedom_ < kLeastFreedom) return HUGE_VAL;
  return std::max({squares_, noiseless_, kTiny}) / freedom_;
}

double Residuals::variance_along(const Vector& w) const {
  if (values_->knows_noise || freedom_ < kLeastFreedom) return variance();
  double local = 0;
  for (std::size_t i = 0; i < r_.size(); ++i) local += w[i] * w[i] * r_[i] * r_[i];
  return std::max(variance(), local / (dot(w, w) + kTiny) * real(std::ssize(r_)) / freedom_);
}

double Residuals::sigmas(double ratio) const {
  return values_->knows_noise ? ratio : student_sigmas(ratio, std::max(freedom_, 1.0));
}

Residuals::Correlation Residuals::between_neighbours() const {
  const std::vector<Index>& order = values_->order;
  double products = 0;
  double squares = kTiny;
  for (std::size_t i = 1; i < order.size(); ++i) {
    const double product = r_[order[i - 1]] * r_[order[i]];
    products += product;
    squares += product * product;
  }
  // Residuals that are far below a given sigma are no sign of anything.
  if (values_->knows_noise) squares = std::max(squares, real(std::ssize(order)));
  return {products, std::sqrt(squares)};
}

}  // namespace fockfit

#include "diagnostics/values.hpp"

namespace fockfit::diagnostics {
namespace {

/// Without sigma, residuals below this share of the signal mark computed values. No measured noise
/// is that low, and with no noise every rounding would be significant.
constexpr double kNoiseless = 1e-3;

/// A fit fills the levels that the data hardly see, so its rank overstates what it took from them.
/// Of the points past the first few hundred, this share is taken to stay free.
constexpr double kFirstPoints = 300;
constexpr double kFreeShare = 0.25;
/// With fewer degrees of freedom left, the noise is not known to within a factor of two.
constexpr double kLeastFreedom = 8;

/// Counting noise has long tails and varies from place to place. So an outlier is this far out, and
/// this many times the residuals of its neighbours on either side.
constexpr double kOutlierSigmas = 10;
constexpr double kAboveNeighbours = 4;
constexpr std::ptrdiff_t kNeighbours = 6;

}  // namespace

Values::Values(const Measurement& all, bool exact)
    : sample(values_sample(all, exact)),
      knows_noise(sample.loss.knows_noise),
      inverse_sigma(column_or_ones(sample.loss.sigma, sample.count())) {
  for (double& x : inverse_sigma) x = 1 / x;
  seen = whitened(sample.values());
}

const std::vector<Index>& Values::order() const {
  if (order_.empty()) order_ = neighbour_order(sample.operators);
  return order_;
}

std::array<Vector, 2> Values::predicted_with_identity(const Dims& dims, const Matrix& rho) const {
  Engine& host = rho.engine();
  const Buffer state = to_tensor(dims, rho.clone());
  const Buffer identity = to_tensor(dims, Matrix::identity(host, rho.rows(), 1));
  const auto shared = shared_map(host, sample.operators, dims);
  LinearMap& map = *shared;
  Pass pass;
  // The identity's signal only weights a test, so single precision will do.
  pass.operands = {{{{}, state.data()}, {{Form::tensor, 0, true}, identity.data()}}};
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
      r_(values.seen - model),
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
  const double local = squares_of(w * r_);
  return std::max(variance(), local / (dot(w, w) + kTiny) * real(std::ssize(r_)) / freedom_);
}

double Residuals::sigmas(double ratio) const {
  return values_->knows_noise ? ratio : student_sigmas(ratio, std::max(freedom_, 1.0));
}

double Residuals::excess_along(const Vector& w, double slack) const {
  const double along = dot(w, r_);
  const double gain = std::max(along * along / (dot(w, w) + kTiny) - slack, 0.0);
  return sigmas(std::copysign(std::sqrt(gain / variance_along(w)), along));
}

std::optional<Residuals::Outlier> Residuals::outlier() const {
  if (freedom_ < kLeastFreedom) return {};
  const auto size = [&](Index i) { return std::abs(r_[i]); };
  const double largest = std::abs(std::ranges::max(r_, {}, [](double r) { return std::abs(r); }));
  const double others = (squares_ - largest * largest) / (freedom_ - 1);
  const double z =
      largest /
      std::sqrt(std::max(values_->knows_noise ? 1 : noiseless_ / freedom_, others) + kTiny);
  if (z < kOutlierSigmas || values_->order().empty()) return {};
  const std::vector<Index>& order = values_->order();
  const auto worst = std::ranges::max_element(order, {}, size);
  const auto first = worst - std::min(kNeighbours, worst - order.begin());
  const auto last = worst + std::min(kNeighbours + 1, order.end() - worst);
  const bool alone = std::none_of(
      first, last, [&](Index i) { return i != *worst && kAboveNeighbours * size(i) > largest; });
  if (!alone) return {};
  return Outlier{values_->seen[*worst] / values_->inverse_sigma[*worst], z};
}

Residuals::Correlation Residuals::between_neighbours() const {
  const std::vector<Index>& order = values_->order();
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

}  // namespace fockfit::diagnostics

#include "inference/sampling/prior.hpp"
#include "linalg/states.hpp"
#include "statistics.hpp"

namespace fockfit::sampling {
namespace {

/// The median of c, and the deviation of its logarithm: from states that are almost surely pure, to
/// about as mixed as a thermal state of a few photons. The data can take it further.
constexpr double kTypicalConcentration = 1.5;
constexpr double kConcentrationSpread = 0.7;

// The norms of the kets and the sum of the weights change no state, so any law will do for them.
/// A squared norm has a Gamma law of mean 1, whose shape is D plus this to keep it clear of 0.
constexpr double kNormFirmness = 8;
/// The logarithm of the sum is normal, with this deviation.
constexpr double kTotalSpread = 0.25;

/// Weights are held at e to this power or more, where they change no digit and cannot underflow.
constexpr double kLeastLogWeight = -200;

/// Metropolis steps for the shape, and their length in standard deviations, the best in one
/// dimension.
constexpr int kShapeSteps = 4;
constexpr double kMetropolisStride = 2.4;

Complex overlap(Index size, const Complex* a, const Complex* b) {
  Complex sum = 0;
  for (Index i = 0; i < size; ++i) sum += std::conj(a[i]) * b[i];
  return sum;
}

/// The inner products of two columns.
struct Pair {
  Pair(const Matrix& u, Index j, Index k)
      : first(overlap(u.rows(), &u(0, j), &u(0, j)).real()),
        second(overlap(u.rows(), &u(0, k), &u(0, k)).real()),
        cross(overlap(u.rows(), &u(0, j), &u(0, k))) {}

  /// The columns' squared norms after rotate().
  [[nodiscard]] std::array<double, 2> turned(Complex turn) const {
    const double moved =
        (std::norm(turn) * (second - first) + 2 * (turn * cross).real()) / (1 + std::norm(turn));
    return {first + moved, second - moved};
  }
  /// How much rotate() raises the logarithm of the product of the two squared norms.
  [[nodiscard]] double log_growth(Complex turn) const {
    const auto [a, b] = turned(turn);
    return std::log(a * b / (first * second));
  }

  double first, second;
  Complex cross;
};

/// By the angle whose tangent is |turn|.
void rotate(const Matrix& u, Index j, Index k, Complex turn) {
  const double c = 1 / std::sqrt(1 + std::norm(turn));
  for (Index i = 0; i < u.rows(); ++i) {
    const Complex a = u(i, j);
    u(i, j) = c * (a + turn * u(i, k));
    u(i, k) = c * (u(i, k) - std::conj(turn) * a);
  }
}

}  // namespace

Vector level_scales(const Matrix& rho, const Dims& dims) {
  constexpr double kFilled = 0.25;  // This share of the largest population makes a level full.
  constexpr double kSteepest =
      0.25;  // From one level to the next, the square falls by this at most.
  constexpr double kLeastSquare = 1e-6;
  Vector squares = populations_of(rho);
  squares = 1 / (kFilled * std::ranges::max(squares)) * squares;
  for (std::size_t k = 0; k < dims.size(); ++k) {
    const Index stride = mode_stride(dims, k);
    const auto spread = [&](Index upper, Index from, Index to) {
      if (level_of(upper, dims, k) > 0)
        squares[to] = std::max(squares[to], kSteepest * squares[from]);
    };
    for (Index i = stride; i < rho.rows(); ++i) spread(i, i - stride, i);
    for (Index i = rho.rows() - 1; i >= stride; --i) spread(i, i, i - stride);
  }
  return mapped(squares, [&](double x) { return std::sqrt(std::clamp(x, kLeastSquare, 1.0)); });
}

Matrix state_at(Engine& host, const Coordinates& point, const Channels& channels) {
  const Matrix u = Mixture(point).factor(host, point);
  Matrix rho = Decohered(outer(u, u), channels, rates_of(point.latents)).rho().clone();
  rho.hermitise();
  return rho;
}

Mixture::Mixture(const Coordinates& point) : weights(point.size()), norms(point.size()) {
  const double top = std::ranges::max(point.logs);
  double sum = 0;
  for (Index j = 0; j < point.size(); ++j) {
    sum += weights[j] = std::exp(std::max(point.logs[j] - top, kLeastLogWeight));
    norms[j] = std::sqrt(overlap(point.size(), point.ket(j), point.ket(j)).real());
  }
  for (double& weight : weights) weight /= sum;
  log_total = top + std::log(sum);
}

Matrix Mixture::factor(Engine& host, const Coordinates& point, double least,
                       std::vector<Index>& taken) const {
  taken.clear();
  double sum = 0;
  for (Index j = 0; j < point.size(); ++j) {
    if (weights[j] <= least) continue;
    taken.push_back(j);
    sum += weights[j];
  }
  Matrix u(host, point.size(), std::ssize(taken));
  for (Index k = 0; k < u.cols(); ++k) {
    const double scale = std::sqrt(weights[taken[k]] / sum) / norms[taken[k]];
    for (Index i = 0; i < u.rows(); ++i) u(i, k) = scale * point.ket(taken[k])[i];
  }
  return u;
}

Matrix Mixture::factor(Engine& host, const Coordinates& point) const {
  std::vector<Index> taken;
  return factor(host, point, kRounding, taken);
}

double Prior::energy(const Coordinates& point, const Mixture& mixture) const {
  double sum = (std::pow(mixture.log_total / kTotalSpread, 2) + squares_of(point.latents)) / 2;
  for (Index j = 0; j < point.size(); ++j) {
    const double square = mixture.norms[j] * mixture.norms[j];
    sum += (real(point.size()) + kNormFirmness) * square - kNormFirmness * std::log(square) -
           shape * (point.logs[j] - mixture.log_total);
  }
  return sum;
}

void Prior::gradient(const Coordinates& point, const Mixture& mixture, Coordinates& out) const {
  const Index size = point.size();
  out.latents = point.latents;
  const double pull = shape * real(size) + mixture.log_total / (kTotalSpread * kTotalSpread);
  for (Index j = 0; j < size; ++j) {
    out.logs[j] = pull * mixture.weights[j] - shape;
    const double radial =
        ket_curvature(size) - 2 * kNormFirmness / (mixture.norms[j] * mixture.norms[j]);
    for (Index i = 0; i < size; ++i) out.ket(j)[i] = radial * point.ket(j)[i];
  }
}

double Prior::ket_curvature(Index size) { return 2 * (real(size) + kNormFirmness); }

double Prior::log_curvature(double weight) { return std::pow(weight / kTotalSpread, 2); }

void Prior::draw_shape(const Coordinates& point, Random& random) {
  const double size = real(point.size());
  const double sum = sum_of(point.logs) - size * Mixture(point).log_total;
  const auto log_density = [&](double a) {
    return log_gamma(size * a) - size * log_gamma(a) + a * sum -
           std::pow(std::log(size * a / kTypicalConcentration) / kConcentrationSpread, 2) / 2;
  };
  for (int i = 0; i < kShapeSteps; ++i) {
    const double next = shape * std::exp(kMetropolisStride * random.normal() / std::sqrt(size));
    if (std::log(random.uniform()) < log_density(next) - log_density(shape)) shape = next;
  }
}

// A rotation of two columns of U keeps U U†, and the volume. In U, the density is the product of
// their weights to the power shape - D. The stride and the choice of pairs go by what is conserved.
void Prior::draw_decomposition(Engine& host, Coordinates& point, double least_weight,
                               Random& random) const {
  const Index size = point.size();
  const Mixture mixture(point);
  std::vector<Index> taken;
  const Matrix u = mixture.factor(host, point, least_weight, taken);
  const double total = sum_over(taken, [&](Index j) { return mixture.weights[j]; });
  for (Index j = 0; j < u.cols(); ++j) {
    for (Index k = 0; k < j; ++k) {
      const Pair pair(u, j, k);
      const double area = std::max(pair.first * pair.second - std::norm(pair.cross), kTiny);
      const double gap = std::pow(pair.first - pair.second, 2) + 4 * std::norm(pair.cross);
      const Complex turn = std::sqrt(area / (real(size) * gap + area)) * random.gaussian();
      const double gain = (shape - real(size)) * pair.log_growth(turn);
      if (!(total * std::ranges::min(pair.turned(turn)) > least_weight) ||
          !(std::log(random.uniform()) < gain)) {
        continue;
      }
      rotate(u, j, k, turn);
    }
  }
  const Vector weights = column_weights(u);
  for (Index k = 0; k < u.cols(); ++k) {
    const Index j = taken[k];
    const double scale = mixture.norms[j] / std::sqrt(weights[k]);
    for (Index i = 0; i < size; ++i) point.ket(j)[i] = scale * u(i, k);
    point.logs[j] = mixture.log_total + std::log(total * weights[k]);
  }
}

}  // namespace fockfit::sampling

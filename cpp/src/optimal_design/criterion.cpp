#include "optimal_design/criterion.hpp"
#include "checks/checks.hpp"
#include "maps/linear_map.hpp"

namespace fockfit::optimal_design {
namespace {

/// The step of the central differences of the operators, which then have nine digits.
constexpr double kStep = 1e-5;

/// Added to M for each point, so that a start that misses a direction still has a way down. An
/// operator's norm is about 1, so this is just above rounding.
constexpr double kRidge = 1e-15;

/// The share of the same criterion for the best direction, (1/p) log Tr[M^p]. Many designs are
/// about as good in the worst direction, and this picks one whose condition number is small too.
constexpr double kShareOfBest = 0.1;

/// The condition number needs no more than three digits.
constexpr int kSquaringsForExtremes = 12;

/// Returns log Tr[B^p] for p = 2^squarings, and replaces B by B^p over that trace.
double raise(RealMatrix& b, int squarings) {
  double logarithm = 0;
  for (int done = 0;; ++done, b = b * b) {
    const double trace = b.trace() + kTiny;
    b.numbers = 1 / trace * std::move(b.numbers);
    logarithm = 2 * logarithm + std::log(trace);
    if (done == squarings) return logarithm;
  }
}

}  // namespace

Criterion::Criterion(Engine& host, const Measurement& like, const Dims& dims, double limit)
    : host_(&host),
      dims_(dims),
      limit_(limit),
      count_(like.count()),
      parts_(like.parts),
      unknowns_(checked_size(dims) * checked_size(dims)),
      roots_(like.weights()),
      identity_{1} {
  host.require(bytes(), text("a design of ", count_, " points for dims ", dims_text(dims)));
  Operators operators = like.operators;
  Operators::each_view(operators, [&](View& view) { view = host.reachable(view); });
  products_ = hermitian_products(operators.modes);
  const double mean = sum_of(roots_) / real(count_);
  for (double& weight : roots_) weight = std::sqrt(weight / mean);
  for (const Index d : dims) {
    Vector own(d * d);
    for (Index m = 0; m < d; ++m) own[m * (d + 1)] = 1 / std::sqrt(real(d));
    identity_ = kronecker_products(1, identity_, own);
  }
}

double Criterion::bytes() const {
  constexpr double kOfPoints = 5;  // A, its gradient, a derivative of A, and what makes that.
  constexpr double kSquares = 5;
  return sizeof(double) * real(unknowns_) * (kOfPoints * real(count_) + kSquares * real(unknowns_));
}

double Criterion::flops(int squarings) const {
  constexpr double kSetUp = 1e6;  // For each of a mode's five sets of factors.
  constexpr double kPerPoint = 3000;
  const double n = real(unknowns_);
  double sum = n * n * (4 * real(count_) + 2 * n * (2 * squarings + 3));
  for (const Index d : dims_)
    sum += 5 * real(std::ssize(products_)) *
           (kSetUp + real(count_) * (kPerPoint + 2 * cost::assembly(d) + 10 * n));
  return sum;
}

Complex Criterion::amplitude(Complex z) const {
  const double turn = std::abs(z) / limit_;
  return turn > 0 ? z * (std::sin(turn) / turn) : z;
}

Criterion::Factor Criterion::factors(const Matrix& z, std::size_t mode, Complex shift) const {
  std::vector<Complex> points(count_);
  for (Index i = 0; i < count_; ++i) points[i] = amplitude(z(place(mode, i), 0) + shift);
  const std::array axes{real_part(points), imag_part(points)};
  const Index d = dims_[mode];
  Factor all;
  for (const std::vector<Mode>& product : products_) {
    host_->poll();
    Operators own{count_, {product[mode]}, 1, {}};
    auto axis = axes.begin();
    for (Input& input : own.modes[0].inputs) {
      if (is_probe(input.role)) input.view = *axis++;
    }
    Vector& packed = all.emplace_back(packed_factors(*host_, own, d));
    for (Index i = 0; i < count_; ++i) {
      for (Index a = 0; a < d * d; ++a)
        packed[i * d * d + a] *= a % (d + 1) == 0 ? 1 : std::sqrt(2.0);
    }
  }
  return all;
}

std::vector<Criterion::Factor> Criterion::factors(const Matrix& z) const {
  std::vector<Factor> modes;
  for (std::size_t k = 0; k < dims_.size(); ++k) modes.push_back(factors(z, k, 0));
  return modes;
}

RealMatrix Criterion::columns(const std::vector<Factor>& modes) const {
  RealMatrix sum(*host_, unknowns_, count_);
  for (std::size_t t = 0; t < products_.size(); ++t) {
    host_->poll();
    Vector all = roots_;
    for (const Factor& mode : modes) all = kronecker_products(count_, all, mode[t]);
    add_scaled(sum.numbers, 1, all);
  }
  return sum;
}

RealMatrix Criterion::information(RealMatrix& columns) const {
  const Vector traces = -1 * (columns.adjoint() * identity_);
  multiply({host_, identity_.data(), unknowns_, 1}, {host_, traces.data(), 1, count_},
           columns.numbers.data(), 1);
  return columns * columns.adjoint();
}

// The identity's direction gets an eigenvalue of 1 for the while.
RealMatrix Criterion::inverse(RealMatrix information) const {
  add_outer(*host_, information.numbers, 1, identity_);
  const auto factor = Cholesky::of(std::move(information).shifted(kRidge * real(count_)));
  if (!factor) return {};
  RealMatrix b = factor->inverse();
  add_outer(*host_, b.numbers, -1, identity_);
  return b;
}

// With B = M^-1, the derivative in A^T is -2 B^(p+1) A^T / Tr[B^p].
double Criterion::at(const Matrix& z, int squarings, Matrix& gradient) const {
  std::vector<Factor> modes = factors(z);
  RealMatrix a = columns(modes);
  RealMatrix m = information(a);
  const RealMatrix b = inverse(m);
  gradient = Matrix::zeros(*host_, z.rows(), 1);
  if (b.empty()) return HUGE_VAL;
  RealMatrix power = b;
  const double worst = raise(power, squarings);
  const double value = std::ldexp(worst + kShareOfBest * raise(m, squarings), -squarings);
  // Tr[M^p] has the derivative 2 M^p B A^T over itself, so both end with the same product.
  add_scaled(power.numbers, -kShareOfBest, m.numbers);
  const RealMatrix pull = power * b * a;

  for (std::size_t k = 0; k < dims_.size(); ++k) {
    Factor own = std::move(modes[k]);
    for (const Complex axis : {Complex(1, 0), Complex(0, 1)}) {
      modes[k] = factors(z, k, kStep * axis);
      const Factor behind = factors(z, k, -kStep * axis);
      for (std::size_t t = 0; t < own.size(); ++t) add_scaled(modes[k][t], -1, behind[t]);
      const RealMatrix change = columns(modes);
      for (Index i = 0; i < count_; ++i) {
        gradient(place(k, i), 0) -= axis * dot(pull.column(i), change.column(i)) / kStep;
      }
    }
    modes[k] = std::move(own);
  }
  return value;
}

double Criterion::condition(const Matrix& z) const {
  RealMatrix a = columns(factors(z));
  RealMatrix m = information(a);
  RealMatrix b = inverse(m);
  if (b.empty()) return HUGE_VAL;
  const auto largest = [&](RealMatrix& matrix) {
    return std::exp(std::ldexp(raise(matrix, kSquaringsForExtremes), -kSquaringsForExtremes));
  };
  const double lowest = 1 / largest(b);
  return lowest > 2 * kRidge * real(count_) ? std::sqrt(largest(m) / lowest) : HUGE_VAL;
}

}  // namespace fockfit::optimal_design

// Gaussian states, by their mean and their covariance V (Weedbrook et al., Rev. Mod. Phys. 84,
// 621). The unknowns are the mean, and then the upper triangle of V.
#include "checks/checks.hpp"
#include "linalg/states.hpp"
#include "models/parametric.hpp"

namespace fockfit::models {
namespace {

/// A start has this much more variance than the uncertainty relation asks for.
constexpr double kStartingWarmth = 0.02;

class GaussianStates final : public Parametric {
 public:
  GaussianStates(Engine& host, Dims dims)
      : host_(&host), dims_(std::move(dims)), n_(2 * std::ssize(dims_)) {}

  // Noise in high levels swamps the moments of a fit. It is far smaller in rho^2, which has the
  // same mean and the same axes.
  [[nodiscard]] std::vector<Unknown> unknowns(const Matrix& rho) const override {
    const Matrix u = kStates.factor(rho);
    const auto moved = transformed(indices(n_), [&](Index i) { return quadrature_on(i, u); });
    Vector x = transformed(moved, [&](const Matrix& one) { return dot(u, one); });
    for (Index j = 0; j < n_; ++j) {
      for (Index i = 0; i <= j; ++i) x.push_back(dot(moved[i], moved[j]) - x[i] * x[j]);
    }
    const double warmth = kStartingWarmth - std::min(lowest_eigenvalue(margin(x)), 0.0);
    std::vector<Unknown> all;
    for (Index i = 0; i < n_; ++i) all.push_back({text("mean[", i, "]"), x[i]});
    for (Index j = 0; j < n_; ++j) {
      for (Index i = 0; i <= j; ++i)
        all.push_back({entry(i, j), x[all.size()] + (i == j ? warmth : 0)});
    }
    return all;
  }

  // With z = (conj(alpha), alpha), the series of <alpha|rho|alpha> exp|alpha|^2 has the entries of
  // rho as its coefficients. It is c exp(z . A z / 2 + b . z), so they obey the recurrence of
  // Hermite polynomials (Miatto and Quesada, Quantum 4, 366).
  [[nodiscard]] Matrix state(const Vector& x) const override {
    const Index modes = n_ / 2;
    const Index size = checked_size(dims_);
    const Eigenpairs v = eigh(covariance(x));
    Matrix w = Matrix::zeros(*host_, n_, n_);  // (x, p) = W z.
    for (Index k = 0; k < modes; ++k) {
      w(2 * k, k) = w(2 * k, modes + k) = std::sqrt(0.5);
      w(2 * k + 1, k) = Complex(0, std::sqrt(0.5));
      w(2 * k + 1, modes + k) = Complex(0, -std::sqrt(0.5));
    }
    const Matrix precision = shifted_inverse(v, 0.5);  // Of the Husimi function.
    const Matrix mean = Matrix::from(*host_, View(x.data(), n_));
    const Matrix pull = product(precision, mean);
    const Matrix b = product(w.transposed(), pull);
    Matrix a = product(w.transposed(), product(precision, w)).clone(-1);
    std::vector<Index> strides;
    Matrix rho(*host_, size, size);
    Complex* const g = &rho(0, 0);
    g[0] = std::exp(-dot(mean, pull) / 2);
    for (Index i = 0; i < n_; ++i) {
      a(i, (i + modes) % n_) += 1;
      strides.push_back(mode_stride(dims_, i % modes) * (i < modes ? 1 : size));
      g[0] /= std::sqrt(v.values.data()[i] + 0.5);
    }
    const Vector roots =
        transformed(indices(std::ranges::max(dims_)), [](Index n) { return std::sqrt(real(n)); });
    std::vector<Index> k(n_);
    for (Index at = 1; at < size * size; ++at) {
      for (Index i = 0; i < n_; ++i) k[i] = at / strides[i] % dims_[i % modes];
      const Index i = std::ranges::max_element(k) - k.begin();  // The most stable way there.
      const double divisor = roots[k[i]--];
      const Index before = at - strides[i];
      Complex sum = b(i, 0) * g[before];
      for (Index j = 0; j < n_; ++j) {
        if (k[j] > 0) sum += a(i, j) * roots[k[j]] * g[before - strides[j]];
      }
      g[at] = sum / divisor;
    }
    rho.hermitise();
    return rho;
  }

  // The uncertainty relation: V + i Omega / 2 is positive.
  [[nodiscard]] Matrix margin(const Vector& x) const override {
    Matrix v = covariance(x);
    for (Index i = 0; i < n_; ++i) v(i, i ^ 1) += Complex(0, i % 2 == 0 ? 0.5 : -0.5);
    return v;
  }

  [[nodiscard]] std::vector<Quantity> quantities(const Vector& x) const override {
    const Matrix v = covariance(x);
    std::vector<Quantity> all{{"squeezing_db", -10 * std::log10(2 * lowest_eigenvalue(v.clone()))}};
    for (Index i = 0; i < n_; ++i) {
      all.push_back({text("mean[", i, "]"), x[i]});
      for (Index j = 0; j < n_; ++j)
        all.push_back({entry(i, j), v(i, j).real(), i == j ? 0 : -HUGE_VAL});
    }
    return all;
  }

 private:
  static std::string entry(Index i, Index j) { return text("covariance[", i, ",", j, "]"); }

  [[nodiscard]] Matrix covariance(const Vector& x) const {
    Matrix v(*host_, n_, n_);
    for (Index j = 0, next = n_; j < n_; ++j) {
      for (Index i = 0; i <= j; ++i) v(i, j) = v(j, i) = x[next++];
    }
    return v;
  }

  [[nodiscard]] Matrix quadrature_on(Index i, const Matrix& u) const {
    const Index dim = dims_[i / 2];
    Matrix q = Matrix::zeros(*host_, dim, dim);
    for (Index n = 1; n < dim; ++n) {
      q(n, n - 1) = std::sqrt(real(n) / 2) * (i % 2 == 0 ? Complex(1, 0) : Complex(0, 1));
      q(n - 1, n) = std::conj(q(n, n - 1));
    }
    return on_mode(q, u, dims_, i / 2);
  }

  Engine* host_;
  Dims dims_;
  Index n_;  ///< Two quadratures for each mode.
};

}  // namespace

std::unique_ptr<Parametric> gaussian_states(Engine& host, const Dims& dims) {
  return std::make_unique<GaussianStates>(host, dims);
}

}  // namespace fockfit::models

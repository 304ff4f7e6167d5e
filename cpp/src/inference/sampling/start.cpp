#include "inference/sampling/chain.hpp"

namespace fockfit::sampling {
namespace {

/// The size of a change that shows the derivatives: far above rounding, and below any noise.
constexpr double kProbe = 1e-5;

/// The weights of random kets that are added, in units of what the data allow.
constexpr double kStartSpread = 3;

/// Decoherence that does not fit is cut to a quarter, this many times at most.
constexpr int kMostCuts = 8;

/// nearest_rates() takes this many Gauss-Newton steps along each rate, and stays below a rate that
/// erases any state.
constexpr int kSweeps = 12;
constexpr double kLargestRate = 1;

/// The rates that bring a pure state nearest to rho.
Vector nearest_rates(const Matrix& pure, const Matrix& rho, const Channels& channels) {
  Vector rates(channels.count());
  const auto miss = [&] { return Decohered(pure, channels, rates).rho() - rho; };
  for (int sweep = 0; sweep < kSweeps; ++sweep) {
    for (double& rate : rates) {
      const Matrix here = miss();
      rate += kProbe;
      const Matrix slope = combine(1 / kProbe, miss(), -1 / kProbe, here);
      // The 1 damps the step along a channel that hardly changes this state.
      rate -= kProbe + dot(slope, here) / (dot(slope, slope) + 1);
      rate = std::clamp(rate, 0.0, kLargestRate);
    }
    rho.engine().poll();
  }
  return rates;
}

double curvature_at(Misfit& misfit, const Matrix& u, const Vector& latents, Random& random) {
  Matrix moved = Matrix::gaussian(u.engine(), u.rows(), u.cols(), random);
  moved.add(1, u, kProbe / norm(moved));
  const Matrix change =
      push_on(misfit, moved, latents).on_factor - push_on(misfit, u, latents).on_factor;
  return 2 * norm(change) / kProbe;
}

}  // namespace

double slope_at(Misfit& misfit, const Matrix& u, const Vector& latents, Random& random) {
  Matrix probe = Matrix::gaussian(u.engine(), u.rows(), 2, random);
  probe.scale(kProbe / norm(probe));
  return norm(push_on(misfit, beside(u, probe), latents).on_factor.columns(u.cols(), 2)) / kProbe;
}

Start::Start(Misfit& misfit, const Matrix& fit, Random& random) {
  undo_decoherence(misfit, fit);
  const Index size = fit.rows();
  const Matrix u = square_root(mixture_.clone(), kRounding, size);
  curvature_ = curvature_at(misfit, u, latents_, random) + Prior::ket_curvature(size);
  slope_ = slope_at(misfit, u, latents_, random) + std::sqrt(real(size) * curvature_);
  const Vector here = push_on(misfit, u, latents_).on_latents;
  for (std::size_t k = 0; k < latents_.size(); ++k) {
    // From a rate of 0, the curvature shows only once the data begin to feel it.
    const double step = latent_of(1 / slope_);
    Vector moved = latents_;
    moved[k] += step;
    latent_curvatures_.push_back(1 + std::abs(push_on(misfit, u, moved).on_latents[k] - here[k]) /
                                         step);
  }
}

// Both kets and decoherence can explain a mixed fit. The prior prefers the second, but a chain is
// slow to trade one for the other, so that gets as much as fits about as well as a sample would.
void Start::undo_decoherence(Misfit& misfit, const Matrix& fit) {
  Channels channels = misfit.channels();
  const Vector undone = mapped(std::exchange(channels.scales, {}), [](double x) { return 1 / x; });
  const Matrix ket = square_root(fit.clone(), 0, 1);
  const Matrix pure = outer(ket, ket).clone(1 / dot(ket, ket));
  Vector rates = nearest_rates(pure, fit, channels);
  const double allowed = misfit.exact(fit) + real(fit.rows() * fit.rows());
  for (int cut = 0; cut <= kMostCuts; ++cut) {
    for (double& rate : rates) rate *= cut == 0 ? 1 : cut < kMostCuts ? 0.25 : 0;
    latents_ = latents_near(rates);
    rates = rates_of(latents_);
    mixture_ = fit - Decohered(pure, channels, rates).rho();
    mixture_.add(1, pure);
    kStates.project(mixture_);
    if (misfit.exact(Decohered(mixture_, channels, rates).rho()) <= allowed) break;
  }
  mixture_ = filtered(mixture_, undone);
  mixture_.scale(1 / trace(mixture_));
}

Coordinates Start::point(Random& random) const {
  const Index size = mixture_.rows();
  const Eigenpairs pairs = eigh(mixture_.clone());
  Coordinates point(size, std::ssize(latents_));
  for (Index j = 0; j < size; ++j) {
    const double own = std::max(pairs.values.data()[j], 0.0);
    const double weight = own + kStartSpread / slope_ * std::pow(random.uniform(), size);
    const Matrix noise = Matrix::gaussian(mixture_.engine(), size, 1, random);
    const Matrix ket = combine(own, pairs.vectors.columns(j, 1), std::sqrt(1 / curvature_), noise);
    std::ranges::copy(kStates.factor(ket).row_major(), point.ket(j));
    point.logs[j] = std::log(weight + kTiny);
  }
  const double log_total = Mixture(point).log_total;
  for (double& log : point.logs) log -= log_total;
  for (std::size_t k = 0; k < latents_.size(); ++k) {
    point.latents[k] = latents_[k] + random.normal() / std::sqrt(latent_curvatures_[k]);
  }
  return point;
}

Forces Start::forces() const {
  const Index size = mixture_.rows();
  Forces forces{{}, {latent_curvatures_}};
  for (double& force : forces.on_latents[0]) force = std::sqrt(force);
  for (int halvings = 0; std::ldexp(slope_, -halvings) > 1; ++halvings) {
    const double weight = std::ldexp(1.0, -halvings);
    const double force = std::sqrt(weight * (2 * slope_ + weight * curvature_));
    for (Index i = 0; i < size; ++i) {
      forces.on_kets.push_back({weight, std::vector<Complex>(size), force / 2});
      forces.on_kets.back().on_ket[i] = force * std::sqrt(2 * real(size));
    }
  }
  return forces;
}

}  // namespace fockfit::sampling

#include "inference/modelling/noisy_kets.hpp"
#include "inference/modelling/modelling.hpp"
#include "linalg/states.hpp"
#include "optimize/lbfgs.hpp"
#include "statistics.hpp"

namespace fockfit::modelling {
namespace {

/// The chi-squared that a parameter must gain. Akaike's 2 would let a search chase noise.
constexpr double kPricePerParameter = 2.25;
/// An entry is noise unless its square is this many times the noise's, and the mean square of the
/// levels around it the second.
constexpr double kEntryThreshold = 1;
constexpr double kNeighbourThreshold = 1.75;
/// An entry keeps at least this share, so that it can come back.
constexpr double kLeastKept = 1e-4;

/// Each kind of noise starts by costing this fidelity. Below the second it is no parameter.
constexpr double kFirstCost = 3e-3;
constexpr double kIdleCost = 3e-4;

/// The curvatures come from so many draws of the noise, of so many points each, at a state with
/// this share of I / D.
constexpr Index kScoreDraws = 16;
constexpr Index kRowsOfDraw = 1024;
constexpr double kBroadShare = 0.05;

}  // namespace

// The Fisher information is the covariance of the score.
Precision::Precision(const Objective& objective, const Matrix& rho, double value)
    : totals(objective.totals()),
      rough_value(value),
      curvatures(rho.engine(), rho.rows(), rho.rows()) {
  Random random(0);
  const Matrix broad = kStates.mixed(rho, kBroadShare);
  for (const Measurement& set : reachable(rho.engine(), objective.data())) {
    const auto rows =
        static_cast<Index>(std::ceil(kRowsOfDraw * real(set.count()) / objective.points()));
    for (const Matrix& score :
         random_scores(set, objective.dims(), broad, kScoreDraws, rows, random)) {
      for (Index j = 0; j < rho.cols(); ++j) {
        for (Index i = 0; i < rho.rows(); ++i)
          curvatures(i, j) += std::norm(score(i, j)) / (kScoreDraws * totals.nats());
      }
    }
  }
}

double Precision::nats(double value, double parameters) const {
  const double stated = totals.chi_squared(kNatsPerChiSquared);
  if (totals.knows_noise()) return stated / std::max(totals.dispersion(value), 1.0);
  return stated * std::max(totals.observations() - parameters, 1.0) /
         (std::max(value, 0.0) + kFinestFit * totals.value_scale() + kTiny);
}

// Where the residuals tell the noise, it is that of Hurvich and Tsai, Biometrika 76, 297.
double Precision::score(double value, double parameters) const {
  const double price = kPricePerParameter * parameters;
  if (totals.knows_noise()) return nats(rough_value, 0) * value / kNatsPerChiSquared + price;
  const double n = totals.observations();
  return n * (std::log(std::max(value, 0.0) + kFinestFit * totals.value_scale() + kTiny) +
              price / std::max(n - parameters - 1, 1.0));
}

NoisyKets::NoisyKets(Objective& objective, const Precision& precision, const Matrix& u)
    : objective_(&objective),
      precision_(&precision),
      channels_{objective.dims(), 1, Channels::kAllKinds},
      u_(kStates.factor(u)),
      roots_(channels_.count() + 1, std::sqrt(kFirstCost)),
      kept_(u.rows() * u.cols(), 1) {
  for (const Matrix& mode : reduced_states(outer(u_, u_), channels_.dims)) {
    const Vector p = populations_of(mode);
    const Vector n = transformed(indices(mode.rows()), real);
    const double photons = dot(p, n);
    append(costs_, Vector{photons, photons + 1, dot(p, n * n) - photons * photons} + 0.5);
  }
  costs_.push_back(1);
}

Vector NoisyKets::rates(const Vector& roots) const { return roots * roots / costs_; }

Matrix NoisyKets::rho() const {
  if (!dense_) return outer(u_, u_);
  const Vector all = rates(roots_);
  return mixed_with(Decohered(outer(u_, u_), channels_, all).rho(), filler_, all.back());
}

// Each entry has two, but turning the columns among themselves changes no state. The choice of a
// column's entries fits noise too, by about the logarithm of the number of such choices (Chen and
// Chen, Biometrika 95, 759).
double NoisyKets::parameters() const {
  constexpr double kShareOfChoices = 0.6;
  const double size = real(u_.rows());
  double sum =
      dense_ ? real(std::ranges::count_if(roots_, [](double x) { return x * x > kIdleCost; })) : 0;
  for (auto column = kept_.begin(); column != kept_.end(); column += u_.rows()) {
    const double entries =
        sum_over(std::span(column, u_.rows()), [](double g) { return g * (2 - g); });
    const double choices =
        log_gamma(size + 1) - log_gamma(entries + 1) - log_gamma(size - entries + 1);
    sum += std::max(2 * entries - 1, 0.0) + kShareOfChoices * choices;
  }
  return std::max(sum - 1 - real(u_.cols() * (u_.cols() - 1)), 0.0);
}

double NoisyKets::noisy_flops(const Objective& objective) {
  constexpr double kFlopsPerEntryAndMode = 2000;  // In the time that a product would take.
  return kFlopsPerEntryAndMode *
         real(objective.size() * objective.size() * std::ssize(objective.dims()));
}

NoisyKets::Misfit NoisyKets::misfit_of(Objective& objective) {
  return [&](const Matrix& rho) { return objective.at(rho, {}, objective.allows_float32()); };
}

double NoisyKets::evaluate(const Misfit& misfit, const Matrix& u, const Vector& roots, Matrix& on_u,
                           Vector& on_roots) const {
  if (!dense_) {
    Evaluation at =
        objective_->at_factor(u.moved_to(objective_->engine()), objective_->allows_float32());
    on_u = std::move(at.gradient).moved_to(u.engine());
    on_roots = 0 * roots;
    return at.value;
  }
  const Vector all = rates(roots);
  const double rest = all.back();
  if (!(std::ranges::max(all) < 1)) return HUGE_VAL;
  u.engine().add_work(noisy_flops(*objective_));
  const Decohered state(outer(u, u), channels_, all);
  auto [value, gradient] = misfit(mixed_with(state.rho(), filler_, rest));
  const double on_rest = dot(populations_of(gradient), filler_) - dot(gradient, state.rho());
  gradient.scale(1 - rest);
  on_roots = state.pull_back(gradient);
  on_roots.push_back(on_rest);
  on_roots = 2 * on_roots * roots / costs_;
  on_u = product(gradient, u);
  return value;
}

Vector NoisyKets::stiffness() const {
  const Vector squares =
      transformed(u_.transposed().row_major(), [](Complex z) { return std::norm(z); });
  return (precision_->curvatures * RealMatrix(u_.engine(), u_.rows(), u_.cols(), squares)).numbers +
         kTiny;
}

// Without its prior, an entry would be at z, with a noise of 1 / stiffness. The variance that makes
// z likeliest keeps the share 1 - noise / |z|^2 of it (Tipping and Faul, AISTATS 2003).
void NoisyKets::learn_prior(double nats) {
  constexpr double kAlive =
      0.5;  // A column with fewer entries is dropped, unless it is the heaviest.
  const Index size = u_.rows();
  const Matrix turn = eigh(inner(u_, u_)).vectors;
  u_ = product(u_, turn);
  const Matrix gradient = product(gradient_, turn);
  const Vector h = stiffness();
  Matrix alive(u_.engine(), size, 0);
  kept_.clear();
  for (Index j = 0; j < u_.cols(); ++j) {
    const Vector signal = transformed(indices(size), [&](Index i) {
      const double own = h[i + j * size];
      return nats * own *
                 std::max(std::norm(u_(i, j) - gradient(i, j) / (2 * own)), std::norm(u_(i, j))) +
             kTiny;
    });
    const Vector around = blurred(signal, channels_.dims);
    const Vector shares = transformed(indices(size), [&](Index i) {
      const double own = std::max(1 - kEntryThreshold / signal[i], 0.0);
      return std::max(own * (1 - kNeighbourThreshold / around[i]), kLeastKept);
    });
    const bool dead = sum_of(shares) < kAlive;
    if (dead && j + 1 < u_.cols()) continue;
    alive = beside(alive, u_.columns(j, 1));
    append(kept_, dead ? Vector(size, 1) : shares);
  }
  u_ = kStates.factor(alive);
}

// The roots are the real parts of further entries after those of U.
void NoisyKets::descend(const Misfit& misfit, double nats, Index passes) {
  const Index entries = u_.rows() * u_.cols();
  const Index count = entries + std::ssize(roots_);
  Engine& host = u_.engine();
  const Vector h = stiffness();
  const Vector prior = h / kept_ - h;
  const Vector p = populations_of(outer(u_, u_));
  const double typical = dot(p, precision_->curvatures * p);
  const double slack = std::sqrt(typical / nats * real(u_.rows()));
  Vector curvatures = 2 * (h + prior) + slack;
  append(curvatures, 8 * typical * roots_ * roots_ + slack);

  const auto unpacked = [&](const Matrix& x, Vector& roots) {
    Matrix u(host, u_.rows(), u_.cols());
    std::copy_n(&x(0, 0), entries, &u(0, 0));
    for (Index k = entries; k < count; ++k) roots[k - entries] = x(k, 0).real();
    return u;
  };
  const auto packed = [&](const Matrix& u, const Vector& roots) {
    Matrix x(host, count, 1);
    std::ranges::copy(roots, std::copy_n(&u(0, 0), entries, &x(0, 0)));
    return x;
  };
  double least = value_ = HUGE_VAL;
  const auto function = [&](const Matrix& x, Matrix& gradient) {
    Vector roots = roots_;
    const Matrix raw = unpacked(x, roots);
    Matrix u = kStates.factor(raw);
    Matrix on_u;
    Vector on_roots;
    const double value = evaluate(misfit, u, roots, on_u, on_roots);
    if (!std::isfinite(value)) return value;
    Matrix pulled = on_u.clone();
    double sum = value;
    for (Index k = 0; k < entries; ++k) {
      sum += prior[k] * std::norm(u(k, 0));
      pulled(k, 0) += prior[k] * u(k, 0);
    }
    kStates.pull_back(raw, u, pulled);
    gradient = packed(pulled, on_roots);
    if (sum < least) {
      least = sum;
      kStates.pull_back(u, u, on_u);
      std::tie(value_, u_, roots_, gradient_) =
          std::tuple(value, std::move(u), roots, std::move(on_u));
    }
    return sum;
  };
  const auto preconditioner = [&](const Matrix& g) {
    Matrix step = g.clone();
    for (Index k = 0; k < count; ++k) step(k, 0) /= curvatures[k];
    return step;
  };
  constexpr double kIdleNats = 0.03;
  SmoothDescent({.function = function, .preconditioner = preconditioner}, packed(u_, roots_))
      .descend(kIdleNats / nats, passes);
}

void NoisyKets::fit(bool dense, int rounds, Index passes) {
  dense_ = dense;
  for (int round = 0; round < rounds && (round == 0 || std::isfinite(value_)); ++round) {
    const double nats = round > 0 ? precision_->nats(value_, parameters())
                                  : precision_->nats(precision_->rough_value, 0);
    if (round > 0) learn_prior(nats);
    filler_ = blurred(populations_of(outer(u_, u_)), channels_.dims);
    descend(misfit_of(*objective_), nats, passes);
  }
}

void NoisyKets::fit_by_part(Objective& part, Index rounds, Index passes) {
  dense_ = true;
  const double weight = objective_->points() / part.points();
  Evaluation all = misfit_of(*objective_)(rho());
  for (Index round = 0; round < rounds && std::isfinite(all.value); ++round) {
    auto before = std::tuple(u_.clone(), roots_);
    const Matrix start = rho();
    const Evaluation rough = misfit_of(part)(start);
    const Matrix lacking = combine(1, all.gradient, -weight, rough.gradient);
    const auto corrected = [&](const Matrix& state) {
      Evaluation at = misfit_of(part)(state);
      at.value = all.value + weight * (at.value - rough.value) + dot(lacking, state - start);
      at.gradient.add(1, lacking, weight);
      return at;
    };
    descend(corrected, precision_->nats(all.value, parameters()), passes);
    Evaluation next = misfit_of(*objective_)(rho());
    if (!(next.value < all.value)) {
      std::tie(u_, roots_) = std::move(before);
      break;
    }
    all = std::move(next);
  }
  value_ = all.value;
}

}  // namespace fockfit::modelling

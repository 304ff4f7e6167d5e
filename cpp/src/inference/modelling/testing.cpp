// Tests of a model against all states. At the edge of the states, the drop in chi-squared has no
// simple law. The residual has one: it is a sum over the data, and so is normal. Without its part
// along the model's own parameters it is Neyman's C(alpha) statistic. The test takes its squared
// norm, whose law comes from replicas of the noise (a multiplier bootstrap).
#include "inference/intervals/fold.hpp"
#include "inference/modelling/modelling.hpp"
#include "linalg/states.hpp"
#include "models/decoherence.hpp"
#include "statistics.hpp"

namespace fockfit::modelling {
namespace {

/// With so many replicas, the mean of the law is known to a seventh of its width.
constexpr Index kReplicas = 48;
constexpr Index kRowsOfReplica = 4096;
/// The share of the test's attention that all levels get, whatever their population.
constexpr double kAllLevels = 0.1;
/// A test that only backs up another has its p-value multiplied by this, after Bonferroni.
constexpr double kBackUp = 50;
constexpr double kCalibrationProbe = 1e-4;
/// For shots, what a calibration changes holds a multiple of the residual, of about its size. Only
/// a change with this many times its square is ignored, or the test would ignore the residual
/// itself.
constexpr double kBeyondResidual = 25;

double upper_tail(double chi_squared, double freedom) {
  return std::erfc(chi_squared_sigmas(chi_squared, freedom) / std::numbers::sqrt2) / 2;
}

using Bases = std::vector<BasisShots>;

Bases by_basis(Engine& host, const Measurements& data) {
  const Measurements sets = pooled(data);
  return transformed(bases_of(host, sets), [&](const Basis& one) { return shots_of(one, sets); });
}

/// The data less what a state would give, as a matrix. A shot counts by the inverse of a broad
/// density, since that of the model may vanish.
class Residual {
 public:
  Residual(const Bases& data, const Dims& dims, const Matrix& rho)
      : dims_(dims), expected_(rho.engine(), dims) {
    for (const BasisShots& sets : data) {
      if (!sets[0].are_shots()) {
        references_.push_back(rho.clone());
        values_.emplace_back(rho.engine(), sets, dims);
        continue;
      }
      has_shots_ = true;
      append(references_,
             add_expected_shots(sets, observations(rho.engine(), sets), dims, rho, expected_));
    }
  }

  /// The gradient of each set's misfit at its reference, summed over each basis.
  [[nodiscard]] std::vector<Matrix> gradients(const Bases& data) const {
    std::vector<Matrix> all;
    for (auto reference = references_.begin(); const BasisShots& sets : data) {
      Matrix& sum = all.emplace_back(reference->clone(0));
      for (const Measurement& set : sets) {
        const Matrix& at = *reference++;
        if (observations(at.engine(), set) == 0) continue;
        Objective objective(at.engine(), {set}, dims_, uncached());
        sum.add(objective.totals().nats(), objective.at(at).gradient);
      }
    }
    return all;
  }

  /// What a state adds to that through the shots, and a change of it through all the data.
  Matrix of_shots(const Matrix& rho) { return has_shots_ ? expected_.times(rho) : rho.clone(0); }
  Matrix response(const Matrix& change) {
    Matrix sum = of_shots(change);
    for (Objective& one : values_) sum.add(one.totals().nats(), one.hessian_times(change, change));
    return sum;
  }

  [[nodiscard]] std::vector<Matrix> replicas(const Bases& data, Random random) const {
    std::vector<Matrix> sums =
        transformed(indices(kReplicas), [&](Index) { return references_[0].clone(0); });
    for (auto reference = references_.begin(); const BasisShots& sets : data) {
      for (const Measurement& set : sets) {
        const auto own = random_scores(set, dims_, *reference++, kReplicas, kRowsOfReplica, random);
        for (std::size_t b = 0; b < own.size(); ++b) sums[b].add(1, own[b]);
      }
    }
    return sums;
  }

 private:
  Dims dims_;
  Information expected_;
  bool has_shots_ = false;
  std::deque<Objective> values_;
  std::vector<Matrix> references_;  ///< For each set.
};

/// The chance of a larger squared norm, by three cumulants (Pearson, Biometrika 46, 364). Those are
/// the traces of the powers of the covariance, which the replicas' products estimate without bias.
double tail_of_norm(const Engine& host, double square, const std::vector<Vector>& replicas,
                    double noise_freedom) {
  const double count = kReplicas;
  RealMatrix products(host, kReplicas, kReplicas);
  for (Index j = 0; j < kReplicas; ++j) {
    for (Index i = 0; i < j; ++i) products(i, j) = products(j, i) = dot(replicas[i], replicas[j]);
  }
  const double first = sum_over(replicas, squares_of) / count;
  const double second = squares_of(products.numbers) / (count * (count - 1));
  const double third =
      dot((products * products).numbers, products.numbers) / (count * (count - 1) * (count - 2));
  if (!(second > 0)) return 1;
  const double freedom = std::clamp(std::pow(second, 3) / (third * third + kTiny), 1.0,
                                    std::max(first * first / second, 1.0));
  // A noise that was taken from these residuals rises and falls with the statistic.
  const double variance =
      second * (1 + 1 / count) - std::min(first * first / noise_freedom, second / 2);
  return upper_tail(std::max(freedom + (square - first) * std::sqrt(freedom / variance), 0.0),
                    freedom);
}

}  // namespace

std::vector<Matrix> random_scores(const Measurement& all, const Dims& dims, const Matrix& rho,
                                  Index count, Index rows, Random& random) {
  Engine& host = rho.engine();
  Measurement whole = all.without_empty_bins();
  if (whole.count() == 0) return {};
  if (whole.operators.binned)
    whole.operators = integrate_bins(whole.operators, dims.back(), true, host);
  const bool sampled = whole.count() > rows;
  const Matrix u = whole.are_shots() ? square_root(rho.clone(), 0, rho.rows()) : Matrix();
  std::function<Matrix(const Vector&)> adjoint;
  Vector deviations;
  return transformed(indices(count), [&](Index /*draw*/) {
    if (sampled || !adjoint) {
      const auto any_row = [&](Index) {
        return static_cast<Index>((1 - random.uniform()) * real(whole.count()));
      };
      const Measurement set = sampled ? whole.select(transformed(indices(rows), any_row)) : whole;
      const double scale = real(whole.count()) / real(set.count());
      deviations =
          mapped(scale * set.normal(dims, rho).weights(), [](double w) { return std::sqrt(w); });
      if (set.are_shots()) {
        const auto map = std::make_shared<Densities>(host, set.operators, dims);
        adjoint = [map, logs = map->logs(u)](const Vector& w) { return map->adjoint(w, logs); };
      } else {
        const auto map = std::make_shared<LinearMap>(host, set.operators, dims);
        adjoint = [map](const Vector& w) { return map->adjoint(w); };
      }
    }
    return adjoint(mapped(deviations, [&](double x) { return x * random.normal(); }));
  });
}

Vector scales_of_test(const Matrix& rho, const Dims& dims) {
  return mapped(blurred(populations_of(rho), dims),
                [&](double p) { return std::pow(p + kAllLevels / real(rho.rows()), 0.25); });
}

double score_test(const Expansion& near, const std::function<Measurements(const Step&)>& sets,
                  const Dims& dims, double noise_freedom) {
  const Matrix& rho = near.rho;
  const Index calibrated = std::ssize(near.slope) - std::ssize(near.tangents);
  const Measurements data = sets(Step(calibrated));
  const Bases bases = by_basis(rho.engine(), data);
  Residual residual(bases, dims, rho);
  const Vector scales = scales_of_test(rho, dims);
  std::vector<Vector> ignored;  // Orthonormal.
  const auto tested = [&](const Matrix& m) {
    Vector v = real_coordinates(filtered(m, scales));
    const double before = squares_of(v);
    for (const Vector& axis : ignored) add_scaled(v, -dot(v, axis), axis);
    return squares_of(v) > kAboveRounding * before ? v : 0 * v;
  };
  const auto ignore = [&](const Matrix& m) {
    const Vector v = tested(m);
    if (squares_of(v) > 0) ignored.push_back(1 / std::sqrt(squares_of(v)) * v);
  };
  const auto total = [&](const std::vector<Matrix>& parts) {
    Matrix sum = rho.clone(0);
    for (const Matrix& one : parts) sum.add(1, one);
    return sum;
  };
  const std::vector<Matrix> gradients = residual.gradients(bases);
  const Matrix left = combine(1, total(gradients), 1, residual.of_shots(rho));
  // The number of shots is fixed, and that of the replicas' is not.
  for (std::size_t i = 0; const BasisShots& basis : bases) {
    if (basis[0].are_shots()) ignore(gradients[i]);
    ++i;
  }
  for (const Matrix& tangent : near.tangents) ignore(residual.response(tangent));
  for (Index j = 0; j < calibrated; ++j) {
    if (rows_of_shots(data) == 0) {
      ignore(near.couplings[j]);
      continue;
    }
    Step step(calibrated);
    step[j] = kCalibrationProbe;
    const Matrix change =
        1 / kCalibrationProbe *
        (total(residual.gradients(by_basis(rho.engine(), sets(step)))) - total(gradients));
    if (squares_of(tested(change)) > kBeyondResidual * squares_of(tested(left))) ignore(change);
  }
  // With a fixed seed, all experiments of one design would share an error.
  const auto replicas = transformed(residual.replicas(bases, Random(digest(data))), tested);
  return tail_of_norm(rho.engine(), squares_of(tested(left)), replicas, noise_freedom);
}

double likelihood_tail(double chi_squared, double freedom) {
  return std::min(kBackUp * upper_tail(std::max(chi_squared, 0.0), freedom), 1.0);
}

// All Hermitian matrices fit at least as well as all states, and their gain has D^2 degrees of
// freedom. Where the residuals tell the noise, this is an F test.
double likelihood_ratio_test(const Totals& totals, Index size, double model, double best) {
  const double freedom = real(size * size);
  const double drop = totals.chi_squared(model - best);
  if (totals.knows_noise())
    return likelihood_tail(drop / std::max(totals.dispersion(best), 1.0), freedom);
  const double left = totals.observations() - freedom;
  if (left < freedom) return 1;
  const double both = 1 / (1 / freedom + 1 / left);
  return likelihood_tail(both * drop / freedom / (best / left + kTiny), both);
}

}  // namespace fockfit::modelling

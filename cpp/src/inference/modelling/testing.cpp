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
/// A longer series is tested in so many groups of neighbouring frames.
constexpr Index kMostGroups = 64;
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

/// Takes from vectors their parts along some directions.
class Projection {
 public:
  [[nodiscard]] Vector of(Vector v) const {
    const double before = squares_of(v);
    for (const Vector& axis : axes_) add_scaled(v, -dot(v, axis), axis);
    return squares_of(v) > kAboveRounding * before ? v : 0 * v;
  }
  /// `v` is a result of of().
  void ignore(const Vector& v) {
    if (squares_of(v) > 0) axes_.push_back(1 / std::sqrt(squares_of(v)) * v);
  }

 private:
  std::vector<Vector> axes_;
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

Vector scales_of_test(const Matrix& rho, const Dims& dims) {
  return mapped(blurred(populations_of(rho), dims),
                [&](double p) { return std::pow(p + kAllLevels / real(rho.rows()), 0.25); });
}

double score_test(const Expansion& near, const std::function<Frames(const Step&)>& sets,
                  const Dims& dims, double noise_freedom, const Misfit& fitted) {
  const Matrix& states = near.rho;
  const Index count = frames_in(states);
  const Index calibrated = std::ssize(near.slope) - std::ssize(near.tangents);
  const Frames data = sets(Step(calibrated));
  std::vector<std::shared_ptr<QuadraticMisfit>> frames;
  std::vector<Vector> scales;
  std::vector<Projection> own(count);
  bool has_shots = false;
  for (Index k = 0; k < count; ++k) {
    const Matrix rho = frame_of(states, k);
    frames.push_back(std::make_shared<QuadraticMisfit>(data[k], dims, rho, !fitted.absorbed));
    scales.push_back(scales_of_test(rho, dims));
    has_shots = has_shots || rows_of_shots(data[k]) > 0;
    // The number of shots is fixed, and that of the replicas' is not.
    for (const Matrix& m : frames[k]->of_counts())
      own[k].ignore(own[k].of(real_coordinates(filtered(m, scales[k]))));
  }
  const Misfit misfit{{frames.begin(), frames.end()}};
  Projection all;
  const auto tested = [&](const Matrix& gradient) {
    const Matrix left = fitted.absorbed
                            ? gradient - misfit.response(states, fitted.absorbed(gradient))
                            : gradient.clone();
    const Index groups = std::min(count, kMostGroups);
    const Index length = states.rows() * states.rows();
    Vector sums(groups * length);
    for (Index k = 0; k < count; ++k) {
      const Vector v = own[k].of(real_coordinates(filtered(frame_of(left, k), scales[k])));
      for (Index i = 0; i < length; ++i) sums[k * groups / count * length + i] += v[i];
    }
    return all.of(std::move(sums));
  };
  const Matrix left = misfit.gradient(states);
  for (const Matrix& tangent : near.tangents) all.ignore(tested(misfit.response(states, tangent)));
  for (Index j = 0; j < calibrated; ++j) {
    if (!has_shots) {
      all.ignore(tested(near.couplings[j]));
      continue;
    }
    Step step(calibrated);
    step[j] = kCalibrationProbe;
    const Frames moved = sets(step);
    const Matrix after = stacked(count, [&](Index k) { return frames[k]->at_zero(moved[k]); });
    const Vector change = tested(1 / kCalibrationProbe * (after - misfit.gradient(0 * states)));
    if (squares_of(change) > kBeyondResidual * squares_of(tested(left))) all.ignore(change);
  }
  Random random(digest(data[0]));  // With a fixed seed, all experiments would share an error.
  std::vector<Vector> replicas;
  while (std::ssize(replicas) < kReplicas) {  // The stacks of a long series take room.
    const Index more =
        std::min(ceil_div(kReplicas * kMostGroups, count), kReplicas - std::ssize(replicas));
    const auto draws =
        transformed(frames, [&](const auto& one) { return one->replicas(more, random); });
    for (Index b = 0; b < more; ++b)
      replicas.push_back(tested(stacked(count, [&](Index k) { return draws[k][b].clone(); })));
  }
  return tail_of_norm(states.engine(), squares_of(tested(left)), replicas, noise_freedom);
}

double likelihood_tail(double chi_squared, double freedom) {
  return std::min(kBackUp * upper_tail(std::max(chi_squared, 0.0), freedom), 1.0);
}

// All Hermitian matrices fit at least as well as all states, and their gain has D^2 degrees of
// freedom for each frame. Where the residuals tell the noise, this is an F test.
double likelihood_ratio_test(const Totals& totals, double freedom, double model, double best) {
  const double drop = totals.chi_squared(model - best);
  if (totals.knows_noise())
    return likelihood_tail(drop / std::max(totals.dispersion(best), 1.0), freedom);
  const double left = totals.observations() - freedom;
  if (left < freedom) return 1;
  const double both = 1 / (1 / freedom + 1 / left);
  return likelihood_tail(both * drop / freedom / (best / left + kTiny), both);
}

}  // namespace fockfit::modelling

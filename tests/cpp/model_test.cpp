// Models through the public interface, and the gradient of their channels.
#include "check.hpp"
#include "models/decoherence.hpp"
#include "samples.hpp"

namespace fockfit::test {
namespace {

/// Parities of the coherent state |0.8 exp(-0.3 i)>, in closed form, with noise.
Data coherent_parities() {
  Random random(4);
  std::vector<Complex> alpha;
  std::vector<double> values;
  for (int i = 0; i < 300; ++i) {
    alpha.push_back(0.5 + random.gaussian());
    values.push_back(std::exp(-2 * std::norm(alpha.back() - std::polar(0.8, -0.3))) +
                     0.02 * random.normal());
  }
  return Wigner(std::move(alpha), std::move(values), std::vector{0.02}, true);
}

View coherent_ket(std::span<const double> size) {
  if (size[0] < 0) throw std::invalid_argument("a size is positive");
  std::vector<double> ket{1};
  for (int n = 1; n < 12; ++n) ket.push_back(ket.back() * size[0] / std::sqrt(n));
  return ket;
}

bool holds(const Estimate& e, double truth) {
  return std::abs(e.value - truth) < 4 * e.error() && e.error() < 0.02;
}

TEST(a_stated_model_gives_its_parameters_and_estimates) {
  Options options;
  options.model = Model{coherent_ket, {"rotation", "rest"}, {{"size", 0.5}}};
  const Result fit = reconstruct(coherent_parities(), {9}, options);
  CHECK(fit.converged && fit.warnings.empty() && fit.p_value > 1e-3);
  CHECK(holds(fit.parameters.at("size"), 0.8) && holds(fit.parameters.at("rotation"), 0.3));
  CHECK_BELOW(std::abs(fit.budget.at("rotation") - 0.0556), 0.01);
  const auto vacuum = [](std::span<const Complex> rho) { return rho[0].real(); };
  CHECK(holds(estimate_given_model(fit, vacuum), std::exp(-0.64)));
  const View ket = slice(coherent_ket(std::vector{0.8}), 0, 9);
  CHECK(holds(estimate_given_model(fit, ket, 0.95, {"rotation"}), 1));

  options.model = Model{coherent_ket, {}, {{"size", -1}}};
  CHECK_THROWS(std::invalid_argument, "size=-1: a size is",
               reconstruct(coherent_parities(), {9}, options));
  options.model = Model{};
  CHECK_THROWS(std::invalid_argument, "no state", reconstruct(coherent_parities(), {9}, options));
}

TEST(the_gaussian_and_the_automatic_model) {
  const std::vector<Data> data{coherent_parities()};
  Options options;
  options.model = GaussianModel{};
  const Result gaussian = reconstruct(data, {9}, options);
  CHECK(holds(gaussian.parameters.at("mean[1]"), -std::sqrt(2) * 0.8 * std::sin(0.3)));
  CHECK(holds(gaussian.parameters.at("covariance[0,0]"), 0.5));
  options.model = AutoModel{};
  const Result best = reconstruct(data, {9}, options);
  const View ket = slice(coherent_ket(std::vector{0.8}), 0, 9);
  CHECK(fidelity(View(best.rho, 9), View(gaussian.rho, 9)) > 0.99);
  CHECK(holds(Estimator(data, {9}, View(best.rho, 9)).estimate(ket, 0.95, {"rotation"}), 1));
  CHECK_THROWS(std::invalid_argument, "no stated model", estimate_given_model(best, ket));
}

TEST(dephasing_and_the_scales_of_levels_are_pulled_back_too) {
  Engine host({"cpu", 1, {}});
  Random random(5);
  const models::Channels channels{
      {3, 2}, 1, models::Channels::kAllKinds, uniforms(6, random, 0.2, 1)};
  const Matrix u = random_factor(host, 6, 2, 1);
  const Matrix v = random_factor(host, 6, 3, 2);
  const Matrix w = random_factor(host, 6, 2, 3);
  const Vector rates = uniforms(6, random, 0.05, 0.3);
  const Vector change = uniforms(6, random, -1, 1);
  const auto state = [&](double t) {
    return models::Decohered(combine(1, outer(u, u), t, outer(v, v)), channels, rates + t * change);
  };
  Matrix gradient = outer(w, w);
  const double slope = dot(state(0).pull_back(gradient), change);
  const double difference = dot(state(1e-5).rho() - state(-1e-5).rho(), outer(w, w)) / 2e-5;
  CHECK_BELOW(std::abs(slope + dot(gradient, outer(v, v)) - difference), 1e-8);
}

}  // namespace
}  // namespace fockfit::test

// A series through the public interface, and the maps of its master equation.
#include "check.hpp"
#include "models/lindblad.hpp"
#include "samples.hpp"

namespace fockfit::test {
namespace {

/// Parities of the coherent state |exp(-t / 2 - 2 i t)>, in closed form, with noise.
std::vector<Data> ringing_parities(double t, Random& noise) {
  Random places(1);
  std::vector<Complex> alpha;
  std::vector<double> values;
  for (int i = 0; i < 400; ++i) {
    alpha.push_back(1.2 * places.gaussian());
    values.push_back(std::exp(-2 * std::norm(alpha.back() - std::polar(std::exp(-t / 2), -2 * t))) +
                     0.02 * noise.normal());
  }
  return {Wigner(std::move(alpha), std::move(values), std::vector{0.02}, true)};
}

TEST(a_series_gives_curves_and_rates_beside_a_frame_without_data) {
  Random noise(2);
  SeriesOptions options;
  options.runtime.threads = 3;
  options.at = {0, 0.2, 0.4, 0.6, 0.9, 1.2, 1.5};
  auto frames = transformed(options.at, [&](double t) { return ringing_parities(t, noise); });
  frames[3].clear();
  const View vacuum(std::vector<double>{1, 0, 0, 0, 0, 0, 0, 0});
  for (const bool modelled : {false, true}) {
    if (modelled) options.model = LindbladModel{};
    const Series s = series(frames, {8}, options);
    CHECK(s.warnings.size() == 1 && s.warnings[0].starts_with("In frame 3: "));
    const std::vector<Estimate> curve = s.estimate(vacuum, 0.999);
    for (std::size_t k = 0; k < curve.size(); ++k) {
      const double truth = std::exp(-std::exp(-s.at[k]));
      CHECK(k == 3 ? std::isnan(curve[k].value) : curve[k].low < truth && truth < curve[k].high);
    }
    if (!modelled) continue;
    CHECK_BELOW(std::abs(s.parameters.at("loss_rate").value - 1), 0.03);
    CHECK_BELOW(std::abs(s.parameters.at("detuning").value - 2), 0.03);
  }
  CHECK_THROWS(std::invalid_argument, "at", series({frames[0]}, {8}, options));
}

TEST(a_propagator_agrees_with_its_adjoint_and_its_pull_back) {
  constexpr Index kDim = 5;
  Engine host;
  Random random(3);
  const models::Propagator p(host, kDim, {0.7, 0.2, 0.1, 3, -1}, 0.4);
  const auto any = [&] {
    return mapped(Vector(kDim * kDim), [&](double) { return random.normal(); });
  };
  const Vector g = any();
  const Vector x = any();
  const Matrix rho = from_real_coordinates(host, kDim, x);
  const double seen = dot(g, real_coordinates(p.applied(rho)));
  CHECK_BELOW(std::abs(trace(p.applied(rho)) - trace(rho)), 1e-13);
  CHECK_BELOW(std::abs(dot(p.applied(from_real_coordinates(host, kDim, g), true), rho) - seen),
              1e-13);
  RealMatrix form(host, kDim * kDim, kDim * kDim);
  add_outer(host, form.numbers, 1, g);
  CHECK_BELOW(std::abs(dot(x, p.pulled_back(form) * x) - seen * seen), 1e-12);
}

}  // namespace
}  // namespace fockfit::test

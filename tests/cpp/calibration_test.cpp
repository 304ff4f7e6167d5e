// Calibrations that are fitted with the state, through the public interface.
#include "check.hpp"
#include "samples.hpp"

namespace fockfit::test {
namespace {

/// Of one photon, whose parity is (4 |alpha|^2 - 1) exp(-2 |alpha|^2).
Wigner volts(double contrast, double offset, double scale) {
  Random random(1);
  std::vector<Complex> alpha = gaussians(600, random);
  std::vector<double> values;
  for (const Complex a : alpha) {
    const double x = std::norm(scale * a);
    values.push_back(contrast * ((4 * x - 1) * std::exp(-2 * x) + 0.005 * random.normal()) +
                     offset);
  }
  return {View(std::move(alpha)), View(std::move(values)), {}, true};
}

TEST(a_calibration_is_found_and_reaches_the_error_bars) {
  const std::vector<Data> data{volts(-3e-4, 1e-3, 0.8)};
  Options options;
  options.calibrate = {{"contrast", "offset", "alpha_scale"}};
  const Result fit = reconstruct(data, {4}, options);
  CHECK(fit.converged && fit.calibration.size() == 3);
  CHECK_BELOW(std::abs(fit.calibration.at("contrast").value / -3e-4 - 1), 0.03);
  CHECK_BELOW(std::abs(fit.calibration.at("alpha_scale").value - 0.8), 0.01);

  const View photon(std::vector<double>{0, 1, 0, 0});
  const Estimate e = Estimator(options.calibrate, data, {4}).estimate(photon);
  CHECK(e.low > 0.7 && e.high > 0.995);
  CHECK_THROWS(std::invalid_argument, "calibrate", Estimator(Calibrate{}, data, {4}));

  PosteriorOptions sampling;
  sampling.samples = 20;
  sampling.calibrate = options.calibrate;
  const Posterior p = posterior(data, {4}, sampling);
  CHECK(p.states.size() == std::size_t{20} * 16 && p.mean[5].real() > 0.8);
}

TEST(every_kind_can_be_calibrated) {
  Options options;
  options.calibrate = {{"all"}};
  options.diagnose = false;
  for (const Dims& dims : {Dims{3}, Dims{2, 2}}) {
    for (const Data& data : every_kind(dims, 150)) {
      const Result fit = reconstruct(data, dims, options);
      CHECK(!fit.calibration.empty() && std::isfinite(fit.objective));
      for (const auto& [name, e] : fit.calibration) CHECK(e.low <= e.value && e.value <= e.high);
    }
  }
}

}  // namespace
}  // namespace fockfit::test

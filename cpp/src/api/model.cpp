// Estimates under a stated model.
#include "checks/checks.hpp"
#include "fockfit/reconstruct.hpp"
#include "inference/intervals/up_to.hpp"
#include "inference/modelling/spread.hpp"
#include "inference/sampling/credible.hpp"

namespace fockfit {
namespace {

const ModelSpread& spread_of(const Result& result) {
  if (!result.spread) refuse("result has no stated model: use an Estimator, or posterior");
  return *result.spread;
}

}  // namespace

Estimate estimate_given_model(const Result& result, const View& observable, double level,
                              const std::vector<std::string>& up_to) {
  const ModelSpread& spread = spread_of(result);
  Engine host({"cpu", 1, {}});
  const Index size = checked_size(spread.dims);
  const auto state = [&](Index i) {
    return Matrix::from(host, View(&spread.states.at(i * size * size), size, size));
  };
  const auto linear = [&](const Matrix& one) {
    const auto mean = [&](Index i) { return dot(state(i), one); };
    const Estimate e = spread.interval(
        transformed(indices(std::ssize(spread.states) / (size * size)), mean), level);
    const Vector spectrum = eigenvalues(one.clone());
    const auto within = [&](double x) { return std::clamp(x, spectrum.front(), spectrum.back()); };
    return Estimate{within(e.value), within(e.low), within(e.high), level};
  };
  return intervals::estimate_up_to(observable, up_to, state(0), spread.dims, spread.qubits, linear);
}

Estimate estimate_given_model(const Result& result,
                              const std::function<double(std::span<const Complex>)>& function,
                              double level) {
  const ModelSpread& spread = spread_of(result);
  const Index size = checked_size(spread.dims);
  const std::vector<Complex> fit(spread.states.begin(), spread.states.begin() + size * size);
  const Vector values = sampling::values_on(spread.states, fit, function);
  if (!std::isfinite(sum_of(values))) refuse("function must return finite numbers");
  return spread.interval(values, level);
}

}  // namespace fockfit

// A stated model: its choice, its report, and estimates under it.
#include "api/model.hpp"
#include "checks/checks.hpp"
#include "diagnostics/evidence.hpp"
#include "inference/intervals/up_to.hpp"
#include "inference/sampling/credible.hpp"
#include "statistics.hpp"

namespace fockfit {
namespace {

const ModelSpread& spread_of(const Result& result) {
  if (!result.spread) refuse("result has no stated model: use an Estimator, or posterior");
  return *result.spread;
}

}  // namespace

std::unique_ptr<models::Parametric> modelling::stated_model(Engine& host, const AnyModel& model,
                                                            const Measurements& data,
                                                            const Dims& dims) {
  const auto qubits = static_cast<Index>(data.empty() ? 0 : data[0].operators.qubits());
  if (const auto* given = std::get_if<Model>(&model))
    return imperfect_state(host, *given, dims, qubits);
  if (!std::holds_alternative<GaussianModel>(model)) return {};
  if (qubits > 0) refuse("model 'gaussian' is for oscillators, and these data have a qubit");
  return gaussian_states(host, dims);
}

void modelling::report(StatedFit& fit, Objective& objective, const Matrix& free, double best,
                       const std::function<bool()>& expired, Result& result) {
  constexpr double kRejection = 1e-3;
  constexpr double kExact = 1e-6;  // Of the signal's squares. No measured noise is so small.
  const Totals& totals = objective.totals();
  const double ratio = likelihood_ratio_test(totals, free.rows(), result.objective, best);
  const double p = totals.is_exact(result.objective, kExact) ? 1 : std::min(fit.p_value, ratio);
  if (p < kRejection) {
    const double drop = (result.objective - best) / totals.chi_squared_unit(best);
    const Matrix clean = automatic_state(objective, free, 0, expired);
    result.warnings.push_back(
        text("The model is rejected, with a p-value ",
             p < kRounding ? text("below ", kRounding) : text("of ", rounded(p)),
             ", so its intervals do not hold. The free fit over all states is better by a "
             "chi-squared of ",
             rounded(drop), ", and differs from it: ",
             diagnostics::departure(fit.rho, clean, result.dims, fit.spread->qubits == 0),
             ". Free more in the model, or use model='auto'."));
  }
  append(result.warnings, std::move(fit.warnings));
  result.p_value = p;
  result.parameters = std::move(fit.parameters);
  result.budget = std::move(fit.budget);
  result.spread = std::move(fit.spread);
}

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

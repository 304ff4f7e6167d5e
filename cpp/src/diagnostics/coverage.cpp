// Whether the data determine the state: enough points, and no direction that they cannot see.
#include <algorithm>
#include <numeric>

#include "diagnostics/diagnostics.hpp"
#include "linear_map/linear_map.hpp"

namespace fockfit {
namespace {

constexpr Index kWindow = 4;
constexpr Index kHighestLevel = 40;
constexpr const char* kUndetermined = "The data do not determine the state: ";

/// The number of eigenvalues that carry real weight, judged from the purity.
double effective_rank(const Matrix& rho) { return std::floor(1 / dot(rho, rho) + 0.5); }

/// The most populated levels of a mode.
std::vector<Index> window_of(const Matrix& reduced) {
  std::vector<Index> levels(reduced.rows());
  std::iota(levels.begin(), levels.end(), 0);
  const auto weight = [&](Index m) { return std::max(reduced(m, m).real(), 0.02); };
  std::stable_sort(levels.begin(), levels.end(),
                   [&](Index a, Index b) { return weight(a) > weight(b); });
  levels.resize(std::min(kWindow, reduced.rows()));
  return levels;
}

/// Adds up a a^T, where a holds a mode's factor on the window, less its trace, over up to `most`
/// points, each with the weight that it has in the whole fit.
void add_information(const Measurement& sample, std::size_t mode, const std::vector<Index>& window,
                     Index most, double noise, Matrix& information) {
  Measurement one = sample.marginal(mode).sample(most);
  one.operators.binned = false;  // The corners of the bins stand for them.
  if (sample.operators.binned) {
    auto& inputs = one.operators.modes[0].inputs;
    inputs = {inputs[0], inputs[2]};
    for (Input& input : inputs) {
      std::vector<double> edges = column_on_host(input.view);
      for (double& edge : edges) edge = std::clamp(edge, -1e3, 1e3);
      input.view = std::move(edges);
    }
  }
  const Index d = std::max(one.operators.modes[0].fixed_dim,
                           *std::max_element(window.begin(), window.end()) + 1);
  const Index k = std::ssize(window);
  std::vector<Complex> operators(one.count() * d * d);
  LinearMap(information.engine(), one.operators, {d}).assemble(operators);
  const auto* squares = std::get_if<Squares>(&one.loss);
  const std::vector<double> spread = squares != nullptr && squares->sigma.rows > 0
                                         ? column_on_host(squares->sigma)
                                         : std::vector<double>(one.count(), noise);
  Matrix rows(information.engine(), k * k, one.count());
  for (Index i = 0; i < one.count(); ++i) {
    const double weight = std::sqrt(real(sample.count()) / real(one.count())) *
                          (std::holds_alternative<Squares>(one.loss) ? 1 / spread[i] : 1);
    Complex mean = 0;
    for (const Index m : window) mean += operators[(i * d + m) * d + m] / real(k);
    for (Index a = 0; a < k * k; ++a) {
      const Complex entry = operators[(i * d + window[a / k]) * d + window[a % k]];
      rows(a, i) = weight * (a / k == a % k ? entry - mean : entry);
    }
  }
  information.add(1, outer(rows, rows));
}

/// The information about the direction that the data see least, and about the best.
std::pair<double, double> sensitivity(const Evidence& evidence, std::size_t mode,
                                      const std::vector<Index>& window, Index most, double noise) {
  const Index n = std::ssize(window) * std::ssize(window);
  Matrix information = Matrix::zeros(evidence.host, n, n);
  for (const Measurement& sample : evidence.samples) {
    add_information(sample, mode, window, most, noise, information);
  }
  const std::vector<double> values = eigenvalues(std::move(information));
  return {values[1], values.back()};  // The first belongs to the trace, which is known.
}

}  // namespace

void check_coverage(Evidence& evidence, const Totals& totals, double value) {
  const double size = real(evidence.rho.rows());
  const double rank = effective_rank(evidence.rho);
  const double unknowns = 2 * size * rank - rank * rank - 1;
  if (totals.observations() < unknowns) {
    evidence.warnings.push_back(text(kUndetermined, totals.observations(),
                                     " point(s) cannot fix the ", unknowns,
                                     " parameters of a state of rank ", rank,
                                     " in these dims. Take more points, or lower dims."));
    return;
  }
  const double noise = totals.knows_noise() ? 1 : std::sqrt(value / totals.observations()) + 1e-12;
  for (std::size_t k = 0; k < evidence.dims.size(); ++k) {
    const std::vector<Index> window = window_of(evidence.reduced[k]);
    const Index highest = *std::max_element(window.begin(), window.end());
    const bool tabled = evidence.samples[0].operators.modes[k].family == Family::table;
    if (window.size() < 2 || (tabled ? evidence.dims[k] : highest) > kHighestLevel) continue;
    // The error along the worst direction is 1 / sqrt(information); a state's entries are below 1.
    const bool weighed = evidence.dims.size() == 1 && totals.is_quadratic();
    const auto blind = [&](Index most) {
      const auto [least, best] = sensitivity(evidence, k, window, most, noise);
      return least <= 1e-14 * best || (weighed && least < 0.25);
    };
    if (!blind(128) || !blind(2000)) continue;
    evidence.warnings.push_back(text(kUndetermined, "some changes to ", evidence.subject(k),
                                     " leave no trace in them. Cover more of phase space, or more "
                                     "phases."));
  }
}

}  // namespace fockfit

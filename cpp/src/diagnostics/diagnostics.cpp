#include "diagnostics/diagnostics.hpp"

#include <algorithm>

#include "linear_map/linear_map.hpp"

namespace fockfit {
namespace {

constexpr Index kValuesSampled = 8000;
constexpr Index kShotsSampled = 20000;

Matrix reduced_state(const Matrix& rho, const Dims& dims, std::size_t mode) {
  const Index d = dims[mode];
  Index stride = 1;
  for (std::size_t k = mode + 1; k < dims.size(); ++k) stride *= dims[k];
  Matrix reduced = Matrix::zeros(rho.engine(), d, d);
  for (Index col = 0; col < rho.cols(); ++col) {
    const Index l = col / stride % d;
    for (Index m = 0; m < d; ++m) reduced(m, l) += rho(col + (m - l) * stride, col);
  }
  return reduced;
}

void check_fit(Evidence& evidence, const Measurement& sample, bool whole) {
  if (std::holds_alternative<Squares>(sample.loss)) {
    const Misfit misfit = check_values(evidence, sample);
    if (whole) explain_values(evidence, sample, misfit);
  } else if (sample.operators.binned) {
    if (whole && check_histogram(evidence, sample).visible) explain_shots(evidence, sample, 0);
  } else if (whole) {
    for (std::size_t k = 0; k < sample.operators.modes.size(); ++k) {
      if (check_spread(evidence, sample, k).too_wide) explain_shots(evidence, sample, k);
    }
  }
}

}  // namespace

std::vector<double> Evidence::predictions(const Measurement& sample) const {
  std::vector<double> p(sample.count());
  LinearMap(host, sample.operators, dims).apply(factor.empty() ? rho : factor, !factor.empty(), p);
  return p;
}

double Evidence::top_population(std::size_t mode, Index levels) const {
  double sum = 0;
  for (Index m = std::max<Index>(dims[mode] - levels, 0); m < dims[mode]; ++m) {
    sum += reduced[mode](m, m).real();
  }
  return sum;
}

std::string Evidence::subject(std::size_t mode) const {
  return dims.size() == 1 ? "the state" : text("mode ", mode);
}

std::vector<std::string> diagnose(const Fitted& fitted) {
  Engine& host = fitted.engine.host();
  const Estimate& estimate = fitted.estimate;
  Evidence evidence{host, fitted.dims, estimate.rho.moved_to(host), {}, {}, {}, {}};
  if (!estimate.factor.empty()) evidence.factor = estimate.factor.moved_to(host);
  for (std::size_t k = 0; k < fitted.dims.size(); ++k) {
    evidence.reduced.push_back(reduced_state(evidence.rho, fitted.dims, k));
  }
  for (const Measurement& all : fitted.data) {
    Index most = std::holds_alternative<Squares>(all.loss) ? kValuesSampled : kShotsSampled;
    if (all.operators.modes[0].family == Family::table) {
      most = std::clamp<Index>((Index{1} << 22) / evidence.rho.size(), 16, most);
    }
    evidence.samples.push_back(all.operators.binned ? all : all.sample(most));
    check_markers(evidence, all, evidence.samples.back());
  }
  if (fitted.settled && std::isfinite(estimate.value)) {
    for (const Measurement& sample : evidence.samples) check_fit(evidence, sample, fitted.whole);
    if (fitted.whole) check_coverage(evidence, fitted.totals, estimate.value);
  }
  std::vector<std::string> distinct;
  for (std::string& warning : evidence.warnings) {
    if (std::find(distinct.begin(), distinct.end(), warning) != distinct.end()) continue;
    distinct.push_back(std::move(warning));
  }
  return distinct;
}

}  // namespace fockfit

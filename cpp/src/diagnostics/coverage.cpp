// Whether the data determine the state: enough points, and no direction that they cannot see.
#include "diagnostics/evidence.hpp"

namespace fockfit::diagnostics {
namespace {

/// A mode is tested on this many levels: its most populated, or else its lowest.
constexpr Index kWindow = 4;
constexpr double kPopulated = 0.02;

/// A few points mostly settle that nothing is unseen. Only otherwise are more of them read.
constexpr Index kFewPoints = 64;
constexpr Index kManyPoints = 2000;
/// The dense operators that are held at once have this many entries.
constexpr Index kEntriesAtOnce = Index{1} << 18;

/// Information below this share of the largest is rounding.
constexpr double kNoInformation = 1e-14;
/// The error along a direction is 1 / sqrt(information), and a state's entries are below 1.
constexpr double kLeastInformation = 0.25;

constexpr const char* kUndetermined = "The data do not determine the state: ";

/// The number of eigenvalues that carry real weight, judged from the purity.
Index effective_rank(const Matrix& rho) { return std::llround(1 / dot(rho, rho)); }

/// The most populated levels of a mode.
std::vector<Index> window_of(const Matrix& reduced) {
  std::vector<Index> levels = sorted_indices(
      reduced.rows(), [&](Index m) { return -std::max(reduced(m, m).real(), kPopulated); });
  levels.resize(std::min(kWindow, reduced.rows()));
  return levels;
}

/// Up to `most` points of one mode.
Measurement points_of(const Measurement& all, std::size_t mode, Index most) {
  return all.marginal(mode).without_empty_bins().sample(most).without_bins();
}

/// Adds up `scale` w a a†, where a holds a point's factor on the window, less its trace.
void add_information(const Measurement& points, const std::vector<Index>& window, double scale,
                     Matrix& information) {
  const Index d = std::max(points.operators.modes[0].fixed_dim, std::ranges::max(window) + 1);
  const Index k = std::ssize(window);
  const Index step = std::clamp<Index>(kEntriesAtOnce / (d * d), 1, points.count());
  std::vector<Complex> operators(step * d * d);
  const Vector weights = points.weights();
  Matrix rows(information.engine(), k * k, points.count());
  for (Index i = 0; i < points.count(); ++i) {
    if (i % step == 0) {
      const Index count = std::min(step, points.count() - i);
      operators.resize(count * d * d);
      information.engine().add_work(real(count) * cost::assembly(d));
      LinearMap(information.engine(), points.slice(i, count).operators, {d}).assemble(operators);
    }
    const auto entry = [&](Index m, Index n) { return operators[(i % step * d + m) * d + n]; };
    Complex mean = 0;
    for (const Index m : window) mean += entry(m, m) / real(k);
    for (Index a = 0; a < k * k; ++a) {
      rows(a, i) = std::sqrt(weights[i]) *
                   (entry(window[a / k], window[a % k]) - (a / k == a % k ? mean : 0));
    }
  }
  information.add(scale, outer(rows, rows));
}

/// The information about the direction that the data see least, and about the best.
std::pair<double, double> sensitivity(Engine& host, const Measurements& data, std::size_t mode,
                                      const std::vector<Index>& window, Index most) {
  const Index n = std::ssize(window) * std::ssize(window);
  Matrix information = Matrix::zeros(host, n, n);
  for (const Measurement& all : data) {
    Measurement points = points_of(all, mode, most);
    // Beside others like it, a unitary factor is seen with both its Hermitian parts.
    for (const std::vector<Mode>& product : hermitian_products(all.operators.modes)) {
      points.operators.modes[0].turn = product[mode].turn;
      add_information(points, window, real(all.count()) / real(points.count()), information);
    }
  }
  const Vector values = eigenvalues(std::move(information));
  return {values[1], values.back()};  // The first belongs to the trace, which is known.
}

}  // namespace

void check_coverage(Evidence& evidence, const Measurements& data, const Totals& totals,
                    double value) {
  const Index rank = effective_rank(evidence.rho);
  const double unknowns = free_parameters(evidence.rho.rows(), rank) - 1;
  if (totals.observations() < unknowns) {
    evidence.warn(kUndetermined, totals.observations(), " point(s) cannot fix the ", unknowns,
                  " parameters of a state of rank ", rank,
                  " in these dims. Take more points, or lower dims.");
    return;
  }
  // Only there is the information in absolute units. A misfit would pass for noise.
  const bool weighed = evidence.dims.size() == 1 && !totals.has_shots() &&
                       (totals.knows_noise() || evidence.warnings.empty());
  const double variance = totals.knows_noise() ? 1 : totals.dispersion(value);
  for (std::size_t k = 0; k < evidence.dims.size(); ++k) {
    const std::vector<Index> window = window_of(evidence.reduced[k]);
    const auto blind = [&](Index most) {
      const auto [least, best] = sensitivity(evidence.host, data, k, window, most);
      return least <= kNoInformation * best || (weighed && least < kLeastInformation * variance);
    };
    if (window.size() < 2 || !blind(kFewPoints) || !blind(kManyPoints)) continue;
    evidence.warn(kUndetermined, "some changes to ", evidence.subject(k),
                  " leave no trace in them. Cover more of phase space, or more phases.");
  }
}

}  // namespace fockfit::diagnostics

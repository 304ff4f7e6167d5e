// Heterodyne::histogram: shots of one mode, counted in rectangular bins.
#include <algorithm>
#include <array>

#include "checks/checks.hpp"
#include "measurements/measurement.hpp"

namespace fockfit {
namespace {

/// No state that fits in memory reaches this amplitude, so such edges are in other units.
constexpr double kFarthestBin = 1e6;

/// Either direction is fine, and the outer edges may be infinite.
void check_edges(const std::string& name, const std::vector<double>& edges, Index bins) {
  if (static_cast<Index>(edges.size()) != bins + 1) {
    refuse(name, " must have ", bins + 1, " entries to match counts[y, x], got ", edges.size());
  }
  for (std::size_t i = 1; i < edges.size(); ++i) {
    if (!(edges[1] > edges[0] ? edges[i] > edges[i - 1] : edges[i] < edges[i - 1])) {
      refuse(name, " must rise or fall strictly, without NaN, but does not at index ", i);
    }
    if (std::min(edges[i - 1], edges[i]) > kFarthestBin ||
        std::max(edges[i - 1], edges[i]) < -kFarthestBin) {
      refuse(name, " must be amplitudes, but bin ", i - 1, " lies beyond 1e6");
    }
  }
}

/// A density that was stored in single precision integrates to 1 this closely.
constexpr double kNormalised = 1e-6;

/// The counts, unless their integral shows them to be a density over unequal bins.
View as_weights(std::vector<double> counts, const std::array<std::vector<double>, 4>& sides) {
  const auto area = [&](std::size_t i) {
    return (sides[1][i] - sides[0][i]) * (sides[3][i] - sides[2][i]);
  };
  double integral = 0;
  bool equal = true;
  for (std::size_t i = 0; i < counts.size(); ++i) {
    integral += counts[i] * area(i);
    equal = equal && std::abs(area(i) / area(0) - 1) < kNormalised;
  }
  if (!equal && std::abs(integral - 1) < kNormalised) {
    for (std::size_t i = 0; i < counts.size(); ++i) counts[i] *= area(i);
  }
  return {std::move(counts)};
}

}  // namespace

Data Heterodyne::histogram(const View& counts, const std::vector<double>& x_edges,
                           const std::vector<double>& y_edges, const Noise& noise) {
  check_real("counts", counts, counts.rows, counts.cols);
  check_edges("x_edges", x_edges, counts.cols);
  check_edges("y_edges", y_edges, counts.rows);
  const Complex origin;
  Operators bins = husimi_at("edges", View(&origin, 1), Role::other, {noise});
  bins.binned = true;
  bins.count = counts.rows * counts.cols;
  std::array<std::vector<double>, 4> sides;
  for (Index j = 0; j < counts.rows; ++j) {
    for (Index i = 0; i < counts.cols; ++i) {
      sides[0].push_back(std::max(std::min(x_edges[i], x_edges[i + 1]), -kLargestNumber));
      sides[1].push_back(std::min(std::max(x_edges[i], x_edges[i + 1]), kLargestNumber));
      sides[2].push_back(std::max(std::min(y_edges[j], y_edges[j + 1]), -kLargestNumber));
      sides[3].push_back(std::min(std::max(y_edges[j], y_edges[j + 1]), kLargestNumber));
    }
  }
  View flat = copy_to_host(counts, Rows{0, counts.rows});
  flat.rows = bins.count;
  flat.cols = 1;
  flat.row_stride = sizeof(double);
  flat = as_weights(column_on_host(flat), sides);
  bins.modes[0].inputs.clear();
  for (auto& side : sides) bins.modes[0].inputs.push_back({"edges", std::move(side)});
  return Data(Heterodyne(
      finished({"histogram", bins, Likelihood::of(flat, bins.count), {}, "the gain and noise"})));
}

}  // namespace fockfit

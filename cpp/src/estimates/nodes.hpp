// The information that one mode's shots are expected to hold, as a sum over the nodes of a grid. A
// product with it costs about D^3, so it serves where the dense matrix is too large.
#pragma once

#include <variant>

#include "estimates/settings.hpp"
#include "linear_map/polar_grid.hpp"
#include "linear_map/product_grid.hpp"
#include "objective/phase_average.hpp"

namespace fockfit {

/// It is of `total` shots of the state `reference`.
class NodeInformation {
 public:
  /// The integral over all outcomes, for a mode that has_rings(). `fineness` is that of a Lattice.
  static NodeInformation on_rings(const Mode& mode, const std::vector<Setting>& settings,
                                  const Matrix& reference, double fineness, double total);
  /// The sum over a histogram's bins, for a mode that suits a CartesianBasis.
  static NodeInformation on_bins(const Operators& bins, const Matrix& reference, double total);

  [[nodiscard]] Matrix times(const Matrix& x) const;
  /// Only for rings.
  void add_to(PhaseAverage& average) const;

 private:
  using Grid = std::variant<PolarGrid, ProductGrid>;
  /// A node's probability is its prediction times its measure.
  NodeInformation(Grid grid, const Matrix& reference, std::vector<double> measure, double total,
                  double flops);
  [[nodiscard]] Buffer predictions(const Matrix& x) const;

  Grid grid_;
  std::vector<double> weights_;  ///< Each node's shots, over the square of its prediction.
  double flops_;
};

}  // namespace fockfit

// Neighbouring rings of a PolarTable, which one worker fills in and reads back.
// Each wave is the same in all four quadrants but for its sign, so the Fourier series are summed
// in the first alone.
#pragma once

#include <span>
#include <vector>

#include "linear_map/polar_grid.hpp"

namespace fockfit {

class TableBand {
 public:
  /// A row starts with this many nodes below the angle 0, for the stencils there.
  static constexpr Index kBelow = kStencil / 2 - 1;

  /// `angles`, a multiple of 4, lie half a step off the multiples of their step.
  TableBand(Engine& host, const Mode& mode, Index dim, const std::vector<double>& radii,
            Index angles);

  /// Between rows. Their ends overlap, as the angle comes round.
  static Index stride(Index angles) { return angles + kStencil - 1; }
  [[nodiscard]] const float* table() const { return table_.data(); }
  [[nodiscard]] float* weights() { return weights_.data(); }

  /// Fills in the table, and clears the weights.
  void tabulate(const double* tensor);
  /// The weights' adjoint, as a tensor.
  [[nodiscard]] std::vector<double> adjoint();

  [[nodiscard]] const RingSeries& series() const { return series_; }
  /// What RingSeries::add_gram() takes, for points in the order of their rows. Each is shared
  /// between the two nearest rings, but keeps its angle. So the matrix is positive, is right to a
  /// few percent, and is blind where a few phases are.
  [[nodiscard]] std::vector<Complex> moments(const Stencil* stencils,
                                             std::span<const double> weights) const;

 private:
  /// One group of harmonics along a ring's first quadrant.
  [[nodiscard]] double* sums(Index group, Index ring) {
    return &sums_[(group * series_.radii() + ring) * quadrant_];
  }

  RingSeries series_;
  Index dim_, quadrant_;
  std::vector<double> waves_, sums_;
  std::vector<float> table_, weights_;
};

}  // namespace fockfit

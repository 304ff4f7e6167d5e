// The table form, for many shots of one mode. A shot has a radius and an angle: |alpha| and its
// argument, or x and theta. The density is smooth in both, and a Fourier series in the angle, with
// a term for each diagonal of rho. So it is cheap to tabulate, and each shot is interpolated.
// That is about as accurate as single precision, and serves only where a plan is coarse.
#pragma once

#include <memory>
#include <vector>

#include "cost/cost.hpp"
#include "linear_map/tiles.hpp"

namespace fockfit {

class PolarTable {
 public:
  /// Null unless the tiles hold such shots, and a pass with its adjoint gets cheaper than `flops`.
  static std::unique_ptr<PolarTable> find(Engine& host, const Tiles& tiles, double flops);

  /// The points, with radii in steps of the table and angles in turns.
  struct Points {
    std::vector<double> radii, turns;
  };
  PolarTable(Engine& host, const Tiles& tiles, const Points& points, double step,
             const cost::TableShape& shape);

  [[nodiscard]] const cost::TableShape& shape() const { return shape_; }

  /// A pass at a tensor, whose adjoint is added to `sum` unless that is null. Tiles come in an
  /// order of their own, and hold no factors.
  using Visit = std::function<void(const Tile& tile, double* p)>;
  void run(const double* tensor, double* sum, int workers, const Visit& visit);

 private:
  void tabulate_factors(const Mode& mode, double step);
  void sort_points(const Tiles& tiles, const Points& points);
  void fill_table(const double* tensor);
  void add_adjoint(int workers, double* tensor);

  Engine* host_;
  cost::TableShape shape_;
  Index stride_;  ///< The angles of a row. The last few are the first again.
  Index tile_;
  std::vector<Buffer> diagonals_;  ///< Of the factors at angle 0: radii x (dim - k) for each k.
  Buffer waves_;                   ///< angles x 2 dim: the cosine and the sine of each harmonic.
  std::vector<Stencil>
      stencils_;                 ///< By radius, so that a few rows of the table are in use at once.
  std::vector<double> carried_;  ///< In that order, tile after tile.
  Index carried_columns_ = 0;
  std::vector<float> table_;
  std::vector<std::vector<float>> weights_;  ///< A table for each worker.
};

}  // namespace fockfit

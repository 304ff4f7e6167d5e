// The table form, for many shots of one mode. A shot has a radius and an angle: |alpha| and its
// argument, or x and theta. The density is smooth in both, so it is tabulated on rings, and
// each shot is interpolated.
// That is about as accurate as single precision, and serves only where a plan is float32.
#pragma once

#include "cost/cost.hpp"
#include "linalg/matrix.hpp"
#include "maps/tiles.hpp"

namespace fockfit::maps {

// One mode's operators on rings of points. Turning a point turns each diagonal of its operator by
// a multiple of the angle, so a ring's predictions are a Fourier series with a term for each
// diagonal of rho.

/// Whether the mode's points have a radius and an angle, and its operators turn with the angle.
bool has_rings(const Mode& mode);
/// The operators of such a mode at these radii, and the angle 0.
Operators at_angle_zero(const Mode& mode, const Vector& radii);

/// The real or the imaginary parts of packed_factors(): for each diagonal k, points x (dim - k).
std::vector<Buffer> diagonals(Engine& host, const Vector& factors, Index dim, bool imaginary);

/// Between a tensor and the harmonics of each ring, as radii x harmonics(). They come in four
/// groups of equal length: the cosines of even order, their sines, and the same for odd orders.
class RingSeries {
 public:
  static constexpr Index kGroups = 4;
  static Index harmonics(Index dim) { return kGroups * ceil_div(dim, 2); }
  /// The value of each at these angles: angles x harmonics().
  static Vector waves(Index dim, const Vector& angles);

  /// From each ring's operator at the angle 0.
  RingSeries(Engine& engine, const Operators& rings, Index dim);

  [[nodiscard]] Engine& host() const { return diagonals_[0].engine(); }
  [[nodiscard]] Index radii() const { return radii_; }
  /// The diagonals() of each ring's operator at angle 0, which is real, on the host.
  [[nodiscard]] const std::vector<Buffer>& rings() const { return diagonals_; }

  /// Harmonics whose wave is zero are left as they are. A worker may call these two.
  void contract(const double* tensor, double* series) const { map_.apply(tensor, series); }
  void add_adjoint(const double* series, double* tensor) const { map_.add_adjoint(series, tensor); }

  /// How many orders the product of two series has.
  static Index moments(Index dim) { return 2 * dim - 1; }
  /// Adds the D^2 x D^2 Gram matrix of weighted points on the rings. Each ring has that many
  /// `sums`: those of the weights times exp(i order angle). It is on the host.
  void add_gram(const std::vector<Complex>& sums, double* gram) const;

 private:
  Index dim_, radii_;
  std::vector<Buffer> diagonals_;
  BlockMap map_;
};

/// The operators of all pairs from two sets.
class PairMap {
 public:
  virtual ~PairMap() = default;
  /// The contraction of a tensor for every pair.
  [[nodiscard]] virtual Buffer contract(const double* tensor) const = 0;
  /// Adds the adjoint of a weight for every pair to a tensor.
  virtual void add_adjoint(const Buffer& weights, double* tensor) const = 0;
};

/// Those of angles x radii.
class PolarGrid final : public PairMap {
 public:
  PolarGrid(Engine& engine, const Operators& rings, Index dim, const Vector& angles);

  [[nodiscard]] Buffer contract(const double* tensor) const override;
  void add_adjoint(const Buffer& weights, double* tensor) const override;

  [[nodiscard]] const std::vector<Buffer>& rings() const { return series_.rings(); }

 private:
  RingSeries series_;
  Index angles_, harmonics_;
  Buffer waves_;
};

/// With radii in steps between rings, and angles in turns from 0 to 1.
struct PolarPoints {
  Vector radii, turns;
};

/// Nodes on rings that resolve the densities of one mode's shots. Radii count its steps.
class RingSpacing {
 public:
  /// Those of a table, or ones that are `coarseness` times as far apart.
  RingSpacing(const Mode& mode, Index dim, double coarseness = 1);

  /// How many each ring has, if the largest has this radius. It is a multiple of 4.
  [[nodiscard]] Index angles(double radius) const;
  /// The shots whose inputs `read` gives.
  [[nodiscard]] PolarPoints points(const Mode& mode,
                                   const std::function<Vector(const View&)>& read) const;

  double step;
  double edge;   ///< Of the highest level.
  double limit;  ///< Shots beyond it are outliers.

 private:
  double most_angles_;
};

// Neighbouring rings of a PolarTable, which one worker fills in and reads back.
// Each wave is the same in all four quadrants but for its sign, so the Fourier series are summed
// in the first alone.

class TableBand {
 public:
  /// `angles`, a multiple of 4, lie half a step off the multiples of their step.
  TableBand(Engine& engine, const Mode& mode, Index dim, const Vector& radii, Index angles);

  [[nodiscard]] float* weights() const { return reinterpret_cast<float*>(weights_.data()); }

  /// For the tables of so many operands. No worker may call it.
  void make_room(std::size_t operands) {
    while (tables_.size() < operands) tables_.emplace_back(weights_.engine(), weights_.size());
  }
  /// Fills in the table of the first or the second operand.
  const float* tabulate(const double* tensor, std::size_t operand);
  void clear_weights() { weights_.engine()->zero(weights_.size(), weights_.data()); }
  /// Adds the weights' adjoint to a tensor.
  void add_adjoint(double* tensor);

  [[nodiscard]] const RingSeries& series() const { return series_; }
  /// What RingSeries::add_gram() takes, for points on the host in the order of their rows. Each is
  /// shared between the two nearest rings, but keeps its angle. So the matrix is positive, is right
  /// to a few percent, and is blind where a few phases are.
  [[nodiscard]] std::vector<Complex> moments(const Stencil* stencils,
                                             std::span<const double> weights) const;

 private:
  RingSeries series_;
  Index dim_;
  Quadrants rings_;
  Index group_;  ///< The harmonics in each.
  Buffer waves_, harmonics_, sums_, weights_;
  std::vector<Buffer> tables_;
};

class PolarTable {
 public:
  /// Null unless the tiles hold such shots, and a pass with its adjoint gets cheaper than `flops`.
  /// If only a few shots far out are in the way, they are listed in `outliers`.
  static std::unique_ptr<PolarTable> find(Engine& engine, const Tiles& tiles, double flops,
                                          std::vector<Index>& outliers);

  PolarTable(Engine& engine, const Tiles& tiles, const PolarPoints& points, double step,
             const cost::TableShape& shape);

  [[nodiscard]] const cost::TableShape& shape() const { return shape_; }
  [[nodiscard]] int workers() const { return static_cast<int>(bands_.size()); }

  /// Takes the carried columns of the tiles anew.
  void carry(const Tiles& tiles);

  /// A pass at one tensor or two, whose adjoint is added to `sum` unless that is null. Tiles come
  /// in an order of their own, and hold no factors.
  using Tensors = std::array<const double*, 2>;
  void run(const Tensors& tensors, double* sum, const Pointwise& visit);
  /// A pass with a rough Gram matrix for its adjoint, on the host: see TableBand::moments().
  void run_gram(const double* tensor, double* gram, const Pointwise& visit);

 private:
  [[nodiscard]] std::vector<Stencil> sort_points(const Tiles& tiles, const PolarPoints& points);
  void make_bands(const Mode& mode, double step, std::vector<Stencil>& stencils);
  /// One worker's share of a pass. `take` gets a tile and its weights.
  void visit_band(int worker, const Tensors& tensors, const Pointwise& visit,
                  const std::function<void(const Tile&, const double*)>& take);

  Engine* engine_;
  cost::TableShape shape_;
  Index stride_;
  Index tile_;
  /// By radius, so that a few rows of the table are in use at once.
  Mirrored<Stencil> stencils_;
  Mirrored<double> carried_;           ///< In that order, tile after tile.
  std::vector<std::uint32_t> places_;  ///< Of each point in that order, if any column is carried.
  Index carried_columns_ = 0;
  Buffer no_scale_;                 ///< A tile of zeros.
  Buffer p_;                        ///< A tile for each worker and operand.
  std::vector<TableBand> bands_;    ///< One for each worker. A stencil's corner is within its band.
  std::vector<Index> first_tiles_;  ///< Of each band, and the number of all.
};

}  // namespace fockfit::maps

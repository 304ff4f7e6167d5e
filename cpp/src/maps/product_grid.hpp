// The grid form. Where the points are pairs from two sets, the predictions for all pairs are the
// matrix product A X B^T, with a row of A or B for each member of a set. The sets are the
// points of two groups of modes, one mode's x and y, or its angles and radii. Complex factors make
// a sum of such products.
#pragma once

#include "maps/polar_table.hpp"

namespace fockfit::maps {

// One mode's displaced operators D z^n D†, which give W and Q (Cahill and Glauber, Phys. Rev. 177,
// 1882), as sums of products g_i(x) g_j(y) with alpha = x + i y. Their generating function between
// the kets exp(s a†)|0> and exp(t a†)|0> is a product of two, one in x and (s + t) and one in y and
// (s - t). So the coefficients are the state's elements after a 50:50 beam splitter between its two
// indices.

class CartesianBasis {
 public:
  /// Whether the mode's operators are of that form.
  static bool suits(const Mode& mode, Index dim);
  /// How many functions an axis has.
  static Index order(Index dim) { return 2 * dim - 1; }
  /// The functions g_i at each place, one place after the other. For W they are Hermite's.
  static Vector functions(const Mode& mode, Index dim, const Vector& places);

  /// A unitary family has the same form, with complex functions.
  static bool suits_complex(const Mode& mode, Index dim);
  /// The input of a mode that holds the places along `axis`: 0 for the index i, and 1 for j.
  static std::size_t input_along(const Mode& mode, std::size_t axis);
  static std::vector<Complex> complex_functions(const Mode& mode, Index dim, std::size_t axis,
                                                const Vector& places);

  CartesianBasis(Engine& engine, Index dim);

  /// A tensor's coefficients, until the next call. That of g_i(x) g_j(y) is at i * order + j.
  [[nodiscard]] const double* coefficients(const double* tensor) const;
  /// Adds the adjoint of that to a tensor.
  void add_adjoint(const Buffer& coefficients, double* tensor) const;

 private:
  /// The beam splitter keeps m + l = i + j. It takes the real parts of those elements (m, l) to the
  /// even j, and their imaginary parts to the odd.
  void add_blocks(Index total, const Vector& splitter, std::vector<Block>& blocks);

  Index dim_;
  Buffer coefficients_;  ///< Those that no block has stay 0.
  Vector entries_;       ///< Of one block after the other.
  BlockMap map_;
};

// Points that are pairs from two small sets: x and y on a grid, or the points of two modes on all
// pairs of two grids. The rows may come in any order, and pairs may be missing or repeated.
// Coordinates that differ by under 1e-10, as rounding makes them, may be taken for one.

/// The points as some of their columns show them.
struct Side {
  std::vector<Index> examples;        ///< A row for each distinct setting of those columns.
  std::vector<std::uint32_t> labels;  ///< For each row, which of those it has.
};

/// Whether sides with this many settings are still of use.
using Useful = std::function<bool(Index first, Index second)>;

/// The sides of two groups of columns. The search ends as soon as they are
/// of no use, which for scattered points is after a few of them.
std::optional<std::array<Side, 2>> find_pairing(Engine& host,
                                                const std::array<std::vector<View>, 2>& columns,
                                                const Useful& useful);

class ProductGrid {
 public:
  /// Null unless these points lie on one that makes a pass, with its adjoint, cheaper than `flops`.
  static std::unique_ptr<ProductGrid> find(Engine& engine, const Operators& operators,
                                           const Dims& dims, double flops);

  /// The same for one mode, among the grids of angles and radii alone.
  static std::unique_ptr<ProductGrid> find_polar(Engine& engine, const Operators& operators,
                                                 Index dim, double flops);

  /// For points or bins that are known to be one, of a mode that suits a CartesianBasis.
  static ProductGrid of_plane(Engine& host, const Operators& operators, Index dim);

  ProductGrid(Engine& engine, const Operators& operators, const Dims& dims, std::size_t split,
              std::array<Side, 2> sides);
  /// For one mode, whose sides are these angles, and the rings with these operators at the angle 0.
  ProductGrid(Engine& engine, const Vector& angles, const Operators& rings, Index dim,
              std::array<Side, 2> sides);

  [[nodiscard]] const PairMap& map() const { return *map_; }

  /// For each point, the index of its pair in the tables of that.
  [[nodiscard]] const std::vector<std::uint32_t>& cells() const { return cells_.on_host(); }
  /// The entries of a table for some of the points.
  void pick(const Buffer& table, Index first, Index count, double* p) const;
  /// The adjoint of a weight for every point, which come a tile at a time.
  void begin_adjoint();
  void place(const double* w, Index first, Index count) const;
  void finish_adjoint(double* tensor) const { map_->add_adjoint(weights_, tensor); }
  [[nodiscard]] Index pairs() const { return shape_.counts[0] * shape_.counts[1]; }
  [[nodiscard]] bool has_repeats() const { return !repeats_.on_host().empty(); }

  /// RingSeries::rings(), of a polar grid.
  [[nodiscard]] const std::vector<Buffer>& rings() const {
    return dynamic_cast<const PolarGrid&>(*map_).rings();
  }
  [[nodiscard]] const cost::GridShape& shape() const { return shape_; }

 private:
  /// The first side is the fast index of the table.
  void set_cells(std::array<Side, 2> sides);

  cost::GridShape shape_;
  Engine* engine_;
  std::unique_ptr<PairMap> map_;
  Mirrored<std::uint32_t> cells_;
  Mirrored<Repeat> repeats_;  ///< Empty if there are none.
  Buffer weights_;            ///< For every pair. Those without a point stay 0.
};

// Scattered points of one mode, moved onto a grid without changing sum(w Pi Tr[X Pi]) for any X.
// Along each axis, a product of two predictions is a Gaussian times a polynomial, so it is known
// exactly from its values at the nodes of Gauss-Hermite quadrature. It is on the host.

struct Regridded {
  Operators nodes;
  Vector weights;  ///< Some are negative.
};

bool can_regrid(const Operators& points, Index dim);
/// How many nodes an axis has.
inline Index regridded_nodes(Index dim) { return 4 * dim - 3; }

Regridded regrid(Engine& host, const Operators& points, const Vector& weights, Index dim);

}  // namespace fockfit::maps

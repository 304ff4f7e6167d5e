// The linear map p = A(rho), with p_i = Tr[rho Pi_i], and its adjoint A†(w) = sum(w_i Pi_i).
// It knows nothing of what was observed.
#pragma once

#include "maps/channels.hpp"
#include "maps/polar_table.hpp"
#include "maps/product_grid.hpp"

namespace fockfit::maps {

/// A state in the form that its plan reads.
struct Operand {
  Plan plan;
  const double* state = nullptr;  ///< Null leaves this operand out.
};

/// One fused pass over the points. While a tile is in cache, each operand is contracted with its
/// stored factors, the caller turns the results into weights, and those go into the adjoint.
struct Pass {
  std::array<Operand, 2> operands;
  Plan adjoint;  ///< Either the first operand's plan, or one that needs no state.
  /// The adjoint is added here, unless it is null. A Gram matrix from a table is on the host.
  double* sum = nullptr;
  std::optional<Rows> batch;
  bool any_scale = false;  ///< Normalised factors may have any trace that Tile::log_scale tells.
  /// Set if, with one operand, the caller does nothing but this to a tile. A back end may then do
  /// it within the contraction, and the caller is not called.
  std::function<TileLoss(const Tile&)> loss{};
};

// Whole passes take the bins of a histogram exactly, on their grid. Those of a fine one would make
// too large a table. So there a batch, a sample of the rows or a Gram matrix, which only steers a
// fit, takes each bin at its centre.

class LinearMap {
 public:
  LinearMap(Engine& engine, const Operators& operators, const Dims& all_dims,
            const TileOptions& options = {});

  /// The tiles and the layout leave out any qubits.
  [[nodiscard]] const Tiles& tiles() const { return tiles_; }
  [[nodiscard]] const Layout& layout() const { return tiles_.layout(); }
  [[nodiscard]] Index count() const { return tiles_.rows().count; }
  [[nodiscard]] double scale() const { return tiles_.operators().scale; }

  /// Null unless whole passes in the tensor form run on one.
  [[nodiscard]] const ProductGrid* grid() const { return grid_.get(); }
  /// Whether each operator has rank one.
  [[nodiscard]] bool has_kets() const {
    return layout().kets && !conditioning_ && !bins_ && !tiles_.operators().snapped;
  }
  /// Whether low ranks may still be contracted with the kets.
  [[nodiscard]] bool has_kets_beside_grid() const {
    return grid_ && has_kets() && dims_.size() == 1;
  }
  /// Null unless whole passes with a float32 plan run on one.
  [[nodiscard]] const PolarTable* table() const { return table_.get(); }
  /// The few points, if any, without which there would be one.
  [[nodiscard]] const std::vector<Index>& outliers() const { return outliers_; }
  /// Whether whole passes run on a copy of the points that is sorted into clusters.
  [[nodiscard]] bool has_clusters() const { return sorted_ != nullptr; }
  /// Whether whole passes apply a LossChannel or a Conditioning. They are then dense at any rank.
  [[nodiscard]] bool is_always_dense() const { return channel_ || conditioning_; }
  /// For one point in an exact, dense pass, with half of what its factors cost.
  [[nodiscard]] double dense_flops() const;
  /// The most memory that passes take.
  [[nodiscard]] double bytes() const;
  /// The cheapest way to contract U U†, where U has `rank` columns.
  [[nodiscard]] Plan plan(Index rank, bool float32) const;

  /// How many workers a pass uses.
  [[nodiscard]] int workers(const Pass& pass) const;
  /// Replaces TileOptions::carried by as many other columns. So one map serves many fits, in turn.
  void carry(const std::vector<View>& columns);

  /// Partial sums are added in a fixed order.
  void run(const Pass& pass, const Pointwise& pointwise);

  /// A(rho), for a map that is not normalised. `state` is a Hermitian matrix or, if `factored`, U
  /// with rho = U U†.
  void apply(const Matrix& state, bool factored, Output<double> out, bool float32 = false);
  Vector apply(const Matrix& state, bool factored = false, bool float32 = false) {
    Vector p(count());
    apply(state, factored, p, float32);
    return p;
  }
  /// A†(w).
  Matrix adjoint(const View& weights, bool float32 = false);
  /// The dense operators, row-major.
  void assemble(Output<Complex> out);

 private:
  struct Slot {
    Buffer p;
    std::vector<std::pair<Plan, std::unique_ptr<Contraction>>> contractions;
  };
  Contraction& contraction(Slot& slot, const Plan& plan);
  [[nodiscard]] int workers(Index points, double flops, double each_needs) const;
  /// What the tiles hold. It sets the grid of bins or snapped shots, and bins_ if they are fine.
  Operators for_tiles(Operators operators, const Dims& dims, const TileOptions& options);
  /// Sets sorted_, if that makes float32 passes cheaper.
  void sort_into_clusters(TileOptions options);
  [[nodiscard]] std::vector<View> in_order(const std::vector<View>& columns) const;
  [[nodiscard]] bool is_on_grid(const Pass& pass) const;
  [[nodiscard]] bool is_on_table(const Pass& pass) const;
  [[nodiscard]] static bool can_follow_loss(const Pass& pass);
  void run_conditioned(const Conditioning& qubits, const Pass& pass, const Pointwise& pointwise);
  /// assemble() and run() for the modes after the qubits.
  void assemble_modes(Output<Complex> out);
  void run_modes(const Pass& pass, const Pointwise& pointwise);
  void run_on_grid(const Pass& pass, const Pointwise& pointwise);
  void run_after_loss(const LossChannel& channel, const Pass& pass, const Pointwise& pointwise);

  Engine* engine_;
  Dims dims_;
  std::unique_ptr<ProductGrid> grid_;
  std::optional<Operators> bins_;  ///< If the tiles hold their centres.
  Tiles tiles_;
  std::optional<Conditioning> conditioning_;
  Matrix qubits_;        ///< Their operator, on the host.
  Buffer grid_scratch_;  ///< A tile of predictions for each worker and operand, and one of zeros.
  std::unique_ptr<PolarTable> table_;
  std::optional<LossChannel> channel_;
  std::unique_ptr<LinearMap> ideal_;  ///< What follows that.
  std::unique_ptr<LinearMap> sorted_;
  std::vector<Index> order_;  ///< Of its points.
  std::vector<Index> outliers_;
  std::vector<std::array<Slot, 2>> slots_;  ///< For each worker and operand.
};

/// A new map or, if Engine::reused() has one, that of the same points. Its user must carry() its
/// own columns before each pass.
std::shared_ptr<LinearMap> shared_map(Engine& engine, const Operators& operators, const Dims& dims,
                                      const TileOptions& options = {});

/// The cheapest way to contract `count` points with U U†, where U has `rank` columns.
Plan cheapest_plan(const Engine& engine, const Layout& layout, Index rank, Index count,
                   bool float32);

/// A(U U†), on the host.
Vector predictions(const Operators& operators, const Dims& dims, const Matrix& u);
/// bins.cpp: A(U U†) for bins. For one state it is far cheaper than their operators.
Vector bin_probabilities(const Operators& bins, const Matrix& u);

/// dense_operators.cpp: one mode's factors on the host, each packed as FactorSpec describes.
Vector packed_factors(Engine& host, const Operators& operators, Index dim);

/// The Kronecker products of `count` pairs of vectors. In all three, one follows the other.
Vector kronecker_products(Index count, const Vector& slow, const Vector& fast);

/// For factors that are all kets, their Kronecker products as columns, each up to a phase.
Matrix kets_of(Engine& host, const Operators& operators, const Dims& dims);

/// The real tensor of a Hermitian matrix, and the adjoint of that.
Buffer to_tensor(const Dims& dims, Matrix matrix);
Matrix from_tensor(Engine& engine, const Dims& dims, const double* tensor);

// The densities of shots, or the chances of bins, as logarithms that do not underflow. They are on
// the host.

class Densities {
 public:
  Densities(Engine& host, const Operators& shots, const Dims& dims);

  /// log Tr[U U† Pi_i].
  Vector logs(const Matrix& u);
  /// sum(w_i Pi_i / exp(logs_i)).
  Matrix adjoint(const Vector& w, const Vector& logs);

 private:
  Engine* host_;
  Dims dims_;
  LinearMap map_;
};

// Displacement operators from one eigendecomposition of a + a† (EDOC), cut from a work
// dimension that an error bound chooses (HST).

/// The least work dimension for which every <m|D(alpha)|n>, with m, n < dim and |alpha| <= radius,
/// is provably within 1e-14 of the true one.
Index work_dimension(Index dim, double radius);

/// As displacement(), with the arguments checked.
void edoc(Engine& engine, const View& alpha, Index dim, Index work_dim, Output<Complex> out);

}  // namespace fockfit::maps

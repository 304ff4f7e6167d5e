// Operators bound to dims and an engine: their factors, one tile of points at a time.
#pragma once

#include "maps/operators.hpp"

namespace fockfit::maps {

/// The tables that the back end needs to compute each mode's factor.
class Factors {
 public:
  /// Tiles are sized so that `count` points make an equal share for each worker, unless they are
  /// `clustered`.
  Factors(Engine& engine, const std::vector<Mode>& modes, const Dims& dims, bool normalise,
          Index count, bool clustered = false);

  [[nodiscard]] Engine& engine() const { return *engine_; }
  [[nodiscard]] const Layout& layout() const { return layout_; }
  /// Mode after mode, for one product after the other.
  [[nodiscard]] const FactorSpec& spec(std::size_t index) const { return specs_[index]; }

 private:
  Engine* engine_;
  Layout layout_;
  std::vector<FactorSpec> specs_;
  std::vector<Buffer> tables_;
};

struct Tile {
  int worker = 0;
  Index first = 0;  ///< Counted from the start of the pass.
  Index count = 0;
  const double* factors = nullptr;
  const double* log_scale = nullptr;  ///< Of what normalised factors were divided by.
  const double* carried = nullptr;    ///< The columns of TileOptions...
  Index room = 0;                     ///< ...this far apart.
};

/// Gets each operand's contraction, without Operators::scale, and leaves the weights in the first.
using Pointwise = std::function<void(const Tile&, const std::array<double*, 2>& p)>;

struct TileOptions {
  bool normalise = false;  ///< Give each factor a trace near 1, so that none underflows.
  /// Real columns that are loaded and cached with the factors, for whoever visits a tile.
  std::vector<View> carried = {};
  double cache_bytes = 0;  ///< For keeping tiles from pass to pass.
  Rows rows = {};          ///< What a pass covers: all the points, if this has no count.
  /// Whether the points must be visited in the given order, may be in any, or have been sorted into
  /// the clusters of Layout::clustered.
  enum class Order : std::uint8_t { given, any, clustered } order = Order::given;
};

class Tiles {
 public:
  Tiles(Engine& engine, const Operators& operators, const Dims& dims, TileOptions options = {});

  [[nodiscard]] const Layout& layout() const { return factors_.layout(); }
  [[nodiscard]] const Operators& operators() const { return operators_; }
  [[nodiscard]] Engine& engine() const { return *engine_; }
  [[nodiscard]] const std::vector<View>& carried() const { return options_.carried; }
  [[nodiscard]] bool is_normalised() const { return options_.normalise; }
  [[nodiscard]] const Rows& rows() const { return options_.rows; }

  /// Worker w visits tiles w, w + workers, ... in order. `batch` replaces the usual rows.
  /// Without `factors`, a tile has only its carried columns.
  void each(int workers, const Rows* batch, const std::function<void(const Tile&)>& visit,
            bool factors = true);

  /// Replaces the carried columns by as many others, and keeps the cached factors.
  void carry(const std::vector<View>& columns);

  /// For a map whose passes need no factors. Call it before any pass.
  void drop_cache() {
    cached_.clear();
    cache_ = {};
  }

  /// Whether the last tile, and so every one, has been computed and kept.
  [[nodiscard]] bool cached() const {
    return std::ssize(cached_) * layout().tile >= rows().count && cached_.back() != Cached::nothing;
  }
  /// The most memory that passes take, on all workers.
  [[nodiscard]] double bytes() const;

  /// What computing one point's factors costs.
  [[nodiscard]] double flops() const;

 private:
  enum class Cached : std::uint8_t { nothing, factors, all };
  struct Scratch {
    Buffer inputs, record;
  };
  void choose_sources();
  void fill_carried(const Rows& rows, double* record) const;
  void fill_factors(const Rows& rows, double* inputs, double* record) const;

  Engine* engine_;
  Operators operators_;
  std::optional<Operators> bins_;  ///< They are integrated when a pass first needs their factors.
  TileOptions options_;
  Factors factors_;
  // What tiles are read from: the views of those two, or copies of them on the device.
  std::vector<ModeInputs> mode_inputs_;
  std::vector<View> carried_inputs_;
  View log_scale_input_;
  // A record is a tile's factors, its log_scale if they are normalised, and the carried columns.
  Index log_scale_at_, carried_at_, record_size_;
  std::vector<std::shared_ptr<const Buffer>> resident_;
  std::vector<Scratch> scratch_;
  Buffer cache_;
  std::vector<Cached> cached_;
};

// The contraction of operators that are sums of Kronecker products, from those of the products.

/// Backend::contraction(), for any number of Layout::products. Any worker may call it.
std::unique_ptr<Contraction> make_contraction(const Engine& engine, const Layout& layout,
                                              const Plan& plan);

// A real linear map that is a small matrix on each of many sets of entries.

class BlockMap {
 public:
  BlockMap() = default;
  /// The blocks' entries are on the host, and must stay there for as long as this is used.
  BlockMap(Engine& engine, std::vector<Block> blocks);

  /// Sets the rows that the blocks have. A worker may call these two.
  void apply(const double* x, double* y) const { (*engine_)->apply_blocks(all_, Op::none, x, y); }
  void add_adjoint(const double* y, double* x) const {
    (*engine_)->apply_blocks(all_, Op::adjoint, y, x);
  }

 private:
  Engine* engine_ = nullptr;
  Buffer entries_;  ///< A device's copy.
  Mirrored<Block> list_;
  Blocks all_;
};

}  // namespace fockfit::maps

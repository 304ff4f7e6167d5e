// A measurement bound to dims and an engine: its factors, one tile of points at a time.
#pragma once

#include <functional>
#include <vector>

#include "backend/engine.hpp"
#include "measurements/measurement.hpp"

namespace fockfit {

/// The tables that the back end needs to compute each mode's factor.
class Factors {
 public:
  /// Tiles are sized so that `count` points make an equal share for each worker.
  Factors(Engine& engine, const std::vector<Mode>& modes, const Dims& dims, bool normalise,
          Index count);

  [[nodiscard]] Engine& engine() const { return *engine_; }
  [[nodiscard]] const Layout& layout() const { return layout_; }
  [[nodiscard]] const FactorSpec& spec(std::size_t mode) const { return specs_[mode]; }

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
  Observations observed;
};

class Tiles {
 public:
  /// For a fit, shots are normalised and observations are loaded. Tiles are kept from pass to
  /// pass within `cache_bytes`. A pass covers `rows`, or all the data if that has no count.
  Tiles(Engine& engine, const Measurement& measurement, const Dims& dims, bool for_fit,
        double cache_bytes = 0, const Rows& rows = {});

  [[nodiscard]] const Layout& layout() const { return factors_.layout(); }
  [[nodiscard]] const Measurement& measurement() const { return measurement_; }
  [[nodiscard]] const Rows& rows() const { return rows_; }

  /// How many workers a pass over `count` points uses, at `flops` per point.
  [[nodiscard]] int workers(Index count, double flops) const;

  /// Worker w visits tiles w, w + workers, ... in order. `batch` replaces the usual rows.
  void each(int workers, const Rows* batch, const std::function<void(const Tile&)>& visit);

  /// About what computing one point's factors costs, in flops.
  [[nodiscard]] double flops() const;

 private:
  struct Scratch {
    Buffer inputs, record;
  };
  void make_resident(double bytes);
  void fill(const Rows& rows, double* inputs, double* record) const;

  Engine* engine_;
  Measurement measurement_;
  bool for_fit_;
  Rows rows_;
  Factors factors_;
  Index record_size_;  ///< A tile's factors, values and spreads.
  std::vector<Buffer> resident_;
  std::vector<Scratch> scratch_;
  Buffer cache_;
  std::vector<char> cached_;
};

}  // namespace fockfit

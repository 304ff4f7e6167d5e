// A smooth function on a Set, as a descent on the factor U of rho = U U† sees it.
#pragma once

#include "losses/totals.hpp"
#include "sets/set.hpp"

namespace fockfit::objective {

struct Evaluation {
  double value = 0;
  Matrix gradient;  ///< G, or G U for a factored state.
};

/// An Evaluation whose value is still in the engine's memory. To read it waits for a device.
struct Unread {
  Buffer value;
  Matrix gradient;

  Evaluation read() && { return {value.front(), std::move(gradient)}; }
};

class StateFunction {
 public:
  virtual ~StateFunction() = default;

  /// Where states and gradients are.
  [[nodiscard]] Engine& engine() const { return *engine_; }
  [[nodiscard]] Index size() const { return size_; }
  [[nodiscard]] const Spectrahedron& set() const { return *set_; }
  /// The function's scales, and the unit of its tolerance.
  [[nodiscard]] const Totals& totals() const { return totals_; }

  /// Whether single precision would be faster, and has the range for this function.
  [[nodiscard]] virtual bool allows_float32() const { return false; }
  /// The flops of an evaluation at this rank. A rank of 0 is a dense matrix.
  [[nodiscard]] virtual double flops(Index rank, bool float32) const = 0;
  [[nodiscard]] double flops(Index rank) const { return flops(rank, false); }

  /// The value and G U at U U†. With `dense`, G itself. The value is infinite at a pole.
  virtual Unread start_at_factor(const Matrix& u, bool float32, bool dense) = 0;
  Evaluation at_factor(const Matrix& u, bool float32, bool dense = false) {
    return start_at_factor(u, float32, dense).read();
  }

 protected:
  StateFunction(Engine& engine, Index size, const Spectrahedron& set, const Totals& totals = {})
      : engine_(&engine), size_(size), set_(&set), totals_(totals) {}
  StateFunction(const StateFunction&) = default;
  StateFunction& operator=(const StateFunction&) = default;

  Engine* engine_;
  Index size_;
  const Spectrahedron* set_;
  Totals totals_;
};

}  // namespace fockfit::objective

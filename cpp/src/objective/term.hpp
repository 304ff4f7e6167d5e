// One measurement's share of the objective: a pass of contraction, loss and adjoint over its tiles.
#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "measurements/tiles.hpp"

namespace fockfit {

struct Pass {
  Plan forward;
  const double* state = nullptr;  ///< In the forward form.
  Plan backward;                  ///< Either the forward plan, or one that needs no state.
  double* sum = nullptr;          ///< The adjoint is added here, unless it is null.
  std::optional<Rows> batch;
  double weight = 1;
  double floor = 0;
};

class Term {
 public:
  Term(Engine& engine, const Measurement& measurement, const Dims& dims, double cache_bytes,
       const Rows& rows);

  [[nodiscard]] const Tiles& tiles() const { return tiles_; }
  [[nodiscard]] Index count() const { return tiles_.rows().count; }
  [[nodiscard]] bool has_shots() const { return tiles_.measurement().loss == LossKind::likelihood; }

  /// The sum of the counts of shots, or of (value / sigma)^2.
  [[nodiscard]] double magnitude() const { return magnitude_; }

  /// Returns the loss. Partial sums are added in a fixed order.
  double run(const Pass& pass);

 private:
  struct Worker {
    Buffer p;
    std::vector<std::pair<Plan, std::unique_ptr<Contraction>>> contractions;
  };
  Contraction& contraction(Worker& worker, const Plan& plan);
  [[nodiscard]] double measure() const;

  Engine* engine_;
  Tiles tiles_;
  std::vector<Worker> workers_;
  double magnitude_;
};

}  // namespace fockfit

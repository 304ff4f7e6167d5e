// Estimates from batches that are seen once.
#pragma once

#include <vector>

#include "objective/objective.hpp"
#include "solvers/quadratic.hpp"

namespace fockfit {

/// All that is remembered of the batches. Its size is fixed by the dims.
struct Memory {
  explicit Memory(Index size);

  double batches = 0;
  double points = 0;       ///< Values, and the counts of shots.
  double unweighted = 0;   ///< 1 if there have been values without sigma.
  double recentred = 0;    ///< `points` when the reference was last moved.
  double mean_square = 0;  ///< Of recent gradients.

  /// Small states: the sum of the batches' quadratic models, which for values is exact, and the
  /// state around which the next batch of shots is expanded.
  Quadratic model;
  std::vector<double> reference;

  /// Larger states: U, moved by stochastic gradient steps, and its running average.
  std::vector<double> factor;
  std::vector<double> average;

  /// Calls visit on every number and vector, in the order of a snapshot.
  template <class Self, class Visit>
  static void each(Self& self, Visit&& visit) {
    for (auto* number :
         {&self.batches, &self.points, &self.unweighted, &self.recentred, &self.mean_square}) {
      visit(number, 1);
    }
    for (auto* numbers : {&self.model.hessian, &self.model.gradient, &self.reference, &self.factor,
                          &self.average}) {
      visit(numbers->data(), numbers->size());
    }
  }
};

void absorb(Memory& memory, Objective& batch);

/// On the host.
Matrix online_estimate(const Memory& memory, Engine& host, Index size);

}  // namespace fockfit

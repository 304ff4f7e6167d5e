// Least squares: the sum of ((p - value) / sigma)^2.
#pragma once

#include <vector>

#include "backend/engine.hpp"

namespace fockfit {

/// No fit need come closer than this share of the objective's scale: six digits in exact values.
inline constexpr double kFinestFit = 1e-12;

struct Squares {
  static constexpr LossKind kKind = LossKind::squares;
  static constexpr bool kHasPoles = false;
  static constexpr double kNats = 0.5;  ///< In one unit of this loss.

  /// What adds up over terms and ranks, and what follows from it. `value` is that of the loss.
  struct Sums {
    double count = 0;
    double signal = 0;      ///< The loss at p = 0.
    double weighted = 0;    ///< How many terms know their noise...
    double unweighted = 0;  ///< ...and how many do not.
    double precision = 0;   ///< At most the sum of 1 / sigma^2.

    /// The gap that an eigenvalue of -violation in the slack leaves.
    [[nodiscard]] static double gap(double value, double violation);
    /// The threshold on the gap, for a `tol` in chi-squared.
    [[nodiscard]] double threshold(double tol, bool chosen, double value) const;
    /// The square of the error that noise leaves in a state of this size.
    [[nodiscard]] double state_variance(double size, double value) const;
    /// About the gap of the true state.
    [[nodiscard]] double statistical_gap(double value) const;
  };

  View values;
  View sigma;                ///< Empty stands for 1.
  bool knows_noise = false;  ///< If not, sigma gives only relative weights.

  /// Checks the arguments, for `count` points.
  static Squares of(const View& values, const View& sigma, Index count);

  /// Calls visit(View&) on every table that has one row per point.
  template <class Self, class Visit>
  static void each_view(Self& self, Visit&& visit) {
    visit(self.values);
    if (self.sigma.rows > 0) visit(self.sigma);
  }
  /// Those tables, loaded `stride` apart.
  [[nodiscard]] Observations observations(const double* columns, Index stride) const {
    return {.values = columns, .sigma = sigma.rows > 0 ? columns + stride : nullptr};
  }

  [[nodiscard]] Sums sums(Engine& engine, const Rows& rows) const;

  /// What the loss makes of an observation whose noise is as stated: 1 if it takes it at its word.
  [[nodiscard]] static double shot_weight() { return 1; }

  /// What each point's term is proportional to.
  [[nodiscard]] std::vector<double> weights(Index count) const;
  /// The same observations with other weights.
  [[nodiscard]] Squares weighted(std::vector<double> weights) const;
  /// The loss, but for a constant, if point i has the operator number `group[i]` of `groups`.
  [[nodiscard]] Squares merged(const std::vector<Index>& group, Index groups) const;
};

}  // namespace fockfit

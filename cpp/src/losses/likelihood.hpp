// The negative log-likelihood of shots: the sum of -count log p.
#pragma once

#include <vector>

#include "backend/engine.hpp"

namespace fockfit {

/// Its members mean what those of Squares do.
struct Likelihood {
  static constexpr LossKind kKind = LossKind::likelihood;
  static constexpr bool kHasPoles = true;
  static constexpr double kNats = 1;

  struct Sums {
    double weight = 0;    ///< Of all the counts.
    double shots = 0;     ///< That they stand for.
    double resolved = 0;  ///< The same, but erring upwards where that is a guess.

    [[nodiscard]] double gap(double violation) const;
    /// One nat of the shots themselves, in the unit of the counts.
    [[nodiscard]] double nat() const { return weight / resolved; }
    [[nodiscard]] double state_variance(double size) const { return size / shots; }
    [[nodiscard]] double statistical_gap() const;
  };

  View counts;  ///< Empty if each point is one shot.
  /// The weight of one shot. Counts may have any scale: shares, densities and averages are common.
  double unit = 1;
  bool counted = true;  ///< The counts are whole multiples of `unit`. If not, that is a guess.

  static Likelihood of(const View& counts, Index count);

  template <class Self, class Visit>
  static void each_view(Self& self, Visit&& visit) {
    if (self.counts.rows > 0) visit(self.counts);
  }
  [[nodiscard]] Observations observations(const double* columns, Index /*stride*/) const {
    return {.counts = counts.rows > 0 ? columns : nullptr};
  }

  [[nodiscard]] Sums sums(Engine& engine, const Rows& rows) const;

  /// The variance of a sum of counts, over that sum. Where `unit` is a guess, this errs upwards.
  [[nodiscard]] double shot_weight() const { return counted ? unit : row_weight(); }
  /// The same if each row's count came as a whole, by one chance.
  [[nodiscard]] double row_weight() const;

  /// With counts that are numbers of shots. Rows that are not `bins` may be single, weighted shots.
  [[nodiscard]] Likelihood in_shots(bool bins) const;

  [[nodiscard]] std::vector<double> weights(Index count) const {
    return column_or_ones(counts, count);
  }
  [[nodiscard]] Likelihood weighted(std::vector<double> weights) const {
    return {std::move(weights), unit, counted};
  }
  [[nodiscard]] Likelihood merged(const std::vector<Index>& group, Index groups) const;
};

}  // namespace fockfit

// What was observed, and what it costs to predict something else. A loss knows no operators.
//
// A new loss is a subclass of Distribution, in a file of its own, and its value and derivatives at
// one point in backend/kernels/elements.hpp.
#pragma once

#include "linalg/host_matrix.hpp"
#include "losses/totals.hpp"

namespace fockfit::losses {

class Distribution;

/// A row is either a point with a measured value, or an outcome that some shots have had.
struct Loss {
  const Distribution* distribution = nullptr;
  View values = {};
  View sigma = {};          ///< Of the values. Empty stands for 1.
  View counts = {};         ///< Empty stands for 1.
  bool knows_noise = true;  ///< If not, sigma gives only relative weights.
  /// The count of one shot. Counts may have any scale: shares, densities and averages are common.
  double unit = 1;
  bool counted = true;  ///< The counts are whole multiples of `unit`. If not, that is a guess.
  /// For means of the outcomes 1 and `lower`: the chance that 1 is read, if either has occurred.
  View if_upper = {}, if_lower = {};
  double lower = 0;

  const Distribution* operator->() const { return distribution; }

  /// Calls visit(View&) on every table that has one row per point.
  template <class Self, class Visit>
  static void each_view(Self& self, Visit&& visit) {
    for (auto* view : {&self.values, &self.sigma, &self.counts, &self.if_upper, &self.if_lower}) {
      if (view->rows > 0) visit(*view);
    }
  }
  [[nodiscard]] std::vector<View> columns() const {
    std::vector<View> all;
    each_view(*this, [&](const View& view) { all.push_back(view); });
    return all;
  }

  /// The columns(), if they have been loaded `stride` apart.
  [[nodiscard]] Observations observations(const double* columns, Index stride) const {
    const auto next = [&](const View& view) {
      return view.rows > 0 ? std::exchange(columns, columns + stride) : nullptr;
    };
    return {next(values), next(sigma), next(counts), next(if_upper), next(if_lower)};
  }

  /// The variance of a sum of counts, over that sum. Where `unit` is a guess, this errs upwards.
  [[nodiscard]] double shot_weight() const { return counted ? unit : row_weight(); }
  /// shot_weight() if each row's count came as a whole, by one chance.
  [[nodiscard]] double row_weight() const;
};

/// A loss near some predictions, in nats, with its two derivatives in each of them.
struct Parabola {
  double nats;
  Vector slope, curvature;
};

/// How observations are distributed about their predictions p. Its negative log is the loss.
class Distribution {
 public:
  constexpr Distribution(LossKind kernel, bool shots) noexcept : kind(kernel), is_of_shots(shots) {}
  virtual ~Distribution() = default;

  const LossKind kind;
  /// Whether the rows are outcomes that were drawn, and not points that the experimenter chose.
  const bool is_of_shots;

  [[nodiscard]] virtual Totals totals(const Loss& loss, Engine& engine, const Rows& rows) const = 0;
  /// The second derivative of each term in nats, to be expected at the predictions p.
  [[nodiscard]] virtual Vector information(const Loss& loss, const Vector& p) const = 0;
  /// A bootstrap replica. Shots must have counts, as for_error_bars() scales them. For values, a
  /// fit has predicted p, and has left the share `freedom` of the noise.
  [[nodiscard]] virtual Loss resampled(const Loss& loss, const Vector& p, double freedom,
                                       Random& random) const = 0;
  /// The loss for p, if the detector has recorded gain p + offsets in its place.
  [[nodiscard]] virtual Loss corrected(Loss loss, double /*gain*/,
                                       const Vector& /*offsets*/) const {
    return loss;
  }
  /// With weights that give true nats. It refuses those that cannot. `bins` are a histogram's.
  [[nodiscard]] virtual Loss for_error_bars(Loss loss, bool /*bins*/) const { return loss; }
  /// Refuses to multiply the operators by one with these eigenvalues, if the outcomes rule that
  /// out.
  virtual void check_factor(const Loss& /*loss*/, const Vector& /*spectrum*/) const {}
  /// With no point's standard error below this.
  [[nodiscard]] virtual Loss floored(Loss loss, double /*sigma*/) const { return loss; }

  /// Values as least squares, with the variances that they have at the predictions, or one that
  /// they have on average if `predicted` is null (quasi-likelihood: Wedderburn, Biometrika 61,
  /// 439). Calibration, checks and intervals work on that. Shots stay as they are.
  [[nodiscard]] virtual Loss normal(Loss loss, const std::function<Vector()>& /*predicted*/) const {
    return loss;
  }

  // A distribution that overrides normal() may leave the rest, which is then that of its result.

  /// What each of the `count` terms is proportional to.
  [[nodiscard]] virtual Vector weights(const Loss& loss, Index count) const {
    const Loss plain = normal(loss, {});
    return plain->weights(plain, count);
  }
  [[nodiscard]] virtual Loss weighted(Loss loss, Vector weights) const {
    const Loss plain = normal(std::move(loss), {});
    return plain->weighted(plain, std::move(weights));
  }
  /// Merges rows that share an operator, where row i has number `group[i]`. A constant is lost.
  [[nodiscard]] virtual Loss merged(const Loss& loss, const std::vector<Index>& group,
                                    Index groups) const {
    const Loss plain = normal(loss, {});
    return plain->merged(plain, group, groups);
  }
  /// For fits of a calibration. The predictions of shots are logarithms, and their curvature is the
  /// weight of the outer product of their scores (Berndt et al., Ann. Econ. Soc. Meas. 3, 653).
  [[nodiscard]] virtual Parabola parabola(const Loss& loss, const Vector& predicted) const {
    const Loss plain = normal(loss, [&] { return predicted; });
    return plain->parabola(plain, predicted);
  }
  /// Two independent halves of the observations, on all the rows.
  [[nodiscard]] virtual std::array<Loss, 2> split(const Loss& loss, Index count,
                                                  Random& random) const {
    const Loss plain = normal(loss, {});
    return plain->split(plain, count, random);
  }
};

/// squares.cpp: the sum of ((p - value) / sigma)^2. The first checks a user's arguments.
Loss checked_squares(const View& values, const View& sigma, Index count);
Loss squares(View values, View sigma, bool knows_noise = true);

/// likelihood.cpp: the sum of -count log p. The first checks a user's counts, and finds their unit.
Loss checked_likelihood(const View& counts, Index count);
Loss likelihood(View counts);

/// binomial.cpp: each value is the mean of so many outcomes 1 and `lower`, which are misread with
/// these two chances. It checks a user's arguments.
Loss checked_binomial(const View& values, const View& shots, double lower,
                      std::array<double, 2> readout);

}  // namespace fockfit::losses

// One half of the data, reduced to a matrix whose mean is linear in the state.
#pragma once

#include "inference/calibration/linearisation.hpp"
#include "inference/intervals/information.hpp"

namespace fockfit::intervals {

/// Each of the four sets of weights may take the work of one pilot, or else this: a tenth of a
/// second.
inline constexpr double kLeastWeightsWork = 4.5e9;

// The noise of measured values: what their sigma states, and what their residuals show.

struct Scatter {
  /// `share` is that of these values in all the observations behind `fit`. That has so many
  /// `parameters`, or else those of its rank.
  Scatter(const Measurement& values, const Dims& dims, const Matrix& fit, double share,
          std::optional<double> parameters = {});

  /// The variance of the sum of the values with these weights.
  [[nodiscard]] double variance(const Vector& weights) const;

  Vector sigma;
  Vector squares;             ///< Of the residuals, raised by what the fit has taken of them.
  double freedom = HUGE_VAL;  ///< Student's, if sigma comes from the residuals.
};

// An unknown calibration in an estimate. To first order, a step s in it adds J s to the
// predictions. The weights are made blind to that: J joins the design, and s is eliminated.

/// Where the calibration is linearised. The data of the estimate are corrected by `at`.
struct Nuisance {
  const CalibrationProblem* problem;
  Calibration at;
  Linearisation runs;  ///< Of the runs on the vacuum and on references, in true nats.

  Nuisance(const CalibrationProblem& of, const Calibrated& point);
};

/// The further sums that one fold has for that.
class Regressors {
 public:
  /// Takes half of those runs. J is that of `guess`, which must owe nothing to the fold.
  Regressors(const Nuisance& nuisance, const Matrix& guess);

  void add_values(const Measurement& values);
  /// `references` are those of add_expected_shots(), and `statistic` is the sets' share of the
  /// fold's.
  void add_shots(const BasisShots& sets, double count, const std::vector<Matrix>& references,
                 const Matrix& statistic);

  /// Takes the parameters out of the fold's statistic. The whitened sums are minus the constants of
  /// the term.
  Elimination eliminate(Information& information, Matrix& statistic);

 private:
  void add_mode(const Measurement& own, const Measurement& shots, double count, std::size_t mode,
                const Matrix& p, const Matrix& reference);
  void add_response(const BasisShots& sets, const std::vector<Matrix>& references,
                    const Matrix& statistic);
  void follow_response(Information& information, const Matrix& statistic);

  const Nuisance* nuisance_;
  Matrix rho_, u_;
  Linearisation linear_;
  /// For shots of several modes: how the statistic moves with each parameter, beyond its coupling.
  std::vector<Matrix> unexplained_;
};

// The weights that give the lowest upper bound on Tr[rho O], as in optimal affine estimation
// (Donoho, Ann. Statist. 22, 238).
//
// A matrix X stands for the weights whose sum has the mean Tr[rho H X] and the variance X . H X.
// With the rest R = O - H X, that sum plus lambda_max(R) plus z standard deviations is an upper
// bound for every state, whatever X is. So a poor X costs width, and never coverage.

/// Where the search for weights starts. It owes nothing to a guess, and serves -O as it does O.
struct RidgeStart {
  Mapped weights;  ///< The ridge solution, or empty if the data do not see O.
  double tilt = 0;
  int steps = 0;           ///< Of conjugate gradients, for each solve.
  double round_flops = 0;  ///< Of one round of the search.

  /// The start for the observable `sign` O, where the sign is 1 or -1.
  [[nodiscard]] RidgeStart times(double sign) const;
};
RidgeStart ridge_weights(Information& information, const Matrix& observable, double z,
                         double flops);

/// Where a search for weights has ended.
struct WeightSearch {
  Matrix x, state, multiplier;
  double tilt = 0;
};

/// Minimises how far the bound is expected to lie above the truth, if the state is `guess`. It ends
/// soon after the engine has done this much more work. O is traceless, with a spectrum of width 1.
/// It resumes the `search` of a like problem, unless that is empty, and leaves its own there.
Mapped tightest_weights(Information& information, const Matrix& observable, const Matrix& guess,
                        const RidgeStart& start, double z, double flops, WeightSearch& search);

/// A guess at the state from a fit. The eigenvectors that may be noise are replaced by what loss
/// and dephasing would make of the others, so that the weights neither chase nor ignore them. Those
/// that are left untested after this much work, the faintest, count as noise.
Matrix plausible_state(Information& information, const Dims& dims, const Matrix& fit, double flops);

struct Fold {
  /// For each entry of `data`, `scatters` has that of the whole set if it holds values, and null if
  /// not. `pilot` must owe nothing to these data. `known` is their information, or null. The guess
  /// may take `flops`. `nuisance` is null if the calibration is known.
  Fold(const std::vector<BasisShots>& data, const std::vector<std::shared_ptr<Scatter>>& scatters,
       const Dims& dims, const Matrix& pilot, const std::shared_ptr<Information>& known,
       double flops, const Nuisance* nuisance);

  /// The variance of X . statistic, plus that of independent sums, which is expected to be `more`.
  [[nodiscard]] double variance(const Mapped& weights, double more) const;

  /// The Fisher information of the state with the calibration profiled out (a Schur complement).
  /// The reference is valid until this is called on the other fold.
  [[nodiscard]] Information& reduced_information() const;

  std::shared_ptr<Information> information;
  Matrix statistic;  ///< Its mean is H rho.
  Matrix guess;
  std::optional<Elimination> calibration;

 private:
  void add_values(const Measurement& values, const Dims& dims, std::shared_ptr<Scatter> scatter);
  /// What is to be added to the regressors, once there is a guess.
  using Later = std::function<void(Regressors&)>;
  Later add_shots(const BasisShots& sets, const Dims& dims, const Matrix& pilot);

  bool has_shots_ = false;
  std::shared_ptr<Information::Reduction> reduction_;
  std::vector<std::function<double(const Matrix&)>> variances_;  ///< As each set shows it.
};

}  // namespace fockfit::intervals

// The model behind "auto": rho = (1 - rest) Noise(U U†) + rest filler. Noise is loss, heating and
// dephasing, and the filler is diagonal, with the state's own populations blurred. Each entry of U
// has a normal prior whose variance is learnt from the data: automatic relevance determination
// (MacKay, Neural Comput. 4, 415). All of it is on the host.
#pragma once

#include "models/decoherence.hpp"
#include "objective/objective.hpp"

namespace fockfit::modelling {

/// How much the data say about a state.
struct Precision {
  /// `rho` is a rough estimate, whose objective is `value`.
  Precision(const Objective& objective, const Matrix& rho, double value);

  /// The nats in one unit of the objective, for a fit with this value and so many parameters.
  [[nodiscard]] double nats(double value, double parameters) const;
  /// An information criterion like Akaike's, in chi-squared.
  [[nodiscard]] double score(double value, double parameters) const;

  Totals totals;
  double rough_value;
  /// The objective's second derivative in each entry of rho.
  RealMatrix curvatures;
};

class NoisyKets {
 public:
  NoisyKets(Objective& objective, const Precision& precision, const Matrix& u);

  /// Takes so many rounds of L-BFGS, of about so many passes each, and learns the prior between
  /// them. Unless the passes are `dense`, rho is U U†, and they have the rank of U.
  void fit(bool dense, int rounds, Index passes);

  /// Dense rounds for about the cost of three passes each, under the prior as it is. L-BFGS runs on
  /// a part of the data, whose gradient is corrected by one pass over all (Johnson and Zhang, NIPS
  /// 2013). A round that gains nothing on all the data is taken back, and is the last.
  void fit_by_part(Objective& part, Index rounds, Index passes);

  [[nodiscard]] Matrix rho() const;
  [[nodiscard]] double value() const { return value_; }
  /// The effective number.
  [[nodiscard]] double parameters() const;
  /// About the work of the noise in a dense pass.
  static double noisy_flops(const Objective& objective);

 private:
  using Misfit = std::function<Evaluation(const Matrix& rho)>;
  static Misfit misfit_of(Objective& objective);

  /// The misfit, with half its gradient in U, and that in the roots.
  double evaluate(const Misfit& misfit, const Matrix& u, const Vector& roots, Matrix& on_u,
                  Vector& on_roots) const;
  [[nodiscard]] Vector rates(const Vector& roots) const;
  /// The second derivative of the objective in each entry of U, over 2.
  [[nodiscard]] Vector stiffness() const;
  void learn_prior(double nats);
  void descend(const Misfit& misfit, double nats, Index passes);

  Objective* objective_;
  const Precision* precision_;
  Channels channels_;
  bool dense_ = false;
  Matrix u_;
  Matrix gradient_;  ///< In U, without the prior.
  double value_ = HUGE_VAL;
  /// For each rate and last for the rest: the root of about the fidelity that it costs, and that
  /// cost for each unit of the rate.
  Vector roots_, costs_;
  Vector filler_;
  Vector kept_;  ///< The share of each entry of U that its prior keeps.
};

}  // namespace fockfit::modelling

// The misfit of a model's states to their data, in nats. The states are a stack, with one frame
// unless the model is of a series. All matrices are on the host.
#pragma once

#include "inference/intervals/information.hpp"
#include "linalg/states.hpp"

namespace fockfit::modelling {

/// The sets of each frame.
using Frames = std::vector<Measurements>;

class FrameMisfit {
 public:
  virtual ~FrameMisfit() = default;

  virtual double value(const Matrix& rho) = 0;
  virtual Matrix gradient(const Matrix& rho) = 0;
  /// The Hessian at rho times a change.
  virtual Matrix response(const Matrix& rho, const Matrix& change) = 0;
  /// About the information on a change of the state that has unit norm.
  [[nodiscard]] virtual double scale() const { return 0; }
};

/// That of an objective, which has so many nats in its unit.
std::shared_ptr<FrameMisfit> exact_misfit(std::shared_ptr<Objective> objective, double nats);
std::shared_ptr<FrameMisfit> exact_misfit(Engine& host, const Measurements& data, const Dims& dims);

/// A quadratic misfit whose gradient has the mean 0 at the true state. A shot counts by the inverse
/// of a broad density near `rho`, since that of a model may vanish. It lacks a constant.
class QuadraticMisfit final : public FrameMisfit {
 public:
  /// See Information::has_solves for `dephased`.
  QuadraticMisfit(const Measurements& data, const Dims& dims, const Matrix& rho,
                  bool dephased = true);

  double value(const Matrix& rho) override { return dot(gradient(0.5 * rho), rho); }
  Matrix gradient(const Matrix& rho) override {
    return combine(1, at_zero_, 1, response(rho, rho));
  }
  Matrix response(const Matrix& /*rho*/, const Matrix& change) override;

  /// The gradient at rho = 0, if the data are these instead.
  Matrix at_zero(const Measurements& data);
  /// For each basis of shots, what its gradient gains from one more shot in a fixed number.
  [[nodiscard]] const std::vector<Matrix>& of_counts() const { return of_counts_; }
  /// Draws of the noise in the gradient, for numbers of shots that are not fixed.
  [[nodiscard]] std::vector<Matrix> replicas(Index count, Random& random) const;

 private:
  /// The gradient of each set's own loss at its reference, summed over each basis.
  [[nodiscard]] std::vector<Matrix> gradients(const std::vector<BasisShots>& bases) const;
  Matrix at_zero(const std::vector<Matrix>& gradients);

  Dims dims_;
  Matrix rho_;
  std::vector<BasisShots> bases_;
  Information expected_;
  std::deque<Objective> values_;
  std::vector<Matrix> references_;  ///< For each set.
  std::vector<Matrix> of_counts_;
  Matrix at_zero_;
};

/// Draws of the noise in the gradient of the misfit, at a state of full rank. Each takes at most
/// about `rows` points of a set.
std::vector<Matrix> random_scores(const Measurement& set, const Dims& dims, const Matrix& rho,
                                  Index count, Index rows, Random& random);

struct Misfit {
  /// With any further unknowns at their best.
  [[nodiscard]] double value(const Matrix& states) const;
  /// These two are without the further unknowns.
  [[nodiscard]] Matrix gradient(const Matrix& states) const;
  [[nodiscard]] Matrix response(const Matrix& states, const Matrix& change) const;

  std::vector<std::shared_ptr<FrameMisfit>> frames;
  Frames sets = {};  ///< Only a calibration needs them.
  /// Set if a quadratic misfit has further unknowns, in which the states are linear: the change of
  /// the states by which those best explain a gradient (variable projection: Golub and Pereyra,
  /// SIAM J. Numer. Anal. 10, 413).
  std::function<Matrix(const Matrix& gradient)> absorbed = {};
};

}  // namespace fockfit::modelling

// The solvers. Each is written once, over Matrix and Objective, and ends on a certificate.
#pragma once

#include "linalg/states.hpp"
#include "solvers/monitor.hpp"

namespace fockfit::solvers {

// A quadratic model of the objective, which Newton's method minimises over all states.

/// A model's matrices are on the host.
class NewtonModel {
 public:
  virtual ~NewtonModel() = default;

  /// Takes the Hessian anew. `key` picks the sample of the points.
  virtual void expand(const Matrix& rho, std::uint64_t key) = 0;
  /// Whether to take a new Hessian, after a step that has left this share of the gap.
  [[nodiscard]] virtual bool is_stale(double /*share_left*/) const { return false; }
  /// A BFGS update, which corrects the Hessian along a step.
  virtual void learn(const Matrix& /*step*/, const Matrix& /*change_of_slope*/) {}
  /// A state within about `gap` of the minimum, if the gradient at `centre` is `slope`.
  virtual Matrix minimise(const Matrix& centre, const Matrix& slope, double gap) = 0;

  /// For gap_after_step(), at that state and with this gradient there. It may be empty.
  virtual Matrix step_to_dual(const Matrix& /*slope*/) { return {}; }

  /// Whether minimise() has found that this kind of model does not suit the data.
  [[nodiscard]] virtual bool has_failed() const { return false; }

  /// About what a step costs, without its pass.
  [[nodiscard]] virtual double step_flops() const = 0;
  /// The fewest points of which a fit is a useful start for that of more.
  [[nodiscard]] virtual double fewest_points() const = 0;
};

/// dense_model.cpp: the whole Hessian, from a sample of the points, and an interior-point method.
std::unique_ptr<NewtonModel> dense_model(Objective& objective);
/// ket_model.cpp: a Skeleton of the Hessian, and an interior-point method.
std::unique_ptr<NewtonModel> ket_model(Objective& objective);
/// About what a run on that costs; infinite where it does not apply.
double ket_model_flops(const Objective& objective);
/// product_model.cpp: the Hessian of independent modes, and L-BFGS.
std::unique_ptr<NewtonModel> product_model(Objective& objective);
/// Whether that is worth a try, and the memory that it then adds.
bool suits_product_model(const Objective& objective);
double product_model_bytes(Index size);

/// Where a solver that has stopped making headway gives up, unless max_iterations says otherwise.
inline constexpr Index kPatience = 20000;

/// The weight of I / D that takes a state off any pole, and still leaves it a good start.
inline constexpr double kMixOffPoles = 1e-3;

/// Limits on one solver's turn, within the run's own.
struct Turn {
  Index iterations = kPatience;
  double flops = HUGE_VAL;
};

/// Runs the solver that the monitor's options name. `initial` is U of unit norm, or empty.
Solution solve(Objective& objective, Monitor& monitor, Matrix initial);

/// The limits of a fit that only serves another method.
struct Effort {
  std::optional<double> tol = {};
  Index iterations = 300;  ///< By then a fit is within its noise, if not yet certified.
  std::optional<Index> rank = {};
};
/// Auto within those limits, with a monitor of its own.
Solution solve_roughly(Objective& objective, const Effort& effort, Matrix initial = {});

/// The most memory that solve() takes beside the objective's own.
double solve_bytes(const Options& options, const Dims& dims, int workers);

/// `forecast` ends the turn as soon as the rate so far shows that it would run over.
Solution pgd(Objective& objective, Monitor& monitor, const PGD& settings, Matrix rho,
             const Turn& turn, bool forecast = false);

/// An empty `u` stands for a spectral start.
Solution lbfgs(Objective& objective, Monitor& monitor, Matrix u, const Turn& turn);
/// For any convex function. A start that was `given` may have idle columns, or be a saddle.
Solution lbfgs_from(StateFunction& objective, Monitor& monitor, Matrix u, const Turn& turn,
                    bool given);
/// The kets that a gradient favours most, as many as `random` has columns, with a little of that.
Matrix spectral_start(const Matrix& gradient, Matrix random);

using ModelMaker = std::unique_ptr<NewtonModel> (*)(Objective&);
/// Proximal Newton. `rho` must have full rank if the objective has poles.
Solution newton(Objective& objective, Monitor& monitor, ModelMaker make, Matrix rho);
/// About what that costs with a dense model; infinite where it does not apply.
double newton_flops(const Objective& objective);

Solution stochastic(Objective& objective, Monitor& monitor, const StochasticSettings& settings,
                    bool regularised, Matrix rho);

/// equilibration.cpp: U from a fit in which all rows weigh alike, if they are far from that and
/// have next to no noise. Otherwise it is empty.
Matrix start_from_equilibration(const Objective& objective);

/// snapping.cpp: U from a fit to one mode's shots at the nodes of a coarse grid, or else empty.
Matrix start_from_snapping(const Objective& objective);

// A few values with a tiny sigma make a fit ill-conditioned, and drown its certificate in rounding.
// With a floor under sigma the objective is easy, and nowhere above the true one. So its optimum is
// a start for the true fit, and its certificate a lower bound.

/// Gives `objective` that bound, and returns that start. If no sigma is far below the median, it
/// returns `initial`. The passes run on `engine`.
Matrix start_from_relaxation(Engine& engine, const Measurements& data, Objective& objective,
                             const Options& options, Matrix initial);

}  // namespace fockfit::solvers

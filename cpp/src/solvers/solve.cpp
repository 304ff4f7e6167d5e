// Runs the solver that was asked for, and holds the policy of Auto.
#include "checks/checks.hpp"
#include "solvers/interior_point.hpp"
#include "solvers/solvers.hpp"

namespace fockfit::solvers {
namespace {

/// With more points than unknowns, a quadratic is often well conditioned, and projected gradients
/// then need fewer iterations than this. They are tried unless a low rank saves work.
constexpr Index kQuickDescent = 30;

/// L-BFGS seldom ends in fewer iterations, at rank 1 or, among poles, at this rank.
constexpr double kFewestIterations = 35;
constexpr Index kRankAmongPoles = 3;
/// A table leaves out the rank, but the few levels that Newton's method suits take more iterations.
constexpr double kFewestOnTable = 55;

/// On values, L-BFGS ends within this share of the ket model's cost, or takes very long.
constexpr double kShareOfKetModel = 0.2;
/// The dense model is the more accurate, so it is taken where its whole run costs fewer passes.
constexpr double kPassesOfProduct = 20;

/// Newton's iterates have full rank. L-BFGS goes on without the weights below this.
constexpr double kNegligibleWeight = 1e-8;

Matrix density(const Objective& objective, const Matrix& u) {
  return u.empty() ? objective.set().centre(objective.engine(), objective.size()) : outer(u, u);
}

/// One attempt of Auto. The first that ends on a certificate ends the fit.
struct Stage {
  bool applies;
  enum Method : std::uint8_t { projected_gradients, factored, proximal_newton } method;
  Turn turn = {};
  ModelMaker model = nullptr;  ///< Of Newton's method.
};

// Newton's cost is known in advance and does not depend on the conditioning. The first-order
// methods are often far cheaper but can be far dearer, so they get that cost first. Auto
// then takes at most twice as long as the better.
// Costs are counted in flops, never timed, so that the choice is the same on every run.
std::array<Stage, 8> stages_for(const Objective& objective, const Turn& whole) {
  const Totals& totals = objective.totals();
  const double dense = newton_flops(objective);
  const double kets = ket_model_flops(objective);
  const auto pass = [&](Index rank) { return objective.flops(rank, objective.allows_float32()); };
  const bool overdetermined =
      totals.is_quadratic() && objective.points() > std::pow(real(objective.size()), 2);
  const bool rank_saves_work = objective.dims().size() > 1 && pass(1) < objective.flops(0);
  const bool noisy_modes =
      dense > kPassesOfProduct * objective.flops(0) && suits_product_model(objective);
  const double quickest = (objective.has_table() ? kFewestOnTable : kFewestIterations) *
                          pass(totals.has_poles() ? kRankAmongPoles : 1);
  return {{
      {overdetermined && !rank_saves_work, Stage::projected_gradients, {kQuickDescent, dense}},
      {noisy_modes, Stage::proximal_newton, {}, product_model},
      {kets < dense, Stage::factored, {whole.iterations, kShareOfKetModel * kets}},
      {kets < dense, Stage::proximal_newton, {}, ket_model},
      {quickest < dense, Stage::factored, {whole.iterations, dense}},
      {std::isfinite(dense), Stage::proximal_newton, {}, dense_model},
      {std::isfinite(dense), Stage::factored, whole},
      {true, Stage::projected_gradients, whole},
  }};
}

// Projected gradients and Newton's method start from the best state so far. L-BFGS starts from
// where it or Newton's method has left off, since its own start beats a few projected gradients.
Solution automatic(Objective& objective, Monitor& monitor, Matrix u, const Turn& whole) {
  Solution best;
  if (u.empty() && !monitor.stopped() && std::isinf(newton_flops(objective)))
    monitor.interruptible(objective.engine(), [&] { u = start_from_equilibration(objective); });
  for (const auto& [applies, method, turn, model] : stages_for(objective, whole)) {
    if (!applies) continue;
    if (method == Stage::factored && u.empty() && !monitor.stopped())
      monitor.interruptible(objective.engine(), [&] { u = start_from_snapping(objective); });
    const Index before = monitor.iterations();
    const auto rho = [&] { return best.rho.empty() ? density(objective, u) : best.rho.clone(); };
    const double off_poles = objective.totals().has_poles() ? kMixOffPoles : 0;
    Solution found =
        method == Stage::factored ? lbfgs(objective, monitor, u.clone(), turn)
        : method == Stage::proximal_newton
            ? newton(objective, monitor, model, objective.set().mixed(rho(), off_poles))
            : pgd(objective, monitor, {}, rho(), turn, true);
    if (monitor.converged(objective, found)) return found;
    if (method != Stage::projected_gradients && monitor.iterations() > before &&
        !monitor.stopped()) {
      u = square_root(found.rho.clone(), kNegligibleWeight, objective.size());
    }
    if (found.abandoned && monitor.stopped()) found = certify(objective, std::move(found.rho));
    if (!found.abandoned && (best.rho.empty() || found.value <= best.value))
      best = std::move(found);
    if (monitor.stopped()) break;
  }
  return best;
}

}  // namespace

double solve_bytes(const Options& options, const Dims& dims, int workers) {
  const Index size = checked_size(dims);
  const bool automatic = std::holds_alternative<Auto>(options.solver);
  const bool factored = automatic || std::holds_alternative<LBFGS>(options.solver);
  return cost::solver_bytes(size, factored ? std::min(options.rank.value_or(size), size) : 0) +
         (automatic && size <= kLargestQuadratic ? cost::hessian_bytes(size, workers) : 0) +
         (automatic && dims.size() > 1 ? product_model_bytes(size) : 0);
}

Solution solve_roughly(Objective& objective, const Effort& effort, Matrix initial) {
  Options options;
  options.tol = effort.tol;
  options.max_iterations = effort.iterations;
  options.rank = effort.rank;
  Monitor monitor(options, objective.size(), objective.ranks());
  return solve(objective, monitor, std::move(initial));
}

Solution solve(Objective& objective, Monitor& monitor, Matrix initial) {
  const Options& options = monitor.options();
  const Solver& solver = options.solver;
  const Turn whole{options.max_iterations.value_or(kPatience)};
  if (const auto* settings = std::get_if<PGD>(&solver)) {
    return pgd(objective, monitor, *settings, density(objective, initial), whole);
  }
  if (const auto* settings = std::get_if<SSG>(&solver)) {
    return stochastic(objective, monitor, *settings, false, density(objective, initial));
  }
  if (const auto* settings = std::get_if<ASSGr>(&solver)) {
    return stochastic(objective, monitor, *settings, true, density(objective, initial));
  }
  if (std::holds_alternative<LBFGS>(solver) ||
      options.rank.value_or(objective.size()) < objective.size()) {
    return lbfgs(objective, monitor, std::move(initial), whole);
  }
  return automatic(objective, monitor, std::move(initial), whole);
}

}  // namespace fockfit::solvers

#include "inference/intervals/fold.hpp"
#include "linalg/states.hpp"

namespace fockfit::intervals {
namespace {

/// The ridge with which a response is followed, as a share of a parameter's curvature, and the
/// steps of conjugate gradients for that.
constexpr double kRidgeOfResponse = 1e-6;
constexpr int kStepsOfResponse = 25;

/// Without sigma, the noise of the runs is that of their residuals. A weight that was lowered stays
/// so.
double variance_of_runs(const CalibrationProblem& problem, double misfit) {
  double count = 0;
  for (const Measurement& run : problem.runs) {
    if (run.loss.knows_noise) return 1;
    count += sum_of(run.weights());
  }
  return std::max(2 * misfit, kTiny) /
         std::max(count - real(static_cast<Index>(problem.parameters.size())),
                  std::min(count, 1.0));
}

void add_share(Linearisation& sum, double factor, const Linearisation& more) {
  sum.slope = sum.slope + factor * more.slope;
  sum.curvature = sum.curvature + factor * more.curvature;
}

}  // namespace

Nuisance::Nuisance(const CalibrationProblem& of, const Calibrated& point)
    : problem(&of), at(point.at), runs(*of.host, at.size(), 0) {
  CalibrationProblem counted = of;
  for (Measurement& run : counted.runs) run = run.for_error_bars(*of.host);
  Linearisation own(*of.host, at.size(), 0);
  const double misfit = own.add_runs(counted, at);
  if (!of.runs.empty()) add_share(runs, 1 / variance_of_runs(of, misfit), own);
}

Regressors::Regressors(const Nuisance& nuisance, const Matrix& guess)
    : nuisance_(&nuisance),
      rho_(guess.clone()),
      u_(square_root(guess.clone(), kAboveRounding, guess.rows())),
      linear_(rho_.engine(), nuisance.at.size(), rho_.rows()) {
  add_share(linear_, 0.5, nuisance.runs);
}

void Regressors::add_values(const Measurement& values) {
  linear_.add(nuisance_->problem->parameters, values, nuisance_->problem->dims, u_);
}

void Regressors::add_shots(const BasisShots& sets, double count,
                           const std::vector<Matrix>& references, const Matrix& statistic) {
  const std::size_t qubits = sets[0].operators.qubits();
  const Measurement all = pooled_outcomes(sets);
  const bool several = all.operators.modes.size() > 1;
  if (several) add_response(sets, references, statistic);
  const std::vector<Matrix> before = std::move(linear_.couplings);
  linear_.couplings = Linearisation(rho_.engine(), before.size(), rho_.rows()).couplings;
  for (std::size_t i = 0; i < sets.size(); ++i) {
    const Matrix p = qubit_operator(rho_.engine(), sets[i].operators);
    for (std::size_t k = 0; k < all.operators.modes.size(); ++k) {
      add_mode(sets[i].marginal(qubits + k), all.marginal(k), count, qubits + k, p, references[i]);
    }
  }
  for (std::size_t j = 0; j < before.size(); ++j) {
    if (several) unexplained_[j].add(-1, linear_.couplings[j]);
    linear_.couplings[j].add(1, before[j]);
  }
}

// A shot's weight is J / q of its own mode, whose mean is an integral over that mode alone.
void Regressors::add_mode(const Measurement& own, const Measurement& shots, double count,
                          std::size_t mode, const Matrix& p, const Matrix& reference) {
  Engine& host = rho_.engine();
  const Parameters& parameters = nuisance_->problem->parameters;
  const Dims& dims = nuisance_->problem->dims;
  const Dims rest(dims.begin() + std::llround(std::log2(p.rows())), dims.end());
  const std::size_t k = mode + rest.size() - dims.size();
  const Matrix expected = partial_trace(conditioned(p, reference), rest, {static_cast<Index>(k)});
  const Matrix fitted = partial_trace(conditioned(p, rho_), rest, {static_cast<Index>(k)});
  const Dims dim{dims[mode]};
  const Matrix q = square_root(expected.clone(), 0, dim[0]);
  const Matrix u = square_root(fitted.clone(), kAboveRounding, dim[0]);
  const auto weights_at = [&](const Operators& points, const Vector& log_q) {
    const auto ratios = [&](const Operators& moved) {
      return mapped(Densities(host, moved, dim).logs(u) - log_q,
                    [](double x) { return std::exp(x); });
    };
    const Vector here = ratios(points);
    std::vector<Vector> columns(parameters.size());
    for (std::size_t j = 0; j < columns.size(); ++j) {
      if (parameters[j].mode != mode || !parameters.moves_shots(j, points.modes[0])) continue;
      columns[j] =
          1 / kDifferenceStep * (ratios(nudged(points, parameters[j], 0, kDifferenceStep)) - here);
    }
    return columns;
  };

  const double chance = trace(expected);
  const Measurement nodes =
      expected_outcomes(own, shots, expected.clone(1 / chance), count * chance);
  Densities at_nodes(host, nodes.operators, dim);
  const Vector log_q = at_nodes.logs(q);
  const Vector counts = nodes.weights();
  std::vector<Vector> columns = weights_at(nodes.operators, log_q);
  linear_.add_products(columns, counts);
  const Measurement seen = own.without_empty_bins();
  const std::vector<Vector> of_shots =
      seen.count() == 0 ? std::vector<Vector>(columns.size())
                        : weights_at(seen.operators, Densities(host, seen.operators, dim).logs(q));
  for (std::size_t j = 0; j < columns.size(); ++j) {
    if (columns[j].empty()) continue;
    std::vector<Matrix> factors;
    factors.push_back(p.clone());
    for (std::size_t other = 0; other < rest.size(); ++other) {
      factors.push_back(other == k ? at_nodes.adjoint(columns[j] * counts, log_q)
                                   : Matrix::identity(host, rest[other], 1));
    }
    const Matrix coupling = product_state(factors);
    linear_.couplings[j].add(1, coupling);
    linear_.slope[j] += dot(coupling, rho_) - dot(of_shots[j], seen.weights());
  }
}

// Correcting the shots by a step takes away what that step would have added.
void Regressors::add_response(const BasisShots& sets, const std::vector<Matrix>& references,
                              const Matrix& statistic) {
  const CalibrationProblem& problem = *nuisance_->problem;
  if (unexplained_.empty()) {
    unexplained_ = Linearisation(*problem.host, linear_.slope.size(), rho_.rows()).couplings;
  }
  for (std::size_t j = 0; j < unexplained_.size(); ++j) {
    if (!problem.parameters.acts_on(j, sets[0])) continue;
    Matrix change = statistic.clone();
    for (std::size_t i = 0; i < sets.size(); ++i) {
      if (sets[i].count() == 0) continue;
      Measurement moved = sets[i];
      const Parameter& one = problem.parameters[j];
      moved.operators = nudged(moved.operators, one, one.mode, kDifferenceStep);
      change.add(
          1,
          Objective(*problem.host, {moved}, problem.dims, uncached()).at(references[i]).gradient);
    }
    unexplained_[j].add(1 / kDifferenceStep, change);
  }
}

// A mode's own shots do not show all that its parameters do to an entangled state. The rest looks
// like a change V of the state, whose weights are added to the regressor.
void Regressors::follow_response(Information& information, const Matrix& statistic) {
  const std::size_t k = unexplained_.size();
  std::vector<Mapped> changes(k);
  const double ridge =
      information.usable_ridge(kRidgeOfResponse * std::ranges::max(linear_.curvature));
  for (std::size_t j = 0; j < k; ++j) {
    information.refine(unexplained_[j], ridge, kStepsOfResponse, changes[j]);
    changes[j].image = information.times(changes[j].x);
    linear_.couplings[j].add(1, changes[j].image);
    linear_.slope[j] += dot(changes[j].image, rho_) - dot(changes[j].x, statistic);
  }
  for (std::size_t j = 0; j < k; ++j) {
    for (std::size_t i = 0; i < k; ++i) {
      linear_.curvature[i + j * k] += dot(changes[i].x, changes[j].image);
    }
  }
}

Elimination Regressors::eliminate(Information& information, Matrix& statistic) {
  const auto taken_from = [&](Matrix& sum) {
    Elimination steps(linear_, rho_, 0, Held(linear_.slope.size()));
    const ConcaveTerm& term = steps.term();
    for (std::size_t j = 0; j < term.couplings.size(); ++j)
      sum.add(term.constants[j], term.couplings[j]);
    return steps;
  };
  if (!unexplained_.empty()) {
    Matrix rest = statistic.clone();
    information.reduce(std::make_shared<Information::Reduction>(
        Information::Reduction{taken_from(rest).term().times(1, rho_.engine())}));
    follow_response(information, rest);
  }
  return taken_from(statistic);
}

}  // namespace fockfit::intervals

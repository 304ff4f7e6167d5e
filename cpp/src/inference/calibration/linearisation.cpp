#include "inference/calibration/linearisation.hpp"

namespace fockfit::calibration {
namespace {

/// The values at some points, or the logarithms of the shots' densities.
using Predictor = std::function<Vector(const Operators&)>;

/// These levels hold a thermal state of up to a photon to four digits, and a cold one to rounding.
constexpr Index kVacuumLevels = 14;

/// The least damping, which keeps the curvature positive where the data confuse two parameters.
constexpr double kLeastStiffness = 1e-12;

Vector difference(Vector after, const Vector& before) {
  return 1 / kDifferenceStep * (std::move(after) - before);
}

/// The derivative of the predictions in each parameter. It is empty where they have none.
std::vector<Vector> derivatives(const Parameters& parameters, const Measurement& set,
                                const Vector& predicted, const Predictor& predict,
                                const Held& held) {
  std::vector<Vector> columns(parameters.size());
  for (std::size_t j = 0; j < columns.size(); ++j) {
    const Parameter& one = parameters[j];
    if (!parameters.acts_on(j, set) || (!held.empty() && held[j])) continue;
    if (moves_points(one.kind)) {
      const std::size_t mode = parameters.mode_in(set.operators, one.mode).value_or(0);
      columns[j] =
          difference(predict(nudged(set.operators, one, mode, kDifferenceStep)), predicted);
      continue;
    }
    columns[j] = one.kind == Kind::contrast ? predicted : imaginary_rows(set.operators);
    if (one.kind == Kind::offset) columns[j] = -1 * columns[j] + 1;
  }
  return columns;
}

/// Adds the slope and the curvature, and returns the loss that they are from.
Parabola add_points(Linearisation& linear, const Measurement& set, const Vector& predicted,
                    const std::vector<Vector>& columns) {
  Parabola near = set.loss->parabola(set.loss, predicted);
  for (std::size_t j = 0; j < columns.size(); ++j) linear.slope[j] += dot(columns[j], near.slope);
  linear.add_products(columns, near.curvature);
  return near;
}

/// add_points(), and the couplings.
void add_coupled(Linearisation& linear, const Measurement& set, const Vector& predicted,
                 const std::vector<Vector>& columns,
                 const std::function<Matrix(const Vector&)>& adjoint) {
  const Vector w = add_points(linear, set, predicted, columns).curvature;
  for (std::size_t j = 0; j < linear.couplings.size(); ++j) {
    if (!columns[j].empty()) linear.couplings[j].add(1, adjoint(columns[j] * w));
  }
}

void add_values_at(Linearisation& linear, const Parameters& parameters, const Measurement& set,
                   const Dims& dims, const Matrix& state, bool factored, const Held& held) {
  const auto map = shared_map(*linear.host, set.operators, dims);
  const Vector predicted = map->apply(state, factored);
  const Predictor predict = [&](const Operators& moved) {
    return shared_map(*linear.host, moved, dims)->apply(state, factored);
  };
  add_coupled(linear, set, predicted, derivatives(parameters, set, predicted, predict, held),
              [&](const Vector& w) { return map->adjoint(w); });
}

Matrix thermal_factor(Engine& host, Index dim, double photons) {
  Matrix u = Matrix::zeros(host, dim, dim);
  for (Index n = 0; n < dim; ++n) u(n, n) = std::pow(photons / (1 + photons), real(n) / 2);
  return kStates.factor(u);
}

/// For a thermal state in each mode, one mode at a time.
Vector thermal_predictions(Engine& host, const Operators& operators, bool are_shots,
                           const Vector& photons) {
  Vector sum(operators.count);
  for (const std::vector<Mode>& modes : hermitian_products(operators.modes)) {
    Vector all(operators.count, are_shots ? std::log(operators.scale) : operators.scale);
    for (std::size_t k = 0; k < modes.size(); ++k) {
      const Operators own{operators.count, {modes[k]}, 1, {}, operators.binned};
      const Dims dims{modes[k].fixed_dim > 0 ? modes[k].fixed_dim : kVacuumLevels};
      const Matrix u = thermal_factor(host, dims[0], photons[k]);
      all = are_shots ? all + Densities(host, own, dims).logs(u) : all * predictions(own, dims, u);
    }
    add_scaled(sum, 1, all);
  }
  return sum;
}

}  // namespace

Linearisation::Linearisation(Engine& engine, std::size_t parameters, Index size)
    : host(&engine), slope(parameters), curvature(parameters * parameters) {
  for (std::size_t j = 0; j < parameters && size > 0; ++j) {
    couplings.push_back(Matrix::zeros(engine, size, size));
  }
}

void Linearisation::add(const Parameters& parameters, const Measurement& set, const Dims& dims,
                        const Matrix& u, const Held& held) {
  if (!set.are_shots()) return add_values_at(*this, parameters, set, dims, u, true, held);
  Densities densities(*host, set.operators, dims);
  const Vector logs = densities.logs(u);
  const Predictor predict = [&](const Operators& moved) {
    return Densities(*host, moved, dims).logs(u);
  };
  add_coupled(*this, set, logs, derivatives(parameters, set, logs, predict, held),
              [&](const Vector& w) { return densities.adjoint(w, logs); });
}

void Linearisation::add_values(const Parameters& parameters, const Measurement& set,
                               const Dims& dims, const Matrix& rho) {
  add_values_at(*this, parameters, set, dims, rho, false, {});
}

double Linearisation::add_runs(const CalibrationProblem& problem, const Calibration& at) {
  const Parameters& parameters = problem.parameters;
  Vector photons;
  std::vector<std::size_t> own;
  for (std::size_t j = 0; j < parameters.size(); ++j) {
    if (parameters[j].kind != Kind::photons) continue;
    photons.push_back(std::max(at[j], 0.0));
    own.push_back(j);
  }
  double misfit = 0;
  for (const Measurement& run : parameters.corrected(problem.runs, at)) {
    const Measurement set = run.without_empty_bins();
    const Predictor predict = [&](const Operators& operators) {
      if (set.known.rows == 0)
        return thermal_predictions(*host, operators, set.are_shots(), photons);
      const Dims dims = dims_of_run(set, problem.dims);
      const Matrix u = Matrix::from(*host, set.known);
      return set.are_shots() ? Densities(*host, operators, dims).logs(u)
                             : predictions(operators, dims, u);
    };
    const Vector predicted = predict(set.operators);
    std::vector<Vector> columns = derivatives(parameters, set, predicted, predict, {});
    for (std::size_t k = 0; k < own.size() && set.known.rows == 0; ++k) {
      const double before = std::exchange(photons[k], photons[k] + kDifferenceStep);
      columns[own[k]] = difference(predict(set.operators), predicted);
      photons[k] = before;
    }
    misfit += add_points(*this, set, predicted, columns).nats;
  }
  return misfit;
}

void Linearisation::add_products(const std::vector<Vector>& columns, const Vector& w) {
  for (std::size_t j = 0; j < columns.size(); ++j) {
    if (columns[j].empty()) continue;
    const Vector weighted = columns[j] * w;
    for (std::size_t i = 0; i < columns.size(); ++i) {
      curvature[i + j * columns.size()] += dot(columns[i], weighted);
    }
  }
}

namespace {

/// The parameters that are held, or that nothing depends on, are cut off from the others.
Cholesky damped_factor(const Linearisation& linear, double damping, Held& held) {
  const Index k = std::ssize(held);
  RealMatrix a(*linear.host, k, k, linear.curvature);
  for (Index j = 0; j < k; ++j) {
    held[j] = held[j] || a(j, j) == 0;
    a(j, j) *= 1 + std::max(damping, kLeastStiffness);
    for (Index i = 0; held[j] && i < k; ++i) a(i, j) = a(j, i) = i == j ? 1 : 0;
  }
  std::optional<Cholesky> factor = Cholesky::of(std::move(a));
  if (!factor)
    refuse("calibrate found no slope in the data: have they changed to NaN or infinity?");
  return std::move(*factor);
}

}  // namespace

Elimination::Elimination(const Linearisation& linear, const Matrix& rho, double damping, Held held)
    : held_(std::move(held)), factor_(damped_factor(linear, damping, held_)) {
  term_.constants = whitened(linear.slope);
  for (const Matrix& b : linear.couplings) term_.couplings.push_back(b.clone(0));
  for (std::size_t j = 0; j < linear.couplings.size(); ++j) {
    Vector unit(held_.size());
    unit[j] = 1;
    const Vector column = whitened(unit);
    for (std::size_t i = j; i < column.size(); ++i) {
      term_.couplings[i].add(column[i], linear.couplings[j]);
    }
    term_.constants[j] -= dot(term_.couplings[j], rho);
  }
}

Vector Elimination::whitened(Vector v) const {
  for (std::size_t j = 0; j < v.size(); ++j) v[j] = held_[j] ? 0 : v[j];
  return factor_.forward(std::move(v));
}

Step Elimination::step(const Matrix& rho) const {
  return factor_.backward(-1 * term_.residuals(rho));
}

}  // namespace fockfit::calibration

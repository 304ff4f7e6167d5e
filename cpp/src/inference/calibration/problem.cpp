#include "inference/calibration/problem.hpp"
#include "checks/checks.hpp"
#include "solvers/solvers.hpp"

namespace fockfit::calibration {
namespace {

/// The longest step in a parameter that moves the points, and in any other.
constexpr double kLongestMove = 0.15;
constexpr double kLongestStep = 0.6;
/// A run with more photons than this is no vacuum. Fewer than the second are none.
constexpr double kMostPhotons = 1;
constexpr double kNoPhotons = 1e-9;

/// More contrast lets a state fit more of the noise. A price of this share of the noise's pull
/// cancels that: at 0 the contrast of simulated states came out too high, and at 1 too low.
constexpr double kShareOfPull = 0.5;

/// By then a state is within its noise.
constexpr Index kIterationsInSearch = 200;
/// Eigenvalues below this share of the largest change no derivative.
constexpr double kFaintInSearch = 1e-10;

Measurements checked(Measurements sets, const Dims& dims) {
  if (sets.empty()) refuse("data is empty");
  for (const Measurement& set : sets) set.operators.check_dims(dims);
  return sets;
}

bool is_loose(const Measurement& set) { return set.are_shots() && !set.operators.binned; }

/// Half the spread of the eigenvalues of the gradient that noise alone gives values.
double pull_of_noise(Engine& host, const Measurements& data, const Dims& dims) {
  Matrix sum = Matrix::zeros(host, checked_size(dims), checked_size(dims));
  Random random(0);
  for (const Measurement& set : data) {
    if (set.are_shots()) continue;
    const Vector noise =
        mapped(set.weights(), [&](double w) { return std::sqrt(w) * random.normal(); });
    sum.add(1, shared_map(host, set.operators, dims)->adjoint(noise));
  }
  const Vector spectrum = eigenvalues(std::move(sum));
  return (spectrum.back() - spectrum.front()) / 2;
}

double room_of_photons(double photons, double step) {
  return step < 0 ? photons : kMostPhotons - photons;
}

}  // namespace

CalibrationProblem::CalibrationProblem(Engine& engine, const Calibrate& wanted,
                                       const Measurements& sets, const Dims& levels)
    : CalibrationProblem(engine, wanted.names, sets, runs_of(engine.host(), wanted, levels),
                         levels) {}

CalibrationProblem::CalibrationProblem(Engine& engine, const std::vector<std::string>& names,
                                       const Measurements& sets, const Measurements& recorded_runs,
                                       Dims levels)
    : host(&engine.host()),
      recorded(reachable(*host, checked(sets, levels))),
      data(normal_forms(recorded)),
      runs(normal_forms(recorded_runs)),
      dims(std::move(levels)),
      parameters(names, data, runs) {
  Totals totals;
  for (const Measurements* all : {&data, &runs}) {
    for (const Measurement& set : *all) totals.add(set.totals(*host));
  }
  totals.check();
  if (!runs.empty() && runs.back().known.rows > 0) weigh_references(*this, recorded_runs);
  if (parameters.find(Kind::contrast)) {
    price_of_contrast = kShareOfPull * pull_of_noise(*host, data, dims);
  }
}

Index CalibrationProblem::loose_shots() const {
  Index shots = 0;
  for (const Measurement& set : data) shots += is_loose(set) ? set.count() : 0;
  return shots;
}

// Each set keeps its share.
CalibrationProblem CalibrationProblem::sample(Index shots) const {
  CalibrationProblem smaller = *this;
  for (Measurements* sets : {&smaller.data, &smaller.runs}) {
    for (Measurement& set : *sets) {
      if (is_loose(set)) set = set.sample(ceil_div(shots * set.count(), loose_shots() + 1));
    }
  }
  return smaller;
}

Measurements CalibrationProblem::corrected(const Calibration& at) const {
  return transformed(parameters.corrected(data, at), &Measurement::without_empty_bins);
}

Measurement CalibrationProblem::corrected(std::size_t set, const Calibration& at,
                                          const Matrix& rho) const {
  const Measurement own = parameters.corrected(recorded[set], at).normal(dims, rho);
  return with_more_noise(own, systematic / std::pow(parameters.value(at, Kind::contrast), 2));
}

Measurements CalibrationProblem::corrected_at(const Calibrated& point) const {
  if (point.u.empty()) return parameters.corrected(data, point.at);
  const Matrix rho = outer(point.u, point.u);
  return transformed(indices(std::ssize(data)),
                     [&](Index i) { return corrected(i, point.at, rho); });
}

Solution CalibrationProblem::solved(Objective& objective, const Matrix& u, double tol) const {
  tol = std::max(tol, default_tolerance(objective.size()));
  return solve_roughly(objective, {tol, kIterationsInSearch, rank}, u.clone());
}

Matrix CalibrationProblem::factor_of(Matrix rho) const {
  const Index size = rho.rows();
  return kStates.factor(square_root(std::move(rho), kFaintInSearch, rank.value_or(size)));
}

double CalibrationProblem::allowed_share(const Calibration& at, const Step& step) const {
  double share = 1;
  for (std::size_t j = 0; j < step.size(); ++j) {
    const Kind kind = parameters[j].kind;
    double longest = moves_points(kind) ? kLongestMove : kLongestStep;
    if (kind == Kind::photons) longest = std::max(room_of_photons(at[j], step[j]), 0.0);
    if (std::abs(step[j]) > longest) share = std::min(share, longest / std::abs(step[j]));
  }
  return share;
}

bool CalibrationProblem::hold_at_bounds(const Calibration& at, const Step& step, Held& held) const {
  bool any = false;
  for (std::size_t j = 0; j < step.size(); ++j) {
    if (parameters[j].kind != Kind::photons || held[j]) continue;
    held[j] = room_of_photons(at[j], step[j]) < kNoPhotons;
    any = any || held[j];
  }
  return any;
}

}  // namespace fockfit::calibration

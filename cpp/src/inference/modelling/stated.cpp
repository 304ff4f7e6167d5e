#include "inference/modelling/stated.hpp"
#include "checks/checks.hpp"
#include "inference/intervals/calibration.hpp"
#include "inference/intervals/fold.hpp"
#include "linalg/states.hpp"
#include "statistics.hpp"

namespace fockfit::modelling {
namespace {

/// In nats. That is a twentieth of a standard deviation.
constexpr double kModelTolerance = 1e-3;
constexpr Index kMostModelSteps = 100;
/// The fit is repeated, which frees it of its start, until the noise that it shows changes by less
/// than this share.
constexpr double kSteadyNoise = 0.05;
constexpr int kMostRounds = 12;

/// The centre keeps these nats of barrier. It and the pairs are about the second number of units
/// from the fit at most, where the model is still nearly linear.
constexpr double kCentreBarrier = 0.1;
constexpr double kNearby = 0.05;
/// A standard deviation of more units than this leaves the state open.
constexpr double kUndetermined = 0.25;
/// That of a direction which the data do not see at all.
constexpr double kWidest = 10;
/// Differences cannot tell a curvature below this share of the largest from none.
constexpr double kUnresolved = 1e-9;
/// Weight past the cutoff is harmless below this, or below the second share of rho's error.
constexpr double kHarmlessWeight = 1e-4;
constexpr double kHarmlessShare = 0.1;

/// `rows` has the quantities at each of the points.
std::map<std::string, Estimate> estimates(const std::vector<std::vector<Quantity>>& rows,
                                          const ModelSpread& spread) {
  std::map<std::string, std::vector<std::size_t>> members;
  for (std::size_t j = 0; j < rows[0].size(); ++j) {
    const Quantity& one = rows[0][j];
    members[one.name].push_back(j);
    if (!one.mean.empty() && one.mean != one.name) members[one.mean].push_back(j);
  }
  std::map<std::string, Estimate> named;
  for (const auto& entry : members) {
    const std::vector<std::size_t>& list = entry.second;
    const auto mean = [&](const std::vector<Quantity>& row) {
      return sum_over(list, [&](std::size_t j) { return row[j].value; }) / real(std::ssize(list));
    };
    Estimate& e = named[entry.first] = spread.interval(transformed(rows, mean), kCalibrationLevel);
    e.low = std::max(e.low, rows[0][list[0]].least);
    e.high = std::min(e.high, rows[0][list[0]].most);
  }
  return named;
}

}  // namespace

StatedProblem::StatedProblem(const Parametric& model, CalibrationProblem problem, const Matrix& rho,
                             Calibration at, std::vector<Index> ends)
    : given_(std::move(problem)),
      problem_(given_),
      descent_(
          model, rho, [this](const Calibration& c) -> const Misfit& { return misfit(c); },
          &problem_, std::move(at)),
      model_(&model),
      ends_(ends.empty() ? std::vector<Index>{std::ssize(given_.data)} : std::move(ends)) {}

StatedFit StatedProblem::fit(const std::function<bool()>& expired) {
  constexpr double kMatricesOfTest = 100;
  const double unknowns = real(std::ssize(descent_.point.x) + std::ssize(descent_.point.at));
  require_matrices(*given_.host, given_.dims,
                   kMatricesOfTest + 6 * unknowns * real(std::ssize(ends_)));
  bool converged = false;
  for (int round = 0; (renew() || round < 2) && round < kMostRounds; ++round)
    converged = descent_.descend(kMostModelSteps, kModelTolerance, expired);
  Expansion near = expand_at_centre();
  near.rho = states(centre_);
  const auto sets = [&](const Step& step) {
    return in_frames(
        problem_.parameters.corrected(problem_.data, problem_.parameters.moved(centre_.at, step)));
  };
  const double p_value = score_test(near, sets, problem_.dims, freedom_, misfit(centre_.at));
  descent_.prefer_zeros(kModelTolerance);
  StatedFit found{states(descent_.point), descent_.point.at, converged};
  const ModelSpread spread = find_axes(near, found);
  found.p_value = std::min(found.p_value, p_value);
  found.parameters = estimates(
      transformed(points_, [&](const auto& p) { return model_->quantities(p.x); }), spread);
  found.calibration =
      estimates(transformed(points_, [&](const auto& p) { return calibration_at(p); }), spread);
  found.budget = model_->budget(descent_.point.x);
  found.spreads = spreads(spread, near);
  return found;
}

Frames StatedProblem::in_frames(const Measurements& sets) const {
  Index first = 0;
  return transformed(ends_, [&](Index end) {
    return Measurements(sets.begin() + std::exchange(first, end), sets.begin() + end);
  });
}

Misfit StatedProblem::misfit_of(const Frames& sets) {
  return {transformed(
              sets, [&](const auto& own) { return exact_misfit(*given_.host, own, given_.dims); }),
          sets};
}

const Misfit& StatedProblem::misfit(const Calibration& at) {
  if (misfit_ && at == misfit_at_) return *misfit_;
  misfit_.reset();
  if (ends_.size() > 1) given_.host->next_problem();
  misfit_at_ = at;
  return misfit_.emplace(misfit_of(in_frames(problem_.corrected(at))));
}

bool StatedProblem::reweigh(double further) {
  Engine& host = *problem_.host;
  const ModelPoint& point = descent_.point;
  const Matrix all = states(point);
  const double unknowns = real(std::ssize(point.x) + std::ssize(point.at)) + further;
  const double total = observations(host, given_.data);
  bool changed = false;
  Vector factors(ends_.size(), 1);
  Vector freedoms(ends_.size(), HUGE_VAL);
  for (Index i = 0; i < std::ssize(given_.data); ++i) {
    Measurement set = given_.data[i].for_error_bars(host);
    if (!set.are_shots()) {
      const Index k = std::ranges::upper_bound(ends_, i) - ends_.begin();
      const Matrix rho = frame_of(all, k);
      const Measurement own = given_.parameters.corrected(set, point.at);
      const Scatter scatter(given_.corrected(i, point.at, rho), given_.dims, rho,
                            real(set.count()) / total, unknowns);
      freedoms[k] = std::min(freedoms[k], scatter.freedom);
      const Vector weights = set.weights() / (own.weights() * scatter.sigma * scatter.sigma);
      factors[k] = sum_of(weights) / sum_of(set.weights());
      changed |=
          std::abs(std::log(sum_of(weights) / sum_of(problem_.data[i].weights()))) > kSteadyNoise;
      set = set.weighted(weights);
      set.loss.knows_noise = true;
    }
    problem_.data[i] = std::move(set);
  }
  freedom_ = sum_of(freedoms);
  for (std::size_t i = 0; i < given_.runs.size(); ++i) {
    const Measurement run = given_.runs[i].for_error_bars(host);
    problem_.runs[i] =
        run.loss.knows_noise ? run : run.weighted(median_of(factors) * run.weights());
  }
  misfit_.reset();
  return changed;
}

Vector StatedProblem::lost(const ModelPoint& where) const {
  const Matrix cut = model_->state(where.x);
  return transformed(indices(frames_in(cut)), [&](Index k) { return 1 - trace(frame_of(cut, k)); });
}

Expansion StatedProblem::expand_at_centre() {
  centre_ = descent_.point;
  Expansion e = descent_.expansion(centre_);
  if (e.slope.empty()) return e;
  const RealMatrix stiff = e.curvature.shifted(1 / (kNearby * kNearby));
  centre_ = descent_.moved(centre_, barrier_minimum(stiff, 0 * e.slope, e.allowed, kCentreBarrier));
  return descent_.expansion(centre_);
}

// About the most curvature that cutting the state off can fake along a direction: the Fisher
// information of the amplitude past the cutoff. Where the data confuse a gain with a
// temperature, the fit slides until that is all that holds it.
double StatedProblem::curvature_of_cutoff(const Expansion& near, const Vector& direction) {
  constexpr double kProbe = 1e-3;
  const Vector step = (near.allowed.holds(kProbe * direction) ? kProbe : -kProbe) * direction;
  if (!near.allowed.holds(step)) return 0;
  const auto amplitude = [&](const ModelPoint& point) {
    return std::sqrt(std::max(sum_of(lost(point)) / real(std::ssize(ends_)), kAboveRounding));
  };
  const double slope = (amplitude(descent_.moved(centre_, step)) - amplitude(centre_)) / kProbe;
  return sum_over(misfit(centre_.at).frames, &FrameMisfit::scale) * slope * slope;
}

ModelSpread StatedProblem::find_axes(const Expansion& near, StatedFit& found) {
  const Index n = std::ssize(near.slope);
  const auto qubits = static_cast<Index>(given_.data[0].operators.qubits());
  ModelSpread spread{given_.dims, qubits, {}, {}, {}, {}, freedom_};
  points_ = {descent_.point, centre_};
  Vector variances(n);
  double error = 0;  // The squared error of the state along the axes that are seen.
  const Eigenpairs axes =
      n > 0 ? eigh(Matrix::from(*given_.host, View(near.curvature.numbers, n))) : Eigenpairs();
  for (Index i = 0; i < n; ++i) {
    const double own = axes.values.data()[i];
    const Vector direction =
        transformed(indices(n), [&](Index j) { return axes.vectors(j, i).real(); });
    const bool seen = own > std::max(kUnresolved * axes.values.data()[n - 1],
                                     curvature_of_cutoff(near, direction));
    // What little the data say along an open axis holds only nearby.
    const double wald = seen ? 1 / std::sqrt(own) : kWidest;
    const double deviation =
        std::min(wald * std::pow(std::max(wald / kUndetermined, 1.0), 2), kWidest);
    const Vector axis = deviation * direction;
    double reach = std::min(1.0, kNearby / deviation);
    while (reach > kRounding &&
           !(near.allowed.holds(reach * axis) && near.allowed.holds(-reach * axis)))
      reach /= 2;
    for (const double side : {reach, -reach})
      points_.push_back(descent_.moved(centre_, side * axis));
    steps_.push_back(reach * axis);
    spread.reaches.push_back(reach);
    spread.pulls.push_back(
        seen ? -dot(axis, near.slope) * std::min(std::pow(wald / deviation, 2), 1.0) : 0);
    spread.curved.push_back(deviation < kUndetermined ? 1 : 0);
    add_scaled(variances, 1, axis * axis);
    error += seen ? deviation * deviation : 0;
  }
  // A state that the model reaches only past an edge is as much against it as any other. For
  // shots that distance has no law: at an edge, their information may be infinite.
  if (n > 0 && rows_of_shots(given_.data) == 0)
    found.p_value = likelihood_tail(squares_of(spread.pulls), real(n));
  warn(variances, std::sqrt(error), found);
  return spread;
}

std::vector<ModelSpread> StatedProblem::spreads(const ModelSpread& spread,
                                                const Expansion& /*near*/) {
  std::vector<std::vector<Complex>> own(ends_.size());
  for (const ModelPoint& point : points_) {
    const Matrix all = descent_.state(point);
    for (Index k = 0; k < frames_in(all); ++k) append(own[k], frame_of(all, k).row_major());
  }
  return transformed(own,
                     [&](std::vector<Complex>& states) { return spread.with(std::move(states)); });
}

void StatedProblem::warn(const Vector& variances, double error, StatedFit& found) const {
  const Index k = std::ssize(centre_.x);
  std::vector<std::string>& open = found.open;
  for (Index j = 0; j < std::ssize(variances); ++j) {
    if (variances[j] > kUndetermined * kUndetermined)
      open.push_back(j < k ? descent_.unknowns()[j].name : given_.parameters.label(j - k));
  }
  if (!open.empty()) {
    found.warnings.push_back(
        text("The data do not determine ", listed(open, " and "),
             ": they cannot tell the parameters apart, or other values give nearly the same state. "
             "The intervals are wide, and only rough. ",
             advice()));
  }
  const double past = std::ranges::max(lost(descent_.point));
  if (past > std::max(kHarmlessWeight, kHarmlessShare * error)) {
    found.warnings.push_back(
        text("The cutoff is too small for the model: ", percent(past),
             " of its state lies past dims ", dims_text(given_.dims),
             ", so its parameters may be off. Raise dims, which costs a model no precision."));
  }
}

std::vector<Quantity> StatedProblem::calibration_at(const ModelPoint& point) const {
  std::vector<Quantity> all;
  for (std::size_t j = 0; j < point.at.size(); ++j) {
    const Parameter& one = given_.parameters[j];
    all.push_back({given_.parameters.label(j), point.at[j],
                   one.kind == Kind::photons ? 0 : -HUGE_VAL, HUGE_VAL, one.name});
  }
  return all;
}

StatedFit fit_stated(const Parametric& model, CalibrationProblem problem, const Matrix& rho,
                     Calibration at, const std::function<bool()>& expired,
                     std::vector<Index> ends) {
  return StatedProblem(model, std::move(problem), rho, std::move(at), std::move(ends)).fit(expired);
}

}  // namespace fockfit::modelling

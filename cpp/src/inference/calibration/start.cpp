// Where a search for the calibration begins. The sign of the contrast and the scale of alpha have
// local minima: a Fock state looks much like minus the next, or like the one after that, enlarged.
#include "backend/kernels/families.hpp"
#include "checks/checks.hpp"
#include "inference/calibration/linearisation.hpp"
#include "linalg/states.hpp"
#include "optimize/levenberg_marquardt.hpp"
#include "solvers/solvers.hpp"
#include "statistics.hpp"

namespace fockfit::calibration {
namespace {

/// The scan of alpha_scale reaches this far in its logarithm, to either side: past 30%.
constexpr double kScanReach = 0.36;
/// A state of n photons has fringes that a scale of about 1 / n shifts by one. The steps are this
/// over n + 1, within these limits.
constexpr double kScanStep = 0.4;
constexpr double kFinestScan = 0.03;
constexpr double kCoarsestScan = 0.18;
/// Other minima of the scan are tried too, up to this many, if they explain this share as much.
constexpr std::size_t kMostRivals = 3;
constexpr double kShareOfRival = 0.9;

/// So many shots of each mode show the gain to a few percent. The scan of it has these steps.
constexpr Index kShotsInScan = 2000;
constexpr double kGainStep = 1.12;
/// In nats: how well each is fitted, and how far above the best the scan ends.
constexpr double kScanTolerance = 5;
constexpr double kPastTheBest = 25;
/// The search finds its way up from too low a gain more surely than down from too high a one.
constexpr double kShareOfPreference = 0.4;

/// The most photons that any mode has in the leading ket.
double photons_of(const Matrix& u, const Dims& dims) {
  const Matrix ket = kStates.factor(principal_columns(u).columns(u.cols() - 1, 1));
  Vector photons(dims.size());
  for (Index i = 0; i < ket.rows(); ++i) {
    for (std::size_t k = 0; k < dims.size(); ++k)
      photons[k] += std::norm(ket(i, 0)) * real(level_of(i, dims, k));
  }
  return std::ranges::max(photons);
}

/// The local maxima along one line of scales, the best first. It moves these parameters together.
std::vector<Guess> scan_line(const CalibrationProblem& problem, const Measurements& values,
                             const Calibration& from, const std::vector<std::size_t>& scales) {
  const Dims& dims = problem.dims;
  const auto at = [&](double scale) {
    Calibration one = from;
    for (const std::size_t j : scales) one[j] = scale;
    return spectral_guesses(*problem.host, problem.parameters, values, dims,
                            problem.rank.value_or(checked_size(dims)), one);
  };
  std::vector<Guess> nominal = at(1);
  const Matrix& u = std::ranges::max_element(nominal, {}, &Guess::explained)->point.u;
  const double step = std::clamp(kScanStep / (photons_of(u, dims) + 1), kFinestScan, kCoarsestScan);
  const Index half = scales.empty() ? 0 : std::llround(kScanReach / step);
  std::vector<std::vector<Guess>> line(2 * half + 1);
  line[half] = std::move(nominal);
  for (Index i = -half; i <= half; ++i) {
    if (i != 0) line[half + i] = at(std::exp(step * real(i)));
  }
  std::vector<Guess> peaks;
  for (std::size_t i = 0; i < line.size(); ++i) {
    for (std::size_t sign = 0; sign < line[i].size(); ++sign) {
      const double own = line[i][sign].explained;
      if (i > 0 && line[i - 1][sign].explained > own) continue;
      if (i + 1 < line.size() && line[i + 1][sign].explained > own) continue;
      peaks.push_back({line[i][sign].point.clone(), own});
    }
  }
  std::ranges::stable_sort(peaks, std::greater(), &Guess::explained);
  return peaks;
}

std::vector<Calibrated> starts_for_values(const CalibrationProblem& problem,
                                          const Measurements& values, const Calibration& from) {
  std::vector<std::size_t> scales;
  for (std::size_t j = 0; j < problem.parameters.size(); ++j) {
    if (problem.parameters[j].kind == Kind::alpha_scale) scales.push_back(j);
  }
  std::vector<Guess> peaks = scan_line(problem, values, from, scales);
  for (std::size_t k = 0; scales.size() > 1 && k < scales.size(); ++k) {
    Calibration best = from;
    for (const std::size_t j : scales) best[j] = peaks[0].point.at[j];
    std::vector<Guess> own = scan_line(problem, values, best, {scales[k]});
    if (own[0].explained > peaks[0].explained) peaks = std::move(own);
  }
  std::vector<Calibrated> points;
  for (Guess& peak : peaks) {
    if (points.size() == kMostRivals || peak.explained < kShareOfRival * peaks[0].explained) break;
    points.push_back(std::move(peak.point));
  }
  return points;
}

/// Some of one mode's shots.
Measurements shots_of_mode(const Parameters& parameters, const Measurements& sets,
                           std::size_t mode) {
  const Index all = 1 + rows_of_shots(sets);
  Measurements samples;
  for (const Measurement& set : sets) {
    const auto own = parameters.mode_in(set.operators, mode);
    if (!set.are_shots() || !own || set.operators.modes[*own].fixed_dim > 0) continue;
    Measurement one = set.marginal(*own);
    const bool weighted = one.loss.counts.rows > 0;
    one = (weighted ? one.contributing() : one).sample(ceil_div(kShotsInScan * set.count(), all));
    samples.push_back(one.without_bins());
  }
  return samples;
}

/// The moments of one mode's recorded shots. Variances are in units of the vacuum's true one.
struct Moments {
  Complex centre;
  double spread = 0;  ///< About the mean that the state has.
  double reach = 0;   ///< About the centre.
};

/// The centre is the mean, less any part of it that turns with the phase.
Moments moments_of(const Measurement& shots, std::optional<Complex> centre) {
  constexpr double kSpanned = 1e-6;  // Without phases that tell it from a turn, it is the mean.
  const Mode& mode = shots.operators.modes[0];
  const bool line = families::is_quadrature(mode.family);
  const Vector w = 1 / sum_of(shots.weights()) * shots.weights();
  const Vector x = column_on_host(mode.inputs[0].view);
  const Vector y = column_on_host(mode.inputs[1].view);
  std::vector<Vector> terms{Vector(x.size(), 1)};
  for (const double lag : {0.0, kPi / 2}) {
    if (line) terms.push_back(mapped(y, [&](double theta) { return std::cos(theta - lag); }));
  }
  const Vector second = line ? 0 * y : y;
  const Regression re = least_squares(terms, x, w, kSpanned);
  const Regression im = least_squares(terms, second, w, kSpanned);
  const Complex at = centre.value_or(Complex(re.coefficients[0], im.coefficients[0]));
  const double vacuum = mode.width() * mode.width() / (line ? 2 : 1);
  const auto variance = [&](const Vector& a, const Vector& b) {
    return dot(w, a * a + b * b) / vacuum;
  };
  return {at, variance(re.residuals, im.residuals), variance(x + -at.real(), second + -at.imag())};
}

/// The points of the largest set, joined with those of all sets like it.
Measurement most_of(const Measurements& sets) {
  Measurements alike;
  const Measurement& largest = *std::ranges::max_element(sets, {}, &Measurement::count);
  for (const Measurement& set : sets) {
    if (are_alike(set, largest)) alike.push_back(set.weighted(set.weights()));
  }
  return joined(alike);
}

/// Gains from the one that leaves the state as narrow as the vacuum, down to one that fills dims.
void start_shots(const CalibrationProblem& problem, std::size_t mode, Calibration& at) {
  const Parameters& parameters = problem.parameters;
  Engine& host = *problem.host;
  const auto gain = parameters.find(Kind::gain, mode);
  const bool shifted = parameters.find(Kind::shot_offset, mode).has_value();
  if (!gain && !shifted) return;
  const Measurement shots = most_of(shots_of_mode(parameters, problem.data, mode));
  std::optional<Complex> centre = shifted ? std::nullopt : std::optional(Complex());
  double highest = HUGE_VAL;
  if (const auto runs = shots_of_mode(parameters, only_runs(problem, false).runs, mode);
      !runs.empty()) {
    const Moments vacuum = moments_of(most_of(runs), centre);
    centre = vacuum.centre;
    highest = std::sqrt(vacuum.spread);
  }
  const Moments seen = moments_of(shots, centre);
  parameters.assign(at, Kind::shot_offset, mode, seen.centre.real());
  parameters.assign(at, Kind::imaginary_shot_offset, mode, seen.centre.imag());
  if (!gain) return;
  if (!(seen.spread > 1 / kLargestNumber))
    refuse("calibrate needs shots that vary, to find a gain");
  at[*gain] = std::min(highest, std::sqrt(seen.spread));
  if (std::isfinite(highest)) return;

  const Dims dims{problem.dims[mode]};
  const double lowest = std::sqrt(seen.reach / real(2 * dims[0] - 1));
  const Parameters own({"gain", "offset"}, {shots}, {});
  Calibration trial = own.nominal();
  own.assign(trial, Kind::shot_offset, 0, seen.centre.real());
  own.assign(trial, Kind::imaginary_shot_offset, 0, seen.centre.imag());
  double least = HUGE_VAL;
  Matrix u;
  const double first = at[*gain];
  for (int i = 0; first > lowest * std::pow(kGainStep, i); ++i) {
    const double g = first / std::pow(kGainStep, i);
    own.assign(trial, Kind::gain, 0, g);
    Objective objective(host, {own.corrected(shots, trial)}, dims);
    Solution found = solve_roughly(objective, {kScanTolerance}, std::move(u));
    const Totals& totals = objective.totals();
    const double nats =
        kNatsPerChiSquared * totals.chi_squared(found.value) -
        kShareOfPreference * preference_for_gain(totals.observations()) * std::log(g);
    if (nats > least + kPastTheBest) break;
    u = square_root(kStates.mixed(found.rho, kMixOffPoles), kMixOffPoles, dims[0]);
    if (nats > least) continue;
    least = nats;
    at[*gain] = g;
  }
}

std::vector<Calibrated> starts_from_data(const CalibrationProblem& problem) {
  Calibration at = problem.parameters.nominal();
  for (std::size_t k = 0; k < problem.dims.size(); ++k) start_shots(problem, k, at);
  Measurements values = problem.data;
  std::erase_if(values, std::mem_fn(&Measurement::are_shots));
  Summary range;
  for (const Measurement& set : values) range.merge((*problem.host)->summarise(set.loss.values));
  if (problem.parameters.find(Kind::contrast) && range.min == range.max) {
    refuse("calibrate needs values that vary, to find a contrast");
  }
  if (!values.empty()) return starts_for_values(problem, values, at);
  std::vector<Calibrated> one;
  one.push_back({at, {}});
  return one;
}

/// The gain and offset that give one mode of a reference's shots the mean and spread of its state.
void match_moments(const CalibrationProblem& problem, const Measurement& run, std::size_t mode,
                   Calibration& at) {
  const Parameters& parameters = problem.parameters;
  const Measurements shots = shots_of_mode(parameters, {run}, mode);
  if (shots.empty()) return;
  const Matrix u = Matrix::from(*problem.host, run.known);
  const Index own = static_cast<Index>(parameters.mode_in(run.operators, mode).value_or(0));
  const Matrix rho = partial_trace(outer(u, u), dims_of_run(run, problem.dims), {own});
  Complex field = 0;
  double photons = 0;
  for (Index n = 1; n < rho.rows(); ++n) {
    field += std::sqrt(real(n)) * rho(n, n - 1);
    photons += real(n) * rho(n, n).real();
  }
  const Mode& detector = shots[0].operators.modes[0];
  const bool line = families::is_quadrature(detector.family);
  const double share = line ? 2 * detector.efficiency : 1 / (1 + detector.noise_photons);
  const Moments seen = moments_of(shots[0], {});
  if (!(seen.spread > 1 / kLargestNumber)) refuse("reference needs shots that vary");
  parameters.assign(at, Kind::gain, mode,
                    std::sqrt(seen.spread / (1 + share * (photons - std::norm(field)))));
  const Complex offset =
      seen.centre - (line ? 0.0 : parameters.value(at, Kind::gain, mode) * field);
  parameters.assign(at, Kind::shot_offset, mode, offset.real());
  parameters.assign(at, Kind::imaginary_shot_offset, mode, offset.imag());
}

/// Lowers the runs' misfit by at most so many steps, and returns it.
double descend_runs(const CalibrationProblem& problem, Calibration& at, const Held& held,
                    Index steps) {
  constexpr double kFirstDampingOfRuns = 1e-9;
  constexpr double kSettledRuns = 1e-7;  // Of the misfit, whose unit may be unknown.
  Linearisation here(*problem.host, at.size(), 0);
  double value = here.add_runs(problem, at);
  levenberg_marquardt(kFirstDampingOfRuns, steps, [&](double damping) {
    Step step = Elimination(here, {}, damping, held).step({});
    // The values are linear in the others, which so may take any step.
    Step moves = step;
    for (std::size_t j = 0; j < step.size(); ++j)
      moves[j] *= moves_points(problem.parameters[j].kind) ? 1 : 0;
    step = problem.allowed_share(at, moves) * step;
    const Calibration trial = problem.parameters.moved(at, step);
    Linearisation there(*problem.host, at.size(), 0);
    DampedStep outcome{-dot(step, here.slope) / 2, -HUGE_VAL};
    if (std::abs(problem.parameters.value(trial, Kind::contrast)) < 1 / kLargestNumber)
      return outcome;
    const double next = there.add_runs(problem, trial);
    outcome.gained = value - next;
    outcome.converged = outcome.promised < kSettledRuns * std::abs(value);
    if (next < value) std::tie(value, at, here) = std::tuple(next, trial, std::move(there));
    return outcome;
  });
  return value;
}

}  // namespace

Calibration fit_references(const CalibrationProblem& references, Calibration start) {
  constexpr Index kMostSteps = 30;
  descend_runs(references, start, Held(start.size()), kMostSteps);
  return start;
}

Calibration fit_references(const CalibrationProblem& references) {
  const Parameters& parameters = references.parameters;
  Calibration nominal = parameters.nominal();
  const auto shots = [](const Measurement& run) { return run.are_shots() ? run.count() : 0; };
  for (std::size_t k = 0; k < references.dims.size(); ++k)
    match_moments(references, *std::ranges::max_element(references.runs, {}, shots), k, nominal);
  Held moving;
  bool scales = false;
  for (std::size_t j = 0; j < parameters.size(); ++j) {
    moving.push_back(moves_points(parameters[j].kind));
    scales = scales || parameters[j].kind == Kind::alpha_scale;
  }
  Calibration best = nominal;
  double least = HUGE_VAL;
  const Index half = scales ? std::llround(kScanReach / kFinestScan) : 0;
  for (Index i = -half; i <= half; ++i) {
    Calibration at = nominal;
    for (std::size_t k = 0; k < references.dims.size(); ++k)
      parameters.assign(at, Kind::alpha_scale, k, std::exp(kFinestScan * real(i)));
    const double value = descend_runs(references, at, moving, 2);
    if (value < least) std::tie(least, best) = std::pair(value, at);
  }
  return fit_references(references, best);
}

std::vector<Calibrated> starts(const CalibrationProblem& problem) {
  std::vector<Calibrated> all = starts_from_data(problem);
  if (problem.of_references.empty()) return all;
  all.resize(1);
  all[0].u = Matrix();
  const CalibrationProblem references = only_runs(problem, true);
  for (const Measurement& run : references.runs) {
    for (std::size_t j = 0; j < all[0].at.size(); ++j) {
      if (problem.parameters.acts_on(j, run)) all[0].at[j] = problem.of_references[j];
    }
  }
  return all;
}

}  // namespace fockfit::calibration

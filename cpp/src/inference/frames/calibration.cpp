// The calibration of a series is fitted to two states: the mean of the frames, which has the least
// noise, and the strongest frame, since the purer a state is the less it can hide a wrong scale. A
// state for each frame would let it fit each frame's noise, and that bias would not fall with their
// number (Neyman and Scott, Econometrica 16, 1).
#include "inference/intervals/calibration.hpp"
#include "inference/frames/frames.hpp"
#include "statistics.hpp"

namespace fockfit::frames {
namespace {

/// The mean frame has at most so many single shots.
constexpr double kMostMeanShots = 1e6;

/// It is the same for frames whose mean is that of a state: they differ only in what came out.
std::uint64_t design_of(const Measurements& frame) {
  std::uint64_t all = 0;
  for (const Measurement& set : frame) {
    Operators chosen = set.operators;
    if (set.are_shots() && !chosen.binned) {
      chosen.count = 0;
      for (Mode& mode : chosen.modes)
        std::erase_if(mode.inputs, [](const Input& one) { return one.role == Role::outcome; });
    }
    const Vector loss{real(std::ssize(set.loss.columns())), set.loss.unit};
    all = hash(hash(all, digest(chosen)), digest(View(loss)));
  }
  return all;
}

Measurement mean_of(const Measurements& sets, double share_of_shots) {
  const Measurement first = sets[0].normal();
  if (first.are_shots() && !first.operators.binned) {
    return joined(transformed(sets, [&](const Measurement& set) {
      return set.sample(std::llround(share_of_shots * real(set.count())));
    }));
  }
  Vector sum(first.count());
  if (first.are_shots()) {
    for (const Measurement& set : sets) add_scaled(sum, 1, set.weights());
    return first.weighted(sum);
  }
  const double count = real(std::ssize(sets));
  Vector variances = sum;
  for (const Measurement& recorded : sets) {
    const Measurement set = recorded.normal();
    add_scaled(sum, 1 / count, set.values());
    add_scaled(variances, 1 / count / count, mapped(set.weights(), [](double w) { return 1 / w; }));
  }
  Measurement mean = first.weighted(mapped(variances, [](double v) { return 1 / v; }));
  mean.loss.values = std::move(sum);
  return mean;
}

/// The data of the mean state of the most frames that were measured alike.
Measurements mean_frame(Engine& host, const Frames& frames) {
  const auto designs = transformed(frames, design_of);
  std::map<std::uint64_t, Index> counts;
  for (const std::uint64_t design : designs) ++counts[design];
  const std::uint64_t usual =
      *std::ranges::max_element(designs, {}, [&](std::uint64_t design) { return counts[design]; });
  Frames alike;
  for (std::size_t k = 0; k < frames.size(); ++k) {
    if (designs[k] == usual) alike.push_back(reachable(host, frames[k]));
  }
  const double share = std::min(kMostMeanShots / (sum_over(alike, rows_of_shots) + 1), 1.0);
  return transformed(indices(std::ssize(alike[0])), [&](Index i) {
    return mean_of(transformed(alike, [&](const Measurements& frame) { return frame[i]; }), share);
  });
}

/// The scatter of a frame's values, which grows with the purity of its state.
double strength_of(const Measurements& frame) {
  return sum_over(frame, [](const Measurement& set) {
    if (set.are_shots()) return 0.0;
    const Vector values = set.normal().values();
    return squares_of(values + -sum_of(values) / real(set.count())) / real(set.count());
  });
}

/// Keeps what both allow, at a mean of the two that is weighted by their precision. It changes
/// nothing if they contradict each other.
void narrow(const Parameters& parameters, FittedCalibration& fitted,
            const FittedCalibration& other) {
  if (other.each.size() != fitted.each.size()) return;
  std::vector<Estimate> both = fitted.each;
  double variances = 1;  // The first's over the other's.
  for (std::size_t j = 0; j < both.size(); ++j) {
    const Estimate& more = other.each[j];
    variances *=
        std::pow((both[j].high - both[j].low) / (more.high - more.low), 2 / real(std::ssize(both)));
    both[j].low = std::max(both[j].low, more.low);
    both[j].high = std::min(both[j].high, more.high);
    if (!(both[j].low < both[j].high)) return;
  }
  if (!std::isfinite(variances)) return;
  fitted.each = std::move(both);
  fitted.best.at = 1 / (1 + variances) * (fitted.best.at + variances * other.best.at);
  if (variances > 1) fitted.warnings = other.warnings;
  name_all(parameters, fitted);
}

}  // namespace

bool is_same_kind(const Measurements& a, const Measurements& b) {
  const auto kinds = [](const Measurements& sets) {
    return std::pair(rows_of_shots(sets) > 0, std::ranges::all_of(sets, &Measurement::are_shots));
  };
  return kinds(a) == kinds(b);
}

SharedCalibration calibrate_frames(Engine& host, const Calibrate& wanted, const Frames& frames,
                                   const Dims& dims, std::vector<std::string>& warnings,
                                   const std::function<bool()>& expired) {
  const CalibrationProblem problem(host, wanted, mean_frame(host, frames), dims);
  FittedCalibration fitted = fit_calibration(problem, {}, expired);
  const Vector strengths = transformed(frames, strength_of);
  const auto strongest = std::ranges::max_element(strengths);
  if (frames.size() > 1 && *strongest > 0)
    narrow(
        problem.parameters, fitted,
        fit_calibration({host, wanted, frames[strongest - strengths.begin()], dims}, {}, expired));
  warnings = std::move(fitted.warnings);
  return {std::move(fitted.named), problem.systematic};
}

Calibration SharedCalibration::values(const Parameters& parameters) const {
  Calibration at = parameters.nominal();
  for (std::size_t j = 0; j < at.size(); ++j) {
    if (const auto found = named.find(parameters.label(j)); found != named.end())
      at[j] = found->second.value;
  }
  return at;
}

Measurements SharedCalibration::corrected(const Measurements& frame) const {
  if (named.empty()) return frame;
  const Parameters parameters({"all"}, frame, {});
  const Calibration at = values(parameters);
  const double variance = systematic / std::pow(parameters.value(at, Kind::contrast), 2);
  return transformed(parameters.corrected(frame, at),
                     [&](const Measurement& set) { return with_more_noise(set, variance); });
}

std::optional<std::vector<SharedCalibration>> SharedCalibration::ends(
    const Measurements& frame) const {
  std::vector<SharedCalibration> all;
  const Parameters parameters({"all"}, frame, {});
  for (std::size_t j = 0; j < parameters.size(); ++j) {
    const auto found = named.find(parameters.label(j));
    if (found == named.end()) continue;
    const Estimate& range = found->second;
    if (!std::isfinite(range.high - range.low) ||
        (is_factor(parameters[j].kind) && !(range.low * range.high > 0)))
      return {};
    for (const double end : {range.high, range.low})
      all.emplace_back(*this).named[found->first].value = end;
  }
  return all;
}

Estimate widened(Estimate centre, const std::vector<Estimate>& at_ends) {
  const double scale = normal_quantile(1 - centre.level) / normal_quantile(1 - kCalibrationLevel);
  const Estimate own = centre;
  for (std::size_t j = 0; j + 1 < at_ends.size(); j += 2) {
    centre.low -= scale * (own.low - std::min({at_ends[j].low, at_ends[j + 1].low, own.low}));
    centre.high += scale * (std::max({at_ends[j].high, at_ends[j + 1].high, own.high}) - own.high);
  }
  return centre;
}

ModelSpread widened(ModelSpread spread, const std::vector<const ModelSpread*>& others,
                    const ModelSpread* like) {
  const Index length = std::ssize(*spread.held) / (2 * std::ssize(spread.reaches) + 2);
  const Index rates = std::ssize(spread.rates) / (2 * std::ssize(spread.reaches) + 2);
  std::vector<Complex> states = like != nullptr ? std::vector<Complex>() : *spread.held;
  for (std::size_t j = 0; j < others.size(); ++j) {
    const ModelSpread& other = *others[j];
    if (like == nullptr)
      states.insert(states.end(), other.held->begin() + length, other.held->begin() + 2 * length);
    spread.rates.insert(spread.rates.end(), other.rates.begin() + rates,
                        other.rates.begin() + 2 * rates);
    if (j % 2 > 0) continue;
    spread.reaches.push_back(normal_quantile(1 - kCalibrationLevel) /
                             std::sqrt(real(std::ssize(others)) / 2));
    spread.pulls.push_back(0);
    spread.curved.push_back(0);
  }
  spread = spread.with(std::move(states));
  if (like != nullptr) spread.held = like->held;
  return spread;
}

}  // namespace fockfit::frames

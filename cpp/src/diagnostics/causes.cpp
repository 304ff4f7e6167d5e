#include "diagnostics/values.hpp"

namespace fockfit::diagnostics {
namespace {

/// A fit that leaves this share of the squared signal is no start for a trial.
constexpr double kGrossMisfit = 0.1;

/// So many reach from 2 levels to 32.
constexpr int kMostDoublings = 4;

/// A sketch takes this many points. It must cut the squares to this share.
constexpr Index kPointsInSketch = 1000;
constexpr double kSketchedShare = 0.6;

/// A scale that is this far from 1 needs no trial at 1 to show that it is not.
constexpr double kClearlyOff = 0.25;

/// A gain matches a known mistake to within this factor. If no miscalibration looks like that
/// mistake, there may be one besides.
constexpr double kMatchingGain = 1.13;
constexpr double kRoughlyMatchingGain = 2.5;
constexpr double kUnmistakableGain = 10;
/// As a share of the mistake's gain.
constexpr double kMatchingOffset = 0.15;

struct Causes {
  AffineModel model;  ///< The best trial fit, if one could be afforded.
  std::optional<Widening> cutoff;
  double offset_sigmas = 0;
  double scale_sigmas = 0;
  double scale = 1;         ///< The values are this times a state's...
  double offset = 0;        ///< ...plus this.
  double trace = 0;         ///< Of the values as they stand, if that is significantly not 1.
  bool complete = false;    ///< They leave little of the misfit.
  bool fits_alone = false;  ///< Of a set in a joint fit.
  bool blank = false;       ///< Nothing but noise is in the values.
};

AffineModel lower(std::array<AffineModel, 2> both) {
  return std::move(both[both[1].trial.value < both[0].trial.value ? 1 : 0]);
}

/// Keeps the model's offset only if it is significant against the best model without one.
void settle_offset(const Evidence& evidence, const Search& search, AffineModel plain,
                   Causes& causes) {
  AffineModel shifted = search.with_best_offset(causes.model);
  const Vector before = search.predicted(plain);
  const double z = search.accounts_for(before, shifted)
                       ? search.sigmas(before, shifted, shifted.offset * shifted.gain < 0)
                       : 0;
  causes.offset_sigmas = z > evidence.threshold ? z : 0;
  causes.model = std::move(z > evidence.threshold ? shifted : plain);
  causes.offset = causes.model.offset;
}

/// Where the fit is no start: the best model of either sign, without an offset and with one.
std::pair<AffineModel, AffineModel> start_afresh(const Evidence& evidence, const Search& search) {
  auto [upright, inverted] = search.guesses(false);
  const AffineModel shifted = lower(search.guesses(true));
  const double best = std::min(upright.trial.value, inverted.trial.value);
  const bool try_inverted = inverted.trial.value < upright.trial.value;
  if (upright.trial.u.empty()) upright = {start_from(evidence.factor, evidence.dims)};
  const auto challenged = [&](AffineModel holder, const AffineModel& start) {
    AffineModel other = search.refitted(start);
    const bool wins = search.sigmas(search.predicted(holder), other, true) > evidence.threshold;
    return std::move(wins ? other : holder);
  };
  AffineModel plain = search.refitted(upright);
  if (try_inverted) plain = challenged(std::move(plain), inverted);
  AffineModel any = plain.with(plain.trial.clone());
  if (shifted.trial.value < best) any = challenged(std::move(any), shifted);
  return {std::move(plain), std::move(any)};
}

/// Takes the wider trial, under the gain and offset of `model`, if it accounts for the misfit.
void adopt_cutoff(const Search& search, const AffineModel& model, Widening wide, Causes& causes) {
  Causes wider{model.with(wide.trial.clone()), std::move(wide)};
  wider.offset = model.offset;
  wider.offset_sigmas = model.offset == 0 ? 0 : causes.offset_sigmas;
  if (!search.accounts_for(search.predicted(causes.model), wider.model)) return;
  wider.cutoff->trial.u = search.without_noise(wider.model);
  causes = std::move(wider);
}

void find_cutoff(const Evidence& evidence, const Search& search, Causes& causes) {
  const AffineModel& model = causes.model;
  auto wide = widen(evidence, search.corrected(model.gain, model.offset), model.trial, true,
                    [&](const Trial& worse, const Trial& better) {
                      return search.gain(search.predicted(model.with(worse.clone())),
                                         model.with(better.clone()));
                    });
  if (wide) adopt_cutoff(search, model, std::move(*wide), causes);
}

/// A state that lies far above dims passes for a loss of contrast, and a few more levels gain
/// nothing. So values that stay unexplained are tried as they stand, while the levels double.
void find_far_cutoff(const Evidence& evidence, const Values& values, const Search& search,
                     Causes& causes) {
  const auto is_gross = [&](const AffineModel& model) {
    const Vector signal = search.predicted(model);
    const Residuals left = search.residuals(model);
    const double excess = values.knows_noise ? left.squares() - real(values.sample.count())
                                             : left.between_neighbours().products;
    return excess > kGrossMisfit * dot(signal, signal);
  };
  if (!is_gross(causes.model)) return;
  const Trial start = start_from(evidence.factor, evidence.dims);
  Dims dims = evidence.dims;
  for (int round = 0; round < kMostDoublings; ++round) {
    for (std::size_t k = 0; k < dims.size(); ++k) {
      if (values.sample.operators.modes[k].fixed_dim == 0) dims[k] *= 2;
    }
    evidence.require(std::pow(size_of(dims), 3));  // Many modes would soon outgrow the memory.
    const AffineModel wide{refit(evidence, values.sample, start, dims, true)};
    if (wide.trial.trace() > kRunawayTrace) return;
    // Values in other units would let many levels fit their background.
    if (wide.trial.trace() < 1 / kRoughlyMatchingGain || is_gross(wide)) continue;
    const double z = search.sigmas(search.predicted(causes.model), wide, true);
    if (z > evidence.threshold) adopt_cutoff(search, wide, {wide.trial.clone(), z}, causes);
    if (!causes.cutoff) return;
    find_cutoff(evidence, search, causes);
    causes.cutoff->sigmas = z;
    return;
  }
}

void find_scale(const Evidence& evidence, const Values& values, const Search& search,
                const Vector& fit, const Symptoms& symptoms, Causes& causes) {
  const AffineModel& model = causes.model;
  const Matrix u = search.without_noise(model);
  causes.scale = model.gain * dot(u, u);
  const bool plain = !causes.cutoff && model.offset == 0 && model.gain > 0;
  if (plain && symptoms.trace != nullptr) {
    const Vector p = values.predicted(evidence.dims, u);
    causes.scale = symptoms.trace->value * dot(u, u) / dot(symptoms.trace->weights, p);
  }
  if (plain && symptoms.scale_sigmas * (causes.scale - 1) > 0) {
    causes.scale_sigmas = symptoms.scale_sigmas;
    return;
  }
  causes.scale_sigmas = 0;
  if (!causes.complete) return;
  const bool is_fit =
      plain && !evidence.rank_limited && real(values.sample.count()) == evidence.observations;
  AffineModel unscaled;
  if (!is_fit && std::abs(causes.scale - 1) < kClearlyOff) {
    unscaled = search.refitted(model.trial, 1, model.offset, false);
  }
  const bool refitted = !unscaled.trial.u.empty();
  const bool lacking = causes.scale < 1 && model.gain * model.trial.trace() < 1;
  const double z = search.sigmas(refitted ? search.predicted(unscaled) : fit, model,
                                 !(lacking && causes.cutoff));
  if (z > evidence.threshold) {
    causes.scale_sigmas = z;
  } else if (refitted && causes.cutoff) {
    // A free trace lets noise fill the new levels.
    causes.cutoff->trial.u = search.without_noise(unscaled);
  }
}

const Mistake* matching_mistake(const Measurement& sample, double scale, double offset) {
  for (const Mistake& mistake : sample.mistakes) {
    const bool unmistakable = mistake.offset != 0 || mistake.gain > kUnmistakableGain;
    const double ratio = scale / mistake.gain;
    if (mistake.of == Mistake::Of::values &&
        std::abs(std::log(ratio)) < std::log(unmistakable ? kRoughlyMatchingGain : kMatchingGain) &&
        std::abs(offset - mistake.offset) < kMatchingOffset * std::abs(mistake.gain)) {
      return &mistake;
    }
  }
  return nullptr;
}

/// Single outcomes are too noisy to fix a gain, but take only the two values that a mistake gives.
void adopt_outcomes(const Measurement& sample, double sign, Causes& causes) {
  const Vector numbers = sample.values();
  for (const Mistake& mistake : sample.mistakes) {
    const auto is_outcome = [&](double x) {
      return std::abs(x - mistake.offset) == std::abs(mistake.gain);
    };
    if (mistake.offset == 0 || mistake.gain * sign < 0 || !std::ranges::all_of(numbers, is_outcome))
      continue;
    causes.scale = mistake.gain;
    causes.offset = mistake.offset;
    causes.scale_sigmas = causes.offset_sigmas =
        std::max(causes.scale_sigmas, causes.offset_sigmas);
    causes.complete = true;
    causes.cutoff.reset();
  }
}

void warn_of_calibration(Evidence& evidence, const Measurement& sample, const Causes& causes) {
  const double offset = causes.offset_sigmas == 0 ? 0 : causes.offset;
  if (causes.scale_sigmas == 0) {
    evidence.warn("The ", sample.name, " values have an offset: they fit best with ",
                  rounded(offset), " added to those of a state, by ", sigmas(causes.offset_sigmas),
                  ". ",
                  causes.trace != 0 ? text("With it, their scale is off: they hold ",
                                           rounded(causes.trace), " times the trace of a state. ")
                                    : "",
                  "Check their background", causes.trace != 0 ? ", and then their contrast." : ".");
    return;
  }
  const Mistake* mistake =
      causes.complete ? matching_mistake(sample, causes.scale, offset) : nullptr;
  const std::string advice =
      mistake != nullptr ? mistake->advice
      : causes.scale < 0 ? "their sign is inverted: multiply them by -1"
      : evidence.is_calibrated || evidence.contrast_is_fitted
          ? "the fitted calibration does not suit them; look for drift between the runs or sets"
      : causes.scale < 1 && causes.complete
          ? "the measurement may have lost contrast; compare it with that of a run on the vacuum"
          : "check their contrast, their background and the scale of alpha";
  evidence.warn("The scale is off: the ", sample.name, " values fit best as ",
                rounded(causes.scale, 3), " times those of a state",
                offset == 0 ? "" : text(" plus an offset of ", rounded(offset)), ", by ",
                sigmas(causes.scale_sigmas), "; ", advice, ".");
}

/// What the starts alone say of a gross misfit, from few points. It stands if their trials cost too
/// much.
void sketch(const Evidence& evidence, const Values& values, Causes& causes) {
  const Values few(values.sample.sample(kPointsInSketch));
  const Search search(evidence, few);
  const Vector fit = few.predicted(evidence.dims, evidence.factor);
  const Vector left = few.seen - fit;
  double least = dot(left, left);
  for (const bool with_offset : {false, true}) {
    const AffineModel model = lower(search.guesses(with_offset));
    if (!(model.trial.value < kSketchedShare * least)) continue;
    least = model.trial.value;
    causes.scale = model.gain;
    causes.offset = model.offset;
    causes.scale_sigmas = std::sqrt(search.gain(fit, model));
    causes.offset_sigmas = with_offset ? causes.scale_sigmas : 0;
    causes.complete = true;
  }
}

/// Leaves the best model within the given dims, and says whether there is one.
bool find_sign_and_offset(const Evidence& evidence, const Values& values, const Search& search,
                          const Vector& fit, bool proven, Causes& causes) {
  const Vector left = values.seen - fit;
  const bool gross = dot(left, left) > kGrossMisfit * dot(values.seen, values.seen) &&
                     (proven || dot(left, fit) < 0);
  if (gross && proven) evidence.if_affordable([&] { sketch(evidence, values, causes); });
  const auto find = [&] {
    AffineModel plain;
    if (gross) {
      std::tie(plain, causes.model) = start_afresh(evidence, search);
      causes.offset = causes.model.offset;
      causes.blank = proven && search.sigmas(Vector(fit.size()), causes.model, true) < 0;
    } else {
      plain = search.refitted({start_from(evidence.factor, evidence.dims)});
      causes.model = plain.with(plain.trial.clone());
    }
    if ((proven || gross) && !causes.blank)
      settle_offset(evidence, search, std::move(plain), causes);
  };
  evidence.if_affordable(find, kShareOfWork);
  return std::isfinite(causes.model.trial.value);
}

}  // namespace

bool name_causes(Evidence& evidence, const Values& values, const Vector& fit,
                 const Symptoms& symptoms) {
  const Search search(evidence, values);
  // What stands if no trial can be afforded.
  Causes causes;
  causes.scale_sigmas = symptoms.scale_sigmas;
  causes.scale = symptoms.trace != nullptr
                     ? symptoms.trace->value / dot(symptoms.trace->weights, fit)
                     : dot(values.seen, fit) / dot(fit, fit);
  const double trace = symptoms.trace != nullptr ? causes.scale : 0;
  causes.blank = dot(values.seen, values.seen) == 0;
  const bool proven = symptoms.misfit || symptoms.scale_sigmas != 0;
  if (!causes.blank && find_sign_and_offset(evidence, values, search, fit, proven, causes)) {
    if (symptoms.may_be_cut && values.sample.operators.modes.back().fixed_dim == 0) {
      if (!causes.blank) find_cutoff(evidence, search, causes);
      if (proven && !causes.cutoff) {
        evidence.if_affordable([&] { find_far_cutoff(evidence, values, search, causes); },
                               kShareOfWork);
      }
    }
    evidence.if_affordable([&] {
      if (causes.blank) return;
      causes.complete = search.accounts_for(fit, causes.model);
      causes.fits_alone = evidence.joint && causes.complete &&
                          chi_squared_sigmas(search.residuals(causes.model).squares(),
                                             real(values.sample.count())) < evidence.threshold;
      find_scale(evidence, values, search, fit, symptoms, causes);
    });
  }
  if (causes.blank) {
    evidence.warn(
        "The ", values.sample.name,
        " values hold no signal above their noise. Either the points miss the state, or "
        "the measurement has no contrast. Check the range of the points, and then the readout.");
    return true;
  }
  causes.trace = trace;
  const bool sketched = causes.complete && causes.model.trial.u.empty();
  adopt_outcomes(values.sample, sketched ? causes.scale : causes.model.gain, causes);
  if (causes.cutoff) warn_of_cutoff(evidence, *causes.cutoff, 0);
  // The sets of a joint fit can still differ in their contrast.
  if (evidence.contrast_is_fitted && !evidence.joint) causes.scale_sigmas = causes.trace = 0;
  const bool miscalibrated = causes.scale_sigmas != 0 || causes.offset_sigmas != 0;
  if (miscalibrated) {
    evidence.mark(evidence.miscalibration);
    warn_of_calibration(evidence, values.sample, causes);
  }
  if (miscalibrated || causes.cutoff) return true;
  const bool disagrees = evidence.joint && symptoms.misfit && causes.fits_alone;
  if (disagrees) warn_of_disagreement(evidence, values.sample);
  return disagrees;
}

}  // namespace fockfit::diagnostics

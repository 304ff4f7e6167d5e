// The goodness of a fit to shots, one mode at a time, and the names of what can be wrong with it.
#include "diagnostics/shots.hpp"
#include "diagnostics/trials.hpp"
#include "statistics.hpp"

namespace fockfit::diagnostics {
namespace {

/// Testing one mode costs about a pass over its shots. So the modes share them out, within bounds.
constexpr Index kFewestTested = 5000;
constexpr Index kMostTested = Index{1} << 18;

/// A trial fit costs dozens, so it takes just enough shots to show this excess chi-squared.
constexpr double kExcessInTrials = 1000;
constexpr double kMostInTrials = 20000;

/// A cause is named only if it accounts for this share of the excess chi-squared.
constexpr double kAccountsFor = 0.6;

/// A wrong width shows in the higher moments too, so it need account for less, or be this far off.
constexpr double kShareOfWidth = 0.2;
constexpr double kClearlyNarrow = 0.9;

/// A fit that is held back by its cutoff has at least this much in its top level.
constexpr double kPressedTop = 0.05;
/// A coherent state needs this many standard deviations of levels above its mean.
constexpr double kLevelsAbove = 4;

/// Even a correct fit expects a few shots outside the range. These many are no evidence.
constexpr double kShotsOutside = 8;

Matrix density(const Trial& trial) { return outer(trial.u, trial.u); }

Trial refit_mode(const Evidence& evidence, const Measurement& marginal, std::size_t mode) {
  const Dims dims{evidence.dims[mode]};
  const Matrix u = square_root(evidence.reduced[mode].clone(), 0, dims[0]);
  return refit(evidence, marginal, start_from(u, dims), dims, false);
}

double misfit_sigmas(const Evidence& evidence, const Discrepancy& found) {
  const double share = std::min(found.shots / evidence.observations, 1.0);
  return chi_squared_sigmas(found.chi_squared - share * evidence.slack, found.freedom);
}

/// One that is nearly significant earns a trial calibration.
bool is_misfit(Evidence& evidence, const Discrepancy& found) {
  const double z = misfit_sigmas(evidence, found);
  evidence.hints_at_calibration |= z > kSuspicious * evidence.threshold;
  return z > evidence.threshold;
}

/// Positivity can shift a fit by as much chi-squared as it has parameters.
bool exceeds_bias(const Evidence& evidence, Discrepancy found) {
  if (evidence.dims.size() > 1) found.chi_squared -= real(evidence.factor.size());
  return misfit_sigmas(evidence, found) > evidence.threshold;
}

bool is_too_wide(const Evidence& evidence, const Discrepancy& found) {
  return found.spread_sigmas() > kSuspicious * evidence.threshold;
}

/// Whether it has warned that more levels remove the misfit, which `test` measures for a state.
bool name_cutoff(Evidence& evidence, const Shots& sample, std::size_t mode,
                 const std::function<Discrepancy(const Trial&)>& test) {
  Trial given;
  if (!evidence.if_affordable([&] { given = refit_mode(evidence, sample.rows, mode); }))
    return false;
  const auto wide = widen(evidence, sample.rows, given, false, gain_in_shots(sample.unit));
  bool explains = false;
  if (!wide) return false;
  evidence.if_affordable([&] {
    const Discrepancy after = test(wide->trial);
    explains = chi_squared_sigmas(after.chi_squared, after.freedom) < evidence.threshold ||
               after.excess() < (1 - kAccountsFor) * test(given).excess();
  });
  if (explains) warn_of_cutoff(evidence, *wide, mode);
  return explains;
}

/// Whether it has warned that the shots spread less, or further, than the states in dims do.
bool name_spread(Evidence& evidence, const Measurement& all, std::size_t mode,
                 const Discrepancy& found) {
  const double z = found.spread_sigmas();
  const double ratio = std::sqrt(found.seen_squares / found.expected_squares);
  const bool dominant = z * z > kShareOfWidth * found.excess();
  if (z < -evidence.threshold && ratio < (dominant ? 1 : kClearlyNarrow)) {
    evidence.mark(evidence.miscalibration);
    evidence.warn("The scale is off: the shots of ", evidence.subject(mode),
                  " spread less than any state allows. They are ", percent(1 - ratio),
                  " narrower than the fit's, at ", sigmas(z), ". Check ", all.calibration, ".");
    return true;
  }
  const Index top = evidence.dims[mode] - 1;
  if (z < evidence.threshold || !dominant || ratio < 1 ||
      evidence.reduced[mode](top, top).real() < kPressedTop) {
    return false;
  }
  const Mode& detector = all.operators.modes[mode];
  const double photons = real(top) + (found.seen_squares - found.expected_squares) / found.shots *
                                         std::pow(detector.input_scale, 2) / detector.efficiency;
  Dims better = evidence.dims;
  better[mode] = std::llround(photons + kLevelsAbove * std::sqrt(photons) + 2);
  evidence.blame_cutoff(better);
  evidence.warn("The cutoff is too small: the shots of ", evidence.subject(mode), " spread ",
                rounded(ratio, 3), " times as far as the fit's, at ", sigmas(z),
                ". Try dims=", dims_text(better), ", or check ", all.calibration, ".");
  return true;
}

void warn_of_misfit(Evidence& evidence, const Measurement& all, std::size_t mode,
                    const Comparison& found, bool named) {
  const Discrepancy& total = found.total;
  if (!named && name_spread(evidence, all, mode, total)) return;
  const double size = std::sqrt(total.excess() / total.shots);
  if (!named) evidence.mark(evidence.unexplained);
  evidence.warn(
      "The fit misses the ", all.name, " shots",
      evidence.dims.size() > 1 ? text(" of mode ", mode) : "",
      ": their distribution differs from the state's by ", size > 1 ? "over 100%" : percent(size),
      " (rms), at ", sigmas(misfit_sigmas(evidence, total)),
      found.worst_phase
          ? text(", mostly near theta = ", std::round(100 * *found.worst_phase) / 100 + 0.0)
          : "",
      ".",
      named && size < 1 ? kSeeTheCause
      : evidence.is_calibrated
          ? " The fitted calibration does not explain it. Look for drift and clipping."
          : text(" Check ", all.calibration, evidence.rank_limited ? ", rank" : "",
                 ", and look for drift and clipping."));
}

/// Whether it has warned of an offset that accounts for the misfit.
bool name_offset(Evidence& evidence, std::size_t mode, const std::optional<Offset>& offset,
                 const Discrepancy& found) {
  if (!offset || !(std::abs(offset->value) > evidence.threshold * offset->error)) return false;
  const double size = offset->value / offset->error;
  evidence.mark(evidence.miscalibration);
  evidence.warn("The quadratures of ", evidence.subject(mode), " have an offset of ",
                rounded(offset->value), ", at ", sigmas(size),
                ": a part of their mean does not turn with the phase, which no state can give. "
                "Subtract it, or check that the phases are right.");
  return size * size > kAccountsFor * found.excess();
}

void check_mode(Evidence& evidence, const Measurement& all, std::size_t mode) {
  const Shots marginal = shots_sample(
      all.marginal(mode),
      std::max(std::min(all.count(), kMostTested) / std::ssize(evidence.dims), kFewestTested));
  const Outcomes outcomes(marginal);
  Comparison found = outcomes.compare(evidence.reduced[mode]);
  const double z = evidence.threshold;
  // The bias of a fit of many modes shows in each, and so does the pull of other sets. There the
  // mode is judged by its own best fit.
  if ((evidence.dims.size() > 1 || evidence.joint) && misfit_sigmas(evidence, found.total) > z) {
    Comparison own = found;
    evidence.if_affordable(
        [&] { own = outcomes.compare(density(refit_mode(evidence, marginal.rows, mode))); });
    if (evidence.joint && misfit_sigmas(evidence, own.total) < z &&
        exceeds_bias(evidence, found.total)) {
      warn_of_disagreement(evidence, all);
      return warn_of_misfit(evidence, all, mode, found, true);
    }
    if (own.total.chi_squared < found.total.chi_squared) found = own;
  }
  const bool misfit = is_misfit(evidence, found.total);
  bool named = false;
  if (misfit || is_too_wide(evidence, found.total)) {
    const double needed =
        kExcessInTrials * real(marginal.rows.count()) / std::max(found.total.excess(), 1.0);
    const Shots sample =
        shots_sample(marginal, std::llround(std::clamp(needed, kExcessInTrials, kMostInTrials)));
    const Outcomes fewer(sample);
    named = name_cutoff(evidence, sample, mode,
                        [&](const Trial& trial) { return fewer.compare(density(trial)).total; });
  }
  named |= name_offset(evidence, mode, outcomes.offset(), found.total);
  if (misfit) warn_of_misfit(evidence, all, mode, found, named);
}

void check_histogram(Evidence& evidence, const Measurement& all) {
  const std::size_t mode = all.operators.qubits();
  const Cells cells(all.without_qubits());
  const std::string& name = all.operators.modes[mode].inputs[0].name;
  if (!check_units(evidence, all, mode, name, cells.mean_radius())) return;
  const Cells::Comparison found = cells.compare(
      mode == 0 ? evidence.factor.clone()
                : square_root(evidence.reduced[mode].clone(), kAboveRounding, evidence.dims[mode]));
  const double z = evidence.threshold;
  // Losing less than 1 / sqrt(shots) shifts the state by less than its noise.
  const bool cut =
      found.outside * found.total.shots > std::max(kShotsOutside, std::sqrt(found.total.shots));
  if (cut) {
    evidence.warn("The histogram's range cuts off probability: at least ", percent(found.outside),
                  " lies outside, which biases the fit. Widen it, or put the overflow in bins "
                  "with infinite edges.");
  }
  const bool misfit = is_misfit(evidence, found.total);
  const double rough =
      found.used > 0 ? chi_squared_sigmas(found.pearson - evidence.slack, found.used) : 0;
  bool named = cut;
  if (misfit && evidence.joint) {
    evidence.if_affordable([&] {
      const Trial own = refit_mode(evidence, cells.merged(), mode);
      if (misfit_sigmas(evidence, cells.compare(own.u).total) > z) return;
      warn_of_disagreement(evidence, all);
      named = true;
    });
  }
  if (misfit || rough > z || is_too_wide(evidence, found.total)) {
    named |= name_cutoff(evidence, {cells.merged(), found.unit}, mode,
                         [&](const Trial& trial) { return cells.compare(trial.u).total; });
  }
  named |= name_offset(evidence, mode, found.offset, found.total);
  if (misfit) warn_of_misfit(evidence, all, mode, {found.total, {}}, named);
  if (rough > z) {
    warn_of_chi_squared(evidence, all, found.pearson / found.used, "bin", rough,
                        named || misfit ? "" : " Are the counts those of independent shots?");
  }
}

/// For as long as it lives, each mode's state is the one after the outcome of these shots' qubits.
std::shared_ptr<void> given_outcome(Evidence& evidence, const Operators& shots) {
  if (shots.qubits() == 0) return {};
  const Matrix sigma = conditioned(qubit_operator(evidence.host, shots), evidence.rho);
  const auto others = std::make_shared<std::vector<Matrix>>(
      reduced_states(sigma.clone(1 / trace(sigma)), dims_after_qubits(shots, evidence.dims)));
  const auto exchange = [&evidence, others](void* /*none*/) {
    std::swap_ranges(others->rbegin(), others->rend(), evidence.reduced.rbegin());
  };
  exchange(nullptr);
  return {nullptr, exchange};
}

}  // namespace

void check_shots(Evidence& evidence, const Measurement& all) {
  const auto conditional = given_outcome(evidence, all.operators);
  if (name_phase_unit(evidence, all, false)) return;
  const std::size_t before = evidence.warnings.size();
  if (all.operators.binned) check_histogram(evidence, all);
  for (std::size_t k = 0; k < all.operators.modes.size(); ++k) {
    if (has_outcomes(all.operators.modes[k])) check_mode(evidence, all, k);
  }
  const std::size_t after = evidence.warnings.size();
  // The right name replaces the guesses.
  if (after > before && name_phase_unit(evidence, all, true)) {
    evidence.warnings.erase(evidence.warnings.begin() + static_cast<Index>(before),
                            evidence.warnings.begin() + static_cast<Index>(after));
    for (auto* mark : {&evidence.miscalibration, &evidence.unexplained}) {
      if (*mark >= before) mark->reset();
    }
    if (!evidence.unexplained) evidence.wider.clear();
  }
}

}  // namespace fockfit::diagnostics

// The goodness of a least-squares fit. Tests of the residuals decide whether anything is wrong, and
// causes.cpp then looks for its name.
#include "diagnostics/values.hpp"

namespace fockfit::diagnostics {
namespace {

/// With this much in its two top levels, a mode may be cut off even where no test shows it.
constexpr double kFullTop = 0.02;

/// A level takes an area of pi in the plane, which needs this many points to be integrated.
constexpr double kPointsPerLevel = 10;

/// A window may cut off this much of a state. The fit extrapolates that from what is inside.
constexpr double kToleratedOutside = 0.05;
/// A trace that is seen at less than this share is missing, and has not just shrunk.
constexpr double kLeastShrinkage = 0.5;

/// Imaginary parts with this share of the noise's variance have none. So many rows show that.
constexpr double kUnmeasured = 1e-4;
constexpr Index kPartsRead = 8000;

bool has_full_top(const Evidence& evidence, std::size_t qubits) {
  return std::ranges::any_of(std::span(evidence.reduced).subspan(qubits), [](const Matrix& rho) {
    const Index top = rho.rows() - 1;
    return rho(top, top).real() + (top > 0 ? rho(top - 1, top - 1).real() : 0) > kFullTop;
  });
}

/// Noise in the real parts and none in the imaginary ones: those were not measured.
void check_imaginary_parts(Evidence& evidence, const Measurement& all, const Residuals& residuals) {
  const Measurement first = all.slice(0, std::min(all.count(), kPartsRead));
  const Vector parts = first.values();
  const Vector weights = first.weights();
  double squares = 0;
  for (std::size_t i = 1; i < parts.size(); i += 2) squares += weights[i] * parts[i] * parts[i];
  if (squares > kUnmeasured * residuals.variance() * real(first.count())) return;
  evidence.warn("The imaginary parts of the ", all.name,
                " values are zero, without the noise of the real ones, and the fit takes that for "
                "a measurement. If they were not measured, pass the real parts alone.");
}

void check_window(Evidence& evidence, const Values& values, const Vector& fit,
                  const TraceEstimate& trace, double outside) {
  // In noisy data the missing trace need not hide outside: the fit spends it on the noise.
  const double seen = dot(trace.weights, fit);
  const double lacking = seen - trace.value;
  if (lacking > std::max(evidence.threshold * trace.error, kToleratedOutside * seen) && seen > 0 &&
      !evidence.contrast_is_fitted) {
    evidence.mark(evidence.miscalibration);
    return evidence.warn("The scale is off: the ", values.sample.name, " values hold ",
                         rounded(trace.value / seen), " times the trace of the fit, at ",
                         sigmas(lacking / trace.error),
                         ". Either the measurement has lost contrast, or the rest of the state "
                         "lies outside their points. Measure further out to tell which.");
  }
  // The noise of the trace inside is that of the rest. The weights have shrunk it along with the
  // trace.
  const double unseen = std::min(1 - seen, outside);
  const double error = trace.error / std::max(seen, kLeastShrinkage);
  if (evidence.is_stated || unseen < std::max(evidence.threshold * error, kToleratedOutside))
    return;
  evidence.warn("The window cuts off the state: ", percent(outside),
                " of the fit lies outside the points of the ", values.sample.name,
                " data, which do not determine that part. Either they miss the state, or the "
                "values have lost contrast and "
                "the fit hides the missing trace there. Measure further out to tell which.");
}

}  // namespace

void check_values(Evidence& evidence, const Measurement& all) {
  const Values values(all, evidence.exact);
  const double count = real(values.sample.count());
  const double size = real(evidence.rho.rows());
  const double share = count / evidence.observations;
  // If the points cover all states evenly, the identity's signal is the weights for the trace.
  const bool seen_whole = count > size * (evidence.dims.size() == 1 ? kPointsPerLevel : size);
  const auto [fit, identity] =
      seen_whole ? values.predicted_with_identity(evidence.dims, evidence.rho)
                 : std::array{values.predicted(evidence.dims, evidence.factor), Vector()};
  const Residuals residuals(
      values, fit, share * (free_parameters(evidence.rho.rows(), rank_of(evidence.factor)) - 1));
  const double z = evidence.threshold;
  const double suspicious = kSuspicious * z;

  const double chi_squared = residuals.squares() - evidence.slack;
  const double too_large = values.knows_noise ? chi_squared_sigmas(chi_squared, count) : 0;
  const auto neighbours =
      residuals.telling() ? residuals.between_neighbours() : Residuals::Correlation();
  const double structure =
      residuals.telling()
          ? residuals.sigmas((neighbours.products - evidence.slack) / neighbours.noise)
          : 0;
  Symptoms symptoms{.misfit = std::max(too_large, structure) > z};

  const double slope = residuals.excess_along(fit, evidence.slack);
  // A rank limit, or the pull of other sets, also looks like a deficit.
  if (slope < -z && !evidence.rank_limited && !evidence.joint) symptoms.scale_sigmas = slope;
  const double outside = share_outside_window(evidence);
  TraceEstimate trace;
  if (symptoms.misfit || symptoms.scale_sigmas != 0 || outside > kToleratedOutside ||
      (seen_whole && std::abs(residuals.excess_along(identity, 0)) > suspicious)) {
    evidence.if_affordable([&] { trace = estimate_trace(evidence, values, residuals); });
    if (std::abs(trace.sigmas) > std::max(z, std::abs(symptoms.scale_sigmas))) {
      symptoms.scale_sigmas = trace.sigmas;
    }
    if (std::abs(trace.sigmas) > z) symptoms.trace = &trace;
  }

  // Noise makes a fit too mixed, which raises the slope by up to its largest eigenvalue.
  const double bias = 2 * std::sqrt(size / dot(evidence.rho, evidence.rho));
  const double rise = dot(fit, residuals.each()) / std::sqrt(dot(fit, fit) * residuals.variance());
  const bool steep = rise < -suspicious || rise > suspicious + bias;
  const bool plain = values.knows_noise ? too_large < suspicious
                                        : evidence.dims.size() == 1 && structure < suspicious &&
                                              count > size * size;
  symptoms.may_be_cut = symptoms.misfit || symptoms.scale_sigmas < 0 ||
                        (!plain && has_full_top(evidence, all.operators.qubits()));
  bool named = false;
  if (residuals.telling() && (steep || symptoms.may_be_cut || symptoms.scale_sigmas != 0)) {
    named = name_causes(evidence, values, fit, symptoms);
  }

  if (symptoms.misfit && !named) evidence.mark(evidence.unexplained);
  const double local =
      residuals.telling() ? residuals.variance_along(fit) / residuals.variance() : 1;
  evidence.noise_at_signal = std::max(evidence.noise_at_signal, local);
  if (!named && !evidence.hints_at_calibration) {
    evidence.hints_at_calibration =
        structure > suspicious ||
        (residuals.telling() && slopes_with_calibration(evidence, values, fit, residuals));
  }
  if (too_large > z) {
    warn_of_chi_squared(
        evidence, all, chi_squared / count, "point", too_large,
        named ? kSeeTheCause : text(" Either ", all.excess_noise, ", or no state fits."));
  }
  if (structure > z) {
    evidence.warn("The residuals of the ", all.name,
                  " data have structure: neighbouring points err together, at ", sigmas(structure),
                  ". That part is ",
                  percent(std::sqrt(neighbours.products /
                                    std::max(dot(values.seen, values.seen), dot(fit, fit)))),
                  " of the signal (rms).",
                  named                    ? kSeeTheCause
                  : evidence.rank_limited  ? " Check rank, the background, alpha and dims."
                  : evidence.is_calibrated ? " The fitted calibration does not explain it. Raise "
                                             "dims, or look for drift and an uneven background."
                                           : " Check the background, the scale of alpha and dims.");
  }
  if (all.parts == 2 && residuals.telling()) check_imaginary_parts(evidence, all, residuals);
  if (const auto outlier = residuals.outlier()) {
    evidence.warn("One of the ", all.name, " values is an outlier: ", outlier->value, " is ",
                  sigmas(outlier->sigmas),
                  " from the fit, and its neighbours are not. Remove that point.");
  }
  if (!named && !trace.weights.empty()) check_window(evidence, values, fit, trace, outside);
}

}  // namespace fockfit::diagnostics

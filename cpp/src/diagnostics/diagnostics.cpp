#include "diagnostics/diagnostics.hpp"
#include "diagnostics/values.hpp"
#include "objective/certificate.hpp"

namespace fockfit::diagnostics {
namespace {

/// Trial fits may take the work of the fit again or, after a quick one, some tenths of a second.
/// Only a suspect fit starts them, and naming a cutoff takes several fits with more levels.
constexpr double kLeastTrialWork = 8e9;

/// Eigenvalues below this share of the largest change no prediction that a check could see.
constexpr double kNegligibleWeight = 1e-12;

/// Weighting sets wrongly by less than this factor costs under 6% of the precision.
constexpr double kHarmlessWeight = 2;

/// In a joint fit, the counts of a set are also its weight against the others.
void check_joint_weights(Evidence& evidence, const Measurements& data) {
  const Vector units = transformed(data, [](const auto& one) { return one.loss.shot_weight(); });
  const auto [least, most] = std::ranges::minmax_element(units);
  if (*most <= kHarmlessWeight * *least) return;
  const auto odd = *least * *most < 1 ? least : most;
  evidence.warn("The sets are weighted unevenly: one shot of the ", data[odd - units.begin()].name,
                " data in set ", odd - units.begin(), " counts as ", rounded(*odd),
                ", so they weigh ", rounded(*most / *least),
                *odd < 1 ? " times too little" : " times too much",
                " against the others. In a joint fit, give counts as numbers of shots.");
}

void check_outcomes(Evidence& evidence, const Measurements& data) {
  for (const Basis& basis : bases_of(evidence.host, data)) {
    if (basis.complete) continue;
    evidence.warn("An outcome of the qubit is missing: no set holds the other outcome of set ",
                  basis.outcomes[0][0], ", so the fit takes it never to have occurred. If its ",
                  "shots were discarded, add them, or fit the kept ones without WithQubit.");
  }
}

void disown_intervals(Evidence& evidence) {
  if (const auto first = evidence.miscalibration ? evidence.miscalibration : evidence.unexplained) {
    evidence.warnings[*first] +=
        " Until this is mended, intervals do not hold: they cover only noise.";
  }
}

void check_all(const Fitted& fitted, std::vector<std::string>& warnings) {
  Engine& host = fitted.engine.host();
  const Solution& estimate = fitted.estimate;
  const Matrix copy = fitted.engine.on_host() ? Matrix() : estimate.rho.moved_to(host);
  Evidence evidence{host, fitted.dims, copy.empty() ? estimate.rho : copy};
  SetChecks sets(evidence, fitted.data);
  const std::shared_ptr<void> keep(nullptr, [&](void*) { warnings = sets.warnings(); });
  const bool sound = sets.magnitudes();
  // If the solver was stopped early, the residuals are the solver's, not the data's.
  const bool settled = fitted.converged || !fitted.monitor.stopped();
  const bool may_calibrate = !fitted.freed.all && !fitted.ranks.shared();
  if (!sound && may_calibrate) suggest_calibration(evidence, fitted.data);
  if (!sound) disown_intervals(evidence);
  if (!sound || !settled || !std::isfinite(estimate.value)) return;

  const Index size = estimate.rho.rows();
  evidence.factor = estimate.factor.empty()
                        ? square_root(evidence.rho.clone(), kNegligibleWeight, size)
                        : principal_columns(estimate.factor.moved_to(host));
  evidence.reduced = reduced_states(evidence.rho, fitted.dims);
  evidence.observations = fitted.totals.observations();
  evidence.threshold = significance_threshold(
      real(std::ssize(fitted.data) * std::ssize(fitted.dims) * fitted.frames));
  evidence.exact = fitted.totals.is_exact(estimate.value);
  evidence.is_calibrated = fitted.freed.all;
  evidence.contrast_is_fitted = fitted.freed.contrast;
  evidence.is_stated = fitted.is_stated;
  evidence.joint = fitted.data.size() > 1;
  const Index rank = fitted.monitor.options().rank.value_or(size);
  evidence.rank_limited = rank < size || !fitted.is_optimum;
  if (!evidence.rank_limited) evidence.slack = fitted.totals.chi_squared(estimate.gap);
  const double allowance = std::max(fitted.engine.work(), kLeastTrialWork);
  evidence.work_limit = host.work() + allowance;

  sets.fits();
  if (evidence.joint) check_joint_weights(evidence, fitted.data);
  if (fitted.ranks.shared()) return;
  const auto with_own_allowance = [&](const auto& check) {
    const double left = evidence.work_limit - host.work();
    evidence.work_limit = host.work() + allowance;
    check();
    evidence.work_limit = host.work() + left;
  };
  if (may_calibrate) with_own_allowance([&] { suggest_calibration(evidence, fitted.data); });
  if (rank < size && estimate.gap > fitted.tolerance) {
    with_own_allowance(
        [&] { check_rank(evidence, fitted.data, fitted.totals, estimate.value, rank); });
  }
  check_outcomes(evidence, fitted.data);
  disown_intervals(evidence);
  if (fitted.is_stated) return;
  // Without sigma, a misfit would pass for noise.
  const bool weighed = fitted.totals.knows_noise() || evidence.warnings.empty();
  check_coverage(evidence, fitted.data, fitted.totals, estimate.value);
  if (!weighed) return;
  evidence.work_limit = host.work() + allowance;
  std::optional<Objective> whole;
  const auto at = [&](const Matrix& u, bool dense) {
    if (!whole)
      whole.emplace(fitted.engine, fitted.data, fitted.dims,
                    ObjectiveOptions{false, &fitted.ranks});
    return whole->at_factor(u.moved_to(fitted.engine), false, dense);
  };
  const AllData all{[&](const Matrix& u) { return at(u, false).value; },
                    [&] {
                      if (!estimate.slack.empty()) return estimate.slack.moved_to(host);
                      return kStates.slack(at(evidence.factor, true).gradient.moved_to(host),
                                           evidence.rho);
                    }};
  evidence.if_affordable(
      [&] { check_rivals(evidence, fitted.data, fitted.totals, estimate.value, all); });
}

}  // namespace

std::string not_checked(const char* lack) {
  return text("The fit was not fully checked: ", lack, ". Do not take it to be free of faults.");
}

std::vector<std::string> diagnose(const Fitted& fitted) {
  std::vector<std::string> found;
  const char* lack = nullptr;
  try {
    const bool whole = fitted.engine.host().within([&] { return fitted.monitor.expired(); },
                                                   [&] { check_all(fitted, found); });
    if (!whole) lack = kOutOfTime;
  } catch (const std::bad_alloc&) {
    lack = "memory ran out";
  } catch (const OutOfMemory&) {
    lack = "memory ran out";
  }
  if (lack != nullptr) found.push_back(not_checked(lack));
  if (fitted.ranks.any(!found.empty()) && found.empty()) {
    found.emplace_back("Another rank has a warning about its share of the data. Read it there.");
  }
  return found;
}

}  // namespace fockfit::diagnostics

#include "checks/checks.hpp"
#include "inference/intervals/information.hpp"
#include "linalg/states.hpp"

namespace fockfit::intervals {
namespace {

/// The weight of I / d in the reference. It bounds the weight of a shot that the pilot did not
/// foresee, and keeps 1 / q smooth enough to integrate. It costs a few percent of the width.
constexpr double kUnforeseen = 0.05;

/// 1 / q needs a lattice this much finer than q does. Past this many shots the step shrinks, down
/// to a limit, to keep the error of the integral below their noise.
constexpr double kFineness = 1.6;
constexpr double kShotsForFineness = 1e5;
constexpr double kMostRefinement = 3;

/// The information has a Fourier component in the phase for each level, which this many bins
/// resolve. A product reference is far from the state, so errors count for more with several modes.
constexpr Index kBinsPerLevel = 2;
constexpr Index kLeastBins = 16;
constexpr Index kLeastBinsOfSeveral = 64;
/// With fewer phases than this, each gets more points, as their errors no longer average out.
constexpr double kAveragingPhases = 16;

/// Outcomes with less probability hold no information that matters.
constexpr double kNegligibleOutcome = 1e-11;

/// Where the information is not dense, the reference loses this share of its coherences. Its
/// density is then at least that share of its average over the phase, which so preconditions well.
/// Less leaves the solves unfinished, and more makes for worse weights; both widen an interval.
constexpr double kDephasing = 0.5;

double fineness_for(double shots) {
  return kFineness * std::clamp(std::pow(shots / kShotsForFineness, 0.25), 1.0, kMostRefinement);
}

Matrix partly_dephased(const Matrix& rho) {
  Matrix result = rho.clone(1 - kDephasing);
  for (Index m = 0; m < rho.rows(); ++m) result(m, m) = rho(m, m);
  return result;
}

Measurement with_counts(const Operators& operators, Vector counts, double total) {
  for (double& count : counts) count = count < kNegligibleOutcome ? 0 : count * total;
  return Measurement{"expected", operators, likelihood(std::move(counts))}.contributing();
}

/// The counts that `total` shots of one mode would have on average, at these settings.
Measurement on_lattice(const Mode& mode, std::vector<Setting> settings, const Matrix& reference,
                       double fineness, double total) {
  std::erase_if(settings, [](const Setting& one) { return one.share == 0; });
  if (phase_of(mode) != nullptr) {
    fineness *= std::sqrt(std::max(kAveragingPhases / real(std::ssize(settings)), 1.0));
  }
  const Lattice one(mode, reference.rows(), fineness);
  const Index points = std::ssize(one.axes[0]);
  Lattice all = one;
  Vector phases(points, settings[0].phase);
  for (Index j = 1; j < std::ssize(settings); ++j) {
    // Each phase has its own offset, so that no narrow dip of q falls between all their points.
    const double offset = one.step * std::remainder(real(j) * std::numbers::phi, 1.0);
    for (const double x : one.axes[0]) all.axes[0].push_back(x + offset);
    phases.resize(phases.size() + points, settings[j].phase);
  }
  const Operators operators = all.operators(mode, phases);
  Vector q = LinearMap(reference.engine(), operators, {reference.rows()}).apply(reference);
  for (Index j = 0; j < std::ssize(settings); ++j) {
    const auto part = std::span(q).subspan(j * points, points);
    const double sum = std::accumulate(part.begin(), part.end(), 0.0);
    for (double& share : part) share *= settings[j].share / sum;
  }
  return with_counts(operators, std::move(q), total);
}

/// The average counts of `total` shots in bins, each of which could have had this share of them.
Measurement on_bins(const Operators& bins, const Vector& shares, const Matrix& reference,
                    double total) {
  const Matrix u = square_root(reference.clone(), 0, reference.rows());
  return with_counts(bins, bin_probabilities(bins, u) * shares, total);
}

std::vector<Setting> settings_of_one(const Measurement& shots, Index dim) {
  return settings_of(shots, 0, std::max(kBinsPerLevel * dim, kLeastBins));
}

void add_histogram(const Measurement& own, const Measurement& shots, double count,
                   const Matrix& reference, double fineness, Information& information) {
  const Operators& bins = own.operators;
  Mode unbinned = bins.modes[0];
  unbinned.inputs.assign(2, {"edges", {}, Role::outcome});
  const Vector shares = shares_of_bins(own, shots);
  if (!CartesianBasis::suits(unbinned, reference.rows())) {
    return information.add(on_bins(bins, shares, reference, count), reference);
  }
  information.add(NodeInformation::on_bins(bins, reference, count * shares[0]));
  if (information.is_dense() || !has_rings(unbinned)) return;
  const auto settings = settings_of_one(shots, reference.rows());
  information.precondition(
      NodeInformation::on_rings(unbinned, settings, reference, fineness, count));
}

void add_one_mode(const Measurement& shots, double count, const Matrix& reference, double fineness,
                  Information& information) {
  const Mode& mode = shots.operators.modes[0];
  const auto settings = settings_of_one(shots, reference.rows());
  if (information.is_dense() || !has_rings(mode)) {
    return information.add(on_lattice(mode, settings, reference, fineness, count), reference);
  }
  auto rings = NodeInformation::on_rings(mode, settings, reference, fineness, count);
  information.precondition(rings);
  information.add(std::move(rings));
}

/// Under a product reference, the integral over several modes is a product of one for each.
void add_products(const Measurement& shots, double count, const Dims& dims,
                  const std::vector<Matrix>& references, double fineness,
                  Information& information) {
  Engine& host = references[0].engine();
  const Index bins = std::max(kBinsPerLevel * std::ranges::max(dims), kLeastBinsOfSeveral);
  const auto hessian = [&](std::size_t k, const std::vector<Setting>& settings) {
    host.require(cost::hessian_bytes(dims[k], host.traits().workers), "the error bars");
    const Measurement one =
        on_lattice(shots.operators.modes[k], settings, references[k], fineness, 1);
    return Objective(host, {one}, {dims[k]}, uncached()).hessian(references[k], {});
  };
  std::vector<std::vector<Setting>> settings;
  std::vector<Vector> hessians;
  for (std::size_t k = 0; k < dims.size(); ++k) {
    hessians.push_back(hessian(k, settings.emplace_back(settings_of(shots, k, bins))));
  }
  std::vector<Kronecker> terms;
  if (are_independent(host, shots, dims)) {
    terms.push_back({count, {}});
    for (std::size_t k = 0; k < dims.size(); ++k)
      terms[0].modes.push_back(mode_map(host, dims[k], hessians[k]));
  } else {
    std::vector<std::vector<ModeMap>> maps(dims.size(), std::vector<ModeMap>(bins));
    for (const auto& [cell, share] : joint_settings(shots, bins)) {
      Kronecker& term = terms.emplace_back(Kronecker{count * share, {}});
      for (std::size_t k = 0; k < dims.size(); ++k) {
        ModeMap& map = maps[k][cell[k]];
        if (!map) map = mode_map(host, dims[k], hessian(k, {{settings[k][cell[k]].phase, 1}}));
        term.modes.push_back(map);
      }
    }
  }
  information.add(std::move(terms), KroneckerInverse(host, dims, hessians, count));
}

/// For data without qubits. The phases are those of `shots`, and any bins those of `own`.
Matrix add_modes(const Measurement& own, const Measurement& shots, double count, const Dims& dims,
                 const Matrix& pilot, Information& information) {
  std::vector<Matrix> references = reduced_states(pilot, dims);
  for (Matrix& mode : references) mode = kStates.mixed(mode, kUnforeseen);
  const double fineness = fineness_for(count);
  if (dims.size() > 1) {
    add_products(shots, count, dims, references, fineness, information);
  } else {
    if (!information.is_dense() && information.has_solves)
      references[0] = partly_dephased(references[0]);
    if (own.operators.binned) {
      add_histogram(own, shots, count, references[0], fineness, information);
    } else {
      add_one_mode(shots, count, references[0], fineness, information);
    }
  }
  return product_state(references);
}

}  // namespace

BasisShots shots_of(const Basis& basis, const Measurements& data) {
  BasisShots sets;
  for (const std::vector<std::size_t>& outcome : basis.outcomes) {
    Measurements parts;
    for (const std::size_t i : outcome) {
      parts.push_back(outcome.size() > 1 ? data[i].weighted(data[i].weights()) : data[i]);
    }
    sets.push_back(parts.size() > 1 ? joined(parts) : parts[0]);
  }
  return sets;
}

Measurement pooled_outcomes(const BasisShots& sets) {
  if (sets.size() == 1) return sets[0].without_qubits();
  Measurements each;
  for (const Measurement& set : sets) each.push_back(set.without_qubits().weighted(set.weights()));
  return joined(each);
}

// An offset is not mirrored with the outcomes, so the phases are told apart over a whole turn.
Measurement expected_outcomes(const Measurement& own, const Measurement& shots,
                              const Matrix& reference, double count) {
  if (own.operators.binned) {
    return on_bins(own.operators, shares_of_bins(own, shots), reference, count);
  }
  const Index bins = 2 * std::max(kBinsPerLevel * reference.rows(), kLeastBins);
  return on_lattice(shots.operators.modes[0], settings_of(shots, 0, bins, 2 * kPi), reference,
                    fineness_for(count), count);
}

// With qubits, an outcome's reference is its chance times the other modes' state. The state after
// that outcome would hardly narrow an interval, and would spoil the preconditioner.
std::vector<Matrix> add_expected_shots(const BasisShots& sets, double count, const Dims& dims,
                                       const Matrix& pilot, Information& information) {
  Engine& host = pilot.engine();
  std::vector<Matrix> references;
  if (sets[0].operators.qubits() == 0) {
    references.push_back(add_modes(sets[0], sets[0], count, dims, pilot, information));
    return references;
  }
  const Measurement all = pooled_outcomes(sets);
  const Dims rest = dims_after_qubits(sets[0].operators, dims);
  const Matrix state =
      conditioned(Matrix::identity(host, pilot.rows() / checked_size(rest), 1), pilot);
  const Matrix foreseen = kStates.mixed(pilot, kUnforeseen);
  for (std::size_t i = 0; i < sets.size(); ++i) {
    Matrix p = qubit_operator(host, sets[i].operators);
    const double chance = trace(conditioned(p, foreseen));
    auto modes = std::make_unique<Information>(host, rest);
    const Matrix own =
        add_modes(sets[i].without_qubits(), all, count / chance, rest, state, *modes);
    references.push_back(kron(Matrix::identity(host, p.rows(), chance / trace(p)), own));
    information.add(std::move(p), std::move(modes));
  }
  return references;
}

}  // namespace fockfit::intervals

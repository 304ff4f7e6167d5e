// What is asked of a fitted process: outputs, the fidelity to a gate, and the transfer matrix.
#include "checks/checks.hpp"
#include "inference/intervals/up_to.hpp"
#include "inference/processes/processes.hpp"
#include "linalg/states.hpp"
#include "solvers/solvers.hpp"

namespace fockfit {

using namespace processes;

namespace {

/// The squared singular values of a gate or a code may be this far from 0 or 1, as those of a cat
/// code are.
constexpr double kNearlyIsometric = 0.02;
/// Their transfer matrix has 4,096 entries.
constexpr Index kMostQubits = 3;

/// The nearest partial isometry, and its rank.
std::pair<Matrix, Index> load_isometry(const char* name, Engine& host, const View& given) {
  check_numbers(name, given);
  const Matrix a = Matrix::from(host, host.reachable(given));
  const auto [values, vectors] = eigh(inner(a, a));
  Vector scales = values.to_host();
  Index rank = 0;
  for (double& x : scales) {
    if (std::min(x, std::abs(x - 1)) > kNearlyIsometric)
      refuse(name, " must have orthonormal columns, but has the singular value ", std::sqrt(x));
    rank += x > 0.5 ? 1 : 0;
    x = x > 0.5 ? 1 / std::sqrt(x) : 0;
  }
  if (rank == 0) refuse(name, " must have orthonormal columns, but is zero");
  return {outer(columns_scaled(product(a, vectors), scales), vectors), rank};
}

/// The factor of the Choi matrix.
Matrix factor_of(Engine& host, const Process& p) {
  const Index d = p.input_size;
  const Index size = checked_size(p.dims);
  if (d < 1 || p.kraus.empty() || std::ssize(p.kraus) % (d * size) != 0)
    refuse("this process is not as process() gave it");
  return restacked(Matrix::from(host, View(p.kraus, d)), size);
}

/// The product of I, X, Y and Z with this number, whose first digit in base 4 is of qubit 0.
Matrix pauli(Engine& host, Index number, Index words) {
  constexpr std::array<std::array<Complex, 4>, 4> kPaulis{
      {{1, 0, 0, 1}, {0, 1, 1, 0}, {0, Complex(0, -1), Complex(0, 1), 0}, {1, 0, 0, -1}}};
  if (words == 1) return Matrix::identity(host, 1, 1);
  return kron(pauli(host, number / 4, words / 2),
              Matrix::from(host, View(kPaulis[number % 4].data(), 2, 2)));
}

/// The work that the estimates of one call share.
class ProcessEstimator {
 public:
  ProcessEstimator(const Process& p, double level, const Runtime& runtime)
      : host(on_cpu(runtime)), u(factor_of(host, p)), process_(p), level_(level) {
    check_level(level);
    if (!p.evidence) refuse("this process is not as process() gave it");
  }

  Estimate of(const Functional& quantity, double least, double most) {
    if (!crew_) prepare();
    const auto each = transformed(
        bounds_, [&](ProcessBounds& one) { return one.of(quantity, level_, least, most); });
    const Estimate wide = widened(each[0], {each.begin() + 1, each.end()});
    return {wide.value, is_open_ ? least : std::max(wide.low, least),
            is_open_ ? most : std::min(wide.high, most), level_};
  }

  Engine host;
  Matrix u;

 private:
  void prepare() {
    const ProcessEvidence& evidence = *process_.evidence;
    const Dims& dims = process_.dims;
    const Index size = checked_size(dims);
    probes_ = Probes::load(host, evidence.inputs);
    if (probes_.size() != process_.input_size || evidence.inputs.size() != evidence.outputs.size())
      refuse("this process is not as process() gave it");
    require_matrices(host, dims, kEstimatorMatrices * real(probes_.count()));
    Crew& crew = crew_.emplace(host, probes_.count(), 2 * cost::solver_bytes(size, size));
    const Frames data = transformed(evidence.outputs, [&](const KeptData& kept) {
      return reachable(host, measurements_of(kept.unchanged()));
    });
    std::vector<SharedCalibration> calibrations{{process_.calibration, evidence.systematic}};
    const auto ends = calibrations[0].ends(data[0]);
    is_open_ = !ends;
    append(calibrations, ends.value_or(std::vector<SharedCalibration>()));
    for (const SharedCalibration& one : calibrations) {
      const auto corrected = [&](const Measurements& sets) { return one.corrected(sets); };
      bounds_.emplace_back(probes_, u, crew, transformed(data, corrected), dims);
    }
  }

  const Process& process_;
  double level_;
  Probes probes_;
  std::optional<Crew> crew_;
  std::deque<ProcessBounds> bounds_;  ///< At the calibration, and then at each of its ends.
  bool is_open_ = false;              ///< The calibration has no ends.
};

}  // namespace

ProcessEvidence::ProcessEvidence(const std::vector<View>& states,
                                 const std::vector<std::vector<Data>>& sets,
                                 double systematic_variance)
    : inputs(transformed(states,
                         [](const View& one) { return copy_to_host(one, Rows{0, one.rows}); })),
      outputs(sets.begin(), sets.end()),
      systematic(systematic_variance) {}

std::vector<Complex> Process::apply(const View& state) const {
  Engine host({"cpu", 1, {}});
  const Matrix u = factor_of(host, *this);
  if (state.rows != input_size)
    refuse("state must have the ", input_size, " levels of the inputs, got ", state.rows);
  const Probes one{load_factor("state", host, state, input_size), {}};
  const Matrix factor = one.images(u).reshaped(checked_size(dims));
  return outer(factor, factor).row_major();
}

// It is the fidelity of the Choi matrix, as a state, to the gate's own. The effects act on its
// output.
Estimate Process::estimate(const View& gate, double level, const std::vector<std::string>& up_to,
                           const Runtime& runtime) const {
  ProcessEstimator estimator(*this, level, runtime);
  Engine& host = estimator.host;
  const Index size = checked_size(dims);
  if (gate.rows != size || gate.cols != input_size) {
    refuse("gate must have the shape (", size, ", ", input_size,
           "), [output level, input level], got (", gate.rows, ", ", gate.cols, ")");
  }
  auto [isometry, rank] = load_isometry("gate", host, gate);
  const double share = 1 / real(rank);
  const Matrix ket = std::move(isometry).reshaped(size * input_size);
  if (up_to.empty()) return estimator.of({ket.clone(share), ket.clone(share)}, 0, 1);
  // The observables are a projector and its derivatives, whose rank is 2.
  const auto linear = [&](const Matrix& w) {
    Random random(0);
    const Matrix basis =
        orthonormal(orthonormal(product(w, Matrix::gaussian(host, w.rows(), 2, random))));
    const double reach = norm(w);
    return estimator.of({share * product(w, basis), basis.clone()}, -reach, reach);
  };
  Dims both{input_size};
  append(both, dims);
  const auto& sets = evidence->outputs.at(0).unchanged();
  const auto qubits = static_cast<Index>(measurement_of(sets.at(0)).operators.qubits());
  Estimate found =
      estimate_up_to(ket.complex_view(), up_to, share * outer(estimator.u, estimator.u), both,
                     1 + qubits, linear, 1);
  for (double* x : {&found.value, &found.low, &found.high}) *x = std::clamp(*x, 0.0, 1.0);
  return found;
}

// Entry (i, j) is Tr[P_i E(P_j)] / 2^n, so W = P_j^T ⊗ P_i / 2^n within the code.
std::vector<Estimate> Process::transfer_matrix(const View& code, double level,
                                               const Runtime& runtime) const {
  ProcessEstimator estimator(*this, level, runtime);
  Engine& host = estimator.host;
  const Index size = checked_size(dims);
  const Index words = code.cols;
  if (code.rows != size || words < 2 || words > (1 << kMostQubits) || (words & (words - 1)) != 0) {
    refuse("code must have the shape (", size, ", 2), or 4 or 8 columns for more qubits, got (",
           code.rows, ", ", words, ")");
  }
  const auto [out, rank] = load_isometry("code", host, code);
  if (rank < words) refuse("code must have orthonormal columns, but one is zero");
  const Matrix in =
      input_size == words ? Matrix::identity(host, words, 1) : out.with_rows(input_size);
  if (real(words) - dot(in, in) > kNearlyIsometric ||
      (input_size != words && input_size != size && dims.size() > 1)) {
    refuse("code has ", words, " words in ", size, " levels, which do not match the ", input_size,
           " levels of the inputs");
  }
  const Matrix basis = kron(adjoint(in).transposed(), out);
  return transformed(indices(words * words * words * words), [&](Index entry) {
    const Matrix core = kron(pauli(host, entry % (words * words), words).transposed(),
                             pauli(host, entry / (words * words), words));
    return estimator.of({1 / real(words) * product(basis, core), basis.clone()},
                        entry == 0 ? 0 : -1, 1);
  });
}

}  // namespace fockfit

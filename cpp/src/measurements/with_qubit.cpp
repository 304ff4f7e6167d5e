// WithQubit: any kind, beside a qubit that has one operator for all the points.
#include "checks/checks.hpp"
#include "measurements/measurement.hpp"

namespace fockfit {
namespace {

/// A shot's density must not be negative, so the eigenvalues that rounding made so are cut.
Matrix outcome_operator(Matrix given) {
  const Vector values = eigenvalues(given.clone());
  if (values[0] < -kOutcomeSlack || values[1] > 1 + kOutcomeSlack || values[1] < kOutcomeSlack) {
    refuse("pauli has the eigenvalues ", values[0], " and ", values[1],
           ", but for shots it must be the projector of the outcome that came with them, such as "
           "(I + X) / 2. Give one set of shots for each outcome");
  }
  if (values[0] < 0) given.shift_diagonal(-values[0]);
  return given;
}

/// "X ", or nothing if it is no Pauli matrix.
std::string label_of(const std::vector<Complex>& matrix) {
  using Entries = std::vector<Complex>;
  const Complex i(0, 1);
  for (const auto& [label, pauli] : {std::pair{"I ", Entries{1, 0, 0, 1}},
                                     {"X ", Entries{0, 1, 1, 0}},
                                     {"Y ", Entries{0, -i, i, 0}},
                                     {"Z ", Entries{1, 0, 0, -1}}}) {
    if (matrix == pauli) return label;
  }
  return "";
}

std::shared_ptr<const Measurement> with_qubit(const View& matrix, Measurement set) {
  if (matrix.rows != 2 || matrix.cols != 2) {
    refuse("pauli must be a 2 x 2 matrix, got ", matrix.rows, " x ", matrix.cols);
  }
  Engine host({"cpu", 1, {}});
  Matrix p = load_state("pauli", host, matrix, 2);
  p.hermitise();
  if (!(norm(p) > 0)) refuse("pauli is zero");
  set.loss->check_factor(set.loss, eigenvalues(p.clone()));
  set.lower_outcome.reset();
  Mode qubit;
  qubit.family = Family::qubit;
  qubit.fixed_dim = 2;
  qubit.matrix = (set.are_shots() ? outcome_operator(std::move(p)) : std::move(p)).row_major();
  set.name = label_of(qubit.matrix) + set.name;
  set.operators.modes.insert(set.operators.modes.begin(), std::move(qubit));
  return finished(std::move(set));
}

}  // namespace

WithQubit::WithQubit(const View& matrix, const Data& data)
    : Data(with_qubit(matrix, measurement_of(data))) {}

}  // namespace fockfit

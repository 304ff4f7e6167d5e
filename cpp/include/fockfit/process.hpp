// A process: the map from known inputs to the states that they became. It runs on the CPU.
#pragma once

#include <map>
#include <memory>
#include <string>
#include <vector>

#include "fockfit/reconstruct.hpp"

namespace fockfit {

struct ProcessEvidence;

/// A completely positive map that preserves the trace, from d levels to the D of `dims`.
struct FOCKFIT_API Process {
  /// (d D) x (d D), row-major, on input ⊗ output. Its trace over the output is the identity.
  std::vector<Complex> choi;
  /// Orthogonal operators from the heaviest down, each D x d and row-major.
  std::vector<Complex> kraus;
  Index input_size = 0;  ///< d.
  Dims dims;
  // These are as in a Result.
  double objective = 0;
  double gap = 0;
  double tol = 0;
  bool converged = false;
  Index iterations = 0;
  std::vector<std::string> warnings;
  std::map<std::string, Estimate> calibration;
  std::shared_ptr<const ProcessEvidence> evidence;

  /// What becomes of a ket or a density matrix: D x D, row-major.
  [[nodiscard]] std::vector<Complex> apply(const View& state) const;

  // The estimates read the data again, and throw if those have changed.

  /// The process fidelity to a D x d isometry, after which come the effects of `up_to`, as for
  /// Estimator::estimate(). Inputs that the gate takes to zero are left out.
  [[nodiscard]] Estimate estimate(const View& gate, double level = 0.95,
                                  const std::vector<std::string>& up_to = {},
                                  const Runtime& runtime = {}) const;
  /// The Pauli transfer matrix, row-major, of n qubits whose 2^n words are the columns of `code`.
  /// The first entry is 1 less the leakage. The inputs are in the basis of the words if d = 2^n,
  /// and else in that of the levels.
  [[nodiscard]] std::vector<Estimate> transfer_matrix(const View& code, double level = 0.95,
                                                      const Runtime& runtime = {}) const;
};

/// `outputs[k]` are the sets of data on what became of `inputs[k]`, a ket or a density matrix. Of
/// the options it refuses a solver, initial, sum_across_ranks, output and model. `rank` limits the
/// Kraus operators, and Progress::rho gives the Choi matrix.
FOCKFIT_API Process process(const std::vector<View>& inputs,
                            const std::vector<std::vector<Data>>& outputs, const Dims& dims,
                            const Options& options = {});

}  // namespace fockfit

// Intervals under a stated model, for any function of the state. They are Wald's, from the
// function's values at a few states around the fit. docs/models.md has the argument.
#pragma once

#include <memory>
#include <vector>

#include "fockfit/estimate.hpp"

/// The states are the fit, a centre near it that is off every edge, and then a pair on either side
/// of the centre for each axis of the Fisher information.
struct fockfit::ModelSpread {
  Dims dims;
  Index qubits = 0;
  std::shared_ptr<const std::vector<Complex>> held;  ///< See states().
  /// For each axis, in its standard deviations: how far its pair is from the centre, and how far
  /// the best fit would be if there were no edges.
  std::vector<double> reaches, pulls;
  /// For each axis: 1 if a parabola holds along it, and 0 if the data hardly limit it.
  std::vector<double> curved;
  double freedom = 0;  ///< Student's.

  // Under a master equation all frames share `held`, which has the states of the first.
  std::vector<double> rates = {};  ///< For each state. Empty, if the states are those held.
  /// The part of the first state on which a change of the rates from the centre's acts.
  std::vector<Complex> significant = {};
  double elapsed = 0;

  /// Row-major.
  [[nodiscard]] FOCKFIT_API std::vector<Complex> states() const;
  [[nodiscard]] ModelSpread with(std::vector<Complex> others) const {
    ModelSpread copy = *this;
    copy.held = std::make_shared<const std::vector<Complex>>(std::move(others));
    return copy;
  }

  /// From a function's value at each state.
  [[nodiscard]] FOCKFIT_API Estimate interval(const std::vector<double>& values,
                                              double level) const;
};

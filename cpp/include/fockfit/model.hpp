// Models of the state, for Options::model.
#pragma once

#include <functional>
#include <span>
#include <string>
#include <utility>
#include <variant>
#include <vector>

#include "fockfit/core.hpp"

namespace fockfit {

/// The most accurate state that the data allow. It assumes nothing, and has no parameters.
struct AutoModel {};

/// A Gaussian state. Its parameters are "mean[i]" and "covariance[i,j]", of (x, p) for each mode,
/// where the vacuum's variance is 1/2, and "squeezing_db".
struct GaussianModel {};

/// A state that is known but for a few numbers.
struct Model {
  /// A ket or a density matrix, from the values of the arguments. One mode's may have another
  /// cutoff. Throw std::invalid_argument for values that give no state.
  std::function<View(std::span<const double>)> state;
  /// What then acts on each mode, in this order: any of "rotation", "kerr", "displacement", "loss",
  /// "heating", "dephasing" and "rest".
  std::vector<std::string> free = {};
  /// The name and the starting value of each argument.
  std::vector<std::pair<std::string, double>> arguments = {};
};

/// std::monostate is no model: the fit is then the optimum over all states.
using AnyModel = std::variant<std::monostate, AutoModel, GaussianModel, Model>;

/// What the data leave open within a stated model.
struct ModelSpread;

}  // namespace fockfit

// A stated model: states that depend smoothly on a few numbers x. A new one is a subclass, in a
// file of its own. Its derivatives come from differences. All of it is on the host.
#pragma once

#include "fockfit/model.hpp"
#include "linalg/matrix.hpp"

namespace fockfit::models {

struct Unknown {
  std::string name;
  double start = 0;  ///< Strictly within the margin.
  /// Whether it is 0 if the data have no preference.
  bool prefers_zero = false;
  double scale = 1;  ///< A first guess at the change that makes another state.
};

/// A number to report.
struct Quantity {
  std::string name;
  double value = 0;
  double least = -HUGE_VAL;
  double most = HUGE_VAL;
  std::string mean = {};  ///< If it is one mode's, the name of the mean over the modes.
};

class Parametric {
 public:
  virtual ~Parametric() = default;

  /// With starting values that suit a rough estimate of the state.
  [[nodiscard]] virtual std::vector<Unknown> unknowns(const Matrix& rho) const = 0;
  /// Its trace lacks the weight that is past the cutoff. For a series it is a stack.
  [[nodiscard]] virtual Matrix state(const Vector& x) const = 0;
  /// A Hermitian matrix that is affine in x, and positive just where x is allowed.
  [[nodiscard]] virtual Matrix margin(const Vector& x) const = 0;
  [[nodiscard]] virtual std::vector<Quantity> quantities(const Vector& x) const = 0;
  /// If there is an ideal ket: the fidelity to it that each kind of error would cost alone.
  [[nodiscard]] virtual std::map<std::string, double> budget(const Vector& /*x*/) const {
    return {};
  }
};

/// gaussian.cpp.
std::unique_ptr<Parametric> gaussian_states(Engine& host, const Dims& dims);
/// imperfect_state.cpp. The first modes may be qubits. `model` must outlive the result.
std::unique_ptr<Parametric> imperfect_state(Engine& host, const Model& model, const Dims& dims,
                                            Index qubits);

/// The same for a series, where the model's argument "at" takes each of these values in turn.
std::unique_ptr<Parametric> imperfect_states(Engine& host, const Model& model, const Dims& dims,
                                             Index qubits, const Vector& at);

}  // namespace fockfit::models

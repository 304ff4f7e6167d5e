// The operators Pi_i of a set of points, as a factor for each mode, before the dims are known.
#pragma once

#include "backend/engine.hpp"
#include "linalg/vector.hpp"
#include "support.hpp"

namespace fockfit::maps {

/// What an input means. The checks of a fit go by this, and assume nothing of `other`.
enum class Role : std::uint8_t {
  other,
  amplitude,     ///< Re or Im of the point that was probed.
  displacement,  ///< The same for a probe that is not local: it sees the whole plane.
  outcome,       ///< A continuous result of a shot, about as wide as Mode::width() for the vacuum.
  phase,         ///< theta: the factor is that at 0, turned by exp(i theta n).
};

/// Whether it is a part of the alpha that the experimenter chose.
inline bool is_probe(Role role) { return role == Role::amplitude || role == Role::displacement; }

struct Input {
  std::string name;  ///< The argument that it comes from.
  View view;
  Role role = Role::other;
  double bound = HUGE_VAL;  ///< On the size of its entries, if that is known already.
};

/// One mode's factor, as in FactorSpec.
struct Mode {
  Family family = Family::coherent;
  std::vector<Input> inputs;  ///< The real columns that the family reads, or a table's matrices.
  double ratio = 0;
  double efficiency = 1;
  double input_scale = 1;
  Index top_level = 0;  ///< The highest Fock level that the factor touches, whatever the dims.
  std::vector<Complex> noise;
  Index noise_dim = 0;
  Index noise_band = 0;
  double noise_photons = 0;
  Index fixed_dim = 0;          ///< Of a table or a qubit.
  std::vector<Complex> matrix;  ///< Of a qubit, row-major.
  double angle = 0;             ///< The argument of z, in Family::rotation.
  Complex turn = 1;
  /// For shots, this mode's share of Operators::scale, which underflows in a long chain.
  double density_scale = 1;

  /// The point at which the parity has an operator of the same envelope, over this one's.
  [[nodiscard]] double zoom() const;
  /// sqrt(2) times the standard deviation of an outcome for the vacuum.
  [[nodiscard]] double width() const { return std::sqrt(1 + noise_photons) / input_scale; }
  /// The width of what smooths the outcomes' density. A general rho_h may not smooth it at all.
  [[nodiscard]] double blur() const { return noise.empty() ? width() : 1; }
};

struct Operators {
  Index count = 0;
  std::vector<Mode> modes;  ///< Qubits come first.
  double scale = 1;  ///< Pi is this times the Hermitian part of the factors' Kronecker product...
  View log_scale;    ///< ...and, for a table that was normalised, times the exponential of this.
  /// There is one mode beside the qubits, whose inputs are the edges x0, x1, y0, y1 of bins that
  /// tile a rectangle. Its factor is to be integrated over each. For a quadrature, y0 and y1 are
  /// both the phase.
  bool binned = false;
  /// They are shots on a polar grid, of which none lies so far out that it needs a scale.
  bool snapped = false;

  /// Calls visit(View&) on every table that has one row per point.
  template <class Self, class Visit>
  static void each_view(Self& self, Visit&& visit) {
    for (auto& mode : self.modes) {
      for (auto& input : mode.inputs) visit(input.view);
    }
    if (self.log_scale.rows > 0) visit(self.log_scale);
  }

  [[nodiscard]] int device() const;
  /// Throws unless the operators act on a state of these dims.
  void check_dims(const Dims& dims) const;
  /// Throws std::logic_error unless each mode has just the inputs that its family reads.
  void check_inputs() const;
  [[nodiscard]] std::size_t qubits() const;
  [[nodiscard]] Operators without_qubits() const;
  /// One mode's own factors. Their scale is right only up to a constant.
  [[nodiscard]] Operators marginal(std::size_t mode) const;
};

/// By this, the same operators are known again.
std::uint64_t digest(const Operators& operators);
/// Continues a digest with all but the tables.
std::uint64_t digest_of_settings(const Operators& operators, std::uint64_t all);

/// The real part of a product of n complex numbers is a sum of n products of real ones:
///   Re prod(z_k) = sum_t prod_k Re(turn(n, t, k) z_k).
Complex turn(Index n, Index t, Index k);
/// The Kronecker products of Hermitian factors, by turn(), whose sum is the modes' operators.
std::vector<std::vector<Mode>> hermitian_products(const std::vector<Mode>& modes);

/// One mode for each column of the complex `alpha`, with its two parts as inputs.
Operators at_points(const std::string& name, const View& alpha, Role role);

/// An order of points in which each run of `leaf` lies close together. It is that of a k-d tree,
/// which splits the axes in turn (Bentley, Commun. ACM 18, 509).
std::vector<Index> order_by_place(const std::vector<Vector>& axes, Index leaf);

/// bins.cpp: replaces the bins of the last mode, of `dim` levels, by a table of their operators.
Operators integrate_bins(const Operators& bins, Index dim, bool normalise, Engine& host);
/// bins.cpp: that table, from its matrices.
Operators table_of_bins(const Operators& bins, Index dim, const View& matrices);

/// bins.cpp: shots at the centres of the bins, or at the only finite edge of one.
Operators centres_of(Operators bins);
/// bins.cpp: whether none lies so far out that its operator could underflow.
bool need_no_scale(const Operators& bins);

// The outcomes that a shot of one mode could have, on a lattice that integrates over them.

/// Whether the roles of a mode's inputs say what its shots are: two outcomes, or one and a phase.
bool has_outcomes(const Mode& mode);
/// Null if it has none.
const Input* phase_of(const Mode& mode);

struct Lattice {
  /// For the states of `dim` levels. A `fineness` of 1 integrates their densities times smooth
  /// functions, and more divides the step.
  Lattice(const Mode& mode, Index dim, double fineness = 1);

  /// The mode's operators at these points, which have a phase each if the mode has one.
  [[nodiscard]] Operators operators(const Mode& mode, const Vector& phases) const;

  double step;
  std::vector<Vector> axes;  ///< For each outcome, its value at each point.
};

// Gauss-Legendre quadrature along the sides of a histogram's bins.

struct Node {
  double at;
  double weight;
};
using Rule = std::vector<Node>;

class BinQuadrature {
 public:
  /// Keeps a reference to the mode.
  BinQuadrature(const Mode& mode, Index dim);

  /// Nodes for one side of a bin, without the part where every state is negligible.
  [[nodiscard]] Rule over(double from, double to) const;
  /// Nodes for a bin's second side, which for a quadrature is only a phase.
  [[nodiscard]] Rule across(double from, double to) const;
  /// The integrals of the functions of a CartesianBasis along that side.
  [[nodiscard]] Vector functions(double from, double to) const;

 private:
  [[nodiscard]] int order_for(double h, double distance) const;

  const Mode* mode_;
  Index dim_;
  double width_;
  double reach_;
  double rate_;
  double panel_;
  std::vector<Rule> rules_;
};

}  // namespace fockfit::maps

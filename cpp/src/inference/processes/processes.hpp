// Process tomography. docs/processes.md has the methods. It is all on the host.
//
// A process is held as a factor U of its Choi matrix J = U U†. An input rho becomes
// Tr_in[(rho^T ⊗ 1) J], which is linear in J.
#pragma once

#include "fockfit/process.hpp"
#include "inference/frames/frames.hpp"
#include "inference/intervals/intervals.hpp"
#include "sets/choi_matrices.hpp"

namespace fockfit::processes {

// probes.cpp

/// The inputs of an experiment.
struct Probes {
  /// From a caller's kets or density matrices.
  static Probes load(Engine& host, const std::vector<View>& inputs);

  [[nodiscard]] Index count() const { return std::ssize(first) - 1; }
  [[nodiscard]] Index size() const { return factors.rows(); }
  /// What the Kraus operators in the columns of U make of each column of `factors`.
  [[nodiscard]] Matrix images(const Matrix& u) const;
  /// From those, a factor of output k, in a worker's engine.
  [[nodiscard]] Matrix output(const Matrix& images, Index k, Index outputs, Engine& engine) const;
  /// Each input's density matrix, as one column.
  [[nodiscard]] Matrix flattened() const;

  Matrix factors;            ///< Those of the inputs, side by side.
  std::vector<Index> first;  ///< The column at which each starts, and the end of the last.
};

/// Refuses inputs that leave a process open, however good the data. Returns a warning if they
/// hardly reach some levels.
std::vector<std::string> check_span(const Probes& probes);

/// Coordinates in which the mean input is white, which precondition a descent. The factor of a
/// member of `set` has the Kraus operators K T^-1 in place of K, and `probes` have T psi for psi.
struct Whitened {
  Whitened(const Probes& given, Index output_size);

  /// U, from a member's factor.
  [[nodiscard]] Matrix restored(const Matrix& member) const;
  /// The adjoint of that.
  [[nodiscard]] Matrix pulled(const Matrix& vectors) const;

  Index outputs;
  Eigenpairs mean;  ///< Of the input, with falling values.
  Probes probes;
  ChoiMatrices set;
};

// function.cpp

/// Tr[W J], where W = left right† is Hermitian and has a low rank.
struct Functional {
  Matrix left, right;

  [[nodiscard]] double at(const Matrix& u) const { return dot(inner(left, u), inner(right, u)); }
};

/// Crew::run(), which throws the first refusal with the number of its output.
void on_outputs(Crew& crew, const std::function<void(Engine&, int worker, Index k)>& task);

/// A sum of functions of the outputs, on the members of a Whitened.
class OfOutputs final : public StateFunction {
 public:
  /// As StateFunction::at_factor(), for output k.
  using Part = std::function<Evaluation(Index k, const Matrix& factor, bool dense)>;

  /// All the parts at once, from Probes::images(). The gradient is laid out as those are.
  using Parts = std::function<Evaluation(const Matrix& images)>;

  /// The parts of all outputs together take `part_flops`. `parts` may be empty.
  OfOutputs(const Whitened& space, Crew& crew, const Totals& totals, double part_flops, Part part,
            Parts parts = {});

  /// Adds a quantity of the members and a constant, in place of any earlier ones.
  void set_linear_term(Functional term, double constant);

  using StateFunction::flops;
  [[nodiscard]] double flops(Index rank, bool float32) const override;
  Unread start_at_factor(const Matrix& u, bool float32, bool dense) override;
  /// Random Kraus operators, as many as the root of size().
  [[nodiscard]] Matrix start(std::uint64_t seed, std::optional<Index> most) const;

 private:
  /// As Parts or, if `dense`, with each whole gradient as a column.
  [[nodiscard]] Evaluation one_by_one(const Matrix& images, bool dense) const;
  /// The sum of rho_k^T ⊗ G_k, where each G_k is a column of `gradients`.
  [[nodiscard]] Matrix whole_gradient(const Matrix& gradients) const;

  const Whitened* space_;
  Crew* crew_;
  double part_flops_;
  Part part_;
  Parts parts_;
  Functional linear_;
  double constant_ = 0;
};

/// The objective of each output's data, which may be none. The arguments must outlive it.
OfOutputs objective_of(const Whitened& space, Crew& crew, const Frames& data, const Dims& dims);

/// same_points.cpp: the objective's Parts, if that is quicker than passes of so many flops each.
/// The arguments must outlive it.
OfOutputs::Parts at_same_points(const Whitened& space, Crew& crew, const Frames& data,
                                const Dims& dims, double pass_flops);

// bounds.cpp

/// Confidence bounds on the quantities of a process, at one calibration.
class ProcessBounds {
 public:
  /// `u` is the fit. The arguments must outlive it.
  ProcessBounds(const Probes& probes, const Matrix& u, Crew& crew, const Frames& data,
                const Dims& dims);

  /// The quantity lies from `least` to `most` for every process.
  Estimate of(const Functional& quantity, double level, double least, double most);

 private:
  struct Known {
    Matrix unit;  ///< An observable of norm 1.
    double z;
    Bounds bounds;
  };
  struct Output {
    std::unique_ptr<Intervals> intervals;
    std::vector<Known> known;
  };
  /// The columns O_k with W = sum(rho_k^T ⊗ O_k), or none if the inputs do not span W well.
  [[nodiscard]] Matrix on_outputs_alone(const Functional& quantity) const;
  Bounds summed(const Matrix& observables, double z);

  // joint_weights.cpp
  using States = std::vector<Matrix>;
  /// A fold's weights for each output, with the most that W less their mean can be on any process.
  struct Weights {
    std::vector<Mapped> each;
    double rest = 0;
  };
  /// H_k X, which is zero for an output with too few data.
  [[nodiscard]] Matrix information_times(std::size_t fold, Index k, const Matrix& x) const;
  /// The chi-squared of a fold's information, from these outputs.
  OfOutputs distance(std::size_t fold, const States& centre);
  [[nodiscard]] States outputs_of(const Probes& probes, const Matrix& u) const;
  /// A rough fit to the data that a fold owes nothing to, as a member's factor.
  [[nodiscard]] Matrix pilot(std::size_t fold) const;
  Weights joint_weights(std::size_t fold, const Functional& quantity, double z);
  Bound joint_bound(const Functional& quantity, double z);

  const Probes* probes_;
  const Matrix* u_;
  Crew* crew_;
  const Dims* dims_;
  Index size_;  ///< Of an output.
  std::vector<Precedent> precedents_;
  std::vector<Output> outputs_;
  Whitened space_;
  std::array<Matrix, 2> guesses_;  ///< Each fold's, as a member's factor.
};

}  // namespace fockfit::processes

/// All that the estimates of a process need beside its Kraus operators.
struct FOCKFIT_API fockfit::ProcessEvidence {
  ProcessEvidence(const std::vector<View>& states, const std::vector<std::vector<Data>>& sets,
                  double systematic_variance);

  std::vector<View> inputs;  ///< Copies.
  std::vector<KeptData> outputs;
  double systematic;  ///< As in a SharedCalibration.
};

// What all solvers share about a run: the tolerance, the history, and the reasons to stop.
#pragma once

#include "fockfit/reconstruct.hpp"
#include "objective/objective.hpp"

namespace fockfit::solvers {

/// A state with its objective and its proven gap, all in double precision.
struct Solution {
  Matrix rho;
  Matrix factor{};  ///< U with rho = U U†, if the solver has it.
  double value = HUGE_VAL;
  double gap = HUGE_VAL;
  bool stationary = false;  ///< No direction within the rank limit descends.
  bool abandoned = false;   ///< The method did not suit, and `rho` is no more than a start.
  Matrix slack{};           ///< Set::slack(), if the solver has it.
};

double default_tolerance(Index size);

class Monitor {
 public:
  Monitor(const Options& options, Index size, Ranks& ranks = Ranks::alone());

  /// The threshold on the gap, in the objective's units.
  [[nodiscard]] double tolerance(const StateFunction& objective, double value) const;
  [[nodiscard]] bool converged(const StateFunction& objective, const Solution& estimate) const {
    return std::isfinite(estimate.gap) && estimate.gap <= tolerance(objective, estimate.value);
  }

  /// Records an iteration, calls back, and settles with the other ranks whether to go on.
  void step(const char* solver, const StateFunction& objective, double value, double gap,
            const std::function<Matrix()>& rho);

  /// Whether time_limit has passed, or the fit was cancelled, on this rank.
  [[nodiscard]] bool expired() const;
  /// Runs a long part of an iteration, but stops the run in the middle of it once expired().
  /// False if it did. Ranks must keep in step, so with several it is run to its end.
  bool interruptible(Engine& engine, const std::function<void()>& action);

  /// Whether rounding may keep the usual certificate above the tolerance, whatever the state.
  [[nodiscard]] bool is_blurred(const StateFunction& objective, double value) const;
  /// Whether a solver that has taken so many iterations should then give up, for want of gain.
  [[nodiscard]] bool has_stalled(const StateFunction& objective, Index taken) const;

  /// Tightens a gap that misses the tolerance by the best lower bound of the run, and gives the
  /// last line of the history the certified figures.
  void conclude(const StateFunction& objective, Solution& estimate);

  /// The warning for a fit that has not converged.
  [[nodiscard]] std::string shortfall(const StateFunction& objective,
                                      const Solution& estimate) const;

  [[nodiscard]] bool stopped() const { return !reason_.empty(); }
  [[nodiscard]] const std::string& reason() const { return reason_; }
  [[nodiscard]] const std::string& solver() const { return solver_; }
  [[nodiscard]] const std::vector<Iteration>& history() const { return history_; }
  [[nodiscard]] Index iterations() const { return std::ssize(history_); }
  [[nodiscard]] const Options& options() const { return *options_; }

 private:
  void decide(bool asked);

  const Options* options_;
  Ranks* ranks_;
  double tol_;
  Stopwatch clock_;
  std::vector<Iteration> history_;
  std::string reason_;
  std::string solver_ = "none";
};

/// Evaluates and certifies a state. From a float32 pass the gap is no proof.
Solution certify(Objective& objective, Matrix rho, bool float32 = false);

}  // namespace fockfit::solvers

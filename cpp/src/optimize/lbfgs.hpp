// L-BFGS with a line search for Wolfe's conditions (Nocedal and Wright, Numerical Optimization,
// sections 3.1 and 7.2). Vectors and the numbers of the recursion stay in the engine's memory.
#pragma once

#include "linalg/matrix.hpp"

namespace fockfit::optimize {

/// A subclass holds the function and the current point.
class Lbfgs {
 public:
  explicit Lbfgs(Engine& engine) : work_(engine, Secants::kWorkDoubles) {}
  virtual ~Lbfgs() = default;

 protected:
  /// One iteration, with at most so many evaluations, after which `memory` pairs are remembered.
  /// False if it finds no way down.
  bool iterate(Index memory, int attempts);
  [[nodiscard]] Index pairs() const { return std::ssize(pairs_); }
  void forget();
  /// Replaces each remembered vector V by V W.
  void transform(const Matrix& w);

  /// A point on the line of a search.
  struct Probe {
    double rise = 0;   ///< Of the function, from the current point.
    double slope = 0;  ///< Its derivative along the direction.
  };

 private:
  [[nodiscard]] virtual const Matrix& gradient() const = 0;
  /// Evaluates the point `step` along a direction, and finishes `readout`.
  virtual Probe probe(double step, const Matrix& direction, Readout& readout) = 0;
  /// Moves to the point that was probed last, and returns the gradient from before.
  virtual Matrix accept() = 0;
  /// A multiple of this positive map is the first guess of the inverse Hessian.
  virtual Matrix preconditioned(const Matrix& gradient) = 0;
  /// The multiple of preconditioned() before any curvature is known. `direction` is its result.
  virtual double first_scale(const Matrix& direction) = 0;
  /// The squared length of the longest step that is worth a first probe.
  [[nodiscard]] virtual double reach() const { return HUGE_VAL; }
  /// How far rounding may move the function.
  [[nodiscard]] virtual double noise() const { return 0; }

  Matrix direction();

  /// A step s, the change y of the gradient along it, and s . y.
  struct Pair {
    Matrix s, y;
    double curvature;
  };
  std::deque<Pair> pairs_;
  Buffer work_;
  int first_ = 0;  ///< Secants::first.
  int known_ = 0;  ///< Secants::known.
};

/// L-BFGS for any smooth function on the host.
class SmoothDescent final : public Lbfgs {
 public:
  struct Problem {
    /// Returns the value, which may be infinite, and sets the gradient.
    std::function<double(const Matrix& x, Matrix& gradient)> function;
    /// The length of the first step. Without one, the preconditioner is the inverse Hessian.
    std::optional<double> first_move = {};
    Index memory = 20;
    std::function<Matrix(const Matrix&)> preconditioner = [](const Matrix& g) { return g.clone(); };
  };

  SmoothDescent(Problem problem, Matrix start);

  /// False if it finds no way down.
  bool advance();
  /// Advances until two steps in a row gain less than this, or the evaluations are used up.
  void descend(double least_gain, Index evaluations);
  [[nodiscard]] const Matrix& x() const { return here_.x; }
  [[nodiscard]] double value() const { return here_.value; }

 private:
  struct Point {
    Matrix x, gradient;
    double value = 0;
  };

  [[nodiscard]] const Matrix& gradient() const override { return here_.gradient; }
  Probe probe(double step, const Matrix& direction, Readout& readout) override;
  Matrix accept() override { return std::exchange(here_, std::move(probed_)).gradient; }
  Matrix preconditioned(const Matrix& g) override { return problem_.preconditioner(g); }
  double first_scale(const Matrix& d) override {
    return problem_.first_move ? *problem_.first_move / (norm(d) + kTiny) : 1;
  }

  Problem problem_;
  Point here_, probed_;
  Index evaluations_ = 1;
};

}  // namespace fockfit::optimize

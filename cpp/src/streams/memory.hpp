// All that a stream remembers of its batches. Its size is bounded by the dims.
#pragma once

#include "objective/objective.hpp"
#include "solvers/interior_point.hpp"

namespace fockfit::streams {

// Sets of weighted points on the host, as a coreset keeps them: merged and thinned, by importance
// sampling (Huggins, Campbell and Broderick, arXiv:1605.06423).

/// Points with the same operator become one. That changes the objective by a constant.
Measurement merged(const Measurement& set);

/// How much each point adds to the curvature at U U†, up to a constant. Near a pole it grows as 1 /
/// p.
Vector leverages(const Measurement& set, const Dims& dims, const Matrix& u);

// A stream of a large state, whose Hessian could not be held: a bounded, weighted sample of the
// points stands for their curvature, and a linear term makes the gradient that of them all.
//
// Until the sample is full it is the data, and the estimate is the full fit. Each time it fills,
// half of it is dropped, and what that changes in the gradient at the current estimate goes into
// the linear term. What is lost is of second order: the sample's error in the curvature, times how
// far the estimate moves afterwards.

struct Coreset {
  Measurements sets;  ///< Each has explicit weights.
  /// The two matrices are complex and column-major, and empty until the first thinning.
  Vector linear;     ///< D x D, in nats.
  Vector reference;  ///< U at the last thinning.
  double thinnings = 0;
  double refitted = 0;  ///< The objective's weight when the reference was last fitted in earnest.
  double dropped = 0;   ///< Points, by thinning.

  void absorb(Objective& batch, const Measurements& data);
  [[nodiscard]] Matrix estimate(Engine& host, const Dims& dims) const;
};

/// D x r, from the numbers that Buffer::to_host() gave.
Matrix as_matrix(Engine& engine, Index size, const Vector& numbers);

// A stream of a small state: the sum of the batches' quadratic models, which for a quadratic
// objective is exact.

struct RunningModel {
  /// The largest D for it. The Hessian then takes 20 MB, and minimising it a few seconds.
  static constexpr Index kLargest = 40;

  explicit RunningModel(Index size);

  Quadratic model;
  Vector reference;      ///< The state around which the next batch is expanded.
  double recentred = 0;  ///< The observations so far, when that was last moved.

  /// `seen` observations came in `batches` before this one.
  void absorb(Objective& batch, double seen, double batches);
  [[nodiscard]] Matrix estimate(Engine& host, Index size) const;
};

struct Memory {
  explicit Memory(const Dims& levels);

  Dims dims;
  double batches = 0;
  double observations = 0;
  bool knows_noise = true;  ///< False if the batches are values without sigma.
  std::variant<RunningModel, Coreset> summary;

  /// Snapshots of version 1 held only U for a large state. Nothing tells how sure it is, so it
  /// enters the estimate as an average, by the observations that it stands for.
  Vector inherited;
  double inherited_observations = 0;

  void absorb(Engine& engine, const Measurements& data);
  [[nodiscard]] Matrix estimate(Engine& host) const;
  [[nodiscard]] double thinnings() const {
    const auto* coreset = std::get_if<Coreset>(&summary);
    return coreset != nullptr ? coreset->thinnings : 0;
  }

  // snapshot.cpp
  [[nodiscard]] Vector snapshot() const;
  static Dims dims_of(const Vector& snapshot);
  /// Fills in a new memory of those dims.
  void restore(const Vector& snapshot);
};

}  // namespace fockfit::streams

// One mode under a master equation, with H = detuning n + kerr n (n - 1) / 2 and the jump operators
//   sqrt(loss (1 + thermal)) a,  sqrt(loss thermal) a†  and  sqrt(2 dephasing) n,
// all cut to its levels. Each diagonal of rho evolves alone, by a tridiagonal matrix. All of it is
// on the host.
#pragma once

#include "linalg/states.hpp"

namespace fockfit::models {

/// The entries of a vector of rates.
enum Rate : std::uint8_t { kLoss, kThermal, kDephasing, kDetuning, kKerr, kRates };

/// What takes the entries (n + band, n) of rho through this time.
ComplexMatrix band_propagator(const Engine& host, Index dim, Index band, const Vector& rates,
                              double time);

class Propagator {
 public:
  Propagator(const Engine& host, Index dim, const Vector& rates, double time);

  /// For a Hermitian matrix.
  [[nodiscard]] Matrix applied(const Matrix& m, bool adjoint = false) const;
  /// P^T M P, for a symmetric M in real_coordinates().
  [[nodiscard]] RealMatrix pulled_back(RealMatrix m) const;

 private:
  std::vector<ComplexMatrix> bands_;
};

/// Times that do not fall, as the gaps between them. Most sweeps have only one or a few.
struct Gaps {
  explicit Gaps(const Vector& times);

  Vector distinct;
  std::vector<std::size_t> after;  ///< For each frame but the last, the gap that follows it.
};

/// The linear map from the first state to the stack of all.
class Evolution {
 public:
  /// The gaps must outlive it.
  Evolution(const Engine& host, Index dim, const Vector& rates, const Gaps& gaps);

  [[nodiscard]] const Propagator& after(Index frame) const { return steps_[gaps_->after[frame]]; }
  [[nodiscard]] Matrix states(const Matrix& first) const;
  [[nodiscard]] Matrix adjoint(const Matrix& stack) const;

 private:
  const Gaps* gaps_;
  std::vector<Propagator> steps_;
};

/// lindblad_start.cpp: rates near those that best explain a stack of rough states, at times from 0
/// to 1. Of frequencies that those times cannot tell apart, it takes the lowest.
Vector starting_rates(const Matrix& states, const Vector& times);

}  // namespace fockfit::models

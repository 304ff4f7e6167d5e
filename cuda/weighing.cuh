// What a kernel does with the prediction for a point. With the loss done there, neither the
// prediction nor the point's weight in the adjoint is ever stored.
#pragma once

#include "backend/kernels/elements.hpp"
#include "backend/kernels/factor.hpp"
#include "sums.cuh"

namespace fockfit::cuda {

/// Exactly one of `predictions`, `weights` and the loss's sum is set.
struct Weighing {
  double* predictions = nullptr;    ///< They are stored, and there is no adjoint.
  const double* weights = nullptr;  ///< These go into the adjoint, whatever the predictions.
  TileLoss loss{};
  Partials<Sum> partials{};

  [[nodiscard]] FOCKFIT_HD bool has_adjoint() const { return predictions == nullptr; }
  [[nodiscard]] Work work() const { return {24, loss.sum != nullptr ? kFunctionFlops : 0}; }

  /// The weight of point i, if it has the prediction p. Adds to the thread's share of the loss.
  __device__ double weigh(Index i, double p, Sum& total) const {
    if (weights != nullptr) return weights[i];
    if (predictions != nullptr) return predictions[i] = p;
    const auto& [spec, observed, sum] = loss;
    double weight = 0;
    if (spec.kind == LossKind::squares) {
      const double sigma = observed.sigma != nullptr ? observed.sigma[i] : 1.0;
      total.value += elements::squares(spec, p, observed.values[i], sigma, weight);
      return weight;
    }
    const double shots = observed.counts != nullptr ? observed.counts[i] : 1.0;
    if (const double floor = ::fmax(spec.floor, elements::kImpossible); !(p > floor)) {
      if (spec.floor == 0 && shots > 0) total.value += HUGE_VAL;
      p = floor;
    }
    total.value +=
        elements::likelihood<families::ScalarMath>(spec, p, observed.log_scale[i], shots, weight);
    return weight;
  }

  /// Every thread of the kernel ends with this.
  __device__ void finish(const Sum& total) const {
    if (loss.sum != nullptr) partials.sum(total, [&](const Sum& all) { *loss.sum += all.value; });
  }
};

}  // namespace fockfit::cuda

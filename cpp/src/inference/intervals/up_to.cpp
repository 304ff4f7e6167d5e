#include "inference/intervals/up_to.hpp"
#include "checks/checks.hpp"

namespace fockfit::intervals {
namespace {

/// Steps for the first derivative, in any effect, and for the second, along a ket's unit tangent.
constexpr double kFirstDerivativeStep = 1e-6;
constexpr double kSecondDerivativeStep = 0.03;
/// A direction that moves the ket by less than the root of this has no effect.
constexpr double kNoEffect = 1e-6;

Matrix load_observable(Engine& host, const View& observable, Index size) {
  if (observable.cols > 1 || size == 1) return load_state("observable", host, observable, size);
  const Matrix ket = load_factor("observable", host, observable, size);
  return outer(ket, ket);
}

}  // namespace

// The true best effects are not those of the fit. Along a direction in which the fidelity has the
// slope g and the curvature -A, they gain g t - A t^2 / 2 at some t up to 1. Choosing by the same
// noise has gained as much. The slope is linear in the state, so it has an interval of its own.
Estimate estimate_up_to(const View& observable, const std::vector<std::string>& up_to,
                        const Matrix& fit, const Dims& dims, Index qubits,
                        const LinearEstimate& estimate, Index idle) {
  const Effects effects("up_to", up_to, Effect::displacement_imag, dims, qubits, idle);
  const Matrix loaded = load_observable(fit.engine(), observable, fit.rows());
  const Index k = std::ssize(effects.entries());
  if (k == 0) return estimate(loaded);
  const Matrix ket = square_root(loaded.clone(), 0, 1);
  if (!(norm(loaded - outer(ket, ket)) < kNoEffect * norm(loaded)))
    refuse("up_to needs a ket as the observable");
  const Vector best = effects.aligned(ket, fit);
  const auto projector = [&](const Vector& step) {
    const Matrix moved = effects.moved(ket, best + step);
    return outer(moved, moved);
  };
  const auto slope_along = [&](const Vector& direction) {
    const Vector step = kFirstDerivativeStep / std::sqrt(squares_of(direction)) * direction;
    return std::sqrt(squares_of(direction)) / (2 * kFirstDerivativeStep) *
           (projector(step) - projector(-1 * step));
  };
  const Matrix centre = projector(Vector(k));
  std::vector<std::pair<Vector, Matrix>> axes;  // By Gram and Schmidt.
  double allowance = 0;
  for (Index j = 0; j < k; ++j) {
    Vector direction(k);
    direction[j] = 1;
    const Matrix own = slope_along(direction);
    for (const auto& [earlier, slope] : axes) add_scaled(direction, -dot(own, slope) / 2, earlier);
    const double square = std::pow(norm(slope_along(direction)), 2) / 2;
    if (square < kNoEffect) continue;
    direction = 1 / std::sqrt(square) * direction;
    const Estimate slope = estimate(axes.emplace_back(direction, slope_along(direction)).second);
    const double g = std::max(-slope.low, slope.high);
    const Vector step = kSecondDerivativeStep * direction;
    const double bend =
        (2 * dot(fit, centre) - dot(fit, projector(step)) - dot(fit, projector(-1 * step))) /
        (kSecondDerivativeStep * kSecondDerivativeStep);
    allowance += g < bend ? g * g / (2 * bend) : g - std::max(bend, 0.0) / 2;
  }
  const Estimate found = estimate(centre);
  return {found.value, std::max(found.low - allowance, 0.0), std::min(found.high + allowance, 1.0),
          found.level};
}

}  // namespace fockfit::intervals

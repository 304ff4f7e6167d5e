// The state as a mixture of D kets that has then decohered, and the prior on those.
//
// The kets are uniform on the sphere. Their weights are Dirichlet, each of shape c / D, so that
// about c of them matter for each factor of e in the weight. c has a log-normal law of its own.
//
// That reaches every state, but hardly any uniform ket lies where shots allow weight. With those
// alone, a state would be called pure whenever a pure one fits passably. So each mode also has
// unknown rates of loss and heating, which make most of the mixedness in a lab.
//
// Uniform kets would also put weight in every spare level. So each level has a scale, which is
// learnt from the data (empirical Bayes).
#pragma once

#include "models/decoherence.hpp"

namespace fockfit::sampling {

/// For Channels::scales: 1 for the levels that a good estimate fills, and less the further from
/// them.
Vector level_scales(const Matrix& rho, const Dims& dims);

// The prior on the rates of decoherence, as a function of latent standard normal variables.
//
// For each channel, the first mode's latent sets the mean over the modes, and the others set their
// shares. Rates that were independent could each only err upwards from zero, and together would
// make a state of many modes too mixed.

Vector rates_of(const Vector& latents);

/// Turns a gradient in the rates into one in the latents.
Vector gradient_in_latents(const Vector& latents, const Vector& gradient);

/// Roots with the same means, and nearly the same shares.
Vector latents_near(const Vector& rates);

/// The latent of a mean.
double latent_of(double rate);

/// A point of the sampler's space, or a vector at one. It belongs to no engine.
struct Coordinates {
  Coordinates(Index size, Index channels) : kets(size * size), logs(size), latents(channels) {}

  [[nodiscard]] Index size() const { return std::ssize(logs); }
  [[nodiscard]] Complex* ket(Index j) { return &kets[j * size()]; }
  [[nodiscard]] const Complex* ket(Index j) const { return &kets[j * size()]; }

  std::vector<Complex> kets;  ///< Of any norm, one after the other.
  Vector logs;                ///< Of the weights, up to a constant.
  Vector latents;             ///< Of the rates of decoherence, in units that make them normal.
};

/// The state at a point.
Matrix state_at(Engine& host, const Coordinates& point, const Channels& channels);

/// What the kets of a point stand for.
struct Mixture {
  explicit Mixture(const Coordinates& point);

  /// U with U U† the state, from the kets with more than this weight. Those are listed in `taken`.
  [[nodiscard]] Matrix factor(Engine& host, const Coordinates& point, double least,
                              std::vector<Index>& taken) const;
  [[nodiscard]] Matrix factor(Engine& host, const Coordinates& point) const;

  Vector weights;        ///< They add up to 1.
  Vector norms;          ///< Of the kets.
  double log_total = 0;  ///< Of the weights before they were divided by it.
};

struct Prior {
  explicit Prior(Index size) : shape(1 / real(size)) {}

  /// Minus the logarithm of the density, at a fixed shape.
  [[nodiscard]] double energy(const Coordinates& point, const Mixture& mixture) const;
  void gradient(const Coordinates& point, const Mixture& mixture, Coordinates& out) const;

  /// About the second derivative of the energy along a ket, and along the log of this weight.
  [[nodiscard]] static double ket_curvature(Index size);
  [[nodiscard]] static double log_curvature(double weight);

  /// Moves that leave the state as it is, and so need no data.
  void draw_shape(const Coordinates& point, Random& random);
  void draw_decomposition(Engine& host, Coordinates& point, double least_weight,
                          Random& random) const;

  double shape;
};

}  // namespace fockfit::sampling

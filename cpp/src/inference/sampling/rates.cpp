#include "inference/sampling/prior.hpp"

namespace fockfit::sampling {
namespace {

constexpr Index kKinds = Channels::kLossAndHeating;

/// A mean rate is this times the square of its latent: mostly a few percent, and seldom a half.
constexpr double kTypicalRate = 0.1;
/// The deviation of the logarithm of a mode's share. A lab's modes are alike within a few times.
constexpr double kShareSpread = 1;
/// latents_near() adds this share of the mean to each rate, so that none has an infinite logarithm.
constexpr double kLeastShare = 0.1;

/// How far a latent moves the logarithm of a mode's share: Helmert's orthonormal contrasts.
double contrast(Index latent, Index mode) {
  const double sign = mode < latent ? 1 : mode == latent ? -real(latent) : 0;
  return sign / std::sqrt(real(latent * (latent + 1)));
}

/// Each mode's rate of one kind, over the mean.
Vector shares_of(const Vector& latents, Index kind) {
  const Index modes = std::ssize(latents) / kKinds;
  Vector shares(modes);
  for (Index m = 0; m < modes; ++m) {
    for (Index j = 1; j < modes; ++j)
      shares[m] += kShareSpread * contrast(j, m) * latents[j * kKinds + kind];
  }
  const double top = std::ranges::max(shares);
  for (double& share : shares) share = std::exp(share - top);
  return real(modes) / sum_of(shares) * shares;
}

}  // namespace

double latent_of(double rate) { return std::sqrt(rate / kTypicalRate); }

Vector rates_of(const Vector& latents) {
  Vector rates(latents.size());
  for (Index kind = 0; kind < kKinds; ++kind) {
    const Vector shares = shares_of(latents, kind);
    for (Index m = 0; m < std::ssize(shares); ++m) {
      rates[m * kKinds + kind] = kTypicalRate * latents[kind] * latents[kind] * shares[m];
    }
  }
  return rates;
}

Vector gradient_in_latents(const Vector& latents, const Vector& gradient) {
  Vector out(latents.size());
  for (Index kind = 0; kind < kKinds; ++kind) {
    const Vector shares = shares_of(latents, kind);
    const Index modes = std::ssize(shares);
    double on_mean = 0;
    for (Index m = 0; m < modes; ++m) on_mean += shares[m] * gradient[m * kKinds + kind];
    out[kind] = 2 * kTypicalRate * latents[kind] * on_mean;
    for (Index m = 0; m < modes; ++m) {
      const double on_log = kTypicalRate * latents[kind] * latents[kind] * shares[m] *
                            (gradient[m * kKinds + kind] - on_mean / real(modes));
      for (Index j = 1; j < modes; ++j)
        out[j * kKinds + kind] += kShareSpread * contrast(j, m) * on_log;
    }
  }
  return out;
}

Vector latents_near(const Vector& rates) {
  const Index modes = std::ssize(rates) / kKinds;
  Vector latents(rates.size());
  for (Index kind = 0; kind < kKinds; ++kind) {
    double mean = 0;
    for (Index m = 0; m < modes; ++m) mean += rates[m * kKinds + kind] / real(modes);
    latents[kind] = latent_of(mean);
    for (Index m = 0; m < modes && mean > 0; ++m) {
      const double log = std::log(rates[m * kKinds + kind] / mean + kLeastShare);
      for (Index j = 1; j < modes; ++j)
        latents[j * kKinds + kind] += contrast(j, m) * log / kShareSpread;
    }
  }
  return latents;
}

}  // namespace fockfit::sampling

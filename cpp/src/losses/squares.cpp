// Gaussian values: the sum of ((p - value) / sigma)^2.
#include "checks/checks.hpp"
#include "losses/loss.hpp"

namespace fockfit::losses {
namespace {

class Gaussian final : public Distribution {
 public:
  constexpr Gaussian() noexcept : Distribution(LossKind::squares, false) {}

  Totals totals(const Loss& loss, Engine& engine, const Rows& rows) const override {
    const Index step = round_up(std::min(rows.count, kRowsAtOnce), engine.traits().granule);
    const Buffer columns = Buffer::zeros(engine, 2 * step);
    const Buffer p(engine, step);
    const Buffer signal = Buffer::zeros(engine, 1);
    double precision = 0;
    for (Index first = 0; first < rows.count; first += step) {
      const Rows part = rows.part(first, std::min(step, rows.count - first));
      engine->gather(loss.values, part, {columns.data()});
      double widest = 1;
      if (loss.sigma.rows > 0) {
        engine->gather(loss.sigma, part, {columns.data() + step});
        widest = engine->summarise(slice(columns.view(2 * step), step, part.count)).max;
      }
      precision += real(part.count) / (widest * widest);
      engine->zero(step, p.data());
      engine->loss({}, loss.observations(columns.data(), step), part.count, p.data(),
                   signal.data());
    }
    const double known = loss.knows_noise ? 1 : 0;
    return Totals({real(rows.count), signal.front(), known, 1 - known, precision});
  }

  Vector weights(const Loss& loss, Index count) const override {
    return mapped(column_or_ones(loss.sigma, count), [](double x) { return 1 / (x * x); });
  }

  Loss weighted(Loss loss, Vector weights) const override {
    loss.sigma = mapped(std::move(weights), [](double w) { return 1 / std::sqrt(w); });
    return loss;
  }

  Loss merged(const Loss& loss, const std::vector<Index>& group, Index groups) const override {
    const Vector each = weights(loss, loss.values.rows);
    const Vector seen = column_on_host(loss.values);
    Vector sums(groups);
    Vector means(groups);
    for (std::size_t i = 0; i < group.size(); ++i) {
      sums[group[i]] += each[i];
      means[group[i]] += each[i] / sums[group[i]] * (seen[i] - means[group[i]]);
    }
    return weighted(squares(std::move(means), {}, loss.knows_noise), std::move(sums));
  }

  Vector information(const Loss& loss, const Vector& p) const override {
    return weights(loss, std::ssize(p));
  }

  Parabola parabola(const Loss& loss, const Vector& predicted) const override {
    const Vector w = weights(loss, std::ssize(predicted));
    const Vector residuals = predicted - column_on_host(loss.values);
    return {dot(w * residuals, residuals) / 2, w * residuals, w};
  }

  Loss corrected(Loss loss, double gain, const Vector& offsets) const override {
    loss.values = 1 / gain * (column_on_host(loss.values) - offsets);
    loss.sigma = 1 / std::abs(gain) * column_or_ones(loss.sigma, std::ssize(offsets));
    return loss;
  }

  Loss floored(Loss loss, double sigma) const override {
    loss.sigma = mapped(column_on_host(loss.sigma), [&](double x) { return std::max(x, sigma); });
    return loss;
  }

  // Noise of their own sigma is added to one half and taken from the other. Both then have twice
  // the variance, and no correlation (Leiner et al., "Data fission", JASA 120, 135).
  std::array<Loss, 2> split(const Loss& loss, Index count, Random& random) const override {
    const Vector values = column_on_host(loss.values);
    const Vector sigma = column_or_ones(loss.sigma, count);
    const Vector noise = mapped(sigma, [&](double x) { return x * random.normal(); });
    const View wider(std::numbers::sqrt2 * sigma);
    return {squares(values + noise, wider), squares(values - noise, wider)};
  }

  // Without sigma this is the wild bootstrap (Wu, Ann. Statist. 14, 1261).
  Loss resampled(const Loss& loss, const Vector& p, double freedom, Random& random) const override {
    constexpr double kLeastFreedom = 0.2;
    if (!loss.knows_noise && freedom < kLeastFreedom) {
      refuse("sigma is needed: there are too few values to tell their noise from a fit");
    }
    const Vector noise =
        loss.knows_noise
            ? mapped(column_on_host(loss.sigma), [&](double x) { return x * random.normal(); })
            : mapped(column_on_host(loss.values) - p, [&](double x) {
                return (random.uniform() < 0.5 ? x : -x) / std::sqrt(freedom);
              });
    return squares(p + noise, loss.sigma, loss.knows_noise);
  }
};

constinit const Gaussian kGaussian;

}  // namespace

Loss squares(View values, View sigma, bool knows_noise) {
  return {&kGaussian, std::move(values), std::move(sigma), {}, knows_noise};
}

Loss checked_squares(const View& values, const View& sigma, Index count) {
  check_real("values", values, count, 1);
  if (sigma.rows == 0) return squares(values, {}, false);
  const Summary summary = check_real("sigma", sigma, sigma.rows == 1 ? 1 : count, 1);
  if (summary.min <= 0) refuse("sigma must be positive, got ", summary.min);
  if (summary.min < 1 / kLargestNumber) refuse("sigma must be at least 1e-30, got ", summary.min);
  return squares(values, sigma.rows == 1 ? repeated(sigma, count) : sigma);
}

}  // namespace fockfit::losses

// Shots: the negative log-likelihood, which is the sum of -count log p.
#include "checks/checks.hpp"
#include "losses/loss.hpp"

namespace fockfit::losses {
namespace {

/// Fewer counts than this could share a factor by chance.
constexpr std::size_t kLeastEvidence = 16;
/// This many counts settle whether they share a factor.
constexpr std::size_t kMostEvidence = 4096;

/// The rarest outcome of scaled counts may stand for up to this many shots.
constexpr int kMostInRarest = 1000;
/// A whole number that was scaled in single precision comes back this close.
constexpr double kWhole = 1e-3;

/// Weights that are no multiples of anything are taken for at most this many shots, and are fitted
/// as closely as at least this many would be. Real experiments lie between.
constexpr double kMostGuessed = 1e8;
constexpr double kLeastResolved = 1e6;

/// Weights that are no multiples of anything and add up to less than this are shares, not shots.
constexpr double kLeastShots = 100;

/// Above this, every double is a whole number.
constexpr double kLargestWhole = 0x1p52;

struct Survey {
  double least = HUGE_VAL;  ///< Above zero.
  Vector first;             ///< Of those above zero.
};

Survey survey(const View& counts, bool whole) {
  Survey found;
  for (Index first = 0; first < counts.rows; first += kRowsAtOnce) {
    const View part = slice(counts, first, std::min(kRowsAtOnce, counts.rows - first));
    for (const double count : column_on_host(part)) {
      if (count == 0) continue;
      found.least = std::min(found.least, count);
      if (found.first.size() < kMostEvidence) found.first.push_back(count);
    }
    if (whole && found.least == 1) break;
  }
  return found;
}

/// The largest weight of which all are whole multiples, or 0.
double common_unit(const Survey& found) {
  for (int rarest = 1; rarest <= kMostInRarest && found.first.size() >= kLeastEvidence; ++rarest) {
    const double unit = found.least / rarest;
    const auto is_multiple = [&](double count) {
      return count / unit < kLargestWhole && std::abs(std::remainder(count / unit, 1)) < kWhole;
    };
    if (std::all_of(found.first.begin(), found.first.end(), is_multiple)) return unit;
  }
  return 0;
}

/// Past this mean, the normal law stands in for the binomial and for Poisson's.
constexpr double kMostTosses = 64;

/// The share of `count` shots that a fair coin sends to the first half.
double first_share(double count, Random& random) {
  const double tosses = std::max(std::round(count), 1.0);
  if (tosses > kMostTosses)
    return std::clamp((1 + random.normal() / std::sqrt(tosses)) / 2, 0.0, 1.0);
  double heads = 0;
  for (int i = 0; i < tosses; ++i) heads += random.uniform() < 0.5 ? 1 : 0;
  return heads / tosses;
}

double poisson(double mean, Random& random) {
  if (mean > kMostTosses)
    return std::max(std::round(mean + std::sqrt(mean) * random.normal()), 0.0);
  double events = 0;
  double chance = std::exp(-mean);
  double left = random.uniform();
  while ((left -= chance) > 0 && chance > 0) chance *= mean / ++events;
  return events;
}

class Counting final : public Distribution {
 public:
  constexpr Counting() noexcept : Distribution(LossKind::likelihood, true) {}

  Totals totals(const Loss& loss, Engine& engine, const Rows& rows) const override {
    double sum = loss.counts.rows == 0 ? real(rows.count) : 0;
    const Buffer part(engine, std::min(loss.counts.rows, kRowsAtOnce));
    for (Index first = 0; loss.counts.rows > 0 && first < rows.count; first += part.size()) {
      const Index count = std::min(part.size(), rows.count - first);
      engine->gather(loss.counts, rows.part(first, count), {part.data()});
      sum += engine->summarise(part.view(count)).sum;
    }
    const double shots = sum / loss.unit;
    const double resolved = loss.counted ? shots : std::max(shots, kLeastResolved);
    return Totals({.counts = sum, .shots = shots, .resolved = resolved, .poles = sum});
  }

  Vector weights(const Loss& loss, Index count) const override {
    return column_or_ones(loss.counts, count);
  }

  Loss weighted(Loss loss, Vector weights) const override {
    loss.counts = std::move(weights);
    return loss;
  }

  Loss merged(const Loss& loss, const std::vector<Index>& group, Index groups) const override {
    const Vector each = weights(loss, std::ssize(group));
    Vector sums(groups);
    for (std::size_t i = 0; i < group.size(); ++i) sums[group[i]] += each[i];
    return weighted(loss, std::move(sums));
  }

  Vector information(const Loss& loss, const Vector& p) const override {
    constexpr double kLeastDensity = 1e-100;  // Below it, the result could overflow.
    return weights(loss, std::ssize(p)) *
           mapped(p, [](double x) { return x > kLeastDensity ? 1 / (x * x) : 0; });
  }

  Parabola parabola(const Loss& loss, const Vector& logs) const override {
    const Vector counts = weights(loss, std::ssize(logs));
    return {-dot(counts, logs), -1 * counts, counts};
  }

  // Rows that are not bins may be single, weighted shots.
  Loss for_error_bars(Loss loss, bool bins) const override {
    if (loss.counts.rows == 0 || (loss.counted && loss.unit == 1)) return loss;
    const Vector each = column_on_host(loss.counts);
    if (!loss.counted && sum_of(each) < kLeastShots) {
      refuse("counts add up to ", sum_of(each),
             ", but error bars need the number of shots: scale the counts to it");
    }
    const double one = loss.counted ? loss.unit : bins ? 1 : std::max(loss.row_weight(), 1.0);
    return likelihood(mapped(each, [&](double count) { return count / one; }));
  }

  std::array<Loss, 2> split(const Loss& loss, Index count, Random& random) const override {
    const Vector all = weights(loss, count);
    const Vector first = mapped(all, [&](double x) { return x * first_share(x, random); });
    return {weighted(loss, first), weighted(loss, all - first)};
  }

  // The Poisson bootstrap (Hanley and MacGibbon, Comput. Methods Programs Biomed. 83, 57).
  Loss resampled(const Loss& loss, const Vector& /*p*/, double /*freedom*/,
                 Random& random) const override {
    const Vector all = column_on_host(loss.counts);
    Vector drawn;
    while (drawn.empty() || sum_of(drawn) == 0) {
      drawn = mapped(all, [&](double count) { return poisson(count, random); });
    }
    return weighted(loss, std::move(drawn));
  }
};

constinit const Counting kCounting;

}  // namespace

Loss likelihood(View counts) { return {.distribution = &kCounting, .counts = std::move(counts)}; }

Loss checked_likelihood(const View& counts, Index count) {
  Loss loss = likelihood(counts);
  if (counts.rows == 0) return loss;
  const Summary summary = check_real("counts", counts, count, 1);
  if (summary.min < 0) refuse("counts must not be negative, got ", summary.min);
  if (summary.max < 1 / kLargestNumber) refuse("counts are all zero");
  const bool whole = summary.fractional == 0 && summary.max < kLargestWhole;
  const Survey found = survey(counts, whole);
  const double unit = common_unit(found);
  loss.counted = whole || unit > 0;
  loss.unit = whole      ? std::max(unit, 1.0)
              : unit > 0 ? unit
                         : std::max(found.least, summary.sum / kMostGuessed);
  return loss;
}

double Loss::row_weight() const {
  const Vector some = column_on_host(copy_to_host(counts, some_rows(counts.rows, kRowsAtOnce)));
  return std::max(squares_of(some) / (sum_of(some) + kTiny), unit);
}

}  // namespace fockfit::losses

#include "losses/likelihood.hpp"

#include <algorithm>
#include <numeric>

#include "checks/checks.hpp"

namespace fockfit {
namespace {

/// Fewer counts than this could share a factor by chance.
constexpr std::size_t kLeastEvidence = 16;
/// And this many settle the matter.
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
  double least = HUGE_VAL;    ///< Above zero.
  std::vector<double> first;  ///< Of those above zero.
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

}  // namespace

Likelihood Likelihood::of(const View& counts, Index count) {
  if (counts.rows == 0) return {};
  const Summary summary = check_real("counts", counts, count, 1);
  if (summary.min < 0) refuse("counts must not be negative, got ", summary.min);
  if (summary.max < 1 / kLargestNumber) refuse("counts are all zero");
  const bool whole = summary.fractional == 0 && summary.max < kLargestWhole;
  const Survey found = survey(counts, whole);
  const double unit = common_unit(found);
  if (unit > 0) return {counts, whole ? std::max(unit, 1.0) : unit};
  if (whole) return {counts};
  return {counts, std::max(found.least, summary.sum / kMostGuessed), false};
}

Likelihood::Sums Likelihood::sums(Engine& engine, const Rows& rows) const {
  if (counts.rows == 0) return {real(rows.count), real(rows.count), real(rows.count)};
  const Buffer part(engine, std::min(rows.count, kRowsAtOnce));
  double weight = 0;
  for (Index first = 0; first < rows.count; first += part.size()) {
    const Index count = std::min(part.size(), rows.count - first);
    engine->gather(counts, rows.part(first, count), {part.data()});
    weight += engine->summarise(part.view(count)).sum;
  }
  return {weight, weight / unit, counted ? weight / unit : std::max(weight / unit, kLeastResolved)};
}

double Likelihood::row_weight() const {
  double sum = kTiny;
  double squares = 0;
  for (const double count :
       column_on_host(copy_to_host(counts, some_rows(counts.rows, kRowsAtOnce)))) {
    sum += count;
    squares += count * count;
  }
  return std::max(squares / sum, unit);
}

Likelihood Likelihood::in_shots(bool bins) const {
  if (counts.rows == 0 || (counted && unit == 1)) return *this;
  std::vector<double> each = column_on_host(counts);
  const double total = std::accumulate(each.begin(), each.end(), 0.0);
  if (!counted && total < kLeastShots) {
    refuse("counts add up to ", total,
           ", but error bars need the number of shots: scale the counts to it");
  }
  const double one = counted ? unit : bins ? 1 : std::max(row_weight(), 1.0);
  for (double& count : each) count /= one;
  return {std::move(each)};
}

Likelihood Likelihood::merged(const std::vector<Index>& group, Index groups) const {
  const std::vector<double> each = weights(std::ssize(group));
  std::vector<double> sums(groups);
  for (std::size_t i = 0; i < group.size(); ++i) sums[group[i]] += each[i];
  return weighted(std::move(sums));
}

// The weights t / p are a dual point, with the gap t violation + (t - 1 - log t) weight.
double Likelihood::Sums::gap(double violation) const {
  return weight * std::log1p(violation / weight);
}

double Likelihood::Sums::statistical_gap() const {
  // The slack's entries have a noise of about the root of the shots. This stays well below that.
  constexpr double kShareOfNoise = 0.2;
  return kShareOfNoise * std::sqrt(shots) * (weight / shots);
}

}  // namespace fockfit

#include "losses/likelihood.hpp"

#include <algorithm>

#include "checks/checks.hpp"

namespace fockfit {

Likelihood Likelihood::of(const View& counts, Index count) {
  if (counts.rows == 0) return {};
  const Summary summary = check_real("counts", counts, count, 1);
  if (summary.min < 0) refuse("counts must not be negative, got ", summary.min);
  if (summary.max < 1 / kLargestNumber) refuse("counts are all zero");
  return {counts};
}

Likelihood::Sums Likelihood::sums(Engine& engine, const Rows& rows) const {
  if (counts.rows == 0) return {real(rows.count)};
  const Buffer part(engine, std::min(rows.count, kRowsAtOnce));
  double weight = 0;
  for (Index first = 0; first < rows.count; first += part.size()) {
    const Index count = std::min(part.size(), rows.count - first);
    engine->gather(counts, rows.part(first, count), {part.data()});
    weight += engine->summarise(part.view(count)).sum;
  }
  return {weight};
}

std::vector<Index> Likelihood::contributing(Index count) const {
  const std::vector<double> weights = column_or_ones(counts, count);
  std::vector<Index> rows;
  for (Index i = 0; i < count; ++i) {
    if (weights[i] > 0) rows.push_back(i);
  }
  return rows;
}

// The weights t / p are a dual point, with the gap t violation + (t - 1 - log t) weight.
double Likelihood::Sums::gap(double violation) const {
  return weight * std::log1p(violation / weight);
}

double Likelihood::Sums::statistical_gap() const {
  // The slack's entries have a noise of about the root of the shots. This stays well below that.
  constexpr double kShareOfNoise = 0.2;
  return kShareOfNoise * std::sqrt(weight);
}

}  // namespace fockfit

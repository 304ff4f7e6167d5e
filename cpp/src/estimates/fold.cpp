#include "estimates/fold.hpp"

#include <algorithm>

#include "estimates/weights.hpp"

namespace fockfit {
namespace {

/// This many shots give the variance of their weights closely enough.
constexpr Index kShotsForVariance = 200000;

}  // namespace

Fold::Fold(const std::vector<BasisShots>& data,
           const std::vector<std::shared_ptr<Scatter>>& scatters, const Dims& dims,
           const Matrix& pilot, const std::shared_ptr<Information>& known, double flops)
    : information(known ? known : std::make_shared<Information>(pilot.engine(), dims)),
      statistic(pilot.clone(0)) {
  for (std::size_t i = 0; i < data.size(); ++i) {
    if (!scatters[i]) {
      add_shots(data[i], dims, pilot);
      continue;
    }
    if (!known) information->add(data[i][0], pilot);
    add_values(data[i][0], dims, scatters[i]);
  }
  guess = plausible_state(*information, dims, pilot, flops);
}

// The weights are A(X) / sigma^2.
void Fold::add_values(const Measurement& values, const Dims& dims,
                      std::shared_ptr<Scatter> scatter) {
  const auto map = std::make_shared<LinearMap>(statistic.engine(), values.operators, dims);
  const auto weighted = [precision = values.weights()](std::vector<double> numbers) {
    for (std::size_t i = 0; i < numbers.size(); ++i) numbers[i] *= precision[i];
    return numbers;
  };
  statistic.add(1, map->adjoint(weighted(column_on_host(std::get<Squares>(values.loss).values))));
  variances_.emplace_back([=, scatter = std::move(scatter)](const Matrix& x) {
    std::vector<double> p(map->count());
    map->apply(x, false, p);
    return 2 * scatter->variance(weighted(std::move(p)));
  });
}

// The weight of a shot is Tr[Pi X] / q. So the gradient of the likelihood at the reference holds
// their sum, and its Hessian that of their squares.
void Fold::add_shots(const BasisShots& sets, const Dims& dims, const Matrix& pilot) {
  double count = 0;
  for (const Measurement& shots : sets) count += observations(pilot.engine(), shots);
  std::vector<Matrix> references = add_expected_shots(sets, count, dims, pilot, *information);
  const auto sum = std::make_shared<Matrix>(pilot.clone(0));
  for (std::size_t i = 0; i < sets.size(); ++i) {
    const Measurement& shots = sets[i];
    if (observations(pilot.engine(), shots) == 0) continue;
    const auto seen =
        std::make_shared<Objective>(pilot.engine(), std::vector{shots}, dims, *alone_, 1, false);
    const auto reference = std::make_shared<Matrix>(std::move(references[i]));
    sum->add(-1, seen->at(*reference).gradient);
    const bool sampled =
        shots.count() > kShotsForVariance && std::get<Likelihood>(shots.loss).counts.rows == 0;
    const Batch batch{sampled ? kShotsForVariance : 0};
    variances_.emplace_back(
        [=](const Matrix& x) { return dot(x, seen->hessian_times(*reference, x, batch)); });
  }
  statistic.add(1, *sum);
  variances_.emplace_back([=](const Matrix& x) { return -std::pow(dot(x, *sum), 2) / count; });
}

// A rare shot of large weight may be missing from the data, but not from the reference.
double Fold::variance(const Mapped& weights) const {
  double shown = 0;
  for (const auto& of_set : variances_) shown += of_set(weights.x);
  return std::max({shown, dot(weights.x, weights.image), 0.0});
}

}  // namespace fockfit

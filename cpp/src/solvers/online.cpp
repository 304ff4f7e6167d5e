#include "solvers/online.hpp"

#include <algorithm>

#include "solvers/solvers.hpp"

namespace fockfit {
namespace {

constexpr Index kLargestModelled = 40;
constexpr Index kOnlineRank = 32;
constexpr double kStepPoints = 512;

double points_of(const Objective& batch) { return batch.totals().observations(); }

Matrix minimum_of(const Quadratic& model, Engine& host, Index size, double accuracy) {
  double scale = 1e-300;
  for (Index i = 0; i < size * size; ++i) scale += model.hessian[i * (size * size + 1)];
  return InteriorPoint(host, size).minimise(model, accuracy * scale / real(size * size));
}

struct Expansion {
  Quadratic sum;  ///< Of the earlier batches and this one.
  /// The batch's squared gradient, over what its noise alone would give.
  double surprise = 0;
};

Expansion expand(const Memory& memory, Objective& batch, const std::vector<double>& around) {
  Engine& host = batch.engine().host();
  const Index size = batch.size();
  const Index n = size * size;
  const Matrix rho = from_real_coordinates(host, size, around).moved_to(batch.engine());
  Evaluation at = batch.at(rho);
  if (!std::isfinite(at.value))
    refuse("the batch holds a point that no state within dims can produce");
  at.gradient.shift_diagonal(-dot(at.gradient, rho));
  // The curvature of shots only weighs the batches, so once it is well known a sample will do.
  const double rows = batch.points();
  const double share = std::max(0.125, 200 * real(n) / (memory.points + points_of(batch)));
  const bool all = batch.totals().is_partly_quadratic() || share > 0.5 || rows < 1000 ||
                   rows != points_of(batch);
  const Batch sample{all ? 0 : std::llround(share * rows), hash(0, std::llround(memory.batches))};
  Quadratic model{batch.hessian(rho, sample), real_coordinates(at.gradient.moved_to(host)), around};

  Expansion expansion;
  double noise = 1e-300;
  for (Index i = 0; i < n; ++i) noise += model.hessian[i * (n + 1)];
  expansion.surprise =
      dot(at.gradient, at.gradient) / noise * points_of(batch) / batch.totals().weight();
  model.gradient = model.gradient_at(host, memory.model.centre);
  model.centre = memory.model.centre;
  const double weight = batch.totals().nats();
  host->axpby(n, 1, memory.model.gradient.data(), weight, model.gradient.data());
  host->axpby(n * n, 1, memory.model.hessian.data(), weight, model.hessian.data());
  expansion.sum = std::move(model);
  return expansion;
}

// A recursive Newton method. The reference moves when the data have grown by half or disagree with
// it. It is mixed at about the level of its own error, which keeps 1 / p in bounds.
void absorb_in_model(Memory& memory, Objective& batch) {
  Engine& host = batch.engine().host();
  const Index size = batch.size();
  const double total = memory.points + points_of(batch);
  Expansion expansion = expand(memory, batch, memory.reference);
  const bool due = total > 1.5 * memory.recentred;
  for (int i = 0; i < 8 && size > 1 && !batch.totals().is_quadratic(); ++i) {
    if (expansion.surprise < (i == 0 ? 3 : 1) && (i > 0 || !due)) break;
    const double error = std::min(1.0, 0.2 * real(size) / std::sqrt(total));
    const Matrix best = mixed(minimum_of(expansion.sum, host, size, 1e-3 * error), error);
    const Matrix moved = combine(1, best, -1, from_real_coordinates(host, size, memory.reference));
    memory.recentred = total;
    if (norm(moved) < 0.3 * error) break;
    memory.reference = real_coordinates(best);
    expansion = expand(memory, batch, memory.reference);
  }
  memory.model = std::move(expansion.sum);
}

Matrix as_factor(Engine& engine, Index size, const std::vector<double>& numbers) {
  Matrix u(engine, size, std::ssize(numbers) / (2 * size));
  engine->upload(u.size(), numbers.data(), u.data());
  return u;
}

// Steps of a set length on U, which need no knowledge of the data's scale. The length falls with
// the points seen, and the average favours the later steps.
void absorb_in_factor(Memory& memory, Objective& batch) {
  const Index size = batch.size();
  Matrix u = as_factor(batch.engine(), size, memory.factor);
  Matrix average = as_factor(batch.engine(), size, memory.average);
  const double points = points_of(batch);
  const double rows = batch.points();
  const Index steps = std::llround(std::ceil(2 * rows / kStepPoints));
  const double each = points / real(steps);
  for (Index i = 0; i < steps; ++i) {
    const Batch sample{rows > kStepPoints ? std::llround(kStepPoints) : 0,
                       hash(std::llround(memory.batches), i), 1e-3 / real(size)};
    Matrix gradient = batch.at_factor(u, false, false, sample).gradient;
    gradient.add(-dot(u, gradient) / points, u, 1 / points);
    const double square = dot(gradient, gradient) * std::min(rows, kStepPoints);
    if (!std::isfinite(square)) refuse("the batch has changed to NaN or infinity");
    const double seen = memory.points + each * real(i + 1);
    const double blend = std::clamp(each / std::min(seen, 10 * kStepPoints), 0.0, 1.0);
    memory.mean_square += blend * (square - memory.mean_square);
    const double rate = 0.2 * std::pow(1 + seen / (20 * kStepPoints), -0.5) *
                        std::min(rows, kStepPoints) / std::sqrt(kStepPoints);
    u.add(-rate / std::sqrt(std::max(memory.mean_square, square / 4) + 1e-300), gradient);
    u.scale(1 / norm(u));
    const double weight = std::min(1.0, 3 * each / seen);
    average.add(weight, u, 1 - weight);
  }
  memory.factor = u.to_host();
  memory.average = average.to_host();
}

}  // namespace

Memory::Memory(Index size) {
  if (size <= kLargestModelled) {
    const Index n = size * size;
    reference.resize(n);
    for (Index i = 0; i < size; ++i) reference[i * (size + 1)] = 1 / real(size);
    model = {std::vector<double>(n * n), std::vector<double>(n), reference};
    return;
  }
  Random random(0);
  for (Index i = 0; i < size * kOnlineRank; ++i) {
    const Complex z = random.gaussian() / std::sqrt(real(size * kOnlineRank));
    factor.insert(factor.end(), {z.real(), z.imag()});
  }
  average = factor;
}

void absorb(Memory& memory, Objective& batch) {
  const double unweighted = batch.totals().knows_noise() ? 0 : 1;
  if (memory.batches > 0 && memory.unweighted != unweighted) {
    refuse(
        "sigma is missing: values without it cannot share a stream with shots, or with values "
        "that have it");
  }
  if (memory.factor.empty()) {
    absorb_in_model(memory, batch);
  } else {
    absorb_in_factor(memory, batch);
  }
  memory.unweighted = unweighted;
  memory.batches += 1;
  memory.points += points_of(batch);
}

Matrix online_estimate(const Memory& memory, Engine& host, Index size) {
  if (memory.factor.empty()) return minimum_of(memory.model, host, size, 1e-12);
  Matrix u = as_factor(host, size, memory.average);
  u.scale(1 / norm(u));
  Matrix rho = outer(u, u);
  rho.hermitise();
  return rho;
}

}  // namespace fockfit

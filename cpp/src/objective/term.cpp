#include "objective/term.hpp"

#include <algorithm>

#include "measurements/predict.hpp"

namespace fockfit {

Term::Term(Engine& engine, const Measurement& measurement, const Dims& dims, double cache_bytes,
           const Rows& rows)
    : engine_(&engine),
      tiles_(engine, measurement, dims, true, cache_bytes, rows),
      magnitude_(measure()) {}

double Term::measure() const {
  const Measurement& data = tiles_.measurement();
  if (has_shots() && data.spread.rows == 0) return real(count());
  Engine& engine = *engine_;
  const Index step = round_up(std::min<Index>(count(), 1 << 16), engine.traits().granule);
  const Buffer values = Buffer::zeros(engine, step);
  const Buffer spread = Buffer::zeros(engine, step);
  const Buffer p(engine, step);
  const Buffer squares = Buffer::zeros(engine, 1);
  double counts = 0;
  for (Index first = 0; first < count(); first += step) {
    const Rows rows = tiles_.rows().part(first, std::min(step, count() - first));
    if (data.spread.rows > 0) engine->gather(data.spread, rows, {spread.data()});
    if (has_shots()) {
      counts += engine->summarise(spread.view(rows.count)).sum;
      continue;
    }
    engine->gather(data.values, rows, {values.data()});
    engine->zero(step, p.data());
    engine->loss({}, {values.data(), data.spread.rows > 0 ? spread.data() : nullptr}, rows.count,
                 p.data(), squares.data());
  }
  return counts + squares.to_host()[0];
}

Contraction& Term::contraction(Worker& worker, const Plan& plan) {
  for (const auto& [known, made] : worker.contractions) {
    if (known == plan) return *made;
  }
  std::erase_if(worker.contractions, [&](const auto& entry) {
    const Plan& old = entry.first;
    return (plan.rank > 0 && old.rank > 0 && old.rank != plan.rank) ||
           (plan.form == Form::gram && old.form == Form::gram);
  });
  return *worker.contractions.emplace_back(plan, (*engine_)->contraction(tiles_.layout(), plan))
              .second;
}

double Term::run(const Pass& pass) {
  Engine& engine = *engine_;
  const Layout& layout = tiles_.layout();
  const Measurement& data = tiles_.measurement();
  const Index points = pass.batch ? pass.batch->count : count();
  const int active = tiles_.workers(points, contraction_flops(layout, pass.backward));
  while (std::ssize(workers_) < active)
    workers_.push_back({Buffer::zeros(engine, layout.tile), {}});

  constexpr Index kApart = 16;  // Each worker's running loss has its own cache line.
  const Buffer losses = Buffer::zeros(engine, kApart * (active - 1) + 1);
  std::vector<Contraction*> forward(active);
  std::vector<Contraction*> backward(active);
  const LossSpec loss{data.loss, data.scale, pass.weight, pass.floor,
                      pass.backward.form == Form::gram};
  tiles_.each(active, pass.batch ? &*pass.batch : nullptr, [&](const Tile& tile) {
    const int w = tile.worker;
    if (forward[w] == nullptr) {
      forward[w] = &contraction(workers_[w], pass.forward);
      forward[w]->begin(pass.state);
      if (pass.sum != nullptr) backward[w] = &contraction(workers_[w], pass.backward);
      if (pass.sum != nullptr && backward[w] != forward[w]) backward[w]->begin(nullptr);
    }
    double* p = workers_[w].p.data();
    forward[w]->contract(tile.factors, tile.count, p);
    engine->loss(loss, tile.observed, tile.count, p, losses.data() + kApart * w);
    if (pass.sum != nullptr) backward[w]->adjoint(tile.factors, tile.count, p);
  });

  const std::vector<double> parts = losses.to_host();
  double total =
      has_shots() ? -pass.weight * std::log(data.scale) * magnitude_ * real(points) / real(count())
                  : 0;
  for (int w = 0; w < active; ++w) {
    total += parts[kApart * w];
    if (backward[w] != nullptr) backward[w]->finish(pass.sum);
  }
  return total;
}

}  // namespace fockfit

#include "linear_map/linear_map.hpp"

#include <algorithm>

#include "checks/checks.hpp"
#include "cost/cost.hpp"

namespace fockfit {

Plan cheapest_plan(const Engine& engine, const Layout& layout, Index rank, Index count,
                   bool coarse) {
  const Plan dense{Form::tensor, 0, coarse};
  if (!layout.kets && !engine.traits().has_modewise) return dense;
  const Plan thin{layout.kets ? Form::ket : Form::modewise, rank, coarse};
  const double forming = cost::conversion(checked_size(layout.dims), rank) / real(count);
  return cost::contraction(layout, thin) < cost::contraction(layout, dense) + forming ? thin
                                                                                      : dense;
}

Buffer to_tensor(const Dims& dims, Matrix matrix) {  // NOLINT(performance-unnecessary-value-param)
  Buffer tensor(matrix.engine(), matrix.size() / 2);
  matrix.engine()->to_tensor(dims, matrix.data(), tensor.data());
  return tensor;
}

Matrix from_tensor(Engine& engine, const Dims& dims, const double* tensor) {
  const Index size = checked_size(dims);
  Matrix matrix(engine, size, size);
  engine->from_tensor(dims, tensor, matrix.data());
  return matrix;
}

std::vector<double> predictions(const Operators& operators, const Dims& dims, const Matrix& u) {
  std::vector<double> p(operators.count);
  LinearMap(u.engine(), operators, dims).apply(u, true, p);
  return p;
}

int LinearMap::workers(Index points, double flops, double each_needs) const {
  const double useful =
      std::min(real(ceil_div(points, layout().tile)), real(points) * flops / each_needs);
  return static_cast<int>(std::clamp(useful, 1.0, real(engine_->traits().workers)));
}

int LinearMap::workers(const Pass& pass) const {
  const Index points = pass.batch ? pass.batch->count : count();
  if (pass.sum != nullptr) {
    return workers(points, cost::contraction(layout(), pass.adjoint), cost::kWorker);
  }
  const double flops = tiles_.flops() + cost::contraction(layout(), pass.operands[0].plan);
  return workers(points, flops, cost::kNewWorker);
}

/// Those of another rank, or another Gram matrix, make room.
Contraction& LinearMap::contraction(Slot& slot, const Plan& plan) {
  for (const auto& [known, made] : slot.contractions) {
    if (known == plan) return *made;
  }
  std::erase_if(slot.contractions, [&](const auto& entry) {
    const Plan& old = entry.first;
    return (plan.rank > 0 && old.rank > 0 && old.rank != plan.rank) ||
           (plan.form == Form::gram && old.form == Form::gram);
  });
  return *slot.contractions.emplace_back(plan, (*engine_)->contraction(layout(), plan)).second;
}

void LinearMap::run(const Pass& pass, const Pointwise& pointwise) {
  struct Worker {
    bool begun = false;
    std::array<Contraction*, 2> forward{};
    Contraction* backward = nullptr;
  };
  const Plan& plan = pass.sum != nullptr ? pass.adjoint : pass.operands[0].plan;
  engine_->add_work(real(pass.batch ? pass.batch->count : count()) *
                    (cost::contraction(layout(), plan) + (tiles_.cached() ? 0 : tiles_.flops())));
  std::vector<Worker> team(workers(pass));
  slots_.resize(std::max(slots_.size(), team.size()));
  for (std::size_t w = 0; w < team.size(); ++w) {
    for (Slot& slot : slots_[w]) {
      if (slot.p.empty()) slot.p = Buffer::zeros(*engine_, layout().tile);
    }
  }
  // Each worker sets up its own space, which so lies near its core.
  const auto begin = [&](Worker& worker, std::array<Slot, 2>& slots) {
    for (std::size_t k = 0; k < slots.size(); ++k) {
      if (pass.operands[k].state == nullptr) continue;
      worker.forward[k] = &contraction(slots[k], pass.operands[k].plan);
      worker.forward[k]->begin(pass.operands[k].state);
    }
    if (pass.sum == nullptr) return;
    worker.backward = &contraction(slots[0], pass.adjoint);
    if (worker.backward != worker.forward[0]) worker.backward->begin(nullptr);
  };
  const Rows* batch = pass.batch ? &*pass.batch : nullptr;
  tiles_.each(static_cast<int>(team.size()), batch, [&](const Tile& tile) {
    Worker& worker = team[tile.worker];
    auto& slots = slots_[tile.worker];
    if (!std::exchange(worker.begun, true)) begin(worker, slots);
    const std::array p{slots[0].p.data(), slots[1].p.data()};
    for (std::size_t k = 0; k < p.size(); ++k) {
      if (worker.forward[k] != nullptr) worker.forward[k]->contract(tile.factors, tile.count, p[k]);
    }
    pointwise(tile, p);
    if (worker.backward != nullptr) worker.backward->adjoint(tile.factors, tile.count, p[0]);
  });
  for (const Worker& worker : team) {
    if (worker.backward != nullptr) worker.backward->finish(pass.sum);
  }
}

void LinearMap::apply(const Matrix& state, bool factored, Output<double> out) {
  Engine& engine = *engine_;
  check_output(out, count());
  const Plan plan =
      factored ? cheapest_plan(engine, layout(), state.cols(), count(), false) : Plan{};
  Buffer tensor;
  if (plan.form == Form::tensor) {
    require_matrices(engine, layout().dims, 3);  // The state, a copy, and the tensor.
    tensor = to_tensor(layout().dims, factored ? outer(state, state) : state.clone());
  }
  Pass pass;
  pass.operands[0] = {plan, tensor.empty() ? state.data() : tensor.data()};
  run(pass, [&](const Tile& tile, const auto& p) {
    engine->axpby(tile.count, scale(), p[0], 0, p[0]);
    engine.deliver(tile.count, p[0], out.data + tile.first, out.device);
  });
}

Matrix LinearMap::adjoint(const View& weights) {
  Engine& engine = *engine_;
  const Index size = checked_size(layout().dims);
  const Buffer sum = Buffer::zeros(engine, size * size);
  Pass pass;
  pass.sum = sum.data();
  run(pass, [&](const Tile& tile, const auto& p) {
    engine->gather(weights, {tile.first, tile.count}, {p[0]});
    engine->axpby(tile.count, scale(), p[0], 0, p[0]);
  });
  return from_tensor(engine, layout().dims, sum.data());
}

void LinearMap::assemble(Output<Complex> out) {
  Engine& engine = *engine_;
  const Index size = checked_size(layout().dims) * checked_size(layout().dims);
  check_output(out, count() * size);
  const bool direct = out.device == engine.traits().device;
  const Buffer staged(engine, direct ? 0 : 2 * layout().tile * size);
  const int active = direct ? workers(count(), real(size), cost::kWorker) : 1;
  tiles_.each(active, nullptr, [&](const Tile& tile) {
    auto* to = reinterpret_cast<double*>(out.data + tile.first * size);
    engine->assemble(layout(), tile.factors, tile.count, scale(), direct ? to : staged.data());
    if (!direct) engine.deliver(2 * tile.count * size, staged.data(), to, out.device);
  });
  engine->synchronize();
}

}  // namespace fockfit

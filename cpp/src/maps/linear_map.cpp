#include "maps/linear_map.hpp"
#include "checks/checks.hpp"

namespace fockfit::maps {
namespace {

/// A grid has to beat the other forms at this rank, about the least that noisy values end with.
/// That of one mode has only to beat a dense pass, and leaves low ranks to the kets.
constexpr Index kRankAgainstGrid = 2;
/// A table has to be set up, and exact passes follow it. So it has to beat those at this rank, and
/// dense ones by this factor, which repays it within the few passes of Newton's method.
constexpr Index kRankAgainstTable = 3;
constexpr double kGainOverDense = 2;
/// Clusters take a sorted copy of the points, so they must cut a pass to this share. Fewer than so
/// many would each cover too much of the plane.
constexpr double kShareIfClustered = 0.8;
constexpr Index kFewestClusters = 32;
/// So many bins with shots in them are each narrow beside the features of their state.
constexpr Index kManyBins = 5000;

}  // namespace

Plan cheapest_plan(const Engine& engine, const Layout& layout, Index rank, Index count,
                   bool float32) {
  const Plan dense{Form::tensor, 0, float32};
  if (!engine.on_host() && cost::is_fused_on_device(layout)) return dense;
  const Plan thin{layout.kets ? Form::ket : Form::modewise, rank, float32};
  const double forming = cost::conversion(checked_size(layout.dims), rank) / real(count);
  const double slower = engine.on_host() ? 1 : cost::slowdown_on_device(thin);
  const double rival = cost::contraction(layout, dense) + forming;
  return slower * cost::contraction(layout, thin) < rival ? thin : dense;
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

std::shared_ptr<LinearMap> shared_map(Engine& engine, const Operators& operators, const Dims& dims,
                                      const TileOptions& options) {
  const auto make = [&] { return std::make_shared<LinearMap>(engine, operators, dims, options); };
  if (options.normalise || options.rows.count > 0) return make();  // Shots and samples never recur.
  const auto key = [&] {
    std::uint64_t all = hash(options.carried.size(), options.cache_bytes > 0 ? 1 : 0);
    all = hash(all, static_cast<Index>(options.order));
    for (const Index d : dims) all = hash(all, d);
    return hash(all, digest(operators));
  };
  return engine.reused(key, make);
}

Vector predictions(const Operators& operators, const Dims& dims, const Matrix& u) {
  return shared_map(u.engine(), operators, dims)->apply(u, true);
}

LinearMap::LinearMap(Engine& engine, const Operators& operators, const Dims& all_dims,
                     const TileOptions& options)
    : engine_(&engine),
      dims_(all_dims),
      tiles_(engine,
             for_tiles(operators.without_qubits(), dims_after_qubits(operators, all_dims), options),
             dims_after_qubits(operators, all_dims), options) {
  if (operators.qubits() > 0) {
    conditioning_.emplace(engine, operators, dims_);
    qubits_ = qubit_operator(engine.host(), operators);
  }
  if (grid_) {
    if (!operators.binned || bins_) tiles_.drop_cache();
    return;
  }
  const Dims& dims = layout().dims;
  const auto flops_at = [&](Index rank) { return cost::contraction(layout(), plan(rank, true)); };
  if (options.normalise) channel_ = LossChannel::find(engine, tiles_.operators(), dims);
  if (channel_) {
    tiles_.drop_cache();
    ideal_ =
        std::make_unique<LinearMap>(engine, channel_->ideal(tiles_.operators()), dims, options);
  }
  // Operators with a scale of their own follow a channel, whose map has the table.
  if (dims.size() == 1 && options.normalise && options.cache_bytes > 0 &&
      operators.log_scale.rows == 0) {
    const double rival = std::min(flops_at(kRankAgainstTable), dense_flops() / kGainOverDense);
    table_ = PolarTable::find(engine, tiles_, real(count()) * rival, outliers_);
  } else if (!options.normalise && options.rows.count == 0 && !layout().clustered) {
    // The search is on the host. Only the many passes of a fit repay fetching a device's points.
    const Operators& points = tiles_.operators();
    const double flops =
        dims.size() == 1 ? cost::contraction(layout(), {}) : flops_at(kRankAgainstGrid);
    if (points.device() < 0 || options.cache_bytes > 0) {
      grid_ = ProductGrid::find(engine, points, dims, real(count()) * flops);
    }
    if (!grid_ && options.order == TileOptions::Order::any) sort_into_clusters(options);
  }
  if (grid_ && !has_kets_beside_grid()) tiles_.drop_cache();
}

Operators LinearMap::for_tiles(Operators operators, const Dims& dims, const TileOptions& options) {
  constexpr double kPassesToIntegrate = 20;
  operators.check_dims(dims);
  const bool whole = options.rows.count == 0;
  if (operators.snapped && whole)
    grid_ = ProductGrid::find_polar(*engine_, operators, dims[0], HUGE_VAL);
  if (!operators.binned || !need_no_scale(operators)) return operators;
  const bool fine = operators.count >= kManyBins;
  if (whole) {
    const double table = real(operators.count) * cost::contraction({dims}, {});
    grid_ = ProductGrid::find(*engine_, operators, dims,
                              (fine ? kPassesToIntegrate : 1 / kGainOverDense) * table);
  }
  if (!fine || (whole && !grid_)) return operators;
  return centres_of(bins_.emplace(std::move(operators)));
}

void LinearMap::sort_into_clusters(TileOptions options) {
  const Index tile = engine_->traits().tile;
  const Layout clustered{layout().dims, layout().kets, tile, 1, true};
  const Plan float32{Form::tensor, 0, true};
  Operators points = tiles_.operators();
  if (!engine_->on_host() || points.modes.size() < 2 || count() < kFewestClusters * tile) return;
  const std::vector<Input>& inputs = points.modes[points.modes.size() - 2].inputs;
  if (layout().products > 1 || inputs.size() != 2 || inputs[0].role != Role::amplitude ||
      cost::contraction(clustered, float32) >
          kShareIfClustered * cost::contraction(layout(), float32))
    return;
  order_ = order_by_place({column_on_host(inputs[0].view), column_on_host(inputs[1].view)}, tile);
  Operators::each_view(points, [&](View& view) { view = copy_to_host(view, order_); });
  options.carried = in_order(tiles_.carried());
  options.order = TileOptions::Order::clustered;
  tiles_.drop_cache();
  sorted_ = std::make_unique<LinearMap>(*engine_, points, layout().dims, options);
}

std::vector<View> LinearMap::in_order(const std::vector<View>& columns) const {
  return transformed(columns, [&](const View& one) { return copy_to_host(one, order_); });
}

void LinearMap::carry(const std::vector<View>& columns) {
  if (std::ranges::equal(columns, tiles_.carried(), {}, &View::data, &View::data)) return;
  tiles_.carry(columns);
  if (table_) table_->carry(tiles_);
  if (ideal_) ideal_->carry(columns);
  if (sorted_) sorted_->carry(in_order(columns));
}

double LinearMap::dense_flops() const {
  const Tiles& used = ideal_ ? ideal_->tiles_ : tiles_;
  return cost::contraction(used.layout(), {}) + used.flops() / 2;
}

double LinearMap::bytes() const {
  return tiles_.bytes() + (ideal_ ? ideal_->bytes() : 0) + (sorted_ ? sorted_->bytes() : 0) +
         (grid_ ? cost::grid_bytes(grid_->shape()) + cost::basis_bytes(grid_->shape()) : 0) +
         (table_ ? cost::table_bytes(table_->shape(), engine_->traits().workers) : 0);
}

Plan LinearMap::plan(Index rank, bool float32) const {
  if (grid_) {
    const Index dim = layout().dims[0];
    const double dense = cost::grid_pass(grid_->shape()) + cost::conversion(dim, rank);
    const bool thin = has_kets_beside_grid() && cost::ket_pass(dim, rank, real(count())) < dense;
    return thin ? Plan{Form::ket, rank, float32} : Plan{};
  }
  if (is_always_dense() || (table_ && float32)) return {Form::tensor, 0, float32};
  return cheapest_plan(*engine_, (sorted_ ? *sorted_ : *this).layout(), rank, count(), float32);
}

bool LinearMap::is_on_grid(const Pass& pass) const {
  return grid_ && !pass.batch && pass.operands[0].plan.form == Form::tensor &&
         pass.adjoint.form == Form::tensor && (pass.any_scale || !tiles_.is_normalised());
}

bool LinearMap::is_on_table(const Pass& pass) const {
  const Plan float32{Form::tensor, 0, true};
  return table_ && !pass.batch && pass.operands[0].plan == float32 && pass.adjoint.float32;
}

bool LinearMap::can_follow_loss(const Pass& pass) {
  return pass.any_scale && !pass.batch && pass.operands[0].plan.form == Form::tensor &&
         pass.adjoint.form == Form::tensor;
}

int LinearMap::workers(Index points, double flops, double each_needs) const {
  const double useful =
      std::min(real(ceil_div(points, layout().tile)), real(points) * flops / each_needs);
  return static_cast<int>(std::clamp(useful, 1.0, real(engine_->traits().workers)));
}

int LinearMap::workers(const Pass& pass) const {
  const Index points = pass.batch ? pass.batch->count : count();
  if (is_on_table(pass)) return table_->workers();
  if (sorted_ && !pass.batch) return sorted_->workers(pass);
  if (channel_ && can_follow_loss(pass)) return ideal_->workers(pass);
  if (is_on_grid(pass)) {
    // Two workers must not add to the weight of one pair.
    if (pass.sum != nullptr && grid_->has_repeats()) return 1;
    return workers(points, cost::kGridPoint, cost::kWorker);
  }
  if (pass.sum != nullptr) {
    return workers(points, cost::contraction(layout(), pass.adjoint), cost::kWorker);
  }
  const double flops = tiles_.flops() + cost::contraction(layout(), pass.operands[0].plan);
  return workers(points, flops, cost::kNewWorker);
}

/// Contractions of another rank, or another Gram matrix, make room.
Contraction& LinearMap::contraction(Slot& slot, const Plan& plan) {
  for (const auto& [known, made] : slot.contractions) {
    if (known == plan) return *made;
  }
  std::erase_if(slot.contractions, [&](const auto& entry) {
    const Plan& old = entry.first;
    return (plan.rank > 0 && old.rank > 0 && old.rank != plan.rank) ||
           (plan.form == Form::gram && old.form == Form::gram);
  });
  return *slot.contractions.emplace_back(plan, make_contraction(*engine_, layout(), plan)).second;
}

void LinearMap::run_on_grid(const Pass& pass, const Pointwise& pointwise) {
  Engine& engine = *engine_;
  engine.add_work(cost::grid_pass(grid_->shape()));
  std::array<Buffer, 2> tables;
  for (std::size_t k = 0; k < tables.size(); ++k) {
    if (pass.operands[k].state != nullptr)
      tables[k] = grid_->map().contract(pass.operands[k].state);
  }
  if (pass.sum != nullptr) grid_->begin_adjoint();
  const Index room = layout().tile;
  if (grid_scratch_.empty())
    grid_scratch_ = Buffer::zeros(engine, room * (2 * engine.traits().workers + 1));
  double* scratch = grid_scratch_.data() + room;
  const auto visit = [&](Tile tile) {
    tile.log_scale = grid_scratch_.data();
    const std::array p{scratch + 2 * room * tile.worker, scratch + (2 * tile.worker + 1) * room};
    for (std::size_t k = 0; k < tables.size(); ++k) {
      if (!tables[k].empty()) grid_->pick(tables[k], tile.first, tile.count, p[k]);
    }
    pointwise(tile, p);
    if (pass.sum != nullptr) grid_->place(p[0], tile.first, tile.count);
  };
  tiles_.each(workers(pass), nullptr, visit, false);
  if (pass.sum != nullptr) grid_->finish_adjoint(pass.sum);
}

void LinearMap::run_after_loss(const LossChannel& channel, const Pass& pass,
                               const Pointwise& pointwise) {
  Pass after = pass;
  after.adjoint.float32 = false;  // The channel's gain can be beyond the range of a float.
  std::array<Buffer, 2> states;
  for (std::size_t k = 0; k < states.size(); ++k) {
    if (pass.operands[k].state == nullptr) continue;
    states[k] = channel.applied(pass.operands[k].state);
    after.operands[k] = {Plan{}, states[k].data()};
  }
  const Buffer sum = Buffer::zeros(*engine_, layout().features(0));
  if (pass.sum != nullptr) after.sum = sum.data();
  ideal_->run(after, pointwise);
  if (pass.sum != nullptr) channel.add_adjoint(sum.data(), pass.sum);
}

void LinearMap::run_conditioned(const Conditioning& qubits, const Pass& pass,
                                const Pointwise& pointwise) {
  Pass after = pass;
  std::array<Buffer, 2> states;
  for (std::size_t k = 0; k < states.size(); ++k) {
    if (pass.operands[k].state == nullptr) continue;
    states[k] = qubits.applied(pass.operands[k].state);
    after.operands[k].state = states[k].data();
  }
  if (pass.sum == nullptr) return run_modes(after, pointwise);
  const bool gram = pass.adjoint.form == Form::gram;
  const Buffer sum = Buffer::zeros(gram && is_on_table(pass) ? engine_->host() : *engine_,
                                   qubits.size() * (gram ? qubits.size() : 1));
  after.sum = sum.data();
  run_modes(after, pointwise);
  gram ? qubits.add_gram(sum, pass.sum) : qubits.add_adjoint(sum, pass.sum);
}

void LinearMap::run(const Pass& pass, const Pointwise& pointwise) {
  conditioning_ ? run_conditioned(*conditioning_, pass, pointwise) : run_modes(pass, pointwise);
}

void LinearMap::run_modes(const Pass& pass, const Pointwise& pointwise) {
  if (is_on_grid(pass)) return run_on_grid(pass, pointwise);
  if (is_on_table(pass)) {
    const bool gram = pass.adjoint.form == Form::gram;
    engine_->add_work((gram ? cost::table_gram : cost::table_pass)(table_->shape()));
    const std::array states{pass.operands[0].state, pass.operands[1].state};
    return gram ? table_->run_gram(states[0], pass.sum, pointwise)
                : table_->run(states, pass.sum, pointwise);
  }
  if (sorted_ && !pass.batch) return sorted_->run(pass, pointwise);
  if (channel_ && can_follow_loss(pass)) return run_after_loss(*channel_, pass, pointwise);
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
    const bool alone = pass.loss && worker.backward != nullptr &&
                       worker.forward == std::array<Contraction*, 2>{worker.backward, nullptr};
    if (alone && worker.backward->fused(tile.factors, tile.count, pass.loss(tile))) return;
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

void LinearMap::apply(const Matrix& state, bool factored, Output<double> out, bool float32) {
  Engine& engine = *engine_;
  check_output(out, count());
  Plan plan = factored ? this->plan(state.cols(), float32) : Plan{Form::tensor, 0, float32};
  // The kets give no negative number, and keep the digits of a tiny one.
  if (factored && has_kets_beside_grid())
    plan = cheapest_plan(engine, layout(), state.cols(), count(), false);
  Buffer tensor;
  if (plan.form == Form::tensor) {
    require_matrices(engine, dims_, 3);  // The state, a copy, and the tensor.
    tensor = to_tensor(dims_, factored ? outer(state, state) : state.clone());
  }
  Pass pass;
  pass.operands[0] = {plan, tensor.empty() ? state.data() : tensor.data()};
  run(pass, [&](const Tile& tile, const auto& p) {
    engine->axpby(tile.count, scale(), p[0], 0, p[0]);
    if (!sorted_) return engine.deliver(tile.count, p[0], out.data + tile.first, out.device);
    for (Index i = 0; i < tile.count; ++i) out.data[order_[tile.first + i]] = p[0][i];
  });
}

Matrix LinearMap::adjoint(const View& weights, bool float32) {
  Engine& engine = *engine_;
  const Index size = checked_size(dims_);
  const Buffer sum = Buffer::zeros(engine, size * size);
  const View ordered = sorted_ ? copy_to_host(weights, order_) : weights;
  const Pass pass{{}, {Form::tensor, 0, float32}, sum.data(), {}};
  run(pass, [&](const Tile& tile, const auto& p) {
    engine->gather(ordered, {tile.first, tile.count}, {p[0]});
    engine->axpby(tile.count, scale(), p[0], 0, p[0]);
  });
  return from_tensor(engine, dims_, sum.data());
}

}  // namespace fockfit::maps

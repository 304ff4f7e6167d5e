#include "objective/term.hpp"

#include "checks/checks.hpp"

namespace fockfit {
namespace {

/// Doubles between the workers' running losses, so that each has its own cache line.
constexpr Index kApart = 16;

Measurement reachable(const Engine& engine, const Measurement& given) {
  // A bin's operator is dear, and most bins of a fine histogram are empty.
  Measurement measurement = given.operators.binned ? given.contributing() : given;
  Measurement::each_view(measurement, [&](View& view) { view = engine.reachable(view); });
  return measurement;
}

TileOptions options_for(const Measurement& data, double cache_bytes, double share,
                        std::uint64_t key) {
  TileOptions options;
  options.cache_bytes = cache_bytes;
  std::visit(
      [&](const auto& loss) {
        options.normalise = loss.kHasPoles;  // Or a point far out would underflow into one.
        loss.each_view(loss, [&](const View& view) { options.carried.push_back(view); });
      },
      data.loss);
  const auto drawn = static_cast<Index>(std::ceil(share * real(data.count())));
  if (share < 1) options.rows = {0, drawn, data.count(), hash(drawn, key)};
  return options;
}

/// Of a state or an adjoint in this form.
Index doubles_of(const Plan& plan, Index size) {
  if (plan.form == Form::gram) return size * size * size * size;
  return plan.form == Form::tensor ? size * size : 2 * size * plan.rank;
}

}  // namespace

Term::Term(Engine& engine, const Measurement& measurement, const Dims& dims, double cache_bytes,
           double share, std::uint64_t key)
    : engine_(&engine),
      data_(reachable(engine, measurement)),
      map_(engine, data_.operators, dims, options_for(data_, cache_bytes, share, key)) {
  std::visit([&](const auto& loss) { totals_.add(loss.sums(engine, map_.tiles().rows())); },
             data_.loss);
}

double Term::run(Engine& owner, const Pass& pass, double weight, double floor) {
  if (&owner == engine_) return run_in_place(pass, weight, floor);
  const Index size = checked_size(map_.layout().dims);
  Pass moved = pass;
  std::array<Buffer, 2> states;
  for (std::size_t k = 0; k < states.size(); ++k) {
    const auto& [plan, state] = pass.operands[k];
    if (state == nullptr) continue;
    states[k] = Buffer(*engine_, doubles_of(plan, size));
    (*engine_)->upload(states[k].size(), state, states[k].data());
    moved.operands[k].state = states[k].data();
  }
  if (pass.sum == nullptr) return run_in_place(moved, weight, floor);
  const Buffer sum = Buffer::zeros(*engine_, doubles_of(pass.adjoint, size));
  moved.sum = sum.data();
  const double value = run_in_place(moved, weight, floor);
  owner->axpby(sum.size(), 1, sum.to_host().data(), 1, pass.sum);
  return value;
}

double Term::run_in_place(Pass pass, double weight, double floor) {
  Engine& engine = *engine_;
  pass.any_scale = floor == 0;
  const bool directed = pass.operands[1].state != nullptr;
  const int workers = map_.workers(pass);
  const Buffer losses = Buffer::zeros(engine, kApart * (workers - 1) + 1);
  std::visit(
      [&](const auto& loss) {
        const LossSpec spec{loss.kKind, map_.scale(), weight, floor,
                            directed || pass.adjoint.form == Form::gram};
        map_.run(pass, [&](const Tile& tile, const auto& p) {
          Observations observed = loss.observations(tile.carried, tile.room);
          observed.log_scale = tile.log_scale;
          engine->loss(spec, observed, tile.count, p[0], losses.data() + kApart * tile.worker);
          if (directed) engine->multiply(tile.count, p[1], p[0]);
        });
      },
      data_.loss);
  const double points = real(pass.batch ? pass.batch->count : map_.count());
  double total =
      -weight * std::log(map_.scale()) * totals_.log_weight() * points / real(map_.count());
  const std::vector<double> parts = losses.to_host();
  for (int w = 0; w < workers; ++w) total += parts[kApart * w];
  return total;
}

}  // namespace fockfit

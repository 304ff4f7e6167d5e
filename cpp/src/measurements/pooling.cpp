#include "maps/polar_table.hpp"
#include "measurements/measurement.hpp"

namespace fockfit {
namespace {

/// A set of this many shots outweighs the rings of its own table.
constexpr Index kLargestPooled = 1000000;
/// Joining copies the shots, so it ends at this many in all: about 100 MB.
constexpr Index kMostPooled = 4000000;

bool can_pool(const Measurement& set) {
  return set.are_shots() && set.loss.counted &&
         set.operators.modes.size() == set.operators.qubits() + 1 && !set.operators.binned &&
         !set.operators.snapped && has_rings(set.operators.modes.back()) &&
         set.count() <= kLargestPooled;
}

bool count_alike(const Loss& a, const Loss& b) {
  return a.unit == b.unit && (a.counts.rows > 0) == (b.counts.rows > 0);
}

}  // namespace

bool are_alike(const Measurement& a, const Measurement& b) {
  const auto settings = [](const Mode& m) {
    return std::tuple(m.family, m.ratio, m.efficiency, m.input_scale, m.top_level, m.noise,
                      m.fixed_dim, m.angle, m.matrix,
                      !m.inputs.empty() && is_complex(m.inputs[0].view.type));
  };
  const auto same = [&](const Mode& x, const Mode& y) { return settings(x) == settings(y); };
  return a.loss.distribution == b.loss.distribution && a.operators.scale == b.operators.scale &&
         a.operators.binned == b.operators.binned &&
         std::ranges::equal(a.operators.modes, b.operators.modes, same);
}

Measurement joined(std::span<const Measurement> sets) {
  Measurement all = sets[0];
  for (const Measurement& set : sets.subspan(1)) all.operators.count += set.count();
  std::vector<Vector> tables;
  Measurement::each_view(all, [&](const View& view) {
    tables.emplace_back().reserve(all.count() * view.cols * parts_of(view.type));
  });
  for (const Measurement& set : sets) {
    auto table = tables.begin();
    Measurement::each_view(set, [&](const View& view) {
      const View copy = copy_to_host(view, Rows{0, view.rows});
      const auto* first = static_cast<const double*>(copy.data);
      table->insert(table->end(), first, first + view.rows * view.cols * parts_of(view.type));
      ++table;
    });
  }
  auto table = tables.begin();
  Measurement::each_view(all, [&](View& view) { view = packed_view(std::move(*table++), view); });
  return all;
}

Measurements pooled(const Measurements& data) {
  std::vector<Measurements> pools;
  Index taken = 0;
  for (const Measurement& set : data) {
    const auto fits = [&](const Measurements& pool) {
      return can_pool(pool[0]) && are_alike(pool[0], set) && count_alike(pool[0].loss, set.loss);
    };
    const bool wanted = can_pool(set) && (taken += set.count()) <= kMostPooled;
    const auto pool = wanted ? std::ranges::find_if(pools, fits) : pools.end();
    (pool != pools.end() ? *pool : pools.emplace_back()).push_back(set);
  }
  return transformed(pools,
                     [](const auto& pool) { return pool.size() > 1 ? joined(pool) : pool[0]; });
}

}  // namespace fockfit

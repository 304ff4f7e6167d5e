// Many shots of one mode, each moved to the nearest node of a polar grid. As in a binned density
// estimate (Fan and Marron, J. Comput. Graph. Statist. 3, 35), a pass then costs the same however
// many there were, and the optimum moves little.
#include "maps/polar_table.hpp"
#include "solvers/solvers.hpp"

namespace fockfit::solvers {
namespace {

/// Over the spacing of a table. That leaves nearly four nodes to the quickest wave.
constexpr double kCoarseness = 4;

/// The weight of the shots in each ring or at each angle, and their mean place there.
struct Marginal {
  explicit Marginal(Index count) : weights(count), sums(count) {}
  Index add(double place, double weight) {
    const Index at = std::min(static_cast<Index>(place), std::ssize(weights) - 1);
    weights[at] += weight;
    sums[at] += weight * place;
    return at;
  }
  [[nodiscard]] double mean(Index at) const { return sums[at] / weights[at]; }

  Vector weights, sums;
};

/// The counts at the nodes, without any outliers. Empty unless their passes are the cheaper. Nodes
/// lie at those means, so that a few phases, or digitised outcomes, stay where they are.
std::optional<Measurement> snapped(const Measurement& shots, Index dim) {
  const Mode& mode = shots.operators.modes[0];
  if (!shots.are_shots() || shots.operators.binned || !has_rings(mode)) return {};
  const RingSpacing spacing(mode, dim, kCoarseness);
  const Index angles = spacing.angles(spacing.limit);
  const auto radii = static_cast<Index>(spacing.limit) + 1;
  if (cost::polar_pass(dim, radii, angles) > cost::kTablePoint * real(shots.count())) return {};
  Marginal rings(radii);
  Marginal rays(angles);
  Vector table(radii * angles);
  shots.in_parts([&](const Measurement& part) {
    const PolarPoints points = spacing.points(part.operators.modes[0], column_on_host);
    for (Index i = 0; const double weight : part.weights()) {
      if (points.radii[i] < spacing.limit && std::isfinite(points.turns[i])) {
        table[rings.add(points.radii[i], weight) * angles +
              rays.add(points.turns[i] * real(angles), weight)] += weight;
      }
      ++i;
    }
  });
  const bool line = phase_of(mode) != nullptr;
  std::array<Vector, 2> inputs;
  Vector counts;
  for (Index node = 0; node < radii * angles; ++node) {
    if (table[node] == 0) continue;
    const double radius = spacing.step * rings.mean(node / angles);
    const double angle = 2 * kPi * rays.mean(node % angles) / real(angles);
    inputs[0].push_back(line ? radius : radius * std::cos(angle));
    inputs[1].push_back(line ? angle : radius * std::sin(angle));
    counts.push_back(table[node]);
  }
  if (counts.empty()) return {};
  Measurement nodes = shots.weighted(std::move(counts));
  nodes.operators.count = std::ssize(inputs[0]);
  nodes.operators.snapped = true;
  for (const std::size_t k : {0, 1}) nodes.operators.modes[0].inputs[k].view = std::move(inputs[k]);
  return nodes;
}

}  // namespace

// A device takes as long for a pass over the nodes as over the shots.
Matrix start_from_snapping(const Objective& objective) {
  if (objective.dims().size() > 1 || !objective.totals().has_poles() ||
      !objective.engine().on_host())
    return {};
  Measurements data = objective.data();
  double changed = 0;
  for (Measurement& set : data) {
    std::optional<Measurement> nodes = snapped(set, objective.size());
    if (nodes) set = std::move(*nodes);
    changed += nodes ? 1 : 0;
  }
  objective.ranks().sum(std::vector{&changed});
  if (changed == 0) return {};
  Objective coarse(objective.engine(), data, objective.dims(),
                   {.ranks = &objective.ranks(), .set = &objective.set(), .rough = true});
  const Options options;
  Monitor monitor(options, coarse.size(), coarse.ranks());
  return lbfgs(coarse, monitor, {}, {Effort().iterations}).factor;
}

}  // namespace fockfit::solvers

#include "diagnostics/outcomes.hpp"

#include <algorithm>

#include "linear_map/linear_map.hpp"

namespace fockfit {
namespace {

/// A density has fallen by exp(-16) this many widths past the highest level.
constexpr double kTailWidths = 4;

/// The trapezoid rule is exact but for wave numbers above 2 pi / step. These, in units of the
/// inverse width, cover the test's functions times a Q function, and times a quadrature's density
/// apart from its fringes.
constexpr double kBandInPlane = 15;
constexpr double kBandOnLine = 25;

/// For a lattice on a line, which is read once for each group of phases.
constexpr double kCacheBytes = 64e6;

Index count_of(const Mode& mode, Role role) {
  return std::ranges::count(mode.inputs, role, &Input::role);
}

}  // namespace

bool Outcomes::understands(const Mode& mode) {
  return mode.inputs.size() == 2 && count_of(mode, Role::outcome) > 0 &&
         count_of(mode, Role::outcome) + count_of(mode, Role::phase) == 2;
}

Outcomes::Outcomes(const Shots& marginal)
    : mode_(marginal.rows.operators.modes[0]), unit_(marginal.unit) {
  Cloud all{{}, marginal.rows.weights()};
  for (const Input& input : mode_.inputs) {
    if (input.role == Role::outcome) {
      all.axes.push_back(column_on_host(input.view));
    } else {
      phases_.emplace(column_on_host(input.view), all.weights, unit_);
    }
  }
  if (!phases_) {
    groups_.push_back(std::move(all));
    return;
  }
  offset_ = phases_->offset(all, unit_);
  groups_ = phases_->split(all);
}

std::pair<Operators, Cloud> Outcomes::lattice(Index dim) const {
  const bool line = phases_.has_value();
  const double edge = std::sqrt(real(line ? 2 * dim : dim));
  const double step = 2 * kPi * mode_.blur() / (line ? kBandOnLine + 2 * edge : kBandInPlane);
  const double reach = edge / mode_.input_scale + kTailWidths * mode_.width();
  const auto half = static_cast<Index>(std::ceil(reach / step));
  Cloud nodes{std::vector<std::vector<double>>(line ? 1 : 2), {}};
  for (Index j = line ? 0 : -half; j <= (line ? 0 : half); ++j) {
    for (Index i = -half; i <= half; ++i) {
      if (i * i + j * j > half * half) continue;
      nodes.axes[0].push_back(step * real(i));
      if (!line) nodes.axes[1].push_back(step * real(j));
    }
  }
  const std::size_t count = nodes.axes[0].size();
  nodes.weights.resize(count);
  Operators operators{static_cast<Index>(count), {mode_}, 1, {}};
  auto axis = nodes.axes.begin();
  for (Input& input : operators.modes[0].inputs) {
    input.view = input.role == Role::outcome ? std::vector(*axis++) : std::vector<double>(count);
  }
  return {std::move(operators), std::move(nodes)};
}

Comparison Outcomes::compare(const Matrix& rho) const {
  Engine& host = rho.engine();
  auto [operators, model] = lattice(rho.rows());
  TileOptions options;
  options.cache_bytes = groups_.size() > 1 ? kCacheBytes : 0;
  LinearMap map(host, operators, {rho.rows()}, options);
  Comparison found;
  double worst = 0;
  for (std::size_t g = 0; g < groups_.size(); ++g) {
    map.apply(phases_ ? phases_->seen_from(g, rho) : rho.clone(), false, model.weights);
    const Discrepancy one = smooth_test(host, groups_[g], unit_, model, mode_.width());
    found.total += one;
    if (!phases_ || one.excess() <= worst || groups_.size() < 3) continue;
    worst = one.excess();
    found.worst_phase = phases_->middle(g);
  }
  if (worst < found.total.excess() / 2) found.worst_phase.reset();
  return found;
}

}  // namespace fockfit

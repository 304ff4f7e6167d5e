#include "linear_map/polar_table.hpp"

#include <algorithm>
#include <numeric>

#include "linear_map/lattice.hpp"

namespace fockfit {
namespace {

/// The phase of the quickest wave from node to node. A stencil then errs by a millionth.
constexpr double kPhasePerNode = 0.42;
/// Noise damps waves by exp(-k^2 variance / 2). In a stencil's error, which grows as k^8, those of
/// this over the standard deviation count most.
constexpr double kDampedWave = 3.4;
/// The Gaussian tail of even the vacuum falls as fast as a wave of this number turns.
constexpr double kTailWave = 8;

/// Shots further past the highest level, in widths, lie where the density falls too steeply.
constexpr double kFurthestShot = 4;
/// With a larger share of those, their exact passes would outweigh the table's.
constexpr double kMostStrays = 0.02;

/// Unlike tiles, a table takes memory for every shot, so it is held to this.
constexpr double kMostTableBytes = 400e6;

/// Rows for negative radii, which the stencils around 0 reach.
constexpr Index kRowsBelow = kStencil / 2 - 1;

/// The largest wave number that matters in a density, for outcomes times Mode::input_scale.
double wave_number(const Mode& mode, Index dim) {
  const bool line = phase_of(mode) != nullptr;
  const double fringes = line ? 2 * std::sqrt(2 * real(dim)) : 4 * std::sqrt(real(dim));
  const double variance = line ? (1 - mode.efficiency) / 2 : (2 * std::pow(mode.blur(), 2) - 1) / 4;
  return std::min(std::max(fringes, kTailWave), kDampedWave / std::sqrt(variance + kTiny));
}

std::vector<double> table_axis(Index count, double step) {
  std::vector<double> places(count);
  for (Index j = 0; j < count; ++j) places[j] = step * real(j - kRowsBelow);
  return places;
}

std::vector<double> column_of(const Tiles& tiles, const View& view) {
  std::vector<double> column(tiles.rows().count);
  tiles.engine()->gather(view, tiles.rows(), {column.data()});
  return column;
}

/// A negative quadrature is a positive one, half a turn on.
PolarTable::Points polar_points(const Tiles& tiles, double step) {
  const Mode& mode = tiles.operators().modes[0];
  const Input* phase = phase_of(mode);
  const Input& first = mode.inputs[phase == mode.inputs.data() ? 1 : 0];
  PolarTable::Points points{column_of(tiles, first.view),
                            column_of(tiles, phase != nullptr ? phase->view : mode.inputs[1].view)};
  for (std::size_t i = 0; i < points.radii.size(); ++i) {
    const double a = points.radii[i];
    const double b = points.turns[i];
    const double turns = (phase != nullptr ? b + (a < 0 ? kPi : 0) : std::atan2(b, a)) / (2 * kPi);
    points.radii[i] = (phase != nullptr ? std::abs(a) : std::sqrt(a * a + b * b)) / step;
    points.turns[i] = turns - std::floor(turns);
  }
  return points;
}

}  // namespace

std::unique_ptr<PolarTable> PolarTable::find(Engine& host, const Tiles& tiles, double flops,
                                             std::vector<Index>& strays) {
  const Mode& mode = tiles.operators().modes[0];
  if (!host.traits().has_stencils || tiles.layout().dims.size() > 1 || !has_rings(mode)) {
    return nullptr;
  }
  const Index dim = tiles.layout().dims[0];
  const double wave = wave_number(mode, dim) * mode.input_scale;
  const double step = kPhasePerNode / wave;
  const auto shape_to = [&](double radius) {
    const double harmonics = std::min(real(dim - 1), wave * radius);
    return cost::TableShape{dim, static_cast<Index>(radius / step) + kStencil,
                            static_cast<Index>(2 * kPi * harmonics / kPhasePerNode) + kStencil,
                            tiles.rows().count};
  };
  const auto pays = [&](const cost::TableShape& shape) {
    return cost::table_pass(shape) < flops &&
           cost::table_bytes(shape, host.traits().workers) < kMostTableBytes;
  };
  const double edge = std::sqrt(real(phase_of(mode) != nullptr ? 2 * dim : dim)) / mode.input_scale;
  if (!pays(shape_to(edge))) return nullptr;
  const Points points = polar_points(tiles, step);
  const double limit = (edge + kFurthestShot * mode.width()) / step;
  double furthest = 0;
  std::vector<Index> beyond;
  for (Index i = 0; i < std::ssize(points.radii); ++i) {
    if (!std::isfinite(points.radii[i] + points.turns[i])) return nullptr;
    furthest = std::max(furthest, points.radii[i]);
    if (points.radii[i] > limit) beyond.push_back(i);
  }
  if (furthest > limit) {
    if (real(std::ssize(beyond)) < kMostStrays * real(tiles.rows().count))
      strays = std::move(beyond);
    return nullptr;
  }
  const cost::TableShape shape = shape_to((furthest + 1) * step);
  return pays(shape) ? std::make_unique<PolarTable>(host, tiles, points, step, shape) : nullptr;
}

PolarTable::PolarTable(Engine& host, const Tiles& tiles, const Points& points, double step,
                       const cost::TableShape& shape)
    : host_(&host),
      shape_(shape),
      stride_(shape.angles + kStencil - 1),
      tile_(tiles.layout().tile),
      grid_(host, tiles.operators().modes[0], shape.dim, table_axis(shape.radii, step),
            table_axis(stride_, 2 * kPi / real(shape.angles))),
      table_(stride_ * shape.radii) {
  sort_points(tiles, points);
}

void PolarTable::sort_points(const Tiles& tiles, const Points& points) {
  std::vector<Index> next(shape_.radii + 1);
  for (const double radius : points.radii) ++next[static_cast<Index>(radius) + 1];
  std::partial_sum(next.begin(), next.end(), next.begin());
  std::vector<std::vector<double>> columns;
  for (const View& view : tiles.carried()) columns.push_back(column_of(tiles, view));
  carried_columns_ = std::ssize(columns);
  carried_.resize(carried_columns_ * round_up(shape_.points, tile_));
  stencils_.resize(shape_.points);
  for (Index i = 0; i < shape_.points; ++i) {
    const double angle = points.turns[i] * real(shape_.angles);
    const auto row = static_cast<Index>(points.radii[i]);
    const Index column = std::min(static_cast<Index>(angle), shape_.angles - 1);
    const Index place = next[row]++;
    stencils_[place] = {static_cast<std::uint32_t>(row * stride_ + column),
                        static_cast<float>(angle - real(column) - 0.5),
                        static_cast<float>(points.radii[i] - real(row) - 0.5)};
    for (Index c = 0; c < carried_columns_; ++c) {
      carried_[(place / tile_ * carried_columns_ + c) * tile_ + place % tile_] = columns[c][i];
    }
  }
}

void PolarTable::run(const double* tensor, double* sum, int workers, const Visit& visit) {
  Engine& host = *host_;
  host.poll();
  const Buffer nodes = grid_.contract(tensor);
  for (Index i = 0; i < nodes.size(); ++i) table_[i] = static_cast<float>(nodes.data()[i]);
  weights_.resize(workers);
  const Buffer no_scale = Buffer::zeros(host, tile_);
  const Buffer predictions = Buffer::zeros(host, tile_ * workers);
  const Index tiles = ceil_div(shape_.points, tile_);
  host->parallel(workers, [&](int worker) {
    double* p = predictions.data() + worker * tile_;
    if (sum != nullptr) weights_[worker].assign(table_.size(), 0);
    for (Index t = tiles * worker / workers; t < tiles * (worker + 1) / workers; ++t) {
      const Index count = std::min(tile_, shape_.points - t * tile_);
      const Stencil* stencils = &stencils_[t * tile_];
      host->interpolate(table_.data(), stride_, stencils, count, p);
      visit({worker, t * tile_, count, nullptr, no_scale.data(),
             carried_.data() + t * carried_columns_ * tile_},
            p);
      if (sum != nullptr) host->spread(p, stencils, count, weights_[worker].data(), stride_);
    }
  });
  if (sum == nullptr) return;
  host->zero(nodes.size(), nodes.data());
  for (const std::vector<float>& own : weights_) {
    for (Index i = 0; i < nodes.size(); ++i) nodes.data()[i] += own[i];
  }
  grid_.add_adjoint(nodes, sum);
}

}  // namespace fockfit

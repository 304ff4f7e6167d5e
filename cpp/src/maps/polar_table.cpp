#include "maps/polar_table.hpp"

namespace fockfit::maps {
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
constexpr double kMostOutliers = 0.02;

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

Vector column_of(const Tiles& tiles, const View& view) {
  Vector column(tiles.rows().count);
  gather_to_host(tiles.engine().host(), view, tiles.rows(), {column.data()});
  return column;
}

}  // namespace

RingSpacing::RingSpacing(const Mode& mode, Index dim, double coarseness)
    : step(coarseness * kPhasePerNode / (wave_number(mode, dim) * mode.input_scale)),
      edge(std::sqrt(real(phase_of(mode) != nullptr ? 2 * dim : dim)) / mode.input_scale / step),
      limit(edge + kFurthestShot * mode.width() / step),
      most_angles_(2 * kPi * real(dim - 1) / (coarseness * kPhasePerNode)) {}

Index RingSpacing::angles(double radius) const {
  return round_up(static_cast<Index>(std::min(most_angles_, 2 * kPi * radius)) + kStencil, 4);
}

// A negative quadrature is a positive one, half a turn on.
PolarPoints RingSpacing::points(const Mode& mode,
                                const std::function<Vector(const View&)>& read) const {
  const bool line = phase_of(mode) != nullptr;
  PolarPoints points{read(mode.inputs[0].view), read(mode.inputs[1].view)};
  for (std::size_t i = 0; i < points.radii.size(); ++i) {
    const double a = points.radii[i];
    const double b = points.turns[i];
    const double turns = (line ? b + (a < 0 ? kPi : 0) : std::atan2(b, a)) / (2 * kPi);
    points.radii[i] = (line ? std::abs(a) : std::sqrt(a * a + b * b)) / step;
    points.turns[i] = turns - std::floor(turns);
  }
  return points;
}

std::unique_ptr<PolarTable> PolarTable::find(Engine& engine, const Tiles& tiles, double flops,
                                             std::vector<Index>& outliers) {
  const Mode& mode = tiles.operators().modes[0];
  if (tiles.layout().dims.size() > 1 || !has_rings(mode)) {
    return nullptr;
  }
  const Index dim = tiles.layout().dims[0];
  const RingSpacing rings(mode, dim);
  const auto shape_to = [&](double radius) {
    return cost::TableShape{dim, static_cast<Index>(radius) + kStencil, rings.angles(radius),
                            tiles.rows().count};
  };
  const auto pays = [&](const cost::TableShape& shape) {
    return cost::table_pass(shape) < flops &&
           cost::table_bytes(shape, engine.traits().workers) < kMostTableBytes;
  };
  if (!pays(shape_to(rings.edge))) return nullptr;
  const PolarPoints points =
      rings.points(mode, [&](const View& view) { return column_of(tiles, view); });
  double furthest = 0;
  std::vector<Index> beyond;
  for (Index i = 0; i < std::ssize(points.radii); ++i) {
    if (!std::isfinite(points.radii[i] + points.turns[i])) return nullptr;
    furthest = std::max(furthest, points.radii[i]);
    if (points.radii[i] > rings.limit) beyond.push_back(i);
  }
  if (furthest > rings.limit) {
    if (real(std::ssize(beyond)) < kMostOutliers * real(tiles.rows().count))
      outliers = std::move(beyond);
    return nullptr;
  }
  const cost::TableShape shape = shape_to(furthest + 1);
  return pays(shape) ? std::make_unique<PolarTable>(engine, tiles, points, rings.step, shape)
                     : nullptr;
}

PolarTable::PolarTable(Engine& engine, const Tiles& tiles, const PolarPoints& points, double step,
                       const cost::TableShape& shape)
    : engine_(&engine),
      shape_(shape),
      stride_(Quadrants{0, shape.angles / 4}.stride()),
      tile_(tiles.layout().tile) {
  std::vector<Stencil> stencils = sort_points(tiles, points);
  make_bands(tiles.operators().modes[0], step, stencils);
  stencils_ = {engine, std::move(stencils)};
  carry(tiles);
  no_scale_ = Buffer::zeros(engine, tile_);
  p_ = Buffer::zeros(engine, 2 * tile_ * workers());
}

// The host needs them only by rows, and that sort stays in cache.
std::vector<Stencil> PolarTable::sort_points(const Tiles& tiles, const PolarPoints& points) {
  const bool by_rows = engine_->on_host();
  const auto stencil_of = [&](Index i) {
    const double steps = points.turns[i] * real(shape_.angles) - 0.5;
    const double angle = steps < 0 ? steps + real(shape_.angles) : steps;
    const auto row = static_cast<Index>(points.radii[i]);
    const Index column = std::min(static_cast<Index>(angle), shape_.angles - 1);
    return Stencil{static_cast<std::uint32_t>(row * stride_ + column),
                   static_cast<float>(angle - real(column) - 0.5),
                   static_cast<float>(points.radii[i] - real(row) - 0.5)};
  };
  const auto key_of = [&](Index i) {
    return by_rows ? static_cast<Index>(points.radii[i]) : Index{stencil_of(i).corner};
  };
  std::vector<Index> next(shape_.radii * (by_rows ? 1 : stride_) + 1);
  for (Index i = 0; i < shape_.points; ++i) ++next[key_of(i) + 1];
  std::partial_sum(next.begin(), next.end(), next.begin());
  std::vector<Stencil> stencils(shape_.points);
  for (Index i = 0; i < shape_.points; ++i) {
    const Index place = next[key_of(i)]++;
    stencils[place] = stencil_of(i);
    if (!tiles.carried().empty()) places_.push_back(place);
  }
  return stencils;
}

void PolarTable::carry(const Tiles& tiles) {
  carried_columns_ = std::ssize(tiles.carried());
  Vector carried(carried_columns_ * round_up(shape_.points, tile_));
  for (Index c = 0; c < carried_columns_; ++c) {
    for (Index i = 0; const double x : column_of(tiles, tiles.carried()[c])) {
      const Index place = places_[i++];
      carried[(place / tile_ * carried_columns_ + c) * tile_ + place % tile_] = x;
    }
  }
  carried_ = {*engine_, std::move(carried)};
}

// Each band gets an equal share of the work, of which its rings and its points are both a part.
void PolarTable::make_bands(const Mode& mode, double step, std::vector<Stencil>& stencils) {
  const Index tiles = ceil_div(shape_.points, tile_);
  const auto row_of = [&](Index point) { return Index{stencils[point].corner} / stride_; };
  const auto work_before = [&](Index point) {
    return cost::table_pass({shape_.dim, row_of(point) - row_of(0), shape_.angles, point});
  };
  const double all = work_before(shape_.points - 1);
  const double workers =
      std::clamp(std::floor(all / cost::kWorker), 1.0, real(engine_->traits().workers));
  first_tiles_ = {0};
  for (Index t = 1; t < tiles; ++t) {
    if (work_before(t * tile_) * workers > all * real(std::ssize(first_tiles_)))
      first_tiles_.push_back(t);
  }
  first_tiles_.push_back(tiles);
  for (std::size_t b = 0; b + 1 < first_tiles_.size(); ++b) {
    const Index first = first_tiles_[b] * tile_;
    const Index end = std::min(first_tiles_[b + 1] * tile_, shape_.points);
    const Index lowest = row_of(first);
    Vector radii(row_of(end - 1) - lowest + kStencil);
    for (Index j = 0; j < std::ssize(radii); ++j) radii[j] = step * real(lowest + j - kRowsBelow);
    bands_.emplace_back(*engine_, mode, shape_.dim, radii, shape_.angles);
    for (Index i = first; i < end; ++i)
      stencils[i].corner -= static_cast<std::uint32_t>(lowest * stride_);
  }
}

void PolarTable::visit_band(int worker, const Tensors& tensors, const Pointwise& visit,
                            const std::function<void(const Tile&, const double*)>& take) {
  TableBand& band = bands_[worker];
  const std::array tables{band.tabulate(tensors[0], 0),
                          tensors[1] != nullptr ? band.tabulate(tensors[1], 1) : nullptr};
  band.clear_weights();
  const std::array p{p_.data() + 2 * tile_ * worker, p_.data() + 2 * tile_ * worker + tile_};
  for (Index t = first_tiles_[worker]; t < first_tiles_[worker + 1]; ++t) {
    const Tile tile{worker,  t * tile_,        std::min(tile_, shape_.points - t * tile_),
                    nullptr, no_scale_.data(), carried_.data() + t * carried_columns_ * tile_,
                    tile_};
    for (std::size_t k = 0; k < p.size() && tables[k] != nullptr; ++k)
      (*engine_)->interpolate(tables[k], stride_, stencils_.data() + tile.first, tile.count, p[k]);
    visit(tile, p);
    take(tile, p[0]);
  }
}

void PolarTable::run(const Tensors& tensors, double* sum, const Pointwise& visit) {
  Engine& engine = *engine_;
  engine.poll();
  for (TableBand& band : bands_) band.make_room(tensors[1] != nullptr ? 2 : 1);
  std::vector<Buffer> others;  // The first worker adds to the sum itself.
  for (int w = 1; w < workers() && sum != nullptr; ++w) {
    others.push_back(Buffer::zeros(engine, shape_.dim * shape_.dim));
  }
  engine->parallel(workers(), [&](int worker) {
    TableBand& band = bands_[worker];
    visit_band(worker, tensors, visit, [&](const Tile& tile, const double* w) {
      if (sum == nullptr) return;
      engine->spread(w, stencils_.data() + tile.first, tile.count, band.weights(), stride_);
    });
    if (sum != nullptr) band.add_adjoint(worker == 0 ? sum : others[worker - 1].data());
  });
  for (const Buffer& own : others) engine->axpby(own.size(), 1, own.data(), 1, sum);
}

void PolarTable::run_gram(const double* tensor, double* gram, const Pointwise& visit) {
  std::vector<std::vector<Complex>> moments(workers());
  const Buffer all(*engine_, shape_.points);
  (*engine_)->parallel(workers(), [&](int worker) {
    const Index first = first_tiles_[worker] * tile_;
    visit_band(worker, {tensor, nullptr}, visit, [&](const Tile& tile, const double* w) {
      (*engine_)->axpby(tile.count, 1, w, 0, all.data() + tile.first);
    });
    const Index count = std::min(first_tiles_[worker + 1] * tile_, shape_.points) - first;
    const Vector copy = engine_->on_host() ? Vector() : all.to_host();
    const std::span<const double> weights((copy.empty() ? all.data() : copy.data()) + first, count);
    moments[worker] = bands_[worker].moments(&stencils_.on_host()[first], weights);
  });
  for (int b = 0; b < workers(); ++b) bands_[b].series().add_gram(moments[b], gram);
}

}  // namespace fockfit::maps

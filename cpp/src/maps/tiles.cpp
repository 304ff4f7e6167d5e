#include "maps/tiles.hpp"
#include "cost/cost.hpp"

namespace fockfit::maps {
namespace {

/// With one mode a tile need only stay in cache. With more it feeds a matrix product, which wants
/// many points more than it wants that, so on the host it may be this much larger.
constexpr Index kRoomForProducts = 16;

/// Few points are not split into tiles smaller than this, just to give each worker one.
constexpr Index kLeastTile = 64;

/// Bins become a table, which is yet to be filled in.
Operators prepared(const Operators& given, const Dims& dims) {
  given.check_inputs();
  given.check_dims(dims);
  return given.binned ? table_of_bins(given, dims[0], {}) : given;
}

TileOptions with_rows(TileOptions options, Index count) {
  if (options.rows.count == 0) options.rows = {0, count};
  return options;
}

}  // namespace

Factors::Factors(Engine& engine, const std::vector<Mode>& modes, const Dims& dims, bool normalise,
                 Index count, bool clustered)
    : engine_(&engine), layout_{dims, is_ket(modes[0].family), 1} {
  const auto products = hermitian_products(modes);
  layout_.products = std::ssize(products);
  const Traits& traits = engine.traits();
  const Index room =
      traits.tile_doubles * (dims.size() > 1 && engine.on_host() ? kRoomForProducts : 1);
  const Index most = std::clamp(room / layout_.size(), traits.granule, traits.tile);
  const Index tiles = round_up(ceil_div(std::max<Index>(count, 1), most), traits.workers);
  const Index fair = std::max(ceil_div(count, tiles), std::min({most, count, kLeastTile}));
  layout_.tile = clustered ? traits.tile : round_up(std::max<Index>(fair, 1), traits.granule);
  layout_.clustered = clustered;

  for (std::size_t k = 0; k < dims.size(); ++k) {
    const Mode& mode = modes[k];
    FactorSpec& spec = specs_.emplace_back();
    spec.family = mode.family;
    spec.dim = dims[k];
    spec.ratio = mode.ratio;
    spec.efficiency = mode.efficiency;
    spec.input_scale = mode.input_scale;
    spec.normalise = normalise && mode.family != Family::table;
    spec.reach = std::max(dims[k], mode.top_level + 1);
    Vector table(2 * (spec.reach + 1));
    for (Index i = 1; i <= spec.reach; ++i) {
      table[i] = std::sqrt(real(i));
      table[spec.reach + 1 + i] = 1 / table[i];
    }
    for (const Complex& z : mode.noise) table.insert(table.end(), {z.real(), z.imag()});
    spec.roots = tables_.emplace_back(engine, table).data();
    spec.noise = mode.noise.empty() ? nullptr : spec.roots + 2 * (spec.reach + 1);
    spec.noise_dim = mode.noise_dim;
    spec.noise_band = mode.noise_band;
    spec.rotation = {std::cos(mode.angle), std::sin(mode.angle)};
  }
  specs_.resize(products.size() * dims.size());
  for (std::size_t i = 0; i < specs_.size(); ++i) {
    const Complex own = products[i / dims.size()][i % dims.size()].turn;
    specs_[i] = specs_[i % dims.size()];
    specs_[i].turn = {own.real(), own.imag()};
  }
}

Tiles::Tiles(Engine& engine, const Operators& operators, const Dims& dims, TileOptions options)
    : engine_(&engine),
      operators_(prepared(operators, dims)),
      bins_(operators.binned ? std::optional(operators) : std::nullopt),
      options_(with_rows(std::move(options), operators.count)),
      factors_(engine, operators_.modes, dims, options_.normalise, rows().count,
               options_.order == TileOptions::Order::clustered),
      log_scale_at_(layout().size()),
      carried_at_(log_scale_at_ + (options_.normalise ? layout().tile : 0)),
      record_size_(carried_at_ + std::ssize(options_.carried) * layout().tile) {
  choose_sources();
  const double tiles = real(ceil_div(rows().count, layout().tile));
  const double record_bytes = sizeof(double) * real(record_size_);
  if (engine.on_host() &&
      cost::beats_memory(flops() * real(layout().tile), real(record_size_), record_bytes * tiles)) {
    return;
  }
  cached_.resize(static_cast<Index>(std::min(tiles, options_.cache_bytes / record_bytes)));
  if (!cached_.empty()) cache_ = Buffer(engine, std::ssize(cached_) * record_size_);
}

// Host data go to a device once if they fit in the size of the cache, and else a tile at a time.
void Tiles::choose_sources() {
  const auto reach = [&](View& view) { view = engine_->reachable(view); };
  Operators::each_view(operators_, reach);
  std::ranges::for_each(options_.carried, reach);
  carried_inputs_ = options_.carried;
  log_scale_input_ = operators_.log_scale;
  std::vector<View*> views{&log_scale_input_};
  for (View& view : carried_inputs_) views.push_back(&view);
  const std::vector<Mode>& modes = operators_.modes;
  mode_inputs_.assign(layout().products * modes.size(), {});
  for (std::size_t k = 0; k < mode_inputs_.size(); ++k) {
    auto& [spec, columns] = mode_inputs_[k];
    spec = factors_.spec(k);
    for (const Input& input : modes[k % modes.size()].inputs) columns.push_back(input.view);
    for (View& view : columns) views.push_back(&view);
  }
  if (engine_->on_host() || options_.cache_bytes == 0) return;
  resident_ = make_resident(*engine_, views, options_.cache_bytes);
}

double Tiles::flops() const {
  double sum = 0;
  for (const ModeInputs& mode : mode_inputs_) sum += cost::factor(mode.spec);
  return sum;
}

double Tiles::bytes() const {
  const bool tabled = operators_.modes[0].family == Family::table;
  const double scratch = sizeof(double) * real(record_size_) * (tabled ? 3 : 1);
  double held = real(cache_.size());
  for (const auto& copy : resident_) held += real(copy->size());
  const double contraction = engine_->on_host() ? cost::contraction_bytes(layout())
                                                : cost::device_contraction_bytes(layout());
  return sizeof(double) * held + engine_->traits().workers * (scratch + contraction);
}

void Tiles::carry(const std::vector<View>& columns) {
  if (columns.size() != carried().size())
    throw std::logic_error("a map has no room for these columns");
  options_.carried = carried_inputs_ = columns;
  std::ranges::replace(cached_, Cached::all, Cached::factors);
}

void Tiles::fill_carried(const Rows& rows, double* record) const {
  for (Index j = 0; j < std::ssize(options_.carried); ++j) {
    (*engine_)->gather(carried_inputs_[j], rows, {record + carried_at_ + j * layout().tile});
  }
}

void Tiles::fill_factors(const Rows& rows, double* inputs, double* record) const {
  const Engine& engine = *engine_;
  const Index tile = layout().tile;
  double* log_scale = record + log_scale_at_;
  if (record_size_ > log_scale_at_) engine->zero(record_size_ - log_scale_at_, log_scale);
  if (options_.normalise && operators_.log_scale.rows > 0) {
    engine->gather(log_scale_input_, rows, {log_scale});
  }
  if (engine->fused_factors(mode_inputs_, rows, tile, record, log_scale)) return;
  for (std::size_t k = 0; k < mode_inputs_.size(); ++k) {
    const auto& [spec, columns] = mode_inputs_[k];
    // A table is always read as complex: all its real parts, then all its imaginary parts.
    const Index imaginary = spec.family == Family::table ? columns[0].cols * tile : 0;
    for (Index j = 0; j < std::ssize(columns); ++j) {
      engine->gather(columns[j], rows, {inputs + j * tile, 1, tile, imaginary});
    }
    engine->factors(spec, tile, rows.count, inputs, record, log_scale);
    record += layout().features(k % layout().dims.size()) * tile;
  }
}

void Tiles::each(int workers, const Rows* batch, const std::function<void(const Tile&)>& visit,
                 bool factors) {
  if (factors && bins_) {
    operators_ = integrate_bins(*bins_, layout().dims[0], options_.normalise, engine_->host());
    bins_.reset();
    choose_sources();
  }
  const Index tile = layout().tile;
  Index widest = 0;
  for (const Mode& mode : operators_.modes) {
    widest = std::max(widest, input_count(mode.family, mode.fixed_dim));
  }
  while (static_cast<int>(scratch_.size()) < workers) {
    scratch_.push_back({Buffer(*engine_, widest * tile), Buffer()});
  }
  const Rows rows = batch != nullptr ? *batch : options_.rows;
  const bool all_kept = batch == nullptr && std::ssize(cached_) * tile >= rows.count;
  for (int w = 0; w < workers && !all_kept; ++w) {
    if (scratch_[w].record.empty()) scratch_[w].record = Buffer::zeros(*engine_, record_size_);
  }
  engine_->each(workers, ceil_div(rows.count, tile), [&](int worker, Index t) {
    const Rows part = rows.part(t * tile, std::min(tile, rows.count - t * tile));
    const bool kept = batch == nullptr && t < std::ssize(cached_);
    double* record = kept ? cache_.data() + t * record_size_ : scratch_[worker].record.data();
    const Cached state = kept ? cached_[t] : Cached::nothing;
    if (factors && state == Cached::nothing)
      fill_factors(part, scratch_[worker].inputs.data(), record);
    if (state != Cached::all) fill_carried(part, record);
    if (kept && factors) cached_[t] = Cached::all;
    visit(
        {worker, t * tile, part.count, record, record + log_scale_at_, record + carried_at_, tile});
  });
}

}  // namespace fockfit::maps

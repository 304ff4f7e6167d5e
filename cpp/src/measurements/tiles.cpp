#include "measurements/tiles.hpp"

#include <algorithm>
#include <atomic>

namespace fockfit {
namespace {

/// The doubles that one point of an input becomes. A table is always read as complex.
Index input_width(const Mode& mode, const Input& input) {
  return mode.family == Family::table ? 2 * input.view.cols : 1;
}

Measurement prepared(Engine& engine, const Measurement& given, const Dims& dims, bool for_fit) {
  given.check_dims(dims);
  Measurement measurement =
      given.binned ? integrate_bins(given, dims[0], for_fit, engine.host()) : given;
  if (!for_fit) measurement.values = measurement.spread = {};
  Measurement::each_view(measurement, [&](View& view) { view = engine.reachable(view); });
  return measurement;
}

}  // namespace

Factors::Factors(Engine& engine, const std::vector<Mode>& modes, const Dims& dims, bool normalise,
                 Index count)
    : engine_(&engine), layout_{dims, is_ket(modes[0].family), 1} {
  const Traits& traits = engine.traits();
  // With one mode there is no matrix product to feed, so a tile need only stay in cache.
  const Index room = traits.tile_doubles * (dims.size() > 1 && engine.on_host() ? 16 : 1);
  const Index most = std::clamp(room / layout_.offset(dims.size()), traits.granule, traits.tile);
  const Index tiles = round_up(ceil_div(std::max<Index>(count, 1), most), traits.workers);
  const Index fair = std::max(ceil_div(count, tiles), std::min<Index>({most, count, 64}));
  layout_.tile = round_up(std::max<Index>(fair, 1), traits.granule);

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
    std::vector<double> table(2 * (spec.reach + 1));
    for (Index i = 1; i <= spec.reach; ++i) {
      table[i] = std::sqrt(real(i));
      table[spec.reach + 1 + i] = 1 / table[i];
    }
    for (const Complex& z : mode.noise) table.insert(table.end(), {z.real(), z.imag()});
    spec.roots = tables_.emplace_back(engine, table).data();
    spec.noise = mode.noise.empty() ? nullptr : spec.roots + 2 * (spec.reach + 1);
    spec.noise_dim = mode.noise.empty() ? 0 : mode.top_level + 1;
    spec.noise_band = mode.noise_band;
  }
}

Tiles::Tiles(Engine& engine, const Measurement& measurement, const Dims& dims, bool for_fit,
             double cache_bytes, const Rows& rows)
    : engine_(&engine),
      measurement_(prepared(engine, measurement, dims, for_fit)),
      for_fit_(for_fit),
      rows_(rows.count > 0 && !measurement.binned ? rows : Rows{0, measurement_.count}),
      factors_(engine, measurement_.modes, dims,
               for_fit && measurement.loss == LossKind::likelihood, rows_.count),
      record_size_(layout().offset(dims.size()) + 2 * layout().tile) {
  if (!engine.on_host() && cache_bytes > 0) make_resident(cache_bytes);
  const Index tiles = ceil_div(rows_.count, layout().tile);
  const double record_bytes = 8 * real(record_size_);
  // Past the last-level cache, reading a large factor back is slower than its recurrence.
  const bool cheap = engine.on_host() && flops() * real(layout().tile) < 24 * real(record_size_);
  if (cheap && record_bytes * real(tiles) > 16e6) return;
  cached_.resize(static_cast<Index>(std::min(real(tiles), cache_bytes / record_bytes)));
  if (!cached_.empty()) cache_ = Buffer(engine, static_cast<Index>(cached_.size()) * record_size_);
}

/// Host data go to the device once if they fit in `bytes`, and otherwise a tile at a time.
void Tiles::make_resident(double bytes) {
  Measurement::each_view(measurement_, [&](const View& view) {
    if (view.device < 0) bytes -= (is_complex(view.type) ? 16 : 8) * real(view.rows * view.cols);
  });
  if (bytes < 0) return;
  Measurement::each_view(measurement_, [&](View& view) {
    if (view.device >= 0) return;
    const Index parts = is_complex(view.type) ? 2 : 1;
    const Buffer& copy = resident_.emplace_back(*engine_, view.rows * view.cols * parts);
    (*engine_)->gather(view, {0, view.rows}, {copy.data(), parts, parts * view.rows, parts - 1});
    view = copy.view(view.rows, view.cols);
    view.type = parts == 2 ? Scalar::complex128 : Scalar::float64;
    view.row_stride *= parts;
    view.col_stride *= parts;
  });
}

double Tiles::flops() const {
  double sum = 0;
  for (std::size_t k = 0; k < layout().dims.size(); ++k) {
    const FactorSpec& spec = factors_.spec(k);
    const double d = real(spec.dim);
    const bool trigonometric =
        spec.family == Family::quadrature || spec.family == Family::lossy_quadrature;
    sum += (trigonometric ? 1200 : 400) + 12 * real(layout().features(k));
    if (spec.family == Family::table) sum += 60 * d * d;
    if (spec.family == Family::number) sum += 60 * d * real(spec.reach);
    sum += 8 * d * real(spec.noise_dim) * (d + 2 * real(spec.noise_band) + 4);
  }
  return sum;
}

int Tiles::workers(Index count, double flops) const {
  const double useful = std::min(real(ceil_div(count, layout().tile)), real(count) * flops / 2e5);
  return static_cast<int>(std::clamp(useful, 1.0, real(engine_->traits().workers)));
}

void Tiles::fill(const Rows& rows, double* inputs, double* record) const {
  const Engine& engine = *engine_;
  const Index tile = layout().tile;
  double* values = record + record_size_ - 2 * tile;
  if (measurement_.values.rows > 0) {
    engine->gather(measurement_.values, rows, {values});
  } else if (for_fit_) {
    engine->zero(tile, values);
  }
  if (measurement_.spread.rows > 0) engine->gather(measurement_.spread, rows, {values + tile});
  for (std::size_t k = 0; k < measurement_.modes.size(); ++k) {
    const Mode& mode = measurement_.modes[k];
    double* to = inputs;
    for (const Input& input : mode.inputs) {
      const Index width = input_width(mode, input);
      engine->gather(input.view, rows, {to, 1, tile, width / 2 * tile});
      to += width * tile;
    }
    engine->factors(factors_.spec(k), tile, rows.count, inputs, record, values);
    record += layout().features(k) * tile;
  }
}

void Tiles::each(int workers, const Rows* batch, const std::function<void(const Tile&)>& visit) {
  const Index tile = layout().tile;
  Index widest = 3;
  for (const Mode& mode : measurement_.modes) {
    widest = std::max(widest, input_width(mode, mode.inputs[0]));
  }
  while (static_cast<int>(scratch_.size()) < workers) {
    scratch_.push_back({Buffer(*engine_, widest * tile), Buffer::zeros(*engine_, record_size_)});
  }
  const Rows rows = batch != nullptr ? *batch : rows_;
  std::atomic<bool> failed{false};
  const auto work = [&](int worker) {
    for (Index t = worker; t * tile < rows.count && !failed.load(std::memory_order_relaxed);
         t += workers) {
      if (worker == 0) engine_->poll();
      const Index count = std::min(tile, rows.count - t * tile);
      const bool kept = batch == nullptr && t < static_cast<Index>(cached_.size());
      double* record = kept ? cache_.data() + t * record_size_ : scratch_[worker].record.data();
      if (!kept || cached_[t] == 0) {
        if (kept) (*engine_)->zero(2 * tile, record + record_size_ - 2 * tile);
        fill(rows.part(t * tile, count), scratch_[worker].inputs.data(), record);
        if (kept) cached_[t] = 1;
      }
      const double* values = record + record_size_ - 2 * tile;
      const double* spread = measurement_.spread.rows > 0 ? values + tile : nullptr;
      visit({worker, t * tile, count, record, {values, spread, spread, values}});
    }
  };
  (*engine_)->parallel(workers, [&](int worker) {
    try {
      work(worker);
    } catch (...) {
      failed = true;
      throw;
    }
  });
}

}  // namespace fockfit

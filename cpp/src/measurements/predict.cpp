#include "measurements/predict.hpp"

#include <numeric>

#include "measurements/checks.hpp"

namespace fockfit {

double contraction_flops(const Layout& layout, const Plan& plan) {
  const double size = real(checked_size(layout.dims));
  const double levels = real(std::accumulate(layout.dims.begin(), layout.dims.end(), Index{0}));
  const double rank = real(plan.rank);
  const double precision = plan.coarse ? 0.5 : 1;
  const bool single = layout.dims.size() == 1;
  switch (plan.form) {
    case Form::ket:
      if (single) return size * (22 * rank + 20) + 200;
      return precision * (13 * size * rank + 60 * std::sqrt(size * rank)) + 200;
    case Form::modewise:
      return precision * (size * rank * (10 * levels + 20 * real(std::ssize(layout.dims))) +
                          12 * real(layout.offset(layout.dims.size()) / layout.tile) + 200);
    case Form::gram:
      return 1.2 * std::pow(size, 4) + 20 * size * size;
    case Form::tensor:
      break;
  }
  return 200 + (single ? (layout.kets ? 10 : 14) * size * size
                       : precision * (4.4 * size * size + 40 * size));
}

Plan cheapest_plan(const Engine& engine, const Layout& layout, Index rank, Index count,
                   bool coarse) {
  const Plan dense{Form::tensor, 0, coarse};
  if (!layout.kets && !engine.traits().has_modewise) return dense;
  const Plan thin{layout.kets ? Form::ket : Form::modewise, rank, coarse};
  const double size = real(checked_size(layout.dims));
  const double forming = size * size * (16 * real(rank) + 300) / real(count);
  return contraction_flops(layout, thin) < contraction_flops(layout, dense) + forming ? thin
                                                                                      : dense;
}

Buffer to_tensor(const Dims& dims, Matrix matrix) {  // NOLINT(performance-unnecessary-value-param)
  Buffer tensor(matrix.engine(), matrix.size() / 2);
  matrix.engine()->to_tensor(dims, matrix.data(), tensor.data());
  return tensor;
}

void predict(const Measurement& measurement, const Dims& dims, const Matrix& state, bool factored,
             Output<double> out) {
  Engine& engine = state.engine();
  check_output(out, measurement.count);
  Tiles tiles(engine, measurement, dims, false);
  const Layout& layout = tiles.layout();
  const Plan plan =
      factored ? cheapest_plan(engine, layout, state.cols(), measurement.count, false) : Plan{};
  Buffer tensor;
  if (plan.form == Form::tensor) {
    require_matrices(engine, dims, 3);
    tensor = to_tensor(dims, factored ? outer(state, state) : state.clone());
  }
  const int workers =
      tiles.workers(measurement.count, (tiles.flops() + contraction_flops(layout, plan)) / 10);
  std::vector<std::unique_ptr<Contraction>> contractions;
  for (int w = 0; w < workers; ++w) {
    contractions.push_back(engine->contraction(layout, plan));
    contractions.back()->begin(tensor.empty() ? state.data() : tensor.data());
  }
  const Buffer space(engine, workers * layout.tile);
  tiles.each(workers, nullptr, [&](const Tile& tile) {
    double* p = space.data() + tile.worker * layout.tile;
    contractions[tile.worker]->contract(tile.factors, tile.count, p);
    engine->axpby(tile.count, measurement.scale, p, 0, p);
    engine.deliver(tile.count, p, out.data + tile.first, out.device);
  });
}

void assemble(Engine& engine, const Measurement& measurement, const Dims& dims,
              Output<Complex> out) {
  const Index size = checked_size(dims) * checked_size(dims);
  check_output(out, measurement.count * size);
  Tiles tiles(engine, measurement, dims, false);
  const bool direct = out.device == engine.traits().device;
  const Buffer staged(engine, direct ? 0 : 2 * tiles.layout().tile * size);
  const int workers = direct ? tiles.workers(measurement.count, real(size)) : 1;
  tiles.each(workers, nullptr, [&](const Tile& tile) {
    auto* to = reinterpret_cast<double*>(out.data + tile.first * size);
    engine->assemble(tiles.layout(), tile.factors, tile.count, measurement.scale,
                     direct ? to : staged.data());
    if (!direct) engine.deliver(2 * tile.count * size, staged.data(), to, out.device);
  });
  engine->synchronize();
}

}  // namespace fockfit

#include "inference/intervals/information.hpp"

namespace fockfit::intervals {
namespace {

/// Rings in the plane lie at step * log(1 + exp(t)) for whole t, from this one on. They crowd
/// towards the origin, so the trapezoid rule has no end there, and errs by exp(2 t).
constexpr int kInnermostRing = -5;

/// A node that predicts less holds no information, and its weight could overflow.
constexpr double kLeastPrediction = 1e-100;

/// A node's share of the outcomes is proportional to its density times these two measures.
struct Rings {
  Vector radii, radial_measure;
  Vector angles, angular_measure;

  Rings(const Mode& mode, const std::vector<Setting>& settings, Index dim, double fineness) {
    const Lattice lattice(mode, dim, fineness);
    const double reach = std::ranges::max(lattice.axes[0]);
    if (phase_of(mode) != nullptr) {
      on_lines(settings, lattice.step, reach);
    } else {
      in_plane(dim, lattice.step, reach);
    }
  }

 private:
  /// A negative quadrature is a positive one, half a turn on.
  void on_lines(const std::vector<Setting>& settings, double step, double reach) {
    for (Index j = 0; step * real(j) < reach; ++j) radii.push_back(step * (real(j) + 0.5));
    radial_measure.assign(radii.size(), 1);
    for (const Setting& one : settings) {
      if (one.share == 0) continue;
      angles.insert(angles.end(), {one.phase, one.phase + kPi});
      angular_measure.insert(angular_measure.end(), 2, one.share);
    }
  }

  void in_plane(Index dim, double step, double reach) {
    for (int t = kInnermostRing; step * t < reach; ++t) {
      radii.push_back(step * (t + std::log1p(std::exp(-t))));
      radial_measure.push_back(radii.back() / (1 + std::exp(-t)));
    }
    // The square of a prediction has harmonics up to 2 dim, and fewer where noise blurs it.
    const auto count = std::max<Index>(2 * dim, std::llround(kPi * reach / step));
    for (Index a = 0; a < count; ++a) angles.push_back(2 * kPi * real(a) / real(count));
    angular_measure.assign(count, 1);
  }
};

}  // namespace

NodeInformation NodeInformation::on_rings(const Mode& mode, const std::vector<Setting>& settings,
                                          const Matrix& reference, double fineness, double total) {
  const Index dim = reference.rows();
  const Rings rings(mode, settings, dim, fineness);
  const Vector measure = kronecker_products(1, rings.radial_measure, rings.angular_measure);
  NodeInformation nodes(
      ProductGrid(reference.engine(), rings.angles, at_angle_zero(mode, rings.radii), dim, {}),
      measure, cost::polar_pass(dim, std::ssize(rings.radii), std::ssize(rings.angles)));
  const Vector q = nodes.predictions(reference).to_host();
  nodes.expect(q, total / dot(q, measure));
  return nodes;
}

NodeInformation NodeInformation::on_bins(const Operators& bins, const Matrix& reference,
                                         double total) {
  NodeInformation nodes = on_grid(ProductGrid::of_plane(reference.engine(), bins, reference.rows()),
                                  std::vector(bins.count, bins.scale));
  nodes.expect(nodes.predictions(reference).to_host(), total);
  return nodes;
}

NodeInformation NodeInformation::of_values(Engine& host, const Measurement& values, Index dim) {
  const Vector weights = std::pow(values.operators.scale, 2) * values.weights();
  const Regridded moved = regrid(host, values.operators, weights, dim);
  return on_grid(ProductGrid::of_plane(host, moved.nodes, dim), moved.weights);
}

NodeInformation NodeInformation::on_grid(ProductGrid grid, const Vector& weights) {
  Vector by_cell(grid.pairs());
  for (std::size_t i = 0; i < weights.size(); ++i) by_cell[grid.cells()[i]] += weights[i];
  const double flops = cost::grid_pass(grid.shape());
  return {std::move(grid), std::move(by_cell), flops};
}

void NodeInformation::expect(const Vector& q, double total) {
  for (std::size_t i = 0; i < q.size(); ++i)
    weights_[i] *= q[i] > kLeastPrediction ? total / q[i] : 0;
}

Buffer NodeInformation::predictions(const Matrix& x) const {
  const Buffer tensor = to_tensor({x.rows()}, x.clone());
  return grid_.map().contract(tensor.data());
}

Matrix NodeInformation::times(const Matrix& x) {
  Engine& host = x.engine();
  host.add_work(flops_);
  const Buffer table = predictions(x);
  host->multiply(table.size(), weights_.data(), table.data());
  const Buffer sum = Buffer::zeros(host, x.rows() * x.rows());
  grid_.map().add_adjoint(table, sum.data());
  return from_tensor(host, {x.rows()}, sum.data());
}

void NodeInformation::add_to(PhaseAverage& average) const {
  const std::vector<Buffer>& diagonals = grid_.rings();
  const Index angles = std::ssize(weights_) / diagonals.back().size();
  Vector sums;
  for (auto ring = weights_.begin(); ring != weights_.end(); ring += angles) {
    sums.push_back(std::reduce(ring, ring + angles));
  }
  average.add(diagonals, sums);
}

}  // namespace fockfit::intervals

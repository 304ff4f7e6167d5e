// Heterodyne::histogram: Q's operator integrated over each bin by Gauss-Legendre quadrature.
// Taking Q at the centres instead would blur the state.
#include <algorithm>
#include <array>

#include "measurements/checks.hpp"
#include "measurements/measurement.hpp"
#include "measurements/tiles.hpp"

namespace fockfit {
namespace {

constexpr int kHighestOrder = 20;

struct Node {
  double at;
  double weight;
};
using Rule = std::vector<Node>;

/// On [0, 1], by Newton's method on the Legendre polynomial.
Rule gauss_legendre(int order) {
  Rule rule;
  for (int i = 0; i < order; ++i) {
    double x = std::cos(kPi * (i + 0.75) / (order + 0.5));
    double slope = 1;
    for (int step = 0; step < 8; ++step) {
      double previous = 1;
      double value = x;
      for (int k = 2; k <= order; ++k) {
        previous = std::exchange(value, ((2 * k - 1) * x * value - (k - 1) * previous) / k);
      }
      slope = order * (x * value - previous) / (x * x - 1);
      x -= value / slope;
    }
    rule.push_back({(1 + x) / 2, 1 / ((1 - x * x) * slope * slope)});
  }
  return rule;
}

class Quadrature {
 public:
  Quadrature(const Mode& mode, Index dim)
      : width_(mode.family == Family::sandwich ? 1 : std::sqrt(1 + mode.noise_photons)),
        reach_((std::sqrt(real(dim)) + 7) * width_ + std::sqrt(real(mode.top_level))),
        // With a general rho_h the integrand can oscillate as fast as the lesser state does.
        rate_(2 * std::sqrt(real(std::min(dim - 1, mode.top_level)))) {
    for (int order = 0; order <= kHighestOrder; ++order) rules_.push_back(gauss_legendre(order));
  }

  /// Nodes for one side of a bin, without the part where every state is negligible.
  [[nodiscard]] Rule over(double from, double to) const {
    const double nearest = std::max({from, -to, 0.0});
    const double limit = std::max(reach_, nearest + 2 * width_);
    from = std::max(from, -limit);
    to = std::min(to, limit);
    const int panels = std::max(1, static_cast<int>(std::ceil((to - from) / width_)));
    const double h = (to - from) / panels;
    Rule nodes;
    for (int panel = 0; panel < panels; ++panel) {
      for (const Node& node : rules_[order_for(h / width_, nearest / width_)]) {
        nodes.push_back({from + h * (panel + node.at), h * node.weight});
      }
    }
    return nodes;
  }

 private:
  /// Order q errs by about (h/4)^2q f^(2q) / (2q)!. The derivatives of Q grow as sqrt(2^2q (2q)!)
  /// and, relative to its value far out, as (2 distance)^2q.
  [[nodiscard]] int order_for(double h, double distance) const {
    double smooth = 1;
    double steep = 1;
    for (int q = 1; q < kHighestOrder; ++q) {
      const double pair = 2.0 * q * (2 * q - 1);
      smooth *= h * h / 16 * (2 / std::sqrt(pair) + 4 * rate_ * rate_ / pair);
      steep *= h * h * distance * distance / (4 * pair);
      if (smooth < 1e-13 && steep < 1e-10) return q;
    }
    return kHighestOrder;
  }

  double width_;
  double reach_;
  double rate_;
  std::vector<Rule> rules_;
};

/// Adds up the normalised operators at the nodes into `sum`, and returns the logarithm of its
/// scale.
double integrate(const Rule& xs, const Rule& ys, Factors& factors, Complex* sum) {
  Engine& host = factors.engine();
  const Layout& layout = factors.layout();
  const Index size = layout.dims[0] * layout.dims[0];
  const Buffer inputs(host, 2 * layout.tile);
  const Buffer stored(host, layout.offset(1));
  const Buffer logs(host, layout.tile);
  const Buffer operators(host, 2 * layout.tile * size);
  const auto nodes = static_cast<Index>(xs.size() * ys.size());
  double scale = -HUGE_VAL;
  for (Index first = 0; first < nodes; first += layout.tile) {
    const Index count = std::min(layout.tile, nodes - first);
    for (Index i = 0; i < count; ++i) {
      inputs.data()[i] = xs[(first + i) % xs.size()].at;
      inputs.data()[layout.tile + i] = ys[(first + i) / xs.size()].at;
    }
    host->zero(layout.tile, logs.data());
    host->factors(factors.spec(0), layout.tile, count, inputs.data(), stored.data(), logs.data());
    host->assemble(layout, stored.data(), count, 1, operators.data());
    const double highest = std::max(scale, *std::max_element(logs.data(), logs.data() + count));
    double keep = std::exp(scale - highest);
    scale = highest;
    for (Index i = 0; i < count; ++i, keep = 1) {
      const double weight = xs[(first + i) % xs.size()].weight * ys[(first + i) / xs.size()].weight;
      host->axpby(2 * size, weight * std::exp(logs.data()[i] - scale),
                  operators.data() + 2 * i * size, keep, reinterpret_cast<double*>(sum));
    }
  }
  return scale;
}

/// Either direction is fine, and the outer edges may be infinite.
void check_edges(const std::string& name, const std::vector<double>& edges, Index bins) {
  if (static_cast<Index>(edges.size()) != bins + 1) {
    refuse(name, " must have ", bins + 1, " entries to match counts[y, x], got ", edges.size());
  }
  for (std::size_t i = 1; i < edges.size(); ++i) {
    if (!(edges[1] > edges[0] ? edges[i] > edges[i - 1] : edges[i] < edges[i - 1])) {
      refuse(name, " must rise or fall strictly, without NaN, but does not at index ", i);
    }
    if (std::min(edges[i - 1], edges[i]) > 1e6 || std::max(edges[i - 1], edges[i]) < -1e6) {
      refuse(name, " must be amplitudes, but bin ", i - 1, " lies beyond 1e6");
    }
  }
}

}  // namespace

Data Heterodyne::histogram(const View& counts, const std::vector<double>& x_edges,
                           const std::vector<double>& y_edges, const Noise& noise) {
  check_real("counts", counts, counts.rows, counts.cols);
  check_edges("x_edges", x_edges, counts.cols);
  check_edges("y_edges", y_edges, counts.rows);
  const Complex origin;
  Measurement bins = husimi_at("histogram", "edges", View(&origin, 1), {noise});
  bins.binned = true;
  bins.count = counts.rows * counts.cols;
  std::array<std::vector<double>, 4> sides;
  for (Index j = 0; j < counts.rows; ++j) {
    for (Index i = 0; i < counts.cols; ++i) {
      sides[0].push_back(std::min(x_edges[i], x_edges[i + 1]));
      sides[1].push_back(std::max(x_edges[i], x_edges[i + 1]));
      sides[2].push_back(std::min(y_edges[j], y_edges[j + 1]));
      sides[3].push_back(std::max(y_edges[j], y_edges[j + 1]));
    }
  }
  bins.modes[0].inputs.clear();
  for (auto& side : sides) bins.modes[0].inputs.push_back({"edges", std::move(side)});
  View flat = copy_to_host(counts, {0, counts.rows});
  flat.rows = bins.count;
  flat.cols = 1;
  flat.row_stride = sizeof(double);
  bins.observe_shots(flat);
  return Data(Heterodyne(std::make_shared<const Measurement>(std::move(bins))));
}

Measurement integrate_bins(const Measurement& bins, Index dim, bool for_fit, Engine& host) {
  std::vector<std::vector<double>> sides;
  for (const Input& side : bins.modes[0].inputs) sides.push_back(column_on_host(side.view));
  const std::vector<double> counts = column_on_host(bins.spread);
  std::vector<Index> kept;
  for (Index i = 0; i < bins.count; ++i) {
    if (!for_fit || counts[i] > 0) kept.push_back(i);
  }
  const auto count = static_cast<Index>(kept.size());
  host.require(16 * real(count) * real(dim * dim), text("a histogram of ", count, " bins"));
  std::vector<Complex> table(count * dim * dim);
  std::vector<double> logs(count);
  std::vector<double> kept_counts(count);
  const Quadrature quadrature(bins.modes[0], dim);
  Factors factors(host, bins.modes, {dim}, true, 64);
  for (Index row = 0; row < count; ++row) {
    host.poll();
    const Index i = kept[row];
    Complex* sum = &table[row * dim * dim];
    const double scale = integrate(quadrature.over(sides[0][i], sides[1][i]),
                                   quadrature.over(sides[2][i], sides[3][i]), factors, sum);
    double total = 1e-300;
    for (Index m = 0; m < dim; ++m) total += sum[m * (dim + 1)].real();
    const double multiplier = for_fit ? 1 / total : std::exp(scale);
    for (Index a = 0; a < dim * dim; ++a) sum[a] *= multiplier;
    logs[row] = scale + std::log(total);
    kept_counts[row] = counts[i];
  }
  Measurement tabled = bins;
  tabled.binned = false;
  tabled.count = count;
  tabled.modes = {Mode{}};
  tabled.modes[0].family = Family::table;
  tabled.modes[0].fixed_dim = dim;
  tabled.modes[0].inputs = {{"edges", View(std::move(table), dim * dim)}};
  tabled.values = std::move(logs);
  tabled.spread = std::move(kept_counts);
  return tabled;
}

}  // namespace fockfit

// A factor integrated over rectangular bins, by Gauss-Legendre quadrature. Taking it at their
// centres instead would blur the state.
#include <algorithm>

#include "cost/cost.hpp"
#include "linear_map/linear_map.hpp"

namespace fockfit {
namespace {

/// A panel is at most one width wide, and this order then suffices for any state.
constexpr int kHighestOrder = 20;

/// The quadrature's error: in absolute terms, and relative to the value of a bin far out.
constexpr double kAbsoluteError = 1e-13;
constexpr double kRelativeError = 1e-10;

/// Q falls by exp(-49) within this many widths of the highest level's ring.
constexpr double kTailWidths = 7;

/// About the nodes of a typical bin.
constexpr Index kNodesAtOnce = 64;

/// Newton's method doubles the digits of a node each time, from about two.
constexpr int kNewtonSteps = 8;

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
    for (int step = 0; step < kNewtonSteps; ++step) {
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
      : width_(mode.blur()),
        reach_((std::sqrt(real(dim)) + kTailWidths) * width_ + std::sqrt(real(mode.top_level))),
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
      if (smooth < kAbsoluteError && steep < kRelativeError) return q;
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
  host.add_work(real(nodes) * (cost::factor(factors.spec(0)) + cost::assembly(layout.dims[0])));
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

std::vector<std::vector<double>> sides_of(const Operators& bins) {
  std::vector<std::vector<double>> sides;
  for (const Input& side : bins.modes[0].inputs) sides.push_back(column_on_host(side.view));
  return sides;
}

}  // namespace

Operators integrate_bins(const Operators& bins, Index dim, bool normalise, Engine& host) {
  const auto sides = sides_of(bins);
  host.require(16 * real(bins.count) * real(dim * dim),
               text("a histogram of ", bins.count, " bins"));
  std::vector<Complex> table(bins.count * dim * dim);
  std::vector<double> logs(bins.count);
  const Quadrature quadrature(bins.modes[0], dim);
  Factors factors(host, bins.modes, {dim}, true, kNodesAtOnce);
  for (Index i = 0; i < bins.count; ++i) {
    host.poll();
    Complex* sum = &table[i * dim * dim];
    const double scale = integrate(quadrature.over(sides[0][i], sides[1][i]),
                                   quadrature.over(sides[2][i], sides[3][i]), factors, sum);
    double total = kTiny;
    for (Index m = 0; m < dim; ++m) total += sum[m * (dim + 1)].real();
    const double multiplier = normalise ? 1 / total : std::exp(scale);
    for (Index a = 0; a < dim * dim; ++a) sum[a] *= multiplier;
    logs[i] = scale + std::log(total);
  }
  Operators tabled{bins.count, {Mode{}}, bins.scale, {}, false};
  tabled.modes[0].family = Family::table;
  tabled.modes[0].fixed_dim = dim;
  tabled.modes[0].inputs = {{"edges", View(std::move(table), dim * dim)}};
  if (normalise) tabled.log_scale = std::move(logs);
  return tabled;
}

std::vector<double> bin_probabilities(const Operators& bins, const Matrix& u) {
  const auto sides = sides_of(bins);
  const Quadrature quadrature(bins.modes[0], u.rows());
  std::vector<double> sums(bins.count);
  for (Index bin = 0; bin < bins.count;) {
    std::vector<double> x;
    std::vector<double> y;
    std::vector<std::pair<Index, double>> weights;
    for (; bin < bins.count && std::ssize(x) < kRowsAtOnce; ++bin) {
      const Rule xs = quadrature.over(sides[0][bin], sides[1][bin]);
      for (const Node& row : quadrature.over(sides[2][bin], sides[3][bin])) {
        for (const Node& node : xs) {
          x.push_back(node.at);
          y.push_back(row.at);
          weights.emplace_back(bin, node.weight * row.weight);
        }
      }
    }
    Operators nodes{std::ssize(x), bins.modes, bins.scale, {}};
    nodes.modes[0].inputs = {{"edges", x}, {"edges", y}};
    const std::vector<double> p = predictions(nodes, {u.rows()}, u);
    for (std::size_t i = 0; i < p.size(); ++i) sums[weights[i].first] += weights[i].second * p[i];
  }
  return sums;
}

}  // namespace fockfit

// A factor integrated over bins. Taking it at their centres instead would blur the
// state.
#include "backend/kernels/families.hpp"
#include "checks/checks.hpp"
#include "maps/linear_map.hpp"

namespace fockfit::maps {
namespace {

/// About the nodes of a typical bin.
constexpr Index kNodesAtOnce = 64;

/// Where the vacuum has less probability in a bin, its operator could underflow unless it is
/// scaled.
constexpr double kLeastUnscaled = 1e-100;

/// The operator whose coefficients are the products of these integrals along x and y.
void from_sides(const Vector& xs, const Vector& ys, const CartesianBasis& basis, Engine& host,
                Complex* sum) {
  const Index n = std::ssize(xs);
  const Index dim = (n + 1) / 2;
  host.add_work(cost::cartesian_basis(dim));
  const Buffer coefficients(host, n * n);
  multiply(as_matrix(host, ys, n), as_matrix(host, xs, 1), coefficients.data());
  Vector packed(dim * dim);
  basis.add_adjoint(coefficients, packed.data());
  for (Index m = 0; m < dim; ++m) {
    for (Index l = 0; l <= m; ++l) {
      sum[m * dim + l] = {packed[m * dim + l], l < m ? packed[l * dim + m] : 0};
      sum[l * dim + m] = std::conj(sum[m * dim + l]);
    }
  }
}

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
    const double keep = std::exp(scale - highest);
    scale = highest;
    const Vector weights = transformed(indices(count), [&](Index i) {
      return xs[(first + i) % xs.size()].weight * ys[(first + i) / xs.size()].weight *
             std::exp(logs.data()[i] - scale);
    });
    multiply(as_matrix(operators, 2 * size).columns(0, count), as_matrix(host, weights, count),
             reinterpret_cast<double*>(sum), keep);
  }
  return scale;
}

/// The bins of a quadrature are the same at each phase, so each is integrated once, and turned.
class TurnedBins {
 public:
  TurnedBins(const BinQuadrature& quadrature, Factors& factors)
      : quadrature_(&quadrature), factors_(&factors), dim_(factors.layout().dims[0]) {}

  /// Returns the logarithm of the scale.
  double write(double from, double to, double theta, Complex* out) {
    auto& [at_zero, scale] = known_[{from, to}];
    if (at_zero.empty()) {
      at_zero.resize(dim_ * dim_);
      scale = integrate(quadrature_->over(from, to), {{0, 1}}, *factors_, at_zero.data());
    }
    const Complex step = std::polar(1.0, theta);
    Complex phase = 1;
    for (Index k = 0; k < dim_; ++k, phase *= step) {
      for (Index l = 0; l + k < dim_; ++l) {
        out[(l + k) * dim_ + l] = phase * at_zero[(l + k) * dim_ + l].real();
        out[l * dim_ + l + k] = std::conj(out[(l + k) * dim_ + l]);
      }
    }
    return scale;
  }

 private:
  const BinQuadrature* quadrature_;
  Factors* factors_;
  Index dim_;
  std::map<std::pair<double, double>, std::pair<std::vector<Complex>, double>> known_;
};

std::vector<Vector> sides_of(const Operators& bins) {
  std::vector<Vector> sides;
  for (const Input& side : bins.modes[0].inputs) sides.push_back(column_on_host(side.view));
  return sides;
}

}  // namespace

Operators centres_of(Operators bins) {
  bins.binned = false;
  std::vector<Input>& ends = bins.modes.back().inputs;
  for (const std::size_t axis : {0, 1}) {
    Vector centres = column_on_host(ends[2 * axis].view);
    for (std::size_t i = 0; const double to : column_on_host(ends[2 * axis + 1].view)) {
      double& from = centres[i++];
      if (from <= -kLargestNumber) from = to < kLargestNumber ? to : 0;
      if (to < kLargestNumber) from = (from + to) / 2;
    }
    const Role role = ends[2 * axis].role == Role::phase ? Role::phase : Role::outcome;
    ends[axis] = {ends[2 * axis].name, std::move(centres), role};
  }
  ends.resize(2);
  return bins;
}

bool need_no_scale(const Operators& bins) {
  const Mode mode = centres_of(bins).modes.back();
  double squares = 0;
  for (const Input& input : mode.inputs) {
    const auto [least, most] = std::ranges::minmax(column_on_host(input.view));
    if (input.role != Role::phase) squares += std::pow(std::max(-least, most) / mode.width(), 2);
  }
  return std::exp(-squares) > kLeastUnscaled;
}

Operators table_of_bins(const Operators& bins, Index dim, const View& matrices) {
  Operators tabled{bins.count, {Mode{}}, bins.scale, {}, false};
  tabled.modes[0].family = Family::table;
  tabled.modes[0].fixed_dim = dim;
  tabled.modes[0].inputs = {{"edges", matrices}};
  return tabled;
}

Operators integrate_bins(const Operators& bins, Index dim, bool normalise, Engine& host) {
  if (bins.qubits() > 0) {
    Operators whole = integrate_bins(bins.without_qubits(), dim, normalise, host);
    whole.modes.insert(whole.modes.begin(), bins.modes.begin(), bins.modes.end() - 1);
    return whole;
  }
  const auto sides = sides_of(bins);
  host.require(16 * real(bins.count) * real(dim * dim),
               text("a histogram of ", bins.count, " bins"));
  std::vector<Complex> table(bins.count * dim * dim);
  Vector logs(bins.count);
  const BinQuadrature quadrature(bins.modes[0], dim);
  Factors factors(host, bins.modes, {dim}, true, kNodesAtOnce);
  std::optional<CartesianBasis> basis;
  if (CartesianBasis::suits(bins.modes[0], dim)) basis.emplace(host, dim);
  TurnedBins turned(quadrature, factors);
  // Returns the logarithm of the scale.
  const auto write = [&](Index i, Complex* sum) {
    if (families::is_quadrature(bins.modes[0].family)) {
      return turned.write(sides[0][i], sides[1][i], sides[2][i], sum);
    }
    if (basis) {
      const Vector xs = quadrature.functions(sides[0][i], sides[1][i]);
      const Vector ys = quadrature.functions(sides[2][i], sides[3][i]);
      if (xs[0] * ys[0] > kLeastUnscaled) {
        from_sides(xs, ys, *basis, host, sum);
        return 0.0;
      }
    }
    return integrate(quadrature.over(sides[0][i], sides[1][i]),
                     quadrature.over(sides[2][i], sides[3][i]), factors, sum);
  };
  for (Index i = 0; i < bins.count; ++i) {
    host.poll();
    Complex* sum = &table[i * dim * dim];
    const double scale = write(i, sum);
    double total = kTiny;
    for (Index m = 0; m < dim; ++m) total += sum[m * (dim + 1)].real();
    const double multiplier = normalise ? 1 / total : std::exp(scale);
    for (Index a = 0; a < dim * dim; ++a) sum[a] *= multiplier;
    logs[i] = scale + std::log(total);
  }
  Operators tabled = table_of_bins(bins, dim, View(std::move(table), dim * dim));
  if (normalise) tabled.log_scale = std::move(logs);
  return tabled;
}

Vector bin_probabilities(const Operators& bins, const Matrix& u) {
  const auto sides = sides_of(bins);
  const BinQuadrature quadrature(bins.modes[0], u.rows());
  Vector sums(bins.count);
  for (Index bin = 0; bin < bins.count;) {
    Vector x;
    Vector y;
    std::vector<std::pair<Index, double>> weights;
    for (; bin < bins.count && std::ssize(x) < kRowsAtOnce; ++bin) {
      const Rule xs = quadrature.over(sides[0][bin], sides[1][bin]);
      for (const Node& row : quadrature.across(sides[2][bin], sides[3][bin])) {
        for (const Node& node : xs) {
          x.push_back(node.at);
          y.push_back(row.at);
          weights.emplace_back(bin, node.weight * row.weight);
        }
      }
    }
    Operators nodes{std::ssize(x), bins.modes, bins.scale, {}};
    nodes.modes[0].inputs = {{"edges", x}, {"edges", y}};
    const Vector p = predictions(nodes, {u.rows()}, u);
    for (std::size_t i = 0; i < p.size(); ++i) sums[weights[i].first] += weights[i].second * p[i];
  }
  return sums;
}

}  // namespace fockfit::maps

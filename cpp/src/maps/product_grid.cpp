#include "maps/linear_map.hpp"

namespace fockfit::maps {
namespace {

/// Unlike tiles, a grid takes memory for every point, so it is held to this. All pairs of two
/// 61 x 61 grids fit.
constexpr double kMostGridBytes = 600e6;

Index features_of(const Dims& dims, std::size_t first, std::size_t last) {
  Index features = 1;
  for (std::size_t k = first; k < last; ++k) features *= dims[k] * dims[k];
  return features;
}

std::vector<View> inputs_of(std::span<const Mode> modes) {
  std::vector<View> columns;
  for (const Mode& mode : modes) {
    for (const Input& input : mode.inputs) columns.push_back(input.view);
  }
  return columns;
}

/// The columns of the modes before `split`, and of the rest. One mode has those of its two axes.
std::array<std::vector<View>, 2> columns_of(std::span<const Mode> modes, std::size_t split) {
  if (modes.size() > 1) return {inputs_of(modes.first(split)), inputs_of(modes.subspan(split))};
  const std::vector<View> all = inputs_of(modes);
  if (modes[0].family == Family::characteristic) return {{{all[1], all[2]}, {all[0]}}};
  const auto middle = all.begin() + std::ssize(all) / 2;
  return {{{all.begin(), middle}, {middle, all.end()}}};
}

cost::GridShape shape_of(const Operators& operators, const Dims& dims, std::size_t split,
                         const std::array<Index, 2>& counts) {
  const Index unitary = std::ranges::count_if(operators.modes, is_unitary, &Mode::family);
  if (dims.size() == 1) {
    const Index order = CartesianBasis::order(dims[0]);
    return {{order, order}, counts, operators.count, dims[0], 1 + unitary};
  }
  return {{features_of(dims, 0, split), features_of(dims, split, dims.size())},
          counts,
          operators.count,
          0,
          std::max<Index>(unitary, 1)};
}

/// The Kronecker products of the factors of the modes [first, last), one after the other.
Vector tensors_of(Engine& host, const Operators& operators, const Dims& dims, std::size_t first,
                  std::size_t last, const std::vector<Index>& rows) {
  Vector all;
  for (const std::vector<Mode>& modes : hermitian_products(operators.modes)) {
    Vector tensors(rows.size(), 1);
    for (std::size_t k = first; k < last; ++k) {
      Operators chosen{std::ssize(rows), {modes[k]}, 1, {}};
      Operators::each_view(chosen, [&](View& view) { view = copy_to_host(view, rows); });
      tensors = kronecker_products(chosen.count, tensors, packed_factors(host, chosen, dims[k]));
    }
    if (!all.empty()) tensors.insert(tensors.begin(), all.begin(), all.end());
    all = std::move(tensors);
  }
  return all;
}

Vector input_at(const Mode& mode, std::size_t input, const std::vector<Index>& rows) {
  return column_on_host(copy_to_host(mode.inputs[input].view, rows));
}

/// The real part of a product of two complex functions is a sum of two products of real ones.
Vector unitary_functions(const Mode& mode, Index dim, std::size_t axis,
                         const std::vector<Index>& rows) {
  std::vector<Complex> g = CartesianBasis::complex_functions(
      mode, dim, axis, input_at(mode, CartesianBasis::input_along(mode, axis), rows));
  if (mode.family == Family::characteristic && axis == 0) {
    auto value = g.begin();
    for (const double phi : input_at(mode, 2, rows)) {
      const Complex phase = std::polar(1.0, phi);
      for (Index i = 0; i < CartesianBasis::order(dim); ++i) *value++ *= phase;
    }
  }
  Vector both;
  for (const Index t : {0, 1}) {
    const Complex own = turn(2, t, static_cast<Index>(axis)) * (axis == 0 ? mode.turn : 1);
    for (const Complex& value : g) both.push_back((own * value).real());
  }
  return both;
}

/// One mode's functions of x or of y at these rows, or their integrals over those bins.
Vector axis_functions(const Operators& operators, Index dim, std::size_t axis,
                      const std::vector<Index>& rows) {
  const Mode& mode = operators.modes[0];
  if (is_unitary(mode.family)) return unitary_functions(mode, dim, axis, rows);
  if (!operators.binned) return CartesianBasis::functions(mode, dim, input_at(mode, axis, rows));
  const BinQuadrature quadrature(mode, dim);
  const std::array edges{input_at(mode, 2 * axis, rows), input_at(mode, 2 * axis + 1, rows)};
  Vector all;
  for (std::size_t i = 0; i < rows.size(); ++i) {
    append(all, quadrature.functions(edges[0][i], edges[1][i]));
  }
  return all;
}

std::vector<Repeat> repeats_of(const std::vector<std::uint32_t>& cells, Index pairs) {
  std::vector<Repeat> repeats(cells.size());
  std::vector<Index> last(pairs, -1);
  for (Index i = 0; i < std::ssize(cells); ++i) {
    const Index before = std::exchange(last[cells[i]], i);
    if (before >= 0)
      repeats[i].back = repeats[before].ahead = static_cast<std::uint32_t>(i - before);
  }
  return repeats;
}

/// One set's operators as tensors, a column each.
struct Columns {
  Index features = 0;
  Index count = 0;
  Buffer numbers;  ///< For one product after the other.

  [[nodiscard]] double* of(Index product) const {
    return numbers.data() + product * features * count;
  }
};

/// A X B^T. The set with more features is contracted first, while the table is still small.
class SetProduct final : public PairMap {
 public:
  /// `wide_first` says that its modes come first, and so are the slow index of a tensor.
  SetProduct(const cost::GridShape& shape, Columns thin, Columns wide, bool wide_first)
      : shape_(shape), thin_(std::move(thin)), wide_(std::move(wide)), wide_first_(wide_first) {}

  [[nodiscard]] Buffer contract(const double* tensor) const override {
    Engine& engine = thin_.numbers.engine();
    if (const CartesianBasis* plane = basis()) tensor = plane->coefficients(tensor);
    const Buffer half(engine, thin_.features * wide_.count);
    Buffer table(engine, thin_.count * wide_.count);
    for (Index t = 0; t < shape_.products; ++t) {
      engine->real_gemm(wide_first_ ? Op::none : Op::adjoint, Op::none, thin_.features, wide_.count,
                        wide_.features, tensor, wide_.of(t), 0, half.data());
      engine->real_gemm(Op::adjoint, Op::none, thin_.count, wide_.count, thin_.features,
                        thin_.of(t), half.data(), t == 0 ? 0 : 1, table.data());
    }
    return table;
  }

  void add_adjoint(const Buffer& weights, double* tensor) const override {
    Engine& engine = thin_.numbers.engine();
    const Index depth = shape_.products * wide_.count;
    const Columns half{thin_.features, wide_.count, Buffer(engine, thin_.features * depth)};
    for (Index t = 0; t < shape_.products; ++t) {
      engine->real_gemm(Op::none, Op::none, half.features, half.count, thin_.count, thin_.of(t),
                        weights.data(), 0, half.of(t));
    }
    const Columns& fast = wide_first_ ? half : wide_;
    const Columns& slow = wide_first_ ? wide_ : half;
    const CartesianBasis* plane = basis();
    const Buffer coefficients(engine, plane != nullptr ? fast.features * slow.features : 0);
    engine->real_gemm(Op::none, Op::adjoint, fast.features, slow.features, depth,
                      fast.numbers.data(), slow.numbers.data(), plane != nullptr ? 0 : 1,
                      plane != nullptr ? coefficients.data() : tensor);
    if (plane != nullptr) plane->add_adjoint(coefficients, tensor);
  }

 private:
  /// For one mode, it makes X from a tensor, and is itself made when it is first needed.
  [[nodiscard]] const CartesianBasis* basis() const {
    if (shape_.dim == 0) return nullptr;
    return basis_ ? &*basis_ : &basis_.emplace(thin_.numbers.engine(), shape_.dim);
  }

  cost::GridShape shape_;
  Columns thin_, wide_;
  bool wide_first_;
  mutable std::optional<CartesianBasis> basis_;
};

}  // namespace

ProductGrid ProductGrid::of_plane(Engine& host, const Operators& operators, Index dim) {
  auto sides =
      find_pairing(host, columns_of(operators.modes, 1), [](Index, Index) { return true; });
  return {host, operators, {dim}, 1, std::move(sides).value_or(std::array<Side, 2>{})};
}

std::unique_ptr<ProductGrid> ProductGrid::find(Engine& engine, const Operators& operators,
                                               const Dims& dims, double flops) {
  const auto is_table = [](const Mode& mode) { return mode.family == Family::table; };
  if (std::ranges::any_of(operators.modes, is_table)) return nullptr;
  if (dims.size() == 1 && !CartesianBasis::suits(operators.modes[0], dims[0]) &&
      !CartesianBasis::suits_complex(operators.modes[0], dims[0])) {
    return find_polar(engine, operators, dims[0], flops);
  }
  std::size_t best = 0;
  std::array<Side, 2> sides;
  for (std::size_t split = 1; split < std::max<std::size_t>(dims.size(), 2); ++split) {
    const auto shape = [&](Index first, Index second) {
      return shape_of(operators, dims, split, {first, second});
    };
    auto found = find_pairing(engine.host(), columns_of(operators.modes, split),
                              [&](Index first, Index second) {
                                return cost::grid_pass(shape(first, second)) < flops &&
                                       cost::grid_bytes(shape(first, second)) < kMostGridBytes;
                              });
    if (!found) continue;
    best = split;
    sides = std::move(*found);
    flops = cost::grid_pass(shape(std::ssize(sides[0].examples), std::ssize(sides[1].examples)));
  }
  if (best == 0) return dims.size() == 1 ? find_polar(engine, operators, dims[0], flops) : nullptr;
  return std::make_unique<ProductGrid>(engine, operators, dims, best, std::move(sides));
}

std::unique_ptr<ProductGrid> ProductGrid::find_polar(Engine& engine, const Operators& operators,
                                                     Index dim, double flops) {
  const Mode& mode = operators.modes[0];
  const bool by_phase = phase_of(mode) != nullptr;
  const bool probed = has_rings(mode) && !has_outcomes(mode);  // No two shots share a radius.
  if (operators.binned ? !by_phase : !probed && !operators.snapped) return nullptr;
  const auto useful = [&](Index angles, Index radii) {
    const cost::GridShape shape{
        {RingSeries::harmonics(dim), 0}, {angles, radii}, operators.count, dim, 1, true};
    return cost::grid_pass(shape) < flops &&
           cost::grid_bytes(shape) + cost::basis_bytes(shape) < kMostGridBytes;
  };
  const std::vector<View> inputs = inputs_of(operators.modes);
  std::array<std::vector<View>, 2> columns;
  if (by_phase) {
    const auto middle = inputs.begin() + std::ssize(inputs) / 2;
    columns = {{{*middle}, {inputs.begin(), middle}}};
  } else {
    const Vector x = column_on_host(inputs[0]);
    const Vector y = column_on_host(inputs[1]);
    columns[1] = {mapped(x * x + y * y, [](double square) { return std::sqrt(square); })};
    // The radii alone rule scattered points out, and cost far less than the angles.
    constexpr Index kRadiiPerAngle = 64;  // At most.
    const auto are_few = [&](Index radii, Index /*again*/) {
      return radii * radii < kRadiiPerAngle * operators.count && useful(1, radii);
    };
    if (!find_pairing(engine.host(), {columns[1], columns[1]}, are_few)) return nullptr;
    columns[0] = {
        transformed(indices(operators.count), [&](Index i) { return std::atan2(y[i], x[i]); })};
  }
  auto sides = find_pairing(engine.host(), columns, useful);
  if (!sides) return nullptr;
  const auto examples = [&](std::size_t side, std::size_t column) {
    return column_on_host(copy_to_host(columns[side][column], (*sides)[side].examples));
  };
  Operators rings = at_angle_zero(mode, examples(1, 0));
  if (operators.binned) rings.modes[0].inputs[1].view = examples(1, 1);
  rings.binned = operators.binned;
  const Vector angles = examples(0, 0);
  return std::make_unique<ProductGrid>(engine, angles, rings, dim, std::move(*sides));
}

ProductGrid::ProductGrid(Engine& engine, const Vector& angles, const Operators& rings, Index dim,
                         std::array<Side, 2> sides)
    : shape_{{RingSeries::harmonics(dim), 0},
             {std::ssize(angles), rings.count},
             std::ssize(sides[0].labels),
             dim,
             1,
             true},
      engine_(&engine),
      map_(std::make_unique<PolarGrid>(engine, rings, dim, angles)) {
  set_cells(std::move(sides));
}

ProductGrid::ProductGrid(Engine& engine, const Operators& operators, const Dims& dims,
                         std::size_t split, std::array<Side, 2> sides)
    : shape_(shape_of(operators, dims, split,
                      {std::ssize(sides[0].examples), std::ssize(sides[1].examples)})),
      engine_(&engine) {
  const auto columns = [&](std::size_t k) {
    const std::vector<Index>& rows = sides[k].examples;
    if (dims.size() > 1) {
      return tensors_of(engine.host(), operators, dims, k * split, k == 0 ? split : dims.size(),
                        rows);
    }
    return axis_functions(operators, dims[0], k, rows);
  };
  const auto set = [&](std::size_t k) {
    return Columns{shape_.features[k], shape_.counts[k], Buffer(engine, columns(k))};
  };
  const bool wide_first = shape_.features[0] >= shape_.features[1];
  map_ = std::make_unique<SetProduct>(shape_, set(wide_first ? 1 : 0), set(wide_first ? 0 : 1),
                                      wide_first);
  if (wide_first) std::swap(sides[0], sides[1]);
  set_cells(std::move(sides));
}

void ProductGrid::set_cells(std::array<Side, 2> sides) {
  std::vector<std::uint32_t> cells = std::move(sides[0].labels);
  std::vector<char> seen(pairs());
  bool repeated = false;
  for (std::size_t i = 0; i < cells.size(); ++i) {
    cells[i] += sides[1].labels[i] * sides[0].examples.size();
    repeated = std::exchange(seen[cells[i]], 1) != 0 || repeated;
  }
  if (repeated) repeats_ = {*engine_, repeats_of(cells, pairs())};
  cells_ = {*engine_, std::move(cells)};
}

void ProductGrid::pick(const Buffer& table, Index first, Index count, double* p) const {
  table.engine()->pick(table.data(), cells_.data() + first, count, p);
}

void ProductGrid::begin_adjoint() {
  if (weights_.empty() || has_repeats()) weights_ = Buffer::zeros(*engine_, pairs());
}

void ProductGrid::place(const double* w, Index first, Index count) const {
  const Repeat* repeats = has_repeats() ? repeats_.data() + first : nullptr;
  weights_.engine()->place(w, cells_.data() + first, repeats, count, weights_.data());
}

}  // namespace fockfit::maps

// Factors, losses and Kronecker assembly for a tile, vectorised across its points.
#include <Eigen/Core>

#include "backend/cpu/backend.hpp"
#include "backend/cpu/simd.hpp"
#include "backend/kernels/elements.hpp"
#include "backend/kernels/factor.hpp"

namespace fockfit::cpu {
namespace {

using V = Vec<double>;
constexpr Index kWidth = kLanes<double>;

struct VectorMath {
  using Array = Eigen::Array<double, kWidth, 1>;

  template <class Function>
  static V apply(V x, Function function) {
    Array lanes;
    std::memcpy(lanes.data(), &x, sizeof x);
    lanes = function(lanes);
    return load<double>(lanes.data());
  }
  static V exp(V x) {
    return apply(x, [](const Array& a) -> Array { return a.exp(); });
  }
  static V log(V x) {
    return apply(x, [](const Array& a) -> Array { return a.log(); });
  }
  static V sqrt(V x) {
    return apply(x, [](const Array& a) -> Array { return a.sqrt(); });
  }
};

/// Lanes past `count` hold the origin, so that padding is finite.
families::Point<V> read_points(const FactorSpec& spec, const double* inputs, Index tile,
                               Index first, Index count) {
  const V a = load_until<double>(inputs, first, count);
  const V b = load_until<double>(inputs + tile, first, count);
  if (!families::is_quadrature(spec.family)) return {{a, b}, V{}, 0};
  families::Point<V> point{{}, a * spec.input_scale, 0};
  for (Index i = 0; i < kWidth; ++i) {
    const bool repeated = i > 0 && b[i] == b[i - 1];
    point.z.re[i] = repeated ? point.z.re[i - 1] : std::cos(b[i]);
    point.z.im[i] = repeated ? point.z.im[i - 1] : std::sin(b[i]);
  }
  return point;
}

}  // namespace

void CpuBackend::factors(const FactorSpec& spec, Index tile, Index count, const double* inputs,
                         double* out, double* log_trace) {
  const Index features = families::stored_size(spec);
  const bool vectorised = spec.family != Family::table && spec.family != Family::number;
  const Space<V> scratch = spec.scratch() > 0 ? Space<V>(spec.scratch()) : Space<V>();
  for (Index first = 0; first < round_up(count, kGranule); first += kWidth) {
    double* to = out + stored_at(first, features);
    if (vectorised) {
      const auto point = read_points(spec, inputs, tile, first, count);
      const V exponent = families::gaussian_exponent(spec, point);
      double lowest = 0;
      for (Index i = 0; i < kWidth; ++i) lowest = std::min(lowest, exponent[i]);
      if (families::fits_double(spec, lowest)) {
        const V logs = families::near_factor<VectorMath, V>(
            spec, point, exponent, {scratch.data(), 1}, {reinterpret_cast<V*>(to), 2});
        if (spec.normalise)
          store<double>(load<double>(log_trace + first) + logs, log_trace + first);
        continue;
      }
    }
    for (Index i = first; i < first + kWidth; ++i, ++to) {
      if (i >= count) {
        for (Index a = 0; a < features; ++a) to[a * kBlock] = 0;
        continue;
      }
      const double log = families::any_factor(
          spec, {inputs + i, tile}, {reinterpret_cast<Wide*>(scratch.data()), 1}, {to, kBlock});
      if (spec.normalise) log_trace[i] += log;
    }
  }
}

void CpuBackend::loss(const LossSpec& spec, const Observations& observed, Index count, double* p,
                      double* sum) {
  const bool likelihood = spec.kind == LossKind::likelihood;
  const V floor = V{} + std::max(spec.floor, elements::kImpossible);
  V lane{};
  for (Index i = 0; i < kWidth; ++i) lane[i] = static_cast<double>(i);
  V total{};
  for (Index first = 0; first < count; first += kWidth) {
    const auto valid = lane < static_cast<double>(count - first);
    const V spread = observed.spread != nullptr ? load<double>(observed.spread + first) : V{} + 1;
    V predicted = load<double>(p + first);
    if (likelihood) {
      const auto possible = predicted > floor;
      if (spec.floor == 0) total += (valid & ~possible & (spread > 0)) ? V{} + HUGE_VAL : V{};
      predicted = possible ? predicted : floor;
    }
    V derivative;
    const V term = elements::loss<VectorMath>(
        spec, predicted, load<double>(observed.values + first), spread, derivative);
    total += valid ? term : V{};
    store<double>(valid ? derivative : V{}, p + first);
  }
  *sum += sum_lanes<double>(total);
}

void CpuBackend::assemble(const Layout& layout, const double* factors, Index count, double scale,
                          double* out) {
  const Index size = elements::Shape(layout.dims).total;
  for (Index point = 0; point < count; ++point) {
    // The product grows in the top left corner, from the last mode to the first.
    Complex* to = reinterpret_cast<Complex*>(out) + point * size * size;
    to[0] = scale;
    Index side = 1;
    for (std::size_t k = layout.dims.size(); k-- > 0;) {
      const Index d = layout.dims[k];
      const double* f = factors + layout.offset(k) + stored_at(point, layout.features(k));
      for (Index m = d; m-- > 0;) {
        for (Index l = d; l-- > 0;) {
          const auto z = families::factor_element({f, kBlock}, d, layout.kets, m, l);
          for (Index i = 0; i < side; ++i) {
            Complex* row = to + (m * side + i) * size + l * side;
            for (Index j = 0; j < side; ++j) {
              const Complex v = to[i * size + j];
              row[j] = {z.re * v.real() - z.im * v.imag(), z.re * v.imag() + z.im * v.real()};
            }
          }
        }
      }
      side *= d;
    }
  }
}

}  // namespace fockfit::cpu

// Work on one element, written once: the CPU loops over it and CUDA gives it to a thread.
#pragma once

#include <cstring>

#include "backend/kernels/common.hpp"

namespace fockfit::elements {

/// Modes of one level are left out of a Shape, so this many cover any state that fits in memory.
inline constexpr int kShapeModes = 24;

/// The dims of a state, in a form that a kernel can take by value.
struct Shape {
  int modes = 0;
  std::uint32_t dims[kShapeModes] = {};
  Index total = 1;

  explicit Shape(const Dims& all) {
    for (const Index d : all) {
      if (d > 1) dims[modes++] = static_cast<std::uint32_t>(d);
      total *= d;
    }
  }
};

/// The share of a state index in the index of the real tensor: entry [row, col] of a matrix
/// belongs at tensor_offset(row, true) + tensor_offset(col, false).
FOCKFIT_HD inline Index tensor_offset(const Shape& shape, Index index, bool row) {
  auto rest = static_cast<std::uint32_t>(index);
  Index offset = 0;
  Index stride = 1;
  for (int k = shape.modes - 1; k >= 0; --k) {
    const std::uint32_t d = shape.dims[k];
    offset += stride * (rest % d) * (row ? d : 1);
    rest /= d;
    stride *= Index{d} * d;
  }
  return offset;
}

/// One mode's change of basis on the complex entries a = [m, l] and b = [l, m], m > l.
/// A state goes to (a + b, -i (a - b)), whose dot product with a stored factor is Tr[rho F].
/// The adjoint takes a stored factor (a, b) to the entries (a + i b, a - i b).
FOCKFIT_HD inline void butterfly(double* a, double* b, bool adjoint) {
  const double ar = a[0];
  const double ai = a[1];
  const double br = b[0];
  const double bi = b[1];
  a[0] = adjoint ? ar - bi : ar + br;
  a[1] = adjoint ? ai + br : ai + bi;
  b[0] = adjoint ? ar + bi : ai - bi;
  b[1] = adjoint ? ai - br : br - ar;
}

/// Replaces entries [i, j] and [j, i] of a complex matrix by those of its Hermitian part.
FOCKFIT_HD inline void hermitise(double* matrix, Index n, Index i, Index j) {
  double* a = matrix + 2 * (i + j * n);
  double* b = matrix + 2 * (j + i * n);
  const double re = (a[0] + b[0]) / 2;
  const double im = (a[1] - b[1]) / 2;
  b[0] = re;
  b[1] = -im;
  a[0] = re;
  a[1] = im;
}

/// Reads a number that may be unaligned.
template <class Real>
FOCKFIT_HD double read(const char* at) {
  Real value;
  memcpy(&value, at, sizeof value);
  return value;
}

template <class Real>
FOCKFIT_HD void copy_element(const char* from, bool complex, double* to, Index imag_offset) {
  *to = read<Real>(from);
  if (imag_offset != 0) to[imag_offset] = complex ? read<Real>(from + sizeof(Real)) : 0.0;
}

FOCKFIT_HD inline void add_to(Summary& summary, const char* at, Scalar type) {
  const bool single = is_single(type);
  summary.add(single ? read<float>(at) : read<double>(at));
  if (is_complex(type)) summary.add(single ? read<float>(at + 4) : read<double>(at + 8));
}

/// The shift t for which sum(max(v - t, 0)) = 1, given v in descending order, less v[0].
/// Working relative to the largest entry keeps the sum exact when the entries are huge.
FOCKFIT_HD inline double simplex_shift(const double* sorted, Index n) {
  double sum = 0;
  double shift = -1;
  for (Index k = 1; k < n; ++k) {
    const double v = sorted[k] - sorted[0];
    if (v <= shift) break;
    sum += v;
    shift = (sum - 1) / static_cast<double>(k + 1);
  }
  return shift;
}

/// A normalised shot less likely than this is impossible, as far as a solver is concerned.
inline constexpr double kImpossible = 1e-30;

/// One outcome's part of a binomial term, share log(share / chance), which is 0 if it never
/// occurred. Adds its derivative in the chance, times `slope` or its square.
template <class Math, class T>
FOCKFIT_HD T relative_entropy(const LossSpec& spec, const T& share, const T& chance, const T& slope,
                              T& derivative) {
  const T floor = T{} + (spec.floor > kImpossible ? spec.floor : kImpossible);
  const T inverse = 1.0 / Math::where_less(floor, chance, chance, floor);
  const T ratio = Math::where_less(T{}, share, share * inverse, T{});
  derivative += spec.curvature ? ratio * inverse * slope * slope : -ratio * slope;
  const T term = share * Math::log(Math::where_less(T{}, share, ratio, T{} + 1.0));
  if (spec.floor > 0) return term;
  return Math::where_less(floor, chance, term, Math::where_less(T{}, share, T{} + HUGE_VAL, T{}));
}

/// One point's term of the loss at the prediction p, and its first or second derivative in p. T is
/// a number or a vector of them, and read(column) gives the point's entry, or 1 if `column` is
/// null.
template <class Math, class T, class Read>
FOCKFIT_HD T loss(const LossSpec& spec, const Observations& observed, const Read& read, const T& p,
                  T& derivative) {
  if (spec.kind == LossKind::squares) {
    const T inverse = 1.0 / read(observed.sigma);
    const T residual = (p * spec.scale - read(observed.values)) * inverse;
    derivative = (spec.curvature ? inverse * spec.scale : residual) * inverse *
                 (2 * spec.weight * spec.scale);
    return residual * residual * spec.weight;
  }
  if (spec.kind == LossKind::binomial) {
    const double unit = 1 / (1 - spec.lower);
    const T share = (read(observed.values) - spec.lower) * unit;
    const T slope = (read(observed.if_upper) - read(observed.if_lower)) * unit;
    const T chance = read(observed.if_lower) + slope * (p * spec.scale - spec.lower);
    const T weight = read(observed.counts) * spec.weight;
    derivative = T{};
    T term = relative_entropy<Math>(spec, share, chance, slope * spec.scale, derivative);
    term +=
        relative_entropy<Math>(spec, 1.0 - share, 1.0 - chance, -slope * spec.scale, derivative);
    derivative *= weight;
    return term * weight;
  }
  const T floor = T{} + (spec.floor > kImpossible ? spec.floor : kImpossible);
  const T density = Math::where_less(floor, p, p, floor);
  const T inverse = 1.0 / density;
  const T weight = read(observed.counts) * spec.weight;
  derivative = spec.curvature ? weight * inverse * inverse : -weight * inverse;
  const T term = -weight * (Math::log(density) + read(observed.log_scale));
  if (spec.floor > 0) return term;
  return Math::where_less(floor, p, term, Math::where_less(T{}, weight, T{} + HUGE_VAL, T{}));
}

/// The rounds of a thinned Gram form's search for the size above which it keeps every point. That
/// need not be exact, since the weights make up for any choice.
inline constexpr int kLevelRounds = 4;

/// i^(l - m) exp(-i r lambda) summed over +-lambda is this sign times cos or sin(r lambda).
FOCKFIT_HD constexpr double edoc_sign(Index m, Index l) {
  const Index k = ((m - l) % 4 + 4) % 4;
  return k < 2 ? 1.0 : -1.0;
}

}  // namespace fockfit::elements

// The exact recurrences behind every factor, written once for both back ends.
//
// T is the arithmetic: double, a SIMD vector of doubles, or Wide. Every element is a polynomial
// times exp(gaussian_exponent); a recurrence starts from `scale` in the Gaussian's place.
#pragma once

#include "backend/kernels/common.hpp"

namespace fockfit::families {

/// Numbers that lie `stride` apart.
template <class T>
struct Strided {
  T* data;
  Index stride;
  FOCKFIT_HD T& operator[](Index i) const { return data[i * stride]; }
};

template <class T>
struct Cx {
  T re;
  T im;
};

template <class T>
FOCKFIT_HD Cx<T> times(const Cx<T>& a, const Cx<T>& b) {
  return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}
template <class T, class S>
FOCKFIT_HD Cx<T> scaled(const Cx<T>& a, const S& s) {
  return {a.re * s, a.im * s};
}

template <class T>
FOCKFIT_HD Cx<T> turned(const Cx<T>& a, const Phasor& b) {
  return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}

/// One point. A family reads alpha and n, the phase and x or, if unitary, alpha and the phase.
template <class T>
struct Point {
  Cx<T> alpha;
  Index n;
  Cx<T> phase;  ///< exp(i theta).
  T x;          ///< With vacuum variance 1/2.
};

FOCKFIT_HD constexpr bool is_quadrature(Family family) {
  return family == Family::quadrature || family == Family::lossy_quadrature;
}

/// The exponent of the Gaussian in front of every element.
template <class T>
FOCKFIT_HD T gaussian_exponent(const FactorSpec& spec, const Point<T>& point) {
  const T square = is_quadrature(spec.family)
                       ? point.x * point.x
                       : point.alpha.re * point.alpha.re + point.alpha.im * point.alpha.im;
  if (spec.family == Family::displaced) return square * (spec.ratio - 1);
  return square * (is_ket(spec.family) || is_unitary(spec.family) ? -0.5 : -1.0);
}

/// Whether doubles hold every intermediate value: they stay below exp(-exponent) 2^(reach / 2).
FOCKFIT_HD constexpr bool fits_double(const FactorSpec& spec, double exponent) {
  constexpr double kLowestExponent = -300;  // exp(300) 2^500 is 1e281.
  constexpr Index kLongestReach = 1000;
  return exponent > kLowestExponent && spec.reach <= kLongestReach;
}

/// Walks down diagonal k of D z^n D†, relative to its first element. With s = (1 - z)^2 |alpha|^2,
///   h_{l+1} = [(z (2l+k+1) + s) h_l - z^2 sqrt(l (l+k)) h_{l-1}] / sqrt((l+1)(l+k+1)).
template <class T>
class Diagonal {
 public:
  FOCKFIT_HD Diagonal(const FactorSpec& spec, double z, const T& s, Index k)
      : s_(s), value_(T{} + 1.0), roots_(spec.roots), reach_(spec.reach), z_(z), k_(k) {}

  [[nodiscard]] FOCKFIT_HD const T& value() const { return value_; }

  FOCKFIT_HD void advance() {
    const double* inverse = roots_ + reach_ + 1;
    const double c = inverse[l_ + 1] * inverse[l_ + k_ + 1];
    const T next = ((s_ + z_ * static_cast<double>(2 * l_ + k_ + 1)) * c) * value_ -
                   previous_ * (z_ * z_ * roots_[l_] * roots_[l_ + k_] * c);
    previous_ = value_;
    value_ = next;
    ++l_;
  }

 private:
  T s_;
  T value_;
  T previous_{};
  const double* roots_;
  Index reach_;
  double z_;
  Index k_;
  Index l_ = 0;
};

FOCKFIT_HD inline double inverse_root(const FactorSpec& spec, Index k) {
  return spec.roots[spec.reach + 1 + k];
}

/// <m|alpha> = alpha^m / sqrt(m!).
template <class T, class Sink>
FOCKFIT_HD void coherent(const FactorSpec& spec, const Point<T>& point, const T& scale, Sink& out) {
  Cx<T> v{scale, T{}};
  for (Index m = 0; m < spec.dim; ++m) {
    out.ket(m, v);
    v = times(v, scaled(point.alpha, inverse_root(spec, m + 1)));
  }
}

template <class T, class Sink>
FOCKFIT_HD void displaced(const FactorSpec& spec, const Point<T>& point, const T& scale,
                          Sink& out) {
  const Cx<T> beta = scaled(point.alpha, 1 - spec.ratio);
  const T s = beta.re * beta.re + beta.im * beta.im;
  Cx<T> first{scale, T{}};
  for (Index k = 0; k < spec.dim; ++k) {
    Diagonal<T> diagonal(spec, spec.ratio, s, k);
    for (Index l = 0; l + k < spec.dim; ++l) {
      out.element(l + k, l, scaled(first, diagonal.value()));
      diagonal.advance();
    }
    first = times(first, scaled(beta, inverse_root(spec, k + 1)));
  }
}

/// Calls put(m, l, <m|D(alpha)|l>) for m < rows and first <= l < last. D(alpha) P is the displaced
/// parity at alpha / 2, so this is the recurrence for z = -1, with signs.
template <class T, class Put>
FOCKFIT_HD void displacement_block(const FactorSpec& spec, const Cx<T>& alpha, const T& scale,
                                   Index rows, Index first, Index last, Put&& put) {
  const T s = alpha.re * alpha.re + alpha.im * alpha.im;
  Cx<T> start{scale, T{}};
  for (Index k = 0; k < rows || k < last; ++k) {
    const Index below = rows - k < last ? rows - k : last;
    const Index above = k == 0 ? 0 : (last - k < rows ? last - k : rows);
    Diagonal<T> diagonal(spec, -1, s, k);
    for (Index l = 0; l < below || l < above; ++l) {
      const Cx<T> v = scaled(start, diagonal.value() * (l % 2 == 0 ? 1.0 : -1.0));
      if (l < below && l >= first) put(l + k, l, v);
      if (l < above && l + k >= first) {
        put(l, l + k, k % 2 == 0 ? Cx<T>{v.re, -v.im} : Cx<T>{-v.re, v.im});
      }
      diagonal.advance();
    }
    start = times(start, scaled(alpha, inverse_root(spec, k + 1)));
  }
}

template <class T, class Sink>
FOCKFIT_HD void number(const FactorSpec& spec, const Point<T>& point, const T& scale, Sink& out) {
  displacement_block(spec, point.alpha, scale, spec.dim, point.n, point.n + 1,
                     [&](Index m, Index, const Cx<T>& v) { out.ket(m, v); });
}

/// The Hermitian part of phase D(alpha) z^n, with z = `rotation`. Above its diagonal, D has the
/// conjugate elements times (-1)^k.
template <class T, class Sink>
FOCKFIT_HD void unitary(const FactorSpec& spec, const Point<T>& point, const T& scale, Sink& out) {
  const T s = point.alpha.re * point.alpha.re + point.alpha.im * point.alpha.im;
  const Phasor forth{-spec.rotation.re, -spec.rotation.im};
  const Phasor back{forth.re, -forth.im};
  Cx<T> first_below = scaled(point.phase, scale * 0.5);
  Cx<T> first_above{first_below.re, -first_below.im};
  for (Index k = 0; k < spec.dim; ++k) {
    Diagonal<T> diagonal(spec, -1, s, k);
    Cx<T> below = first_below;
    Cx<T> above = first_above;
    for (Index l = 0; l + k < spec.dim; ++l) {
      out.element(l + k, l,
                  scaled(Cx<T>{below.re + above.re, below.im + above.im}, diagonal.value()));
      diagonal.advance();
      below = turned(below, forth);
      above = turned(above, back);
    }
    const Cx<T> step = scaled(point.alpha, inverse_root(spec, k + 1));
    first_below = times(first_below, step);
    first_above = turned(times(first_above, step), back);
  }
}

/// D rho_h D†, where `scale` multiplies the product.
template <class T, class Sink>
FOCKFIT_HD void sandwich(const FactorSpec& spec, const Point<T>& point, const T& scale,
                         Strided<T> scratch, Sink& out) {
  const Index h = spec.noise_dim;
  const auto get = [&](Index m, Index l) {
    return Cx<T>{scratch[2 * (m * h + l)], scratch[2 * (m * h + l) + 1]};
  };
  const auto put = [&](Index m, Index l, const Cx<T>& v) {
    scratch[2 * (m * h + l)] = v.re;
    scratch[2 * (m * h + l) + 1] = v.im;
  };
  displacement_block(spec, point.alpha, T{} + 1.0, spec.dim, 0, h, put);
  for (Index m = 0; m < spec.dim; ++m) {
    for (Index k = 0; k < h; ++k) {  // Row m of D rho_h, in the spare row of the scratch space.
      Cx<T> sum{};
      const Index end = k + spec.noise_band < h ? k + spec.noise_band + 1 : h;
      for (Index j = k > spec.noise_band ? k - spec.noise_band : 0; j < end; ++j) {
        const Cx<T> a = get(m, j);
        const double* b = spec.noise + 2 * (j * h + k);
        sum = {sum.re + a.re * b[0] - a.im * b[1], sum.im + a.re * b[1] + a.im * b[0]};
      }
      put(spec.dim, k, scaled(sum, scale));
    }
    for (Index l = 0; l <= m; ++l) {
      Cx<T> sum{};
      for (Index k = 0; k < h; ++k) {
        const Cx<T> a = get(spec.dim, k);
        const Cx<T> b = get(l, k);
        sum = {sum.re + a.re * b.re + a.im * b.im, sum.im + a.im * b.re - a.re * b.im};
      }
      out.element(m, l, sum);
    }
  }
}

/// exp(i m theta) pi^(1/4) psi_m(x), from sqrt(m+1) psi_{m+1} = sqrt(2) x psi_m - sqrt(m)
/// psi_{m-1}.
template <class T, class Sink>
FOCKFIT_HD void quadrature(const FactorSpec& spec, const Point<T>& point, const T& scale,
                           Sink& out) {
  const T x = point.x * 1.41421356237309504880;
  Cx<T> phase{T{} + 1.0, T{}};
  T previous{};
  T value = scale;
  for (Index m = 0; m < spec.dim; ++m) {
    out.ket(m, scaled(phase, value));
    const T next = (x * value - previous * spec.roots[m]) * inverse_root(spec, m + 1);
    previous = value;
    value = next;
    phase = times(phase, point.phase);
  }
}

/// sqrt(pi) times the homodyne operator at efficiency eta. At theta = 0 its generating function is
/// exp(-x^2 + sqrt(2 eta) x (s + t) - eta (s^2 + t^2) / 2 + (1 - eta) s t), which gives
///   sqrt(l+1) R[m, l+1] = sqrt(2 eta) x R[m, l] - eta sqrt(l) R[m, l-1]
///                         + (1 - eta) sqrt(m) R[m-1, l].
template <class T, class Sink>
FOCKFIT_HD void lossy_quadrature(const FactorSpec& spec, const Point<T>& point, const T& scale,
                                 Strided<T> last_row, Sink& out) {
  const double eta = spec.efficiency;
  const T x = point.x * ::sqrt(2 * eta);
  const Cx<T> back{point.phase.re, -point.phase.im};
  Cx<T> row_phase{T{} + 1.0, T{}};
  T edge_before{};
  T edge = scale;
  for (Index m = 0; m < spec.dim; ++m) {
    Cx<T> phase = row_phase;
    T previous{};
    T value = edge;
    for (Index l = 0; l < m; ++l) {
      out.element(m, l, scaled(phase, value));
      const double c = inverse_root(spec, l + 1);
      const T next = (x * c) * value + (last_row[l] * ((1 - eta) * spec.roots[m] * c) -
                                        previous * (eta * spec.roots[l] * c));
      last_row[l] = value;
      previous = value;
      value = next;
      phase = times(phase, back);
    }
    out.element(m, m, Cx<T>{value, T{}});
    last_row[m] = value;
    const T next = (x * edge - edge_before * (eta * spec.roots[m])) * inverse_root(spec, m + 1);
    edge_before = edge;
    edge = next;
    row_phase = times(row_phase, point.phase);
  }
}

/// Sends every element of one factor to `out`. Family::table has no recurrence.
template <class T, class Sink>
FOCKFIT_HD void emit(const FactorSpec& spec, const Point<T>& point, const T& scale,
                     Strided<T> scratch, Sink& out) {
  switch (spec.family) {
    case Family::coherent:
      return coherent(spec, point, scale, out);
    case Family::number:
      return number(spec, point, scale, out);
    case Family::quadrature:
      return quadrature(spec, point, scale, out);
    case Family::displaced:
      return displaced(spec, point, scale, out);
    case Family::sandwich:
      return sandwich(spec, point, scale, scratch, out);
    case Family::lossy_quadrature:
      return lossy_quadrature(spec, point, scale, scratch, out);
    case Family::characteristic:
    case Family::rotation:
      return unitary(spec, point, scale, out);
    case Family::table:
    case Family::qubit:
      return;
  }
}

}  // namespace fockfit::families

// A vector of numbers, with arithmetic in each lane. GCC and Clang have such a type. For other
// compilers it is a class, whose arithmetic is Eigen's.
#pragma once

#include <Eigen/Core>

#include "fockfit/core.hpp"

#if !defined(__GNUC__) && !defined(__clang__) && !defined(FOCKFIT_PLAIN_VECTORS)
#define FOCKFIT_PLAIN_VECTORS
#endif

namespace fockfit::cpu {

template <class Real, int Bytes>
struct alignas(Bytes) PlainLanes {
  static constexpr int kCount = Bytes / sizeof(Real);
  using Array = Eigen::Array<Real, kCount, 1>;

  Real& operator[](Index i) { return lanes[i]; }
  const Real& operator[](Index i) const { return lanes[i]; }

  [[nodiscard]] auto array() const { return Eigen::Map<const Array>(lanes); }
  template <class Expression>
  static PlainLanes of(const Expression& expression) {
    PlainLanes result;
    Eigen::Map<Array>(result.lanes, kCount) = expression;
    return result;
  }

  friend PlainLanes operator-(const PlainLanes& a) { return of(-a.array()); }

// NOLINTBEGIN(bugprone-macro-parentheses)
#define FOCKFIT_IN_EACH_LANE(op)                                                            \
  friend PlainLanes operator op(const PlainLanes& a, const PlainLanes& b) {                 \
    return of(a.array() op b.array());                                                      \
  }                                                                                         \
  friend PlainLanes operator op(const PlainLanes& a, Real b) { return of(a.array() op b); } \
  friend PlainLanes operator op(Real a, const PlainLanes& b) { return of(a op b.array()); } \
  PlainLanes& operator op## = (const PlainLanes& b) { return *this = *this op b; }          \
  PlainLanes& operator op## = (Real b) { return *this = *this op b; }
  // NOLINTEND(bugprone-macro-parentheses)
  FOCKFIT_IN_EACH_LANE(+)
  FOCKFIT_IN_EACH_LANE(-)
  FOCKFIT_IN_EACH_LANE(*)
  FOCKFIT_IN_EACH_LANE(/)
#undef FOCKFIT_IN_EACH_LANE

  // For integers.
  PlainLanes operator<<(unsigned bits) const {
    return of(array().unaryExpr([=](Real x) { return x << bits; }));
  }
  PlainLanes operator>>(unsigned bits) const {
    return of(array().unaryExpr([=](Real x) { return x >> bits; }));
  }
  PlainLanes operator|(Real mask) const {
    return of(array().unaryExpr([=](Real x) { return x | mask; }));
  }

  Real lanes[kCount];
};

template <class Real, int Bytes>
struct LanesOf {
#ifdef FOCKFIT_PLAIN_VECTORS
  using type = PlainLanes<Real, Bytes>;
#else
  // GCC ignores the attribute in an alias of a template's parameter.
  typedef Real type __attribute__((vector_size(Bytes)));  // NOLINT(modernize-use-using)
#endif
};
template <class Real, int Bytes>
using Lanes = typename LanesOf<Real, Bytes>::type;

/// x < y ? a : b, in each lane.
template <class V>
V where_less(const V& x, const V& y, const V& a, const V& b) {
#ifdef FOCKFIT_PLAIN_VECTORS
  return V::of((x.array() < y.array()).select(a.array(), b.array()));
#else
  return x < y ? a : b;
#endif
}

/// The lanes of a, and then those of b, are numbered from 0.
template <Index... Chosen, class V>
V shuffled(const V& a, const V& b) {
#ifdef FOCKFIT_PLAIN_VECTORS
  return {{(Chosen < V::kCount ? a : b)[Chosen % V::kCount]...}};
#elif defined(__clang__)
  return __builtin_shufflevector(a, b, Chosen...);
#else
  return __builtin_shuffle(a, b, decltype(a < b){Chosen...});
#endif
}

}  // namespace fockfit::cpu

// What the CPU and the CUDA kernels share: plain descriptions of work, and counter-based hashing.
#pragma once

#include <cmath>
#include <cstdint>

#include "fockfit/core.hpp"

#ifdef __CUDACC__
#define FOCKFIT_HD __host__ __device__
#else
#define FOCKFIT_HD
#endif

namespace fockfit {
namespace backend {}
using namespace backend;
}  // namespace fockfit

namespace fockfit::backend {

inline constexpr double kPi = 3.141592653589793238462643383279502884;

/// The most modes of a density matrix, and those of a chain and its shots. A table of shots with
/// more columns is transposed.
inline constexpr int kMostModes = 64;
inline constexpr int kMostChainModes = 10000;

FOCKFIT_HD constexpr Index ceil_div(Index a, Index b) { return (a + b - 1) / b; }
FOCKFIT_HD constexpr Index round_up(Index a, Index b) { return ceil_div(a, b) * b; }

/// Output `counter` of the SplitMix64 generator started at `key`.
FOCKFIT_HD constexpr std::uint64_t hash(std::uint64_t key, std::uint64_t counter) {
  std::uint64_t z = key + (counter + 1) * 0x9E3779B97F4A7C15ULL;
  z = (z ^ (z >> 30U)) * 0xBF58476D1CE4E5B9ULL;
  z = (z ^ (z >> 27U)) * 0x94D049BB133111EBULL;
  return z ^ (z >> 31U);
}

/// The top 53 bits, as a number in [0, 1).
FOCKFIT_HD constexpr double unit_interval(std::uint64_t bits) {
  return static_cast<double>(static_cast<std::int64_t>(bits >> 11U)) * 0x1p-53;
}

/// Rows first .. first + count of a table or, if `population` is set, those draws of an endless
/// sample with replacement from its first `population` rows.
struct Rows {
  Index first = 0;
  Index count = 0;
  Index population = 0;
  std::uint64_t key = 0;

  FOCKFIT_HD Index operator[](Index i) const {
    if (population == 0) return first + i;
    return static_cast<Index>(unit_interval(hash(key, first + i)) *
                              static_cast<double>(population));
  }
  [[nodiscard]] Rows part(Index offset, Index size) const {
    return {first + offset, size, population, key};
  }
};

/// Where a gather writes element (i, j): data[i row_stride + j col_stride], with the imaginary part
/// `imag_offset` further on. An offset of 0 leaves that part out.
struct Target {
  double* data = nullptr;
  Index row_stride = 1;
  Index col_stride = 0;
  Index imag_offset = 0;
};

FOCKFIT_HD constexpr bool is_complex(Scalar type) {
  return type == Scalar::complex64 || type == Scalar::complex128;
}
/// The real numbers in one entry.
FOCKFIT_HD constexpr Index parts_of(Scalar type) { return is_complex(type) ? 2 : 1; }
FOCKFIT_HD constexpr bool is_single(Scalar type) {
  return type == Scalar::float32 || type == Scalar::complex64;
}

/// factor * *times / *over, where those two need not leave a device. Null stands for 1.
struct Coefficient {
  FOCKFIT_HD Coefficient(double plain, const double* multiplier = nullptr,
                         const double* divisor = nullptr)
      : factor(plain), times(multiplier), over(divisor) {}

  [[nodiscard]] FOCKFIT_HD double value() const {
    const double product = times != nullptr ? factor * *times : factor;
    return over != nullptr ? product / *over : product;
  }

  double factor;
  const double* times;
  const double* over;
};

/// *result = x . y, or the square root of that.
struct Dot {
  Index size = 0;
  const double* x = nullptr;
  const double* y = nullptr;
  double* result = nullptr;
  bool root = false;
};

/// The kinds of per-mode factor. Each reads the listed numbers for every point.
enum class Family : std::uint8_t {
  coherent,          ///< x, y: the ket |alpha>.
  number,            ///< x, y, n: the ket D(alpha)|n>.
  quadrature,        ///< x, theta: the ket |x, theta>.
  displaced,         ///< x, y: the operator D z^n D†, with z = `ratio`.
  sandwich,          ///< x, y: the operator D rho_h D†.
  lossy_quadrature,  ///< x, theta: |x, theta><x, theta| seen with an `efficiency`.
  table,             ///< The real parts, then the imaginary parts, of a row-major matrix.
  characteristic,    ///< x, y, phi: exp(i phi) D.
  rotation,          ///< x, y: D z^n D†, with z = `rotation` on the unit circle.
  qubit,             ///< Nothing: one matrix serves all points. No back end sees it.
};

FOCKFIT_HD constexpr bool is_ket(Family family) { return family <= Family::quadrature; }
/// Whether the operators are unitary. What is stored is the Hermitian part of `turn` times one.
FOCKFIT_HD constexpr bool is_unitary(Family family) {
  return family == Family::characteristic || family == Family::rotation;
}

/// How many real numbers a family reads for each point.
constexpr Index input_count(Family family, Index dim) {
  if (family == Family::qubit) return 0;
  if (family == Family::table) return 2 * dim * dim;
  return family == Family::number || family == Family::characteristic ? 3 : 2;
}

/// A complex number that a kernel can take by value.
struct Phasor {
  double re = 1;
  double im = 0;
};

/// One mode's factor. A ket is stored as d real parts, then d imaginary parts. An operator F is
/// stored as d^2 reals: Re F[m, l] at m d + l for m >= l, and Im F[m, l] at l d + m for m > l.
struct FactorSpec {
  Family family = Family::coherent;
  Index dim = 1;
  double ratio = 0;        ///< z, of Family::displaced.
  double efficiency = 1;   ///< Of Family::lossy_quadrature.
  double input_scale = 1;  ///< Multiplies a quadrature, or alpha.
  bool normalise = false;  ///< Store the factor with a trace near 1, and keep the log of its scale.
  Index reach = 1;         ///< One more than the highest level that a recurrence touches.
  const double* roots = nullptr;  ///< sqrt(k) for k <= reach, then their reciprocals.
  const double* noise = nullptr;  ///< rho_h, complex and row-major.
  Index noise_dim = 0;
  Index noise_band = 0;  ///< rho_h[j, k] = 0 for |j - k| > noise_band.
  Phasor rotation = {};  ///< These two are of the families that are unitary.
  Phasor turn = {};

  /// How many numbers of scratch space one point needs.
  [[nodiscard]] FOCKFIT_HD Index scratch() const {
    if (family == Family::sandwich) return 2 * noise_dim * (dim + 1);
    return family == Family::lossy_quadrature ? dim : 0;
  }
};

enum class LossKind : std::uint8_t { squares, likelihood, binomial };

/// With p the contraction of the stored factors, one point adds to the objective
///   squares:     weight ((scale p - value) / sigma)^2
///   likelihood:  -weight count log(scale p exp(log_scale))
///   binomial:    weight count (f log(f / q) + (1 - f) log((1 - f) / (1 - q))).
/// There f runs from 0 to 1 as the value runs from `lower` to 1, and q runs from if_lower to
/// if_upper as scale p does.
struct LossSpec {
  LossKind kind = LossKind::squares;
  double scale = 1;
  double weight = 1;
  double floor = 0;  ///< A density or chance counts as at least this, which clips its inverse.
  bool curvature = false;  ///< Give the second derivative in p instead of the first.
  double lower = 0;
};

/// A tile's numbers besides the factors. Each loss reads its own, and the others may be null.
struct Observations {
  const double* values = nullptr;
  const double* sigma = nullptr;   ///< Null means 1.
  const double* counts = nullptr;  ///< Null means 1.
  const double* if_upper = nullptr;
  const double* if_lower = nullptr;
  const double* log_scale = nullptr;  ///< Of what a normalised factor was divided by.
};

/// Statistics of all the real and imaginary parts in a table. NaN and infinity are only counted.
struct Summary {
  double min = HUGE_VAL;
  double max = -HUGE_VAL;
  double sum = 0;
  double squares = 0;
  double not_finite = 0;
  double fractional = 0;  ///< How many are not whole numbers.

  FOCKFIT_HD void add(double x) {
    if (!(x - x == 0)) {  // NOLINT(misc-redundant-expression)
      not_finite += 1;
      return;
    }
    min = x < min ? x : min;
    max = x > max ? x : max;
    sum += x;
    squares += x * x;
    if (::fabs(x) < 0x1p52 && static_cast<double>(static_cast<Index>(x)) != x) fractional += 1;
  }
  FOCKFIT_HD void merge(const Summary& other) {
    min = other.min < min ? other.min : min;
    max = other.max > max ? other.max : max;
    sum += other.sum;
    squares += other.squares;
    not_finite += other.not_finite;
    fractional += other.fractional;
  }
};

/// The eigenpairs of a + a† in the work dimension. They come as +-lambda, so only those with
/// lambda >= 0 are kept, and the vectors are scaled to stand for both.
struct Spectrum {
  Index dim = 0;
  Index pairs = 0;
  const double* values = nullptr;
  const double* vectors = nullptr;  ///< dim x pairs, column-major: the rows that the cut keeps.
  double limit = HUGE_VAL;          ///< Past this |alpha|, every element is zero to rounding.
};

}  // namespace fockfit::backend

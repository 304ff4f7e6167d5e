// The rotation, Kerr phase and displacement that bring one state nearest to another. The overlap
// has many maxima in the two phases, so those are searched on a grid, one mode at a time.
#include "linalg/states.hpp"
#include "models/decoherence.hpp"
#include "models/effects.hpp"
#include "optimize/lbfgs.hpp"

namespace fockfit::models {
namespace {

/// For d levels the grid has 8 d rotations, and Kerr phases pi / d^2 apart, up to this many on
/// either side of 0. A node then misses at most about the second share of a peak.
constexpr Index kMostKerrSteps = 2048;
constexpr double kMissedShare = 0.25;
/// So many of the highest peaks are climbed, and as many of those nearest zero.
constexpr Index kClimbedPeaks = 24;
/// Overlaps that differ by less are equal.
constexpr double kTie = 1e-8;
constexpr double kSlopeStep = 1e-7;

using Slope = std::function<double(const Vector& x, Vector& gradient)>;

/// Moves x uphill, and returns the function there.
double maximise(Engine& host, const Slope& function, double first_move, Vector& x) {
  constexpr Index kMostEvaluations = 250;
  const auto numbers = [](const Matrix& m) {
    return transformed(m.row_major(), [](Complex z) { return z.real(); });
  };
  const auto lowered = [&](const Matrix& at, Matrix& gradient) {
    Vector slope(x.size());
    const double value = function(numbers(at), slope);
    gradient = Matrix::from(host, -1 * slope);
    return -value;
  };
  SmoothDescent descent({lowered, first_move}, Matrix::from(host, x));
  descent.descend(kTie * kSlopeStep, kMostEvaluations);
  x = numbers(descent.x());
  return -descent.value();
}

/// Re sum(c_mn exp(-i (phi_m - phi_n))), where phi_n = x_0 n + x_1 n (n - 1) / 2.
struct PhaseOverlap {
  [[nodiscard]] std::vector<Complex> phases(double rotation, double kerr) const {
    return transformed(indices(c.rows()),
                       [&](Index n) { return phase_of_level(n, rotation, kerr); });
  }

  double operator()(const Vector& x, Vector& gradient) const {
    const std::vector<Complex> e = phases(x[0], x[1]);
    double value = 0;
    for (Index n = 0; n < c.rows(); ++n) {
      Complex sum = 0;
      for (Index m = 0; m < c.rows(); ++m) sum += c(m, n) * e[m];
      sum *= std::conj(e[n]);
      value += sum.real();
      if (rotations > 1) gradient[0] -= 2 * real(n) * sum.imag();
      if (kerrs > 0) gradient[1] -= real(n * (n - 1)) * sum.imag();
    }
    return value;
  }

  [[nodiscard]] Vector node(Index i, Index j) const {
    return {std::remainder(2 * kPi * real(i) / real(rotations), 2 * kPi),
            kPi * real(j - kerrs) / real(c.rows() * c.rows())};
  }

  /// The overlap at each node, but for a constant.
  [[nodiscard]] RealMatrix on_grid() const {
    const Index d = c.rows();
    RealMatrix waves(c.engine(), rotations, 2 * d);
    RealMatrix sums(c.engine(), 2 * d, 2 * kerrs + 1);
    for (Index k = 0; k < d; ++k) {
      for (Index i = 0; i < rotations; ++i) {
        waves(i, k) = std::cos(real(k) * node(i, 0)[0]);
        waves(i, d + k) = std::sin(real(k) * node(i, 0)[0]);
      }
    }
    for (Index j = 0; j < sums.cols; ++j) {
      const std::vector<Complex> e = phases(0, node(0, j)[1]);
      for (Index n = 0; n < d; ++n) {
        for (Index m = n + 1; m < d; ++m) {
          const Complex term = c(m, n) * e[m] * std::conj(e[n]);
          sums(m - n, j) += term.real();
          sums(d + m - n, j) += term.imag();
        }
      }
    }
    return waves * sums;
  }

  /// The nodes that may be beside the highest peak, from the highest down.
  [[nodiscard]] std::vector<Vector> peaks() const {
    const RealMatrix f = on_grid();
    const auto [least, most] = std::ranges::minmax(f.numbers);
    std::multimap<double, Vector, std::greater<>> found;
    for (Index j = 0; j < f.cols; ++j) {
      for (Index i = 0; i < f.rows; ++i) {
        bool high = f(i, j) >= most - kMissedShare * (most - least);
        for (Index k = 0; high && k < 9; ++k) {
          high = f(i, j) >= f((i + f.rows + k % 3 - 1) % f.rows,
                              std::clamp<Index>(j + k / 3 - 1, 0, f.cols - 1));
        }
        if (high) found.emplace(f(i, j), node(i, j));
      }
    }
    return transformed(found, [](const auto& peak) { return peak.second; });
  }

  [[nodiscard]] Vector best() const {
    std::vector<Vector> starts = peaks();
    const Index count = std::min(kClimbedPeaks, std::ssize(starts));
    std::ranges::stable_sort(starts.begin() + count, starts.end(), {}, squares_of);
    starts.resize(std::min(2 * kClimbedPeaks, std::ssize(starts)));
    Vector chosen{0, 0};
    Vector unused(2);
    double top = (*this)(chosen, unused);
    for (Vector& x : starts) {
      const double value = maximise(c.engine(), std::cref(*this), 1 / real(c.rows() * c.rows()), x);
      if (value < top - kTie || (value < top + kTie && squares_of(x) >= squares_of(chosen)))
        continue;
      top = value;
      chosen = x;
    }
    return chosen;
  }

  Matrix c;
  Index rotations, kerrs;
};

}  // namespace

void Effects::match_mean(const Matrix& u, const Matrix& rho, Index mode, Vector& x) const {
  const auto re = find(Effect::displacement, mode);
  if (!re) return;
  const auto field = [&](const Matrix& factor) {
    const Matrix own = partial_trace(outer(factor, factor), dims_, {mode});
    Complex sum = 0;
    for (Index n = 1; n < own.rows(); ++n) sum += std::sqrt(real(n)) * own(n, n - 1);
    return sum / trace(own);
  };
  const Complex lack = field(rho) - field(moved(u, x));  // rho^2 has less noise than rho.
  x[*re] += lack.real();
  x[find(Effect::displacement_imag, mode).value_or(0)] += lack.imag();
}

// With `alone`, the other modes are traced out, so their phases need not be known yet.
void Effects::match_phases(const Matrix& u, const Matrix& rho, Index mode, bool alone,
                           Vector& x) const {
  const std::array own{find(Effect::rotation, mode), find(Effect::kerr, mode)};
  if (!own[0] && !own[1]) return;
  Vector back(x.size());
  Vector others(x.size());
  for (std::size_t j = 0; j < x.size(); ++j) {
    if (entries_[j].effect > Effect::kerr) back[j] = -x[j];
    if (entries_[j].effect <= Effect::kerr && entries_[j].mode != mode) others[j] = x[j];
  }
  const Matrix v = moved(u, others);
  Matrix a = moved(adjoint(moved(rho, back)), back);
  Matrix b = outer(v, v);
  if (alone) {
    a = partial_trace(a, dims_, {mode});
    b = partial_trace(b, dims_, {mode});
  }
  const Index d = dims_[mode];
  PhaseOverlap overlap{Matrix::zeros(u.engine(), d, d), own[0] ? 8 * d : 1,
                       own[1] ? std::min(d * d, kMostKerrSteps) : 0};
  const Index stride = alone ? 1 : mode_stride(dims_, mode);
  for (Index j = 0; j < a.cols(); ++j) {
    for (Index i = 0; i < a.rows(); ++i)
      overlap.c(i / stride % d, j / stride % d) += std::conj(a(i, j)) * b(i, j);
  }
  const Vector best = overlap.best();
  for (std::size_t k = 0; k < 2; ++k) {
    if (const auto j = own[k]) x[*j] = best[k];
  }
}

double Effects::climb(const Matrix& u, const Matrix& rho, Vector& x) const {
  const auto overlap = [&](Vector at, Vector& gradient) {
    const Matrix v = moved(u, at);
    const Matrix pull = product(rho, v);
    for (std::size_t j = 0; j < at.size() && entries_[j].effect < Effect::loss; ++j) {
      const double here = std::exchange(at[j], at[j] + kSlopeStep);
      const Matrix above = moved(u, at);
      at[j] = here - kSlopeStep;
      gradient[j] = dot(pull, above - moved(u, at)) / kSlopeStep;
      at[j] = here;
    }
    return dot(pull, v);
  };
  return maximise(u.engine(), overlap, std::pow(real(std::ranges::max(dims_)), -2), x);
}

// A mean that is off may be due to the phases, or to a displacement. Both are tried.
Vector Effects::aligned(const Matrix& u, const Matrix& rho) const {
  Vector best(entries_.size());
  if (entries_.empty() || entries_[0].effect >= Effect::loss) return best;
  const bool displaces = std::ranges::count(entries_, Effect::displacement, &Entry::effect) > 0;
  const int sweeps = displaces || dims_.size() > 1 ? 3 : 1;
  double top = -HUGE_VAL;
  for (int mean_first = 0; mean_first <= (displaces ? 1 : 0); ++mean_first) {
    Vector x(entries_.size());
    double value = 0;
    for (int sweep = 0; sweep < sweeps; ++sweep) {
      for (Index mode = 0; mode < std::ssize(dims_); ++mode) {
        if (mean_first == 1 && sweep == 0) match_mean(u, rho, mode, x);
        match_phases(u, rho, mode, sweep == 0, x);
      }
      value = climb(u, rho, x);
    }
    if (value < top + kTie) continue;
    top = value;
    best = x;
  }
  return best;
}

}  // namespace fockfit::models

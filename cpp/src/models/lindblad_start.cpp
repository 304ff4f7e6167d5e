// Where the fit of a master equation begins. The two frequencies have many local minima, so they
// come from a periodogram of the coherences over ever longer lags (Blackman and Tukey). The decay
// rates come from a scan.
#include "models/lindblad.hpp"

namespace fockfit::models {
namespace {

/// The periodogram is of so many entries, and the scans of so many diagonals: the strongest.
constexpr Index kEntriesInPeriodogram = 48;
constexpr Index kBandsInScan = 6;
/// Peaks of this share of the highest may be its aliases. So many of those are followed.
constexpr double kAliasShare = 0.9;
constexpr Index kAliases = 4;
/// A peak is followed on a grid of so many points to either side.
constexpr Index kPointsAroundPeak = 8;
/// A search over frequencies fits noise worth about this many of a state's levels.
constexpr double kFittedLevels = 6;

/// An entry times its conjugate a `lag` earlier. It has turned by detuning `band` + kerr `bend`.
struct Product {
  Complex value;
  double lag, band, bend;
};

/// Indices of the largest, in falling order.
std::vector<Index> strongest(const Vector& x, Index most) {
  std::vector<Index> order = sorted_indices(std::ssize(x), [&](Index i) { return -x[i]; });
  order.resize(std::min(most, std::ssize(x)));
  std::erase_if(order, [&](Index i) { return x[i] == 0; });
  return order;
}

class Start {
 public:
  Start(const Matrix& states, const Vector& times)
      : states_(&states), dim_(states.rows()), gaps_(times) {
    Vector entries(dim_ * dim_);
    Vector bands(dim_);
    for (Index j = 0; j < states.cols(); ++j) {
      for (Index n = j % dim_, m = n + 1; m < dim_; ++m) {
        entries[m + n * dim_] += std::norm(states(m, j));
        bands[m - n] += std::norm(states(m, j));
      }
    }
    bands_ = strongest(bands, kBandsInScan);
    for (const Index e : strongest(entries, kEntriesInPeriodogram))
      add_products(e % dim_, e / dim_, times);
    std::ranges::stable_sort(products_, {}, &Product::lag);
  }

  [[nodiscard]] Vector rates() const {
    Vector rates(kRates);
    for (const Rate rate : {kLoss, kThermal}) scan(rates, {0}, rate);
    rates[kDephasing] = kSlowest;
    std::vector<Vector> trials{rates};
    for (const Vector& peak : peaks(rates)) trials.push_back(peak);
    for (Vector& one : trials) scan(one, bands_, kDephasing);
    const Vector left =
        transformed(trials, [&](const Vector& one) { return unexplained(one, bands_); });
    const double allowed = std::ranges::min(left) * (1 + kFittedLevels / real(states_->cols()));
    const auto order = [&](Index i) { return left[i] <= allowed ? speed(trials[i]) : HUGE_VAL; };
    return trials[sorted_indices(std::ssize(left), order)[0]];
  }

 private:
  /// A rate that hardly shows in the whole sweep.
  static constexpr double kSlowest = 0.004;

  static double speed(const Vector& rates) {
    return std::abs(rates[kDetuning]) + 2 * std::abs(rates[kKerr]);
  }

  /// For lags of 1, 2, 4, ... frames. Those of equal time are summed.
  void add_products(Index m, Index n, const Vector& times) {
    constexpr double kSameLag = 1e-9;
    const auto entry = [&](std::size_t k) {
      return (*states_)(m, n + static_cast<Index>(k) * dim_);
    };
    for (std::size_t frames = 1; frames < times.size(); frames *= 2) {
      for (std::size_t k = 0; k + frames < times.size(); ++k) {
        const double lag = times[k + frames] - times[k];
        if (k == 0 || std::abs(lag - products_.back().lag) > kSameLag)
          products_.push_back({0, lag, real(m - n), real((m - n) * (m + n - 1)) / 2});
        products_.back().value += entry(k + frames) * std::conj(entry(k));
        if (frames == 1 && lag > 0) steps_.push_back({lag, std::abs(entry(k + 1) * entry(k))});
      }
    }
  }

  /// The median gap, among frames that have coherence.
  [[nodiscard]] double typical_gap() const {
    auto steps = steps_;
    std::ranges::sort(steps);
    double left = sum_over(steps, [](const auto& step) { return step[1]; }) / 2;
    for (const auto& [gap, weight] : steps) {
      left -= weight;
      if (left <= 0) return gap;
    }
    return 1;
  }

  /// The periodogram of the lags up to twice this, at each detuning (a row) and Kerr (a column).
  [[nodiscard]] RealMatrix periodogram(double lag, const Vector& detunings,
                                       const Vector& kerrs) const {
    constexpr Index kAtOnce = 256;
    const Engine& host = states_->engine();
    RealMatrix sum(host, std::ssize(detunings), std::ssize(kerrs));
    const Index count =
        std::ranges::upper_bound(products_, 2.5 * lag, {}, &Product::lag) - products_.begin();
    for (Index first = 0; first < count; first += kAtOnce) {
      host.poll();
      const Index terms = std::min(kAtOnce, count - first);
      RealMatrix a(host, sum.rows, 2 * terms);
      RealMatrix b(host, 2 * terms, sum.cols);
      for (Index t = 0; t < terms; ++t) {
        const Product& p = products_[first + t];
        for (Index i = 0; i < sum.rows; ++i) {
          const Complex z = p.value * std::polar(1.0, p.lag * p.band * detunings[i]);
          std::tie(a(i, 2 * t), a(i, 2 * t + 1)) = std::pair(z.real(), -z.imag());
        }
        for (Index j = 0; j < sum.cols; ++j) {
          const Complex z = std::polar(1.0, p.lag * p.bend * kerrs[j]);
          std::tie(b(2 * t, j), b(2 * t + 1, j)) = std::pair(z.real(), z.imag());
        }
      }
      multiply(a, b, sum.numbers.data(), 1);
    }
    return sum;
  }

  /// The highest peak, those of its aliases that are nearest zero, and the highest without Kerr.
  [[nodiscard]] std::vector<Vector> peaks(const Vector& decay) const {
    const auto axis = [](double centre, double step, Index half) {
      return transformed(indices(2 * half + 1),
                         [&](Index i) { return centre + step * real(i - half); });
    };
    const double gap = typical_gap();
    const std::array halves{4 * dim_, 4 * ceil_div(dim_ * dim_, 4)};
    const std::array steps{kPi / gap / real(halves[0]), kPi / gap / real(halves[1])};
    const Vector detunings = axis(0, steps[0], halves[0]);
    const Vector kerrs = axis(0, steps[1], halves[1]);
    const RealMatrix heights = periodogram(gap, detunings, kerrs);
    const auto at = [&](Index place) {
      Vector rates = decay;
      rates[kDetuning] = detunings[place % heights.rows];
      rates[kKerr] = kerrs[place / heights.rows];
      return rates;
    };
    const auto followed = [&](Vector rates, Index kerr_points) {
      for (int octave = 1; std::ldexp(gap, octave) < 2; ++octave) {
        const double share = std::ldexp(1, -octave);
        const Vector x = axis(rates[kDetuning], share * steps[0], kPointsAroundPeak);
        const Vector y = axis(rates[kKerr], share * steps[1], kerr_points);
        const Vector near = periodogram(gap / share, x, y).numbers;
        const Index best = std::ranges::max_element(near) - near.begin();
        std::tie(rates[kDetuning], rates[kKerr]) =
            std::pair(x[best % std::ssize(x)], y[best / std::ssize(x)]);
      }
      return rates;
    };
    const auto lowest_peaks = [&](const Vector& all, Index first, Index most) {
      const double enough = kAliasShare * std::ranges::max(all);
      std::vector<Vector> found;
      for (Index i = 0; i < std::ssize(all); ++i) {
        bool is_peak = all[i] >= enough;
        for (const Index column : {-heights.rows, Index{0}, heights.rows}) {
          for (Index j = std::max<Index>(i + column - 1, 0);
               is_peak && j <= i + column + 1 && j < std::ssize(all); ++j)
            is_peak = all[j] <= all[i];
        }
        if (is_peak) found.push_back(at(first + i));
      }
      std::ranges::stable_sort(found, {}, speed);
      found.resize(std::min(most, std::ssize(found)));
      return found;
    };
    std::vector<Vector> found = lowest_peaks(heights.numbers, 0, kAliases);
    found.push_back(at(std::ranges::max_element(heights.numbers) - heights.numbers.begin()));
    for (Vector& one : found) one = followed(one, kPointsAroundPeak);
    for (const Vector& one : lowest_peaks(heights.column(halves[1]), halves[1] * heights.rows, 1))
      found.push_back(followed(one, 0));
    return found;
  }

  /// The squares of a diagonal that are left, if it starts as suits it best.
  [[nodiscard]] double unexplained_in(const Vector& rates, Index band) const {
    const Engine& host = states_->engine();
    const Index d = dim_ - band;
    const auto steps = transformed(
        gaps_.distinct, [&](double gap) { return band_propagator(host, dim_, band, rates, gap); });
    ComplexMatrix normal(host, d, d);
    ComplexMatrix sum(host, d, 1);
    double squares = 0;
    for (Index k = frames_in(*states_); k-- > 0;) {
      if (k < std::ssize(gaps_.after)) {
        const ComplexMatrix& step = steps[gaps_.after[k]];
        normal = step.adjoint() * (normal * step);
        sum = step.adjoint() * sum;
      }
      normal = std::move(normal).shifted(1);
      for (Index n = 0; n < d; ++n) {
        const Complex entry = (*states_)(n + band, n + k * dim_);
        sum(n, 0) += entry;
        squares += std::norm(entry);
      }
    }
    const ComplexMatrix explained = inverse_cholesky_factor(normal) * sum;
    return squares - sum_over(explained.numbers, [](Complex z) { return std::norm(z); });
  }

  [[nodiscard]] double unexplained(const Vector& rates, const std::vector<Index>& bands) const {
    states_->engine().poll();
    return sum_over(bands, [&](Index band) { return unexplained_in(rates, band); });
  }

  /// Sets a rate to the one of a geometric row that best explains these diagonals.
  void scan(Vector& rates, const std::vector<Index>& bands, Rate rate) const {
    const double factor = rate == kLoss ? 1.5 : 4;
    const double fastest = rate == kThermal ? real(dim_) : 4 * real(frames_in(*states_));
    double least = HUGE_VAL;
    Vector trial = rates;
    for (int i = 0; (trial[rate] = kSlowest * std::pow(factor, i)) < fastest; ++i) {
      const double left = unexplained(trial, bands);
      if (left < least) std::tie(least, rates) = std::pair(left, trial);
    }
  }

  const Matrix* states_;
  Index dim_;
  Gaps gaps_;
  std::vector<Index> bands_;
  std::vector<Product> products_;
  std::vector<std::array<double, 2>> steps_;  ///< Gaps, with the size of an entry across them.
};

}  // namespace

Vector starting_rates(const Matrix& states, const Vector& times) {
  return Start(states, times).rates();
}

}  // namespace fockfit::models

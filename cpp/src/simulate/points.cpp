// Importance sampling of |W|, by many Metropolis chains that step together so that W is computed
// in batches.
#include <algorithm>

#include "checks/checks.hpp"
#include "fockfit/simulate.hpp"
#include "linear_map/linear_map.hpp"
#include "measurements/measurement.hpp"

namespace fockfit {
namespace {

constexpr Index kMostChains = 2048;

class Chains {
 public:
  /// The chains start from Q, which has the right extent and lacks only the fringes.
  Chains(const View& state, const Dims& dims, Index count, std::uint64_t seed,
         const Runtime& runtime)
      : host_({"cpu", runtime.threads, runtime.poll}),
        dims_(dims),
        modes_(std::ssize(dims)),
        state_(load_factor("state", host_, state, checked_size(dims))),
        random_(seed, -1),
        points_(std::max<Index>(count, 64) * modes_),
        centre_(modes_),
        variance_(modes_) {
    simulate::heterodyne(state, dims, points_, {}, seed, runtime);
    const double share = real(modes_) / real(std::ssize(points_));
    for (Index i = 0; i < std::ssize(points_); ++i) centre_[i % modes_] += share * points_[i];
    for (Index i = 0; i < std::ssize(points_); ++i) {
      variance_[i % modes_] += share * std::norm(points_[i] - centre_[i % modes_]);
    }
    points_.resize(count * modes_);
    heights_ = heights(points_);
  }

  [[nodiscard]] const std::vector<Complex>& points() const { return points_; }

  /// Half of the moves are short steps. The others jump to a Gaussian that covers the state, and
  /// so cross between its lobes. Most move one mode; some move all, for entangled lobes.
  void step() {
    std::vector<Complex> proposed = points_;
    std::vector<double> log_ratio(heights_.size());
    for (std::size_t chain = 0; chain < heights_.size(); ++chain) {
      const bool jump = random_.uniform() < 0.5;
      const bool all = random_.uniform() < 0.3;
      const Index chosen =
          std::min(static_cast<Index>(random_.uniform() * real(modes_)), modes_ - 1);
      for (Index k = all ? 0 : chosen; k <= (all ? modes_ - 1 : chosen); ++k) {
        Complex& alpha = proposed[chain * modes_ + k];
        const Complex z = random_.gaussian();
        if (jump) log_ratio[chain] += std::norm(z) - std::norm(alpha - centre_[k]) / variance_[k];
        alpha = jump ? centre_[k] + std::sqrt(variance_[k]) * z : alpha + 0.6 * z;
      }
    }
    const std::vector<double> found = heights(proposed);
    for (std::size_t chain = 0; chain < heights_.size(); ++chain) {
      if (!(random_.uniform() * heights_[chain] < found[chain] * std::exp(log_ratio[chain])))
        continue;
      heights_[chain] = found[chain];
      std::copy_n(&proposed[chain * modes_], modes_, &points_[chain * modes_]);
    }
  }

 private:
  std::vector<double> heights(const std::vector<Complex>& points) {
    std::vector<double> values(points.size() / modes_);
    LinearMap(host_, wigner_at(View(points, modes_), true), dims_).apply(state_, true, values);
    for (double& v : values) v = std::abs(v);
    return values;
  }

  Engine host_;
  Dims dims_;
  Index modes_;
  Matrix state_;
  Random random_;
  std::vector<Complex> points_, centre_;
  std::vector<double> variance_, heights_;
};

}  // namespace

void sample_points(const View& state, const Dims& dims, Output<Complex> out, std::uint64_t seed,
                   const Runtime& runtime) {
  checked_size(dims);
  const Index modes = std::ssize(dims);
  if (out.data == nullptr || out.device >= 0 || out.size < 1 || out.size % modes != 0) {
    refuse("out must be host memory for a positive number of points, each of ", modes, " mode(s)");
  }
  Chains chains(state, dims, std::min(out.size / modes, kMostChains), seed, runtime);
  const Index apart = 12 + 8 * modes;
  for (Index done = 0; done < out.size; done += std::ssize(chains.points())) {
    for (Index i = 0; i < (done == 0 ? 6 : 1) * apart; ++i) chains.step();
    std::copy_n(chains.points().begin(), std::min(std::ssize(chains.points()), out.size - done),
                out.data + done);
  }
}

}  // namespace fockfit

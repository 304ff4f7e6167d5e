// The search for a design. Many random starts descend on the mean variance, which has the fewest
// local minima. The better half goes on each time, to criteria ever nearer to the worst direction.
#include "fockfit/design.hpp"
#include "checks/checks.hpp"
#include "optimal_design/criterion.hpp"
#include "optimize/lbfgs.hpp"

namespace fockfit {

using namespace optimal_design;

namespace {

/// The criteria in turn, as p = 2^this. The last is within a percent or two of the worst direction.
constexpr std::array kSquarings{0, 2, 4, 6, 8};

/// The work that a search aims at: a few seconds. A large design takes one start, and may take
/// more.
constexpr double kSearchFlops = 2e11;
constexpr Index kMostStarts = 32;
/// Evaluations in a descent. The first few dozen make most of the gain.
constexpr Index kMostSteps = 200;
constexpr Index kFewestSteps = 25;

/// The starts fill discs of between these shares of the radius that the operators reach.
constexpr double kLeastReach = 0.4;
constexpr double kMostReach = 1;

/// The first step moves each point by about this, which is well within a fringe of a parity.
constexpr double kFirstMove = 0.1;

struct Candidate {
  Matrix z;
  double value = HUGE_VAL;
};

void improve(const Criterion& criterion, int squarings, Index evaluations, Candidate& own) {
  const auto function = [&](const Matrix& z, Matrix& gradient) {
    return criterion.at(z, squarings, gradient);
  };
  SmoothDescent descent({function, kFirstMove * std::sqrt(real(own.z.rows()))}, own.z.clone());
  descent.descend(-HUGE_VAL, evaluations + 1);
  own = {descent.x().clone(), descent.value()};
}

Matrix random_start(Engine& host, const Measurement& like, const Dims& dims, double limit,
                    Random& random) {
  const double share = kLeastReach + (kMostReach - kLeastReach) * random.uniform();
  const Index points = like.count() / like.parts;
  Matrix z(host, points * std::ssize(dims), 1);
  for (Index k = 0; k < std::ssize(dims); ++k) {
    const Mode& mode = like.operators.modes[k];
    const double reach = std::sqrt(real(std::max(dims[k], mode.top_level + 1))) / mode.zoom();
    // An amplitude is at the limit when z is at pi / 2 times that.
    const double radius = std::min(share * reach, limit * kPi / 2);
    for (Index i = 0; i < points; ++i) z(k * points + i, 0) = radius * random.in_disc();
  }
  return z;
}

void check_design(const Measurement& like, const Dims& dims, Output<Complex> alpha, double limit) {
  const Index size = checked_size(dims);
  like.operators.check_dims(dims);
  const auto is_probed = [](const Mode& mode) {
    return std::ranges::count_if(mode.inputs, is_probe, &Input::role) == 2;
  };
  if (!std::ranges::all_of(like.operators.modes, is_probed)) {
    refuse("like must be values at points alpha, got ", like.name, " data");
  }
  if (size == 1) refuse("dims ", dims_text(dims), " leave nothing to measure");
  if (like.count() < size * size - 1) {
    refuse("n must be at least ", ceil_div(size * size - 1, like.parts),
           ", for the unknowns of a state with dims ", dims_text(dims), ", got ",
           like.count() / like.parts);
  }
  if (!(limit > 0)) refuse("max_amplitude must be positive, got ", limit);
  if (alpha.device >= 0) refuse("alpha must be host memory");
  check_output(alpha, like.count() / like.parts * std::ssize(dims));
}

}  // namespace

double design(const Data& like, const Dims& dims, Output<Complex> alpha,
              const DesignOptions& options) {
  const Measurement& set = awaited(like);
  const double limit = options.max_amplitude.value_or(HUGE_VAL);
  check_design(set, dims, alpha, limit);
  Engine host(on_cpu(options.runtime));
  const Criterion criterion(host, set, dims, limit);

  // The halving makes two descents for each start. One start still takes every criterion.
  const double evaluations = kSearchFlops / criterion.flops(kSquarings[1]);
  const auto starts =
      static_cast<Index>(std::clamp(evaluations / (2 * kMostSteps), 1.0, real(kMostStarts)));
  const auto steps = static_cast<Index>(
      std::clamp(evaluations / kSquarings.size(), real(kFewestSteps), real(kMostSteps)));
  Random random(options.seed);
  std::vector<Candidate> candidates;
  for (Index i = 0; i < starts; ++i) {
    candidates.push_back({random_start(host, set, dims, limit, random)});
  }
  for (const int squarings : kSquarings) {
    for (Candidate& one : candidates) improve(criterion, squarings, steps, one);
    std::ranges::stable_sort(candidates, {}, &Candidate::value);
    candidates.resize(ceil_div(std::ssize(candidates), 2));
  }

  const Matrix& best = candidates[0].z;
  const Index modes = std::ssize(dims);
  const Index points = best.rows() / modes;
  for (Index i = 0; i < best.rows(); ++i) {
    const Complex point = criterion.amplitude(best(i, 0));
    // Rounding must not carry a point past the limit.
    const double inside = std::min(limit * (1 - kAboveRounding) / (std::abs(point) + kTiny), 1.0);
    alpha.data[i % points * modes + i / points] = inside * point;
  }
  return criterion.condition(best);
}

}  // namespace fockfit

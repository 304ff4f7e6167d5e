#include "models/chain/moments.hpp"
#include "statistics.hpp"

namespace fockfit::chain {
namespace {

/// The functions of an earlier outcome: 1, the two parts of the field, and the power. The newest
/// mode is tested in those last three, and in the quartic.
constexpr Index kFunctions = MomentRows::kRows;
constexpr Index kTested = kFunctions - 1;
constexpr Index kTests = MomentRows::kProducts;

/// The widths of the lattices whose stabilisers are tested. A ladder's window is five modes in a
/// row. Each further width takes a pass.
constexpr Index kLadderWidth = 2;
constexpr Index kMostWidth = 8;

/// How far each mode of a test lies before the newest.
using Window = std::array<Index, MomentRows::kGroups>;

/// A photon and its four neighbours, in a lattice that is emitted row by row.
Window window_for(Index width) { return {0, width - 1, width, width + 1, 2 * width}; }

/// About a third of the largest skewness. A mean of n such numbers that is z standard deviations
/// out is as rare as z / (1 + this z / sqrt(n)) of a normal one, or rarer.
constexpr double kSkew = 3;

/// So many shots give the means that the functions are centred on.
constexpr double kShotsForMeans = 2000;

/// No state gives an outcome of this many times the power of its top level and the noise. The check
/// counts such outcomes, and leaves them out: one would hide all that its mode misses.
constexpr double kFarPower = 100;

/// Like x within the noise, but bounded. Products of these have light tails.
double softened(double x) { return x / (1 + std::abs(x) / 2); }

/// Takes the state of the bond before a mode to the real and imaginary parts of its FieldMoments.
Vector field_map(Engine& host, const Link& link, const double* transfer) {
  Vector map(link.before() * 2 * kOrders.size());
  const RealRef all{&host, transfer, link.before(), link.features() * link.after()};
  double* column = map.data();
  for (const auto& [p, q] : kOrders) {
    const std::vector<Complex> weights = coordinates_of(normally_ordered(host, link.levels, p, q));
    const RealRef parts{&host, reinterpret_cast<const double*>(weights.data()), 2, link.features()};
    for (Index b = 0; b < link.after(); b += link.right + 1)
      multiply(all.columns(b * link.features(), link.features()), parts.adjoint(), column, 1);
    column += 2 * link.before();
  }
  return map;
}

/// Gives each mode's functions and residuals for a tile, as rows of its shots.
class Reader {
 public:
  Reader(const Shots& shots, const Transfers& fit) : shots_(&shots), links_(fit.links) {
    for (Index k = 0; k < fit.modes(); ++k)
      maps_.push_back(field_map(shots.host(), links_[k], fit[k]));
    for (const Measurement& set : shots.sets()) {
      detectors_.emplace_back(set.operators.modes.begin(), set.operators.modes.end());
    }
  }

  /// `functions` gets kTested rows, and `residuals` one more. Returns the shots that were far out.
  double read(const ShotTile& tile, const Environments& around, Index mode, double* functions,
              double* residuals) const {
    const Engine& host = shots_->host();
    double inputs[2][kChainTile] = {};
    double parts[2 * kOrders.size()][kChainTile];
    for (Index j = 0; j < 2; ++j) {
      host->gather(tile.set->operators.modes[mode].inputs[j].view, tile.rows, {inputs[j]});
    }
    const Index bond = links_[mode].before();
    multiply({&host, around.state(mode), kChainTile, bond},
             {&host, maps_[mode].data(), bond, std::ssize(parts)}, parts[0]);
    const Detector& detector = detectors_[tile.set - shots_->sets().data()][mode];
    const double limit = kFarPower * (real(links_[mode].levels) + detector.noise_power());
    double far = 0;
    for (Index i = 0; i < kChainTile; ++i) {
      FieldMoments state;
      for (std::size_t j = 0; j < state.size(); ++j)
        state[j] = {parts[2 * j][i], parts[2 * j + 1][i]};
      Powers seen;
      Powers expected;
      detector.read(inputs[0][i], inputs[1][i], state, seen, expected);
      if (seen.power > limit) {
        far += tile.weights[i];
        seen = expected;
      }
      const double own[] = {seen.field.real(), seen.field.imag(), seen.power, seen.quartic};
      const double mean[] = {expected.field.real(), expected.field.imag(), expected.power,
                             expected.quartic};
      for (Index j = 0; j < kTested; ++j) functions[j * kChainTile + i] = softened(own[j]);
      for (Index j = 0; j <= kTested; ++j) residuals[j * kChainTile + i] = own[j] - mean[j];
    }
    return far;
  }

 private:
  const Shots* shots_;
  std::vector<Link> links_;
  std::vector<Vector> maps_;
  std::vector<std::vector<Detector>> detectors_;
};

/// The means of each mode's functions.
Vector means_of(ChainLikelihood& likelihood, const Reader& reader, const Transfers& fit,
                const Part& part) {
  std::vector sums(likelihood.shots().workers(), Vector(fit.modes() * kTested + 1));
  likelihood.visit(fit, part, 0, [&](const ShotTile& tile, const Environments& around) {
    double functions[kTested][kChainTile];
    double residuals[kTested + 1][kChainTile];
    double* sum = sums[tile.worker].data();
    for (Index k = 0; k < fit.modes(); ++k) {
      reader.read(tile, around, k, functions[0], residuals[0]);
      for (const double* row : functions)
        *sum++ += likelihood.host()->dot(kChainTile, row, tile.weights);
    }
    *sum += tile.weight();
  });
  Vector means = likelihood.total(sums);
  for (double& mean : means) mean /= means.back() + kTiny;
  return means;
}

/// Adds a tile to each mode's sums of the products and of their squares, and then to the far
/// outcomes and the weight.
void add_windows(const Engine& host, const Reader& reader, const Vector& means,
                 const Window& window, const ShotTile& tile, const Environments& around,
                 double* sums) {
  struct Functions {
    double rows[kFunctions][kChainTile] = {};
  };
  const Index span = window.back() + 1;
  std::vector<Functions> history(span);
  double residuals[kFunctions][kChainTile];
  double far = 0;
  for (Functions& one : history) std::ranges::fill(one.rows[0], 1.0);
  for (Index k = 0; k < std::ssize(means) / kTested; ++k, sums += 2 * kTests) {
    auto& own = history[k % span].rows;
    far += reader.read(tile, around, k, own[1], residuals[0]);
    for (Index j = 0; j < kTested; ++j) {
      for (double& x : own[j + 1]) x -= means[k * kTested + j];
    }
    MomentRows rows{{residuals[0]}, tile.weights};
    for (Index g = 1; g < MomentRows::kGroups; ++g) {
      rows.groups[g] = history[(k + span - window[g]) % span].rows[0];
    }
    host->chains().moments(rows, sums, sums + kTests);
  }
  sums[0] += far;
  sums[1] += tile.weight();
}

std::vector<Index> modes_of_test(const Window& window, Index newest, Index test) {
  std::vector<Index> modes{newest};
  for (Index g = 1, digits = test / kFunctions; digits > 0; ++g, digits /= kFunctions) {
    if (digits % kFunctions != 0) modes.insert(modes.begin(), newest - window[g]);
  }
  return modes;
}

/// `windows` is how many share the chance of a false alarm.
MomentCheck check_window(ChainLikelihood& likelihood, const Transfers& fit, const Part& part,
                         const Window& window, Index windows) {
  const Shots& shots = likelihood.shots();
  const Reader reader(shots, fit);
  const Vector means = means_of(likelihood, reader, fit, shots.first(kShotsForMeans, part));
  std::vector by_worker(shots.workers(), Vector(2 * kTests * fit.modes() + 2));
  likelihood.visit(fit, part, 0, [&](const ShotTile& tile, const Environments& around) {
    add_windows(shots.host(), reader, means, window, tile, around, by_worker[tile.worker].data());
  });
  const Vector sums = likelihood.total(by_worker);
  const auto sigmas_of = [&](double sum, double squares, double count) {
    const double z = std::abs(sum) / std::sqrt(squares + kTiny);
    return z / (1 + kSkew * z / std::sqrt(count + 1));
  };

  MomentCheck check;
  check.threshold = significance_threshold(real(windows * kTests * fit.modes()));
  check.far_outcomes = sums.end()[-2];
  check.residuals.resize(fit.modes());
  for (Index test = 0; test < kTests; ++test) {
    MomentCheck::Miss& worst = test < kFunctions ? check.marginal : check.correlation;
    double pooled = 0;
    double pooled_squares = 0;
    double chi_squared = 0;
    for (Index k = 0; k < fit.modes(); ++k) {
      const double* own = &sums[2 * kTests * k + test];
      const double z = sigmas_of(own[0], own[kTests], sums.back());
      check.residuals[k] = std::max(check.residuals[k], z);
      if (z > worst.sigmas) worst = {z, modes_of_test(window, k, test)};
      chi_squared += z * z;
      pooled += own[0];
      pooled_squares += own[kTests];
    }
    // A fault that is too faint in one place may be there in all. A wrong gain or noise even has
    // one sign, which tells in the quartic. Positivity would bias such a sum of the power.
    double z = chi_squared_sigmas(chi_squared, real(fit.modes()));
    if (test == kTested)
      z = std::max(z, sigmas_of(pooled, pooled_squares, sums.back() * real(fit.modes())));
    if (z > worst.sigmas) worst = {z, {}};
  }
  return check;
}

}  // namespace

MomentCheck check_moments(ChainLikelihood& likelihood, const Transfers& fit, const Part& part) {
  return check_window(likelihood, fit, part, window_for(kLadderWidth), 1);
}

void check_distant_moments(ChainLikelihood& likelihood, const Transfers& fit, const Part& part,
                           MomentCheck& check) {
  if (fit.modes() <= MomentRows::kGroups) return;
  for (Index width = kLadderWidth + 1; width <= kMostWidth && width + 1 < fit.modes(); ++width) {
    const MomentCheck wider =
        check_window(likelihood, fit, part, window_for(width), kMostWidth - kLadderWidth);
    if (!wider.misses_correlations()) continue;
    check.correlation = wider.correlation;
    std::ranges::transform(check.residuals, wider.residuals, check.residuals.begin(),
                           [](double a, double b) { return std::max(a, b); });
    return;
  }
}

}  // namespace fockfit::chain

// estimate_noise() and calibrate_parity().
#include "fockfit/vacuum.hpp"
#include "backend/kernels/families.hpp"
#include "checks/checks.hpp"
#include "measurements/measurement.hpp"
#include "statistics.hpp"

namespace fockfit {
namespace {

/// A fault or a peak must stand this many standard errors out.
constexpr double kLeastSigmas = 5;

/// The variance that binning adds, by Sheppard's correction: the mean of width^2 / 12 on each axis.
double variance_of_binning(const Measurement& bins) {
  const auto width = [&](std::size_t axis) { return bin_widths(bins.operators, axis); };
  const Vector squares = width(0) * width(0) + width(1) * width(1);
  if (std::ranges::max(squares) >= kLargestNumber)
    refuse("off has counts in a bin with an infinite edge, so no variance");
  return dot(squares, bins.weights()) / sum_of(bins.weights()) / 12;
}

}  // namespace

NoiseEstimate estimate_noise(const Data& off) {
  // A good calibration leaves errors of up to these shares in the gain and in the offset.
  constexpr double kGainSlack = 0.01;
  constexpr double kOffsetSlack = 0.05;
  const Measurement given = awaited(off).without_empty_bins();
  const Operators& all = given.operators;
  if (!given.are_shots() || all.qubits() > 0 || families::is_quadrature(all.modes[0].family)) {
    refuse("off must be heterodyne shots without a qubit, got ", given.name, " data");
  }
  if (given.count() < 2) refuse("off must hold at least two shots");
  const Measurement shots = given.without_bins();
  NoiseEstimate found;
  for (std::size_t k = 0; k < all.modes.size(); ++k) {
    double total = 0;
    double squares = 0;
    Complex sum;
    shots.marginal(k).in_parts([&](const Measurement& part) {
      const Vector w = part.weights();
      const Vector x = column_on_host(part.operators.modes[0].inputs[0].view);
      const Vector y = column_on_host(part.operators.modes[0].inputs[1].view);
      total += sum_of(w);
      squares += dot(w, x * x + y * y);
      sum += Complex(dot(w, x), dot(w, y));
    });
    const double variance =
        squares / total - std::norm(sum / total) - (all.binned ? variance_of_binning(given) : 0);
    const double error = kLeastSigmas / std::sqrt(total / given.loss.unit) + kGainSlack;
    if (variance < 1 - error)
      refuse("off has a variance of ", rounded(variance, 3),
             ", below the vacuum's 1: check the gain");
    if (std::abs(sum / total) > (error + kOffsetSlack) * std::sqrt(variance)) {
      found.warnings = {"off is not centred on 0: subtract that offset from all shots"};
    }
    found.photons.push_back(std::max(variance - 1, 0.0));
  }
  return found;
}

// Variable projection (Golub and Pereyra, SIAM J. Numer. Anal. 10, 413): at each scale, the
// contrast and the offset are a linear fit. The scale is scanned, on ever finer grids.
ParityCalibration calibrate_parity(const Data& vacuum) {
  // The scan puts the farthest point between these |alpha|.
  constexpr double kNearest = 0.2;
  constexpr double kFarthest = 200;
  constexpr double kFirstSteps = 60;
  constexpr double kFinestStep = 1e-9;
  const Measurement set = awaited(vacuum).normal();
  const Mode& mode = set.operators.modes[0];
  if (set.are_shots() || set.operators.modes.size() > 1 || mode.ratio != -1) {
    refuse("vacuum must be Wigner data of one mode, got ", set.name, " data");
  }
  const Vector x = column_on_host(mode.inputs[0].view);
  const Vector y = column_on_host(mode.inputs[1].view);
  const double reach = std::ranges::max(x * x + y * y) + kTiny;
  const Vector radii = 1 / reach * (x * x + y * y);  // Squared, and at most 1.
  const double least = std::ranges::min(radii);
  if (std::ranges::none_of(radii,
                           [&](double r) { return std::min(r - least, 1 - r) > kFinestStep; })) {
    refuse("alpha must hold at least three distances from the origin");
  }
  const Vector values = set.values();
  const Vector w = set.weights();
  const Vector ones(w.size(), 1);
  const auto fit = [&](double log) {
    const double rate = -2 * std::exp(2 * log);
    return least_squares({ones, mapped(radii, [&](double r) { return std::exp(rate * r); })},
                         values, w);
  };
  const auto misfit = [&](const Regression& one) { return dot(w * one.residuals, one.residuals); };
  double best = std::log(kNearest * kFarthest) / 2;
  double step = std::log(kFarthest / kNearest) / kFirstSteps;
  for (auto half = static_cast<Index>(kFirstSteps / 2); step > kFinestStep; half = 4) {
    const auto place = [&](Index i) { return best + real(i - half) * step; };
    const Vector all =
        transformed(indices(2 * half + 1), [&](Index i) { return misfit(fit(place(i))); });
    best = place(std::ranges::min_element(all) - all.begin());
    step /= 4;
  }
  const Regression found = fit(best);
  const double explained = misfit(least_squares({ones}, values, w)) - misfit(found);
  if (!(explained > kLeastSigmas * kLeastSigmas * misfit(found) / real(set.count())) ||
      std::ranges::min(values) == std::ranges::max(values) || std::exp(best) <= kNearest ||
      std::exp(best) >= kFarthest) {
    refuse("vacuum_values show no Gaussian peak at alpha = 0 that the points resolve");
  }
  return {found.coefficients[1], found.coefficients[0], std::exp(best) / std::sqrt(reach)};
}

}  // namespace fockfit

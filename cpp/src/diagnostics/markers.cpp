// Numbers that cannot be what they are given as: markers that an acquisition program wrote to flag
// something, such as a phase of 1e8, and columns in a converter's raw units.
#include "diagnostics/evidence.hpp"
#include "statistics.hpp"

namespace fockfit::diagnostics {
namespace {

/// This many widths past the highest level, a density is below the range of a double.
constexpr double kFarWidths = 30;
/// In radians. Degrees stay below the first, and a phase that ramps for hours below the second.
constexpr double kPlausiblePhase = 900;
constexpr double kLargestPhase = 1e7;
/// No Wigner function, parity or probability comes near this.
constexpr double kPlausibleValue = 8;

/// A marker is this many times the typical size. Values are often mostly near zero.
constexpr double kMarkerRatio = 10;
constexpr double kValueMarkerRatio = 30;

/// The flank of a peak has values between these shares of it.
constexpr double kFlankFrom = 0.15;
constexpr double kFlankTo = 0.7;

/// Enough rows to find a quartile.
constexpr Index kRowsSampled = 1000;

struct Sizes {
  double extreme = 0;  ///< With its sign.
  // The typical size and `gradual` are only found if the extreme is not plausible.
  double typical = 0;    ///< The upper quartile.
  bool gradual = false;  ///< Other numbers lead up to the extreme, as on the flank of a peak.
};

Sizes sizes_of(Engine& host, const View& column, double plausible) {
  const Summary summary =
      column.device < 0 ? host->summarise(column) : Engine({}, column.device)->summarise(column);
  Sizes found{summary.max > -summary.min ? summary.max : summary.min};
  if (std::abs(found.extreme) <= plausible) return found;
  Vector sizes = column_on_host(copy_to_host(column, some_rows(column.rows, kRowsSampled)));
  for (double& size : sizes) size = std::abs(size);
  found.gradual = std::ranges::count_if(sizes, [&](double size) {
                    return size > kFlankFrom * std::abs(found.extreme) &&
                           size < kFlankTo * std::abs(found.extreme);
                  }) > 1;
  const auto quartile = sizes.begin() + std::ssize(sizes) * 3 / 4;
  std::ranges::nth_element(sizes, quartile);
  found.typical = *quartile;
  return found;
}

void check_markers(Evidence& evidence, const std::string& name, const Sizes& sizes, double limit) {
  if (std::abs(sizes.extreme) <= limit) return;
  evidence.warn("Some numbers in ", name, " look like markers, not data: one is ", sizes.extreme,
                ". Remove those rows.");
}

double plausible_amplitude(const Mode& mode, Index dim) {
  return (std::sqrt(2 * real(std::max(dim, mode.top_level))) + kFarWidths) * mode.width() /
         mode.zoom();
}

bool check_input(Evidence& evidence, const Measurement& all, std::size_t k, const Input& input) {
  const double plausible = input.role == Role::phase
                               ? kPlausiblePhase
                               : plausible_amplitude(all.operators.modes[k], evidence.dims[k]);
  if (input.role == Role::other || input.bound <= plausible) return true;
  const Sizes sizes = sizes_of(evidence.host, input.view, plausible);
  const double limit = std::max(plausible, kMarkerRatio * sizes.typical);
  check_markers(evidence, input.name, sizes,
                input.role == Role::phase ? std::min(limit, kLargestPhase) : limit);
  return input.role == Role::phase || check_units(evidence, all, k, input.name, sizes.typical);
}

}  // namespace

bool check_units(Evidence& evidence, const Measurement& all, std::size_t mode,
                 const std::string& name, double typical) {
  if (typical <= plausible_amplitude(all.operators.modes[mode], evidence.dims[mode])) return true;
  evidence.mark(evidence.miscalibration);
  evidence.warn("The scale is off: the numbers in ", name, " are typically ", rounded(typical),
                ", far beyond any state in ", evidence.dims[mode],
                " levels. If they are in a converter's raw units, check ", all.calibration, ".");
  return false;
}

bool check_magnitudes(Evidence& evidence, const Measurement& all) {
  for (std::size_t k = 0; k < all.operators.modes.size(); ++k) {
    if (const double angle = all.operators.modes[k].angle; std::abs(angle) > 2 * kPi) {
      evidence.warn("The angle of ", angle, " looks like degrees, but is taken in radians, as ",
                    rounded(std::remainder(angle, 2 * kPi), 3),
                    ". Give it in radians: the usual parity has pi.");
    }
    for (const Input& input : all.operators.modes[k].inputs) {
      if (!check_input(evidence, all, k, input)) return false;
    }
  }
  // The caller's own operators may have any size.
  if (!all.are_shots() && all.operators.modes.back().fixed_dim == 0) {
    const Sizes sizes = sizes_of(evidence.host, all.loss.values, kPlausibleValue);
    if (!sizes.gradual)
      check_markers(evidence, "values", sizes,
                    std::max(kPlausibleValue, kValueMarkerRatio * sizes.typical));
  }
  return true;
}

}  // namespace fockfit::diagnostics

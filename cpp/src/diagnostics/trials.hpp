// Short fits of other models to a sample of the data, to find what a misfit is due to.
#pragma once

#include "diagnostics/evidence.hpp"

namespace fockfit::diagnostics {

/// A trial has this many columns to spare, and ends after this many iterations at the latest.
inline constexpr Index kSpareColumns = 2;
inline constexpr int kMostTrialSteps = 72;

/// A trace that grows past this sits in levels that the data hardly see, and fits their background.
inline constexpr double kRunawayTrace = 1.4;

struct Trial {
  Dims dims;
  Matrix u;
  double value = HUGE_VAL;  ///< Of the objective.

  [[nodiscard]] double trace() const { return dot(u, u); }
  /// The real numbers that it was free to choose.
  [[nodiscard]] double parameters() const { return free_parameters(u.rows(), u.cols()); }
  /// The share of the trace in a mode's levels from `level` up.
  [[nodiscard]] double weight_above(std::size_t mode, Index level) const;
  [[nodiscard]] Trial clone() const { return {dims, u.clone(), value}; }
};

/// The spare columns are small and random.
Matrix with_spare_columns(const Matrix& u);

/// A start from the leading columns of a factor, as principal_columns() orders them.
Trial start_from(const Matrix& factor, const Dims& dims);

/// Descends from a trial, cut or padded to `dims`. Run it inside Evidence::if_affordable().
Trial refit(const Evidence& evidence, const Measurement& sample, const Trial& from,
            const Dims& dims, bool free_trace);
/// Descends from a trial in the dims of an objective, whatever that costs.
Trial refit(Objective& objective, const Trial& from, bool free_trace);

/// By how much chi-squared the second trial fits better than the first.
using Gain = std::function<double(const Trial& worse, const Trial& better)>;

/// For the likelihood of shots of which one has the weight `unit`.
inline Gain gain_in_shots(double unit) {
  return [unit](const Trial& worse, const Trial& better) {
    return 2 * (worse.value - better.value) / unit;
  };
}

struct Widening {
  Trial trial;
  double sigmas = 0;  ///< How far its gain is beyond what the new levels would gain from noise.
};

/// Adds levels, to one mode at a time, for as long as that gains more than chance would. A full
/// top level proves nothing alone: a W state fills both of its two.
std::optional<Widening> widen(const Evidence& evidence, const Measurement& sample,
                              const Trial& given, bool free_trace, const Gain& gain);

/// `first_mode` is that of the fit which the trial's own first stands for.
void warn_of_cutoff(Evidence& evidence, const Widening& wide, std::size_t first_mode);

}  // namespace fockfit::diagnostics

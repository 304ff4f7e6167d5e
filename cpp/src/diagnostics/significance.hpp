// How far an effect stands above the noise, and how to say so.
#pragma once

#include <algorithm>
#include <cmath>
#include <string>

#include "statistics.hpp"
#include "support.hpp"

namespace fockfit {

/// Noise passes this many standard deviations once in 4,000 tests, and a set of one mode gets
/// about six. More sets and modes raise it, so that their false alarms do not add up.
inline double significance_threshold(double sets_and_modes) {
  constexpr double kForOne = 3.5;
  return std::sqrt(kForOne * kForOne + 2 * std::log(std::max(sets_and_modes, 1.0)));
}

/// An effect this much short of the threshold earns a sharper test.
inline constexpr double kSuspicious = 0.75;

/// To this many significant digits.
inline double rounded(double x, int digits = 2) {
  if (x == 0 || !std::isfinite(x)) return x;
  const double unit = std::pow(10.0, std::floor(std::log10(std::abs(x))) + 1 - digits);
  return unit * std::round(x / unit);
}

inline std::string percent(double share) { return text(rounded(100 * share), "%"); }

inline std::string sigmas(double z) { return text(rounded(std::abs(z)), " standard deviations"); }

}  // namespace fockfit

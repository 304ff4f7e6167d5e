// The phases at which shots were taken. They are part of the design, not of the outcome.
#pragma once

#include <map>
#include <vector>

#include "measurements/measurement.hpp"

namespace fockfit {

struct Setting {
  double phase = 0;
  double share = 0;  ///< Of the shots.
};

/// One mode's phases in `bins` bins over a half turn, each at its mean. The other half turn only
/// mirrors the outcomes. A mode without a phase has them all in the first.
std::vector<Setting> settings_of(const Measurement& shots, std::size_t mode, Index bins);

/// Whether the modes' phases vary independently of each other, to within the noise of the sample.
bool are_independent(Engine& host, const Measurement& shots, const Dims& dims);

/// The share of the shots for each combination of the modes' bins that occurs.
std::map<std::vector<Index>, double> joint_settings(const Measurement& shots, Index bins);

}  // namespace fockfit

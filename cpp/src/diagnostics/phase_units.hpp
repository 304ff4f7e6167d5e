// Phases that were given in another unit than radians.
#pragma once

#include "diagnostics/evidence.hpp"

namespace fockfit {

/// Whether it has warned of that. Degrees taken for radians can look just like a state with no
/// phase, so units finer than a radian are tried before any `misfit` is known, and the others
/// after.
bool name_phase_unit(Evidence& evidence, const Measurement& all, bool misfit);

}  // namespace fockfit

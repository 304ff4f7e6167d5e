// The information that shots are expected to hold, as an integral over their possible outcomes.
#pragma once

#include "estimates/information.hpp"

namespace fockfit {

/// Adds N times the integral of Pi(x) Tr[Pi(x) X] / q(x), for the N `shots`, where q is the density
/// of a reference state near `pilot`. Returns that state. Shots whose operators are a table must
/// list all their outcomes.
Matrix add_expected_shots(const Measurement& shots, double count, const Dims& dims,
                          const Matrix& pilot, Information& information);

}  // namespace fockfit

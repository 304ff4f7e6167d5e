// The fidelity to a ket, at the best of the rotations, Kerr phases and displacements that are free.
#pragma once

#include "fockfit/estimate.hpp"
#include "models/effects.hpp"

namespace fockfit::intervals {

using LinearEstimate = std::function<Estimate(const Matrix& observable)>;

/// `estimate` of a caller's observable or ket, after the effects that `up_to` names. The first
/// modes may be qubits, or idle, as for Effects. `fit` is on the host.
Estimate estimate_up_to(const View& observable, const std::vector<std::string>& up_to,
                        const Matrix& fit, const Dims& dims, Index qubits,
                        const LinearEstimate& estimate, Index idle = 0);

}  // namespace fockfit::intervals

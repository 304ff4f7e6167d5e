// Building blocks. A `state` is a ket (D x 1) or a density matrix (D x D).
#pragma once

#include "fockfit/core.hpp"
#include "fockfit/data.hpp"

namespace fockfit {

/// <m|D(alpha)|n> for each row of `alpha`: rows x dim x dim numbers. With `work_dim` 0 they are the
/// true elements to 1e-12; otherwise, those of the generator truncated at `work_dim` levels.
FOCKFIT_API void displacement(const View& alpha, Index dim, Output<Complex> out, Index work_dim = 0,
                              const Runtime& runtime = {});

/// W at each row of `alpha`.
FOCKFIT_API void wigner(const View& state, const View& alpha, const Dims& dims, Output<double> out,
                        const Runtime& runtime = {});

/// Q at each row of `alpha`.
FOCKFIT_API void husimi(const View& state, const View& alpha, const Dims& dims, Output<double> out,
                        const Noises& noise = {}, const Runtime& runtime = {});

/// The density matrix nearest, in the Frobenius norm, to each row: a row-major square matrix.
FOCKFIT_API void project(const View& matrices, Output<Complex> out, const Runtime& runtime = {});

/// The squared fidelity (Tr sqrt(sqrt(a) b sqrt(a)))^2 of the two states, after normalising them.
/// If one is smaller, they count as states of one mode, and it is padded with empty levels.
FOCKFIT_API double fidelity(const View& a, const View& b, const Runtime& runtime = {});

/// The partial trace over all modes but those in `keep`, which come in that order.
FOCKFIT_API void reduced(const View& state, const std::vector<Index>& keep, const Dims& dims,
                         Output<Complex> out, const Runtime& runtime = {});

}  // namespace fockfit

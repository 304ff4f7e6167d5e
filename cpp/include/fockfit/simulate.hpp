// Simulated measurements. Each function fills `out` with rows of one entry per mode. The numbers
// depend on the seed and not on the thread count. They are drawn on the CPU.
#pragma once

#include <cstdint>
#include <vector>

#include "fockfit/core.hpp"
#include "fockfit/data.hpp"

namespace fockfit {

/// Points with density proportional to |W|, from Markov chains.
FOCKFIT_API void sample_points(const View& state, const Dims& dims, Output<Complex> out,
                               std::uint64_t seed = 0, const Runtime& runtime = {});

namespace simulate {

/// Independent heterodyne shots.
FOCKFIT_API void heterodyne(const View& state, const Dims& dims, Output<Complex> out,
                            const Noises& noise = {}, std::uint64_t seed = 0,
                            const Runtime& runtime = {});

/// Independent quadratures, with vacuum variance 1/2, one for each entry of `theta`.
FOCKFIT_API void homodyne(const View& state, const Dims& dims, const View& theta,
                          Output<double> out, const std::vector<double>& efficiency = {1.0},
                          std::uint64_t seed = 0, const Runtime& runtime = {});

}  // namespace simulate
}  // namespace fockfit

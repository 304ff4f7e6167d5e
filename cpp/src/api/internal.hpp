// What the Python package needs of the library beyond its public headers. It is not installed.
#pragma once

#include <tuple>

#include "fockfit/chain.hpp"
#include "fockfit/reconstruct.hpp"

namespace fockfit::internal {

/// Throws OutOfMemory if the host could not hold such a fit, whatever the data.
FOCKFIT_API void require_fit(const Dims& dims, const Options& options);

/// Throws OutOfMemory, which starts with `what`, if the host could not hold so many complex
/// numbers.
FOCKFIT_API void require_numbers(double count, const std::string& what);

/// By this a table is known again. `threads` is as in Runtime, and does not change it.
FOCKFIT_API std::uint64_t digest(const View& view, int threads);

/// What a chain's fit keeps for its estimates, but for the data. It is empty if the fit was
/// stopped.
FOCKFIT_API std::vector<double> evidence_of(const chain::Result& result);
/// A result that serves only for its estimates.
FOCKFIT_API chain::Result with_evidence(const chain::State& state, const std::vector<Data>& data,
                                        const std::vector<double>& evidence);

/// Makes a GPU current on this thread, and puts back what was. No other GPU gets a context.
FOCKFIT_API void enter_device(int device);
FOCKFIT_API void leave_device();

/// For the benchmark: a chain's bonds and transfer tensors, -sum(log p), its gradient in those, and
/// the seconds that each of so many passes took.
using TimedPasses =
    std::tuple<Dims, std::vector<double>, double, std::vector<double>, std::vector<double>>;
FOCKFIT_API TimedPasses chain_passes(const chain::State& state, const Data& data, Index passes,
                                     const Runtime& runtime);

}  // namespace fockfit::internal

// PhotonNumber: a displaced Fock state on each mode.
#include "checks/checks.hpp"
#include "measurements/measurement.hpp"

namespace fockfit {
namespace {

/// A point's recurrence is this long, so a stray number must not pass for n.
constexpr double kMostPhotons = 10000;

std::shared_ptr<const Measurement> photon_number(const View& alpha, const View& n,
                                                 const View& values, const View& sigma) {
  Operators operators = at_points("alpha", alpha, Role::amplitude);
  const Summary photons = check_real("n", n, alpha.rows, alpha.cols);
  if (photons.fractional > 0) refuse("n must hold whole numbers: are n and values swapped?");
  if (photons.min < 0 || photons.max > kMostPhotons) {
    refuse("n must be from 0 to 10000, got ", photons.min < 0 ? photons.min : photons.max);
  }
  for (Index k = 0; k < alpha.cols; ++k) {
    Mode& mode = operators.modes[k];
    mode.family = Family::number;
    mode.top_level = static_cast<Index>(photons.max);
    // An owned copy: n sets the length of a recurrence, so it must not change after its check.
    mode.inputs.push_back({"n", copy_to_host(column(n, k), Rows{0, n.rows})});
  }
  const Mistake opposite{Mistake::Of::values, -1, 1,
                         "they look like the probability p of any other number: give 1 - p"};
  Measurement set{"photon number",
                  operators,
                  checked_squares(values, sigma, alpha.rows),
                  {opposite, in_percent()}};
  set.lower_outcome = 0;
  return finished(std::move(set));
}

}  // namespace

PhotonNumber::PhotonNumber(const View& alpha, const View& n, const View& values, const View& sigma)
    : Data(photon_number(alpha, n, values, sigma)) {}

}  // namespace fockfit

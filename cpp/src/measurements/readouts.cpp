// Readouts: values that are raw means of two outcomes, under the binomial likelihood.
#include "checks/checks.hpp"
#include "measurements/measurement.hpp"

namespace fockfit {
namespace {

std::shared_ptr<const Measurement> readouts(Measurement set, View shots,
                                            std::array<double, 2> readout) {
  const std::optional<double> lower = std::exchange(set.lower_outcome, {});
  if (!lower) {
    refuse(
        "shots is for parities (parity=True), the characteristic function and photon numbers, "
        "whose readouts have two outcomes; got ",
        set.name, " data");
  }
  if (set.loss.sigma.rows > 0)
    refuse("sigma and shots exclude each other: the shots set the noise");
  if (set.parts == 2 && shots.rows > 1) {
    check_real("shots", shots, set.count() / 2, 1);
    shots = doubled(shots);
  }
  set.loss = checked_binomial(set.loss.values, shots, *lower, readout);
  set.excess_noise = "the values scatter more than their shots allow, as they do under a drift";
  return finished(std::move(set));
}

}  // namespace

Readouts::Readouts(const Data& means, const View& shots, std::array<double, 2> readout)
    : Data(readouts(awaited(means), shots, readout)) {}

}  // namespace fockfit

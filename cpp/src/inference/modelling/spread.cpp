#include "inference/modelling/spread.hpp"
#include "checks/checks.hpp"
#include "models/lindblad.hpp"
#include "statistics.hpp"

namespace fockfit {

std::vector<Complex> ModelSpread::states() const {
  const Index size = checked_size(dims);
  const Index count = 2 * std::ssize(reaches) + 2;
  if (std::ssize(*held) != count * size * size) refuse("the model's spread lacks some states");
  if (rates.empty()) return *held;
  if (std::ssize(rates) != count * models::kRates || std::ssize(significant) != size * size)
    refuse("the model's spread lacks some rates");
  Engine host({"cpu", 1, {}});
  const auto rates_of = [&](Index i) {
    return Vector(rates.begin() + i * models::kRates, rates.begin() + (i + 1) * models::kRates);
  };
  const models::Propagator centre(host, size, rates_of(1), elapsed);
  const Matrix part = Matrix::from(host, View(significant, size));
  std::vector<Complex> all;
  for (Index i = 0; i < count; ++i) {
    const Matrix first = Matrix::from(host, View(&(*held)[i * size * size], size, size));
    const Matrix& moving = i == 0 ? first : part;
    Matrix rho = centre.applied(first);
    if (rates_of(i) != rates_of(1))
      rho.add(1, models::Propagator(host, size, rates_of(i), elapsed).applied(moving) -
                     centre.applied(moving));
    append(all, rho.row_major());
  }
  return all;
}

// At an edge the fit is biased and the estimate without edges is not, so the interval lies around
// that one. It also holds a standard deviation on either side of the value.
Estimate ModelSpread::interval(const Vector& values, double level) const {
  constexpr double kHarmlessShift = 0.2;  // In standard deviations. It costs half a point of 95%.
  // For a parabola the bias of a function is the sum of its bends. At a kink, as where the two
  // variances of a thermal state meet, it grows as the noise and not as its square, and is larger.
  constexpr double kBiasAtKink = 3;
  check_level(level);
  if (pulls.size() != reaches.size() || curved.size() != reaches.size())
    refuse("the model's spread lacks some axes");
  if (values.size() != 2 * reaches.size() + 2) refuse("values must hold one number for each state");
  const double z = student_quantile(normal_quantile(1 - level), freedom);
  double middle = values[1];
  double variance = 0;
  Vector shifts{0};  // That the second order could give to an end.
  double bias = 0;
  for (std::size_t i = 0; i < reaches.size(); ++i) {
    const double above = values[2 + 2 * i] - values[1];
    const double below = values[3 + 2 * i] - values[1];
    const double slope = (above - below) / (2 * reaches[i]);
    const double bend = curved[i] * (above + below) / (2 * reaches[i] * reaches[i]);
    middle += slope * pulls[i];
    variance += slope * slope;
    bias += bend;
    shifts.push_back(z * z * bend);
  }
  shifts.push_back(-kBiasAtKink * bias);
  const double deviation = std::sqrt(variance);
  const double harmless = kHarmlessShift * deviation;
  const double down = std::min(std::ranges::min(shifts) + harmless, 0.0);
  const double up = std::max(std::ranges::max(shifts) - harmless, 0.0);
  const double room = std::min(z, 1.0) * deviation;
  return {values[0], std::min(middle - z * deviation + down, values[0] - room),
          std::max(middle + z * deviation + up, values[0] + room), level};
}

}  // namespace fockfit

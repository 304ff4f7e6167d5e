// Characteristic: the displacement itself on each mode.
#include "checks/checks.hpp"
#include "measurements/measurement.hpp"

namespace fockfit {
namespace {

/// Each complex number of a column as two rows. They stay where they are if they have no gaps.
View as_parts(const View& values) {
  const Index part = is_single(values.type) ? sizeof(float) : sizeof(double);
  View parts = real_part(
      values.row_stride == 2 * part ? values : copy_to_host(values, Rows{0, values.rows}));
  parts.rows *= 2;
  parts.row_stride /= 2;
  return parts;
}

std::shared_ptr<const Measurement> characteristic(const View& beta, const View& values,
                                                  const View& sigma) {
  static constexpr double kNoPhase = 0;
  Operators operators = at_points("beta", beta, Role::displacement);
  for (Mode& mode : operators.modes) {
    mode.family = Family::characteristic;
    mode.inputs.push_back({"part", repeated(View(&kNoPhase, 1), beta.rows)});
  }
  Measurement set{"characteristic", operators, checked_squares(real_part(values), sigma, beta.rows),
                  as_outcomes("+1", "-1")};
  set.mistakes.push_back(in_percent());
  set.lower_outcome = -1;
  if (!is_complex(values.type)) return finished(set);

  check_numbers("values", values);
  Measurement::each_view(set, [](View& view) {
    view = view.row_stride == 0 ? repeated(view, 2 * view.rows) : doubled(view);
  });
  set.parts = 2;
  set.operators.count *= 2;
  set.loss.values = as_parts(values);
  Vector phases(set.count());
  for (Index i = 1; i < set.count(); i += 2) phases[i] = -kPi / 2;  // Im z = Re(-i z).
  set.operators.modes[0].inputs.back().view = std::move(phases);
  return finished(set);
}

}  // namespace

View doubled(const View& view) {
  return copy_to_host(view, transformed(indices(2 * view.rows), [](Index i) { return i / 2; }));
}

Characteristic::Characteristic(const View& beta, const View& values, const View& sigma)
    : Data(characteristic(beta, values, sigma)) {}

}  // namespace fockfit

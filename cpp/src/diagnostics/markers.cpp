// Numbers that an acquisition program wrote to flag something, such as a phase of 1e8.
#include <algorithm>

#include "diagnostics/diagnostics.hpp"

namespace fockfit {
namespace {

/// Warns if the largest entry is above `plausible`, and `ratio` times the typical one.
void check_column(Evidence& evidence, const std::string& name, const View& all, const View& sample,
                  double plausible, double ratio) {
  const Summary summary =
      all.device < 0 ? evidence.host->summarise(all) : Engine({}, all.device)->summarise(all);
  const double extreme = summary.max > -summary.min ? summary.max : summary.min;
  if (std::abs(extreme) <= plausible) return;
  std::vector<double> sizes = column_on_host(sample);
  for (double& v : sizes) v = std::abs(v);
  const auto typical = sizes.begin() + std::ssize(sizes) * 3 / 4;
  std::nth_element(sizes.begin(), typical, sizes.end());
  if (std::abs(extreme) <= ratio * *typical) return;
  evidence.warnings.push_back(text("Some numbers in ", name,
                                   " look like markers, not data: one is ", extreme,
                                   ". Remove those rows."));
}

}  // namespace

void check_markers(Evidence& evidence, const Measurement& all, const Measurement& sample) {
  if (all.operators.binned || all.operators.modes[0].family == Family::table) return;
  for (std::size_t k = 0; k < all.operators.modes.size(); ++k) {
    const Mode& mode = all.operators.modes[k];
    const double reach = (std::sqrt(2 * real(evidence.dims[k])) + 30) *
                         std::sqrt(1 + mode.noise_photons) / mode.input_scale;
    for (std::size_t i = 0; i < 2; ++i) {
      const Input& input = mode.inputs[i];
      if (input.bound <= reach) continue;
      const View& sampled = sample.operators.modes[k].inputs[i].view;
      const bool phase = input.role == Role::phase;
      check_column(evidence, input.name, input.view, sampled, phase ? 900 : reach, 10);
      if (phase) check_column(evidence, input.name, input.view, sampled, 1e7, 0);
    }
  }
  if (std::holds_alternative<Squares>(all.loss)) {
    check_column(evidence, "values", std::get<Squares>(all.loss).values,
                 std::get<Squares>(sample.loss).values, 8, 30);
  }
}

}  // namespace fockfit

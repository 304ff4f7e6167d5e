#include "measurements/measurement.hpp"

#include <algorithm>

#include "measurements/checks.hpp"

namespace fockfit {

int Measurement::device() const {
  int found = -1;
  each_view(*this, [&](const View& view) { found = common_device(found, view.device); });
  return found;
}

void Measurement::check_dims(const Dims& dims) const {
  checked_size(dims);
  if (dims.size() != modes.size()) {
    refuse("dims must have one entry per mode: got ", dims_text(dims), ", but the ", kind,
           " data have ", modes.size(), " mode(s)");
  }
  for (std::size_t k = 0; k < dims.size(); ++k) {
    if (modes[k].family == Family::table && modes[k].fixed_dim != dims[k]) {
      refuse("dims gives mode ", k, " ", dims[k], " levels, but factors[", k, "] has ",
             modes[k].fixed_dim);
    }
  }
}

Measurement Measurement::sample(Index most) const {
  // Draws from a large table rarely repeat. A small one is thinned by blocks, so none does.
  const bool drawn = count > 16 * most;
  const Rows rows = drawn ? Rows{0, most, count, 1} : Rows{0, count};
  Measurement part = *this;
  part.count = std::min(count, most);
  each_view(part, [&](View& view) {
    view = copy_to_host(view, rows);
    if (rows.count == part.count) return;
    const Index width = view.row_stride / Index{sizeof(double)};
    std::vector<double> kept(most * width);
    for (Index i = 0; i < most; ++i) {
      const Index first = i * count / most;
      const Index row = first + static_cast<Index>(hash(1, i) % ((i + 1) * count / most - first));
      std::copy_n(static_cast<const double*>(view.data) + row * width, width, &kept[i * width]);
    }
    const View thinned(std::move(kept), width);
    view.data = thinned.data;
    view.owner = thinned.owner;
    view.rows = most;
  });
  return part;
}

Measurement Measurement::marginal(std::size_t mode) const {
  Measurement one = *this;
  one.modes = {modes[mode]};
  return one;
}

void Measurement::observe_values(const View& observed, const View& sigma) {
  check_real("values", observed, count, 1);
  loss = LossKind::squares;
  values = observed;
  if (sigma.rows == 0) return;
  const Summary summary = check_real("sigma", sigma, sigma.rows == 1 ? 1 : count, 1);
  if (summary.min <= 0) refuse("sigma must be positive, got ", summary.min);
  if (summary.min < 1e-30) refuse("sigma must be at least 1e-30, got ", summary.min);
  spread = sigma.rows == 1 ? repeated(sigma, count) : sigma;
}

void Measurement::observe_shots(const View& counts) {
  loss = LossKind::likelihood;
  if (counts.rows == 0) return;
  const Summary summary = check_real("counts", counts, count, 1);
  if (summary.min < 0) refuse("counts must not be negative, got ", summary.min);
  if (summary.max < 1e-30) refuse("counts are all zero");
  spread = counts;
}

const Measurement& measurement_of(const Data& data) {
  if (!data.measurement_) refuse("data has been moved from");
  return *data.measurement_;
}

std::vector<Measurement> measurements_of(const std::vector<Data>& data) {
  std::vector<Measurement> all;
  all.reserve(data.size());
  for (const Data& one : data) all.push_back(measurement_of(one));
  return all;
}

int device_of(const std::vector<Measurement>& data) {
  int device = -1;
  for (const Measurement& one : data) device = common_device(device, one.device());
  return device;
}

Measurement at_points(const std::string& kind, const std::string& name, const View& alpha) {
  const Summary summary = check_numbers(name, alpha);
  const double bound = std::max(summary.max, -summary.min);
  if (alpha.cols > kMostModes)
    refuse(name, " has ", alpha.cols, " columns, one per mode: is it transposed?");
  Measurement measurement;
  measurement.kind = kind;
  measurement.count = alpha.rows;
  measurement.modes.resize(alpha.cols);
  for (Index k = 0; k < alpha.cols; ++k) {
    const View one = column(alpha, k);
    measurement.modes[k].inputs = {{name, real_part(one), bound}, {name, imag_part(one), bound}};
  }
  return measurement;
}

}  // namespace fockfit

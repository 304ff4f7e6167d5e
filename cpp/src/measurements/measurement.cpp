#include "measurements/measurement.hpp"
#include "backend/loader.hpp"
#include "checks/checks.hpp"
#include "maps/linear_map.hpp"

namespace fockfit {

std::vector<Mistake> as_outcomes(const char* plus, const char* minus) {
  const auto chance = [](double full, double sign, const auto&... advice) {
    return Mistake{Mistake::Of::values, sign * full / 2, full / 2,
                   text("they look like ", advice...)};
  };
  return {chance(1, 1, "0/1 outcomes or probabilities p of ", plus, ": give 2 p - 1"),
          chance(1, -1, "0/1 outcomes or probabilities p of ", minus, ": give 1 - 2 p"),
          chance(100, 1, "the percent p of ", plus, ": give p / 50 - 1"),
          chance(100, -1, "the percent p of ", minus, ": give 1 - p / 50")};
}

int Measurement::device() const {
  int found = -1;
  each_view(*this, [&](const View& view) { found = common_device(found, view.device); });
  return found;
}

Measurement Measurement::with(Loss other) const {
  Measurement set = *this;
  set.loss = std::move(other);
  return set;
}

Measurement Measurement::normal(const Dims& dims, const Matrix& rho) const {
  return with(
      loss->normal(loss, [&] { return LinearMap(rho.engine(), operators, dims).apply(rho); }));
}

Measurement Measurement::weighted(Vector weights) const {
  return with(loss->weighted(loss, std::move(weights)));
}

Measurement Measurement::slice(Index first, Index rows) const {
  Measurement part = *this;
  part.operators.count = rows;
  each_view(part, [&](View& view) { view = fockfit::slice(view, first, rows); });
  return part;
}

Measurement Measurement::select(const std::vector<Index>& rows) const {
  Measurement part = *this;
  part.operators.count = std::ssize(rows);
  each_view(part, [&](View& view) { view = copy_to_host(view, rows); });
  return part;
}

Measurement Measurement::without(const std::vector<Index>& rows) const {
  std::vector<Index> others = indices(count());
  for (const Index row : rows) others[row] = -1;
  std::erase(others, -1);
  return select(others);
}

Measurement Measurement::sample(Index most) const {
  Measurement strided = *this;
  if (count() <= most) {
    each_view(strided, [&](View& view) { view = copy_to_host(view, Rows{0, count()}); });
    return strided;
  }
  if (device() >= 0) {
    // Only every so many rows leave the device. A step that shares a factor with their number
    // could keep to a few columns of a grid.
    Index step = std::max<Index>(count() / most, 1);
    while (std::gcd(step, count()) > 1) --step;
    strided.operators.count = count() / step;
    each_view(strided, [&](View& view) {
      view.rows = strided.count();
      view.row_stride *= step;
    });
  }
  // One point from each of equal blocks.
  const Index all = strided.count();
  std::vector<Index> rows(std::min(all, most));
  const double block = real(all) / real(std::ssize(rows));
  for (Index i = 0, first = 0; i < std::ssize(rows); ++i) {
    const Index next = std::min(static_cast<Index>(block * real(i + 1)), all);
    rows[i] = first + static_cast<Index>(unit_interval(hash(1, i)) * real(next - first));
    first = next;
  }
  return strided.select(rows);
}

// A point is kept with the chance min(1, size / level).
Measurement Measurement::thinned(double wanted, const Vector& sizes, Random& random) const {
  constexpr int kLevelRounds = 12;  // The level then is right to a few per cent.
  double level = HUGE_VAL;
  for (int round = 0; round < kLevelRounds; ++round) {
    double below = 0;
    double certain = 0;
    for (const double size : sizes) (size < level ? below : certain) += size < level ? size : 1;
    if (below > 0 && certain < wanted) level = below / (wanted - certain);
  }
  std::vector<Index> rows;
  Vector chances;
  for (Index i = 0; i < count(); ++i) {
    const double chance = std::min(sizes[i] / level, 1.0);
    if (!(random.uniform() <= chance)) continue;
    rows.push_back(i);
    chances.push_back(chance);
  }
  const Measurement kept = select(rows);
  return kept.weighted(kept.weights() / chances);
}

Measurement Measurement::contributing() const {
  const Vector each = weights();
  std::vector<Index> rows;
  for (Index i = 0; i < count(); ++i) {
    if (each[i] != 0) rows.push_back(i);
  }
  return select(rows);
}

Measurement Measurement::without_bins() const {
  Measurement shots = *this;
  if (operators.binned) shots.operators = centres_of(operators);
  return shots;
}

Measurement Measurement::for_error_bars(const Engine& host) const {
  const Measurement all = reachable(host, {*this})[0];
  return all.with(loss->for_error_bars(all.loss, operators.binned));
}

Measurement Measurement::marginal(std::size_t mode) const {
  Measurement one = *this;
  one.operators = operators.marginal(mode);
  return one;
}

Measurement Measurement::without_qubits() const {
  Measurement rest = *this;
  rest.operators = operators.without_qubits();
  return rest;
}

std::shared_ptr<const Measurement> finished(Measurement measurement) {
  measurement.operators.check_inputs();
  Loss::each_view(measurement.loss, [&](const View& view) {
    if (view.rows == measurement.count() && view.cols == 1) return;
    throw std::logic_error("a measurement is malformed: its loss needs a number per point");
  });
  return std::make_shared<const Measurement>(std::move(measurement));
}

const Measurement& measurement_of(const Data& data) {
  if (!data.measurement_) refuse("data has been moved from");
  return *data.measurement_;
}

const Measurement& awaited(const Data& data) {
  const Measurement& measurement = measurement_of(data);
  if (const int device = measurement.device(); device >= 0) device_calls().wait(device);
  return measurement;
}

Measurements measurements_of(const std::vector<Data>& data) { return transformed(data, awaited); }

Measurements normal_forms(const Measurements& sets) {
  return transformed(sets, [](const Measurement& set) { return set.normal(); });
}

Measurements marginals(const Measurements& sets, std::size_t mode) {
  return transformed(sets, [&](const Measurement& set) { return set.marginal(mode); });
}

Measurements reachable(const Engine& engine, Measurements sets) {
  for (Measurement& set : sets)
    Measurement::each_view(set, [&](View& v) { v = engine.reachable(v); });
  return sets;
}

Index rows_of_shots(const Measurements& sets) {
  return std::llround(
      sum_over(sets, [](const Measurement& set) { return set.are_shots() ? set.count() : 0; }));
}

double observations(Engine& host, const Measurement& set) {
  return set.count() == 0 ? 0 : set.totals(host).observations();
}

double observations(Engine& host, const Measurements& sets) {
  return sum_over(sets, [&](const Measurement& set) { return observations(host, set); });
}

std::uint64_t digest(const Measurements& sets) {
  std::uint64_t all = 0;
  for (const Measurement& set : sets) {
    Measurement::each_view(set, [&](const View& view) { all = hash(all, digest(view)); });
    if (set.known.rows > 0) all = hash(all, digest(set.known));
    all = digest_of_settings(set.operators, all);
  }
  return all;
}

int device_of(const Measurements& data) {
  int device = -1;
  for (const Measurement& one : data) device = common_device(device, one.device());
  return device;
}

}  // namespace fockfit

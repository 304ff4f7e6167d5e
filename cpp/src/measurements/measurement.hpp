// What every kind of data comes down to: operators, a loss, and the mistakes that people make
// with it. A kind is one file that fills in a Measurement.
#pragma once

#include "fockfit/data.hpp"
#include "linalg/matrix.hpp"
#include "losses/loss.hpp"
#include "maps/operators.hpp"

namespace fockfit {

/// A well-known way to record something else than was asked for: gain times it, plus offset.
struct Mistake {
  enum class Of : std::uint8_t { values, phases };
  Of of = Of::values;
  double gain = 1;
  double offset = 0;
  std::string advice;
};

/// For values that lie between -1 and 1.
inline Mistake in_percent() {
  return {Mistake::Of::values, 100, 0, "they look like percent: divide by 100"};
}

/// For the mean of outcomes that are 1 and -1, and have these names.
std::vector<Mistake> as_outcomes(const char* plus, const char* minus);

struct Measurement {
  std::string name;  ///< For messages only: "the <name> data".
  Operators operators;
  Loss loss;
  std::vector<Mistake> mistakes = {};
  std::string calibration = "the calibration";  ///< What to check if the scale is off.
  Index parts = 1;  ///< The rows for each point that the caller gave: 2 if its value is complex.
  /// If each readout of the values is either 1 or this, they may be given as Readouts.
  std::optional<double> lower_outcome = {};
  std::string excess_noise = "sigma is too small";  ///< What large residuals may mean.
  View known = {};  ///< For a reference: U on the host, where U U† is the state that was measured.

  /// Calls visit(View&) on every table that has one row per point.
  template <class Self, class Visit>
  static void each_view(Self& self, Visit&& visit) {
    Operators::each_view(self.operators, visit);
    Loss::each_view(self.loss, visit);
  }

  [[nodiscard]] Index count() const { return operators.count; }
  [[nodiscard]] int device() const;
  /// Whether the rows are outcomes that were drawn, and not points with a measured value.
  [[nodiscard]] bool are_shots() const { return loss->is_of_shots; }
  [[nodiscard]] Vector values() const { return column_on_host(loss.values); }
  [[nodiscard]] Totals totals(Engine& engine) const {
    return loss->totals(loss, engine, {0, count()});
  }
  [[nodiscard]] Measurement with(Loss other) const;
  /// Distribution::normal(), on average or at a state.
  [[nodiscard]] Measurement normal() const { return with(loss->normal(loss, {})); }
  [[nodiscard]] Measurement normal(const Dims& dims, const Matrix& rho) const;

  /// What each point's term of the loss is proportional to.
  [[nodiscard]] Vector weights() const { return loss->weights(loss, count()); }
  [[nodiscard]] Measurement weighted(Vector weights) const;
  /// `rows` points from `first` on, where they are.
  [[nodiscard]] Measurement slice(Index first, Index rows) const;
  /// Visits slices of kRowsAtOnce points, so that a scan of them all takes bounded memory.
  template <class Visit>
  void in_parts(const Visit& visit) const {
    for (Index first = 0; first < count(); first += kRowsAtOnce)
      visit(slice(first, std::min(kRowsAtOnce, count() - first)));
  }
  /// The listed points, on the host.
  [[nodiscard]] Measurement select(const std::vector<Index>& rows) const;
  [[nodiscard]] Measurement without(const std::vector<Index>& rows) const;
  /// At most `most` distinct points, spread at random over the data, on the host.
  [[nodiscard]] Measurement sample(Index most) const;
  /// About `wanted` points, each with a chance in proportion to its size. Its weight is divided by
  /// that chance, so the loss is the same on average (Horvitz and Thompson, JASA 47, 663).
  [[nodiscard]] Measurement thinned(double wanted, const Vector& sizes, Random& random) const;
  /// Without the points that add nothing to the loss.
  [[nodiscard]] Measurement contributing() const;
  /// A histogram without its empty bins. Any other set stays as it is, and is not copied.
  [[nodiscard]] Measurement without_empty_bins() const {
    return operators.binned ? contributing() : *this;
  }
  /// A histogram as weighted shots: each bin at its centre, or at its only finite edge. Any other
  /// set stays as it is.
  [[nodiscard]] Measurement without_bins() const;
  /// On the host and, if these are shots, with counts that are numbers of them. Error bars need
  /// that, so it refuses counts that do not tell how many there were.
  [[nodiscard]] Measurement for_error_bars(const Engine& host) const;
  /// What one mode's own detector saw.
  [[nodiscard]] Measurement marginal(std::size_t mode) const;
  [[nodiscard]] Measurement without_qubits() const;
};

using Measurements = std::vector<Measurement>;

/// Checks that it is well formed, for the constructor of Data.
std::shared_ptr<const Measurement> finished(Measurement measurement);

const Measurement& measurement_of(const Data& data);
/// For reading the numbers. Those on a GPU may have been written again since `data` was made, on
/// any stream, so these first wait for that GPU.
const Measurement& awaited(const Data& data);
Measurements measurements_of(const std::vector<Data>& data);
/// Measurement::normal() of each set, on average.
Measurements normal_forms(const Measurements& sets);
/// Measurement::marginal() of each set.
Measurements marginals(const Measurements& sets, std::size_t mode);

/// Engine::reachable() of each table of each set.
Measurements reachable(const Engine& engine, Measurements sets);

/// How many rows the sets of shots have together.
Index rows_of_shots(const Measurements& sets);

/// How many values or shots a set holds.
double observations(Engine& host, const Measurement& set);
double observations(Engine& host, const Measurements& sets);
/// By this, sets with the same numbers and settings are known again.
std::uint64_t digest(const Measurements& sets);

int device_of(const Measurements& data);

/// characteristic.cpp: each row twice, on the host.
View doubled(const View& view);

/// histogram.cpp: the width of each bin along the first axis, or the second.
Vector bin_widths(const Operators& bins, std::size_t axis);

// phase_space.cpp: without observations, for predictions alone.
Operators wigner_at(const View& alpha, bool parity);
Operators husimi_at(const std::string& name, const View& alpha, Role role, const Noises& noise);

// Sets of points that can be taken as one.

/// Whether two sets differ in nothing but their points and the weights of those.
bool are_alike(const Measurement& a, const Measurement& b);

/// The points of sets that are alike, on the host. All have weights, or none has.
Measurement joined(std::span<const Measurement> sets);

/// The data, with like sets of one mode's shots joined. Labs often have one for each phase, and
/// these can then share a table.
Measurements pooled(const Measurements& data);

// Shots that came with a qubit's outcome are given as one set for each outcome. How they fell
// among those sets is a result too, so statistics must take the sets of one basis together.

/// Operators that were typed to three digits lie between 0 and 1, and add up to 1, this closely.
inline constexpr double kOutcomeSlack = 3e-3;

struct Basis {
  std::vector<std::vector<std::size_t>> outcomes;  ///< For each, the sets that hold its shots.
  bool complete = true;                            ///< Their operators add up to the identity.
};

/// A set joins the first basis that has its outcome, or room for it. Values, and shots without a
/// qubit, are each a basis of their own.
std::vector<Basis> bases_of(Engine& host, const Measurements& data);

// The data that an estimator goes on reading. They are the caller's, who may overwrite them.

class KeptData {
 public:
  explicit KeptData(std::vector<Data> data = {}) : data_(std::move(data)), digest_(now()) {}

  /// Throws unless they are as they were.
  const std::vector<Data>& unchanged() const {  // NOLINT(modernize-use-nodiscard)
    if (now() != digest_) refuse("the data have changed since the fit: fit them again, or a copy");
    return data_;
  }

 private:
  [[nodiscard]] std::uint64_t now() const { return digest(measurements_of(data_)); }

  std::vector<Data> data_;
  std::uint64_t digest_;
};

}  // namespace fockfit

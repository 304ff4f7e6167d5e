// What every kind of data comes down to: a factor per mode for each point, and what was observed.
// A kind is one file that fills in a Measurement.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "backend/engine.hpp"
#include "fockfit/data.hpp"
#include "support.hpp"

namespace fockfit {

struct Input {
  std::string name;  ///< The argument that it comes from.
  View view;
  double bound = HUGE_VAL;  ///< On the size of its entries, if that is known already.
};

/// One mode's factor, as in FactorSpec, before the dims are known.
struct Mode {
  Family family = Family::coherent;
  std::vector<Input> inputs;  ///< Real columns, or for a table the matrices.
  double ratio = 0;
  double efficiency = 1;
  double input_scale = 1;
  Index top_level = 0;  ///< The highest Fock level named by the inputs or the noise.
  std::vector<Complex> noise;
  Index noise_band = 0;
  double noise_photons = 0;
  Index fixed_dim = 0;  ///< Of a table.
};

/// A well-known way to get the scale of values wrong.
struct Mixup {
  double factor;
  std::string advice;
};

struct Measurement {
  std::string kind;
  LossKind loss = LossKind::squares;
  Index count = 0;
  std::vector<Mode> modes;
  double scale = 1;  ///< Pi is this times the Kronecker product of the factors.
  View values;       ///< The values; for shots, optionally, the logarithm of a further scale.
  View spread;       ///< sigma or counts, if given.
  /// The inputs are the edges x0, x1, y0, y1 of bins, over which the factor is to be integrated.
  bool binned = false;
  std::optional<Mixup> mixup;

  /// Calls visit(View&) on every table that has one row per point.
  template <class Self, class Visit>
  static void each_view(Self& self, Visit&& visit) {
    for (auto& mode : self.modes) {
      for (auto& input : mode.inputs) visit(input.view);
    }
    if (self.values.rows > 0) visit(self.values);
    if (self.spread.rows > 0) visit(self.spread);
  }

  [[nodiscard]] int device() const;
  /// Throws unless the data can describe a state of these dims.
  void check_dims(const Dims& dims) const;
  /// At most `most` distinct points, spread at random over the data, on the host.
  [[nodiscard]] Measurement sample(Index most) const;
  /// What one mode's own detector saw. Its scale is right only up to a constant.
  [[nodiscard]] Measurement marginal(std::size_t mode) const;

  void observe_values(const View& observed, const View& sigma);
  void observe_shots(const View& counts);
};

const Measurement& measurement_of(const Data& data);
std::vector<Measurement> measurements_of(const std::vector<Data>& data);
int device_of(const std::vector<Measurement>& data);

/// A measurement with one mode for each column of the complex `alpha`.
Measurement at_points(const std::string& kind, const std::string& name, const View& alpha);

// phase_space.cpp: without observations, for predictions alone.
Measurement wigner_at(const View& alpha, bool parity);
Measurement husimi_at(const std::string& kind, const std::string& name, const View& alpha,
                      const Noises& noise);

/// histogram.cpp: replaces bins by a table of their operators. For a fit it leaves out the empty
/// bins and normalises the others.
Measurement integrate_bins(const Measurement& bins, Index dim, bool for_fit, Engine& host);

}  // namespace fockfit

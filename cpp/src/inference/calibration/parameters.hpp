// The unknowns of a calibration, and how they turn what was recorded into what a state gives:
//   values:  recorded = contrast Tr[rho Pi(alpha_scale alpha)] + offset
//   shots:   recorded = gain true + offset
// All the sets share them. Each mode has its own alpha_scale, gain, and offset of its shots.
#pragma once

#include "measurements/measurement.hpp"

namespace fockfit::calibration {

enum class Kind : std::uint8_t {
  contrast,
  offset,
  imaginary_offset,
  alpha_scale,
  gain,
  shot_offset,
  imaginary_shot_offset,
  photons,  ///< The thermal photons that a vacuum run had.
};

/// Whether it multiplies, and so cannot pass through zero.
inline bool is_factor(Kind kind) {
  return kind == Kind::contrast || kind == Kind::alpha_scale || kind == Kind::gain;
}

/// Whether it moves the points, and so changes their operators.
inline bool moves_points(Kind kind) { return kind >= Kind::alpha_scale && kind != Kind::photons; }

struct Parameter {
  Kind kind = Kind::contrast;
  std::string name;      ///< Without its mode.
  std::size_t mode = 0;  ///< Of the state.
  double width = 1;      ///< Of the vacuum's outcomes, for an offset of shots.
};

/// A value for each parameter.
using Calibration = Vector;

/// Changes to a calibration, each on a scale of 1: as a share of a factor, of the contrast, of the
/// vacuum's width, or in photons.
using Step = Vector;

class Parameters {
 public:
  /// Refuses names that are unknown, or that these data have no use for. "all" takes every one.
  Parameters(const std::vector<std::string>& names, const Measurements& data,
             const Measurements& runs);

  [[nodiscard]] std::size_t size() const { return list_.size(); }
  const Parameter& operator[](std::size_t j) const { return list_[j]; }
  [[nodiscard]] std::optional<std::size_t> find(Kind kind, std::size_t mode = 0) const;
  /// A parameter's name, with its mode if there are others like it.
  [[nodiscard]] std::string label(std::size_t j) const;
  /// The place in a set of a mode of the state. A run on a known state lacks the qubits.
  [[nodiscard]] std::optional<std::size_t> mode_in(const Operators& set, std::size_t mode) const;
  [[nodiscard]] bool acts_on(std::size_t j, const Measurement& set) const;
  /// Whether parameter j moves the shots of its own mode, if that is `mode`.
  [[nodiscard]] bool moves_shots(std::size_t j, const Mode& mode) const;

  /// The one that changes nothing.
  [[nodiscard]] Calibration nominal() const;
  /// The nominal value, if this is no parameter.
  [[nodiscard]] double value(const Calibration& at, Kind kind, std::size_t mode = 0) const;
  /// Sets a parameter, if it is one of these.
  void assign(Calibration& at, Kind kind, std::size_t mode, double x) const {
    if (const auto j = find(kind, mode)) at[*j] = x;
  }
  /// What a step of 1 adds to a parameter, to first order.
  [[nodiscard]] double unit(const Calibration& at, std::size_t j) const;
  [[nodiscard]] Calibration moved(const Calibration& at, const Step& step) const;

  /// What a state would have given. Its objective is that of the recorded numbers.
  [[nodiscard]] Measurement corrected(const Measurement& set, const Calibration& at) const;
  [[nodiscard]] Measurements corrected(const Measurements& sets, const Calibration& at) const;

 private:
  void add(const std::string& name, const Measurements& data, bool required);
  void add_for_each_mode(Kind kind, const std::string& name, const Measurements& data);

  std::size_t modes_;
  std::vector<Parameter> list_;
};

/// Corrected operators after a small step in a parameter that moves_points(), of this mode of them.
Operators nudged(Operators operators, const Parameter& parameter, std::size_t mode, double step);

/// For each value, 1 if it is an imaginary part, and else 0.
Vector imaginary_rows(const Operators& operators);

}  // namespace fockfit::calibration

#include "inference/calibration/parameters.hpp"
#include "backend/kernels/families.hpp"
#include "checks/checks.hpp"

namespace fockfit::calibration {
namespace {

constexpr std::array kNames{"contrast", "offset", "alpha_scale", "gain"};

/// The values are linear in the contrast. Steps in the other factors are those of their logarithms.
bool is_power(Kind kind) { return is_factor(kind) && moves_points(kind); }

bool has_probes(const Mode& mode) {
  return std::ranges::any_of(mode.inputs, is_probe, &Input::role);
}

/// x becomes (x - offset) / gain. An edge that stands for infinity stays.
void transform(Input& input, double gain, double offset) {
  const auto moved = [&](double x) {
    return std::abs(x) < kLargestNumber ? (x - offset) / gain : x;
  };
  input.view = mapped(column_on_host(input.view), moved);
  input.bound = (input.bound + std::abs(offset)) / gain;
}

void scale_probes(Mode& mode, double scale) {
  for (Input& input : mode.inputs) {
    if (scale != 1 && is_probe(input.role)) transform(input, 1 / scale, 0);
  }
}

/// The density stays one in the recorded numbers.
void correct_outcomes(Operators& shots, std::size_t mode, double gain, Complex offset) {
  if (gain == 1 && offset == 0.0) return;
  std::vector<Input>& inputs = shots.modes[mode].inputs;
  const std::size_t axes = families::is_quadrature(shots.modes[mode].family) ? 1 : 2;
  const std::size_t each = shots.binned ? 2 : 1;
  for (std::size_t i = 0; i < axes * each; ++i) {
    transform(inputs[i], gain, i < each ? offset.real() : offset.imag());
  }
  if (!shots.binned) shots.scale /= std::pow(gain, axes);
}

const char* argument_of(const Measurement& run) {
  return run.known.rows > 0 ? "reference" : "vacuum";
}

void check_runs(const Measurements& data, const Measurements& runs) {
  const std::size_t modes = data[0].operators.modes.size() - data[0].operators.qubits();
  for (const Measurement& set : runs) {
    if (set.operators.qubits() > 0 || set.operators.modes.size() != modes) {
      refuse(argument_of(set), " must be a run of the data's ", modes, " mode(s), without a qubit");
    }
  }
}

}  // namespace

Parameters::Parameters(const std::vector<std::string>& names, const Measurements& data,
                       const Measurements& runs)
    : modes_(data[0].operators.modes.size()) {
  check_runs(data, runs);
  for (const std::string& name : names) {
    if (name != "all" && std::ranges::find(kNames, name) == kNames.end()) {
      refuse(
          "calibrate must hold 'contrast', 'offset' or 'alpha_scale' for values, and 'gain' or "
          "'offset' for shots; got '",
          name, "'");
    }
  }
  for (const char* name : kNames) {
    const bool required = std::ranges::count(names, name) > 0;
    if (required || std::ranges::count(names, "all") > 0) add(name, data, required);
  }
  for (const Measurement& run : runs) {
    bool used = false;
    for (std::size_t j = 0; j < size(); ++j) used = used || acts_on(j, run);
    if (!used)
      refuse(argument_of(run), " holds ", run.name,
             " data, which share nothing that calibrate names");
  }
  // The vacuum's runs come first.
  for (std::size_t k = 0; !runs.empty() && runs[0].known.rows == 0 && k < modes_; ++k) {
    if (mode_in(runs[0].operators, k)) list_.push_back({Kind::photons, "vacuum_photons", k});
  }
}

void Parameters::add(const std::string& name, const Measurements& data, bool required) {
  const std::size_t before = size();
  const bool values = !std::ranges::all_of(data, &Measurement::are_shots);
  if (name == "contrast" && values) list_.push_back({Kind::contrast, name});
  if (name == "alpha_scale") add_for_each_mode(Kind::alpha_scale, name, data);
  if (name == "gain") add_for_each_mode(Kind::gain, name, data);
  if (name == "offset") {
    if (values) list_.push_back({Kind::offset, name});
    if (std::ranges::max(data, {}, &Measurement::parts).parts > 1) {
      list_.push_back({Kind::imaginary_offset, "offset_imag"});
    }
    const std::string of_shots = values ? "shot_offset" : "offset";
    add_for_each_mode(Kind::shot_offset, of_shots, data);
    add_for_each_mode(Kind::imaginary_shot_offset, of_shots + "_imag", data);
  }
  if (!required || size() > before) return;
  refuse("calibrate holds '", name, "', which ", data[0].name, " data do not have: ",
         name == "gain" ? "values have 'contrast' and 'alpha_scale'"
         : values       ? "they have no points alpha"
                        : "shots have 'gain' and 'offset'");
}

void Parameters::add_for_each_mode(Kind kind, const std::string& name, const Measurements& data) {
  for (std::size_t k = 0; k < modes_; ++k) {
    list_.push_back({kind, name, k});
    const auto set = std::ranges::find_if(
        data, [&](const Measurement& one) { return acts_on(size() - 1, one); });
    if (set == data.end()) {
      list_.pop_back();
    } else {
      list_.back().width = set->operators.modes[k].width();
    }
  }
}

std::optional<std::size_t> Parameters::find(Kind kind, std::size_t mode) const {
  for (std::size_t j = 0; j < size(); ++j) {
    if (list_[j].kind == kind && list_[j].mode == mode) return j;
  }
  return {};
}

std::string Parameters::label(std::size_t j) const {
  const Parameter& one = list_[j];
  const bool alone = std::ranges::count(list_, one.kind, &Parameter::kind) == 1;
  return alone ? one.name : text(one.name, "[", one.mode, "]");
}

std::optional<std::size_t> Parameters::mode_in(const Operators& set, std::size_t mode) const {
  if (mode + set.modes.size() < modes_) return {};
  return mode + set.modes.size() - modes_;
}

bool Parameters::acts_on(std::size_t j, const Measurement& set) const {
  const Kind kind = list_[j].kind;
  if (kind < Kind::alpha_scale) return !set.are_shots();
  const auto own = mode_in(set.operators, list_[j].mode);
  if (!own || kind == Kind::photons) return false;
  const Mode& mode = set.operators.modes[*own];
  if (kind == Kind::alpha_scale) return has_probes(mode);
  return set.are_shots() && moves_shots(j, mode);
}

bool Parameters::moves_shots(std::size_t j, const Mode& mode) const {
  const Kind kind = list_[j].kind;
  return kind >= Kind::gain && kind != Kind::photons && mode.fixed_dim == 0 &&
         (kind != Kind::imaginary_shot_offset || !families::is_quadrature(mode.family));
}

Calibration Parameters::nominal() const {
  return transformed(list_, [](const Parameter& one) { return is_factor(one.kind) ? 1.0 : 0.0; });
}

double Parameters::value(const Calibration& at, Kind kind, std::size_t mode) const {
  const auto j = find(kind, mode);
  return j ? at[*j] : is_factor(kind) ? 1 : 0;
}

double Parameters::unit(const Calibration& at, std::size_t j) const {
  const Parameter& one = list_[j];
  if (is_factor(one.kind)) return at[j];
  if (one.kind == Kind::photons) return 1;
  return moves_points(one.kind) ? one.width * value(at, Kind::gain, one.mode)
                                : value(at, Kind::contrast);
}

Calibration Parameters::moved(const Calibration& at, const Step& step) const {
  Calibration next = at;
  for (std::size_t j = 0; j < size(); ++j) {
    next[j] += unit(at, j) * (is_power(list_[j].kind) ? std::expm1(step[j]) : step[j]);
  }
  return next;
}

Measurement Parameters::corrected(const Measurement& set, const Calibration& at) const {
  Measurement result = set;
  for (std::size_t k = 0; k < modes_; ++k) {
    const auto own = mode_in(set.operators, k);
    if (!own || set.operators.modes[*own].fixed_dim > 0) continue;
    scale_probes(result.operators.modes[*own], value(at, Kind::alpha_scale, k));
    if (!set.are_shots()) continue;
    correct_outcomes(result.operators, *own, value(at, Kind::gain, k),
                     {value(at, Kind::shot_offset, k), value(at, Kind::imaginary_shot_offset, k)});
  }
  if (set.are_shots() || !(find(Kind::contrast) || find(Kind::offset))) return result;
  const double contrast = value(at, Kind::contrast);
  const Vector offsets = mapped(imaginary_rows(set.operators), [&](double imaginary) {
    return value(at, imaginary != 0 ? Kind::imaginary_offset : Kind::offset);
  });
  result.loss = set.loss->corrected(set.loss, contrast, offsets);
  return result;
}

Measurements Parameters::corrected(const Measurements& sets, const Calibration& at) const {
  return transformed(sets, [&](const Measurement& set) { return corrected(set, at); });
}

Operators nudged(Operators operators, const Parameter& parameter, std::size_t mode, double step) {
  if (parameter.kind == Kind::alpha_scale) {
    scale_probes(operators.modes[mode], std::exp(step));
  } else if (parameter.kind == Kind::gain) {
    correct_outcomes(operators, mode, std::exp(step), 0);
  } else {
    const Complex axis = parameter.kind == Kind::shot_offset ? Complex(1, 0) : Complex(0, 1);
    correct_outcomes(operators, mode, 1, step * parameter.width * axis);
  }
  return operators;
}

Vector imaginary_rows(const Operators& operators) {
  const Mode& first = operators.modes[operators.qubits()];
  if (first.family != Family::characteristic) return Vector(operators.count);
  return mapped(column_on_host(first.inputs.back().view), [](double x) { return x != 0 ? 1 : 0; });
}

}  // namespace fockfit::calibration

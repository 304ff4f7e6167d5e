#include "linear_map/operators.hpp"

#include <algorithm>

#include "checks/checks.hpp"

namespace fockfit {

double Mode::zoom() const {
  // Near a whole turn, amplitudes of any size are alike.
  constexpr double kLeastZoom = 1e-3;
  if (family == Family::rotation) return std::max(std::abs(std::sin(angle / 2)), kLeastZoom);
  return family == Family::characteristic ? 0.5 : 1;
}

int Operators::device() const {
  int found = -1;
  each_view(*this, [&](const View& view) { found = common_device(found, view.device); });
  return found;
}

void Operators::check_dims(const Dims& dims) const {
  checked_size(dims);
  if (dims.size() != modes.size()) {
    refuse("dims must have one entry per mode: got ", dims_text(dims), ", but the data have ",
           modes.size(), " mode(s)");
  }
  for (std::size_t k = 0; k < dims.size(); ++k) {
    if (modes[k].family == Family::table && modes[k].fixed_dim != dims[k]) {
      refuse("dims gives mode ", k, " ", dims[k], " levels, but factors[", k, "] has ",
             modes[k].fixed_dim);
    }
  }
}

void Operators::check_inputs() const {
  const auto require = [](bool holds, const char* rule) {
    if (!holds) throw std::logic_error(text("a measurement is malformed: ", rule));
  };
  require(!modes.empty() && (!binned || modes.size() == 1), "it needs a mode, and bins only one");
  each_view(*this, [&](const View& view) {
    require(view.rows == count, "each input must have a row for each point");
  });
  for (const Mode& mode : modes) {
    const bool table = mode.family == Family::table;
    const Index columns = input_count(mode.family, mode.fixed_dim);
    require(std::ssize(mode.inputs) == (table ? 1 : columns * (binned ? 2 : 1)),
            "a mode must have as many inputs as its family reads");
    for (const Input& input : mode.inputs) {
      require(input.view.cols == (table ? columns / 2 : 1), "an input has the wrong width");
    }
    require(std::ssize(mode.noise) == mode.noise_dim * mode.noise_dim &&
                mode.noise_dim <= mode.top_level + 1,
            "rho_h must be square, and end at top_level or below");
    require(is_ket(mode.family) == is_ket(modes[0].family),
            "the factors must be kets in all modes, or in none");
  }
}

Operators Operators::marginal(std::size_t mode) const {
  Operators one = *this;
  one.modes = {modes[mode]};
  return one;
}

// Each real part is half a sum of two conjugates. Of the 2^n terms of their product, the sum over
// these n phases with alternating signs keeps the first and the last.
Complex turn(Index n, Index t, Index k) {
  const double size = std::pow(std::ldexp(1 / real(n), static_cast<int>(n - 1)), 1 / real(n));
  return std::polar(size, kPi * real(t) / real(n)) * (k == 0 && t % 2 == 1 ? -1.0 : 1.0);
}

std::vector<std::vector<Mode>> hermitian_products(const std::vector<Mode>& modes) {
  const Index n = std::ranges::count_if(modes, is_unitary, &Mode::family);
  std::vector products(std::max<Index>(n, 1), modes);
  for (Index t = 0; t < n; ++t) {
    Index k = 0;
    for (Mode& mode : products[t]) {
      if (is_unitary(mode.family)) mode.turn *= turn(n, t, k++);
    }
  }
  return products;
}

Operators at_points(const std::string& name, const View& alpha, Role role) {
  const double bound = largest(check_numbers(name, alpha));
  if (alpha.cols > kMostModes) {
    refuse(name, " has ", alpha.cols, " columns, one per mode: is it transposed?");
  }
  Operators operators;
  operators.count = alpha.rows;
  operators.modes.resize(alpha.cols);
  for (Index k = 0; k < alpha.cols; ++k) {
    const View one = column(alpha, k);
    operators.modes[k].inputs = {{name, real_part(one), role, bound},
                                 {name, imag_part(one), role, bound}};
  }
  return operators;
}

}  // namespace fockfit

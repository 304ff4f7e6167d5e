#include "models/effects.hpp"
#include "linalg/states.hpp"
#include "maps/linear_map.hpp"
#include "measurements/measurement.hpp"
#include "models/decoherence.hpp"

namespace fockfit::models {
namespace {

constexpr std::array kEffectNames{"rotation", "kerr",    "displacement", "displacement_imag",
                                  "loss",     "heating", "dephasing",    "rest"};

/// D(beta) is the displaced parity at beta / 2, times the parity.
Matrix displacement_matrix(Engine& host, Complex beta, Index dim) {
  Matrix rows(host, dim, dim);
  LinearMap(host, wigner_at(std::vector{beta / 2.0}, true), {dim})
      .assemble({&rows(0, 0), dim * dim});
  return columns_scaled(rows.transposed(),
                        transformed(indices(dim), [](Index n) { return n % 2 == 0 ? 1.0 : -1.0; }));
}

}  // namespace

Effects::Effects(const char* argument, const std::vector<std::string>& names, Effect last,
                 Dims dims, Index qubits, Index idle)
    : dims_(std::move(dims)) {
  std::vector<std::string> known;
  for (Index number = 0; number <= static_cast<Index>(last); ++number) {
    const auto effect = static_cast<Effect>(number);
    const bool imaginary = effect == Effect::displacement_imag;
    if (!imaginary) known.push_back(name(effect));
    if (std::ranges::count(names, known.back()) == 0) continue;
    const Index first = imaginary || effect == Effect::displacement ? qubits : idle;
    for (Index mode = first; mode < (effect == Effect::rest ? 1 : std::ssize(dims_)); ++mode) {
      if (effect != Effect::kerr || dims_[mode] > 2) entries_.push_back({effect, mode});
    }
  }
  for (const std::string& given : names) {
    if (std::ranges::count(known, given) == 0)
      refuse(argument, " must hold any of ", listed(known, " and "), "; got '", given, "'");
  }
}

std::string Effects::name(Effect effect) { return kEffectNames[static_cast<std::size_t>(effect)]; }

std::string Effects::label(std::size_t j) const {
  const auto [effect, mode] = entries_[j];
  const bool alone = std::ranges::count(entries_, effect, &Entry::effect) == 1;
  return alone ? name(effect) : text(name(effect), "[", mode, "]");
}

std::optional<std::size_t> Effects::find(Effect effect, Index mode) const {
  for (std::size_t j = 0; j < entries_.size(); ++j) {
    if (entries_[j].effect == effect && entries_[j].mode == mode) return j;
  }
  return {};
}

double Effects::value(const Vector& x, Effect effect, Index mode) const {
  const auto j = find(effect, mode);
  return j ? x[*j] : 0;
}

Matrix Effects::moved(const Matrix& u, const Vector& x) const {
  Matrix out = u.clone();
  for (Index mode = 0; mode < std::ssize(dims_); ++mode) {
    const double rotation = value(x, Effect::rotation, mode);
    const double kerr = value(x, Effect::kerr, mode);
    for (Index i = 0; i < out.rows(); ++i) {
      const Complex phase = phase_of_level(level_of(i, dims_, mode), rotation, kerr);
      for (Index j = 0; j < out.cols(); ++j) out(i, j) *= phase;
    }
    const Complex beta(value(x, Effect::displacement, mode),
                       value(x, Effect::displacement_imag, mode));
    if (beta != 0.0)
      out = on_mode(displacement_matrix(u.engine(), beta, dims_[mode]), out, dims_, mode);
  }
  return out;
}

Matrix Effects::applied(const Matrix& u, const Vector& x) const {
  Vector rates;
  for (Index mode = 0; mode < std::ssize(dims_); ++mode) {
    append(rates, {-std::log(std::max(1 - value(x, Effect::loss, mode), kRounding)),
                   std::log1p(value(x, Effect::heating, mode)), value(x, Effect::dephasing, mode)});
  }
  const Matrix v = moved(u, x);
  const Decohered noisy(outer(v, v), {dims_, 1, Channels::kAllKinds}, rates);
  const Vector broad = blurred(populations_of(noisy.rho()), dims_);
  return noisy.kept() * mixed_with(noisy.rho(), broad, value(x, Effect::rest, 0));
}

}  // namespace fockfit::models

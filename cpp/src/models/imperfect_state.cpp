// A user's state, after the effects that are free. The unknowns are its arguments, and then those.
#include "checks/checks.hpp"
#include "linalg/states.hpp"
#include "models/effects.hpp"

namespace fockfit::models {
namespace {

/// Each kind of noise starts here: off the edge, but with the state's fringes still there.
constexpr double kStartingNoise = 1e-3;

class ImperfectState final : public Parametric {
 public:
  ImperfectState(Engine& host, const Model& model, const Dims& dims, Index qubits)
      : host_(&host),
        model_(&model),
        dims_(dims),
        effects_("free", model.free, Effect::rest, dims, qubits),
        start_(transformed(model.arguments, &std::pair<std::string, double>::second)) {
    if (!model.state) refuse("model has no state");
    std::vector<std::string> taken;
    for (const auto& entry : effects_.entries()) taken.push_back(Effects::name(entry.effect));
    for (const auto& [name, value] : model.arguments) {
      if (!(std::abs(value) < kLargestNumber))
        refuse("model must start at a finite ", name, ", got ", value);
      if (std::ranges::count(taken, name) > 0)
        refuse("model has two parameters named '", name, "'");
      taken.push_back(name);
    }
    std::ignore = ideal(start_);
  }

  [[nodiscard]] std::vector<Unknown> unknowns(const Matrix& rho) const override {
    std::vector<Unknown> all;
    for (const auto& [name, value] : model_->arguments)
      all.push_back({name, value, false, value != 0 ? std::abs(value) : 1});
    const Vector x = effects_.aligned(ideal(start_), rho);
    for (std::size_t j = 0; j < x.size(); ++j)
      all.push_back({effects_.label(j), is_noise(j) ? kStartingNoise : x[j], true});
    return all;
  }

  [[nodiscard]] Matrix state(const Vector& x) const override {
    return effects_.applied(ideal(x), of_effects(x));
  }

  [[nodiscard]] Matrix margin(const Vector& x) const override {
    Vector room{1};
    for (const Quantity& one : quantities(x)) {
      if (std::isfinite(one.least)) room.push_back(one.value - one.least);
      if (std::isfinite(one.most)) room.push_back(one.most - one.value);
    }
    return columns_scaled(Matrix::identity(*host_, std::ssize(room), 1), room);
  }

  [[nodiscard]] std::vector<Quantity> quantities(const Vector& x) const override {
    std::vector<Quantity> all;
    for (const auto& argument : model_->arguments) all.push_back({argument.first, x[all.size()]});
    for (std::size_t j = 0; j < effects_.entries().size(); ++j) {
      const Effect effect = effects_.entries()[j].effect;
      const bool share = effect == Effect::loss || effect == Effect::rest;
      all.push_back({effects_.label(j), x[all.size()], is_noise(j) ? 0 : -HUGE_VAL,
                     share ? 1 : HUGE_VAL, Effects::name(effect)});
    }
    return all;
  }

  [[nodiscard]] std::map<std::string, double> budget(const Vector& x) const override {
    const Matrix& ket = ideal(x);
    std::map<std::string, Vector> alone;
    for (std::size_t j = 0; j < effects_.entries().size() && ket.cols() == 1; ++j) {
      const Effect effect = effects_.entries()[j].effect;
      Vector& own =
          alone[Effects::name(effect == Effect::displacement_imag ? Effect::displacement : effect)];
      own.resize(effects_.entries().size());
      own[j] = of_effects(x)[j];
    }
    std::map<std::string, double> costs;
    for (const auto& [name, own] : alone) {
      const double kept = dot(ket, product(effects_.applied(ket, own), ket));
      costs[name] = std::max(1 - kept / std::pow(dot(ket, ket), 2), 0.0);
    }
    return costs;
  }

 private:
  [[nodiscard]] bool is_noise(std::size_t j) const {
    return effects_.entries()[j].effect >= Effect::loss;
  }
  [[nodiscard]] Vector of_effects(const Vector& x) const {
    return {x.begin() + std::ssize(start_), x.end()};
  }

  /// The factor of the user's state. The last one is kept, since most changes are of the effects.
  const Matrix& ideal(const Vector& x) const {
    const Vector arguments(x.begin(), x.begin() + std::ssize(start_));
    if (!u_.empty() && arguments == last_) return u_;
    try {
      const View given = model_->state(arguments);
      const Index size = checked_size(dims_);
      const Index rows = dims_.size() == 1 ? given.rows : size;
      Matrix u = load_factor("its state", *host_, given, rows).with_rows(size);
      if (!(norm(u) > kAboveRounding))
        refuse("its state has no weight within dims ", dims_text(dims_));
      u_ = std::move(u);
    } catch (const std::invalid_argument& error) {
      const auto named = [&](Index j) { return text(model_->arguments[j].first, "=", x[j]); };
      refuse("model failed", start_.empty() ? "" : " at ",
             listed(transformed(indices(std::ssize(start_)), named)), ": ", error.what());
    }
    last_ = arguments;
    return u_;
  }

  Engine* host_;
  const Model* model_;
  Dims dims_;
  Effects effects_;
  Vector start_;  ///< Of the arguments.
  mutable Vector last_;
  mutable Matrix u_;
};

/// One for each frame, with the same unknowns.
class ImperfectStates final : public Parametric {
 public:
  ImperfectStates(Engine& host, const Model& model, const Dims& dims, Index qubits,
                  const Vector& at) {
    using Argument = std::pair<std::string, double>;
    const auto place =
        std::ranges::find(model.arguments, "at", &Argument::first) - model.arguments.begin();
    for (const double own : at) {
      Model& bound = models_.emplace_back(model);
      bound.arguments.erase(bound.arguments.begin() + place);
      bound.state = [&model, place, own](std::span<const double> others) {
        Vector all(others.begin(), others.end());
        all.insert(all.begin() + place, own);
        return model.state(all);
      };
      frames_.emplace_back(host, bound, dims, qubits);
    }
  }

  [[nodiscard]] std::vector<Unknown> unknowns(const Matrix& rho) const override {
    return frames_[0].unknowns(frame_of(rho, 0));
  }
  [[nodiscard]] Matrix state(const Vector& x) const override {
    return stacked(std::ssize(frames_), [&](Index k) { return frames_[k].state(x); });
  }
  [[nodiscard]] Matrix margin(const Vector& x) const override { return frames_[0].margin(x); }
  [[nodiscard]] std::vector<Quantity> quantities(const Vector& x) const override {
    return frames_[0].quantities(x);
  }

 private:
  std::deque<Model> models_;
  std::deque<ImperfectState> frames_;
};

}  // namespace

std::unique_ptr<Parametric> imperfect_states(Engine& host, const Model& model, const Dims& dims,
                                             Index qubits, const Vector& at) {
  if (!model.state) refuse("model has no state");
  return std::make_unique<ImperfectStates>(host, model, dims, qubits, at);
}

std::unique_ptr<Parametric> imperfect_state(Engine& host, const Model& model, const Dims& dims,
                                            Index qubits) {
  return std::make_unique<ImperfectState>(host, model, dims, qubits);
}

}  // namespace fockfit::models

// The fit of a master equation to a series, with the first state unknown. The states are linear in
// that, so it is profiled out as any Hermitian matrix, which leaves the rates without bias.
//
// The noise in its empty entries would turn and decay too, and pass for knowledge of the rates. So
// a change of the rates acts only on the significant part of the first state. The rest evolves at
// the rates of the last round.
#include "models/lindblad.hpp"
#include "checks/checks.hpp"
#include "inference/intervals/calibration.hpp"
#include "inference/modelling/stated.hpp"
#include "optimize/forward_selection.hpp"
#include "solvers/interior_point.hpp"

namespace fockfit::modelling {
namespace {

/// An entry is significant if it gains this much chi-squared beyond the best of pure noise, which
/// is twice the logarithm of the entries times the frequencies that each could have.
constexpr double kBeyondChance = 8;
/// The rates have settled once a round gains fewer nats.
constexpr double kSettledRound = 1;
/// So many random axes stand for the error of the first state. Student's t allows for that.
constexpr Index kAxesOfFirstState = 48;
/// The Hessians of frames are kept for the next calibration, up to this many bytes.
constexpr double kKeptHessians = 256e6;

/// Its rates are in the unit of the whole sweep.
class MasterEquation final : public Parametric {
 public:
  MasterEquation(Engine& host, const Vector& at)
      : span(at.back() - at[0]), times(1 / span * (at + -at[0])), gaps(times), host_(&host) {}

  [[nodiscard]] std::vector<Unknown> unknowns(const Matrix& rho) const override {
    const Vector start = starting_rates(rho, times);
    return transformed(indices(kRates),
                       [&](Index j) { return Unknown{kNames.at(j), start[j], j >= kDetuning}; });
  }

  [[nodiscard]] Matrix state(const Vector& x) const override {
    return Evolution(*host_, significant.rows(), x, gaps).states(significant);
  }

  [[nodiscard]] Matrix margin(const Vector& x) const override {
    return columns_scaled(Matrix::identity(*host_, kDetuning, 1),
                          {x.begin(), x.begin() + kDetuning});
  }

  [[nodiscard]] std::vector<Quantity> quantities(const Vector& x) const override {
    return transformed(indices(kRates), [&](Index j) {
      return Quantity{kNames.at(j), j == kThermal ? x[j] : x[j] / span,
                      j < kDetuning ? 0 : -HUGE_VAL};
    });
  }

  double span;
  Vector times;
  Gaps gaps;
  Matrix significant;

 private:
  static constexpr std::array kNames{"loss_rate", "thermal_photons", "dephasing_rate", "detuning",
                                     "kerr"};

  Engine* host_;
};

/// The dense Hessians of frames. Values at the same points, with weights in proportion, share one.
class FrameHessians {
 public:
  /// sum += that of a frame. It is quickest for the frames in a row.
  void add(Index k, const Measurements& sets, FrameMisfit& misfit, const Matrix& rho,
           RealMatrix& sum) {
    Known own;
    for (const Measurement& set : sets) {
      own.points = hash(own.points, digest(set.operators));
      append(own.weights, set.weights());
    }
    const bool fixed = rows_of_shots(sets) == 0;
    const auto is_like = [&](const std::shared_ptr<Known>& other) {
      constexpr double kProportional = 1e-9;
      if (!fixed || !other || other->points != own.points) return false;
      const auto [least, most] = std::ranges::minmax(own.weights / other->weights);
      return most - least < kProportional * most;
    };
    const double weight = own.weights[0];
    if (!is_like(last_)) last_ = is_like(kept_[k]) ? kept_[k] : made(std::move(own), misfit, rho);
    if (fixed &&
        real(std::ssize(kept_) * std::ssize(sum.numbers)) * sizeof(double) < kKeptHessians) {
      kept_[k] = last_;
    }
    add_scaled(sum.numbers, weight / last_->weights[0], last_->matrix);
  }

 private:
  struct Known {
    std::uint64_t points = 0;
    Vector weights, matrix;
  };

  static std::shared_ptr<Known> made(Known own, FrameMisfit& misfit, const Matrix& rho) {
    const Index n = rho.rows() * rho.rows();
    for (Index j = 0; j < n; ++j) {
      rho.engine().poll();
      Vector unit(n);
      unit[j] = 1;
      append(own.matrix, real_coordinates(misfit.response(
                             rho, from_real_coordinates(rho.engine(), rho.rows(), unit))));
    }
    return std::make_shared<Known>(std::move(own));
  }

  std::shared_ptr<Known> last_;
  std::map<Index, std::shared_ptr<Known>> kept_;
};

class LindbladProblem final : public StatedProblem {
 public:
  LindbladProblem(MasterEquation& model, CalibrationProblem problem, const Matrix& rho,
                  Calibration at, std::vector<Index> ends)
      : StatedProblem(model, std::move(problem), rho, std::move(at), std::move(ends)),
        equation_(&model),
        host_(given_.host),
        dim_(rho.rows()),
        identity_(real_coordinates(Matrix::identity(*host_, dim_, 1))),
        references_(rho.clone()),
        reference_(*host_, dim_, descent_.point.x, model.gaps) {}

 private:
  bool renew() override {
    references_ = states(descent_.point);
    const bool changed = reweigh(real(dim_ * dim_ - 1));
    fit_first_state();
    if (!take_slowest_alias()) return changed || descent_.gained > kSettledRound;
    forget_misfit();
    fit_first_state();
    return true;
  }

  /// At equal gaps, a state of m-fold symmetry may as well turn an m-th further in each.
  bool take_slowest_alias() {
    constexpr double kAlike = 1e-3;
    Vector& x = descent_.point.x;
    const Matrix own = equation_->state(x);
    const double before = x[kDetuning];
    for (Index m = 1; m < dim_; ++m) {
      Vector alias = x;
      alias[kDetuning] =
          std::remainder(before, 2 * kPi / real(m) / std::ranges::max(equation_->gaps.distinct));
      if (std::abs(alias[kDetuning]) < std::abs(x[kDetuning]) &&
          norm(equation_->state(alias) - own) < kAlike)
        x = alias;
    }
    return x[kDetuning] != before;
  }

  void fit_first_state() {
    constexpr double kGapOfFirstState = 0.1;  // In nats.
    reference_ = Evolution(*host_, dim_, descent_.point.x, equation_->gaps);
    const Misfit& now = misfit(descent_.point.at);
    const Vector slope = real_coordinates(reference_.adjoint(now.gradient(0 * references_)));

    const Quadratic model{normal_.numbers, slope, 0 * slope};
    DenseSystem system(*host_, model, kStates);
    first_ = InteriorPoint(*host_, dim_, kStates).minimise(system, kGapOfFirstState);

    RealMatrix held = normal_;  // A stiff spring keeps the trace.
    const double stiffness = held.trace();
    add_outer(*host_, held.numbers, stiffness, identity_);
    const double chance = 2 * std::log(real(dim_ * references_.cols()));
    equation_->significant = from_real_coordinates(
        *host_, dim_, sparse_minimum(held, stiffness * identity_ - slope, chance + kBeyondChance));
    equation_->significant.scale(1 / trace(equation_->significant));
  }

  [[nodiscard]] Matrix states(const ModelPoint& where) const override {
    if (first_.empty()) return references_.clone();
    return Evolution(*host_, dim_, where.x, equation_->gaps).states(first_);
  }

  // No entry of a state is above 1, which a ridge of 1 says where the data say nothing.
  Misfit misfit_of(const Frames& sets) override {
    Misfit all{{}, sets, [this](const Matrix& gradient) { return absorbed(gradient); }};
    for (Index k = 0; const Measurements& own : sets) {
      const Matrix rho = frame_of(references_, k++);
      all.frames.push_back(rows_of_shots(own) == 0
                               ? exact_misfit(*host_, own, given_.dims)
                               : std::make_shared<QuadraticMisfit>(own, given_.dims, rho, false));
    }
    normal_ = RealMatrix(*host_, dim_ * dim_, dim_ * dim_);
    for (Index k = std::ssize(sets); k-- > 0;) {
      host_->poll();
      hessians_.add(k, sets[k], *all.frames[k], frame_of(references_, k), normal_);
      if (k > 0) normal_ = reference_.after(k - 1).pulled_back(std::move(normal_));
    }
    normal_ = normal_.shifted(std::max(1.0, kAboveRounding * normal_.trace()));
    std::optional<Cholesky> factor = Cholesky::of(normal_);
    if (!factor) refuse("data have changed to NaN or infinity");
    factor_ = std::make_unique<Cholesky>(std::move(*factor));
    of_trace_ = factor_->solve(identity_);
    return all;
  }

  /// The change of the first state that is nearest to x, but keeps the trace.
  [[nodiscard]] Matrix traceless(Vector x) const {
    add_scaled(x, -dot(x, identity_) / dot(of_trace_, identity_), of_trace_);
    return from_real_coordinates(*host_, dim_, x);
  }

  [[nodiscard]] Matrix absorbed(const Matrix& gradient) const {
    return reference_.states(
        traceless(factor_->solve(real_coordinates(reference_.adjoint(gradient)))));
  }

  std::vector<ModelSpread> spreads(const ModelSpread& spread, const Expansion& near) override {
    ModelSpread all = spread;
    std::vector<Complex> firsts;
    const auto add = [&](const Matrix& first, const ModelPoint& point) {
      append(firsts, first.row_major());
      append(all.rates, point.x);
    };
    const Matrix centre = equation_->significant - near.absorbed[0];
    add(first_, points_[0]);
    add(centre, centre_);
    for (std::size_t i = 0; i < steps_.size(); ++i) {
      Matrix change = centre.clone(0);
      for (std::size_t j = 0; j < steps_[i].size(); ++j)
        change.add(steps_[i][j], near.absorbed[j + 1]);
      add(centre - change, points_[2 * i + 2]);
      add(combine(1, centre, 1, change), points_[2 * i + 3]);
    }
    Random random(digest(problem_.data));
    for (Index i = 0; i < kAxesOfFirstState; ++i) {
      const Matrix error =
          traceless(factor_->backward(mapped(identity_, [&](double) { return random.normal(); })));
      for (const double side : {1, -1})
        add(combine(1, centre, side / std::sqrt(kAxesOfFirstState), error), centre_);
      all.reaches.push_back(1);
      all.pulls.push_back(0);
      all.curved.push_back(1);
    }
    all.freedom = std::min<double>(all.freedom, kAxesOfFirstState);
    all.significant = equation_->significant.row_major();
    all = all.with(std::move(firsts));
    return transformed(equation_->times, [&](double time) {
      all.elapsed = time;
      return all;
    });
  }

  [[nodiscard]] const char* advice() const override {
    return "The others are not affected. Detuning and dephasing need a coherence, Kerr one over "
           "three levels, and thermal photons a wait of about a lifetime.";
  }

  MasterEquation* equation_;
  Engine* host_;
  Index dim_;
  Vector identity_;
  Matrix references_;    ///< The states of the last round.
  Matrix first_;         ///< The density matrix that fits best at the last round's rates.
  Evolution reference_;  ///< At those rates.
  FrameHessians hessians_;
  RealMatrix normal_;  ///< The information on the first state.
  std::unique_ptr<Cholesky> factor_;
  Vector of_trace_;
};

}  // namespace

StatedFit fit_lindblad(const Vector& times, CalibrationProblem problem, const Matrix& rho,
                       Calibration at, std::vector<Index> ends) {
  constexpr double kDenseMatrices = 6;
  problem.host->require(kDenseMatrices * sizeof(double) * std::pow(real(rho.rows()), 4),
                        text("model 'lindblad' with dims ", rho.rows()));
  MasterEquation model(*problem.host, times);
  StatedFit fit =
      LindbladProblem(model, std::move(problem), rho, std::move(at), std::move(ends)).fit({});
  const double nyquist = kPi * real(std::ssize(times)) / model.span;
  for (const Quantity& one : model.quantities(Vector(kRates))) {
    if (std::ranges::count(fit.open, one.name) == 0) continue;
    Estimate& e = fit.parameters[one.name];
    const double reach = one.name == "thermal_photons" ? real(rho.rows()) : nyquist;
    for (const double end : {std::max(one.least, -reach), reach}) include(e, end);
  }
  return fit;
}

}  // namespace fockfit::modelling

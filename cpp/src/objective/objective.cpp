#include "objective/objective.hpp"

#include <algorithm>
#include <array>

#include "measurements/checks.hpp"
#include "measurements/predict.hpp"

namespace fockfit {
namespace {

constexpr double kHostCacheBytes = 256e6;

enum Total : std::uint8_t {
  kPoints,
  kShots,
  kValues,
  kSignal,
  kWithSigma,
  kWithoutSigma,
  kKets,
  kFlops,
  kTotals
};

}  // namespace

Objective::Objective(Engine& engine, const std::vector<Measurement>& data, const Dims& dims,
                     Ranks& ranks, double share, bool cache)
    : engine_(&engine), ranks_(&ranks), data_(data), dims_(dims), size_(checked_size(dims)) {
  double all = 0;
  for (const Measurement& one : data) all += real(one.count);
  double budget = engine.on_host() ? kHostCacheBytes : engine.traits().free_bytes / 4;
  if (!cache) budget = 0;
  std::array<double, kTotals> sums{};
  terms_.reserve(data.size());
  for (const Measurement& one : data) {
    const auto drawn = static_cast<Index>(std::ceil(share * real(one.count)));
    const Rows rows = share < 1 ? Rows{0, drawn, one.count, hash(drawn, terms_.size())} : Rows{};
    const Term& term =
        terms_.emplace_back(engine, one, dims, budget * share * real(one.count) / all, rows);
    const double points = real(term.count());
    sums[kPoints] += points;
    sums[term.has_shots() ? kShots : kSignal] += term.magnitude();
    if (!term.has_shots()) sums[kValues] += points;
    if (!term.has_shots()) sums[one.spread.rows > 0 ? kWithSigma : kWithoutSigma] += 1;
    if (term.tiles().layout().kets) sums[kKets] += points;
    sums[kFlops] += points * term.tiles().flops();
  }
  ranks.sum(sums);
  if (sums[kPoints] == 0) refuse("data is empty");
  if (!std::isfinite(sums[kSignal]))
    refuse("values or sigma have changed to NaN, infinity or zero");
  if (sums[kWithoutSigma] > 0 && (sums[kShots] > 0 || sums[kWithSigma] > 0)) {
    refuse(
        "sigma is missing: in a joint fit with shots, or with values that have sigma, all "
        "values need it to set their weight");
  }
  value_weight_ = sums[kShots] > 0 ? 0.5 : 1;
  totals_ = {sums[kPoints], sums[kShots], sums[kValues], value_weight_ * sums[kSignal],
             sums[kWithoutSigma] == 0};
  ket_points_ = sums[kKets];
  factor_flops_ = sums[kFlops];
}

bool Objective::allows_coarse() const {
  const double scale = totals_.shots + totals_.signal;
  return engine_->traits().has_coarse && dims_.size() > 1 && scale > 1e-12 && scale < 1e18;
}

Objective Objective::part(double share) const { return {*engine_, data_, dims_, *ranks_, share}; }

double Objective::flops(Index rank, bool coarse) const {
  const double size = real(size_);
  double sum = factor_flops_ / 2 + 2e5;
  for (const bool kets : {true, false}) {
    const double points = kets ? ket_points_ : totals_.points - ket_points_;
    if (points == 0) continue;
    const Layout layout{dims_, kets, 1};
    const Plan plan =
        rank > 0 ? cheapest_plan(*engine_, layout, rank, static_cast<Index>(points), coarse)
                 : Plan{Form::tensor, 0, coarse};
    sum += points * contraction_flops(layout, plan);
    if (plan.form == Form::tensor) sum += size * size * (16 * real(rank) + 300);
  }
  return sum;
}

Pass Objective::pass_for(std::size_t term, const std::optional<Batch>& batch) const {
  const Term& one = terms_[term];
  Pass pass;
  pass.weight = one.has_shots() ? 1 : value_weight_;
  if (!batch) return pass;
  pass.floor = batch->floor;
  if (batch->size == 0) return pass;
  const double share = real(batch->size) * real(one.count()) / totals_.points;
  const Index drawn = std::max<Index>(1, std::llround(share));
  pass.batch = Rows{0, drawn, one.tiles().measurement().count, hash(batch->key, term)};
  pass.weight *= real(one.count()) / real(drawn);
  return pass;
}

Matrix Objective::from_tensor(Engine& engine, const double* tensor) const {
  Matrix matrix(engine, size_, size_);
  engine->from_tensor(dims_, tensor, matrix.data());
  return matrix;
}

Evaluation Objective::at(const Matrix& rho, const std::optional<Batch>& batch) {
  const Buffer state = to_tensor(dims_, rho.clone());
  const Buffer sum = Buffer::zeros(*engine_, size_ * size_);
  double value = 0;
  for (std::size_t t = 0; t < terms_.size(); ++t) {
    Pass pass = pass_for(t, batch);
    pass.state = state.data();
    pass.sum = sum.data();
    value += terms_[t].run(pass);
  }
  ranks_->sum(sum, value);
  return {value, from_tensor(*engine_, sum.data())};
}

Evaluation Objective::at_factor(const Matrix& u, bool coarse, bool dense,
                                const std::optional<Batch>& batch) {
  Engine& engine = *engine_;
  Buffer state;
  Buffer tensor = dense ? Buffer::zeros(engine, size_ * size_) : Buffer();
  Matrix thin = dense ? Matrix() : Matrix::zeros(engine, size_, u.cols());
  double value = 0;
  for (std::size_t t = 0; t < terms_.size(); ++t) {
    Pass pass = pass_for(t, batch);
    const Index points = pass.batch ? pass.batch->count : terms_[t].count();
    pass.forward = cheapest_plan(engine, terms_[t].tiles().layout(), u.cols(), points, coarse);
    pass.backward = dense ? Plan{Form::tensor, 0, coarse} : pass.forward;
    if (pass.forward.form == Form::tensor && state.empty()) state = to_tensor(dims_, outer(u, u));
    if (pass.backward.form == Form::tensor && tensor.empty()) {
      tensor = Buffer::zeros(engine, size_ * size_);
    }
    pass.state = pass.forward.form == Form::tensor ? state.data() : u.data();
    pass.sum = pass.backward.form == Form::tensor ? tensor.data() : thin.data();
    value += terms_[t].run(pass);
  }
  if (dense) {
    ranks_->sum(tensor, value);
    return {value, from_tensor(engine, tensor.data())};
  }
  if (!tensor.empty()) add_product(1, from_tensor(engine, tensor.data()), u, 1, thin);
  ranks_->sum(thin, value);
  return {value, std::move(thin)};
}

std::vector<double> Objective::hessian(const Matrix& rho, const std::optional<Batch>& batch) {
  const Index n = size_ * size_;
  const Buffer state = to_tensor(dims_, rho.clone());
  const Buffer sum = Buffer::zeros(*engine_, n * n);
  for (std::size_t t = 0; t < terms_.size(); ++t) {
    Pass pass = pass_for(t, batch);
    pass.state = state.data();
    pass.backward = {Form::gram};
    // Without noise a shot can be all but impossible, so look at all and keep those that matter.
    if (pass.batch && terms_[t].has_shots() && terms_[t].tiles().layout().kets &&
        engine_->traits().has_thinning) {
      pass.backward.share = 1 / std::exchange(pass.weight, 1);
      pass.batch.reset();
    }
    pass.sum = sum.data();
    terms_[t].run(pass);
  }
  std::vector<double> h = sum.to_host();
  ranks_->sum(h);
  // Each side of the Gram matrix is an adjoint tensor. Convert the columns, then the rows.
  for (int side = 0; side < 2; ++side) {
    for (Index j = 0; j < n; ++j) {
      const auto converted = real_coordinates(from_tensor(engine_->host(), &h[j * n]));
      std::copy(converted.begin(), converted.end(), &h[j * n]);
    }
    for (Index j = 0; side == 0 && j < n; ++j) {
      for (Index i = 0; i < j; ++i) std::swap(h[i + j * n], h[j + i * n]);
    }
  }
  return h;
}

std::vector<double> real_coordinates(const Matrix& hermitian) {
  std::vector<double> x(hermitian.size() / 2);
  const double* parts = hermitian.data();
  for (std::size_t i = 0; i < x.size(); ++i) x[i] = parts[2 * i] + parts[2 * i + 1];
  return x;
}

Matrix from_real_coordinates(Engine& host, Index n, const std::vector<double>& x) {
  Matrix hermitian(host, n, n);
  for (Index j = 0; j < n; ++j) {
    for (Index i = 0; i < n; ++i) {
      hermitian(i, j) = Complex(x[i + j * n] + x[j + i * n], x[i + j * n] - x[j + i * n]) / 2.0;
    }
  }
  return hermitian;
}

}  // namespace fockfit

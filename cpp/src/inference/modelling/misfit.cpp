#include "inference/modelling/misfit.hpp"

namespace fockfit::modelling {
namespace {

constexpr Index kRowsOfReplica = 4096;

class ExactMisfit final : public FrameMisfit {
 public:
  ExactMisfit(std::shared_ptr<Objective> objective, double nats)
      : objective_(std::move(objective)), nats_(nats) {}

  double value(const Matrix& rho) override { return nats_ * objective_->value_at(rho); }
  Matrix gradient(const Matrix& rho) override { return nats_ * objective_->at(rho).gradient; }
  Matrix response(const Matrix& rho, const Matrix& change) override {
    return nats_ * objective_->hessian_times(rho, change);
  }
  [[nodiscard]] double scale() const override {
    return 4 * nats_ * objective_->totals().value_scale();
  }

 private:
  std::shared_ptr<Objective> objective_;
  double nats_;
};

std::vector<BasisShots> by_basis(Engine& host, const Measurements& data) {
  const Measurements sets = pooled(data);
  return transformed(bases_of(host, sets), [&](const Basis& one) { return shots_of(one, sets); });
}

}  // namespace

std::shared_ptr<FrameMisfit> exact_misfit(std::shared_ptr<Objective> objective, double nats) {
  return std::make_shared<ExactMisfit>(std::move(objective), nats);
}

std::shared_ptr<FrameMisfit> exact_misfit(Engine& host, const Measurements& data,
                                          const Dims& dims) {
  const auto objective = std::make_shared<Objective>(host, data, dims);
  return exact_misfit(objective, objective->totals().nats());
}

QuadraticMisfit::QuadraticMisfit(const Measurements& data, const Dims& dims, const Matrix& rho,
                                 bool dephased)
    : dims_(dims),
      rho_(rho.clone()),
      bases_(by_basis(rho.engine(), data)),
      expected_(rho.engine(), dims) {
  expected_.has_solves = dephased;
  for (const BasisShots& sets : bases_) {
    if (sets[0].are_shots()) {
      append(references_,
             add_expected_shots(sets, observations(rho.engine(), sets), dims, rho, expected_));
    } else {
      references_.push_back(rho.clone());
      values_.emplace_back(rho.engine(), sets, dims);
    }
  }
  std::vector<Matrix> each = gradients(bases_);
  at_zero_ = at_zero(each);
  for (std::size_t i = 0; i < bases_.size(); ++i) {
    if (bases_[i][0].are_shots()) of_counts_.push_back(std::move(each[i]));
  }
}

Matrix QuadraticMisfit::response(const Matrix& /*rho*/, const Matrix& change) {
  Matrix sum = expected_.times(change);
  for (Objective& one : values_) sum.add(one.totals().nats(), one.hessian_times(change, change));
  return sum;
}

std::vector<Matrix> QuadraticMisfit::gradients(const std::vector<BasisShots>& bases) const {
  std::vector<Matrix> all;
  for (auto reference = references_.begin(); const BasisShots& sets : bases) {
    Matrix& sum = all.emplace_back(rho_.clone(0));
    for (const Measurement& set : sets) {
      const Matrix& at = *reference++;
      if (observations(at.engine(), set) == 0) continue;
      Objective objective(at.engine(), {set}, dims_, uncached());
      sum.add(objective.totals().nats(), objective.at(at).gradient);
    }
  }
  return all;
}

Matrix QuadraticMisfit::at_zero(const std::vector<Matrix>& gradients) {
  Matrix sum = rho_.clone(0);
  for (const Matrix& one : gradients) sum.add(1, one);
  for (Objective& one : values_) sum.add(-one.totals().nats(), one.hessian_times(rho_, rho_));
  return sum;
}

Matrix QuadraticMisfit::at_zero(const Measurements& data) {
  return at_zero(gradients(by_basis(rho_.engine(), data)));
}

std::vector<Matrix> QuadraticMisfit::replicas(Index count, Random& random) const {
  std::vector<Matrix> sums = transformed(indices(count), [&](Index) { return rho_.clone(0); });
  for (auto reference = references_.begin(); const BasisShots& sets : bases_) {
    for (const Measurement& set : sets) {
      const auto own = random_scores(set, dims_, *reference++, count, kRowsOfReplica, random);
      for (std::size_t b = 0; b < own.size(); ++b) sums[b].add(1, own[b]);
    }
  }
  return sums;
}

std::vector<Matrix> random_scores(const Measurement& all, const Dims& dims, const Matrix& rho,
                                  Index count, Index rows, Random& random) {
  Engine& host = rho.engine();
  Measurement whole = all.without_empty_bins();
  if (whole.count() == 0) return {};
  if (whole.operators.binned)
    whole.operators = integrate_bins(whole.operators, dims.back(), true, host);
  const bool sampled = whole.count() > rows;
  const Matrix u = whole.are_shots() ? square_root(rho.clone(), 0, rho.rows()) : Matrix();
  std::function<Matrix(const Vector&)> adjoint;
  Vector deviations;
  return transformed(indices(count), [&](Index /*draw*/) {
    if (sampled || !adjoint) {
      const auto any_row = [&](Index) {
        return static_cast<Index>((1 - random.uniform()) * real(whole.count()));
      };
      const Measurement set = sampled ? whole.select(transformed(indices(rows), any_row)) : whole;
      const double scale = real(whole.count()) / real(set.count());
      deviations =
          mapped(scale * set.normal(dims, rho).weights(), [](double w) { return std::sqrt(w); });
      if (set.are_shots()) {
        const auto map = std::make_shared<Densities>(host, set.operators, dims);
        adjoint = [map, logs = map->logs(u)](const Vector& w) { return map->adjoint(w, logs); };
      } else {
        const auto map = shared_map(host, set.operators, dims);
        adjoint = [map](const Vector& w) { return map->adjoint(w); };
      }
    }
    return adjoint(mapped(deviations, [&](double x) { return x * random.normal(); }));
  });
}

double Misfit::value(const Matrix& states) const {
  const double sum = sum_over(indices(std::ssize(frames)),
                              [&](Index k) { return frames[k]->value(frame_of(states, k)); });
  if (!absorbed) return sum;
  const Matrix slope = gradient(states);
  return sum - dot(slope, absorbed(slope)) / 2;
}

Matrix Misfit::gradient(const Matrix& states) const {
  return stacked(std::ssize(frames),
                 [&](Index k) { return frames[k]->gradient(frame_of(states, k)); });
}

Matrix Misfit::response(const Matrix& states, const Matrix& change) const {
  return stacked(std::ssize(frames), [&](Index k) {
    return frames[k]->response(frame_of(states, k), frame_of(change, k));
  });
}

}  // namespace fockfit::modelling

// A quantity that the inputs span is a sum of observables of the outputs, whose data are
// independent. So the bounds on their biases add, and so do their variances.
#include "inference/processes/processes.hpp"
#include "linalg/states.hpp"
#include "solvers/solvers.hpp"

namespace fockfit::processes {
namespace {

/// Combinations of the inputs that are weaker than this share of the strongest, in their squares,
/// would magnify the noise more than joint weights do.
constexpr double kWeakCombination = 0.01;
/// A share of a square that is only rounding.
constexpr double kNothingLeft = 1e-13;

}  // namespace

ProcessBounds::ProcessBounds(const Probes& probes, const Matrix& u, Crew& crew, const Frames& data,
                             const Dims& dims)
    : probes_(&probes),
      u_(&u),
      crew_(&crew),
      dims_(&dims),
      size_(u.rows() / probes.size()),
      precedents_(crew.size()),
      outputs_(data.size()),
      space_(probes, size_) {
  const Matrix images = probes.images(u);
  // The noise is judged by each output's own best state.
  on_outputs(crew, [&](Engine& own, int worker, Index k) {
    Objective objective(own, normal_forms(data[k]), dims);
    const Matrix start = probes.output(images, k, size_, own);
    outputs_[k].intervals = std::make_unique<Intervals>(
        data[k], dims,
        solve_roughly(objective, {}, square_root(outer(start, start), kAboveRounding, size_)).rho,
        &precedents_[worker]);
  });
}

// The overlaps Tr[rho_k rho_l], times the O_l, give what W makes of each input.
Matrix ProcessBounds::on_outputs_alone(const Functional& quantity) const {
  Engine& host = u_->engine();
  const auto& [left, right] = quantity;
  const std::array images{probes_->images(left), probes_->images(right)};
  const Matrix made = stacked(probes_->count(), [&](Index k) {
                        return outer(probes_->output(images[0], k, size_, host),
                                     probes_->output(images[1], k, size_, host));
                      }).reshaped(size_ * size_);
  const Matrix flat = probes_->flattened();
  const auto [values, vectors] = eigh(inner(flat, flat));
  const double least = kWeakCombination * values.to_host().back();
  const Vector inverses = mapped(values.to_host(), [&](double x) { return x > least ? 1 / x : 0; });
  Matrix observables = outer(columns_scaled(product(made, vectors), inverses), vectors);
  const double whole = dot(inner(left, left), inner(right, right));
  return dot(observables, made) >= (1 - kNothingLeft) * whole ? std::move(observables) : Matrix();
}

// The entries of a transfer matrix ask each output for multiples of the same few observables.
Bounds ProcessBounds::summed(const Matrix& observables, double z) {
  const double own_z = z / std::sqrt(real(probes_->count()));
  const double faint = kNothingLeft * norm(observables);
  std::vector<Bounds> each(outputs_.size());
  on_outputs(*crew_, [&](Engine& own, int, Index k) {
    Matrix observable(own, size_, size_);
    std::copy_n(&observables(0, k), size_ * size_, &observable(0, 0));
    observable.hermitise();
    const double length = norm(observable);
    if (!(length > faint)) return;
    std::vector<Known>& known = outputs_[k].known;
    auto like = std::ranges::find_if(known, [&](const Known& one) {
      return one.z == own_z && std::abs(dot(one.unit, observable)) > (1 - kNothingLeft) * length;
    });
    if (like == known.end()) {
      Matrix unit = observable.clone(1 / length);
      const Bounds bounds = outputs_[k].intervals->bounds_of(unit, own_z);
      like = known.insert(like, {std::move(unit), own_z, bounds});
    }
    each[k] = like->bounds;
    if (dot(like->unit, observable) < 0) std::swap(each[k][0], each[k][1]);
    for (Bound& one : each[k])
      one = {length * one.value, length * one.limit, length * one.deviation};
  });
  Bounds all;
  for (std::size_t side = 0; side < 2; ++side) {
    Bound& sum = all[side];
    for (const Bounds& own : each) {
      sum.value += own[side].value;
      sum.limit += own[side].limit - own_z * own[side].deviation;
      sum.deviation = std::hypot(sum.deviation, own[side].deviation);
    }
    sum.limit += z * sum.deviation;
  }
  return all;
}

Estimate ProcessBounds::of(const Functional& quantity, double level, double least, double most) {
  double z = 0;
  for (const Output& one : outputs_) z = std::max(z, one.intervals->quantile(level));
  const Matrix observables = on_outputs_alone(quantity);
  if (!observables.empty()) return between(summed(observables, z), z, level, least, most);
  const Functional opposite{quantity.left.clone(-1), quantity.right.clone()};
  return between({joint_bound(quantity, z), joint_bound(opposite, z)}, z, level, least, most);
}

}  // namespace fockfit::processes

// The model of values whose operators have rank one, where D is too large for the dense model.
// Ill-conditioned data see far fewer than D^2 directions, so an interior point's equations are
// solved among the points of a Skeleton, by Woodbury's identity. That is the preconditioner, and
// conjugate gradients on the objective's own Hessian make up for what it leaves out.
#include "curvature/skeleton.hpp"
#include "optimize/conjugate_gradients.hpp"
#include "solvers/interior_point.hpp"
#include "solvers/solvers.hpp"

namespace fockfit::solvers {
namespace {

/// Up to this D the dense model takes about a second at most. Past the other, a skeleton is
/// seldom small enough.
constexpr Index kLeastForKets = 36;
constexpr Index kLargestForKets = 256;

/// A skeleton is chosen from this many points at most, and has this many at most. That is 600 MB.
constexpr Index kMostCandidates = 7000;
constexpr Index kMostInSkeleton = 3000;

/// What a skeleton leaves out of a projector may be this many times the barrier's least curvature.
/// Few directions have that little, and conjugate gradients take a step for each.
constexpr double kSkeletonError = 1000;
/// A skeleton is refined this much more than is needed, since that finds all its weights anew.
constexpr double kRefinement = 100;

/// Conjugate gradients end at this share of the first preconditioned residual, or after these
/// steps.
constexpr double kSolvedStep = 1e-2;
constexpr int kMostConjugateSteps = 30;

/// This share of its diagonal keeps the equations' matrix positive, despite rounding.
constexpr double kDiagonalShare = 1e-14;

/// Below this share of the objective's scale, the gradient is rounding.
constexpr double kFinestGap = 1e-14;

/// A band of the triangle of overlaps has this many columns.
constexpr Index kOverlapBand = 128;

/// A run costs about this many steps on its last skeleton. For one mode that has this share of the
/// points or the unknowns. For several it has nearly all, as their few levels are all seen well.
constexpr double kTypicalSteps = 20;
constexpr double kSkeletonOfOneMode = 0.45;

class KetModel final : public NewtonModel, NewtonSystem {
 public:
  explicit KetModel(Objective& objective)
      : objective_(objective),
        host_(objective.engine().host()),
        interior_(host_, objective.size(), objective.set()) {}

  void expand(const Matrix& /*rho*/, std::uint64_t /*key*/) override {
    if_memory_allows(
        [&] { skeleton_ = std::make_unique<Skeleton>(hessian_kets(objective_, kMostCandidates)); });
  }
  Matrix minimise(const Matrix& /*centre*/, const Matrix& /*slope*/, double gap) override {
    // No tolerance is below the first, and the last steps are the dearest.
    const Totals& totals = objective_.totals();
    const double least =
        std::max(totals.threshold(0, false, 0) / 2, kFinestGap * totals.value_scale());
    // The model is exact, so to solve it again would give nothing new.
    failed_ = failed_ || finished_;
    if (failed_) return {};
    Matrix rho;
    if_memory_allows([&] { rho = interior_.minimise(*this, std::max(gap, least)); });
    finished_ = gap <= least || !interior_.converged();
    return rho;
  }

  [[nodiscard]] bool has_failed() const override { return failed_; }
  [[nodiscard]] double step_flops() const override {
    return ket_model_flops(objective_) / kTypicalSteps;
  }
  [[nodiscard]] double fewest_points() const override { return HUGE_VAL; }

 private:
  /// If it does not, the fit goes on by the other methods, which need far less.
  void if_memory_allows(const std::function<void()>& work) {
    try {
      work();
    } catch (const OutOfMemory&) {
      failed_ = true;
    } catch (const std::bad_alloc&) {
      failed_ = true;
    }
  }

  Matrix gradient_at(const Matrix& rho) override { return objective_.at(rho).gradient; }

  // In the scaled space the equations are (1 + B^T Lambda B) x = b, with each ket k now primal† k.
  bool factorise(const Matrix& primal, const Matrix& /*dual*/) override {
    primal_ = primal.clone();
    unit_ = scaled(objective_.set().normal(host_, primal.rows()));
    const double needed = kSkeletonError / dot(unit_, unit_);
    if (!failed_ && needed < error_) {
      error_ = needed / kRefinement;
      failed_ = !skeleton_->refine(error_, kMostInSkeleton);
    }
    if (failed_) return false;
    kets_ = inner(primal, skeleton_->kets());
    const Index m = kets_.cols();
    host_.add_work(cost::skeleton_step(primal.rows(), m));
    factor_.reset();
    RealMatrix sum = skeleton_->inverse_weights();
    for (Index first = 0; first < m; first += kOverlapBand) {
      const Index width = std::min(kOverlapBand, m - first);
      const RealMatrix band =
          overlaps(kets_.columns(first, m - first), kets_.columns(first, width));
      for (Index j = 0; j < width; ++j) {
        for (Index i = 0; i < band.rows; ++i) sum(first + i, first + j) += band(i, j);
      }
    }
    for (Index i = 0; i < m; ++i) sum(i, i) *= 1 + kDiagonalShare;
    factor_ = Cholesky::of(std::move(sum));
    if (!factor_) return false;
    response_ = woodbury(unit_);
    return true;
  }

  [[nodiscard]] Matrix woodbury(const Matrix& b) const {
    // NOLINTNEXTLINE(bugprone-unchecked-optional-access): factorise() has made it.
    const Vector weights = factor_->solve(column_dots(kets_, product(b, kets_)));
    Matrix x = b - outer(columns_scaled(kets_.clone(), weights), kets_);
    x.hermitise();
    return x;
  }

  [[nodiscard]] Matrix scaled(const Matrix& gradient) const {
    return inner(primal_, product(gradient, primal_));
  }

  Matrix solve(const Matrix& residual, const Matrix& sum) override {
    ConjugateGradients search(sum.clone(0), sum - scaled(residual));
    Matrix& left = search.residual;
    double first = 0;
    for (int i = 0; i < kMostConjugateSteps; ++i) {
      // The constraint's multiplier takes up a part of what is left.
      left.add(-dot(left, response_) / dot(unit_, response_), unit_);
      Matrix guess = woodbury(left);
      guess.add(-dot(guess, unit_) / dot(unit_, response_), response_);
      const double now = dot(left, guess);
      first = std::max(first, now);
      if (!(now > std::pow(kSolvedStep, 2) * first)) break;
      search.step(guess, [&](const Matrix& x) {
        const Matrix step = outer(product(primal_, x), primal_);
        return combine(1, scaled(objective_.hessian_times(step, step)), 1, x);
      });
    }
    return std::move(search.x);
  }

  Objective& objective_;
  Engine& host_;
  InteriorPoint interior_;
  std::unique_ptr<Skeleton> skeleton_;
  double error_ = HUGE_VAL;  ///< Of the skeleton.
  bool finished_ = false;
  bool failed_ = false;
  Matrix primal_, kets_;
  std::optional<Cholesky> factor_;  ///< Of Lambda^-1 + B B^T.
  Matrix unit_, response_;  ///< The set's normal in the scaled space, and the solution for it.
};

}  // namespace

std::unique_ptr<NewtonModel> ket_model(Objective& objective) {
  return std::make_unique<KetModel>(objective);
}

double ket_model_flops(const Objective& objective) {
  const Index size = objective.size();
  if (!has_hessian_kets(objective) || size <= kLeastForKets || size > kLargestForKets)
    return HUGE_VAL;
  const double share = objective.dims().size() == 1 ? kSkeletonOfOneMode : 1;
  const auto points = static_cast<Index>(share * std::min(objective.points(), real(size * size)));
  return points > kMostInSkeleton ? HUGE_VAL : kTypicalSteps * cost::skeleton_step(size, points);
}

}  // namespace fockfit::solvers

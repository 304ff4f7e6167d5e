// Estimator: checks of its arguments, and locking.
#include <mutex>

#include "api/fork_safe_lock.hpp"
#include "checks/checks.hpp"
#include "inference/intervals/calibration.hpp"
#include "inference/intervals/intervals.hpp"
#include "inference/intervals/up_to.hpp"
#include "statistics.hpp"

namespace fockfit {

using namespace intervals;

namespace {

/// Between calls an estimator holds no threads, and no spare memory.
std::shared_ptr<void> resting_after(Engine& host) {
  return {nullptr, [&host](void*) {
            host->rest();
            host.trim();
          }};
}

std::vector<Data> all_runs(const Calibrate& calibrate) {
  std::vector<Data> runs = calibrate.vacuum;
  append(runs, transformed(calibrate.reference, &Reference::data));
  return runs;
}

}  // namespace

struct Estimator::Impl {
  Impl(const Runtime& runtime, const std::vector<Data>& sets, const std::vector<Data>& runs,
       Dims levels)
      : host(on_cpu(runtime)), data(sets), others(runs), dims(std::move(levels)) {}

  Estimate of(const Matrix& observable, double level) {
    Estimate all = intervals.front().of(observable, level);
    for (std::size_t i = 1; i < intervals.size(); ++i) {
      const Estimate one = intervals[i].of(observable, level);
      for (const double end : {one.low, one.high}) include(all, end);
    }
    if (!least_squares.empty()) include(all, dot(least_squares, observable));
    return all;
  }

  Engine host;
  KeptData data, others;
  Dims dims;
  std::optional<CalibrationProblem> calibration;
  std::deque<Intervals> intervals;  ///< One for each anchor of a calibration.
  /// The state of a least-squares calibration. Its higher contrast may be owed to noise, or be true
  /// and only hidden by the cutoff, so each interval reaches it.
  Matrix least_squares;
  ForkSafeLock busy{"an estimate cannot be asked for from within another"};
};

Estimator::Estimator(const std::vector<Data>& data, const Dims& dims, const View& fit,
                     const Runtime& runtime)
    : impl_(std::make_unique<Impl>(runtime, data, std::vector<Data>(), dims)) {
  const Measurements sets = measurements_of(data);
  if (sets.empty()) refuse("data is empty");
  for (const Measurement& set : sets) set.operators.check_dims(dims);
  Engine& host = impl_->host;
  const auto rest = resting_after(host);
  const Index size = checked_size(dims);
  require_matrices(host, dims, kEstimatorMatrices, cost::solver_bytes(size, size));
  const Matrix u = load_factor("fit", host, fit, size);
  impl_->intervals.emplace_back(sets, dims, outer(u, u));
}

Estimator::Estimator(const Calibrate& calibrate, const std::vector<Data>& data, const Dims& dims,
                     const Runtime& runtime)
    : impl_(std::make_unique<Impl>(runtime, data, all_runs(calibrate), dims)) {
  if (calibrate.names.empty()) refuse("calibrate names nothing");
  Engine& host = impl_->host;
  const auto rest = resting_after(host);
  const Index size = checked_size(dims);
  require_matrices(host, dims, kEstimatorMatrices, cost::solver_bytes(size, size));
  const CalibrationProblem& problem =
      impl_->calibration.emplace(host, calibrate, measurements_of(data), dims);
  const FittedCalibration fitted = fit_calibration(problem, calibrate.search);
  for (const Calibrated& anchor : fitted.anchors) {
    impl_->intervals.emplace_back(problem, anchor, kLeastWeightsWork);
  }
  if (fitted.best.at != fitted.anchors[0].at)
    impl_->least_squares = outer(fitted.best.u, fitted.best.u);
}

Estimator::Estimator(Estimator&&) noexcept = default;

Estimator& Estimator::operator=(Estimator&& other) noexcept {
  Estimator replaced(std::move(other));
  impl_.swap(replaced.impl_);
  return *this;
}

// One that a fork caught in a call is left as it is: it would wait for threads that are gone.
Estimator::~Estimator() {
  if (impl_ && impl_->busy.was_inherited()) std::ignore = impl_.release();
}

double Estimate::error() const {
  return std::max(high - value, value - low) / normal_quantile(1 - level);
}

Estimate Estimator::estimate(const View& observable, double level) const {
  return estimate(observable, level, {});
}

Estimate Estimator::estimate(const View& ket, double level,
                             const std::vector<std::string>& up_to) const {
  if (!impl_) refuse("the estimator has been moved from");
  check_level(level);
  const std::scoped_lock lock(impl_->busy);
  if (impl_->busy.was_inherited()) {
    throw std::runtime_error("this estimator was in use when the process forked: make a new one");
  }
  const auto qubits =
      static_cast<Index>(measurement_of(impl_->data.unchanged()[0]).operators.qubits());
  impl_->others.unchanged();
  const auto rest = resting_after(impl_->host);
  return estimate_up_to(ket, up_to, impl_->intervals.front().fit(), impl_->dims, qubits,
                        [&](const Matrix& observable) { return impl_->of(observable, level); });
}

}  // namespace fockfit

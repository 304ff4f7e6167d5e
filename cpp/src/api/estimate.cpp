// Estimator: checks of its arguments, and locking.
#include "fockfit/estimate.hpp"

#include <atomic>
#include <mutex>
#include <thread>

#include "checks/checks.hpp"
#include "cost/cost.hpp"
#include "estimates/intervals.hpp"

namespace fockfit {
namespace {

/// D x D arrays that the two folds and one search for weights hold, beside a pilot's fit.
constexpr double kEstimatorMatrices = 40;

/// Between calls an estimator holds no threads, and no spare memory.
std::shared_ptr<void> resting_after(Engine& host) {
  return {nullptr, [&host](void*) {
            host->rest();
            host.trim();
          }};
}

Matrix load_observable(Engine& host, const View& observable, Index size) {
  if (observable.cols > 1 || size == 1) return load_state("observable", host, observable, size);
  const Matrix ket = load_factor("observable", host, observable, size);
  return outer(ket, ket);
}

}  // namespace

struct Estimator::Impl {
  explicit Impl(const Runtime& runtime) : host({"cpu", runtime.threads, runtime.poll}) {}

  Engine host;
  Index size = 0;
  std::unique_ptr<Intervals> intervals;
  std::mutex busy;
  std::atomic<std::thread::id> caller;
};

Estimator::Estimator(const std::vector<Data>& data, const Dims& dims, const View& fit,
                     const Runtime& runtime)
    : impl_(std::make_unique<Impl>(runtime)) {
  const std::vector<Measurement> sets = measurements_of(data);
  if (sets.empty()) refuse("data is empty");
  for (const Measurement& set : sets) set.operators.check_dims(dims);
  Engine& host = impl_->host;
  const auto rest = resting_after(host);
  const Index size = impl_->size = checked_size(dims);
  require_matrices(host, dims, kEstimatorMatrices, cost::solver_bytes(size, size));
  const Matrix u = load_factor("fit", host, fit, size);
  impl_->intervals = std::make_unique<Intervals>(sets, dims, outer(u, u));
}

Estimator::Estimator(Estimator&&) noexcept = default;
Estimator& Estimator::operator=(Estimator&&) noexcept = default;
Estimator::~Estimator() = default;

Estimate Estimator::estimate(const View& observable, double level) const {
  if (!impl_) refuse("the estimator has been moved from");
  check_level(level);
  if (impl_->caller == std::this_thread::get_id()) {
    throw std::runtime_error("an estimate cannot be asked for from within another");
  }
  const std::scoped_lock lock(impl_->busy);
  impl_->caller = std::this_thread::get_id();
  const std::shared_ptr<void> done(nullptr, [&](void*) { impl_->caller = std::thread::id(); });
  const auto rest = resting_after(impl_->host);
  return impl_->intervals->of(load_observable(impl_->host, observable, impl_->size), level);
}

}  // namespace fockfit

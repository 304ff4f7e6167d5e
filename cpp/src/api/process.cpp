// process(): checks the arguments, fits, and compares each output with its own best state.
#include "api/fit.hpp"
#include "checks/checks.hpp"
#include "diagnostics/diagnostics.hpp"
#include "inference/processes/processes.hpp"
#include "linalg/states.hpp"
#include "solvers/solvers.hpp"
#include "statistics.hpp"

namespace fockfit {

using namespace processes;

namespace {

/// The Choi matrices that a check of the certificate and the result hold at once.
constexpr double kChoiMatrices = 8;
/// A Kraus operator with less of the weight is rounding.
constexpr double kNoOperator = 1e-14;

void check_process(const std::vector<View>& inputs, const std::vector<std::vector<Data>>& outputs,
                   const Dims& dims, const Options& options) {
  if (inputs.size() != outputs.size()) {
    refuse("inputs and outputs must be equally many, got ", inputs.size(), " inputs and ",
           outputs.size(), " outputs");
  }
  if (inputs.empty()) refuse("inputs is empty");
  if (options.solver.index() > 0 || options.initial.rows > 0 || options.sum_across_ranks ||
      options.output.data != nullptr || options.model.index() > 0) {
    refuse(
        "a process takes none of the options solver, initial, sum_across_ranks, output and model");
  }
  if (options.runtime.device != "auto" && options.runtime.device != "cpu")
    refuse("device must be 'auto' or 'cpu' for a process, got '", options.runtime.device, "'");
  check_options(options, checked_size(dims));
  const Index least = ceil_div(inputs[0].rows, checked_size(dims));
  if (options.rank.value_or(least) < least)
    refuse("rank must be at least ", least, " to preserve the trace, got ",
           options.rank.value_or(0));
}

/// One call of process().
class ProcessFit {
 public:
  ProcessFit(const std::vector<View>& inputs, const Dims& dims, Options options)
      : dims_(dims),
        options_(std::move(options)),
        host_(on_cpu(options_.runtime)),
        size_(checked_size(dims)),
        probes_(Probes::load(host_, inputs)),
        space_(probes_, size_),
        crew_(host_, probes_.count(), solve_bytes({}, dims, 1)) {
    require_matrices(host_, {probes_.size(), size_}, kChoiMatrices);
    if (!options_.callback) return;
    options_.callback = [this, given = options_.callback](Progress step) {
      step.rho = [&, member = step.rho] {
        const auto entries = member();
        const Matrix white = Matrix::from(host_, View(entries, probes_.size() * size_));
        return space_.restored(adjoint(space_.restored(white))).row_major();
      };
      return given(step);
    };
  }

  Process run(const std::vector<View>& inputs, const std::vector<std::vector<Data>>& outputs) {
    Monitor monitor(options_, probes_.size() * size_);
    result_.warnings = check_span(probes_);
    data_.resize(outputs.size());
    on_outputs(crew_, [&](Engine& own, int, Index k) {
      if (outputs[k].empty()) refuse("data is empty");
      data_[k] = reachable(own, measurements_of(outputs[k]));
      for (const Measurement& set : data_[k]) set.operators.check_dims(dims_);
    });
    const SharedCalibration calibration = calibrated(monitor);
    const Matrix u = fit(monitor);
    deliver(u);
    if (options_.diagnose && !host_.within([&] { return monitor.expired(); }, [&] { check(u); }))
      result_.warnings.push_back(diagnostics::not_checked(diagnostics::kOutOfTime));
    result_.evidence = std::make_shared<ProcessEvidence>(inputs, outputs, calibration.systematic);
    return std::move(result_);
  }

 private:
  /// Corrects the data.
  SharedCalibration calibrated(const Monitor& monitor) {
    if (options_.calibrate.names.empty()) return {};
    for (std::size_t k = 0; k < data_.size(); ++k) {
      if (!is_same_kind(data_[k], data_[0]))
        refuse("calibrate needs outputs of one kind, but output ", k, " is not like output 0");
    }
    std::vector<std::string> warnings;
    SharedCalibration found = calibrate_frames(host_, options_.calibrate, data_, dims_, warnings,
                                               [&] { return monitor.expired(); });
    for (Measurements& sets : data_) sets = found.corrected(sets);
    append(result_.warnings, warnings);
    result_.calibration = found.named;
    return found;
  }

  Matrix fit(Monitor& monitor) {
    OfOutputs function = objective_of(space_, crew_, data_, dims_);
    totals_ = function.totals();
    Solution best = lbfgs_from(function, monitor, function.start(options_.seed, options_.rank),
                               {options_.max_iterations.value_or(kPatience)}, false);
    if (!std::isfinite(best.value) && !monitor.stopped()) {
      refuse("outputs hold a point that no state within dims ", dims_text(dims_),
             " can produce, or have changed to NaN or infinity");
    }
    result_.objective = best.value;
    result_.gap = best.gap;
    result_.tol = monitor.tolerance(function, best.value);
    result_.iterations = monitor.iterations();
    result_.converged = monitor.converged(function, best) || (options_.rank && best.stationary);
    if (!result_.converged) result_.warnings.push_back(monitor.shortfall(function, best));
    return space_.restored(best.factor);
  }

  void deliver(const Matrix& u) {
    result_.input_size = probes_.size();
    result_.dims = dims_;
    result_.choi = outer(u, u).row_major();
    const Matrix operators = principal_columns(u);
    for (Index j = operators.cols() - 1; j >= 0; --j) {
      Matrix one = operators.columns(j, 1).reshaped(size_);
      if (dot(one, one) < kNoOperator) continue;
      const std::vector<Complex> entries = one.row_major();
      const Complex largest = std::ranges::max(entries, {}, [](Complex z) { return std::abs(z); });
      for (const Complex z : entries) result_.kraus.push_back(z * std::abs(largest) / largest);
    }
  }

  /// Fits each output alone, with the checks of a state. If the process is right, that gains no
  /// more chi-squared than it has parameters (Wilks, Ann. Math. Statist. 9, 60).
  void check(const Matrix& u) {
    const Matrix images = probes_.images(u);
    const Index count = probes_.count();
    std::vector<std::vector<std::string>> warnings(count);
    Vector values(count);
    Vector gains(count);
    Vector freedoms(count);
    on_outputs(crew_, [&](Engine& own, int, Index k) {
      const Matrix factor = probes_.output(images, k, size_, own);
      const std::vector<Complex> start = outer(factor, factor).row_major();
      Options options;
      options.initial = View(start, size_);
      const FitContext context{{.all = !result_.calibration.empty()}, false, count};
      const Result alone = fit_on(own, data_[k], dims_, options, context);
      warnings[k] = alone.warnings;
      Objective objective(own, data_[k], dims_);
      const double weight = objective.totals().nats() / totals_.nats();
      values[k] = weight * alone.objective;
      gains[k] = weight * objective.at_factor(factor, false).value - values[k];
      const Matrix state = load_factor("fit", own, View(alone.rho, size_), size_);
      freedoms[k] = free_parameters(size_, rank_of(principal_columns(state)));
    });
    append(result_.warnings, gathered("output", warnings));
    if (!result_.converged || result_.gap > result_.tol) return;
    const double spare = totals_.observations() - sum_of(freedoms);
    const double unit = totals_.knows_noise() ? std::max(1 / totals_.chi_squared(1),
                                                         totals_.dispersion(sum_of(values)))
                                              : (sum_of(values) + kTiny) / std::max(spare, 0.0);
    const auto excess = [&](double gain, double freedom) {
      return chi_squared_sigmas(std::max(gain - result_.gap, 0.0) / unit, freedom);
    };
    const Vector each =
        transformed(indices(count), [&](Index k) { return excess(gains[k], freedoms[k]); });
    const auto worst = std::ranges::max_element(each);
    const double z = std::max(*worst, excess(sum_of(gains), sum_of(freedoms)));
    if (!(z > significance_threshold(real(count)))) return;
    result_.warnings.push_back(
        text("No process takes these inputs to these outputs: states of their own fit better by ",
             sigmas(z), ", most of all output ", worst - each.begin(),
             ". Check the order of the inputs, their phases, and how well they were prepared. "
             "Until this is mended, intervals do not hold: they cover only noise."));
  }

  const Dims& dims_;
  Options options_;
  Engine host_;
  Index size_;
  Probes probes_;
  Whitened space_;
  Crew crew_;
  Frames data_;
  Totals totals_;
  Process result_;
};

}  // namespace

Process process(const std::vector<View>& inputs, const std::vector<std::vector<Data>>& outputs,
                const Dims& dims, const Options& options) {
  check_process(inputs, outputs, dims, options);
  return ProcessFit(inputs, dims, options).run(inputs, outputs);
}

}  // namespace fockfit

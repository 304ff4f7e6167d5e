// fockfit._core: the C++ interface, one to one. Every long call releases the GIL.
#include "api/internal.hpp"
#include "chain.hpp"
#include "fockfit/fockfit.hpp"
#include "inference/processes/processes.hpp"
#include "inference/sampling/credible.hpp"
#include "model.hpp"

namespace fockfit::bindings {
namespace {

template <class Kind, class... Arguments>
Data make(Arguments... arguments) {
  return Kind(arguments...);
}

void bind_data(py::module_& m) {
  using V = const View&;
  py::class_<Data>(m, "Data")
      .def("predict", &Data::predict, Unlocked())
      .def("operators", &Data::operators, Unlocked());
  py::class_<Calibrate>(m, "Calibrate")
      .def(py::init([](std::vector<std::string> names, std::vector<Data> vacuum,
                       const std::vector<std::pair<View, Data>>& known, const Calibrate* earlier) {
        Calibrate all{std::move(names), std::move(vacuum),
                      earlier != nullptr ? earlier->search : nullptr};
        for (const auto& [state, data] : known) all.reference.push_back({state, data});
        return all;
      }));
  const py::dict kinds;
  m.attr("kinds") = kinds;
  const auto kind = [&](const char* name, auto make_data) {
    kinds[name] = py::cpp_function(make_data, Unlocked());
  };
  kind("wigner", make<Wigner, V, V, V, bool, const std::vector<double>&>);
  kind("characteristic", make<Characteristic, V, V, V>);
  kind("husimi", make<Husimi, V, V, V, const Noises&>);
  kind("heterodyne", make<Heterodyne, V, const Noises&, V>);
  kind("histogram", Heterodyne::histogram);
  kind("homodyne", make<Homodyne, V, V, const std::vector<double>&, V, double>);
  kind("homodyne_histogram", Homodyne::histogram);
  kind("photon_number", make<PhotonNumber, V, V, V, V>);
  kind("readouts", make<Readouts, const Data&, V, std::array<double, 2>>);
  kind("with_qubit", make<WithQubit, V, const Data&>);
  kind("custom", make<Custom, const std::vector<View>&, V, V>);
}

template <class T>
std::optional<T> setting(const py::dict& settings, const char* name) {
  return settings.contains(name) ? settings[name].cast<std::optional<T>>() : std::nullopt;
}

Solver solver_from(const py::dict& settings) {
  const auto name = settings["solver"].cast<std::string>();
  const auto step = setting<double>(settings, "step");
  if (name == "auto") return Auto{};
  if (name == "lbfgs") return LBFGS{};
  if (name == "pgd") return PGD{setting<bool>(settings, "accelerated").value_or(true), step};
  const StochasticSettings stochastic{setting<Index>(settings, "batch_size"),
                                      setting<Index>(settings, "inner"),
                                      setting<Index>(settings, "epochs"), step,
                                      setting<bool>(settings, "safeguards").value_or(true)};
  return name == "ssg" ? Solver(SSG{stochastic}) : Solver(ASSGr{stochastic});
}

py::dict named(const std::map<std::string, Estimate>& estimates) {
  py::dict all;
  for (const auto& [name, e] : estimates) all[name.c_str()] = tuple_of(e);
  return all;
}

py::dict fields_of(const Result& result, SpreadFields& spreads) {
  py::array_t<double> history({std::ssize(result.history), Index{3}});
  for (Index i = 0; i < std::ssize(result.history); ++i) {
    history.mutable_at(i, 0) = static_cast<double>(result.history[i].iteration);
    history.mutable_at(i, 1) = result.history[i].objective;
    history.mutable_at(i, 2) = result.history[i].gap;
  }
  using py::literals::operator""_a;
  return py::dict(
      "rho"_a = to_array(result.rho), "dims"_a = result.dims, "objective"_a = result.objective,
      "gap"_a = result.gap, "tol"_a = result.tol, "converged"_a = result.converged,
      "iterations"_a = result.iterations, "history"_a = history, "warnings"_a = result.warnings,
      "solver"_a = result.solver, "device"_a = result.device, "backend"_a = result.backend,
      "calibration"_a = named(result.calibration), "parameters"_a = named(result.parameters),
      "p_value"_a = result.p_value, "_budget"_a = result.budget,
      "_spread"_a = spreads.of(result.spread.get()),
      "_search"_a = result.search ? py::cast(Calibrate{{}, {}, result.search}) : py::none());
}

py::dict fields_of(const Result& result) {
  SpreadFields spreads;
  return fields_of(result, spreads);
}

bool report(const py::object& callback, const Progress& p) {
  // The function may outlive the callback, so it is disarmed on the way out.
  const auto source = std::make_shared<std::function<std::vector<Complex>()>>(p.rho);
  const std::shared_ptr<void> disarm(nullptr, [&](void*) { *source = nullptr; });
  const py::cpp_function rho([source] {
    if (!*source) throw std::runtime_error("Progress.rho must be read during the callback");
    return to_array((*source)());
  });
  return call_back(
      callback, py::make_tuple(p.iteration, p.objective, p.gap, p.tol, p.seconds, p.solver, rho));
}

/// `callback` may be None, and must outlive it.
std::function<bool(const Progress&)> watching(const py::object& callback) {
  if (callback.is_none()) return {};
  return [&callback](const Progress& p) { return with_gil([&] { return report(callback, p); }); };
}

Options options_from(const py::dict& settings, const Runtime& runtime) {
  Options options;
  options.solver = solver_from(settings);
  options.tol = setting<double>(settings, "tol");
  options.rank = setting<Index>(settings, "rank");
  options.max_iterations = setting<Index>(settings, "max_iterations");
  options.time_limit = setting<double>(settings, "time_limit");
  options.seed = setting<std::uint64_t>(settings, "seed").value_or(0);
  options.diagnose = setting<bool>(settings, "diagnose").value_or(true);
  options.runtime = runtime;
  options.calibrate = setting<Calibrate>(settings, "calibrate").value_or(Calibrate{});
  return options;
}

py::dict fit(const std::vector<Data>& data, const Dims& dims, const py::dict& settings,
             const View& initial, Output<Complex> out, const Runtime& runtime,
             const py::object& callback, const py::object& sum) {
  Options options = options_from(settings, runtime);
  options.initial = initial;
  options.output = out;
  if (settings.contains("model")) options.model = model_from(settings["model"]);
  options.callback = watching(callback);
  options.sum_across_ranks = summing(sum);
  return fields_of(without_gil([&] { return reconstruct(data, dims, options); }));
}

/// A report of the steps that are done, or none. `progress` must outlive it.
std::function<void(Index, Index)> counting(const py::object& progress) {
  if (progress.is_none()) return {};
  return [&progress](Index done, Index planned) {
    with_gil([&] { return call_back(progress, py::make_tuple(done, planned)); });
  };
}

py::tuple sample(const std::vector<Data>& data, const Dims& dims, Index samples, std::uint64_t seed,
                 const Runtime& runtime, const Calibrate& calibrate, const py::object& progress) {
  const PosteriorOptions options{samples, seed, runtime, counting(progress), calibrate};
  const Posterior p = without_gil([&] { return posterior(data, dims, options); });
  return py::make_tuple(to_array(p.mean), to_array(p.states), p.ess, p.rhat, p.warnings,
                        to_array(p.anchor));
}

py::tuple resample(const std::vector<Data>& data, const Dims& dims, const View& fit, Index replicas,
                   std::uint64_t seed, const Runtime& runtime, const py::object& progress) {
  const BootstrapOptions options{replicas, seed, runtime, counting(progress)};
  const Bootstrap b = without_gil([&] { return bootstrap(data, dims, fit, options); });
  return py::make_tuple(to_array(b.states), b.warnings);
}

using NamedEnds = std::map<std::string, std::array<double, 4>>;

std::map<std::string, Estimate> estimates_from(const NamedEnds& given) {
  std::map<std::string, Estimate> all;
  for (const auto& [name, e] : given) all[name] = {e[0], e[1], e[2], e[3]};
  return all;
}

void bind_process(py::module_& m) {
  using Outputs = std::vector<std::vector<Data>>;
  using py::literals::operator""_a;
  m.def(
      "process", [](const std::vector<View>& inputs, const Outputs& outputs, const Dims& dims,
                    const py::dict& settings, const Runtime& runtime, const py::object& callback) {
        Options options = options_from(settings, runtime);
        options.callback = watching(callback);
        const Process p = without_gil([&] { return process(inputs, outputs, dims, options); });
        return py::dict("kraus"_a = to_array(p.kraus), "objective"_a = p.objective, "gap"_a = p.gap,
                        "tol"_a = p.tol, "converged"_a = p.converged, "iterations"_a = p.iterations,
                        "warnings"_a = p.warnings, "calibration"_a = named(p.calibration),
                        "_systematic"_a = p.evidence->systematic);
      });
  py::class_<Process>(m, "Process")
      .def(py::init([](const py::handle& kraus, const Dims& dims, const std::vector<View>& inputs,
                       const Outputs& outputs, const NamedEnds& calibration, double systematic) {
        Process p;
        p.kraus = numbers_in<Complex>(kraus);
        p.input_size = inputs.at(0).rows;
        p.dims = dims;
        p.calibration = estimates_from(calibration);
        p.evidence = std::make_shared<ProcessEvidence>(inputs, outputs, systematic);
        return p;
      }))
      .def("apply", [](const Process& p, const View& state) { return to_array(p.apply(state)); })
      .def("estimate",
           [](const Process& p, const View& gate, double level,
              const std::vector<std::string>& up_to, const Runtime& runtime) {
             return tuple_of(without_gil([&] { return p.estimate(gate, level, up_to, runtime); }));
           })
      .def("transfer_matrix",
           [](const Process& p, const View& code, double level, const Runtime& runtime) {
             return transformed(
                 without_gil([&] { return p.transfer_matrix(code, level, runtime); }), tuple_of);
           });
}

void bind_series(py::module_& m) {
  using Frames = std::vector<std::vector<Data>>;
  m.def("series", [](const Frames& frames, const Dims& dims, const std::vector<double>& at,
                     const py::object& model, const Calibrate& calibrate, const Runtime& runtime,
                     const py::object& progress) {
    SeriesOptions options{at, LindbladModel{}, calibrate, runtime, counting(progress)};
    if (!model.equal(py::str("lindblad"))) options.model = model_from(model);
    const Series s = without_gil([&] { return series(frames, dims, options); });
    py::list each;
    SpreadFields spreads;
    for (const Result& one : s.frames) each.append(fields_of(one, spreads));
    const auto own = s.warnings.begin() + s.evidence->own_warnings;
    return py::make_tuple(each, s.p_value, std::vector(s.warnings.begin(), own),
                          s.evidence->systematic);
  });
  m.def("estimate_frames",
        [](const Frames& data, const Dims& dims, const std::vector<View>& fits,
           const NamedEnds& calibration, double systematic, const View& observable, double level,
           const std::vector<std::string>& up_to, const Runtime& runtime,
           const py::object& progress) {
          const frames::SharedCalibration shared{estimates_from(calibration), systematic};
          const auto report = counting(progress);
          return transformed(without_gil([&] {
                               return frames::estimate_frames(data, dims, fits, shared, observable,
                                                              level, up_to, runtime, report);
                             }),
                             tuple_of);
        });
  m.def("gathered", frames::gathered);
  m.def("warning_code", warning_code);
}

void bind_stream(py::module_& m) {
  py::class_<Stream>(m, "Stream")
      .def(py::init<const Dims&, const Runtime&>())
      .def("update", py::overload_cast<const std::vector<Data>&>(&Stream::update), Unlocked())
      .def("result",
           [=](const Stream& s) { return fields_of(without_gil([&] { return s.result(); })); })
      .def("snapshot",
           [=](const Stream& s) { return to_array(without_gil([&] { return s.snapshot(); })); })
      .def_static("restore", [](const py::array_t<double, py::array::c_style>& numbers,
                                const Runtime& runtime) {
        return Stream::restore({numbers.data(), numbers.data() + numbers.size()}, runtime);
      });
}

void bind_estimator(py::module_& m) {
  py::class_<Estimator>(m, "Estimator")
      .def(py::init([](const std::vector<Data>& data, const Dims& dims, const View& fit,
                       const Runtime& runtime) {
        return without_gil([&] { return Estimator(data, dims, fit, runtime); });
      }))
      .def(py::init([](const Calibrate& calibrate, const std::vector<Data>& data, const Dims& dims,
                       const Runtime& runtime) {
        return without_gil([&] { return Estimator(calibrate, data, dims, runtime); });
      }))
      .def("estimate", [](const Estimator& estimator, const View& observable, double level,
                          const std::vector<std::string>& up_to) {
        return tuple_of(without_gil([&] { return estimator.estimate(observable, level, up_to); }));
      });
}

void bind(py::module_& m) {
  py::register_exception<DeviceError>(m, "DeviceError", PyExc_RuntimeError);
  // NOLINTNEXTLINE(performance-unnecessary-value-param): pybind11 fixes the signature.
  py::register_local_exception_translator([](std::exception_ptr error) {
    try {
      if (error) std::rethrow_exception(error);
    } catch (const OutOfMemory& e) {
      PyErr_SetString(PyExc_MemoryError, e.what());
    }
  });
  bind_data(m);
  bind_series(m);
  bind_process(m);
  bind_stream(m);
  bind_estimator(m);
  bind_chain(m);
  bind_model(m);
  m.def("reconstruct", fit);
  m.def("auto_dims", py::overload_cast<const std::vector<Data>&, const Runtime&, double>(auto_dims),
        Unlocked());
  m.def("posterior", sample);
  m.def("credible_interval", [](std::vector<double> values, double at_mean, double at_anchor,
                                double level) {
    const Estimate e = sampling::credible_interval(std::move(values), at_mean, at_anchor, level);
    return std::pair{e.low, e.high};
  });
  m.def("bootstrap", resample);
  m.def("percentile_interval", [](std::vector<double> values, double fitted, double level,
                                  double scale) {
    const Percentiles p = sampling::percentile_interval(std::move(values), fitted, level, scale);
    return py::make_tuple(p.low, p.high, p.warning);
  });
  m.def("estimate_noise", [](const Data& off) {
    const NoiseEstimate found = without_gil([&] { return estimate_noise(off); });
    return py::make_tuple(found.photons, found.warnings);
  });
  m.def("calibrate_parity", [](const Data& vacuum) {
    const ParityCalibration found = without_gil([&] { return calibrate_parity(vacuum); });
    return py::make_tuple(found.contrast, found.offset, found.alpha_scale);
  });
  m.def("displacement", displacement, Unlocked());
  m.def("wigner", wigner, Unlocked());
  m.def("husimi", husimi, Unlocked());
  m.def("project", project, Unlocked());
  m.def("fidelity", fidelity, Unlocked());
  m.def("reduced", reduced, Unlocked());
  m.def("design", [](const Data& like, const Dims& dims, Output<Complex> alpha,
                     std::optional<double> limit, std::uint64_t seed, const Runtime& runtime) {
    return without_gil([&] { return design(like, dims, alpha, {limit, seed, runtime}); });
  });
  m.def("sample_points", sample_points, Unlocked());
  m.def("simulate_heterodyne", simulate::heterodyne, Unlocked());
  m.def("simulate_homodyne", simulate::homodyne, Unlocked());
  m.def("require_memory", require_memory);
  m.def("require_numbers", internal::require_numbers);
  m.def("digest", internal::digest, py::arg("table"), py::arg("threads") = 1, Unlocked());
  m.def("require_fit", [](const Dims& dims, const py::dict& settings, const Runtime& runtime) {
    internal::require_fit(dims, options_from(settings, runtime));
  });
  m.def("version", version);
  m.def("backends", [] {
    py::list all;
    for (const auto& b : backends()) all.append(py::make_tuple(b.name, b.available, b.detail));
    return all;
  });
  m.def("enter_device", internal::enter_device);
  m.def("leave_device", internal::leave_device);
  m.def("adopt", [](const py::int_& pointer, std::uintptr_t stream) {
    const void* address = PyLong_AsVoidPtr(pointer.ptr());
    const WithoutGil released;
    return adopt_device_memory(address, stream);
  });
}

}  // namespace
}  // namespace fockfit::bindings

PYBIND11_MODULE(_core, m) { fockfit::bindings::bind(m); }

// Models of the state, and what a stated one leaves for its estimates.
#pragma once

#include "callbacks.hpp"
#include "fockfit/reconstruct.hpp"
#include "inference/modelling/spread.hpp"

namespace fockfit::bindings {

/// From None, "auto", "gaussian", or (function, free, arguments). The function returns a Table, or
/// the reason why it has none.
inline AnyModel model_from(const py::handle& given) {
  if (given.is_none()) return {};
  if (py::isinstance<py::str>(given)) {
    return given.cast<std::string>() == "auto" ? AnyModel(AutoModel{}) : AnyModel(GaussianModel{});
  }
  const auto fields = given.cast<py::tuple>();
  const auto state = [function = share(fields[0])](std::span<const double> values) {
    return with_gil([&] {
      const py::object answer = (*function)(py::array_t<double>(std::ssize(values), values.data()));
      if (py::isinstance<py::str>(answer)) throw std::invalid_argument(answer.cast<std::string>());
      return view_of(answer);
    });
  };
  return Model{state, fields[1].cast<decltype(Model::free)>(),
               fields[2].cast<decltype(Model::arguments)>()};
}

/// The fields of a spread, which Python can pickle, or None.
inline py::object fields_of(const ModelSpread* s) {
  if (s == nullptr) return py::none();
  return py::make_tuple(s->dims, s->qubits, to_array(s->states), s->reaches, s->pulls, s->curved,
                        s->freedom);
}

inline ModelSpread spread_from(const py::tuple& fields, bool with_states) {
  using Numbers = std::vector<double>;
  const auto states = fields[2].cast<py::array_t<Complex, py::array::c_style>>();
  return {fields[0].cast<Dims>(),
          fields[1].cast<Index>(),
          {states.data(), states.data() + (with_states ? states.size() : 0)},
          fields[3].cast<Numbers>(),
          fields[4].cast<Numbers>(),
          fields[5].cast<Numbers>(),
          fields[6].cast<double>()};
}

inline void bind_model(py::module_& m) {
  m.def("estimate_given_model", [](const py::tuple& spread, const View& observable, double level,
                                   const std::vector<std::string>& up_to) {
    Result result;
    result.spread = std::make_shared<ModelSpread>(spread_from(spread, true));
    return tuple_of(
        without_gil([&] { return estimate_given_model(result, observable, level, up_to); }));
  });
  m.def("interval_given_model",
        [](const py::tuple& spread, const std::vector<double>& values, double level) {
          return tuple_of(spread_from(spread, false).interval(values, level));
        });
}

}  // namespace fockfit::bindings

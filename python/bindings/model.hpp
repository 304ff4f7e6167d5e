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

/// Turns spreads into their fields, which Python can pickle. Those that share their states go on
/// sharing them.
class SpreadFields {
 public:
  py::object of(const ModelSpread* s) {
    if (s == nullptr) return py::none();
    if (last_ != s->held.get()) held_ = to_array(*s->held);
    last_ = s->held.get();
    return py::make_tuple(s->dims, s->qubits, held_, to_array(s->reaches), to_array(s->pulls),
                          to_array(s->curved), s->freedom, to_array(s->rates),
                          to_array(s->significant), s->elapsed);
  }

 private:
  const void* last_ = nullptr;
  py::object held_;
};

template <class T>
std::vector<T> numbers_in(const py::handle& field) {
  const auto array = field.cast<py::array_t<T, py::array::c_style>>();
  return {array.data(), array.data() + array.size()};
}

inline ModelSpread spread_from(const py::tuple& fields, bool with_states) {
  const ModelSpread spread{
      fields[0].cast<Dims>(),        fields[1].cast<Index>(),       {},
      numbers_in<double>(fields[3]), numbers_in<double>(fields[4]), numbers_in<double>(fields[5]),
      fields[6].cast<double>(),      numbers_in<double>(fields[7]), numbers_in<Complex>(fields[8]),
      fields[9].cast<double>()};
  return with_states ? spread.with(numbers_in<Complex>(fields[2])) : spread;
}

inline void bind_model(py::module_& m) {
  m.def("estimate_given_model", [](const py::tuple& spread, const View& observable, double level,
                                   const std::vector<std::string>& up_to) {
    Result result;
    result.spread = std::make_shared<ModelSpread>(spread_from(spread, true));
    return tuple_of(
        without_gil([&] { return estimate_given_model(result, observable, level, up_to); }));
  });
  m.def("states_given_model",
        [](const py::tuple& spread) { return to_array(spread_from(spread, true).states()); });
  m.def("interval_given_model",
        [](const py::tuple& spread, const std::vector<double>& values, double level) {
          return tuple_of(spread_from(spread, false).interval(values, level));
        });
}

}  // namespace fockfit::bindings

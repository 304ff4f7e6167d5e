// What every part of the bindings needs: results as Python's objects, and calls back into it.
#pragma once

#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <span>

#include "arrays.hpp"
#include "fockfit/estimate.hpp"

namespace fockfit::bindings {

using Unlocked = py::call_guard<WithoutGil>;

template <class T>
py::array_t<T> to_array(const std::vector<T>& numbers) {
  return py::array_t<T>(std::ssize(numbers), numbers.data());
}

inline py::tuple tuple_of(const Estimate& e) {
  return py::make_tuple(e.value, e.low, e.high, e.level);
}

inline bool call_back(const py::object& callback, const py::tuple& arguments) {
  const auto answer = py::reinterpret_steal<py::object>(
      or_park([&] { return PyObject_CallObject(callback.ptr(), arguments.ptr()); }));
  if (!answer) throw py::error_already_set();
  return answer.cast<bool>();
}

/// A sum across ranks, or none. `sum` must outlive it.
inline std::function<void(std::span<double>)> summing(const py::object& sum) {
  if (sum.is_none()) return {};
  return [&sum](std::span<double> numbers) {
    with_gil([&] {
      sum(py::array_t<double>(std::ssize(numbers), numbers.data(), py::none()));
      return true;
    });
  };
}

}  // namespace fockfit::bindings

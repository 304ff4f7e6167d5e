// Giving up and taking the GIL.
//
// Before Python 3.14, a daemon thread that asks for the GIL while the interpreter exits is ended by
// pthread_exit, and unwinding through C++ from there would abort the process. Such a thread is
// parked instead, as later Pythons do themselves.
#pragma once

#include <pybind11/pybind11.h>

#include <chrono>
#include <exception>
#include <thread>

namespace fockfit::bindings {

namespace py = pybind11;

template <class Call>
[[gnu::noinline]] auto or_park(Call&& call) {
  struct Guard {
    bool returned = false;
    int exceptions = std::uncaught_exceptions();
    ~Guard() {
      while (!returned && std::uncaught_exceptions() == exceptions)
        std::this_thread::sleep_for(std::chrono::hours(1));
    }
  } guard;
  auto result = call();
  guard.returned = true;
  return result;
}

class WithoutGil {
 public:
  WithoutGil() = default;
  WithoutGil(const WithoutGil&) = delete;
  WithoutGil& operator=(const WithoutGil&) = delete;
  ~WithoutGil() {
    or_park([this] {
      PyEval_RestoreThread(state_);
      return true;
    });
  }

 private:
  PyThreadState* state_ = PyEval_SaveThread();
};

template <class Call>
auto without_gil(Call&& call) {
  const WithoutGil released;
  return call();
}

template <class Call>
auto with_gil(Call&& call) {
  const struct Held {
    PyGILState_STATE state = or_park(PyGILState_Ensure);
    ~Held() { PyGILState_Release(state); }
  } held;
  return or_park(call);
}

/// Lets Ctrl-C through, taking the GIL at most twenty times a second.
inline void poll_signals() {
  using Clock = std::chrono::steady_clock;
  thread_local Clock::time_point due;
  if (Clock::now() < due) return;
  due = Clock::now() + std::chrono::milliseconds(50);
  with_gil([] { return PyErr_CheckSignals() == 0 ? true : throw py::error_already_set(); });
}

}  // namespace fockfit::bindings

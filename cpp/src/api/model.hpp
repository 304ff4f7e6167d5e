// What reconstruct() does with Options::model before and after the fit.
#pragma once

#include "inference/modelling/modelling.hpp"

namespace fockfit::modelling {

/// Null unless the model is a stated one.
std::unique_ptr<Parametric> stated_model(Engine& host, const AnyModel& model,
                                         const Measurements& data, const Dims& dims);

/// A model with a lower p-value gets a warning.
inline constexpr double kRejection = 1e-3;

/// Of all the tests. The objective has `value` for the model, and `best` for all states.
double p_value_of(const StatedFit& fit, const Totals& totals, double value, double best);
/// That warning. `drop` is in chi-squared, and `free` is the objective's optimum.
std::string rejection(double p_value, double drop, Objective& objective, const Matrix& model,
                      const Matrix& free, const std::string& where,
                      const std::function<bool()>& expired, const char* advice);

/// Completes the test of the model, and moves all but the state into the result. That already has
/// the model's objective. `free` is the optimum over all states, and `best` its objective.
void report(StatedFit& fit, Objective& objective, const Matrix& free, double best,
            const std::function<bool()>& expired, Result& result);

}  // namespace fockfit::modelling

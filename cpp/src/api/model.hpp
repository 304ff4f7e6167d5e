// What reconstruct() does with Options::model before and after the fit.
#pragma once

#include "inference/modelling/modelling.hpp"

namespace fockfit::modelling {

/// Null unless the model is a stated one.
std::unique_ptr<Parametric> stated_model(Engine& host, const AnyModel& model,
                                         const Measurements& data, const Dims& dims);

/// Completes the test of the model, and moves all but the state into the result. That already has
/// the model's objective. `free` is the optimum over all states, and `best` its objective.
void report(StatedFit& fit, Objective& objective, const Matrix& free, double best,
            const std::function<bool()>& expired, Result& result);

}  // namespace fockfit::modelling

// The fit of a stated model, with the noise that its residuals show, and its intervals.
#pragma once

#include "inference/modelling/modelling.hpp"

namespace fockfit::modelling {

class StatedProblem {
 public:
  /// As fit_stated().
  StatedProblem(const Parametric& model, CalibrationProblem problem, const Matrix& rho,
                Calibration at, std::vector<Index> ends);
  virtual ~StatedProblem() = default;

  StatedFit fit(const std::function<bool()>& expired);

 protected:
  // A model with further unknowns overrides these.

  /// Prepares for another descent. Returns whether one is called for.
  virtual bool renew() { return reweigh(0); }
  /// The stack of density matrices at a point.
  [[nodiscard]] virtual Matrix states(const ModelPoint& where) const {
    return descent_.state(where);
  }
  [[nodiscard]] virtual Misfit misfit_of(const Frames& sets);
  /// One for each frame. `spread` lacks only its states, which are at points_.
  [[nodiscard]] virtual std::vector<ModelSpread> spreads(const ModelSpread& spread,
                                                         const Expansion& near);
  /// For parameters that the data leave open.
  [[nodiscard]] virtual const char* advice() const { return "Free fewer parameters."; }

  /// Gives the data the weights that make their misfit nats, where so many further unknowns have
  /// been fitted. Returns whether those weights have changed.
  bool reweigh(double further);
  const Misfit& misfit(const Calibration& at);
  void forget_misfit() { misfit_.reset(); }

  CalibrationProblem given_;
  CalibrationProblem problem_;  ///< With true weights.
  ModelDescent descent_;
  ModelPoint centre_;
  std::vector<ModelPoint> points_;  ///< Of the spread's states.
  std::vector<Vector> steps_;       ///< From the centre to the first of each pair of those.

 private:
  [[nodiscard]] Frames in_frames(const Measurements& sets) const;
  /// For each frame, the weight that is past the cutoff.
  [[nodiscard]] Vector lost(const ModelPoint& where) const;
  Expansion expand_at_centre();
  double curvature_of_cutoff(const Expansion& near, const Vector& direction);
  ModelSpread find_axes(const Expansion& near, StatedFit& found);
  void warn(const Vector& variances, double error, StatedFit& found) const;
  [[nodiscard]] std::vector<Quantity> calibration_at(const ModelPoint& point) const;

  const Parametric* model_;
  std::vector<Index> ends_;
  std::optional<Misfit> misfit_;
  Calibration misfit_at_;
  double freedom_ = HUGE_VAL;
};

}  // namespace fockfit::modelling

// Measurement data. Every table has one row per point, and coordinates have one column per mode.
// A `state` is a ket (D x 1) or a density matrix (D x D).
#pragma once

#include <array>
#include <memory>
#include <numbers>
#include <vector>

#include "fockfit/core.hpp"

namespace fockfit {

struct Measurement;
struct CalibrationSearch;

/// The noise that one mode's amplifier adds: thermal photons, or a density matrix rho_h.
struct Noise {
  double photons = 0;
  View matrix;  ///< Square; used in place of `photons` if it has rows.

  Noise(double thermal_photons = 0) : photons(thermal_photons) {}
  explicit Noise(View density_matrix) : matrix(std::move(density_matrix)) {}
};

/// One entry for all modes, or one for each. None means no noise.
using Noises = std::vector<Noise>;

/// Data of any kind. Copies are cheap and share the caller's buffers.
class FOCKFIT_API Data {
 public:
  [[nodiscard]] Index size() const;
  [[nodiscard]] Index modes() const;

  /// Tr[rho Pi_i] for each point: size() numbers.
  void predict(const View& state, const Dims& dims, Output<double> out,
               const Runtime& runtime = {}) const;

  /// The dense operators Pi_i: size() x D x D numbers.
  void operators(const Dims& dims, Output<Complex> out, const Runtime& runtime = {}) const;

 protected:
  explicit Data(std::shared_ptr<const Measurement> measurement)
      : measurement_(std::move(measurement)) {}

 private:
  friend const Measurement& measurement_of(const Data& data);
  std::shared_ptr<const Measurement> measurement_;
};

// `sigma` holds one standard deviation, or one per point. `counts` holds one weight per point.

/// W(alpha) = (2/pi)^m Tr[rho D P D†], or the parity (pi/2)^m W.
struct FOCKFIT_API Wigner : Data {
  /// P is cos(sum angle_k n_k), with one `angle` for all modes or one for each.
  Wigner(const View& alpha, const View& values, const View& sigma = {}, bool parity = false,
         const std::vector<double>& angle = {std::numbers::pi});
};

/// Tr[rho D(beta)]. Real values are its real part. A complex one counts as two points, its real
/// part and then its imaginary part, which share their sigma.
struct FOCKFIT_API Characteristic : Data {
  Characteristic(const View& beta, const View& values, const View& sigma = {});
};

/// Q(alpha) = Tr[rho D rho_h D†] / pi^m.
struct FOCKFIT_API Husimi : Data {
  Husimi(const View& alpha, const View& values, const View& sigma = {}, const Noises& noise = {});
};

/// Complex shots drawn from Q.
struct FOCKFIT_API Heterodyne : Data {
  explicit Heterodyne(const View& shots, const Noises& noise = {}, const View& counts = {});

  /// Binned shots of one mode, as counts[y, x], with operators integrated over each bin.
  static Data histogram(const View& counts, const std::vector<double>& x_edges,
                        const std::vector<double>& y_edges, const Noise& noise = {});

 private:
  using Data::Data;
};

/// Quadratures x at phases theta, with <n|x, theta> = exp(i n theta) psi_n(x).
struct FOCKFIT_API Homodyne : Data {
  /// `efficiency` holds one entry for all modes, or one for each.
  Homodyne(const View& theta, const View& x, const std::vector<double>& efficiency = {1.0},
           const View& counts = {}, double vacuum_variance = 0.5);

  /// Binned shots of one mode, as counts[phase, bin], with operators integrated over each bin.
  static Data histogram(const std::vector<double>& theta, const View& counts,
                        const std::vector<double>& edges, double efficiency = 1,
                        double vacuum_variance = 0.5);

 private:
  using Data::Data;
};

/// The generalised Q function <n| D† rho D |n>. `n` holds whole numbers, in the shape of `alpha`.
struct FOCKFIT_API PhotonNumber : Data {
  PhotonNumber(const View& alpha, const View& n, const View& values, const View& sigma = {});
};

/// Pi_i = factors[0][i] (x) factors[1][i] (x) ...; each row is a row-major Hermitian matrix.
struct FOCKFIT_API Custom : Data {
  Custom(const std::vector<View>& factors, const View& values, const View& sigma = {});
};

/// Values without sigma that are the raw means of `shots` readouts: one number, or one per point.
/// The outcomes are +1 and -1 for a parity or a Characteristic, and 1 and 0 for a PhotonNumber.
/// `readout` has the chances that the first, and that the second, is misread. The fit maximises the
/// binomial likelihood.
struct FOCKFIT_API Readouts : Data {
  Readouts(const Data& means, const View& shots, std::array<double, 2> readout = {});
};

/// Any data, measured together with a qubit, which becomes mode 0: Pi_i = matrix (x) Pi_i.
/// For values, `matrix` is any Hermitian 2 x 2 matrix. For shots it is the projector, or POVM
/// element, of the outcome that came with them, and a fit needs one set for each outcome.
struct FOCKFIT_API WithQubit : Data {
  WithQubit(const View& matrix, const Data& data);
};

/// A run on a known state. That of one mode may have any cutoff.
struct Reference {
  View state;
  Data data;
};

/// What is fitted with the state. All the sets share it.
///   values:  recorded = contrast Tr[rho Pi(alpha_scale alpha)] + offset
///   shots:   recorded = gain true + offset
struct Calibrate {
  std::vector<std::string> names;  ///< Any of those, or "all".
  /// Runs of the same measurement on the vacuum, which is taken to be thermal.
  std::vector<Data> vacuum = {};
  /// Result::search of an earlier fit, which spares searching again. It is ignored unless that fit
  /// had the same data, dims, names, runs and rank.
  std::shared_ptr<const CalibrationSearch> search = {};
  /// Runs of the same measurement on known states.
  std::vector<Reference> reference = {};
};

}  // namespace fockfit

#include "checks/checks.hpp"
#include "diagnostics/evidence.hpp"

namespace fockfit::diagnostics {
namespace {

/// A smaller change in a quantity of the order of 1 is not worth a mention beside the others.
constexpr double kNotable = 0.15;

/// W is searched on a grid of this many steps each way, to this far beyond the mean amplitude.
constexpr Index kWignerSteps = 20;
constexpr double kWignerMargin = 1;

double in_hundredths(double x) { return std::round(100 * x) / 100 + 0.0; }

std::string range_of(const std::string& name, double a, double b) {
  return text(name, " from ", in_hundredths(std::min(a, b)), " to ", in_hundredths(std::max(a, b)));
}

std::vector<Index> levels_of(Index row, const Dims& dims) {
  return transformed(indices(std::ssize(dims)), [&](Index k) { return level_of(row, dims, k); });
}

/// The mean of a function of the total photon number.
template <class Function>
double mean_over_photons(const Matrix& rho, const Dims& dims, Function&& function) {
  return sum_over(indices(rho.rows()), [&](Index i) {
    return rho(i, i).real() * function(sum_over(levels_of(i, dims), real));
  });
}

std::string ket_text(Index row, const Dims& dims) {
  std::string label;
  for (const Index level : levels_of(row, dims)) label += text(label.empty() ? "|" : ",", level);
  return label + ">";
}

/// Every mixture of the two fits as well, and one of those is the least pure.
std::string purities(const Matrix& a, const Matrix& b) {
  const Matrix change = b - a;
  const Matrix least =
      combine(1, a, std::clamp(-dot(a, change) / dot(change, change), 0.0, 1.0), change);
  return range_of("the purity runs", dot(least, least), std::max(dot(a, a), dot(b, b)));
}

void add_largest_entry(const Matrix& a, const Matrix& b, const Dims& dims,
                       std::vector<std::string>& parts) {
  const std::vector<Complex> change = (b - a).row_major();
  const auto largest = std::ranges::max_element(change, {}, [](Complex z) { return std::norm(z); });
  if (std::abs(*largest) < kNotable) return;
  const Index row = (largest - change.begin()) / a.rows();
  const Index column = (largest - change.begin()) % a.rows();
  parts.push_back(row == column ? range_of("the population of " + ket_text(row, dims),
                                           a(row, row).real(), b(row, row).real())
                                : text("the coherence of ", ket_text(row, dims), " with ",
                                       ket_text(column, dims), " changes by ",
                                       in_hundredths(std::abs(*largest))));
}

void add_wigner(const Matrix& u, const Matrix& v, double photons, std::vector<std::string>& parts) {
  const double step = (std::sqrt(photons) + kWignerMargin) / kWignerSteps;
  std::vector<Complex> alpha;
  for (Index y = -kWignerSteps; y <= kWignerSteps; ++y) {
    for (Index x = -kWignerSteps; x <= kWignerSteps; ++x) {
      alpha.emplace_back(in_hundredths(step * real(x)), in_hundredths(step * real(y)));
    }
  }
  const Operators points = wigner_at(View(alpha, 1), false);
  const Vector first = predictions(points, {u.rows()}, u);
  const Vector second = predictions(points, {u.rows()}, v);
  const Vector squares = (first - second) * (first - second);
  const Index at = std::ranges::max_element(squares) - squares.begin();
  if (std::abs(first[at] - second[at]) < kNotable) return;
  parts.push_back(range_of(text("the Wigner function at ", alpha[at].real(),
                                alpha[at].imag() < 0 ? "" : "+", alpha[at].imag(), "i"),
                           first[at], second[at]));
}

}  // namespace

std::string differences(const Matrix& u, const Matrix& v, const Dims& dims, bool bosonic) {
  const Matrix a = outer(u, u);
  const Matrix b = outer(v, v);
  std::vector<std::string> parts{purities(a, b)};
  if (bosonic) {
    const auto add = [&](const char* name, auto&& function) {
      const double first = mean_over_photons(a, dims, function);
      const double second = mean_over_photons(b, dims, function);
      if (std::abs(first - second) >= kNotable) parts.push_back(range_of(name, first, second));
      return std::max(first, second);
    };
    add("the parity", [](double n) { return std::pow(-1, n); });
    const double photons = add("the photon number", std::identity());
    if (dims.size() == 1) add_wigner(u, v, photons, parts);
  }
  add_largest_entry(a, b, dims, parts);

  return text("their fidelity is ", in_hundredths(fidelity_of(u, v)), ", and between them ",
              listed(parts, ", and "));
}

std::string departure(const Matrix& model, const Matrix& free, const Dims& dims, bool bosonic) {
  const auto factor = [](const Matrix& rho) {
    return square_root(rho.clone(), kAboveRounding, rho.rows());
  };
  const Index row =
      sorted_indices(model.rows(), [&](Index i) { return -std::abs(free(i, i) - model(i, i)); })[0];
  return text(differences(factor(model), factor(free), dims, bosonic), ". The population of ",
              ket_text(row, dims), " is ", rounded(free(row, row).real()), ", where the model has ",
              rounded(model(row, row).real()));
}

}  // namespace fockfit::diagnostics

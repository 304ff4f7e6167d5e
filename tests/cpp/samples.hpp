// Seeded states and data of every kind.
#pragma once

#include <algorithm>
#include <vector>

#include "checks/checks.hpp"
#include "fockfit/fockfit.hpp"
#include "objective/objective.hpp"

namespace fockfit::test {

/// Some tests are also built into the conformance suite, where this is the device.
#ifdef FOCKFIT_TEST_ON_DEVICE
Runtime tested();
#else
inline Runtime tested() { return {"cpu", 2, {}}; }
#endif

inline std::vector<Complex> gaussians(Index count, Random& random, double scale = 1) {
  std::vector<Complex> numbers(count);
  for (Complex& z : numbers) z = scale * random.gaussian();
  return numbers;
}

inline std::vector<double> uniforms(Index count, Random& random, double low, double high) {
  std::vector<double> numbers(count);
  for (double& x : numbers) x = low + (high - low) * random.uniform();
  return numbers;
}

/// U of unit norm.
inline Matrix random_factor(Engine& engine, Index size, Index rank, std::uint64_t seed) {
  Random random(seed);
  const Matrix u = Matrix::gaussian(engine, size, rank, random);
  return kStates.factor(u);
}

inline View random_state(Index size, Index rank, std::uint64_t seed) {
  Engine host({"cpu", 1, {}});
  const Matrix u = random_factor(host, size, rank, seed);
  return {outer(u, u).row_major(), size};
}

inline Heterodyne shots_of(const View& state, const Dims& dims, Index count, double noise = 0) {
  std::vector<Complex> shots(count * dims.size());
  simulate::heterodyne(state, dims, shots, {noise});
  return Heterodyne(View(std::move(shots), std::ssize(dims)), {noise});
}

inline Wigner wigner_of(const View& state, const Dims& dims, Index count, double sigma) {
  Random random(5);
  const View alpha(gaussians(count * std::ssize(dims), random), std::ssize(dims));
  std::vector<double> values(count);
  wigner(state, alpha, dims, values);
  for (double& v : values) v += sigma * std::sqrt(2.0) * random.gaussian().real();
  return {alpha, std::move(values), std::vector<double>{sigma}};
}

inline View hermitian_stack(Index count, Index d, Random& random) {
  std::vector<Complex> stack = gaussians(count * d * d, random);
  Engine({"cpu", 1, {}})->hermitise(count, d, reinterpret_cast<double*>(stack.data()));
  return {std::move(stack), d * d};
}

/// Every family of factor and both losses, with arbitrary observations. One point lies far out.
/// A first mode of two levels is also taken for a qubit beside the others.
inline std::vector<Data> every_kind(const Dims& dims, Index count) {
  Random random(count);
  const Index modes = std::ssize(dims);
  std::vector<Complex> points = gaussians(count * modes, random);
  points[0] = {19, -17};
  const View alpha(std::move(points), modes);
  const View values = uniforms(count, random, -0.1, 0.1);
  const View spread = uniforms(count, random, 0.5, 2);
  const View theta(uniforms(count * modes, random, 0, 6), modes);
  const View x = real_part(alpha);
  std::vector<double> photons = uniforms(count * modes, random, 0, 5);
  for (double& n : photons) n = std::floor(n);
  std::vector<View> stacks;
  for (const Index d : dims) stacks.push_back(hermitian_stack(count, d, random));
  Noises unequal(modes, 0.7);
  unequal.back() = Noise(random_state(3, 2, 1));
  std::vector<Data> all{
      Wigner(alpha, values, spread),
      Husimi(alpha, values, spread),
      Heterodyne(alpha),
      Heterodyne(alpha, {1.5}, spread),
      Heterodyne(alpha, unequal),
      Homodyne(theta, x),
      Homodyne(theta, x, {0.6}, spread, 0.25),
      PhotonNumber(alpha, View(std::move(photons), modes), values, spread),
      Custom(stacks, values, spread),
      Characteristic(alpha, gaussians(count, random, 0.1), spread),
      Wigner(alpha, values, spread, true, uniforms(modes, random, 1, 3)),
  };
  std::vector<double> means = uniforms(count, random, -1, 1);
  means[0] = 1;
  all.push_back(Readouts(Wigner(alpha, View(std::move(means)), {}, true), View(std::vector{7.0}),
                         {0.02, 0.1}));
  if (modes > 1 && dims[0] == 2) {
    const View outcome = random_state(2, 2, 3);
    const View pauli(std::vector<Complex>{0.6, {0.48, 0.64}, {0.48, -0.64}, -0.6}, 2);
    for (const Data& rest : every_kind({dims.begin() + 1, dims.end()}, count)) {
      const bool of_readouts = measurement_of(rest).loss.if_upper.rows > 0;
      all.push_back(WithQubit(of_readouts ? pauli : outcome, rest));
    }
  }
  if (modes == 1) {
    all.push_back(Homodyne::histogram({0, 1, 2.5},
                                      View(std::vector<double>{9, 30, 0, 21, 7, 19, 12, 25, 8}, 3),
                                      {-HUGE_VAL, -0.4, 0.5, 3}, 0.7));
    all.push_back(
        Heterodyne::histogram(View(uniforms(6, random, 0, 9), 3), {-2, 0, 0.5, 3}, {-1, 0, 2}));
  }
  return all;
}

template <class T>
double largest_difference(const std::vector<T>& a, const std::vector<T>& b) {
  if (a.size() != b.size()) return HUGE_VAL;
  double largest = 0;
  for (std::size_t i = 0; i < a.size(); ++i) {
    const double difference = std::abs(a[i] - b[i]);
    if (std::isnan(difference)) return HUGE_VAL;
    largest = std::max(largest, difference);
  }
  return largest;
}

/// Relative to the size of `expected`. The two may be in different engines.
inline double mismatch(const Buffer& seen, const Buffer& expected) {
  return largest_difference(seen.to_host(), expected.to_host()) / (norm(expected) + 1e-300);
}

/// The mismatch of a Hessian-vector product with a central difference of the gradient.
inline double hessian_error(Engine& engine, const std::vector<Data>& data, const Dims& dims,
                            const std::optional<Batch>& batch) {
  Objective objective(engine, measurements_of(data), dims);
  const Matrix u = random_factor(engine, objective.size(), 3 * objective.size(), 4);
  const Matrix rho = outer(u, u);
  Matrix direction = random_factor(engine, objective.size(), objective.size(), 5);
  direction.hermitise();
  const double h = 1e-5;
  const auto gradient = [&](double t) {
    return objective.at(combine(1, rho, t, direction), batch).gradient;
  };
  return mismatch(objective.hessian_times(rho, direction, batch),
                  combine(0.5 / h, gradient(h), -0.5 / h, gradient(-h)));
}

}  // namespace fockfit::test

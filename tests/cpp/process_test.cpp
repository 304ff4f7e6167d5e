// A process through the public interface, and the set of Choi matrices.
#include "check.hpp"
#include "samples.hpp"
#include "sets/choi_matrices.hpp"

namespace fockfit::test {
namespace {

/// Parities of a qubit in the lowest two levels, after it has kept the share `kept` of its photon.
std::vector<Data> damped_parities(Complex zero, Complex one, double kept, Random& noise) {
  Random places(1);
  std::vector<Complex> alpha;
  std::vector<double> values;
  for (int i = 0; i < 300; ++i) {
    const Complex a = alpha.emplace_back(0.8 * places.gaussian());
    const double excited = kept * std::norm(one);
    const double coherence = std::sqrt(kept) * (std::conj(zero) * one * std::conj(a)).real();
    values.push_back(std::exp(-2 * std::norm(a)) *
                         (1 + excited * (4 * std::norm(a) - 2) + 4 * coherence) +
                     0.02 * noise.normal());
  }
  return {Wigner(std::move(alpha), std::move(values), std::vector{0.02}, true)};
}

TEST(a_process_of_amplitude_damping_has_its_fidelity_and_transfer_matrix) {
  constexpr double kKept = 0.81;
  const double half = std::sqrt(0.5);
  Random noise(2);
  Options options;
  options.runtime.threads = 3;
  // Without a ket that is far from the others, the inputs span only weakly.
  for (const Complex last : {Complex(0, half), std::polar(half, 0.1)}) {
    std::vector<View> inputs;
    std::vector<std::vector<Data>> outputs;
    for (std::vector<Complex> ket :
         {std::vector<Complex>{1, 0}, {0, 1}, {half, half}, {half, last}}) {
      outputs.push_back(damped_parities(ket[0], ket[1], kKept, noise));
      inputs.emplace_back(std::move(ket));
    }
    std::vector<Complex> seen;
    options.callback = [&](const Progress& step) {
      seen = step.rho();
      return false;
    };
    const Process p = process(inputs, outputs, {3}, options);
    CHECK(p.converged && p.warnings.empty() && p.gap <= p.tol);
    CHECK_BELOW(std::abs(seen.at(4) - p.choi.at(4)), 1e-9);
    CHECK_BELOW(std::abs(p.apply(inputs[1]).at(4) - kKept), 0.02);
    const View code(std::vector<double>{1, 0, 0, 1, 0, 0}, 2);
    const Estimate fidelity = p.estimate(code, 0.999, {}, options.runtime);
    CHECK(fidelity.low < 1.9 * 1.9 / 4 && 1.9 * 1.9 / 4 < fidelity.high);
    CHECK_BELOW(fidelity.high - fidelity.low, 0.3);
    const Estimate decay = p.transfer_matrix(code, 0.999, options.runtime).at(12);
    CHECK(decay.low < 1 - kKept && 1 - kKept < decay.high);
    outputs.pop_back();
    CHECK_THROWS(std::invalid_argument, "equally many", process(inputs, outputs, {3}));
  }
}

TEST(the_gradient_on_choi_matrices_is_that_of_their_factor) {
  Engine host;
  Random random(3);
  const ChoiMatrices set({0.7, 0.29, 0.01}, 4);
  const Matrix u = set.factor(Matrix::gaussian(host, 12, 2, random));
  Matrix g = Matrix::gaussian(host, 12, 12, random);
  g.hermitise();
  const Matrix step = 1e-6 * Matrix::gaussian(host, 12, 2, random);
  const auto value = [&](double t) {
    const Matrix moved = set.factor(combine(1, u, t, step));
    return dot(moved, product(g, moved));
  };
  Matrix gradient = product(g, u);
  set.pull_back(u, u, gradient);
  CHECK_BELOW(std::abs((value(1) - value(-1)) / 2 - dot(gradient, step)), 1e-12);
  CHECK_BELOW(norm(2 * product(set.slack_at_factor(g.clone(), u, {}), u) - gradient), 1e-12);
  const Matrix pushed = set.slack_at_factor(g.clone(), u, Matrix::gaussian(host, 12, 2, random));
  CHECK_BELOW(std::abs(dot(u, product(pushed, u))), 1e-12);
}

}  // namespace
}  // namespace fockfit::test

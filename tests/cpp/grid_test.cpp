// The grid form, against the tiles that it replaces.
#include "check.hpp"
#include "samples.hpp"

namespace fockfit::test {
namespace {

/// Pairs of 30 points of the modes before `split` and 45 of the rest. Random ones come in any
/// order, and with gaps and repeats.
View pairs_of(Index modes, Index split, bool random_pairs) {
  constexpr Index kPairs = Index{30} * 45;
  Random random(1);
  const std::vector<Complex> pool = gaussians(45 * modes, random);
  std::vector<Complex> alpha;
  for (Index i = 0; i < kPairs; ++i) {
    const Index pair = random_pairs ? static_cast<Index>(kPairs * random.uniform()) : i;
    for (Index k = 0; k < modes; ++k) {
      alpha.push_back(pool[(k < split ? pair % 30 : pair / 30) * modes + k]);
    }
  }
  return {std::move(alpha), modes};
}

/// The same for 30 values of x and 45 of y, which are unevenly spaced.
View plane_of(double reach, bool random_pairs) {
  constexpr Index kPairs = Index{30} * 45;
  Random random(1);
  std::vector<double> pool(75);
  for (double& place : pool) place = reach * (2 * random.uniform() - 1);
  std::vector<Complex> alpha;
  for (Index i = 0; i < kPairs; ++i) {
    const Index pair = random_pairs ? static_cast<Index>(kPairs * random.uniform()) : i;
    alpha.emplace_back(pool[pair % 30], pool[30 + pair / 30]);
  }
  return {std::move(alpha), 1};
}

void check_grid(const Data& data, const Dims& dims) {
  Engine engine(tested());
  Engine host({"cpu", 2, {}});
  LinearMap map(engine, measurement_of(data).operators, dims);
  CHECK(map.grid() != nullptr && map.grid()->pairs() == data.size());
  // Parts that are too small for a grid.
  std::vector<Measurement> parts;
  for (Index first = 0; first < data.size(); first += 675) {
    parts.push_back(measurement_of(data).slice(first, 675));
  }
  Objective on_tiles(host, parts, dims);
  Objective on_grid(engine, {measurement_of(data)}, dims);
  CHECK(on_grid.flops(0) < on_tiles.flops(0));

  const Matrix u = random_factor(host, on_grid.size(), 2, 3);
  const Evaluation expected = on_tiles.at_factor(u, false);
  const Evaluation seen = on_grid.at_factor(u.moved_to(engine), false);
  CHECK_BELOW(std::abs(seen.value / expected.value - 1), 1e-13);
  CHECK_BELOW(mismatch(seen.gradient, expected.gradient), 1e-13);
  const Matrix rho = outer(u, u);
  CHECK_BELOW(mismatch(on_grid.at(rho).gradient, on_tiles.at(rho).gradient), 1e-13);
  CHECK_BELOW(mismatch(on_grid.hessian_times(rho, rho), on_tiles.hessian_times(rho, rho)), 1e-13);
}

TEST(a_grid_is_found_and_agrees_with_tiles) {
  Random random(2);
  const View values = uniforms(1350, random, -0.1, 0.1);
  const View sigma = uniforms(1350, random, 0.5, 2);
  for (const auto& [dims, split] : std::vector<std::pair<Dims, Index>>{
           {{6, 4}, 1}, {{4, 6}, 1}, {{2, 3, 5}, 2}, {{5, 3, 2}, 1}}) {
    for (const bool random_pairs : {false, true}) {
      const View alpha = pairs_of(std::ssize(dims), split, random_pairs);
      check_grid(Wigner(alpha, values, sigma), dims);
      check_grid(Husimi(alpha, values, {}, {0.5}), dims);
      check_grid(Characteristic(alpha, gaussians(1350, random, 0.1), sigma), dims);
      std::vector<double> angles = uniforms(std::ssize(dims), random, 1, 3);
      if (dims.size() > 2) angles[1] = kPi;
      check_grid(Wigner(alpha, values, sigma, true, angles), dims);
    }
  }
}

TEST(one_modes_x_and_y_are_a_grid) {
  Random random(2);
  const View values = uniforms(1350, random, -0.1, 0.1);
  const View sigma = uniforms(1350, random, 0.5, 2);
  for (const Index dim : {24, 31, 60}) {
    for (const bool random_pairs : {false, true}) {
      const View alpha = plane_of(std::sqrt(real(dim)) + 1, random_pairs);
      check_grid(Wigner(alpha, values, sigma), {dim});
      check_grid(Husimi(alpha, values, {}, {0.5}), {dim});
      check_grid(Husimi(alpha, values, sigma, {}), {dim});
      check_grid(Characteristic(alpha, gaussians(1350, random, 0.1), sigma), {dim});
      check_grid(Characteristic(alpha, values), {dim});
      check_grid(Wigner(alpha, values, sigma, true, {2.1}), {dim});
    }
  }
}

TEST(scattered_points_are_no_grid) {
  Engine engine(tested());
  const Data data = wigner_of(random_state(16, 1, 0), {4, 4}, 2000, 0.1);
  CHECK(LinearMap(engine, measurement_of(data).operators, {4, 4}).grid() == nullptr);
}

// Each would be a ring of its own, which takes longer to make than many passes do.
TEST(shots_at_a_few_phases_are_no_grid) {
  Engine engine(tested());
  Random random(0);
  Vector theta(2000);
  for (std::size_t i = 0; i < theta.size(); ++i) theta[i] = real(i % 5);
  const Homodyne shots(theta, uniforms(2000, random, -4, 4), {0.7});
  CHECK(LinearMap(engine, measurement_of(shots).operators, {50}).grid() == nullptr);
}

}  // namespace
}  // namespace fockfit::test

// Confidence intervals: the information behind them, and the public Estimator.
#include <thread>

#include "check.hpp"
#include "estimates/expected.hpp"
#include "samples.hpp"

namespace fockfit::test {
namespace {

// The shots of a state are a Monte Carlo integral of what the lattice integrates.
TEST(the_expected_information_is_that_of_many_shots) {
  Engine host({"cpu", 2, {}});
  constexpr Index kShots = 20000;
  for (const Dims& dims : {Dims{3}, Dims{2, 3}}) {
    const Index size = checked_size(dims);
    const Matrix u = random_factor(host, size, 4 * size, 1);
    const Measurement design =
        measurements_of({shots_of(random_state(size, 1, 2), dims, 9, 0.4)})[0];
    Information expected(host, dims);
    const Matrix reference = add_expected_shots(design, kShots, dims, outer(u, u), expected);

    Ranks alone;
    const Data shots = shots_of(View(reference.row_major(), size), dims, kShots, 0.4);
    Objective seen(host, measurements_of({shots}), dims, alone);
    Matrix x = random_factor(host, size, size, 3);
    x.hermitise();
    CHECK_BELOW(mismatch(expected.times(x), seen.hessian_times(reference, x)), 0.05);

    Mapped solution;
    expected.solve(x, 16, 1, solution);
    CHECK_BELOW(mismatch(combine(1, expected.times(solution.x), 16, solution.x), x), 1e-9);
  }
}

TEST(an_estimator_holds_the_fidelity_of_a_pure_state) {
  const Dims dims{2, 2};
  const View ket(std::vector<Complex>{0, 1, Complex(0, 1), 0});
  const std::vector<Data> data{shots_of(ket, dims, 2000), wigner_of(ket, dims, 200, 0.02)};
  const Result fit = reconstruct(data, dims);
  Estimator estimator(data, dims, View(fit.rho, 4));
  const Estimate e = estimator.estimate(ket, 0.99);
  CHECK(e.level == 0.99 && e.low > 0.9 && e.low < e.value && e.high > 1 - 1e-9);
  std::thread([&] { CHECK(estimator.estimate(ket, 0.99).low == e.low); }).join();

  CHECK_THROWS(std::invalid_argument, "level", (void)estimator.estimate(ket, 1));
  CHECK_THROWS(std::invalid_argument, "observable",
               (void)estimator.estimate(random_state(3, 1, 0)));
  CHECK_THROWS(std::invalid_argument, "data", Estimator({}, dims, ket));
  CHECK_THROWS(std::invalid_argument, "fit", Estimator(data, dims, random_state(3, 1, 0)));
}

TEST(every_kind_gives_an_interval_within_the_spectrum) {
  const View vacuum(std::vector<double>{1, 0});
  const std::vector<Data> all = every_kind({2}, 120);
  for (std::size_t i = 0; i + 1 < all.size(); ++i) {  // The last holds shares, not shots.
    const Result fit = reconstruct(all[i], {2});
    const Estimate e = Estimator({all[i]}, {2}, View(fit.rho, 2)).estimate(vacuum);
    CHECK(0 <= e.low && e.low <= e.value && e.value <= e.high && e.high <= 1 && e.low < e.high);
  }
}

}  // namespace
}  // namespace fockfit::test

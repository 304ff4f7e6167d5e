// Confidence intervals: the information behind them, and the public Estimator.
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

}  // namespace
}  // namespace fockfit::test

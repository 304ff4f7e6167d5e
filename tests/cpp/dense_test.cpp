// Dense linear algebra, against its definitions.
#include "check.hpp"
#include "samples.hpp"

namespace fockfit::test {
namespace {

/// The sizes straddle every panel, block and thread's piece.
TEST(complex_products_of_any_shape) {
  Engine host({"cpu", 2, {}});
  Random random(3);
  for (const Index m : {1, 2, 7, 33, 131}) {
    for (const Index n : {1, 2, 3, 8, 40}) {
      for (const Index k : {1, 5, 130}) {
        const Matrix a = Matrix::gaussian(host, m, k, random);
        const Matrix b = Matrix::gaussian(host, k, n, random);
        Matrix a_adjoint(host, k, m);
        Matrix b_adjoint(host, n, k);
        Matrix expected = Matrix::zeros(host, m, n);
        for (Index l = 0; l < k; ++l) {
          for (Index i = 0; i < m; ++i) a_adjoint(l, i) = std::conj(a(i, l));
          for (Index j = 0; j < n; ++j) b_adjoint(j, l) = std::conj(b(l, j));
          for (Index e = 0; e < m * n; ++e) expected(e % m, e / m) += a(e % m, l) * b(l, e / m);
        }
        CHECK_BELOW(mismatch(product(a, b), expected), 1e-14);
        CHECK_BELOW(mismatch(inner(a_adjoint, b), expected), 1e-14);
        CHECK_BELOW(mismatch(outer(a, b_adjoint), expected), 1e-14);
        Matrix sum = expected.clone();
        add_product(-0.5, a, b, 3, sum);
        CHECK_BELOW(mismatch(sum, expected.clone(2.5)), 1e-14);
      }
    }
  }
}

}  // namespace
}  // namespace fockfit::test

// The density matrices, {rho >= 0, Tr rho = 1}, with U = X / |X| and S = G - Tr[G rho].
#include "sets/set.hpp"

namespace fockfit::sets {
namespace {

class DensityMatrices final : public Set {
 public:
  [[nodiscard]] Matrix factor(const Matrix& x) const override {
    return x.clone({1, nullptr, kept_norm(x).data()});
  }

  // 2 (G U - Tr[U† G U] U) / |X|.
  void pull_back(const Matrix& x, const Matrix& u, Matrix& gradient) const override {
    const Buffer both(x.engine(), 2);  // One launch finds them.
    double* const length = both.data();
    double* const along = length + 1;
    x.engine()->dots({{{x.size(), x.data(), x.data(), length, true},
                       {x.size(), u.data(), gradient.data(), along}}});
    gradient.add({-2, along, length}, u, {2, nullptr, length});
  }

  [[nodiscard]] double trace(double /*weight*/) const override { return 1; }

  [[nodiscard]] Matrix centre(Engine& engine, Index size) const override {
    return Matrix::identity(engine, size, 1 / real(size));
  }

  // V diag(lambda) V† goes to V diag(w) V†, where w is the projection of lambda on the probability
  // simplex (Smolin, Gambetta and Smith, Phys. Rev. Lett. 108, 070502).
  void project(Engine& engine, Index batch, Index n, double* matrices) const override {
    const Buffer vectors(engine, 2 * batch * n * n);
    const Buffer values(engine, batch * n);
    engine->axpby(vectors.size(), 1, matrices, 0, vectors.data());
    engine->eigh(batch, n, vectors.data(), values.data(), true);
    engine->simplex(batch, n, values.data());
    engine->recompose(batch, n, vectors.data(), values.data(), matrices);
  }

  [[nodiscard]] Matrix normal(Engine& engine, Index size) const override {
    return Matrix::identity(engine, size, 1);
  }

  [[nodiscard]] Matrix slack(Matrix gradient, const Matrix& rho) const override {
    gradient.shift_diagonal({-1, kept_dot(gradient, rho).data()});
    return gradient;
  }

  [[nodiscard]] Matrix slack_at_factor(Matrix gradient, const Matrix& u,
                                       const Matrix& /*push*/) const override {
    gradient.shift_diagonal({-1, kept_dot(u, product(gradient, u)).data()});
    return gradient;
  }
};

constinit const Factorisation kUnconstrained;
constinit const DensityMatrices kDensityMatrices;

}  // namespace

constinit const Factorisation& kPositiveMatrices = kUnconstrained;
constinit const Set& kStates = kDensityMatrices;

}  // namespace fockfit::sets

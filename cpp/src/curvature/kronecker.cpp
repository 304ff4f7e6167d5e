#include "curvature/curvature.hpp"
#include "maps/linear_map.hpp"

namespace fockfit::curvature {
namespace {

/// Stores a matrix X, given in real_coordinates(), as FactorSpec does: as the numbers whose dot
/// product with the tensor of rho is Tr[X rho].
void store_factor(Index d, const double* x, double* out) {
  for (Index m = 0; m < d; ++m) {
    for (Index l = 0; l <= m; ++l) {
      out[l * d + m] = (x[m + l * d] - x[l + m * d]) / 2;
      out[m * d + l] = (x[m + l * d] + x[l + m * d]) / 2;
    }
  }
}

/// Converts each row of a d^2 x d^2 matrix in that way.
Vector as_factors(Index d, const Vector& rows) {
  Vector stored(rows.size());
  for (Index j = 0; j < d * d; ++j) store_factor(d, &rows[j * d * d], &stored[j * d * d]);
  return stored;
}

/// Each step takes the slowest index of the tensor through its map, and makes it the fastest.
Vector through(Engine& host, const std::vector<ModeMap>& maps, const Dims& dims, Vector tensor) {
  for (std::size_t k = 0; k < dims.size(); ++k) {
    const Index n = dims[k] * dims[k];
    const RealRef slowest{&host, tensor.data(), std::ssize(tensor) / n, n};
    tensor = (RealRef{&host, maps[k]->data(), n, n} * slowest.adjoint()).numbers;
    host.add_work(cost::mode_map(std::ssize(tensor), n));
    host.poll();
  }
  return tensor;
}

ModeMap shared(Vector map) { return std::make_shared<const Vector>(std::move(map)); }

}  // namespace

ModeMap mode_map(const Engine& host, Index dim, const Vector& hessian) {
  const Index n = dim * dim;
  return shared(as_factors(dim, transposed({host, n, n, as_factors(dim, hessian)}).numbers));
}

void KroneckerSum::add(std::vector<Kronecker> terms, std::optional<KroneckerInverse> inverse) {
  append(terms_, std::move(terms));
  if (!inverse_ || (inverse && inverse->weight() > inverse_->weight()))
    inverse_ = std::move(inverse);
}

Matrix KroneckerSum::times(const Matrix& x) {
  const Vector tensor = to_tensor(dims_, x.clone()).to_host();
  Vector sum(tensor.size());
  for (const auto& [weight, modes] : terms_) {
    add_scaled(sum, weight, through(x.engine(), modes, dims_, tensor));
  }
  return from_tensor(x.engine(), dims_, sum.data());
}

KroneckerInverse::KroneckerInverse(Engine& host, Dims dims, const std::vector<Vector>& hessians,
                                   double weight)
    : dims_(std::move(dims)), weight_(weight), values_{weight} {
  for (std::size_t k = 0; k < dims_.size(); ++k) {
    const Index n = dims_[k] * dims_[k];
    // Householder's reflections keep a real matrix real, and so its eigenvectors too.
    const Eigenpairs pairs = eigh(Matrix::from(host, View(hessians[k], n)));
    back_.push_back(shared(as_factors(dims_[k], real_coordinates(pairs.vectors))));
    onto_.push_back(shared(transposed({host, n, n, *back_.back()}).numbers));
    const Vector own = mapped(pairs.values.to_host(), [](double x) { return std::max(x, 0.0); });
    values_ = kronecker_products(1, values_, own);
  }
}

Matrix KroneckerInverse::solve(const Matrix& b, double ridge) const {
  Engine& host = b.engine();
  const Vector along = through(host, onto_, dims_, to_tensor(dims_, b.clone()).to_host());
  return from_tensor(host, dims_, through(host, back_, dims_, along / (values_ + ridge)).data());
}

}  // namespace fockfit::curvature



#include "checks/checks.hpp"
#include "linalg/states.hpp"
#include "maps/linear_map.hpp"

namespace fockfit::maps {

Dims dims_after_qubits(const Operators& operators, const Dims& dims) {
  operators.check_dims(dims);
  return {dims.begin() + static_cast<Index>(operators.qubits()), dims.end()};
}

Matrix qubit_operator(Engine& host, const Operators& operators) {
  std::vector<Matrix> each;
  each.push_back(Matrix::identity(host, 1, 1));
  for (const Mode& qubit : std::span(operators.modes).first(operators.qubits())) {
    each.push_back(Matrix::from(host, View(qubit.matrix, 2)));
  }
  return product_state(each);
}

Matrix conditioned(const Matrix& p, const Matrix& x) {
  const Index n = x.rows() / p.rows();
  Matrix sigma = Matrix::zeros(x.engine(), n, n);
  for (Index j = 0; j < x.cols(); ++j) {
    for (Index a = 0; a < p.rows(); ++a) {
      const Complex weight = p(j / n, a);
      for (Index m = 0; m < n; ++m) sigma(m, j % n) += weight * x(a * n + m, j);
    }
  }
  return sigma;
}

Conditioning::Conditioning(Engine& engine, const Operators& operators, const Dims& dims)
    : engine_(&engine), size_(checked_size(dims_after_qubits(operators, dims))) {
  size_ *= size_;
  Vector features{1};
  for (const Mode& qubit : std::span(operators.modes).first(operators.qubits())) {
    const std::vector<Complex>& p = qubit.matrix;
    features =
        kronecker_products(1, features, {p[0].real(), p[2].imag(), p[2].real(), p[3].real()});
  }
  features_ = {engine, std::move(features)};
}

// The qubits are the slow index of a tensor.
Buffer Conditioning::applied(const double* tensor) const {
  Buffer sigma(*engine_, size_);
  (*engine_)->real_gemm(Op::none, Op::none, size_, 1, std::ssize(features_.on_host()), tensor,
                        features_.data(), 0, sigma.data());
  return sigma;
}

void Conditioning::add_adjoint(const Buffer& from, double* tensor) const {
  (*engine_)->real_gemm(Op::none, Op::none, size_, std::ssize(features_.on_host()), 1, from.data(),
                        features_.data(), 1, tensor);
}

void Conditioning::add_gram(const Buffer& from, double* gram) const {
  Engine& engine = from.engine();
  const Index k = std::ssize(features_.on_host());
  const double* f = engine.on_host() ? features_.on_host().data() : features_.data();
  const Buffer tall(engine, k * size_ * size_);
  for (Index j = 0; j < size_; ++j) {
    engine->real_gemm(Op::none, Op::none, size_, k, 1, from.data() + j * size_, f, 0,
                      tall.data() + j * k * size_);
  }
  engine->real_gemm(Op::none, Op::none, tall.size(), k, 1, tall.data(), f, 1, gram);
}

}  // namespace fockfit::maps

// Column-major matrices in ordinary host memory. Their products run on a host engine's kernels.
// Unlike a Matrix they need no pool, so workers may use them inside Backend::parallel().
#pragma once

#include "backend/engine.hpp"
#include "linalg/vector.hpp"
#include "support.hpp"

namespace fockfit::linalg {

/// A matrix in memory that something else owns, or the adjoint of one.
template <class T>
struct MatrixRef {
  const Engine* host = nullptr;
  const T* data = nullptr;
  Index rows = 0, cols = 0;
  Op op = Op::none;

  [[nodiscard]] MatrixRef adjoint() const {
    return {host, data, cols, rows, op == Op::none ? Op::adjoint : Op::none};
  }
  /// The entries, cut into columns of this length.
  [[nodiscard]] MatrixRef reshaped(Index length) const {
    return {host, data, length, rows * cols / length};
  }
  [[nodiscard]] MatrixRef columns(Index first, Index count) const {
    return {host, data + first * rows, rows, count};
  }
};

using RealRef = MatrixRef<double>;
using ComplexRef = MatrixRef<Complex>;

/// The numbers, cut into columns of this length.
inline RealRef as_matrix(const Engine& host, const Vector& numbers, Index rows) {
  return {&host, numbers.data(), rows, std::ssize(numbers) / rows};
}
/// multiply() also takes one that is on a device.
inline RealRef as_matrix(const Buffer& numbers, Index rows) {
  return {&numbers.engine(), numbers.data(), rows, numbers.size() / rows};
}

template <class T>
struct HostMatrix {
  HostMatrix() = default;
  /// Entries that are not given are zero.
  HostMatrix(const Engine& engine, Index height, Index width, std::vector<T> entries = {})
      : host(&engine), rows(height), cols(width), numbers(std::move(entries)) {
    numbers.resize(rows * cols);
  }

  operator MatrixRef<T>() const { return ref(); }
  [[nodiscard]] MatrixRef<T> ref() const { return {host, numbers.data(), rows, cols}; }
  [[nodiscard]] MatrixRef<T> adjoint() const { return ref().adjoint(); }
  [[nodiscard]] MatrixRef<T> reshaped(Index length) const { return ref().reshaped(length); }
  [[nodiscard]] std::vector<T> column(Index j) const {
    return {numbers.begin() + j * rows, numbers.begin() + (j + 1) * rows};
  }
  [[nodiscard]] bool empty() const { return numbers.empty(); }
  T& operator()(Index i, Index j) { return numbers[i + j * rows]; }
  const T& operator()(Index i, Index j) const { return numbers[i + j * rows]; }

  [[nodiscard]] T trace() const {
    T sum = 0;
    for (Index i = 0; i < rows; ++i) sum += (*this)(i, i);
    return sum;
  }
  /// A + shift I.
  [[nodiscard]] HostMatrix shifted(double shift) && {
    for (Index i = 0; i < rows; ++i) (*this)(i, i) += shift;
    return std::move(*this);
  }
  [[nodiscard]] HostMatrix shifted(double shift) const& { return HostMatrix(*this).shifted(shift); }

  const Engine* host = nullptr;
  Index rows = 0, cols = 0;
  std::vector<T> numbers;
};

using RealMatrix = HostMatrix<double>;
using ComplexMatrix = HostMatrix<Complex>;

/// C = A B + beta C, in the caller's memory.
void multiply(const RealRef& a, const RealRef& b, double* c, double beta = 0);
void multiply(const ComplexRef& a, const ComplexRef& b, Complex* c, double beta = 0);
/// A long real product calls Engine::poll(), so workers take multiply() for those.
RealMatrix operator*(const RealRef& a, const RealRef& b);
ComplexMatrix operator*(const ComplexRef& a, const ComplexRef& b);
Vector operator*(const RealRef& a, const Vector& x);

/// A^T, for a square A.
RealMatrix transposed(RealMatrix a);
/// diag(w) A.
RealMatrix rows_scaled(const Vector& w, RealMatrix a);
/// A += weight x x^T.
void add_outer(const Engine& host, Vector& a, double weight, const Vector& x);
/// A x, for a symmetric A of which only the lower triangle is read.
Vector symmetric_times(const Engine& host, const Vector& a, const Vector& x);
/// The lower triangle of A^T A. `corner` is that of the first columns of A, if it is known.
RealMatrix lower_gram(const RealRef& a, const RealMatrix& corner = {});

/// A = L L^T, for a positive definite A of which only the lower triangle is read.
class Cholesky {
 public:
  /// Nothing, if A is not positive definite.
  static std::optional<Cholesky> of(RealMatrix a);

  /// L^-1 b.
  [[nodiscard]] Vector forward(Vector b) const;
  /// L^-T b.
  [[nodiscard]] Vector backward(Vector b) const;
  /// A^-1 b.
  [[nodiscard]] Vector solve(Vector b) const { return backward(forward(std::move(b))); }
  /// B L^-T.
  [[nodiscard]] RealMatrix divided(RealMatrix b) const;
  [[nodiscard]] RealMatrix inverse() const;
  /// Gives its memory up, for the next matrix.
  [[nodiscard]] RealMatrix released() && { return std::move(l_); }

 private:
  explicit Cholesky(RealMatrix factor) : l_(std::move(factor)) {}

  RealMatrix l_;
};

/// L^-1 for a small Hermitian A = L L†. It is empty if A is not positive definite.
ComplexMatrix inverse_cholesky_factor(ComplexMatrix a);

// A Hessian in single precision, for products that memory bounds.

/// A positive matrix in single precision, packed so that a product reads a quarter of its bytes.
class Float32Symmetric {
 public:
  /// Reads the lower triangle of an n x n matrix.
  Float32Symmetric(Index n, const Vector& matrix);

  [[nodiscard]] Vector times(const Vector& x) const;
  /// About the error of an entry.
  [[nodiscard]] double rounding() const;

 private:
  Index padded_;
  double scale_ = kTiny;
  std::vector<float> tiles_;  ///< Down each band of columns, from the diagonal, which is halved.
};

}  // namespace fockfit::linalg

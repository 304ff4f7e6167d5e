#include "linalg/states.hpp"

namespace fockfit::linalg {
namespace {

/// A column of U counts towards the rank from this share of the trace on.
constexpr double kCountedWeight = 1e-4;

/// For each basis state of these modes, its share of an index of the whole state.
std::vector<Index> offsets_of(const Dims& dims, const std::vector<Index>& modes) {
  std::vector<Index> offsets{0};
  for (const Index k : modes) {
    const Index stride = mode_stride(dims, k);
    std::vector<Index> longer;
    for (const Index offset : offsets) {
      for (Index m = 0; m < dims[k]; ++m) longer.push_back(offset + m * stride);
    }
    offsets = std::move(longer);
  }
  return offsets;
}

}  // namespace

Matrix partial_trace(const Matrix& state, const Dims& dims, const std::vector<Index>& keep) {
  std::vector<Index> others;
  for (Index k = 0; k < std::ssize(dims); ++k) {
    if (std::ranges::find(keep, k) == keep.end()) others.push_back(k);
  }
  const std::vector<Index> kept = offsets_of(dims, keep);
  const std::vector<Index> traced = offsets_of(dims, others);
  const Index size = std::ssize(kept);
  if (state.cols() < state.rows()) {
    Matrix u(state.engine(), size, std::ssize(traced));
    for (Index j = 0; j < u.cols(); ++j) {
      for (Index m = 0; m < size; ++m) u(m, j) = state(kept[m] + traced[j], 0);
    }
    return outer(u, u);
  }
  Matrix reduced = Matrix::zeros(state.engine(), size, size);
  for (const Index shared : traced) {
    for (Index l = 0; l < size; ++l) {
      for (Index m = 0; m < size; ++m) reduced(m, l) += state(kept[m] + shared, kept[l] + shared);
    }
  }
  return reduced;
}

std::vector<Matrix> reduced_states(const Matrix& rho, const Dims& dims) {
  return transformed(indices(std::ssize(dims)),
                     [&](Index k) { return partial_trace(rho, dims, {k}); });
}

Matrix on_mode(const Matrix& own, const Matrix& u, const Dims& dims, std::size_t mode) {
  if (dims.size() == 1) return product(own, u);
  const Index stride = mode_stride(dims, mode);
  Matrix out = u.clone(0);
  for (Index i = 0; i < u.rows(); ++i) {
    const Index m = level_of(i, dims, mode);
    for (Index j = 0; j < u.cols(); ++j) {
      for (Index n = 0; n < dims[mode]; ++n) out(i, j) += own(m, n) * u(i + (n - m) * stride, j);
    }
  }
  return out;
}

Matrix kron(const Matrix& a, const Matrix& b) {
  const Index rows = b.rows();
  const Index cols = b.cols();
  Matrix both(a.engine(), a.rows() * rows, a.cols() * cols);
  for (Index j = 0; j < both.cols(); ++j) {
    for (Index i = 0; i < both.rows(); ++i)
      both(i, j) = a(i / rows, j / cols) * b(i % rows, j % cols);
  }
  return both;
}

Matrix product_state(const std::vector<Matrix>& modes) {
  Matrix all = Matrix::identity(modes[0].engine(), 1, 1);
  for (const Matrix& mode : modes) all = kron(all, mode);
  return all;
}

Matrix stacked(Index frames, const std::function<Matrix(Index)>& frame) {
  Matrix own = frame(0);
  if (frames == 1) return own;
  Matrix stack(own.engine(), own.rows(), frames * own.rows());
  for (Index k = 0; k < frames; ++k) {
    if (k > 0) own = frame(k);
    std::copy_n(own.data(), own.size(), stack.data() + k * own.size());
  }
  return stack;
}

// The root of the fidelity is the sum of the singular values of U† V.
double fidelity_of(const Matrix& u, const Matrix& v) {
  const Matrix overlap = u.cols() < v.cols() ? inner(v, u) : inner(u, v);
  // Column norms keep the small singular values, which the roots of eigenvalues would lose.
  const Matrix rotated = principal_columns(overlap);
  const auto length = [&](Index j) { return norm(rotated.columns(j, 1)); };
  return std::min(std::pow(sum_over(indices(rotated.cols()), length), 2), 1.0);
}

Matrix principal_columns(const Matrix& u) { return product(u, eigh(inner(u, u)).vectors); }

Index rank_of(const Matrix& u) {
  const double least = kCountedWeight * dot(u, u);
  return std::max<Index>(
      1, std::ranges::count_if(column_weights(u), [&](double w) { return w > least; }));
}

double free_parameters(Index size, Index rank) {
  rank = std::min(rank, size);
  return real(rank * (2 * size - rank));
}

}  // namespace fockfit::linalg

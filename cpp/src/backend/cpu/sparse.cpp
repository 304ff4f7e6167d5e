// The linear maps with few entries that grids, tables and loss channels are made of.
#include <vector>

#include "backend/cpu/backend.hpp"

namespace fockfit::cpu {

void CpuBackend::apply_blocks(const Blocks& blocks, Op op, const double* x, double* y) {
  std::vector<double> space(2 * blocks.longest);
  double* from = space.data();
  double* to = from + blocks.longest;
  for (const Block& b : std::span(blocks.list, blocks.count)) {
    if (op == Op::none) {
      for (Index c = 0; c < b.columns; ++c) from[c] = x[b.first_column + c * b.column_step];
      real_gemm(op, Op::none, b.rows, 1, b.columns, b.entries, from, 0, to);
      for (Index r = 0; r < b.rows; ++r) y[b.first_row + r * b.row_step] = to[r];
    } else {
      for (Index r = 0; r < b.rows; ++r) from[r] = x[b.first_row + r * b.row_step];
      real_gemm(op, Op::none, b.columns, 1, b.rows, b.entries, from, 0, to);
      for (Index c = 0; c < b.columns; ++c) y[b.first_column + c * b.column_step] += to[c];
    }
  }
}

void CpuBackend::attenuate(Index dim, const double* amplitudes, Op op, const double* x, double* y) {
  if (op == Op::none) zero(dim * dim, y);
  for (Index j = 0; j < dim; ++j) {
    const double* a = amplitudes + j * dim;
    const double* from = x + (op == Op::none ? j * (dim + 1) : 0);
    double* to = y + (op == Op::none ? 0 : j * (dim + 1));
    for (Index m = 0; m + j < dim; ++m) {
      for (Index l = 0; l + j < dim; ++l) to[m * dim + l] += a[m] * a[l] * from[m * dim + l];
    }
  }
}

void CpuBackend::pick(const double* table, const std::uint32_t* cells, Index count, double* p) {
  for (Index i = 0; i < count; ++i) p[i] = table[cells[i]];
}

void CpuBackend::place(const double* w, const std::uint32_t* cells, const Repeat* repeats,
                       Index count, double* table) {
  for (Index i = 0; i < count; ++i)
    table[cells[i]] = repeats != nullptr ? table[cells[i]] + w[i] : w[i];
}

}  // namespace fockfit::cpu

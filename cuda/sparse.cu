// The linear maps with few entries that grids, tables and loss channels are made of. One thread
// adds up each entry of a result, so there are no atomic sums, whose order would vary.
#include "backend.cuh"

namespace fockfit::cuda {

void CudaBackend::apply_blocks(const Blocks& blocks, Op op, const double* x, double* y) {
  context_.tally({8, 2}, blocks.entries);
  context_.for_each(blocks.count * blocks.longest, {}, [=] __device__(Index at) {
    const Block b = blocks.list[at / blocks.longest];
    const Index own = at % blocks.longest;
    double sum = 0;
    if (op == Op::none && own < b.rows) {
      for (Index c = 0; c < b.columns; ++c) {
        sum += b.entries[own + c * b.rows] * x[b.first_column + c * b.column_step];
      }
      y[b.first_row + own * b.row_step] = sum;
    } else if (op == Op::adjoint && own < b.columns) {
      for (Index r = 0; r < b.rows; ++r) {
        sum += b.entries[r + own * b.rows] * x[b.first_row + r * b.row_step];
      }
      y[b.first_column + own * b.column_step] += sum;
    }
  });
}

void CudaBackend::attenuate(Index dim, const double* amplitudes, Op op, const double* x,
                            double* y) {
  context_.for_each(dim * dim, {24, static_cast<double>(dim)}, [=] __device__(Index at) {
    const Index m = at / dim;
    const Index l = at % dim;
    double sum = op == Op::none ? 0 : y[at];
    for (Index j = 0; op == Op::none && m + j < dim && l + j < dim; ++j) {
      sum += amplitudes[j * dim + m] * amplitudes[j * dim + l] * x[at + j * (dim + 1)];
    }
    for (Index j = 0; op == Op::adjoint && j <= m && j <= l; ++j) {
      sum += amplitudes[j * dim + m - j] * amplitudes[j * dim + l - j] * x[at - j * (dim + 1)];
    }
    y[at] = sum;
  });
}

void CudaBackend::pick(const double* table, const std::uint32_t* cells, Index count, double* p) {
  context_.for_each(count, {20}, [=] __device__(Index i) { p[i] = table[cells[i]]; });
}

void CudaBackend::place(const double* w, const std::uint32_t* cells, const Repeat* repeats,
                        Index count, double* table) {
  context_.for_each(count, {28, 1}, [=] __device__(Index i) {
    double sum = w[i];
    if (repeats != nullptr) {  // The tile's first point of a cell takes the others too.
      if (repeats[i].back != 0 && repeats[i].back <= i) return;
      for (Index k = i; repeats[k].ahead != 0 && (k += repeats[k].ahead) < count;) sum += w[k];
      sum += table[cells[i]];
    }
    table[cells[i]] = sum;
  });
}

}  // namespace fockfit::cuda

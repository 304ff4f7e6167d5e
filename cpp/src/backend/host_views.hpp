// Reading views that are in host memory, which both back ends do.
#pragma once

#include "backend/kernels/elements.hpp"

namespace fockfit {

/// The rows `rows[0]` to `rows[count - 1]`.
template <class Real, class List>
void gather_listed(const View& view, const List& rows, Index count, const Target& target) {
  const bool complex = is_complex(view.type);
  for (Index i = 0; i < count; ++i) {
    const char* from = static_cast<const char*>(view.data) + rows[i] * view.row_stride;
    double* to = target.data + i * target.row_stride;
    for (Index j = 0; j < view.cols; ++j) {
      elements::copy_element<Real>(from + j * view.col_stride, complex, to + j * target.col_stride,
                                   target.imag_offset);
    }
  }
}

template <class Real>
void gather_from_host(const View& view, const Rows& rows, const Target& target) {
  const char* base = static_cast<const char*>(view.data);
  const bool complex = is_complex(view.type);
  if (view.cols == 1 && rows.population == 0) {  // The inner loop of every pass over shots.
    const char* from = base + rows.first * view.row_stride;
    for (Index i = 0; i < rows.count; ++i) {
      elements::copy_element<Real>(from + i * view.row_stride, complex,
                                   target.data + i * target.row_stride, target.imag_offset);
    }
    return;
  }
  gather_listed<Real>(view, rows, rows.count, target);
}

inline void gather_from_host(const View& view, const Rows& rows, const Target& target) {
  if (is_single(view.type)) {
    gather_from_host<float>(view, rows, target);
  } else {
    gather_from_host<double>(view, rows, target);
  }
}

inline Summary summarise_on_host(const View& view) {
  Summary summary;
  for (Index i = 0; i < view.rows; ++i) {
    const char* row = static_cast<const char*>(view.data) + i * view.row_stride;
    for (Index j = 0; j < view.cols; ++j) {
      elements::add_to(summary, row + j * view.col_stride, view.type);
    }
  }
  return summary;
}

}  // namespace fockfit

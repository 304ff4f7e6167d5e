// Between a Hermitian matrix and its real tensor. A launch changes the basis of three modes, on the
// eight entries that those mix, and the one beside the tensor also reorders them.
#include "backend.cuh"
#include "backend/kernels/elements.hpp"

namespace fockfit::cuda {
namespace {

constexpr int kModesAtOnce = 3;
constexpr int kMixed = 1 << kModesAtOnce;

/// Either `from` or `to` may be a tensor, in place of the matrix.
struct Change {
  double* matrix;
  const double* from;
  double* to;
  bool adjoint;
  unsigned dims[kModesAtOnce];   ///< 1 for a mode that is not there.
  unsigned inner[kModesAtOnce];  ///< Between the levels of each mode, in an index of the state.
};

void run_change(Context& context, const elements::Shape& shape, const Change& change) {
  const Index n = shape.total;
  context.for_each(n * n, {32, 2 * kModesAtOnce}, [=] __device__(Index entry) {
    const auto row = static_cast<unsigned>(entry % n);
    const auto col = static_cast<unsigned>(entry / n);
    // The entry with m >= l in each mode does the work. Those with [l, m] are these steps away.
    Index steps[kModesAtOnce];
    Index tensor_steps[kModesAtOnce];
    int idle = 0;
    for (int k = 0; k < kModesAtOnce; ++k) {
      const unsigned inner = change.inner[k];
      const Index apart = Index{row / inner % change.dims[k]} - col / inner % change.dims[k];
      if (apart < 0) return;
      if (apart == 0) idle |= 1 << k;
      steps[k] = apart * inner * (n - 1);
      tensor_steps[k] = -apart * inner * inner * (change.dims[k] - 1);
    }
    const bool reorders = change.from != nullptr || change.to != nullptr;
    const Index corner = reorders ? elements::tensor_offset(shape, row, true) +
                                        elements::tensor_offset(shape, col, false)
                                  : 0;
    const auto place = [](int which, Index first, const Index* each) {
      for (int k = 0; k < kModesAtOnce; ++k) first += (which >> k & 1) * each[k];
      return first;
    };
    double mixed[kMixed][2] = {};
    for (int i = 0; i < kMixed; ++i) {
      if ((i & idle) != 0) continue;
      const double* stored = change.matrix + 2 * place(i, entry, steps);
      mixed[i][0] =
          change.from != nullptr ? change.from[place(i, corner, tensor_steps)] : stored[0];
      mixed[i][1] = change.from != nullptr ? 0 : stored[1];
    }
    for (int k = 0; k < kModesAtOnce; ++k) {
      for (int i = 0; i < kMixed; ++i) {
        if ((i >> k & 1) == 0 && ((i | 1 << k) & idle) == 0) {
          elements::butterfly(mixed[i], mixed[i | 1 << k], change.adjoint);
        }
      }
    }
    for (int i = 0; i < kMixed; ++i) {
      if ((i & idle) != 0) continue;
      if (change.to != nullptr) {
        change.to[place(i, corner, tensor_steps)] = mixed[i][0];
      } else {
        double* stored = change.matrix + 2 * place(i, entry, steps);
        stored[0] = mixed[i][0];
        stored[1] = mixed[i][1];
      }
    }
  });
}

/// One of the two tensors is null.
void change_basis(Context& context, const Dims& dims, double* matrix, const double* from,
                  double* to) {
  const elements::Shape shape(dims);
  auto inner = static_cast<unsigned>(shape.total);
  for (int first = 0; first == 0 || first < shape.modes; first += kModesAtOnce) {
    const bool last = first + kModesAtOnce >= shape.modes;
    Change change{matrix, first == 0 ? from : nullptr, last ? to : nullptr, from != nullptr, {},
                  {}};
    for (int k = 0; k < kModesAtOnce; ++k) {
      change.dims[k] = first + k < shape.modes ? shape.dims[first + k] : 1;
      change.inner[k] = inner /= change.dims[k];
    }
    run_change(context, shape, change);
  }
}

}  // namespace

void CudaBackend::to_tensor(const Dims& dims, double* matrix, double* tensor) {
  change_basis(context_, dims, matrix, nullptr, tensor);
}

void CudaBackend::from_tensor(const Dims& dims, const double* tensor, double* matrix) {
  change_basis(context_, dims, matrix, tensor, nullptr);
}

}  // namespace fockfit::cuda

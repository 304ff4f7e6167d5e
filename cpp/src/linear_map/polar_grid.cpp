#include "linear_map/polar_grid.hpp"

#include "linear_map/lattice.hpp"
#include "linear_map/linear_map.hpp"

namespace fockfit {

namespace {

Operators at_angle_zero(const Mode& mode, const std::vector<double>& radii) {
  Operators axis{std::ssize(radii), {mode}, 1, {}};
  for (Input& input : axis.modes[0].inputs) input.view = std::vector<double>(radii.size());
  std::ranges::find(axis.modes[0].inputs, Role::outcome, &Input::role)->view = std::vector(radii);
  return axis;
}

}  // namespace

bool has_rings(const Mode& mode) { return has_outcomes(mode) && mode.noise_band == 0; }

std::vector<Buffer> diagonals(Engine& host, const std::vector<double>& factors, Index dim,
                              bool imaginary) {
  const Index count = std::ssize(factors) / (dim * dim);
  std::vector<Buffer> all;
  for (Index k = 0; k < dim; ++k) {
    double* to = all.emplace_back(Buffer::zeros(host, count * (dim - k))).data();
    if (imaginary && k == 0) continue;
    const double* from = &factors[imaginary ? k : k * dim];
    for (Index j = 0; j < count; ++j) {
      for (Index l = 0; l + k < dim; ++l) to[j + l * count] = from[j * dim * dim + l * (dim + 1)];
    }
  }
  return all;
}

PolarGrid::PolarGrid(Engine& host, const Mode& mode, Index dim, const std::vector<double>& radii,
                     const std::vector<double>& angles)
    : dim_(dim),
      radii_(std::ssize(radii)),
      angles_(std::ssize(angles)),
      diagonals_(
          diagonals(host, packed_factors(host, at_angle_zero(mode, radii), dim), dim, false)),
      waves_(host, angles_ * 2 * dim) {
  for (Index a = 0; a < angles_; ++a) {
    const Complex turn = std::polar(1.0, angles[a]);
    Complex wave = 1;
    for (Index k = 0; k < dim; ++k, wave *= turn) {
      waves_.data()[2 * k * angles_ + a] = wave.real();
      waves_.data()[(2 * k + 1) * angles_ + a] = wave.imag();
    }
  }
}

// The cosine of harmonic k goes with the real parts of a diagonal, and the sine with the imaginary.
Buffer PolarGrid::contract(const double* tensor) const {
  Engine& host = waves_.engine();
  const Buffer harmonics(host, radii_ * 2 * dim_);
  std::vector<double> parts(2 * dim_);
  for (Index k = 0; k < dim_; ++k) {
    const Index length = dim_ - k;
    for (Index l = 0; l < length; ++l) {
      parts[l] = tensor[(l + k) * dim_ + l];
      parts[length + l] = tensor[l * dim_ + l + k];
    }
    host->real_gemm(Op::none, Op::none, radii_, 2, length, diagonals_[k].data(), parts.data(), 0,
                    harmonics.data() + 2 * k * radii_);
  }
  Buffer table(host, angles_ * radii_);
  host->real_gemm(Op::none, Op::adjoint, angles_, radii_, 2 * dim_, waves_.data(), harmonics.data(),
                  0, table.data());
  return table;
}

void PolarGrid::add_adjoint(const Buffer& weights, double* tensor) const {
  Engine& host = waves_.engine();
  const Buffer harmonics(host, radii_ * 2 * dim_);
  host->real_gemm(Op::adjoint, Op::none, radii_, 2 * dim_, angles_, weights.data(), waves_.data(),
                  0, harmonics.data());
  std::vector<double> parts(2 * dim_);
  for (Index k = 0; k < dim_; ++k) {
    const Index length = dim_ - k;
    host->real_gemm(Op::adjoint, Op::none, length, 2, radii_, diagonals_[k].data(),
                    harmonics.data() + 2 * k * radii_, 0, parts.data());
    for (Index l = 0; l < length; ++l) {
      tensor[(l + k) * dim_ + l] += parts[l];
      tensor[l * dim_ + l + k] += parts[length + l];
    }
  }
}

}  // namespace fockfit

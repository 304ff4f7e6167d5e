// A measurement's operators applied to a state, or written out.
#pragma once

#include "backend/matrix.hpp"
#include "measurements/tiles.hpp"

namespace fockfit {

/// About what one point of a contraction with its adjoint costs, in flops at the rate of a GEMM.
double contraction_flops(const Layout& layout, const Plan& plan);

/// The cheapest way to contract with U U†, where U has `rank` columns.
Plan cheapest_plan(const Engine& engine, const Layout& layout, Index rank, Index count,
                   bool coarse);

/// The real tensor of a Hermitian matrix.
Buffer to_tensor(const Dims& dims, Matrix matrix);

/// Tr[rho Pi_i]. `state` is rho or, if `factored`, U with rho = U U†.
void predict(const Measurement& measurement, const Dims& dims, const Matrix& state, bool factored,
             Output<double> out);

void assemble(Engine& engine, const Measurement& measurement, const Dims& dims,
              Output<Complex> out);

}  // namespace fockfit

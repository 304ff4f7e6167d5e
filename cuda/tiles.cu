// Losses, Kronecker assembly and EDOC.
#include "backend.cuh"
#include "modes.cuh"
#include "weighing.cuh"

namespace fockfit::cuda {
namespace {

/// A block takes kThreads elements of one operator, and shares the cosines and sines of r lambda.
__global__ void edoc_kernel(Spectrum spectrum, Index blocks_each, const double* alpha,
                            double* out) {
  __shared__ double waves[2][kThreads];
  const Index d = spectrum.dim;
  const Index which = blockIdx.x / blocks_each;
  const Index element = blockIdx.x % blocks_each * kThreads + threadIdx.x;
  const Index m = element / d;
  const Index l = element % d;
  const double r = ::hypot(alpha[2 * which], alpha[2 * which + 1]);
  double sum = m == l ? 1 : 0;
  for (Index first = 0; first < spectrum.pairs; first += kThreads) {
    if (const Index k = first + threadIdx.x; k < spectrum.pairs) {
      waves[0][threadIdx.x] = ::cos(r * spectrum.values[k]) - 1;
      waves[1][threadIdx.x] = ::sin(r * spectrum.values[k]);
    }
    __syncthreads();
    for (Index k = first; m < d && k < first + kThreads && k < spectrum.pairs; ++k) {
      sum +=
          spectrum.vectors[k * d + m] * spectrum.vectors[k * d + l] * waves[(m + l) % 2][k - first];
    }
    __syncthreads();
  }
  if (m >= d) return;
  const double size = r > spectrum.limit ? 0 : sum * elements::edoc_sign(m, l);
  const double angle = ::atan2(alpha[2 * which + 1], alpha[2 * which]) * static_cast<double>(m - l);
  out[2 * (which * d * d + element)] = size * ::cos(angle);
  out[2 * (which * d * d + element) + 1] = size * ::sin(angle);
}

}  // namespace

void CudaBackend::loss(const LossSpec& spec, const Observations& observed, Index count, double* p,
                       double* sum) {
  const Weighing weighing{.loss = {spec, observed, sum}};
  context_.tally(weighing.work(), count);
  sums_.reduce<Sum>(
      count, [=] __device__(Sum& total, Index i) { p[i] = weighing.weigh(i, p[i], total); },
      [=] __device__(const Sum& total) { *sum += total.value; });
}

void CudaBackend::assemble(const Layout& layout, const double* factors, Index count, double scale,
                           double* out) {
  const Modes modes(layout);
  const Index size = modes.run<Cx<double>>(0, modes.count).features;
  context_.for_each(
      count * size * size, {16, 8.0 * static_cast<double>(modes.count)}, [=] __device__(Index at) {
        const Index point = at / (size * size);
        Index row = at / size % size;
        Index col = at % size;
        Cx<double> value{scale, 0};
        for (int k = modes.count - 1; k >= 0; --k) {
          const Index d = modes.dims[k];
          value =
              families::times(value, families::factor_element(modes.of(factors + point, k), d,
                                                              modes.kets != 0, row % d, col % d));
          row /= d;
          col /= d;
        }
        out[2 * at] = value.re;
        out[2 * at + 1] = value.im;
      });
}

void CudaBackend::displacement(const Spectrum& spectrum, Index count, const double* alpha,
                               double* out) {
  const Index blocks_each = ceil_div(spectrum.dim * spectrum.dim, kThreads);
  context_.tally({16, 3.0 * static_cast<double>(spectrum.pairs) + 3 * kFunctionFlops},
                 count * spectrum.dim * spectrum.dim);
  context_.launch(edoc_kernel, count * blocks_each, spectrum, blocks_each, alpha, out);
}

}  // namespace fockfit::cuda

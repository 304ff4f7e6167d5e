// The CUDA back end's memory, its reading of views, and its entry point.
#include "backend.cuh"

#include "backend/host_views.hpp"
#include "reduce.cuh"

namespace fockfit::cuda {
namespace {

/// Host data cross in pieces of at most this many doubles.
constexpr Index kStagedDoubles = Index{1} << 21;

/// The plain part of a View.
struct Source {
  const char* data;
  Index cols;
  Index row_stride;
  Index col_stride;
  Scalar type;

  __device__ const char* at(Index row, Index col) const {
    return data + row * row_stride + col * col_stride;
  }
};

Source source_of(const View& view) {
  return {static_cast<const char*>(view.data), view.cols, view.row_stride, view.col_stride,
          view.type};
}

void gather_on_device(Context& context, Source source, Rows rows, Target target) {
  context.for_each(rows.count * source.cols, [=] __device__(Index at) {
    const Index i = at % rows.count;
    const Index j = at / rows.count;
    const char* from = source.at(rows[i], j);
    double* to = target.data + i * target.row_stride + j * target.col_stride;
    if (is_single(source.type)) {
      elements::copy_element<float>(from, is_complex(source.type), to, target.imag_offset);
    } else {
      elements::copy_element<double>(from, is_complex(source.type), to, target.imag_offset);
    }
  });
}

}  // namespace

void CudaBackend::parallel(int workers, const std::function<void(int)>& task) {
  for (int worker = 0; worker < workers; ++worker) task(worker);
}

double* CudaBackend::allocate(Index size) {
  return static_cast<double*>(context_.allocate(sizeof(double) * size));
}

void CudaBackend::zero(Index size, double* x) { context_.zero(x, sizeof(double) * size); }

void CudaBackend::upload(Index size, const double* host, double* x) {
  context_.upload(x, host, sizeof(double) * size);
}

void CudaBackend::download(Index size, const double* x, double* host) {
  context_.download(host, x, sizeof(double) * size);
}

void CudaBackend::gather(const View& view, const Rows& rows, const Target& target) {
  if (view.device >= 0) {
    gather_on_device(context_, source_of(view), rows, target);
    return;
  }
  const Index parts = parts_of(view.type);
  const Index width = view.cols * parts;
  const Index step = working_.points(width, std::min(kStagedDoubles / width, rows.count));
  host_scratch_.resize(std::max<std::size_t>(host_scratch_.size(), step * width));
  double* staged = working_.claim(this, step * width);
  const Source source{reinterpret_cast<const char*>(staged), view.cols, 8 * width, 8 * parts,
                      parts == 2 ? Scalar::complex128 : Scalar::float64};
  for (Index first = 0; first < rows.count; first += step) {
    const Index count = std::min(step, rows.count - first);
    gather_from_host(view, rows.part(first, count),
                     {host_scratch_.data(), width, parts, parts - 1});
    upload(count * width, host_scratch_.data(), staged);
    Target part = target;
    part.data += first * target.row_stride;
    gather_on_device(context_, source, {0, count}, part);
  }
}

Summary CudaBackend::summarise(const View& view) {
  if (view.device < 0) return summarise_on_host(view);
  const Source source = source_of(view);
  Summary* partials = partials_.get<Summary>(kMostPartials);
  reduce(
      context_, partials, view.rows * view.cols,
      [=] __device__(Summary& total, Index i) {
        elements::add_to(total, source.at(i / source.cols, i % source.cols), source.type);
      },
      [=] __device__(const Summary& total) { partials[0] = total; });
  Summary summary;
  context_.download(&summary, partials, sizeof summary);
  return summary;
}

}  // namespace fockfit::cuda

const fockfit::Plugin* fockfit_backend() {
  namespace cuda = fockfit::cuda;
  static constexpr fockfit::Plugin kPlugin{
      FOCKFIT_VERSION,
      [](int device) -> std::unique_ptr<fockfit::Backend> {
        return std::make_unique<cuda::CudaBackend>(device);
      },
      {cuda::require_device, cuda::enter_device, cuda::leave_device, cuda::wait_for_device,
       cuda::adopt}};
  return &kPlugin;
}

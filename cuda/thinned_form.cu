// The Gram form for kets, from a share of the points, by the rule of cpu/thinned_gram.cpp. Each
// block chooses among one run of points and has a fixed number of places, so nothing is counted on
// the host. A place that stays empty has no weight.
#include "forms.cuh"

namespace fockfit::cuda {
namespace {

/// A run is long enough to fill this many places, so that few stay empty.
constexpr double kPlacesPerRun = 32;

struct Thinning {
  double share;
  Index run, places;  ///< For each block.
  Index tile;         ///< Of the points that are kept.
  double *sizes, *factors, *weights;
};

__global__ void thin_kernel(const __grid_constant__ Modes modes, const double* factors, Index count,
                            const double* w, Thinning to) {
  __shared__ double owed[kThreads];
  const Index first = blockIdx.x * to.run;
  const Index end = first + to.run < count ? first + to.run : count;
  const auto each_point = [&](auto visit) {
    for (Index i = first + threadIdx.x; i < end; i += kThreads) visit(i);
  };
  each_point([&](Index i) {
    double size = w[i];
    for (int k = 0; k < modes.count; ++k) {
      const auto ket = modes.of(factors + i, k);
      double square = 0;
      for (int a = 0; a < 2 * modes.dims[k]; ++a) square += ket[a] * ket[a];
      size *= square * square;
    }
    to.sizes[i] = size;
  });
  double level = HUGE_VAL;
  for (int round = 0; round < elements::kLevelRounds; ++round) {
    Sum own{1e-300};
    each_point([&](Index i) { own.value += ::fmin(to.sizes[i], level); });
    level = block_sum(own).value / (to.share * static_cast<double>(end - first));
  }
  const auto chance = [&](Index i) { return ::fmin(to.sizes[i] / level, 1.0); };
  double chances = 0;
  each_point([&](Index i) { chances += chance(i); });
  owed[threadIdx.x] = chances;
  __syncthreads();
  double before = 0.5;
  for (unsigned t = 0; t < threadIdx.x; ++t) before += owed[t];
  chances = 0;
  each_point([&](Index i) {
    const double place = ::floor(before + chances);
    chances += chance(i);
    if (!(before + chances >= place + 1 && place < static_cast<double>(to.places))) return;
    const Index at = blockIdx.x * to.places + static_cast<Index>(place);
    to.weights[at] = w[i] / chance(i);
    for (int a = 0; a < modes.starts[modes.count]; ++a) {
      to.factors[a * to.tile + at] = factors[a * modes.tile + i];
    }
  });
}

class ThinnedForm final : public Contraction {
 public:
  ThinnedForm(Device device, const Layout& layout, const Plan& plan)
      : context_(device.context), modes_(layout), space_(device.context) {
    const auto run = std::min(static_cast<Index>(kPlacesPerRun / plan.share), layout.tile);
    const auto places = static_cast<Index>(plan.share * static_cast<double>(run)) + 1;
    const Layout kept{layout.dims, true, round_up(ceil_div(layout.tile, run) * places, kWarp)};
    held_ = kept.offset(kept.dims.size()) + kept.tile;
    double* weights = space_.get(held_ + layout.tile);
    thinning_ = {plan.share, run, places, kept.tile, weights + held_, weights + kept.tile, weights};
    gram_ = halves_form(device, kept, plan);
  }

  void begin(const double* state) override { gram_->begin(state); }

  void contract(const double* /*factors*/, Index /*count*/, double* /*p*/) override {
    throw std::logic_error("the Gram form has no state to contract");
  }

  void adjoint(const double* factors, Index count, const double* w) override {
    const Index blocks = ceil_div(count, thinning_.run);
    context_.zero(thinning_.weights, sizeof(double) * held_);
    context_.tally({modes_.bytes() + 64, modes_.bytes() / 4 + kFunctionFlops}, count);
    context_.launch(thin_kernel, blocks, modes_, factors, count, w, thinning_);
    gram_->adjoint(thinning_.factors, blocks * thinning_.places, thinning_.weights);
  }

  void finish(double* sum) override { gram_->finish(sum); }

 private:
  Context& context_;
  Modes modes_;
  Workspace space_;
  Index held_ = 0;  ///< The doubles of the kept weights and factors.
  Thinning thinning_{};
  std::unique_ptr<Contraction> gram_;
};

}  // namespace

std::unique_ptr<Contraction> thinned_form(Device device, const Layout& layout, const Plan& plan) {
  return std::make_unique<ThinnedForm>(device, layout, plan);
}

}  // namespace fockfit::cuda

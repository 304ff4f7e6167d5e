// The Gram form for kets, from a share of the points, chosen in proportion to their weights. A few
// unlikely shots can dominate a likelihood's curvature, and a uniform sample would miss them.
#include "backend/cpu/backend.hpp"
#include "backend/cpu/panels.hpp"
#include "backend/kernels/elements.hpp"

namespace fockfit::cpu {
namespace {

class ThinnedGram final : public Contraction {
 public:
  ThinnedGram(const Layout& layout, const Plan& plan)
      : layout_(layout),
        share_(plan.share),
        gram_(tensor_contraction(layout, plan)),
        factors_(layout.offset(layout.dims.size())),
        weights_(layout.tile),
        sizes_(layout.tile) {}

  void begin(const double* state) override {
    gram_->begin(state);
    held_ = 0;
    owed_ = 0.5;
  }

  void contract(const double* /*factors*/, Index /*count*/, double* /*p*/) override {
    throw std::logic_error("the Gram form has no state to contract");
  }

  /// Keeps a point with the chance min(1, size / level), and makes up for that in its weight.
  void adjoint(const double* factors, Index count, const double* w) override {
    measure(factors, count, w);
    double level = HUGE_VAL;
    for (int round = 0; round < elements::kLevelRounds; ++round) {
      double sum = 1e-300;
      for (Index i = 0; i < count; ++i) sum += std::min(sizes_[i], level);
      level = sum / (share_ * static_cast<double>(count));
    }
    for (Index i = 0; i < count; ++i) {
      const double chance = std::min(sizes_[i] / level, 1.0);
      owed_ += chance;
      if (owed_ < 1) continue;
      owed_ -= 1;
      hold(factors, i, w[i] / chance);
    }
  }

  void finish(double* sum) override {
    if (held_ > 0) gram_->adjoint(factors_.data(), held_, weights_.data());
    gram_->finish(sum);
  }

 private:
  /// The norm of each point's term, w |v|^4: the kets are only roughly normalised.
  void measure(const double* factors, Index count, const double* w) {
    for (Index point = 0; point < count; point += kLanes<double>) {
      Vec<double> size = load_until<double>(w, point, count);
      const double* mode = factors;
      for (std::size_t k = 0; k < layout_.dims.size();
           mode += layout_.features(k++) * layout_.tile) {
        const Stored<double> ket(mode, layout_.features(k), point);
        Vec<double> square{};
        for (Index a = 0; a < layout_.features(k); ++a) square += ket[a] * ket[a];
        size *= square * square;
      }
      store<double>(size, &sizes_[point]);
    }
  }

  void hold(const double* factors, Index point, double weight) {
    double* to = factors_.data();
    for (std::size_t k = 0; k < layout_.dims.size(); ++k) {
      const Index features = layout_.features(k);
      for (Index a = 0; a < features * kBlock; a += kBlock) {
        to[stored_at(held_, features) + a] = factors[stored_at(point, features) + a];
      }
      to += features * layout_.tile;
      factors += features * layout_.tile;
    }
    weights_[held_++] = weight;
    if (held_ == layout_.tile)
      gram_->adjoint(factors_.data(), std::exchange(held_, 0), weights_.data());
  }

  Layout layout_;
  double share_;
  std::unique_ptr<Contraction> gram_;
  Space<double> factors_, weights_, sizes_;
  Index held_ = 0;
  double owed_ = 0;
};

}  // namespace

std::unique_ptr<Contraction> thinned_gram_contraction(const Layout& layout, const Plan& plan) {
  return std::make_unique<ThinnedGram>(layout, plan);
}

}  // namespace fockfit::cpu

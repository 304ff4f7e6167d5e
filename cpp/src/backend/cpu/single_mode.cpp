// The operator form for one mode: products of a matrix and a vector, straight from the factors.
#include <optional>

#include "backend/cpu/backend.hpp"
#include "backend/cpu/ket_gram.hpp"

namespace fockfit::cpu {
namespace {

using V = Vec<double>;

class SingleMode final : public Contraction {
 public:
  explicit SingleMode(const Layout& layout)
      : d_(layout.dims[0]),
        features_(layout.features(0)),
        kets_(layout.kets),
        w_(layout.tile / kLanes<double>) {}

  void begin(const double* state) override {
    x_ = state;
    if (std::exchange(used_, false)) sums_.clear();
    if (gram_) gram_->reset();
  }

  void contract(const double* factors, Index count, double* p) override {
    [[maybe_unused]] const FlushSubnormals flush;
    for (Index first = 0; first < count; first += kBlock) {
      const V* f = reinterpret_cast<const V*>(factors + first * features_);
      V sum[2] = {};
      if (kets_) {
        if (first + 2 * kBlock < count)
          prefetch(factors + (first + 2 * kBlock) * features_, kBlock * features_);
        contract_kets(f, sum);
      } else {
        contract_operators(f, sum);
      }
      store<double>(sum[0], p + first);
      store<double>(sum[1], p + first + kLanes<double>);
    }
  }

  void adjoint(const double* factors, Index count, const double* w) override {
    [[maybe_unused]] const FlushSubnormals flush;
    const Index blocks = ceil_div(count, kBlock);
    for (Index v = 0; v < 2 * blocks; ++v) w_[v] = load_until<double>(w, v * kLanes<double>, count);
    if (kets_) {
      if (!gram_) gram_.emplace(d_, w_.size() * kLanes<double>);
      gram_->add(reinterpret_cast<const V*>(factors), w_.data(), blocks);
    } else {
      if (sums_.size() == 0) sums_ = Space<double>(d_ * d_);
      used_ = true;
      adjoint_operators(reinterpret_cast<const V*>(factors), blocks);
    }
  }

  void finish(double* sum) override {
    for (Index a = 0; used_ && a < d_ * d_; ++a) sum[a] += sums_[a];
    if (gram_) gram_->finish(sum);
  }

 private:
  void contract_operators(const V* f, V (&sum)[2]) const {
    V part[8] = {};
    Index a = 0;
    for (; a + 4 <= features_; a += 4) {
#pragma GCC unroll 8
      for (int i = 0; i < 8; ++i) part[i] += f[2 * a + i] * x_[a + i / 2];
    }
    for (int h = 0; h < 2; ++h) {
      sum[h] = (part[h] + part[2 + h]) + (part[4 + h] + part[6 + h]);
      for (Index b = a; b < features_; ++b) sum[h] += f[2 * b + h] * x_[b];
    }
  }

  void contract_kets(const V* re, V (&sum)[2]) const {
    const V* im = re + 2 * d_;
    for (Index m = 0; m < d_; ++m) {
      V part[4][2] = {};
      for (Index l = 0; l < m; ++l) {
        const double a = x_[m * d_ + l];
        const double b = x_[l * d_ + m];
#pragma GCC unroll 2
        for (int h = 0; h < 2; ++h) {
          part[0][h] += re[2 * l + h] * a;
          part[1][h] += im[2 * l + h] * b;
          part[2][h] += im[2 * l + h] * a;
          part[3][h] += re[2 * l + h] * b;
        }
      }
#pragma GCC unroll 2
      for (int h = 0; h < 2; ++h) {
        const V x = re[2 * m + h];
        const V y = im[2 * m + h];
        const double diagonal = x_[m * d_ + m];
        sum[h] += x * (part[0][h] - part[1][h] + x * diagonal) +
                  y * (part[2][h] + part[3][h] + y * diagonal);
      }
    }
  }

  void adjoint_operators(const V* f, Index blocks) {
    Index a = 0;
    for (; a + 4 <= features_; a += 4) {
      V part[8] = {};
      for (Index block = 0; block < blocks; ++block) {
        const V* from = f + 2 * (block * features_ + a);
#pragma GCC unroll 8
        for (int i = 0; i < 8; ++i) part[i] += from[i] * w_[2 * block + i % 2];
      }
#pragma GCC unroll 4
      for (Index i = 0; i < 4; ++i)
        sums_[a + i] += sum_lanes<double>(part[2 * i] + part[2 * i + 1]);
    }
    for (; a < features_; ++a) {
      V part{};
      for (Index v = 0; v < 2 * blocks; ++v) part += f[2 * (v / 2 * features_ + a) + v % 2] * w_[v];
      sums_[a] += sum_lanes<double>(part);
    }
  }

  Index d_;
  Index features_;
  bool kets_;
  bool used_ = false;
  const double* x_ = nullptr;
  Space<V> w_;
  std::optional<KetGram> gram_;
  Space<double> sums_;
};

}  // namespace

std::unique_ptr<Contraction> single_mode_contraction(const Layout& layout) {
  return std::make_unique<SingleMode>(layout);
}

}  // namespace fockfit::cpu

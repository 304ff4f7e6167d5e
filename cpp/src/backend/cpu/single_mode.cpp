// The operator form for one mode: products of a matrix and a vector, straight from the factors.
#include "backend/cpu/backend.hpp"
#include "backend/cpu/simd.hpp"

namespace fockfit::cpu {
namespace {

using V = Vec<double>;

class SingleMode final : public Contraction {
 public:
  explicit SingleMode(const Layout& layout)
      : d_(layout.dims[0]),
        features_(layout.features(0)),
        kets_(layout.kets),
        weighted_(2 * layout.tile / kLanes<double>),
        w_(layout.tile / kLanes<double>) {}

  void begin(const double* state) override {
    x_ = state;
    if (std::exchange(used_, false)) sums_.clear();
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
    if (sums_.size() == 0) sums_ = Space<double>(d_ * d_);
    used_ = true;
    const Index blocks = ceil_div(count, kBlock);
    for (Index v = 0; v < 2 * blocks; ++v) w_[v] = load_until<double>(w, v * kLanes<double>, count);
    if (kets_) {
      adjoint_kets(reinterpret_cast<const V*>(factors), blocks);
    } else {
      adjoint_operators(reinterpret_cast<const V*>(factors), blocks);
    }
  }

  void finish(double* sum) override {
    for (Index a = 0; used_ && a < d_ * d_; ++a) sum[a] += sums_[a];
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

  void adjoint_kets(const V* f, Index blocks) {
    for (Index m = 0; m < d_; ++m) {
      for (Index v = 0; v < 2 * blocks; ++v) {
        const V* re = f + 2 * (v / 2 * features_ + m) + v % 2;
        weighted_[2 * v] = re[0] * w_[v];
        weighted_[2 * v + 1] = re[2 * d_] * w_[v];
      }
      for (Index l = 0; l <= m; ++l) {
        V part[4][2] = {};
        for (Index block = 0; block < blocks; ++block) {
          const V* re = f + 2 * (block * features_ + l);
          const V* im = re + 2 * d_;
#pragma GCC unroll 2
          for (Index h = 0; h < 2; ++h) {
            const V* z = &weighted_[2 * (2 * block + h)];
            part[0][h] += z[0] * re[h];
            part[1][h] += z[1] * im[h];
            part[2][h] += z[1] * re[h];
            part[3][h] += z[0] * im[h];
          }
        }
        sums_[m * d_ + l] += sum_lanes<double>(part[0][0] + part[0][1] + part[1][0] + part[1][1]);
        if (l == m) break;
        sums_[l * d_ + m] += sum_lanes<double>(part[2][0] + part[2][1] - part[3][0] - part[3][1]);
      }
    }
  }

  Index d_;
  Index features_;
  bool kets_;
  bool used_ = false;
  const double* x_ = nullptr;
  Space<V> weighted_, w_;
  Space<double> sums_;
};

}  // namespace

std::unique_ptr<Contraction> single_mode_contraction(const Layout& layout) {
  return std::make_unique<SingleMode>(layout);
}

}  // namespace fockfit::cpu

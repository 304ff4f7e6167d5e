// The ket form: for Pi = |v><v| and rho = U U†, p = |v† U|^2 and the adjoint is sum(w v (v† U)).
// v splits into two Kronecker halves as in the operator form. Each complex product takes three
// real ones, on the planes re, im and re + im: 6 n D r flops each way.
#include <vector>

#include "backend/cpu/backend.hpp"
#include "backend/cpu/panels.hpp"

namespace fockfit::cpu {
namespace {

template <class Real>
class KetForm final : public Contraction {
  using V = Vec<Real>;

 public:
  KetForm(const Layout& layout, const Plan& plan)
      : layout_(layout),
        rank_(plan.rank),
        split_(best_split<Real>(layout.dims, 1, plan.rank)),
        columns_(split_.outer * plan.rank),
        vectors_(layout.tile / kLanes<Real>),
        plane_(round_up(std::min(split_.inner, kKetDepth), kPanel<Real>) * vectors_),
        inner_{
            {layout.tile, split_.inner}, {layout.tile, split_.inner}, {layout.tile, split_.inner}},
        outer_{{layout.tile, split_.outer}, {layout.tile, split_.outer}},
        amplitudes_(2 * rank_ * vectors_),
        weighted_(3 * kColumns * vectors_),
        transposed_(3 * plane_),
        state_(3 * split_.inner * columns_),
        sums_{{split_.inner, columns_}, {split_.inner, columns_}, {split_.inner, columns_}} {
    for (std::size_t k = 0; k < layout.dims.size(); ++k) offsets_.push_back(layout.offset(k));
  }

  /// Keeps conj(U), so that the products give the conjugate amplitudes v^T conj(U).
  void begin(const double* state) override {
    const Index size = split_.inner * columns_;
    for (Index i = 0; i < size; ++i) {
      state_[i] = static_cast<Real>(state[2 * i]);
      state_[size + i] = static_cast<Real>(-state[2 * i + 1]);
      state_[2 * size + i] = static_cast<Real>(state[2 * i] - state[2 * i + 1]);
    }
    for (auto& sums : sums_) sums.reset();
  }

  void contract(const double* factors, Index count, double* p) override {
    [[maybe_unused]] const FlushSubnormals flush;
    const Index panels = ceil_div(count, kPanel<Real>);
    amplitudes_.clear();
    for (Index group = 0; group < panels; group += kGroup) {
      const Index end = std::min(group + kGroup, panels);
      for (std::size_t k = 0; k < offsets_.size() && end < panels; ++k) {
        const Index size = layout_.features(k) * kPanel<Real>;
        prefetch(factors + offsets_[k] + end * size, std::min(kGroup, panels - end) * size);
      }
      for (Index v = 2 * group; v < 2 * end; ++v) build(factors, v);
      for (Index first = 0; first < split_.inner; first += kKetDepth) {
        for (Index column = 0; column < columns_; column += kColumns) {
          for (Index panel = group; panel < end; ++panel) add_amplitudes(panel, first, column);
        }
      }
    }
    for (Index v = 0; v < 2 * panels; ++v) {
      V sum{};
      for (Index j = 0; j < rank_; ++j) {
        const V* a = amplitude(j) + 2 * v;
        sum += a[0] * a[0] + a[1] * a[1];
      }
      store<Real>(sum, p + v * kLanes<Real>);
    }
  }

  void adjoint(const double* /*factors*/, Index count, const double* w) override {
    [[maybe_unused]] const FlushSubnormals flush;
    const Index panels = ceil_div(count, kPanel<Real>);
    for (Index v = 0; v < 2 * panels; ++v) {
      const V weight = load_until<Real>(w, v * kLanes<Real>, count);
      for (Index j = 0; j < rank_; ++j) {
        amplitude(j)[2 * v] *= weight;
        amplitude(j)[2 * v + 1] *= -weight;
      }
    }
    for (auto& sums : sums_) sums.prepare();
    for (Index first = 0; first < split_.inner; first += kKetDepth) {
      const Index depth = std::min(kKetDepth, split_.inner - first);
      V* planes = transposed_.data();
      inner_[0].transpose(first, depth, panels, planes);
      inner_[1].transpose(first, depth, panels, planes + plane_);
      for (Index i = 0; i < round_up(depth, kPanel<Real>) * 2 * panels; ++i) {
        planes[2 * plane_ + i] = planes[i] + planes[plane_ + i];
      }
      for (Index column = 0; column < columns_; column += kColumns) {
        const Index columns = std::min(kColumns, columns_ - column);
        weigh(column, columns, panels);
        for (Index plane = 0; plane < 3; ++plane) {
          const V* b = weighted_.data() + plane * kColumns * vectors_;
          sums_[plane].add(planes + plane * plane_, first, depth, reinterpret_cast<const Real*>(b),
                           panels * kPanel<Real>, column, columns);
        }
      }
    }
  }

  void finish(double* sum) override {
    if (!sums_[0].used()) return;
    for (Index column = 0; column < columns_; ++column) {
      for (Index row = 0; row < split_.inner; ++row, sum += 2) {
        const double real = sums_[0](row, column);
        const double imaginary = sums_[1](row, column);
        sum[0] += real - imaginary;
        sum[1] += sums_[2](row, column) - real - imaginary;
      }
    }
  }

 private:
  static constexpr Index kKetDepth = kDepth;
  /// Panels whose three planes share the first-level cache.
  static constexpr Index kGroup = 2;

  /// Column j of U: the real and the imaginary vector of each vector of points in turn.
  V* amplitude(Index j) const { return amplitudes_.data() + 2 * j * vectors_; }

  void build(const double* factors, Index v) {
    const Index panel = v / 2;
    const Index half = v % 2;
    V* re = inner_[0][panel] + half;
    V* im = inner_[1][panel] + half;
    kronecker(factors, v * kLanes<Real>, split_.at, layout_.dims.size(), re, im);
    V* both = inner_[2][panel] + half;
    for (Index i = 0; i < 2 * split_.inner; i += 2) both[i] = re[i] + im[i];
    kronecker(factors, v * kLanes<Real>, 0, split_.at, outer_[0][panel] + half,
              outer_[1][panel] + half);
  }

  void kronecker(const double* factors, Index point, std::size_t first, std::size_t last, V* re,
                 V* im) const {
    re[0] = V{} + 1;
    im[0] = V{};
    Index size = 1;
    for (std::size_t k = last; k-- > first;) {
      const Index d = layout_.dims[k];
      const Stored<Real> f(factors + offsets_[k], 2 * d, point);
      for (Index m = d; m-- > 0;) {
        const V a = f[m];
        const V b = f[d + m];
        for (Index i = 0; i < 2 * size; i += 2) {
          const V x = re[i];
          const V y = im[i];
          re[2 * m * size + i] = a * x - b * y;
          im[2 * m * size + i] = a * y + b * x;
        }
      }
      size *= d;
    }
  }

  void add_amplitudes(Index panel, Index first, Index column) {
    const Index depth = std::min(kKetDepth, split_.inner - first);
    const Index columns = std::min(kColumns, columns_ - column);
    V product[3][2 * kColumns];
    for (Index plane = 0; plane < 3; ++plane) {
      const Real* u = state_.data() + (plane * columns_ + column) * split_.inner + first;
      multiply<Real>(inner_[plane][panel] + 2 * first, depth, u, split_.inner, columns,
                     product[plane], 2, false);
    }
    const V* outer_re = outer_[0][panel];
    const V* outer_im = outer_[1][panel];
    Index j = column / split_.outer;
    Index b = column - j * split_.outer;
    for (Index c = 0; c < columns; ++j, b = 0) {
      V* to = amplitude(j) + 4 * panel;
      V sum[4] = {to[0], to[1], to[2], to[3]};
      for (; c < columns && b < split_.outer; ++c, ++b) {
#pragma GCC unroll 2
        for (Index h = 0; h < 2; ++h) {
          const V re = product[0][2 * c + h] - product[1][2 * c + h];
          const V im = product[2][2 * c + h] - product[0][2 * c + h] - product[1][2 * c + h];
          sum[2 * h] += re * outer_re[2 * b + h] - im * outer_im[2 * b + h];
          sum[2 * h + 1] += re * outer_im[2 * b + h] + im * outer_re[2 * b + h];
        }
      }
#pragma GCC unroll 4
      for (Index i = 0; i < 4; ++i) to[i] = sum[i];
    }
  }

  /// The three planes of (outer half of v) w (v† U), for some columns.
  void weigh(Index column, Index columns, Index panels) {
    const Index plane = kColumns * vectors_;
    for (Index c = 0; c < columns; ++c) {
      const V* a = amplitude((column + c) / split_.outer);
      const Index b = (column + c) % split_.outer;
      V* to = weighted_.data() + c * 2 * panels;
      for (Index panel = 0; panel < panels; ++panel, a += 4, to += 2) {
        const V* x = outer_[0][panel] + 2 * b;
        const V* y = outer_[1][panel] + 2 * b;
#pragma GCC unroll 2
        for (Index h = 0; h < 2; ++h) {
          const V re = x[h] * a[2 * h] - y[h] * a[2 * h + 1];
          const V im = x[h] * a[2 * h + 1] + y[h] * a[2 * h];
          to[h] = re;
          to[plane + h] = im;
          to[2 * plane + h] = re + im;
        }
      }
    }
  }

  Layout layout_;
  Index rank_;
  Split split_;
  Index columns_;
  Index vectors_;
  Index plane_;
  Panels<Real> inner_[3], outer_[2];
  Space<V> amplitudes_, weighted_, transposed_;
  Space<Real> state_;
  Sums<Real> sums_[3];
  std::vector<Index> offsets_;
};

}  // namespace

std::unique_ptr<Contraction> ket_contraction(const Layout& layout, const Plan& plan) {
  return make_contraction<KetForm>(layout, plan);
}

}  // namespace fockfit::cpu

// The contraction and its adjoint: kernels build the two Kronecker halves, and cuBLAS multiplies.
#include "backend.cuh"

namespace fockfit::cuda {
namespace {

using Cx = families::Cx<double>;

/// The last split that leaves the inner half, of the later modes, at least as large as the outer.
std::size_t middle(const Layout& layout) {
  std::size_t at = 0;
  const std::size_t end = layout.dims.size();
  while (at + 1 < end && Modes(layout, 0, at + 1).levels <= Modes(layout, at + 1, end).levels) ++at;
  return at;
}

/// out[point + feature count]: the row-wise Kronecker product of the operators' real coordinates.
void operator_half(Context& context, const Modes& modes, const double* factors, Index count,
                   double* out) {
  context.for_each(count * modes.levels * modes.levels, [=] __device__(Index at) {
    Index feature = at / count;
    double value = 1;
    for (Index k = modes.count - 1; k >= 0; --k) {
      const Index d = modes.dims[k];
      const auto f = modes.of(factors, k, at % count);
      const Index m = feature / d % d;
      const Index l = feature % d;
      if (modes.kets == 0) {
        value *= f[m * d + l];
      } else {
        const Cx element = families::factor_element(f, d, true, m > l ? m : l, m > l ? l : m);
        value *= m >= l ? element.re : element.im;
      }
      feature /= d * d;
    }
    out[at] = value;
  });
}

/// out[level + point levels]: the Kronecker product of the kets.
void ket_half(Context& context, const Modes& modes, const double* factors, Index count, Cx* out) {
  context.for_each(count * modes.levels, [=] __device__(Index at) {
    Index level = at % modes.levels;
    Cx value{1, 0};
    for (Index k = modes.count - 1; k >= 0; --k) {
      const Index d = modes.dims[k];
      const auto f = modes.of(factors, k, at / modes.levels);
      value = families::times(value, Cx{f[level % d], f[d + level % d]});
      level /= d;
    }
    out[at] = value;
  });
}

/// What the two forms share: the halves, their product with the state, and the running sum.
class Halves : public Contraction {
 public:
  /// `width` doubles make up one entry, and the state has `repeats` columns per outer feature.
  Halves(Context& context, const Modes& outer, const Modes& inner, int power, Index width,
         Index repeats)
      : context_(context),
        outer_modes_(outer),
        inner_modes_(inner),
        outer_(power == 2 ? outer.levels * outer.levels : outer.levels),
        inner_(power == 2 ? inner.levels * inner.levels : inner.levels),
        size_(width * inner_ * outer_ * repeats),
        left_(left_space_.get(width * inner.tile * inner_)),
        right_(right_space_.get(width * inner.tile * outer_)),
        product_(product_space_.get(width * inner.tile * outer_ * repeats)),
        sum_(sum_space_.get(size_)) {}

  void begin(const double* state) override {
    state_ = state;
    built_ = nullptr;
    context_.zero(sum_, sizeof(double) * size_);
  }

  void finish(double* sum) override {
    const double* part = sum_;
    context_.for_each(size_, [=] __device__(Index i) { sum[i] += part[i]; });
  }

 protected:
  Context& context_;
  Modes outer_modes_, inner_modes_;
  Index outer_, inner_, size_;
  Workspace left_space_{context_}, right_space_{context_}, product_space_{context_},
      sum_space_{context_};
  double *left_, *right_, *product_, *sum_;
  const double* state_ = nullptr;
  const double* built_ = nullptr;
};

/// p = rowsum((L X) * R), and the adjoint is L^T diag(w) R. With L = R whole, that is the Gram
/// form.
class TensorForm final : public Halves {
 public:
  TensorForm(Context& context, const Modes& outer, const Modes& inner)
      : Halves(context, outer, inner, 2, 1, 1) {}

  void contract(const double* factors, Index count, double* p) override {
    build(factors, count);
    built_ = factors;
    multiply(CUBLAS_OP_N, count, inner_, count, state_, 0, product_);
    const double* product = product_;
    const double* right = right_;
    const Index outer = outer_;
    context_.for_each(count, [=] __device__(Index i) {
      double sum = 0;
      for (Index b = 0; b < outer; ++b) sum += product[i + b * count] * right[i + b * count];
      p[i] = sum;
    });
  }

  void adjoint(const double* factors, Index count, const double* w) override {
    if (std::exchange(built_, nullptr) != factors) build(factors, count);
    double* weighted = product_;
    const double* right = right_;
    context_.for_each(count * outer_,
                      [=] __device__(Index at) { weighted[at] = right[at] * w[at % count]; });
    multiply(CUBLAS_OP_T, inner_, count, count, weighted, 1, sum_);
  }

 private:
  void build(const double* factors, Index count) {
    operator_half(context_, inner_modes_, factors, count, left_);
    operator_half(context_, outer_modes_, factors, count, right_);
  }

  /// C (m x outer) = op(L) B + keep C, where L has `count` rows.
  void multiply(cublasOperation_t op, Index m, Index k, Index count, const double* b, double keep,
                double* c) {
    const OnDevice current = context_.enter();
    const double one = 1;
    check(cublasDgemm_64(context_.blas(), op, CUBLAS_OP_N, m, outer_, k, &one, left_, count, b, k,
                         &keep, c, m),
          "cublasDgemm");
  }
};

/// The amplitudes are v† U, from L† U and then R. The adjoint is L (R w amplitudes).
class KetForm final : public Halves {
 public:
  KetForm(Context& context, const Modes& outer, const Modes& inner, Index rank)
      : Halves(context, outer, inner, 1, 2, rank),
        rank_(rank),
        amplitudes_(amplitude_space_.get<Cx>(inner.tile * rank)) {}

  void contract(const double* factors, Index count, double* p) override {
    Cx* right = reinterpret_cast<Cx*>(right_);
    ket_half(context_, inner_modes_, factors, count, reinterpret_cast<Cx*>(left_));
    ket_half(context_, outer_modes_, factors, count, right);
    multiply(CUBLAS_OP_C, count, inner_, state_, 0, product_);
    const Cx* product = reinterpret_cast<const Cx*>(product_);
    Cx* amplitudes = amplitudes_;
    const Index outer = outer_;
    const Index rank = rank_;
    context_.for_each(count * rank, [=] __device__(Index at) {
      const Index i = at % count;
      Cx sum{0, 0};
      for (Index b = 0; b < outer; ++b) {
        const Cx r = right[b + i * outer];
        const Cx term =
            families::times(Cx{r.re, -r.im}, product[i + (at / count * outer + b) * count]);
        sum = {sum.re + term.re, sum.im + term.im};
      }
      amplitudes[at] = sum;
    });
    context_.for_each(count, [=] __device__(Index i) {
      double sum = 0;
      for (Index j = 0; j < rank; ++j) {
        const Cx a = amplitudes[i + j * count];
        sum += a.re * a.re + a.im * a.im;
      }
      p[i] = sum;
    });
  }

  void adjoint(const double* /*factors*/, Index count, const double* w) override {
    Cx* weighted = reinterpret_cast<Cx*>(product_);
    const Cx* right = reinterpret_cast<const Cx*>(right_);
    const Cx* amplitudes = amplitudes_;
    const Index outer = outer_;
    context_.for_each(count * outer * rank_, [=] __device__(Index at) {
      const Index i = at % count;
      const Index column = at / count;
      weighted[at] =
          families::times(right[column % outer + i * outer],
                          families::scaled(amplitudes[i + column / outer * count], w[i]));
    });
    multiply(CUBLAS_OP_N, inner_, count, product_, 1, sum_);
  }

 private:
  /// C (m x outer rank) = op(L) B + keep C, where L has one column per point.
  void multiply(cublasOperation_t op, Index m, Index k, const double* b, double keep, double* c) {
    const OnDevice current = context_.enter();
    const cuDoubleComplex one{1, 0};
    const cuDoubleComplex kept{keep, 0};
    check(cublasZgemm_64(context_.blas(), op, CUBLAS_OP_N, m, outer_ * rank_, k, &one,
                         as_complex(left_), inner_, as_complex(b), k, &kept, as_complex(c), m),
          "cublasZgemm");
  }

  Index rank_;
  Workspace amplitude_space_{context_};
  Cx* amplitudes_;
};

}  // namespace

std::unique_ptr<Contraction> CudaBackend::contraction(const Layout& layout, const Plan& plan) {
  if (plan.form == Form::modewise) throw std::logic_error("the CUDA back end has no modewise form");
  const std::size_t end = layout.dims.size();
  const bool gram = plan.form == Form::gram;
  const Modes outer(layout, 0, gram ? end : middle(layout));
  const Modes inner(layout, gram ? 0 : middle(layout), end);
  if (plan.form == Form::ket) return std::make_unique<KetForm>(context_, outer, inner, plan.rank);
  return std::make_unique<TensorForm>(context_, outer, inner);
}

}  // namespace fockfit::cuda

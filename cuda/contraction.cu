// The contraction and its adjoint: kernels build the two Kronecker halves, and cuBLAS multiplies.
#include "backend.cuh"
#include "products.cuh"

namespace fockfit::cuda {
namespace {

using Cx = families::Cx<double>;

/// The modes in two halves, and the room that a point takes in each array of the working space.
struct Split {
  /// The outer half ends at `middle`. In the Gram form both are the whole.
  Split(const Layout& layout, const Plan& plan, std::size_t middle)
      : outer(layout, 0, plan.form == Form::gram ? layout.dims.size() : middle),
        inner(layout, plan.form == Form::gram ? 0 : middle, layout.dims.size()) {
    const bool kets = plan.form == Form::ket;
    left = inner.levels * (kets ? 2 : inner.levels);
    right = outer.levels * (kets ? 2 : outer.levels);
    product = right * (kets ? plan.rank : 1);
    amplitudes = kets ? 2 * plan.rank : 0;
    state = product * left / (kets ? 2 : 1);
  }
  [[nodiscard]] Index doubles() const { return left + right + product + amplitudes; }

  Modes outer, inner;
  Index left, right, product, amplitudes;
  Index state;  ///< The doubles of the state, and of the adjoint.
};

/// All splits take the same flops, so this is the one that moves the fewest bytes.
Split best_split(const Layout& layout, const Plan& plan) {
  Split best(layout, plan, 0);
  for (std::size_t middle = 1; middle < layout.dims.size(); ++middle) {
    if (const Split other(layout, plan, middle); other.doubles() < best.doubles()) best = other;
  }
  return best;
}

/// out[point + feature count]: the row-wise Kronecker product of the operators' real coordinates.
void operator_half(Context& context, const Modes& modes, const double* factors, Index count,
                   double* out) {
  context.for_each(count * modes.levels * modes.levels, {}, [=] __device__(Index at) {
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
  context.for_each(count * modes.levels, {}, [=] __device__(Index at) {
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

/// What the two forms share. A tile goes through the working space in as many slices as it takes.
class Halves : public Contraction {
 public:
  Halves(Context& context, SharedSpace& space, const Split& split)
      : context_(context),
        split_(split),
        space_(space),
        slice_(space.points(split.doubles(), split.inner.tile)),
        sum_(sum_space_.get(split.state)) {
    claim_space();
  }

  void begin(const double* state) override {
    state_ = state;
    built_ = nullptr;
    context_.zero(sum_, sizeof(double) * split_.state);
  }

  void contract(const double* factors, Index count, double* p) override {
    claim_space();
    for (Index first = 0; first < count; first += slice_) {
      build(factors + first, std::min(slice_, count - first));
      predict(std::min(slice_, count - first), p + first);
    }
    built_ = count <= slice_ ? factors : nullptr;
  }

  void adjoint(const double* factors, Index count, const double* w) override {
    const bool kept = std::exchange(built_, nullptr) == factors && space_.is_held_by(this);
    claim_space();
    for (Index first = 0; first < count; first += slice_) {
      if (!kept) build(factors + first, std::min(slice_, count - first));
      add(std::min(slice_, count - first), w + first);
    }
  }

  void finish(double* sum) override {
    const double* part = sum_;
    context_.for_each(split_.state, {}, [=] __device__(Index i) { sum[i] += part[i]; });
  }

  // These three work on one slice. nvcc wants a function that holds a kernel to be public.
  /// Fills the working space with what the other two need.
  virtual void build(const double* factors, Index count) = 0;
  virtual void predict(Index count, double* p) = 0;
  virtual void add(Index count, const double* w) = 0;

 protected:
  Context& context_;
  Split split_;
  SharedSpace& space_;
  Index slice_;
  Workspace sum_space_{context_};
  double* sum_;
  double *left_ = nullptr, *right_ = nullptr, *product_ = nullptr, *amplitudes_ = nullptr;
  const double* state_ = nullptr;

 private:
  void claim_space() {
    left_ = space_.claim(this, slice_ * split_.doubles());
    right_ = left_ + slice_ * split_.left;
    product_ = right_ + slice_ * split_.right;
    amplitudes_ = product_ + slice_ * split_.product;
  }

  const double* built_ = nullptr;  ///< The tile, if it is in the working space as a whole.
};

/// p = rowsum((L X) * R), and the adjoint is L^T diag(w) R. With L = R whole, that is the Gram
/// form.
class TensorForm final : public Halves {
 public:
  using Halves::Halves;

  void build(const double* factors, Index count) override {
    operator_half(context_, split_.inner, factors, count, left_);
    operator_half(context_, split_.outer, factors, count, right_);
  }

  void predict(Index count, double* p) override {
    multiply(Op::none, count, split_.left, count, state_, 0, product_);
    const double* product = product_;
    const double* right = right_;
    const Index outer = split_.right;
    context_.for_each(count, {}, [=] __device__(Index i) {
      double sum = 0;
      for (Index b = 0; b < outer; ++b) sum += product[i + b * count] * right[i + b * count];
      p[i] = sum;
    });
  }

  void add(Index count, const double* w) override {
    double* weighted = product_;
    const double* right = right_;
    context_.for_each(count * split_.right, {},
                      [=] __device__(Index at) { weighted[at] = right[at] * w[at % count]; });
    multiply(Op::adjoint, split_.left, count, count, weighted, 1, sum_);
  }

 private:
  void multiply(Op op, Index m, Index k, Index count, const double* b, double keep, double* c) {
    product<double>(context_, {m, split_.right, k}, 1, {left_, count, 0, op}, {b, k}, keep, {c, m});
  }
};

/// The amplitudes are v† U, from L† U and then R. The adjoint is L (R w amplitudes).
class KetForm final : public Halves {
 public:
  using Halves::Halves;

  void build(const double* factors, Index count) override {
    Cx* right = reinterpret_cast<Cx*>(right_);
    ket_half(context_, split_.inner, factors, count, reinterpret_cast<Cx*>(left_));
    ket_half(context_, split_.outer, factors, count, right);
    multiply(Op::adjoint, count, split_.inner.levels, state_, 0, product_);
    const Cx* product = reinterpret_cast<const Cx*>(product_);
    Cx* amplitudes = reinterpret_cast<Cx*>(amplitudes_);
    const Index outer = split_.outer.levels;
    context_.for_each(count * rank(), {}, [=] __device__(Index at) {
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
  }

  void predict(Index count, double* p) override {
    const Cx* amplitudes = reinterpret_cast<const Cx*>(amplitudes_);
    const Index columns = rank();
    context_.for_each(count, {}, [=] __device__(Index i) {
      double sum = 0;
      for (Index j = 0; j < columns; ++j) {
        const Cx a = amplitudes[i + j * count];
        sum += a.re * a.re + a.im * a.im;
      }
      p[i] = sum;
    });
  }

  void add(Index count, const double* w) override {
    Cx* weighted = reinterpret_cast<Cx*>(product_);
    const Cx* right = reinterpret_cast<const Cx*>(right_);
    const Cx* amplitudes = reinterpret_cast<const Cx*>(amplitudes_);
    const Index outer = split_.outer.levels;
    context_.for_each(count * outer * rank(), {}, [=] __device__(Index at) {
      const Index i = at % count;
      const Index column = at / count;
      weighted[at] =
          families::times(right[column % outer + i * outer],
                          families::scaled(amplitudes[i + column / outer * count], w[i]));
    });
    multiply(Op::none, split_.inner.levels, count, product_, 1, sum_);
  }

 private:
  [[nodiscard]] Index rank() const { return split_.amplitudes / 2; }

  /// C (m x outer rank) = op(L) B + keep C, where L has one column per point.
  void multiply(Op op, Index m, Index k, const double* b, double keep, double* c) {
    product<Cx>(context_, {m, split_.product / 2, k}, 1,
                {reinterpret_cast<const Cx*>(left_), split_.inner.levels, 0, op},
                {reinterpret_cast<const Cx*>(b), k}, keep, {reinterpret_cast<Cx*>(c), m});
  }
};

}  // namespace

std::unique_ptr<Contraction> CudaBackend::contraction(const Layout& layout, const Plan& plan) {
  if (plan.form == Form::modewise) throw std::logic_error("the CUDA back end has no modewise form");
  const Split split = best_split(layout, plan);
  if (plan.form == Form::ket) return std::make_unique<KetForm>(context_, working_, split);
  return std::make_unique<TensorForm>(context_, working_, split);
}

}  // namespace fockfit::cuda

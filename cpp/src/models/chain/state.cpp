// chain::State: its checks, and what can be computed from it.
#include "checks/checks.hpp"
#include "models/chain/tensors.hpp"

namespace fockfit::chain {
namespace {

void check_tensors(const std::vector<Tensor>& tensors) {
  if (tensors.empty()) refuse("tensors is empty");
  Index bond = 1;
  for (std::size_t k = 0; k < tensors.size(); ++k) {
    const Tensor& one = tensors[k];
    const Dims shape{one.left, one.levels, one.purification, one.right};
    const double size =
        real(one.left) * real(one.levels) * real(one.purification) * real(one.right);
    if (std::ranges::min(shape) < 1 || size != real(std::ssize(one.entries))) {
      refuse("tensors[", k, "] has the shape ", dims_text(shape), " and ", one.entries.size(),
             " entries, but must have one for each index, and at least one");
    }
    if (one.left != bond) {
      refuse("tensors[", k, "] has a left bond of ", one.left, ", but ",
             k == 0 ? "the chain starts with" : "the tensor before it ends with", " one of ", bond,
             ". The axes are [left, level, purification, right]");
    }
    const auto is_finite = [](Complex z) { return std::isfinite(std::abs(z)); };
    if (!std::ranges::all_of(one.entries, is_finite)) {
      refuse("tensors[", k, "] must be finite, but holds NaN or infinity");
    }
    bond = one.right;
  }
  if (bond != 1) refuse("the last of the tensors must have a right bond of 1, got ", bond);
}

/// The sum over f of T[a, f, b] weights[f], as a matrix.
Matrix weighed(Engine& host, const Kraus& site, const std::vector<Complex>& weights) {
  const Vector transfer = transfer_of(host, site);
  Matrix out = Matrix::zeros(host, site.link.before(), site.link.after());
  const double* next = transfer.data();
  for (Index b = 0; b < out.cols(); ++b) {
    for (const Complex& weight : weights) {
      for (Index a = 0; a < out.rows(); ++a) out(a, b) += weight * *next++;
    }
  }
  return out;
}

Matrix traced(Engine& host, const Kraus& site) {
  return weighed(host, site, coordinates_of(Matrix::identity(host, site.link.levels, 1)));
}

/// T[a, (m, l, b)], where m and l are the row and the column of the mode's own matrix.
Matrix opened(Engine& host, const Kraus& site) {
  const Link& link = site.link;
  const Vector transfer = transfer_of(host, site);
  Matrix out(host, link.before(), link.features() * link.after());
  for (Index b = 0; b < link.after(); ++b) {
    for (Index a = 0; a < link.before(); ++a) {
      const double* first = &transfer[a + b * link.before() * link.features()];
      const Matrix own = hermitian_of(host, first, link.levels, link.before());
      for (Index f = 0; f < link.features(); ++f) out(a, f + b * link.features()) = own(f, 0);
    }
  }
  return out;
}

}  // namespace

State::State(std::vector<Tensor> tensors) {
  check_tensors(tensors);
  Emitter emitter = isometries(tensors);
  canonical_ = std::make_shared<const Canonical>(Canonical{std::move(tensors), std::move(emitter)});
}

const Canonical& canonical(const State& state) {
  if (!state.canonical_) refuse("the chain has been moved from");
  return *state.canonical_;
}

const std::vector<Tensor>& State::tensors() const { return canonical(*this).given; }

Dims State::dims() const { return dims_of(links_of(canonical(*this).emitter)); }

double State::purity(const Runtime& runtime) const {
  const Emitter& own = canonical(*this).emitter;
  return std::min(overlap(Engine(on_cpu(runtime)), own, own), 1.0);
}

double State::fidelity(const State& pure_chain, const Runtime& runtime) const {
  const Engine host(on_cpu(runtime));
  const Emitter target = pure_target(host, pure_chain, dims());
  return std::clamp(overlap(host, canonical(*this).emitter, target), 0.0, 1.0);
}

Complex State::expect(const Product& operators, const Runtime& runtime) const {
  Engine host(on_cpu(runtime));
  const std::map<Index, Matrix> matrices = matrices_of(host, operators, dims());
  const Emitter& own = canonical(*this).emitter;
  Matrix carried = Matrix::identity(host, 1, 1);
  for (Index k = 0; k < std::ssize(own); ++k) {
    const auto given = matrices.find(k);
    carried = product(carried, given == matrices.end()
                                   ? traced(host, own[k])
                                   : weighed(host, own[k], coordinates_of(given->second)));
  }
  return carried(0, 0);
}

std::vector<Complex> State::reduced(const std::vector<Index>& modes, const Runtime& runtime) const {
  const Dims all = dims();
  const Emitter& own = canonical(*this).emitter;
  if (modes.empty()) refuse("modes is empty");
  Dims kept;
  Index widest = 1;
  for (const Index mode : modes) {
    check_mode("modes", mode, all);
    if (std::ranges::count(modes, mode) > 1) refuse("modes names mode ", mode, " twice");
    kept.push_back(all[mode]);
  }
  for (Index k = std::ranges::max(modes); k < std::ssize(own); ++k) {
    widest = std::max(widest, own[k].link.after());
  }
  Engine host(on_cpu(runtime));
  host.require(sizeof(Complex) * std::pow(size_of(kept), 2) * real(2 * widest + 1),
               text("the density matrix of ", modes.size(), " modes is too large: it"));
  const Index size = std::llround(size_of(kept));

  // A row for each element of the modes so far. `places` says where those are in the result.
  Matrix carried = Matrix::identity(host, 1, 1);
  std::vector<Index> places{0};
  for (Index k = 0; k < std::ssize(own); ++k) {
    const auto slot = static_cast<std::size_t>(std::ranges::find(modes, k) - modes.begin());
    if (slot == modes.size()) {
      carried = product(carried, traced(host, own[k]));
      continue;
    }
    const Index known = carried.rows();
    places.resize(known * own[k].link.features());
    for (Index f = 1; f < own[k].link.features(); ++f) {
      const Index step = mode_stride(kept, slot) * (f % all[k] * size + f / all[k]);
      for (Index i = 0; i < known; ++i) places[i + f * known] = places[i] + step;
    }
    carried = product(carried, opened(host, own[k])).reshaped(std::ssize(places));
    host.trim();
  }
  std::vector<Complex> rho(size * size);
  for (Index i = 0; i < size * size; ++i) rho[places[i]] = carried(i, 0);
  return rho;
}

std::vector<Complex> State::dense(const Runtime& runtime) const {
  return reduced(indices(std::ssize(tensors())), runtime);
}

}  // namespace fockfit::chain

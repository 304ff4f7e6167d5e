// The inputs of a process: what becomes of them, what they can show, and how to weigh them.
#include "checks/checks.hpp"
#include "inference/processes/processes.hpp"
#include "linalg/states.hpp"

namespace fockfit::processes {
namespace {

/// Up to two qubits a complete set of inputs is small, so one that is not complete is a mistake.
constexpr Index kMostLevelsToSpan = 4;
/// Inputs that were typed to three digits have overlaps of this size by rounding alone.
constexpr double kNoOverlap = 1e-6;
/// A direction is unseen if all the inputs together hold less of it than this share of one.
constexpr double kUnseenWeight = 0.01;

/// The inputs that a chain of overlaps joins to the first. No input shows a phase between those and
/// the others.
std::vector<Index> joined_to_first(const Matrix& overlaps) {
  std::vector<Index> joined{0};
  for (std::size_t next = 0; next < joined.size(); ++next) {
    for (Index k = 0; k < overlaps.rows(); ++k) {
      if (overlaps(k, joined[next]).real() > kNoOverlap && std::ranges::count(joined, k) == 0)
        joined.push_back(k);
    }
  }
  std::ranges::sort(joined);
  return joined;
}

Eigenpairs mean_input(const Probes& probes) {
  constexpr double kFloor = 0.03;  // The share of I / d that is added. A tenth of it does as well.
  Matrix negative = -1 / real(probes.count()) * outer(probes.factors, probes.factors);
  negative.shift_diagonal(-kFloor / real(probes.size()));
  Eigenpairs pairs = eigh(std::move(negative));
  pairs.values = {probes.factors.engine(), -1 / (1 + kFloor) * pairs.values.to_host()};
  return pairs;
}

/// T† = V w^(-1/2), where the mean input is V w V†.
Matrix scaled_axes(const Eigenpairs& mean) {
  Matrix axes = mean.vectors.clone();
  axes.scale_columns(mean.values, 0, -0.5);
  return axes;
}

/// Each Kraus operator times A.
Matrix times_on_input(const Matrix& u, const Matrix& a) {
  const Index outputs = u.rows() / a.rows();
  return restacked(product(restacked(u, outputs), a), outputs);
}

}  // namespace

Probes Probes::load(Engine& host, const std::vector<View>& inputs) {
  Probes all{{}, {0}};
  for (std::size_t k = 0; k < inputs.size(); ++k) {
    if (inputs[k].rows != inputs[0].rows) {
      refuse("inputs must have one size, but input 0 has ", inputs[0].rows, " levels and input ", k,
             " has ", inputs[k].rows);
    }
    Matrix own = load_factor(text("input ", k), host, inputs[k], inputs[0].rows);
    all.factors = k == 0 ? std::move(own) : beside(all.factors, own);
    all.first.push_back(all.factors.cols());
  }
  return all;
}

Matrix Probes::images(const Matrix& u) const {
  return product(restacked(u, u.rows() / size()), factors);
}

Matrix Probes::output(const Matrix& images, Index k, Index outputs, Engine& engine) const {
  Matrix own(engine, outputs, images.rows() / outputs * (first[k + 1] - first[k]));
  std::copy_n(&images(0, first[k]), own.rows() * own.cols(), &own(0, 0));
  return own;
}

Matrix Probes::flattened() const {
  const auto state = [&](Index k) {
    const Matrix own = factors.columns(first[k], first[k + 1] - first[k]);
    return outer(own, own);
  };
  return stacked(count(), state).reshaped(size() * size());
}

std::vector<std::string> check_span(const Probes& probes) {
  const Index d = probes.size();
  const Matrix flat = probes.flattened();
  const Matrix overlaps = inner(flat, flat);
  if (d <= kMostLevelsToSpan) {
    const Index spanned = std::ranges::count_if(eigenvalues(outer(flat, flat)),
                                                [](double x) { return x > kNoOverlap; });
    if (spanned < d * d) {
      refuse("inputs do not span the states of their ", d, " levels: that takes ", d * d,
             " independent density matrices, and they have ", spanned,
             ". For a qubit take 0, 1, + and +i, and for two all their products");
    }
  }
  if (const auto joined = joined_to_first(overlaps); std::ssize(joined) < probes.count()) {
    refuse("inputs do not span their space: none is a superposition of ", numbered("input", joined),
           " and the others, so the phases between those are unseen");
  }
  const auto [values, vectors] = eigh(outer(probes.factors, probes.factors));
  const Index unseen =
      std::ranges::count_if(values.to_host(), [](double x) { return x < kUnseenWeight; });
  if (unseen == 0) return {};
  const Vector shares = column_weights(adjoint(vectors.columns(0, unseen)));
  std::vector<Index> levels = indices(d);
  std::erase_if(levels, [&](Index n) { return shares[n] < std::ranges::max(shares) / 3; });
  return {text("The inputs leave ", unseen, " of their ", d,
               " dimensions nearly unseen, mostly in ", numbered("level", levels),
               ". The fit is arbitrary there, and intervals that depend on it are wide. Add inputs "
               "that reach those levels, or give the inputs in fewer.")};
}

Whitened::Whitened(const Probes& given, Index output_size)
    : outputs(output_size),
      mean(mean_input(given)),
      probes{inner(scaled_axes(mean), given.factors), given.first},
      set(mean.values.to_host(), outputs) {}

Matrix Whitened::restored(const Matrix& member) const {
  return times_on_input(member, adjoint(scaled_axes(mean)));
}

Matrix Whitened::pulled(const Matrix& vectors) const {
  return times_on_input(vectors, scaled_axes(mean));
}

}  // namespace fockfit::processes

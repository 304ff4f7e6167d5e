#include "streams/memory.hpp"

namespace fockfit::streams {
namespace {

const double* row_of(const View& packed, Index row) {
  return static_cast<const double*>(shifted(packed, row * packed.row_stride).data);
}

}  // namespace

Measurement merged(const Measurement& set) {
  std::vector<View> inputs;
  Operators::each_view(set.operators, [&](const View& view) { inputs.push_back(view); });
  const auto before = [&](Index i, Index j) {
    for (const View& view : inputs) {
      if (const int order = std::memcmp(row_of(view, i), row_of(view, j), view.row_stride)) {
        return order < 0;
      }
    }
    return false;
  };
  std::vector<Index> order = indices(set.count());
  std::stable_sort(order.begin(), order.end(), before);
  std::vector<Index> distinct;
  std::vector<Index> group(set.count());
  for (const Index row : order) {
    if (distinct.empty() || before(distinct.back(), row)) distinct.push_back(row);
    group[row] = std::ssize(distinct) - 1;
  }
  if (std::ssize(distinct) == set.count()) return set;
  return set.select(distinct).with(set.loss->merged(set.loss, group, std::ssize(distinct)));
}

Vector leverages(const Measurement& set, const Dims& dims, const Matrix& u) {
  Vector sizes = set.weights();
  if (!set.are_shots()) return sizes;
  LinearMap map(u.engine(), set.operators, dims, {.normalise = true});
  const Vector p = map.apply(u, true);
  for (Index i = 0; i < set.count(); ++i) sizes[i] /= std::max(p[i] / map.scale(), kRounding);
  return sizes;
}

}  // namespace fockfit::streams

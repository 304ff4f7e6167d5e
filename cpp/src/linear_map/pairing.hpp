// Points that are pairs from two small sets, as when two modes are measured on all pairs of two
// grids. The rows may come in any order, and pairs may be missing or repeated.
#pragma once

#include <array>
#include <cstdint>
#include <functional>
#include <optional>
#include <vector>

#include "linear_map/operators.hpp"

namespace fockfit {

/// The points as some of the modes see them.
struct Side {
  std::vector<Index> examples;        ///< A row for each distinct setting of those modes.
  std::vector<std::uint32_t> labels;  ///< For each row, which of those it has.
};

/// Whether sides with this many settings are still of use.
using Useful = std::function<bool(Index first, Index second)>;

/// The sides of the modes before `split`, and of the rest. The search ends as soon as they are of
/// no use, which for scattered points is after a few of them. The inputs must be on the host.
std::optional<std::array<Side, 2>> find_pairing(Engine& host, const Operators& operators,
                                                std::size_t split, const Useful& useful);

}  // namespace fockfit

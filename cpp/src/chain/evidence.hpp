// What a fit keeps for its error bars.
#pragma once

#include "chain/cross_fit.hpp"

namespace fockfit::chain {

struct Evidence {
  std::vector<Data> data;
  std::uint64_t seed = 0;  ///< Of the order of the shots.
  bool sharded = false;
  Emitter fit;
  Halves halves;
  /// A product over more modes than this may rest on correlations that the shots cannot see.
  double modes_seen = HUGE_VAL;
};

}  // namespace fockfit::chain

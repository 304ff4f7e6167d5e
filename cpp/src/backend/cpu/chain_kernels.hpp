// The two loops of a pass over a chain, vectorised across the shots of a tile.
#pragma once

#include "backend/chain_pass.hpp"
#include "backend/cpu/simd.hpp"

namespace fockfit::cpu::chain {

using F = Vec<float>;

/// The vectors in a row, which holds one number for each shot of a tile.
inline constexpr Index kRow = kChainTile / kLanes<float>;

/// A block of sums fills three quarters of the registers, of which AVX-512 has twice as many.
inline constexpr int kMixRows = 6;
inline constexpr int kMixVectors = FOCKFIT_VECTOR_BYTES == 64 ? 4 : 2;

/// `count` rows, one after the other.
struct Operand {
  const F* data;
  Index count;
};

template <int Count, bool Adds>
[[gnu::noinline]] void mix_rows(const float* w, Index stride, Operand x, Operand y, F* out) {
  for (Index first = 0; first < kRow; first += kMixVectors) {
    F sums[Count][kMixVectors];
#pragma GCC unroll 24
    for (int s = 0; s < Count * kMixVectors; ++s) {
      const int i = s / kMixVectors;
      sums[i][s % kMixVectors] = Adds ? out[i * kRow + first + s % kMixVectors] : F{};
    }
    const float* weights = w;
    const F* from_x = x.data + first;
    const F* from_y = y.data + first;
    for (Index pairs = x.count * y.count, j = 0; pairs > 0; --pairs, weights += stride) {
      F products[kMixVectors];
#pragma GCC unroll 4
      for (int v = 0; v < kMixVectors; ++v) products[v] = from_x[j * kRow + v] * from_y[v];
#pragma GCC unroll 24
      for (int s = 0; s < Count * kMixVectors; ++s) {
        sums[s / kMixVectors][s % kMixVectors] +=
            products[s % kMixVectors] * weights[s / kMixVectors];
      }
      if (++j == x.count) {
        j = 0;
        from_y += kRow;
      }
    }
#pragma GCC unroll 24
    for (int s = 0; s < Count * kMixVectors; ++s) {
      out[s / kMixVectors * kRow + first + s % kMixVectors] =
          sums[s / kMixVectors][s % kMixVectors];
    }
  }
}

/// Sets out_i to sum_jm w[i, j, m] x_j y_m, or adds that. The fastest index of w is i.
template <bool Adds = false>
void mix(const float* w, Index rows, Operand x, Operand y, F* out) {
  for (Index i = 0; i < rows;) {
    // Four rows are the fewest that keep the multipliers busy, so fewer are not left over.
    const Index rest = rows - i;
    const int count = rest == kMixRows || rest >= kMixRows + 4 ? kMixRows
                      : rest == 5 || rest == 9                 ? 5
                      : rest >= 4                              ? 4
                                                               : 1;
    const auto block = count == kMixRows ? mix_rows<kMixRows, Adds>
                       : count == 5      ? mix_rows<5, Adds>
                       : count == 4      ? mix_rows<4, Adds>
                                         : mix_rows<1, Adds>;
    block(w + i, rows, x, y, out + i * kRow);
    i += count;
  }
}

/// A block of the gradient fills one vector: this many coordinates of the factor, for each of so
/// many pairs of the bonds' coordinates.
inline constexpr Index kBlockFeatures = 4;
inline constexpr Index kBlockPairs = kLanes<float> / kBlockFeatures;

template <Index... Lane>
F neighbours_added(const F& a, const F& b, std::integer_sequence<Index, Lane...> /*lanes*/) {
  return shuffled<2 * Lane...>(a, b) + shuffled<2 * Lane + 1 ...>(a, b);
}

/// For Count = kLanes, lane i is the sum of all lanes of vectors[i].
template <Index Count>
[[gnu::always_inline]] inline F summed_across(const F* vectors) {
  if constexpr (Count == 1) {
    return vectors[0];
  } else {
    return neighbours_added(summed_across<Count / 2>(vectors),
                            summed_across<Count / 2>(vectors + Count / 2),
                            std::make_integer_sequence<Index, kLanes<float>>());
  }
}

/// Where correlate() keeps the sum for a pair, a + b before, and a feature.
inline Index correlation_at(const Link& link, Index pair, Index feature) {
  const Index block =
      pair / kBlockPairs * ceil_div(link.features(), kBlockFeatures) + feature / kBlockFeatures;
  return block * kLanes<float> + pair % kBlockPairs * kBlockFeatures + feature % kBlockFeatures;
}

inline Index correlation_size(const Link& link) {
  return round_up(link.before() * link.after(), kBlockPairs) *
         round_up(link.features(), kBlockFeatures);
}

/// Adds the sum over the shots of state_a factor_f effect_b. Blocks that reach past the end repeat
/// a row, and nobody reads those sums.
[[gnu::noinline]] inline void correlate(Operand state, Operand factor, Operand effect, F* sums) {
  for (Index a = 0, b = 0; b < effect.count;) {
    const F* left[kBlockPairs];
    const F* right[kBlockPairs];
#pragma GCC unroll 4
    for (Index q = 0; q < kBlockPairs; ++q) {
      left[q] = state.data + a * kRow;
      right[q] = effect.data + std::min(b, effect.count - 1) * kRow;
      if (++a == state.count) {
        a = 0;
        ++b;
      }
    }
    for (Index f = 0; f < factor.count; f += kBlockFeatures, ++sums) {
      const F* own[kBlockFeatures];
#pragma GCC unroll 4
      for (Index i = 0; i < kBlockFeatures; ++i) {
        own[i] = factor.data + std::min(f + i, factor.count - 1) * kRow;
      }
      F block[kLanes<float>];
#pragma GCC unroll 16
      for (Index s = 0; s < kLanes<float>; ++s) {
        block[s] = (left[s / kBlockFeatures][0] * right[s / kBlockFeatures][0]) *
                   own[s % kBlockFeatures][0];
      }
#pragma GCC unroll 1
      for (Index v = 1; v < kRow; ++v) {
#pragma GCC unroll 16
        for (Index s = 0; s < kLanes<float>; ++s) {
          block[s] += (left[s / kBlockFeatures][v] * right[s / kBlockFeatures][v]) *
                      own[s % kBlockFeatures][v];
        }
      }
      *sums += summed_across<kLanes<float>>(block);
    }
  }
}

}  // namespace fockfit::cpu::chain

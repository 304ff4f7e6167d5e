#include "models/lindblad.hpp"

namespace fockfit::models {

// Scaling and squaring of the Taylor series (Moler and Van Loan, SIAM Rev. 45, 3, method 3). The
// part of the generator that all entries share is a factor apart.
ComplexMatrix band_propagator(const Engine& host, Index dim, Index band, const Vector& rates,
                              double time) {
  constexpr int kTerms = 18;  // At a norm of 1, the rest is below rounding.
  const Index d = dim - band;
  const double down = time * rates[kLoss] * (1 + rates[kThermal]);
  const double up = time * rates[kLoss] * rates[kThermal];
  const auto leaving = [&](Index n) {
    return down * real(n) + (n + 1 < dim ? up * real(n + 1) : 0);
  };
  const double middle = real(d - 1) / 2;
  std::vector<Complex> diagonal(d);
  Vector links(d + 1);  // Between the entries n - 1 and n.
  double bound = 1;
  for (Index n = 0; n < d; ++n) {
    diagonal[n] = {-(leaving(n) + leaving(n + band)) / 2,
                   -time * rates[kKerr] * real(band) * (real(n) - middle)};
    links[n] = std::sqrt(real(n * (n + band)));
    bound = std::max(bound,
                     std::abs(diagonal[n]) + (std::abs(down) + std::abs(up)) * real(n + band + 1));
  }
  if (!(bound < 1 / kRounding)) refuse("the model's rates are too large for these times");
  const int squarings = static_cast<int>(std::ceil(std::log2(bound)));
  ComplexMatrix sum = ComplexMatrix(host, d, d).shifted(1);
  for (int term = kTerms; term > 0; --term) {
    const double share = std::ldexp(1.0 / term, -squarings);
    for (Index j = 0; j < d; ++j) {
      Complex above = 0;
      for (Index n = 0; n < d; ++n) {
        const Complex below = n + 1 < d ? sum(n + 1, j) : 0;
        const Complex image =
            up * links[n] * above + diagonal[n] * sum(n, j) + down * links[n + 1] * below;
        above = std::exchange(sum(n, j), share * image + (n == j ? 1.0 : 0.0));
      }
    }
  }
  for (int i = 0; i < squarings; ++i) sum = sum * sum;
  const double b = real(band);
  const double frequency = b * (rates[kDetuning] + rates[kKerr] * (middle + (b - 1) / 2));
  const Complex shared = std::exp(-time * Complex(rates[kDephasing] * b * b, frequency));
  for (Complex& entry : sum.numbers) entry *= shared;
  return sum;
}

Propagator::Propagator(const Engine& host, Index dim, const Vector& rates, double time)
    : bands_(transformed(indices(dim),
                         [&](Index b) { return band_propagator(host, dim, b, rates, time); })) {}

Matrix Propagator::applied(const Matrix& m, bool adjoint) const {
  Matrix out(m.engine(), m.rows(), m.rows());
  for (Index b = 0; const ComplexMatrix& p : bands_) {
    for (Index n = 0; n < p.rows; ++n) {
      Complex sum = 0;
      for (Index i = 0; i < p.rows; ++i)
        sum += (adjoint ? std::conj(p(i, n)) : p(n, i)) * m(i + b, i);
      out(n, n + b) = std::conj(sum);
      out(n + b, n) = sum;
    }
    ++b;
  }
  return out;
}

// An entry z has the coordinates u = Re z + Im z at its own place, and v = Re z - Im z at that of
// its conjugate. A factor a + i b takes those to a u + b v and a v - b u.
RealMatrix Propagator::pulled_back(RealMatrix m) const {
  const Index dim = std::ssize(bands_);
  for (int side = 0; side < 2; ++side) {
    for (Index b = 0; const ComplexMatrix& p : bands_) {
      const Index d = p.rows;
      const Index width = b == 0 ? d : 2 * d;
      const auto place = [&](Index j) {
        return j < d ? (j + b) + j * dim : (j - d) + (j - d + b) * dim;
      };
      RealMatrix block(*m.host, width, width);
      RealMatrix columns(*m.host, m.rows, width);
      for (Index j = 0; j < width; ++j) {
        for (Index i = 0; i < width; ++i) {
          const Complex z = p(i % d, j % d);
          block(i, j) = i / d == j / d ? z.real() : i < d ? z.imag() : -z.imag();
        }
        std::copy_n(&m(0, place(j)), m.rows, &columns(0, j));
      }
      columns = columns * block;
      for (Index j = 0; j < width; ++j) std::copy_n(&columns(0, j), m.rows, &m(0, place(j)));
      ++b;
    }
    if (side == 0) m = transposed(std::move(m));
  }
  return m;
}

Gaps::Gaps(const Vector& times) {
  constexpr double kResolution = 1e-13;  // Of the whole span.
  std::map<Index, std::size_t> known;
  for (std::size_t k = 1; k < times.size(); ++k) {
    const double gap = times[k] - times[k - 1];
    const auto [place, is_new] = known.try_emplace(
        std::llround(gap / (times.back() - times[0]) / kResolution), distinct.size());
    if (is_new) distinct.push_back(gap);
    after.push_back(place->second);
  }
}

Evolution::Evolution(const Engine& host, Index dim, const Vector& rates, const Gaps& gaps)
    : gaps_(&gaps), steps_(transformed(gaps.distinct, [&](double gap) {
        return Propagator(host, dim, rates, gap);
      })) {}

Matrix Evolution::states(const Matrix& first) const {
  Matrix rho = first.clone();
  return stacked(std::ssize(gaps_->after) + 1, [&](Index k) {
    if (k > 0) rho = after(k - 1).applied(rho);
    return rho.clone();
  });
}

Matrix Evolution::adjoint(const Matrix& stack) const {
  Matrix sum = frame_of(stack, frames_in(stack) - 1);
  for (Index k = frames_in(stack) - 1; k-- > 0;)
    sum = combine(1, frame_of(stack, k), 1, after(k).applied(sum, true));
  return sum;
}

}  // namespace fockfit::models

// The known ways in which a lab's state differs from the ideal one, each by one number x for each
// mode. All of it is on the host.
#pragma once

#include "models/parametric.hpp"

namespace fockfit::models {

/// In the order in which they act. Those before `loss` are unitary.
enum class Effect : std::uint8_t {
  rotation,
  kerr,
  displacement,
  displacement_imag,
  loss,
  heating,
  dephasing,
  rest,  ///< There is one for all modes.
};

/// Entry n of exp(-i (rotation n + kerr n (n - 1) / 2)).
inline Complex phase_of_level(Index n, double rotation, double kerr) {
  return std::polar(1.0, -real(n) * (rotation + kerr * real(n - 1) / 2));
}

class Effects {
 public:
  struct Entry {
    Effect effect;
    Index mode;
  };

  /// Refuses names that are unknown or come after `last`, as the fault of `argument`. The first
  /// modes may be qubits, which are not displaced, and the first of those idle, with no effect at
  /// all. Two levels have no Kerr phase.
  Effects(const char* argument, const std::vector<std::string>& names, Effect last, Dims dims,
          Index qubits, Index idle = 0);

  [[nodiscard]] const std::vector<Entry>& entries() const { return entries_; }
  [[nodiscard]] static std::string name(Effect effect);
  /// An entry's name, with its mode if there are others like it.
  [[nodiscard]] std::string label(std::size_t j) const;

  /// The factor U after the unitary effects. What they push past the cutoff is left out.
  [[nodiscard]] Matrix moved(const Matrix& u, const Vector& x) const;
  /// The state U U† after all of them. Its trace lacks what is past the cutoff.
  [[nodiscard]] Matrix applied(const Matrix& u, const Vector& x) const;

  /// alignment.cpp: the unitary effects that give U U† the largest overlap with rho. Of equally
  /// good ones it takes those nearest zero. The other entries are 0.
  [[nodiscard]] Vector aligned(const Matrix& u, const Matrix& rho) const;

 private:
  [[nodiscard]] std::optional<std::size_t> find(Effect effect, Index mode) const;
  /// 0, if it is no entry.
  [[nodiscard]] double value(const Vector& x, Effect effect, Index mode) const;

  void match_mean(const Matrix& u, const Matrix& rho, Index mode, Vector& x) const;
  void match_phases(const Matrix& u, const Matrix& rho, Index mode, bool alone, Vector& x) const;
  /// Climbs to the nearest maximum of the overlap, and returns that.
  double climb(const Matrix& u, const Matrix& rho, Vector& x) const;

  Dims dims_;
  std::vector<Entry> entries_;
};

}  // namespace fockfit::models

// Results that the host needs, gathered so that a device is waited for once.
#pragma once

#include <vector>

#include "backend/matrix.hpp"

namespace fockfit {

/// On the host each result is there at once. From a device it comes with finish(): until then its
/// place keeps the value that it had, and neither that place nor the operands may go or change.
class Readout {
 public:
  explicit Readout(Engine& engine) : engine_(&engine) {}

  /// Re Tr[A† B].
  void dot(const Buffer& a, const Buffer& b, double& result);
  /// The one number of a buffer.
  void number(Buffer number, double& result);
  /// A copy on the host.
  [[nodiscard]] Matrix matrix(Matrix matrix);

  /// After this, it is ready for more.
  void finish();

 private:
  void expect(Buffer numbers, double* host);

  Engine* engine_;
  std::vector<Buffer> held_;
  std::vector<Dot> dots_;
  std::vector<Transfer> transfers_;
};

}  // namespace fockfit

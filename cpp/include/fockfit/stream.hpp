// Acquire, use, discard: an estimate from batches that are not kept.
#pragma once

#include <memory>
#include <vector>

#include "fockfit/core.hpp"
#include "fockfit/data.hpp"
#include "fockfit/reconstruct.hpp"

namespace fockfit {

/// Memory is bounded, however many the batches. Any thread may call any method, and reading does
/// not wait for an update.
class FOCKFIT_API Stream {
 public:
  explicit Stream(const Dims& dims, const Runtime& runtime = {});
  Stream(Stream&&) noexcept;
  Stream& operator=(Stream&&) noexcept;
  ~Stream();

  /// Takes in one batch. If it throws, the stream is as it was.
  void update(const std::vector<Data>& batch);
  void update(const Data& batch) { update(std::vector<Data>{batch}); }

  /// The current estimate. Without the data there is no certificate: `gap` is infinite,
  /// `objective` is NaN and `converged` is false. `iterations` counts the batches.
  [[nodiscard]] Result result() const;

  /// All that the stream knows, starting with a format version, for restore().
  [[nodiscard]] std::vector<double> snapshot() const;
  static Stream restore(const std::vector<double>& snapshot, const Runtime& runtime = {});

 private:
  struct Impl;
  std::unique_ptr<Impl> impl_;
};

}  // namespace fockfit

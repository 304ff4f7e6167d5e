#include "backend/readout.hpp"

namespace fockfit {

void Readout::expect(Buffer numbers, double* host) {
  transfers_.push_back({numbers.size(), numbers.data(), host});
  held_.push_back(std::move(numbers));
}

void Readout::dot(const Buffer& a, const Buffer& b, double& result) {
  if (engine_->on_host()) {
    result = fockfit::dot(a, b);
    return;
  }
  expect(Buffer(*engine_, 1), &result);
  dots_.push_back({a.size(), a.data(), b.data(), held_.back().data()});
}

void Readout::number(Buffer number, double& result) {
  if (!engine_->on_host()) return expect(std::move(number), &result);
  result = *number.data();
}

Matrix Readout::matrix(Matrix matrix) {
  if (engine_->on_host()) return matrix;
  Matrix copy(engine_->host(), matrix.rows(), matrix.cols());
  expect(std::move(matrix), copy.data());
  return copy;
}

void Readout::finish() {
  if (transfers_.empty()) return;
  (*engine_)->dots(std::exchange(dots_, {}));
  (*engine_)->download_all(std::exchange(transfers_, {}));
  held_.clear();
}

}  // namespace fockfit

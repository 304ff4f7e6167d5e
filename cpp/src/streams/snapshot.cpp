// A stream's memory as doubles. Every version starts with
//   the version, the number of modes, the dims, batches, observations, and 1 if the noise is
//   unknown.
// Version 1 goes on with RunningModel::recentred and a number that is no longer used. For D <= 40
// the model's Hessian, gradient and reference follow, and such streams are still written this way.
// For larger D there follow two factors U of 32 columns, of which the second was the estimate.
// Version 2 goes on as transfer() does for a Coreset, and ends on a checksum.
#include "backend/kernels/families.hpp"
#include "checks/checks.hpp"
#include "streams/memory.hpp"

namespace fockfit::streams {
namespace {

constexpr Index kNewestVersion = 2;
constexpr Index kRankInVersion1 = 32;

/// No whole number in a sound snapshot is larger, and products of two still fit an Index.
constexpr Index kLargestWhole = Index{1} << 30;
/// Nor is any Fock level.
constexpr Index kHighestLevel = 100000;
/// How closely a stored trace or symmetry must hold.
constexpr double kStoredError = 1e-6;

void require_sound(bool holds, const char* fault) {
  if (!holds) refuse("snapshot is damaged: ", fault);
}

double checksum(std::span<const double> numbers) {
  std::uint64_t sum = 0;
  for (const double x : numbers) sum = hash(sum, std::bit_cast<std::uint64_t>(x));
  return unit_interval(sum);
}

/// Writes or reads, so that one function gives the layout for both.
class Archive {
 public:
  Archive() = default;
  explicit Archive(std::span<const double> stored) : reading_(true), left_(stored) {}

  [[nodiscard]] bool reading() const { return reading_; }
  [[nodiscard]] std::size_t left() const { return left_.size(); }
  Vector& written() { return written_; }

  void fixed(std::span<double> numbers) {
    if (!reading_) {
      written_.insert(written_.end(), numbers.begin(), numbers.end());
      return;
    }
    require_sound(numbers.size() <= left(), "it ends too soon");
    std::copy_n(left_.begin(), numbers.size(), numbers.begin());
    left_ = left_.subspan(numbers.size());
  }

  /// One that is not negative.
  void amount(double& number) {
    fixed({&number, 1});
    require_sound(number >= 0, "it holds a negative amount");
  }

  template <class Whole>
  void whole(Whole& number, Index most) {
    auto stored = real(static_cast<Index>(number));
    amount(stored);
    require_sound(stored <= real(most) && stored == std::floor(stored), "a count is out of range");
    number = static_cast<Whole>(static_cast<Index>(stored));
  }

  template <class T>
  void length(std::vector<T>& list) {
    Index size = std::ssize(list);
    whole(size, reading_ ? std::ssize(left_) : size);
    if (reading_) list.resize(size);
  }

  void list(Vector& numbers) {
    length(numbers);
    fixed(numbers);
  }

 private:
  bool reading_ = false;
  std::span<const double> left_;
  Vector written_;
};

void transfer(Archive& archive, View& view, Index rows) {
  bool complex = is_complex(view.type);
  archive.whole(complex, 1);
  archive.whole(view.cols, kLargestWhole);
  const Index size = rows * view.cols * (complex ? 2 : 1);
  const auto* first = static_cast<const double*>(view.data);
  Vector numbers;
  if (!archive.reading()) numbers.assign(first, first + size);
  archive.list(numbers);
  require_sound(size > 0 && std::ssize(numbers) == size, "a table has the wrong size");
  view.type = complex ? Scalar::complex128 : Scalar::float64;
  view = packed_view(std::move(numbers), view);
}

void transfer(Archive& archive, Mode& mode, Index rows) {
  // The families' numbers are stored, so they stay.
  archive.whole(mode.family, static_cast<Index>(Family::qubit));
  if (mode.family == Family::qubit) {
    mode.matrix.resize(4);
    archive.fixed({reinterpret_cast<double*>(mode.matrix.data()), 2 * mode.matrix.size()});
  }
  if (mode.family == Family::rotation) archive.fixed({&mode.angle, 1});
  archive.fixed({&mode.ratio, 1});
  for (double* number : {&mode.efficiency, &mode.input_scale, &mode.noise_photons}) {
    archive.amount(*number);
  }
  for (Index* level : {&mode.top_level, &mode.noise_dim, &mode.noise_band, &mode.fixed_dim}) {
    archive.whole(*level, kHighestLevel);
  }
  archive.length(mode.noise);
  archive.fixed({reinterpret_cast<double*>(mode.noise.data()), 2 * mode.noise.size()});
  archive.length(mode.inputs);
  for (Input& input : mode.inputs) transfer(archive, input.view, rows);
}

void transfer(Archive& archive, Loss& loss, Index rows) {
  bool shots = !archive.reading() && loss->is_of_shots;
  archive.whole(shots, 1);
  if (archive.reading()) loss = shots ? likelihood({}) : squares({}, {});
  if (shots) archive.amount(loss.unit);
  archive.whole(shots ? loss.counted : loss.knows_noise, 1);
  transfer(archive, shots ? loss.counts : loss.values, rows);
  if (!shots) transfer(archive, loss.sigma, rows);
}

/// Roles are not stored, but without them a resumed stream's shots would have no table, and its
/// bins no grid.
void restore_roles(Operators& shots) {
  for (Mode& mode : shots.modes) {
    const std::size_t count = mode.inputs.size();
    if (count != (shots.binned ? 4 : 2)) continue;
    for (std::size_t k = 0; k < count; ++k) {
      const bool phase = families::is_quadrature(mode.family) && 2 * k >= count;
      mode.inputs[k].role = phase ? Role::phase : shots.binned ? Role::other : Role::outcome;
    }
  }
}

void transfer(Archive& archive, Measurement& set) {
  Operators& operators = set.operators;
  archive.whole(operators.count, kLargestWhole);
  archive.amount(operators.scale);
  archive.whole(operators.binned, 1);
  archive.length(operators.modes);
  for (Mode& mode : operators.modes) transfer(archive, mode, operators.count);
  transfer(archive, set.loss, operators.count);
  if (archive.reading() && set.are_shots()) restore_roles(operators);
}

void transfer(Archive& archive, Coreset& coreset) {
  for (double* number : {&coreset.thinnings, &coreset.refitted, &coreset.dropped}) {
    archive.amount(*number);
  }
  archive.list(coreset.linear);
  archive.list(coreset.reference);
  archive.length(coreset.sets);
  for (Measurement& set : coreset.sets) transfer(archive, set);
}

void transfer(Archive& archive, RunningModel& running) {
  double unused = 0;
  archive.amount(running.recentred);
  archive.amount(unused);
  for (auto* numbers : {&running.model.hessian, &running.model.gradient, &running.reference}) {
    archive.fixed(*numbers);
  }
}

void transfer_header(Archive& archive, Index& version, Dims& dims) {
  archive.whole(version, kLargestWhole);
  if (version > kNewestVersion) {
    refuse("snapshot has format version ", version, ", which needs a newer fockfit");
  }
  archive.length(dims);
  for (Index& d : dims) archive.whole(d, kLargestWhole);
  require_sound(version > 0 && !dims.empty() && std::ranges::min(dims) > 0,
                "its header is not that of a stream");
}

void inherit(Archive& archive, Memory& memory) {
  Vector unused(2);
  Vector u(2 * checked_size(memory.dims) * kRankInVersion1);
  archive.fixed(unused);
  archive.fixed(u);
  archive.fixed(u);
  if (memory.batches > 0) memory.inherited = std::move(u);
  memory.inherited_observations = memory.observations;
}

/// Returns the version.
Index transfer(Archive& archive, Memory& memory) {
  auto* running = std::get_if<RunningModel>(&memory.summary);
  Index version = running != nullptr ? 1 : kNewestVersion;
  transfer_header(archive, version, memory.dims);
  bool unknown = !memory.knows_noise;
  archive.amount(memory.batches);
  archive.amount(memory.observations);
  archive.whole(unknown, 1);
  memory.knows_noise = !unknown;
  if (running != nullptr) {
    transfer(archive, *running);
  } else if (version == 1) {
    inherit(archive, memory);
  } else {
    archive.amount(memory.inherited_observations);
    archive.list(memory.inherited);
    transfer(archive, std::get<Coreset>(memory.summary));
  }
  return version;
}

void check(const RunningModel& running, Index size, const Memory& /*memory*/) {
  const Index n = size * size;
  const Vector& h = running.model.hessian;
  double trace = 0;
  for (Index i = 0; i < size; ++i) trace += running.reference[i * (size + 1)];
  require_sound(std::abs(trace - 1) < kStoredError, "its reference is no state");
  double largest = 0;
  for (Index i = 0; i < n; ++i) largest = std::max(largest, h[i * (n + 1)]);
  const double error = kStoredError * largest;
  for (Index j = 0; j < n; ++j) {
    for (Index i = 0; i <= j; ++i) {
      const double bound = std::sqrt((h[i * (n + 1)] + error) * (h[j * (n + 1)] + error));
      require_sound(h[i * (n + 1)] >= -error && std::abs(h[i + j * n]) <= bound &&
                        std::abs(h[i + j * n] - h[j + i * n]) <= error,
                    "its Hessian is not symmetric and positive");
    }
  }
}

void check(const Coreset& coreset, Index size, const Memory& memory) {
  const auto is_factor = [&](const Vector& u) {
    return std::ssize(u) % (2 * size) == 0 &&
           (u.empty() || std::ranges::any_of(u, [](double x) { return x != 0; }));
  };
  require_sound(is_factor(memory.inherited) && is_factor(coreset.reference) &&
                    (coreset.refitted == 0 || !coreset.reference.empty()) &&
                    memory.inherited_observations <= memory.observations,
                "its estimate is no state");
  require_sound(coreset.linear.empty() || std::ssize(coreset.linear) == 2 * size * size,
                "its linear term has the wrong size");
  for (const Measurement& set : coreset.sets) {
    try {
      finished(set)->operators.check_dims(memory.dims);
    } catch (const std::logic_error& error) {
      refuse("snapshot is damaged: ", error.what());
    }
    for (const Mode& mode : set.operators.modes) {
      if (mode.family != Family::number) continue;
      const Summary n = check_numbers("snapshot", mode.inputs[2].view);
      require_sound(n.min >= 0 && n.max <= real(mode.top_level), "a photon number is out of range");
    }
  }
}

}  // namespace

Vector Memory::snapshot() const {
  Archive archive;
  Memory copy = *this;
  if (transfer(archive, copy) > 1) archive.written().push_back(checksum(archive.written()));
  return std::move(archive.written());
}

Dims Memory::dims_of(const Vector& snapshot) {
  require_sound(std::ranges::all_of(snapshot, [](double x) { return std::isfinite(x); }),
                "it holds NaN or infinity");
  Archive archive(snapshot);
  Index version = 0;
  Dims dims;
  transfer_header(archive, version, dims);
  require_sound(version == 1 || snapshot.back() == checksum({snapshot.begin(), snapshot.end() - 1}),
                "its checksum is wrong");
  return dims;
}

void Memory::restore(const Vector& snapshot) {
  Archive archive(snapshot);
  const std::size_t trailer = transfer(archive, *this) > 1 ? 1 : 0;
  require_sound(archive.left() == trailer, "it goes on past its end");
  require_sound(batches == std::floor(batches) && (batches > 0) == (observations > 0),
                "its number of batches is wrong");
  std::visit([&](const auto& one) { check(one, checked_size(dims), *this); }, summary);
}

}  // namespace fockfit::streams

#include "checks/checks.hpp"
#include "inference/sampling/chain.hpp"

namespace fockfit::sampling {
namespace {

/// An expansion must cost less than this share of a pass. That of shots has an error, and a worker
/// has no idle threads, which the cost of a grid allows for.
constexpr double kShareOfPass = 0.5;

/// The sample at the end has this many times the shots that are kept on the way.
constexpr Index kSampledPerKept = 4;

/// Single precision will do if a change of the whole state could be off by only these nats.
constexpr double kMostRounding = 10;

/// The nats for this value of a set's objective, and their derivative. Where the size of the noise
/// is unknown, it is integrated out under a flat prior.
std::pair<double, double> nats_of(const Totals& totals, double value) {
  if (totals.knows_noise()) return {totals.nats() * value, totals.nats()};
  const double squares = std::max(value, 0.0) + kFinestFit * totals.value_scale() + kTiny;
  const double power = (totals.observations() - 1) / 2;
  return {power * std::log(squares), power / squares};
}

/// For each shot, how much its prediction would change, for its size, if the state were a little
/// more mixed.
std::vector<float> nearness_to_poles(const Measurement& set, const Dims& dims, const Matrix& u) {
  const Matrix identity = Matrix::identity(u.engine(), u.rows(), 1);
  std::vector<float> all;
  set.in_parts([&](const Measurement& part) {
    const Vector p = predictions(part.operators, dims, u);
    for (const double ratio : predictions(part.operators, dims, identity) / (p + kTiny))
      all.push_back(static_cast<float>(std::min(ratio, kLargestNumber)));
  });
  return all;
}

Measurement nearest(const Measurement& set, const std::vector<float>& nearness, Index most) {
  std::vector<float> sorted = nearness;
  std::ranges::nth_element(sorted, sorted.begin() + most, std::greater());
  std::vector<Index> rows;
  for (Index i = 0; i < set.count(); ++i) {
    if (nearness[i] > sorted[most]) rows.push_back(i);
  }
  return set.select(rows.empty() ? indices(most) : rows);
}

/// About `count` shots, drawn by the size of their cubic terms.
Measurement sampled(const Measurement& set, const std::vector<float>& nearness, Index count) {
  Vector sizes(nearness.begin(), nearness.end());
  for (double& size : sizes) size *= std::sqrt(size);
  Random random(0);
  return set.thinned(real(count), sizes, random);
}

/// Takes some shots out of an expansion about rho, to be added as they are.
Expansion without(Expansion whole, const Measurement& rest, const Dims& dims, const Matrix& rho) {
  Objective theirs(rho.engine(), {whole.rest.emplace(rest)}, dims, uncached());
  const Evaluation at = theirs.at(rho);
  whole.constant -= at.value;
  add_scaled(whole.quadratic.gradient, -1, real_coordinates(at.gradient));
  add_scaled(whole.quadratic.hessian, -1, theirs.hessian(rho, {}));
  return whole;
}

}  // namespace

Shortcut::Shortcut(const Measurement& set, const Dims& dims, const Matrix& u, Index kept) {
  Objective whole(u.engine(), {set}, dims, uncached());
  const Index size = whole.size();
  const bool exact = whole.totals().is_quadratic();
  const auto pays = [&](Index rest, bool float32) {
    const double share = kShareOfPass - (exact ? 0 : real(rest) / whole.points());
    return size <= kLargestExpansion &&
           cost::hessian_product(size, float32) < share * whole.flops(0);
  };
  if (!pays(kept, true)) return;

  const Matrix rho = outer(u, u);
  const Evaluation at = whole.at(rho);
  Expansion all{{whole.hessian(rho, {}), real_coordinates(at.gradient), real_coordinates(rho)},
                at.value,
                {},
                {}};
  if (!exact) {
    const std::vector<float> nearness = nearness_to_poles(set, dims, u);
    if (set.are_shots() && pays(2 * kSampledPerKept * kept, false))
      expansions[at_the_end] =
          without(all, sampled(set, nearness, kSampledPerKept * kept), dims, rho);
    all = without(std::move(all), nearest(set, nearness, kept), dims, rho);
  }
  all.float32.emplace(size * size, all.quadratic.hessian);
  if (all.float32->rounding() * nats_of(whole.totals(), all.constant).second > kMostRounding)
    all.float32.reset();
  if (all.float32 && all.rest) all.quadratic.hessian = Vector();
  expansions[on_the_way] = std::move(all);
}

Misfit::Misfit(Engine& host, const Measurements& data, const Channels& channels)
    : host_(&host), channels_(&channels) {
  for (const Measurement& set : data) whole_.emplace_back(host, std::vector{set}, channels.dims);
}

void Misfit::use(std::shared_ptr<const std::vector<Shortcut>> shortcuts) {
  shortcuts_ = std::move(shortcuts);
  is_trusted_ = false;
  rests_.clear();
  for (const Shortcut& shortcut : *shortcuts_) {
    for (auto rest = rests_.emplace_back().begin(); const auto& one : shortcut.expansions) {
      if (one && one->rest) rest->emplace(*host_, std::vector{*one->rest}, whole_[0].dims());
      ++rest;
    }
  }
}

bool Misfit::is_approximate() const {
  return std::ranges::any_of(
      rests_, [](const auto& rest) { return rest[Shortcut::on_the_way].has_value(); });
}

bool Misfit::has_samples() const {
  return std::ranges::any_of(
      rests_, [](const auto& rest) { return rest[Shortcut::at_the_end].has_value(); });
}

// An expansion without a rest is exact, and serves both uses.
Evaluation Misfit::expanded(std::size_t set, Shortcut::Use use, const Matrix& rho) {
  const bool on_the_way = use == Shortcut::on_the_way;
  if (!rests_[set][Shortcut::on_the_way]) use = Shortcut::on_the_way;
  const std::optional<Expansion>& expansion = (*shortcuts_)[set].expansions[use];
  if (!expansion || (use == Shortcut::at_the_end && !is_trusted_))
    return on_the_way ? whole_[set].at(rho) : Evaluation{whole_[set].value_at(rho), {}};
  const Quadratic& model = expansion->quadratic;
  const Vector step = real_coordinates(rho) - model.centre;
  const Vector image = on_the_way && expansion->float32
                           ? expansion->float32->times(step)
                           : symmetric_times(*host_, model.hessian, step);
  Evaluation at{expansion->constant + dot(step, model.gradient) + dot(step, image) / 2,
                from_real_coordinates(*host_, rho.rows(), image + model.gradient)};
  std::optional<Objective>& rest = rests_[set][use];
  if (rest && !on_the_way) at.value += rest->value_at(rho);
  if (rest && on_the_way) {
    const Evaluation more = rest->at(rho);
    at.value += more.value;
    at.gradient.add(1, more.gradient);
  }
  return at;
}

Evaluation Misfit::quick(const Matrix& rho) {
  Evaluation sum{0, rho.clone(0)};
  for (std::size_t set = 0; set < whole_.size(); ++set) {
    const Evaluation at = expanded(set, Shortcut::on_the_way, rho);
    const auto [value, slope] = nats_of(whole_[set].totals(), at.value);
    sum.value += value;
    sum.gradient.add(slope, at.gradient);
  }
  return sum;
}

double Misfit::exact(const Matrix& rho) {
  return sum_over(indices(std::ssize(whole_)), [&](Index set) {
    return nats_of(whole_[set].totals(), expanded(set, Shortcut::at_the_end, rho).value).first;
  });
}

Push push_on(Misfit& misfit, const Matrix& u, const Vector& latents) {
  const Decohered state(outer(u, u), misfit.channels(), rates_of(latents));
  Matrix gradient = misfit.quick(state.rho()).gradient;
  Vector on_latents = gradient_in_latents(latents, state.pull_back(gradient));
  return {product(gradient, u), std::move(on_latents)};
}

}  // namespace fockfit::sampling

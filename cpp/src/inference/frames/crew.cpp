// Work on the frames side by side, and what it has to say of them.
#include <cctype>

#include "inference/frames/frames.hpp"
#include "system/system.hpp"

namespace fockfit::frames {

Crew::Crew(Engine& engine, Index frames, double bytes) : engine_(&engine), frames_(frames) {
  constexpr double kShareOfMemory = 0.25;
  const int threads = engine.traits().workers;
  const double room = kShareOfMemory * os::memory_bytes() / bytes;
  const int workers =
      static_cast<int>(std::clamp(std::min(room, real(frames)), 1.0, real(threads)));
  for (int w = 0; w < workers; ++w) engines_.emplace_back(engine.for_worker(w, threads / workers));
}

std::vector<std::string> Crew::run(const std::function<void(Engine&, int, Index)>& task,
                                   const std::function<void(Index)>& done) {
  const Index workers = std::ssize(engines_);
  const Index each = ceil_div(frames_, workers);
  std::vector<std::string> refusals(frames_);
  std::atomic<Index> count{0};
  engine_->each(static_cast<int>(workers), workers * each, [&](int worker, Index i) {
    const Index frame = worker * each + i / workers;
    if (frame >= frames_) return;
    Engine& own = engines_[worker];
    own.next_problem();
    own.add_work(-own.work());
    try {
      task(own, worker, frame);
    } catch (const std::invalid_argument& error) {
      refusals[frame] = error.what();
    }
    ++count;
    if (worker == 0 && done) done(count);
  });
  if (done) done(frames_);
  return refusals;
}

std::string numbered(const std::string& noun, const std::vector<Index>& indices) {
  std::vector<std::string> runs;
  for (std::size_t i = 0; i < indices.size(); ++i) {
    const Index first = indices[i];
    while (i + 1 < indices.size() && indices[i + 1] == indices[i] + 1) ++i;
    runs.push_back(indices[i] == first ? text(first) : text(first, "-", indices[i]));
  }
  return text(noun, indices.size() == 1 ? " " : "s ", listed(runs));
}

// Warnings are of one kind if their first clauses have the same letters.
std::vector<std::string> gathered(const std::string& noun,
                                  const std::vector<std::vector<std::string>>& warnings) {
  struct Kind {
    std::string letters, first;
    std::vector<Index> frames = {};
    bool varies = false;
  };
  std::vector<Kind> kinds;
  for (Index k = 0; k < std::ssize(warnings); ++k) {
    for (const std::string& warning : warnings[k]) {
      std::string letters =
          warning.substr(0, std::min({warning.find(':'), warning.find(". "), warning.find(", ")}));
      std::erase_if(letters, [](unsigned char c) { return std::isalpha(c) == 0; });
      const auto is_like = [&](const Kind& kind) {
        return kind.letters == letters && kind.frames.back() != k;
      };
      const auto known = std::ranges::find_if(kinds, is_like);
      Kind& kind = known != kinds.end() ? *known : kinds.emplace_back(Kind{letters, warning});
      kind.frames.push_back(k);
      kind.varies = kind.varies || warning != kind.first;
    }
  }
  return transformed(kinds, [&](const Kind& kind) {
    return text("In ", numbered(noun, kind.frames),
                kind.varies ? text(", with the figures of ", noun, " ", kind.frames[0]) : "", ": ",
                kind.first);
  });
}

}  // namespace fockfit::frames

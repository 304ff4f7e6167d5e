"""What the benchmark's fits ask of a GPU, counted without one.

FOCKFIT_CUDA_LIBRARY names the counting back end of tests/cuda/harness; `make gpu-model` builds it.
"""

import ctypes
import json
import os
import sys
import time
from typing import NamedTuple

import numpy as np

import fockfit as ff
from common import Report, arguments, seconds
from workloads import PAPER_CASES, Fit, fits

#: What an iteration may take, on average over a fit.
MOST_WAITS, MOST_LAUNCHES = 3, 40


class Counts(NamedTuple):
    """As in tests/cuda/harness/counting.cpp."""

    launches: float
    tile_launches: float
    waits: float
    memory_bytes: float
    float64_flops: float
    float32_flops: float
    stand_in_seconds: float

    @classmethod
    def now(cls) -> "Counts":
        """Since the process began."""
        numbers = (ctypes.c_double * len(cls._fields))()
        ctypes.CDLL(os.environ["FOCKFIT_CUDA_LIBRARY"]).harness_counts(numbers)
        return cls(*numbers)

    def since(self, earlier: "Counts") -> "Counts":
        """The difference."""
        return Counts(*np.subtract(self, earlier).tolist())


class Counted(NamedTuple):
    """One fit. Its iterations are counted from the end of the first to the end of the last."""

    solver: str
    iterations: int
    converged: bool
    waits_each: float
    launches_each: float
    whole: Counts
    host_seconds: float


def count(fit: Fit) -> Counted:
    """Run it once, with its warnings."""
    marks = [Counts.now()]
    start = time.perf_counter()
    result = fit(device="cuda", callback=lambda _: marks.append(Counts.now()))
    taken = time.perf_counter() - start
    whole, loop = Counts.now().since(marks[0]), marks[-1].since(marks[1])
    steps = max(result.iterations - 1, 1)
    each = (loop.waits / steps, (loop.launches - loop.tile_launches) / steps)
    host = taken - whole.stand_in_seconds
    return Counted(result.solver, result.iterations, result.converged, *each, whole, host)


def main() -> None:
    """Print both tables, and keep the counts as JSON too. Fail if an iteration takes too much."""
    every = {name: make for name, make in fits().items() if not name.endswith("threads=1")}
    chosen = arguments(__doc__, list(every))
    os.environ["FOCKFIT_BACKEND"] = ff.reconstruct(ff.Wigner([0], [0.5]), 1).backend
    report = Report(chosen.out / "gpu-model.md")
    heads = ("fit", "solver", "iterations", "waits", "launches", "waits in all")
    report.table("For each iteration, without the launches of the pass over the tiles", *heads)
    found = {}
    for name in chosen.only:
        found[name] = c = count(every[name]())
        each = (f"{c.waits_each:.2f}", f"{c.launches_each:.1f}")
        report.row(name, c.solver, c.iterations, *each, f"{c.whole.waits:,.0f}")
    records = {name: c._asdict() | {"whole": c.whole._asdict()} for name, c in found.items()}
    (chosen.out / "gpu-model.json").write_text(json.dumps(records))

    counted = ("iterations", "float32 GFLOP", "float64 GFLOP", "GB", "launches", "waits")
    report.table("Whole fits", "fit", *counted, "host")
    for title, name in PAPER_CASES.items():
        if name in found:
            c, whole = found[name], found[name].whole
            work = (whole.float32_flops, whole.float64_flops, whole.memory_bytes)
            report.row(
                title,
                c.iterations,
                *(f"{amount / 1e9:,.{2 if amount < 1e10 else 0}f}" for amount in work),
                *(f"{number:,.0f}" for number in (whole.launches, whole.waits)),
                seconds(c.host_seconds),
            )
    for name, c in found.items():
        if c.waits_each > MOST_WAITS or c.launches_each > MOST_LAUNCHES:
            sys.exit(f"an iteration of {name!r} takes too many waits or launches")


if __name__ == "__main__":
    main()

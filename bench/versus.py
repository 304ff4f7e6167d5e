"""This build's times over another's. Two processes take turns, so that load hits both alike.

FOCKFIT_BASE names a folder that holds the other build's package; `make versus` makes one.
"""

import multiprocessing
import os
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

import fockfit as ff
from common import Report, arguments, seconds, timed
from workloads import workloads

# A row takes turns for this long, but at least twice. One turn repeats a quick call for a while.
ROW_SECONDS = 6.0
TURN_SECONDS = 0.2

_prepared: dict[str, Callable[[], Any]] = {}


def _turn(name: str) -> float:
    if name not in _prepared:
        _prepared.clear()
        _prepared[name] = workloads()[name]()
    return timed(_prepared[name], TURN_SECONDS)[0]


def _location() -> str:
    return ff.__file__


def _process(path: list[str]) -> tuple[ProcessPoolExecutor, str]:
    """A process that looks for the package on `path` first, and where it found it."""
    usual = sys.path
    sys.path = path + usual
    pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
    location = pool.submit(_location).result()
    sys.path = usual
    return pool, location


def main() -> None:
    """Print the table."""
    chosen = arguments(__doc__, list(workloads()))
    (base, there), (ours, here) = _process([os.environ["FOCKFIT_BASE"]]), _process([])
    if here == there:
        sys.exit("FOCKFIT_BASE holds no other build of fockfit")
    report = Report(chosen.out / "versus.md")
    heads = ("work", "base", "this build", "ratio of the best", "median ratio", "turns")
    report.table("The best times, and the ratios turn by turn", *heads)
    for name in chosen.only:
        start = time.perf_counter()
        turns: list[list[float]] = []
        while len(turns) < 2 or time.perf_counter() - start < ROW_SECONDS:
            turns.append([pool.submit(_turn, name).result() for pool in (base, ours)])
        before, now = np.min(turns, axis=0)
        ratios = (f"{r:.3g}" for r in (now / before, np.median([b / a for a, b in turns])))
        report.row(name, seconds(before), seconds(now), *ratios, len(turns))


if __name__ == "__main__":
    main()

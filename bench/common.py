"""What the benchmarks share: states, clocks, memory and reports."""

import argparse
import multiprocessing
import os
import platform
import re
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_info

import fockfit as ff

Array: TypeAlias = NDArray[Any]
T = TypeVar("T")


def arguments(description: str | None, parts: Sequence[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="tiny sizes: checks that it all runs")
    parser.add_argument(
        "--out", type=Path, default=Path("build/bench"), help="for tables and plots"
    )
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parsed = parser.parse_args()
    parsed.out.mkdir(parents=True, exist_ok=True)
    return parsed


def timed(call: Callable[[], T], budget: float = 2.0) -> tuple[float, T]:
    """The median time of as many runs as fit in the budget, up to 25, and the last result."""
    time.sleep(min(0.3, budget / 4))  # The threads of BLAS and JAX spin for a while after a call.
    times: list[float] = []
    while not times or (sum(times) + times[-1] < budget and len(times) < 25):
        start = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - start)
    return float(np.median(times)), result


def with_peak_memory(call: Callable[[], T]) -> tuple[T, float]:
    """The result, and the most bytes allocated meanwhile. Pages of a mapped file do not count."""

    def allocated() -> float:
        found = re.search(r"RssAnon:\s+(\d+)", Path("/proc/self/status").read_text())
        return 1024.0 * int(found[1]) if found else float("nan")

    seen, done = [allocated()], threading.Event()

    def watch() -> None:
        while not done.wait(0.02):
            seen.append(allocated())

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        result = call()
    finally:
        done.set()
        watcher.join()
    return result, max(seen) - seen[0]


def in_new_process(function: Callable[..., T], *given: Any) -> T:
    """So that memory which earlier work has freed cannot hide what this work needs."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *given).result()


def certified(result: ff.Result) -> ff.Result:
    if not result.converged:
        raise RuntimeError(f"a benchmark's fit did not converge:\n{result}")
    return result


def random_state(size: int, rank: int, seed: int = 0) -> Array:
    u = np.random.default_rng(seed).normal(size=(size, 2 * rank)).view(complex)
    return np.asarray(u @ u.conj().T / np.vdot(u, u).real)


def bell_state(dim: int) -> Array:
    zero, one = ff.states.binomial(dim, 0), ff.states.binomial(dim, 1)
    return np.asarray((np.kron(zero, one) + np.kron(one, zero)) / np.sqrt(2))


def square_grid(extent: float, count: int) -> Array:
    axis = np.linspace(-extent, extent, count)
    return np.asarray(ff.grid(axis, axis))


def uniform_points(count: int, modes: int, extent: float = 2.0, seed: int = 0) -> Array:
    return np.random.default_rng(seed).uniform(-extent, extent, (count, 2 * modes)).view(complex)


def seconds(value: float) -> str:
    if value >= 1000:
        return f"{value:,.0f} s"
    return f"{value:.3g} s" if value >= 1 else f"{1000 * value:.3g} ms"


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    name = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    backend = ff.reconstruct(ff.Wigner([0], [0.5]), 1).backend
    return f"{name[1] if name else platform.machine()}, {os.cpu_count()} cores, {backend} back end"


def blas() -> str:
    """The kernels that the baselines get. With narrower vectors than ours, they flatter us."""
    found = (one for one in threadpool_info() if one["user_api"] == "blas")
    return ", ".join(sorted({one.get("architecture") or one["internal_api"] for one in found}))


class Report:
    """Markdown tables, printed as they grow and kept in a file."""

    def __init__(self, path: Path) -> None:
        self._path = path
        path.write_text("")
        self.say(f"{hardware()}; fockfit {ff.__version__}, NumPy {np.__version__} on {blas()}")

    def say(self, line: str) -> None:
        """Add a line."""
        print(line, flush=True)
        with self._path.open("a") as file:
            print(line, file=file)

    def table(self, title: str, *columns: str) -> None:
        """Start a table."""
        self.say(f"\n### {title}\n\n| {' | '.join(columns)} |\n|{'---|' * len(columns)}")

    def row(self, *cells: object) -> None:
        """Add a row to it."""
        self.say(f"| {' | '.join(map(str, cells))} |")

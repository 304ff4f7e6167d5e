"""Steps through sizes, layouts and kinds, and flags a cost that the work does not explain.

The work of a fit is taken as D^3 plus D^2 for each point, or D for each point of a grid.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

import fockfit as ff
from common import Array, Report, arguments, seconds, square_grid, timed, uniform_points
from lab_cases import after_loss

#: A step is flagged if its time grows by this much more than its work.
CLIFF = 3


class Step(NamedTuple):
    """One input, whose neighbour is the step before it."""

    name: str
    call: Callable[[], Any]
    work: float = 1


def best_time(call: Callable[[], Any]) -> float:
    """Of two turns, since a first call may wait for fresh memory."""
    return min(timed(call, 0.2)[0] for _ in range(2))


def cat(levels: int) -> Array:
    return after_loss(ff.states.cat(levels, np.sqrt(levels / 5)), (levels,), 0.01)


def fit(name: str, data: Any, dims: tuple[int, ...], work: float = 1) -> Step:
    return Step(name, partial(ff.reconstruct, data, dims, threads=1), work)


def parities(name: str, rho: Array, dims: tuple[int, ...], alpha: Array, on_grid: bool) -> Step:
    data, size = ff.simulate.wigner(rho, dims, alpha, sigma=0.05, parity=True), math.prod(dims)
    return fit(name, data, dims, size**3 + len(data) * size ** (1 if on_grid else 2))


def binned(shots: Any, count: int, reach: float = 6) -> ff.Data:
    z, edges = np.ravel(shots.shots), np.linspace(-reach, reach, count + 1)
    return ff.Heterodyne.histogram(np.histogram2d(z.imag, z.real, [edges] * 2)[0], edges, edges)


def levels_on_a_grid() -> Iterator[Step]:
    for d in (16, 32, 33, 64, 65, 128, 129, 256, 257, 320):
        yield parities(f"{d} levels", cat(d), (d,), square_grid(np.sqrt(d / 5) + 2, 151), True)


def levels_of_shots(kind: str) -> Iterator[Step]:
    for d in (8, 12, 16, 17, 24, 32, 33, 48, 64, 65, 96):
        yield fit(f"{d} levels", getattr(ff.simulate, kind)(cat(d), d, 50_000), (d,), d**2)


def numbers_of_shots() -> Iterator[Step]:
    for n in (4000 * 3**k for k in range(6)):
        yield fit(f"{n:,} shots", ff.simulate.heterodyne(cat(20), 20, n), (20,), n)


def layouts() -> Iterator[Step]:
    square = square_grid(5.5, 101)
    rings = np.outer(np.linspace(0, 5.5, 101), np.exp(2j * np.pi * np.arange(101) / 101))
    for name, alpha, on_grid in (
        ("square", square, True),
        ("polar", rings, True),
        ("square, cut to a disc", square[abs(square) < 5.5], True),
        ("square, turned", square * np.exp(0.3j), False),
        ("scattered", uniform_points(101**2, 1, 5.5), False),
    ):
        yield parities(name, cat(60), (60,), alpha, on_grid)


def two_mode_grids() -> Iterator[Step]:
    rho, one = np.kron(cat(10), cat(10)), square_grid(2.5, 21).ravel()
    pairs = np.stack(np.meshgrid(one, one), -1).reshape(-1, 2)
    for off in (0, 1e-12, 1e-3):
        alpha = pairs + off * uniform_points(len(pairs), 2, 1)
        yield parities(f"off by {off:g}", rho, (10, 10), alpha, off < 1e-10)


def histograms(levels: int, reach: float) -> Iterator[Step]:
    shots = ff.simulate.heterodyne(cat(levels), levels, 200_000)
    yield fit("its shots", shots, (levels,))
    for count in (1024, 256, 128, 64, 32):
        yield fit(f"{count} x {count} bins", binned(shots, count, reach), (levels,))


def posteriors() -> Iterator[Step]:
    shots = ff.simulate.heterodyne(cat(8), 8, 100_000)
    for name, data in (("64 x 64 bins", binned(shots, 64)), ("their 1e5 shots", shots)):
        yield Step(name, partial(ff.posterior, data, 8, threads=1))


def figures() -> Iterator[Step]:
    theta = np.arange(36) * np.pi / 36
    x = [ff.simulate.homodyne(cat(15), 15, 3000, theta=t, seed=k).x for k, t in enumerate(theta)]
    whole = ff.Homodyne(np.repeat(theta, 3000), np.ravel(x))
    for name, data in (("one set", whole), ("a list of 36", [*map(ff.Homodyne, theta, x)])):
        yield Step(name, ff.reconstruct(data, 15, threads=1).plot)


SWEEPS: dict[str, Callable[[], Iterator[Step]]] = {
    "posterior": posteriors,
    "parities on a grid": levels_on_a_grid,
    "heterodyne": partial(levels_of_shots, "heterodyne"),
    "homodyne": partial(levels_of_shots, "homodyne"),
    "shots": numbers_of_shots,
    "layouts": layouts,
    "two-mode grid": two_mode_grids,
    "histogram, 20 levels": partial(histograms, 20, 6),
    "histogram, 80 levels": partial(histograms, 80, 8),
    "figure": figures,
}

if __name__ == "__main__":
    chosen = arguments(__doc__, list(SWEEPS))
    report = Report(chosen.out / "cliffs.md")
    report.table("Neighbours, on one thread", "sweep", "step", "time", "growth over work's", "")
    for sweep in chosen.only[:1] if chosen.quick else chosen.only:
        steps = [(step.name, best_time(step.call), step.work) for step in SWEEPS[sweep]()]
        report.row(sweep, steps[0][0], seconds(steps[0][1]), "", "")
        for (_, before, less), (name, taken, work) in pairwise(steps):
            growth = taken / before / (work / less)
            report.row(
                sweep, name, seconds(taken), f"{growth:.2f}", "CLIFF" if growth > CLIFF else ""
            )

"""How accurate model="auto" is and what it costs, on states that its settings were not chosen on.

The data are simulated apart from fockfit.
"""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

import apart
import fockfit as ff
import reference
from common import (
    Array,
    Report,
    arguments,
    random_state,
    seconds,
    square_grid,
    timed,
    uniform_points,
)

SEED, RUNS, LEVELS = 29, 6, 20


def measured(kind: str, rho: Array, rng: np.random.Generator) -> ff.Data:
    if kind == "parity":
        return ff.Wigner(apart.GRID, apart.parities(rho, rng), sigma=0.05, parity=True)
    if kind == "homodyne":
        return ff.Homodyne(*apart.quadratures(rho, rng), efficiency=0.8)
    return ff.Heterodyne(apart.heterodyne_shots(rho, rng))


def kerr_under_loss() -> Array:
    rho = apart.density(apart.coherent(1.6))
    for _ in range(10):
        rho = apart.lossy(apart.turned(rho, 0, np.pi / 15), 0.004)
    return np.asarray(rho)


#: These leave levels to spare.
STATES = {
    "odd cat, 3% loss": apart.lossy(apart.coherent(1.6j) - apart.coherent(-1.6j), 0.03),
    "four-legged cat, dephased": apart.dephased(apart.cat(1.9) + apart.cat(1.9j), 0.01),
    "three-legged Kerr cat, made under loss": kerr_under_loss(),
    "Fock 4, 6% loss": apart.lossy(apart.fock(4), 0.06),
    "0 + 3, with a tenth of something else": 0.9 * apart.density(apart.fock(0) + apart.fock(3))
    + 0.1 * apart.padded(random_state(6, 3, 41)),
    "squeezed photon, heated": apart.heated(apart.squeezed(0.3, apart.fock(1)), 0.04),
    "displaced, squeezed and warm": apart.displaced(0.7j, apart.squeezed(0.4, apart.thermal(0.2))),
    "thermal, 0.7 photons": apart.thermal(0.7),
    "random, rank 1 in 10 levels": random_state(10, 1, 42),
    "random, rank 2 in 9 levels": random_state(9, 2, 43),
    "random, rank 4 in 7 levels": random_state(7, 4, 44),
}
#: These fit none of its assumptions.
HARD = {f"random, rank {rank} in all levels": random_state(LEVELS, rank, 45) for rank in (1, 3, 20)}


def errors(kind: str, rho: Array, runs: int, *options: dict[str, Any]) -> Array:
    """The mean trace distance of the fit with each set of options."""
    sets = [measured(kind, rho, np.random.default_rng([SEED, run])) for run in range(runs)]
    fits = [[ff.reconstruct(data, **one, progress=False) for one in options] for data in sets]
    return np.asarray(
        np.mean([[apart.trace_distance(r.rho, rho) for r in row] for row in fits], axis=0)
    )


def accuracy(report: Report, quick: bool) -> None:
    columns = ("plain", 'dims="auto"', 'model="auto"', "ratio", "for homodyne", "for heterodyne")
    report.table("Trace distance from the truth, by parities", "state", *columns)
    plain, runs = {"dims": LEVELS}, 1 if quick else RUNS
    ours, rows = plain | {"model": "auto"}, []
    for name, rho in [*(STATES | HARD).items()][: 1 if quick else None]:
        found = errors("parity", rho, runs, plain, {"dims": "auto"}, ours)
        shots = (np.divide(*errors(k, rho, runs, ours, plain)) for k in ("homodyne", "heterodyne"))
        rows.append([*found, found[2] / found[0], *shots])
        report.row(name, *(f"{x:.3f}" for x in rows[-1]))
    means = np.exp(np.mean(np.log(rows[: len(STATES)]), axis=0))
    report.row("geometric mean, with levels to spare", *(f"{x:.3f}" for x in means))


def joint_ket(modes: int, dim: int, size: float) -> Array:
    lobes = [functools.reduce(np.kron, [apart.coherent(x, dim)] * modes) for x in (size, -size)]
    return np.asarray((lobes[0] + lobes[1]) / np.linalg.norm(lobes[0] + lobes[1]))


def joint_cat(modes: int, dim: int, size: float, alpha: Array) -> tuple[ff.Data, int, Array]:
    rho = apart.lossy(joint_ket(modes, dim, size), 0.02, modes)
    values = np.random.default_rng(SEED).normal(apart.joint_parities(rho, alpha), 0.05)
    return ff.Wigner(alpha, values, sigma=0.05, parity=True), dim, rho


def cases(quick: bool) -> Iterator[tuple[str, tuple[ff.Data, int, Array]]]:
    rho, rng = STATES["odd cat, 3% loss"], np.random.default_rng(SEED)
    for kind in ("parity", "homodyne", "heterodyne"):
        yield f"odd cat, 20 levels, {kind}", (measured(kind, rho, rng), LEVELS, rho)
    if quick:
        return
    plane = square_grid(2.5, 25).ravel()
    pairs = np.stack(np.broadcast_arrays(plane[:, None], plane), -1).reshape(-1, 2)
    yield "two-mode cat, 12 levels each, 390,625 parities", joint_cat(2, 12, 1.5, pairs)
    name = "three-mode cat, 8 levels each, 1e5 parities"
    yield f"{name}, uniform", joint_cat(3, 8, 1.2, uniform_points(100_000, 3, 1.8))
    yield f"{name}, normal", joint_cat(3, 8, 1.2, reference.points((100_000, 3), 0.7))
    drawn = ff.sample_points(joint_ket(3, 8, 1.2), (8, 8, 8), 100_000)
    yield f"{name}, drawn from the ideal W", joint_cat(3, 8, 1.2, drawn)


def cost(report: Report, quick: bool) -> None:
    report.table("Whole calls", "case", "plain", "auto", "ratio", "trace distance: plain", "auto")
    for name, (data, dims, rho) in cases(quick):
        call = functools.partial(ff.reconstruct, data, dims, progress=False)
        plain, ours = (
            timed(functools.partial(call, model=m), 0 if quick else 1) for m in (None, "auto")
        )
        distances = (f"{apart.trace_distance(r.rho, rho):.3f}" for _, r in (plain, ours))
        report.row(
            name, seconds(plain[0]), seconds(ours[0]), f"{ours[0] / plain[0]:.2f}", *distances
        )


if __name__ == "__main__":
    chosen = arguments(__doc__, ["accuracy", "cost"])
    for part in chosen.only:
        {"accuracy": accuracy, "cost": cost}[part](
            Report(chosen.out / f"automatic-{part}.md"), chosen.quick
        )

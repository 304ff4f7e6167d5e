"""What `estimate` costs beside the fit, and how wide its interval on the fidelity is."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np

import fockfit as ff
from common import Array, Report, arguments, seconds, square_grid, timed
from experiments import SHOTS, Dims
from lab_cases import LAB_CASES, after_loss, two_mode_cat_ket

#: The data, the dims and the ket.
Case = tuple[ff.Data, Dims, Array]


def cat(levels: int, kind: str, scattered: bool = False, **settings: float) -> Case:
    """One that fills half of its levels, after 1% loss."""
    amplitude = np.sqrt(levels / 5)
    ket = ff.states.cat(levels, amplitude)
    rho = after_loss(ket, (levels,), 0.01)
    grid = square_grid(amplitude + 2, 2 * levels + 1)
    if scattered:
        grid = grid + np.random.default_rng(0).normal(0, 0.01, grid.shape)
    where = grid if kind == "wigner" else SHOTS
    return getattr(ff.simulate, kind)(rho, levels, where, **settings), (levels,), ket


def histogram(levels: int) -> Case:
    data, dims, ket = cat(levels, "heterodyne")
    assert isinstance(data, ff.Heterodyne)
    shots, edges = np.ravel(data.shots), np.linspace(-8, 8, 65)
    counts = np.histogram2d(shots.imag, shots.real, [edges, edges])[0]
    return ff.Heterodyne.histogram(counts, edges, edges), dims, ket


def two_mode_cat() -> Case:
    case = LAB_CASES["two-mode cat, 12 x 12 levels, all pairs of two 25 x 25 grids"]
    return case.data(), case.dims, two_mode_cat_ket()


def w_state(modes: int, shots: int, noise: float = 0) -> Case:
    ket, dims = ff.states.w(modes), (2,) * modes
    return ff.simulate.heterodyne(ket, dims, shots, noise=noise), dims, ket


ONE_MODE: dict[str, Callable[[int], Case]] = {
    "parity": partial(cat, kind="wigner", sigma=0.05, parity=True),
    "parity, off the grid": partial(cat, kind="wigner", scattered=True, sigma=0.05, parity=True),
    "histogram": histogram,
    "heterodyne": partial(cat, kind="heterodyne"),
    "heterodyne, 1 noise photon": partial(cat, kind="heterodyne", noise=1.0),
    "homodyne": partial(cat, kind="homodyne"),
    "homodyne, efficiency 0.8": partial(cat, kind="homodyne", efficiency=0.8),
}
CASES: dict[str, Callable[[], Case]] = {
    **{
        f"cat, {levels} levels, {name}": partial(make, levels)
        for name, make in ONE_MODE.items()
        for levels in (20, 28, 50, 80)
    },
    "two-mode cat, all pairs of two grids": two_mode_cat,
    "W state, 4 modes": partial(w_state, 4, SHOTS),
    "W state, 4 modes, 1 noise photon": partial(w_state, 4, SHOTS, 1),
    "W state, 7 modes, 1e5 shots": partial(w_state, 7, 100_000),
    "W state, 9 modes, 1e5 shots": partial(w_state, 9, 100_000),
}

if __name__ == "__main__":
    chosen = arguments(__doc__, list(CASES))
    report = Report(chosen.out / "estimates.md")
    report.table("Error bars", "data", "fit", "first call", "in fits", "second call", "width")
    for name in chosen.only[:1] if chosen.quick else chosen.only:
        data, dims, ket = CASES[name]()
        fit, result = timed(partial(ff.reconstruct, data, dims), 0.5)
        calls = []
        for _ in range(2):
            start = time.perf_counter()
            e = result.estimate(ket)
            calls.append(time.perf_counter() - start)
        first, second = map(seconds, calls)
        report.row(
            name, seconds(fit), first, f"{calls[0] / fit:.1f}", second, f"{e.high - e.low:.3f}"
        )

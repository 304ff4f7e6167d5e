"""What `calibrate=True` costs, in plain fits of the same data with a perfect calibration."""

from collections.abc import Callable
from functools import partial

import numpy as np

import fockfit as ff
from common import Array, Report, arguments, random_state, seconds, square_grid, timed
from estimates import Case, cat, w_state
from experiments import lossy, miscalibrated

#: Each with another calibration.
REPEATS = 5


def parities(state: Array, extent: float, points: int, sigma: float) -> Case:
    grid = square_grid(extent, points)
    return (
        ff.simulate.wigner(state, len(state), grid, sigma=sigma, parity=True),
        (len(state),),
        state,
    )


CASES: dict[str, Callable[[], Case]] = {
    "random state of rank 2, 8 levels, parity": lambda: parities(random_state(8, 2), 3.5, 41, 0.02),
    "lossy Fock state 7, 12 levels, parity": lambda: parities(
        lossy(np.diag(np.eye(12)[7]), (12,), 0.02), 4, 61, 0.03
    ),
    "cat, 20 levels, parity": partial(cat, 20, "wigner", sigma=0.01, parity=True),
    "cat, 35 levels, parity": partial(cat, 35, "wigner", sigma=0.03, parity=True),
    "thermal state, 14 levels, parity": lambda: parities(ff.states.thermal(14, 0.5), 3.5, 41, 0.01),
    "cat, 14 levels, homodyne": partial(cat, 14, "homodyne"),
    "cat, 14 levels, heterodyne": partial(cat, 14, "heterodyne"),
    "W state, 3 modes, heterodyne": partial(w_state, 3, 100_000),
}

if __name__ == "__main__":
    chosen = arguments(__doc__, list(CASES))
    report = Report(chosen.out / "calibration.md")
    report.table("Calibration", "data", "plain fit", "calibrated", "in fits", "undetermined")
    for name in chosen.only[:1] if chosen.quick else chosen.only:
        data, dims, _ = CASES[name]()
        plain = timed(partial(ff.reconstruct, data, dims), 0.5)[0]
        times, wide = [], 0
        for seed in range(REPEATS):
            recorded = miscalibrated(data, np.random.default_rng(seed))[0]
            time, fit = timed(partial(ff.reconstruct, recorded, dims, calibrate=True), 0.2)
            times.append(time)
            wide += any("do not determine the calibration" in one for one in fit.warnings)
        usual = float(np.median(times))
        report.row(
            name, seconds(plain), seconds(usual), f"{usual / plain:.0f}", f"{wide} of {REPEATS}"
        )

"""How often the bootstrap's nominal 95% intervals hold the true value."""

from collections.abc import Callable
from functools import partial

import numpy as np

import fockfit as ff
from common import Array, Report, arguments, random_state, square_grid

GRID = square_grid(2.5, 21)
FUNCTIONS: dict[str, Callable[[Array], float]] = {
    "P0": lambda rho: rho[0, 0].real,
    "Im rho[0, 1]": lambda rho: rho[0, 1].imag,
    "mean n": lambda rho: np.arange(len(rho)) @ rho.diagonal().real,
    "purity": lambda rho: float(np.vdot(rho, rho).real),
}


def without_sigma(rho: Array, dim: int, seed: int) -> ff.Data:
    return ff.Wigner(GRID, ff.simulate.wigner(rho, dim, GRID, sigma=0.02, seed=seed).values)


KINDS: dict[str, Callable[..., ff.Data]] = {
    "Wigner": partial(ff.simulate.wigner, alpha=GRID, sigma=0.02),
    "Wigner, no sigma": without_sigma,
    "heterodyne": partial(ff.simulate.heterodyne, shots=5000),
    "homodyne": partial(ff.simulate.homodyne, shots=5000),
}
STATES = {
    "mixed": 0.7 * random_state(3, 2) + 0.3 * np.eye(3) / 3,
    "pure": random_state(3, 1),
}

if __name__ == "__main__":
    chosen = arguments(__doc__, list(STATES))
    replicas = 20 if chosen.quick else 200
    report = Report(chosen.out / "coverage.md")
    report.table("Coverage, 3 levels", "state", "experiments", "data", *FUNCTIONS)
    for name in chosen.only:
        experiments = 2 if chosen.quick else {"mixed": 400, "pure": 100}[name]
        for kind, measure in KINDS.items():
            rho, hits = STATES[name], np.zeros(len(FUNCTIONS))
            for seed in range(experiments):
                data = measure(rho, 3, seed=seed)
                b = ff.bootstrap(data, 3, replicas=replicas, seed=seed, progress=False)
                for i, function in enumerate(FUNCTIONS.values()):
                    low, high = b.interval(function)
                    hits[i] += low <= function(rho) <= high
            report.row(name, experiments, kind, *(f"{share:.0%}" for share in hits / experiments))

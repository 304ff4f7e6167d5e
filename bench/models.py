"""Stated models beside the lab's own script, coverage with other dims, and the test of a model.

The data are simulated apart from fockfit, in 40 levels.
"""

import functools
import itertools
import multiprocessing
import os
import warnings
import zlib
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

import apart
import fockfit as ff
import scripts
from automatic import measured
from common import Array, Report, arguments
from experiments import purity

SEED = 29
RUNS, POSTERIOR_RUNS, SAMPLES = 200, 40, 400

_A = apart.lowering(100)
PHOTONS, VARIANCE = _A.T @ _A, (_A + _A.T) @ (_A + _A.T) / 2
CAT = apart.cat(2)


class State(NamedTuple):
    """With the levels that hold all but 0.1% of it, and a model that is true."""

    rho: Array
    needed: int
    model: Any


def decaying(start: float) -> ff.Model:
    return ff.Model(lambda size: apart.cat(size), "loss", size=start)


STATES = {
    "thermal": State(apart.thermal(0.5), 7, "gaussian"),
    "squeezed": State(apart.lossy(apart.squeezed(0.92), 0.1), 17, "gaussian"),
    "decayed cat": State(apart.lossy(apart.cat(1.5), 0.2), 8, decaying(1.3)),
    "cat": State(apart.lossy(CAT, 0.02), 13, decaying(1.8)),
}


def mean_of(observable: Array) -> Callable[[Array], float]:
    return lambda rho: float(np.sum(observable[: len(rho), : len(rho)].T * rho).real)


def in_db(variance: float) -> float:
    return float(-10 * np.log10(2 * max(variance, 1e-3)))


def data_for(state: str, kind: str, number: int) -> ff.Data:
    rng = np.random.default_rng([SEED, zlib.crc32(f"{state} {kind}".encode()), number])
    return measured(kind, STATES[state].rho, rng)


def credible(p: ff.Posterior, function: Callable[[Array], float]) -> ff.Estimate:
    return ff.Estimate(np.median([*map(function, p.states)]), *p.interval(function))


class Row(NamedTuple):
    """A number to publish. The plain fit and the posterior are told the axis of a squeezing."""

    state: str
    kind: str
    dims: int
    script: Callable[[Any], ff.Estimate]
    function: Callable[[Array], float] | None
    observable: Array | None = None
    parameter: str = ""


_SQUEEZING = lambda rho: in_db(mean_of(VARIANCE)(rho)), VARIANCE, "squeezing_db"
_PROJECTOR = apart.padded(apart.density(CAT), 100)
ROWS = {
    "squeezing in dB, Gaussian fit": Row(
        "squeezed",
        "parity",
        30,
        lambda d: scripts.gaussian_fit(d, scripts.squeezing_db),
        *_SQUEEZING,
    ),
    "squeezing in dB, variance fit": Row(
        "squeezed", "homodyne", 30, scripts.variance_fit, *_SQUEEZING
    ),
    "photons, Gaussian fit": Row(
        "thermal",
        "parity",
        14,
        lambda d: scripts.gaussian_fit(d, scripts.photons),
        mean_of(PHOTONS),
        PHOTONS,
    ),
    "photons, mean power": Row(
        "thermal", "heterodyne", 14, scripts.mean_power, mean_of(PHOTONS), PHOTONS
    ),
    "fidelity, overlap integral": Row(
        "cat",
        "parity",
        20,
        lambda d: scripts.overlap_integral(d, apart.parities(CAT)),
        mean_of(_PROJECTOR),
        _PROJECTOR,
    ),
    "purity, square integral": Row("cat", "parity", 20, scripts.square_integral, purity),
    "amplitude, fit of a cat": Row("cat", "parity", 20, scripts.cat_fit, None, None, "size"),
}
QUIET: dict[str, Any] = {"threads": 1, "progress": False}


def by_each_method(name: str, number: int) -> dict[str, ff.Estimate]:
    row = ROWS[name]
    data = data_for(row.state, row.kind, number)
    r = ff.reconstruct(data, row.dims, model=STATES[row.state].model, **QUIET)
    found = {"script": row.script(data)}
    found["model"] = r.parameters[row.parameter] if row.parameter else r.estimate(row.function)
    if row.observable is not None:
        e = ff.reconstruct(data, row.dims, **QUIET).estimate(row.observable)
        found["plain"] = ff.Estimate(*map(in_db, (e.value, e.high, e.low))) if row.parameter else e
    if row.function is not None and number < POSTERIOR_RUNS:
        p = ff.posterior(data, row.dims, samples=SAMPLES, seed=number, **QUIET)
        found["posterior"] = credible(p, row.function)
    return found


def share_held(found: list[ff.Estimate], truth: float) -> str:
    return f"{np.mean([e.low <= truth <= e.high for e in found]):.1%}"


def summary(found: list[ff.Estimate], truth: float) -> str:
    if not found:
        return ""
    error = np.sqrt(np.mean([(e.value - truth) ** 2 for e in found]))
    return (
        f"{error:.2g}, {np.mean([e.high - e.low for e in found]):.3g}, {share_held(found, truth)}"
    )


def against_scripts(report: Report, run: Callable[..., list[Any]]) -> None:
    methods = ("plain", "posterior", "model", "script")
    report.table(
        "Error (rms), width, covered", "number, script", "state", "data", "truth", *methods
    )
    for name, row in ROWS.items():
        truth = row.function(STATES[row.state].rho) if row.function else 2
        results = run(by_each_method, name)
        cells = (summary([one[m] for one in results if m in one], truth) for m in methods)
        report.row(name, row.state, row.kind, f"{truth:.3g}", *cells)


FUNCTIONS = {"photons": mean_of(PHOTONS), "variance": mean_of(VARIANCE), "purity": purity}


def in_dims(state: str, kind: str, dims: Any, number: int) -> dict[tuple[str, str], ff.Estimate]:
    data = data_for(state, kind, number)
    plain = ff.reconstruct(data, dims, **QUIET)
    r = ff.reconstruct(data, dims, model=STATES[state].model, **QUIET)
    found = {("model", name): r.estimate(f) for name, f in FUNCTIONS.items()}
    found["estimate", "photons"], found["estimate", "variance"] = map(
        plain.estimate, (PHOTONS, VARIANCE)
    )
    if number < POSTERIOR_RUNS:
        p = ff.posterior(data, plain.dims, samples=SAMPLES, seed=number, **QUIET)
        found |= {("posterior", name): credible(p, f) for name, f in FUNCTIONS.items()}
    return found


def other_dims(report: Report, run: Callable[..., list[Any]]) -> None:
    methods = ("estimate", "model", "posterior")
    report.table(f"Covered: {', '.join(FUNCTIONS)}", "state", "data", "dims", *methods)
    for state, kind, auto in itertools.product(
        [*STATES][:3], ("parity", "homodyne"), (True, False)
    ):
        dims = "auto" if auto else 2 * STATES[state].needed
        results = run(in_dims, state, kind, dims)
        shares = {
            key: share_held(
                [one[key] for one in results if key in one], FUNCTIONS[key[1]](STATES[state].rho)
            )
            for key in results[0]
        }
        report.row(
            state,
            kind,
            dims,
            *(", ".join(v for k, v in shares.items() if k[0] == m) for m in methods),
        )


def tested(kind: str, share: float, number: int) -> tuple[float | None, bool]:
    rho = (1 - share) * apart.lossy(apart.squeezed(0.4), 0.1) + share * apart.density(apart.fock(2))
    data = measured(kind, rho, np.random.default_rng([SEED, round(1000 * share), number]))
    r = ff.reconstruct(data, 14, model="gaussian", **QUIET)
    return r.p_value, bool(r.warnings)


def power(report: Report, run: Callable[..., list[Any]]) -> None:
    shares = (0.01, 0.02, 0.05, 0.1, 0.2)
    columns = ("p < 0.05", "uniform (KS)", "warned", *(f"rejected with {x:.0%}" for x in shares))
    report.table("A Gaussian model, with a share of Fock 2", "data", *columns)
    for kind in ("parity", "homodyne", "heterodyne"):
        p, warned = np.transpose(run(tested, kind, 0))
        caught = (np.mean([x < 1e-3 for x, _ in run(tested, kind, one, runs=40)]) for one in shares)
        true = (
            f"{np.mean(p < 0.05):.1%}",
            f"{stats.kstest(p, 'uniform').pvalue:.2f}",
            f"{warned.mean():.1%}",
        )
        report.row(kind, *true, *(f"{x:.0%}" for x in caught))


PARTS = {"scripts": against_scripts, "dims": other_dims, "power": power}

if __name__ == "__main__":
    chosen = arguments(__doc__, list(PARTS))
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # Each core has a process.
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(None, spawn, warnings.simplefilter, ("ignore",)) as pool:

        def run_all(function: Callable[..., Any], *given: Any, runs: int = RUNS) -> list[Any]:
            numbers = [POSTERIOR_RUNS] if chosen.quick else range(runs)
            return list(pool.map(functools.partial(function, *given), numbers))

        for part in chosen.only:
            PARTS[part](Report(chosen.out / f"models-{part}.md"), run_all)

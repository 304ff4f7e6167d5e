"""How often nominal 95% intervals hold the true value, with their bias and their width."""

import functools
import itertools
import multiprocessing
import os
import warnings
import zlib
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import numpy as np

import fockfit as ff
from common import Array, Report, arguments
from experiments import MEASUREMENTS, QUALITIES, TARGETS, Target, amplified, miscalibrated

#: With the names of a cell and the number of an experiment, this fixes its data.
SEED = 11
EXPERIMENTS = 200
#: Fewer than the default, for time's sake. More only make the ends of an interval less noisy.
SAMPLES = 400
#: These methods take seconds for each experiment, and so get fewer.
FEWER_EXPERIMENTS = {"posterior": 100, "calibrated-estimate": 100, "calibrated-posterior": 40}
#: A cell's data may end in this. Its vacuum run then has this many thermal photons.
WITH_VACUUM, VACUUM_PHOTONS = " and vacuum", 0.03


class Cell(NamedTuple):
    """Names from experiments.py."""

    state: str
    quality: str
    data: str


class Outcome(NamedTuple):
    """Of one quantity in one experiment."""

    truth: float
    fitted: float
    value: float
    low: float
    high: float
    warned: bool


Outcomes = dict[str, Outcome]


def expectation(observable: Array, rho: Array) -> float:
    return float(np.sum(observable.conj() * rho).real)


def measured(cell: Cell, number: int) -> tuple[Target, Array, ff.Data]:
    target = TARGETS[cell.state]
    rho = target.prepared(cell.quality)
    rng = np.random.default_rng([SEED, zlib.crc32(" ".join(cell).encode()), number])
    return target, rho, MEASUREMENTS[cell.data](rho, target.dims, rng)


def by_estimate(cell: Cell, number: int) -> Outcomes:
    target, rho, data = measured(cell, number)
    fit = ff.reconstruct(data, target.dims, threads=1, progress=False)
    return estimates(target, rho, fit)


def estimates(target: Target, rho: Array, fit: ff.Result) -> Outcomes:
    outcomes = {}
    for name, observable in target.observables().items():
        truth, fitted = (expectation(observable, state) for state in (rho, fit.rho))
        e = fit.estimate(observable)
        outcomes[name] = Outcome(truth, fitted, e.value, e.low, e.high, bool(fit.warnings))
    return outcomes


def by_posterior(cell: Cell, number: int) -> Outcomes:
    target, rho, data = measured(cell, number)
    return credible_intervals(target, rho, {"data": data}, number)


def credible_intervals(target: Target, rho: Array, given: dict[str, Any], seed: int) -> Outcomes:
    shared = {**given, "dims": target.dims, "threads": 1, "progress": False}
    fit = ff.reconstruct(**shared)
    p = ff.posterior(samples=SAMPLES, seed=seed, **shared)
    outcomes = {}
    for name, function in target.functions().items():
        median = float(np.median([function(state) for state in p.states]))
        ends = p.interval(function)
        outcomes[name] = Outcome(function(rho), function(fit.rho), median, *ends, bool(p.warnings))
    return outcomes


def recorded(cell: Cell, number: int) -> tuple[Target, Array, dict[str, Any], dict[str, float]]:
    """The third are the arguments of a fit, and the last is the true calibration."""
    kind = cell.data.removesuffix(WITH_VACUUM)
    target, rho, data = measured(cell._replace(data=kind), number)
    data, truth = miscalibrated(data, np.random.default_rng([SEED, number]))
    given = {"data": data, "calibrate": True}
    if kind != cell.data:
        warm = amplified(np.diag(np.arange(len(rho)) == 0) + 0j, target.dims, VACUUM_PHOTONS)
        run = MEASUREMENTS[kind](warm, target.dims, np.random.default_rng([SEED, number, 1]))
        given["vacuum"] = miscalibrated(run, np.random.default_rng([SEED, number]))[0]
    return target, rho, given, truth


def by_calibrated_estimate(cell: Cell, number: int) -> Outcomes:
    """The parameters are given as a share of the true contrast, scale or gain."""
    target, rho, given, calibration = recorded(cell, number)
    fit = ff.reconstruct(dims=target.dims, **given, threads=1, progress=False)
    outcomes = estimates(target, rho, fit)
    for name, truth in calibration.items():
        e = fit.calibration[name]
        unit = (
            calibration.get("contrast", calibration.get("gain", 1)) if name == "offset" else truth
        )
        value, *ends = ((x - truth) / unit + (name != "offset") for x in (e.value, e.low, e.high))
        outcomes[name] = Outcome(
            name != "offset", value, value, min(ends), max(ends), bool(fit.warnings)
        )
    return outcomes


def by_calibrated_posterior(cell: Cell, number: int) -> Outcomes:
    return credible_intervals(*recorded(cell, number)[:3], number)


def by_bootstrap(cell: Cell, number: int) -> Outcomes:
    target, rho, data = measured(cell, number)
    b = ff.bootstrap(data, target.dims, seed=number, threads=1, progress=False)
    outcomes = {}
    for name, observable in target.observables().items():
        function = functools.partial(expectation, observable)
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            ends = b.interval(function)
        fitted, median = function(b.result.rho), float(np.median([*map(function, b.states)]))
        outcomes[name] = Outcome(function(rho), fitted, median, *ends, bool(said))
    return outcomes


def every(*names: Iterable[str]) -> list[Cell]:
    return [Cell(*one) for one in itertools.product(*names)]


METHODS: dict[str, tuple[Callable[[Cell, int], Outcomes], list[Cell]]] = {
    "estimate": (by_estimate, every(TARGETS, QUALITIES, MEASUREMENTS)),
    # Shots take five times as long, so each kind of them gets one state.
    "posterior": (
        by_posterior,
        [
            *every(TARGETS, ["lossy", "hot"], ["parity"]),
            Cell("W", "lossy", "heterodyne"),
            Cell("squeezed", "hot", "noisy heterodyne"),
            Cell("cat", "lossy", "lossy homodyne"),
        ],
    ),
    "calibrated-estimate": (
        by_calibrated_estimate,
        [
            *every(["cat", "squeezed"], ["pure", "hot"], ["parity", "parity and vacuum"]),
            Cell("W", "lossy", "heterodyne"),
            Cell("cat", "lossy", "lossy homodyne"),
        ],
    ),
    "calibrated-posterior": (
        by_calibrated_posterior,
        every(["cat"], ["lossy"], ["parity", "parity and vacuum"]),
    ),
    "bootstrap": (by_bootstrap, [Cell("cat", "lossy", "parity")]),
}


def coverage(outcomes: Iterable[Outcome]) -> float:
    """An interval that ends at the edge of the states holds a truth there, but for rounding."""
    return float(np.mean([one.low - 1e-9 <= one.truth <= one.high + 1e-9 for one in outcomes]))


def summary(outcomes: list[Outcome]) -> list[str]:
    truth, fitted, value, low, high, warned = np.mean(outcomes, axis=0)
    biases = (f"{x - truth:+.3f}" for x in (fitted, value))
    return [
        f"{truth:.3f}",
        *biases,
        f"{high - low:.3f}",
        f"{coverage(outcomes):.1%}",
        f"{warned:.1%}",
    ]


if __name__ == "__main__":
    chosen = arguments(__doc__, list(METHODS))
    report = Report(chosen.out / "coverage.md")
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # Each core has a process.
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        for method in chosen.only:
            run, cells = METHODS[method]
            count = 1 if chosen.quick else FEWER_EXPERIMENTS.get(method, EXPERIMENTS)
            figures = ("truth", "bias of the fit", "bias", "width", "covered", "warned")
            report.table(f"{method}, {count} experiments a cell", "state", "data", "of", *figures)
            rows = []
            for cell in cells[:2] if chosen.quick else cells:
                results = list(pool.map(run, [cell] * count, range(count)))
                for name in results[0]:
                    rows.append([one[name] for one in results])
                    report.row(f"{cell.quality} {cell.state}", cell.data, name, *summary(rows[-1]))
            shares = [coverage(row) for row in rows]
            report.say(f"\nCovered: {np.mean(shares):.1%} in all, and at least {min(shares):.1%}.")

"""A series against a loop over its frames, and the master equation against the lab's own script.

The data are simulated apart from fockfit, with the seeds 0, 1, 2, ...
"""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from typing import Any

import numpy as np
from scipy import optimize, stats

import apart
import fockfit as ff
from common import Array, Report, arguments, in_new_process, seconds, timed, with_peak_memory

DIM, SIGMA, SPAN = 20, 0.05, 600.0
PHOTONS = np.diag(np.arange(float(DIM)))
ALL_RATES, LOSS_ALONE = (1 / 300, 0.05, 1 / 2000, 0.01, 0.002), (1 / 300, 0, 0, 0, 0)
#: The first state, the rates, and the data.
CASES = {
    "cat, loss alone": (apart.cat(2, DIM), LOSS_ALONE, "parity"),
    "cat": (apart.cat(1.8, DIM), ALL_RATES, "parity"),
    "coherent": (apart.coherent(1.5, DIM), ALL_RATES, "parity"),
    "binomial": (np.pad([1, 0, 2**0.5, 0, 1], (0, DIM - 5)), ALL_RATES, "parity"),
    "cat, raw volts": (apart.cat(1.8, DIM), ALL_RATES, "volts"),
    "cat, 100 readouts": (apart.cat(1.8, DIM), ALL_RATES, "readouts"),
    "cat, homodyne": (apart.cat(1.8, DIM), ALL_RATES, "homodyne"),
}


@cache
def states_of(case: str, count: int) -> tuple[Array, Array]:
    times = np.linspace(0, SPAN, count)
    return times, apart.evolved(CASES[case][0], times, CASES[case][1])


def measured(rho: Array, kind: str, rng: np.random.Generator) -> Any:
    if kind == "homodyne":
        return ff.Homodyne(*apart.quadratures(rho, rng, 5000), efficiency=0.8)
    if kind == "readouts":
        even = rng.binomial(100, 0.52 + 0.47 * apart.parities(rho))
        return ff.Wigner(apart.GRID, even / 50 - 1, parity=True, shots=100, readout=(0.01, 0.05))
    values = apart.parities(rho, rng, SIGMA)
    if kind == "volts":
        return ff.Wigner(apart.GRID, 1e-4 - 3e-4 * values, parity=True)
    return ff.Wigner(apart.GRID, values, parity=True, sigma=SIGMA)


def frames_of(case: str, count: int, seed: int = 0) -> list[Any]:
    rng = np.random.default_rng(seed)
    return [measured(rho, CASES[case][2], rng) for rho in states_of(case, count)[1]]


def speed(report: Report, quick: bool) -> None:
    frames = frames_of("cat, loss alone", 8 if quick else 200)
    budget = 0.1 if quick else 10
    report.table(f"{len(frames)} frames, with photon numbers", "way", "time", "ratio", "mean width")

    def loop(threads: int | None) -> float:
        each = [ff.reconstruct(one, DIM, threads=threads).estimate(PHOTONS) for one in frames]
        return float(np.mean([e.high - e.low for e in each]))

    ours, e = timed(lambda: ff.series(frames, DIM, progress=False).estimate(PHOTONS), budget)
    report.row("series", seconds(ours), "", f"{np.mean(e.high - e.low):.3f}")
    for name, threads in (("a loop", None), ("a loop on one thread", 1)):
        taken, width = timed(lambda: loop(threads), budget)  # noqa: B023 - it is called at once
        report.row(name, seconds(taken), f"{taken / ours:.1f}x", f"{width:.3f}")
    report.table("The master equation", "case", "time")
    for case in [*CASES][: 1 if quick else None]:
        data = frames_of(case, 8 if quick else 40)
        report.row(case, seconds(timed(lambda: rates_of(case, data), budget / 3)[0]))  # noqa: B023


def rates_of(case: str, frames: list[Any], threads: int | None = None) -> ff.Series:
    names = ("contrast", "offset") if CASES[case][2] == "volts" else ()
    at = states_of(case, len(frames))[0]
    return ff.series(
        frames, DIM, at=at, model="lindblad", calibrate=names, threads=threads, progress=False
    )


def footprint(count: int, model: Any) -> tuple[float, float]:
    frames = frames_of("cat, loss alone", count)

    def work() -> ff.Estimate:
        return ff.series(frames, DIM, model=model, progress=False).estimate(PHOTONS)

    (taken, _), peak = with_peak_memory(lambda: timed(work, 0))
    return taken, peak


def memory(report: Report, quick: bool) -> None:
    report.table("Growth", "model", "frames", "their values", "time", "peak memory")
    for model in (None, "lindblad"):
        for count in (8,) if quick else (200, 2000):
            taken, peak = in_new_process(footprint, count, model)
            sizes = (f"{one / 1e6:.1f} MB" for one in (8 * count * apart.GRID.size, peak))
            report.row(model, count, next(sizes), seconds(taken), next(sizes))


def script(times: Array, frames: list[Any]) -> ff.Estimate:
    """The loss rate from one fit of a decaying cat to all frames. Only its size is unknown too."""
    z, values = apart.GRID.ravel(), np.ravel([one.values for one in frames])

    def curve(_: None, size: float, rate: float) -> Array:
        a = size * np.exp(-rate * times / 2)[:, None]
        lobes = np.exp(-2 * abs(z - a) ** 2) + np.exp(-2 * abs(z + a) ** 2)
        fringes = 2 * np.exp(-2 * (abs(z) ** 2 + size**2 - a**2)) * np.cos(4 * a * z.imag)
        return np.ravel((lobes + fringes) / (2 + 2 * np.exp(-2 * size**2)))

    best, covariance = optimize.curve_fit(curve, None, values, [1.9, 1 / 250])
    half = 1.96 * covariance[1, 1] ** 0.5
    return ff.Estimate(best[1], best[1] - half, best[1] + half)


def decaying_cat(at: float, size: float, loss_rate: float) -> Any:
    a = size * np.exp(-loss_rate * at / 2)
    lobes = np.array([apart.coherent(a, DIM), apart.coherent(-a, DIM)])
    coherence = np.exp(-2 * (size**2 - a**2))
    return lobes.T @ [[1, coherence], [coherence, 1]] @ lobes.conj()


def trial(case: str, count: int, seed: int) -> tuple[Array, float, bool]:
    """The intervals of the rates and of two frames' photons, the p-value, and any warning."""
    s = rates_of(case, frames_of(case, count, seed), 1)
    n = s.estimate(PHOTONS)
    ends = [(e.low, e.high) for e in s.parameters.values()]
    return (
        np.array(ends + [(n.low[k], n.high[k]) for k in (0, count // 2)]),
        s.p_value,
        bool(s.warnings),
    )


def lifetimes(count: int, seed: int) -> list[tuple[float, float, float]]:
    case = "cat, loss alone"
    times, frames = states_of(case, count)[0], frames_of(case, count, seed)
    model = ff.Model(decaying_cat, size=1.9, loss_rate=1 / 250)
    fits = rates_of(case, frames, 1), ff.series(frames, DIM, at=times, model=model, threads=1)
    rates = [*(s.parameters["loss_rate"] for s in fits), script(times, frames)]
    return [(1 / e.value, 1 / e.high, 1 / e.low) for e in rates]


def coverage(report: Report, quick: bool) -> None:
    count, runs = (8, 2) if quick else (40, 200)
    columns = (*apart.RATES, "photons: first, middle", "p < 0.05", "uniform (KS)", "warned")
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        report.table("Covered, and width over Cramér-Rao", "case", "runs", *columns)
        for case, (first, rates, kind) in [*CASES.items()][: 2 if quick else None]:
            own = runs if kind == "parity" or quick else runs // 2
            ends, p, warned = map(
                np.array,
                zip(*pool.map(trial, [case] * own, [count] * own, range(own)), strict=True),
            )
            times, states = states_of(case, count)
            truths = [*rates, *np.einsum("kij,ji->k", states[[0, count // 2]], PHOTONS).real]
            held = [
                f"{x:.1%}" for x in ((ends[..., 0] <= truths) & (truths <= ends[..., 1])).mean(0)
            ]
            ratios = np.diff(ends[:, :5]).mean(0)[:, 0] / (
                2 * 1.96 * apart.cramer_rao(first, times, rates)
            )
            cells = (
                h + f", {r:.2f}" * (kind == "parity") for h, r in zip(held, ratios, strict=False)
            )
            tests = f"{np.mean(p < 0.05):.1%}", f"{stats.kstest(p, 'uniform').pvalue:.2f}"
            report.row(case, own, *cells, ", ".join(held[5:]), *tests, f"{warned.mean():.1%}")
        report.table("A lifetime of 300", "way", "rms error", "half width", "covered")
        found = np.array([*pool.map(lifetimes, [count] * runs, range(runs))])
        for way, (value, low, high) in zip(
            ("lindblad", "a model with at", "script"), found.transpose(1, 2, 0), strict=True
        ):
            error, held_by = (
                np.sqrt(np.mean((value - 300) ** 2)),
                np.mean((low <= 300) & (high >= 300)),
            )
            report.row(way, f"{error:.2f}", f"{np.mean(high - low) / 2:.2f}", f"{held_by:.1%}")


if __name__ == "__main__":
    parts = {"speed": speed, "memory": memory, "coverage": coverage}
    chosen = arguments(__doc__, list(parts))
    for part in chosen.only:
        parts[part](Report(chosen.out / f"series-{part}.md"), chosen.quick)

"""Fits of long chains, and a pass against JAX and against the size of the problem."""

import time
from argparse import Namespace
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

import fockfit as ff
from chain_cases import ChainCase
from chain_jax import Pass, factors_of, padded, passes_of
from common import Array, Report, arguments, seconds, timed

FITS = [
    ChainCase("cluster", 100, 200_000),
    ChainCase("ladder", 20, 200_000),
    ChainCase("W", 30, 200_000),
    ChainCase("cluster", 35, 6_000_000, noise=1.5),
]
#: Shots that JAX takes at a time, so that they stay in the cache.
BATCHES = [250, 1000, 5000]
#: The sizes are timed in turn, so that a change of the load strikes all alike.
ROUNDS = 3
SEEDS = range(100, 110)


def fits(report: Report, chosen: Namespace) -> None:
    columns = ("true fidelity", "fitted: mean", "rms error", "worst", "within 0.03", "within 0.05")
    report.table("Fits", "chain", *columns, "warned", "time", "estimate")
    for case in [ChainCase("cluster", 6, 5000)] if chosen.quick else FITS:
        rows = []
        for seed in SEEDS:
            ideal = case.ideal(seed)
            truth = case.degraded(ideal)
            data, start = case.data(truth, seed), time.perf_counter()
            c = ff.chain.reconstruct(data, 2)
            fitted = time.perf_counter()
            c.estimate(ideal)
            times = fitted - start, time.perf_counter() - fitted
            rows.append((truth.fidelity(ideal), c.state.fidelity(ideal), bool(c.warnings), *times))
            del c, data
        true, found, warned, *both = np.transpose(rows)
        errors = found - true
        figures = true.mean(), found.mean(), np.sqrt((errors**2).mean()), max(errors, key=abs)
        counts = (abs(errors) < 0.03).sum(), (abs(errors) < 0.05).sum(), warned.sum()
        report.row(
            case,
            *(f"{x:.3f}" for x in figures),
            *(f"{count:.0f} of {len(rows)}" for count in counts),
            *(seconds(np.median(one)) for one in both),
        )


def own_pass(case: ChainCase) -> tuple[float, Array, Array, float, Array]:
    """Its time, with the factors kept. Then the shots, the tensors, the value and the gradient."""
    truth = case.degraded(case.ideal(0))
    data = case.data(truth, 0)
    assert isinstance(data, ff.Heterodyne)
    bonds, tensors, value, gradient, times = truth._native.passes(data._native, 16, ("cpu", 0))
    spent = float(np.median(times[1:]))
    return spent, np.asarray(data.shots), padded(tensors, bonds), value, padded(gradient, bonds)


def fastest(passes: Iterable[Pass], value: float, gradient: Array, budget: float) -> float:
    """All are timed, and the value and the gradient must be confirmed by half of them or more.

    With JAX 0.10.2 on AVX-512, XLA's fusion gives one way a gradient that is 3% off its own
    unfused one.
    """
    times, agreed = [], 0
    for one in passes:
        theirs, slope = one()
        slope = np.where(gradient == 0, 0, slope)  # The padding.
        error = np.linalg.norm(slope - gradient) / np.linalg.norm(gradient)
        if abs(theirs / value - 1) <= 1e-4 and error <= 1e-3:
            agreed += 1
        else:
            print(f"One way in JAX gives {theirs} for {value}, and a gradient {error:.1%} off.")
        times.append(timed(one, budget)[0])
    if 2 * agreed < len(times):
        raise RuntimeError("JAX and fockfit disagree on the likelihood or its gradient")
    return min(times)


def against_jax(report: Report, chosen: Namespace) -> None:
    report.table("A pass", "chain", "fockfit", "jitted JAX", "ratio", "in batches", "ratio")
    for case in [ChainCase("cluster", 4, 10_000)] if chosen.quick else FITS[:3]:
        own, shots, tensors, value, gradient = own_pass(case)
        factors, constant = factors_of(shots)
        cells = []
        for sizes in ([case.shots], BATCHES):
            spent = fastest(
                passes_of(tensors, factors, sizes),
                value + constant,
                gradient,
                0.01 if chosen.quick else 2,
            )
            cells += [seconds(spent), f"{spent / own:.1f}x"]
        report.row(case, seconds(own), *cells)


def scaling(report: Report, chosen: Namespace) -> None:
    report.table("Scaling of a pass", "chain", "time", "10x the modes", "10x the shots")
    sizes = (
        [(4, 1000)]
        if chosen.quick
        else [(10, 20_000), (10, 200_000), (20, 200_000), (100, 20_000), (100, 200_000)]
    )
    for modes, shots in sizes:
        case = ChainCase("cluster", modes, shots)
        larger = replace(case, modes=10 * modes), replace(case, shots=10 * shots)
        times = np.median(
            [[own_pass(one)[0] for one in (case, *larger)] for _ in range(ROUNDS)], axis=0
        )
        report.row(case, seconds(times[0]), *(f"{one / times[0]:.1f}x" for one in times[1:]))


PARTS = {"jax": against_jax, "scaling": scaling, "fits": fits}

if __name__ == "__main__":
    asked = arguments(__doc__, list(PARTS))
    written = Report(asked.out / "chain_speed.md")
    for part in asked.only:
        PARTS[part](written, asked)

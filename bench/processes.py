"""Process tomography against JAX and CVXPY, and the coverage of its error bars.

The data are simulated with QuTiP, apart from fockfit, with the seeds 0, 1, 2, ...
"""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np

import apart
import fockfit as ff
import gates
import reference
from common import Array, Report, arguments, seconds, timed

SIGMA, GRID = 0.04, gates.square(2.5, 21)
#: How to make the experiment, its data, and its share of the runs.
CASES: dict[str, tuple[Any, str, float]] = {
    "binomial, 6 inputs": (partial(gates.binomial, 10), "parity", 1),
    "binomial, 4 inputs": (partial(gates.binomial, 10, 4), "parity", 1),
    "binomial, 20 levels": (partial(gates.binomial, 20), "parity", 0.5),
    "binomial, no loss": (partial(gates.binomial, 10, 6, 0), "parity", 1),
    "binomial, 100 readouts": (partial(gates.binomial, 10), "readouts", 0.5),
    "binomial, homodyne": (partial(gates.binomial, 8), "homodyne", 0.5),
    "binomial, calibrated": (partial(gates.binomial, 8), "volts", 0.25),
    "two qubits": (gates.two_qubits, "two modes", 0.25),
    "SNAP, 8 levels, 25 probes": (gates.snap, "parity", 0.5),
    "SNAP, 5 levels, homodyne": (partial(gates.snap, 5, 4, 1.2), "homodyne", 0.25),
}


def speed(report: Report, quick: bool) -> None:
    import process_baselines as baselines  # noqa: PLC0415 - the other part's workers need no JAX

    columns = "fockfit", "with checks", "JAX", "ratio", "CVXPY", "ratio", "fidelity, on 6 levels"
    report.table("The fit", "case", *columns)
    for name, e, alpha in [
        ("binomial qubit", gates.binomial(6 if quick else 20), GRID),
        ("lossy SNAP", gates.snap(*((5, 4, 1) if quick else (32, 10, 3))), gates.square(4.5, 21)),
    ]:
        data, budget = e.parities(np.random.default_rng(0), alpha, SIGMA), 0.1 if quick else 5
        fit = partial(ff.process, e.inputs, data, e.dims)
        own, p = timed(partial(fit, diagnose=False), budget)
        if not p.converged:
            raise RuntimeError(f"a benchmark's fit did not converge:\n{p}")
        checked = timed(fit, budget)[0]
        operators = np.pi / 2 * reference.wigner_factors(alpha, e.dims[0])
        given = np.array(e.inputs, complex), operators, np.array([x.values for x in data]), SIGMA
        descent, value = baselines.stiefel(*given, rank=len(e.kraus), goal=p.objective, limit=300)
        cells = [
            ("over " if value > p.objective else "") + seconds(descent),
            f"{descent / own:.1f}",
        ]
        if len(p.choi) > 100:
            cells += ["not run", ""]
        else:
            convex, best = baselines.convex(*given, "SCS")
            if not -0.01 < p.objective - best < p.gap + 0.01:
                raise RuntimeError(f"CVXPY has found {best}, against\n{p}")
            cells += [seconds(convex), f"{convex / own:.0f}"]
        gate = e.gate * (np.arange(e.gate.shape[1]) < 6)
        waited, found = timed(partial(p.estimate, gate), 0)
        cells.append(f"{seconds(waited)}: {found} for {e.fidelity(gate):.3f}")
        report.row(name, seconds(own), seconds(checked), *cells)


def fit_of(case: str, seed: int) -> ff.Process:
    e, kind, rng = CASES[case][0](), CASES[case][1], np.random.default_rng(seed)
    fit = partial(ff.process, e.inputs, dims=e.dims, threads=1)
    if kind == "homodyne":
        return fit([ff.Homodyne(*apart.quadratures(x, rng), efficiency=0.8) for x in e.outputs])
    if kind == "two modes":
        return fit(e.parities(rng, reference.points((1000, 2), 0.6), SIGMA))
    if kind == "parity":
        return fit(e.parities(rng, GRID, SIGMA))
    means = [one.values for one in e.parities(rng, GRID, 0)]
    if kind == "readouts":
        counts = rng.binomial(100, 0.5 + np.array(means) / 2)
        return fit([ff.Wigner(GRID, one / 50 - 1, parity=True, shots=100) for one in counts])
    volts = 0.1 + 0.8 * np.array([np.exp(-2 * abs(GRID) ** 2), *means])
    vacuum, *data = (ff.Wigner(GRID, rng.normal(x, SIGMA), parity=True, sigma=SIGMA) for x in volts)
    return fit(data, calibrate=True, vacuum=vacuum)


def one_run(case: str, seed: int) -> Array:
    """Whether the three intervals hold, their widths, and whether the fit warns."""
    e, p = CASES[case][0](), fit_of(case, seed)
    pairs = [(p.estimate(e.gate), e.fidelity()), None, None]
    # A transfer matrix that is dear has many entries, so fewer runs tell as much.
    if p.kraus.shape[2] == 2 or seed % 10 == 0:
        q = p.logical(e.code)
        pairs[1:] = (q.ptm, e.ptm()), (q.leakage, 1 - e.ptm()[0, 0])
    row = np.full(7, np.nan)
    for i, (found, truth) in enumerate(filter(None, pairs)):
        row[2 * i] = np.mean((found.low <= truth + 1e-12) & (truth - 1e-12 <= found.high))
        row[2 * i + 1] = np.mean(found.high - found.low)
    row[6] = bool(p.warnings)
    return row


def coverage(report: Report, quick: bool) -> None:
    columns = "fidelity", "transfer matrix", "leakage"
    report.table("Coverage of 95% intervals, and mean width", "case", "runs", *columns, "warned")
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        for case in [*CASES][:2] if quick else CASES:
            runs = 2 if quick else round(400 * CASES[case][2])
            mean = np.nanmean([*pool.map(partial(one_run, case), range(runs))], axis=0)
            cells = (f"{mean[i]:.1%}, {mean[i + 1]:.3f}" for i in (0, 2, 4))
            report.row(case, runs, *cells, f"{mean[6]:.1%}")


if __name__ == "__main__":
    parts = {"speed": speed, "coverage": coverage}
    chosen = arguments(__doc__, [*parts])
    tables = Report(chosen.out / "processes.md")
    for part in chosen.only:
        parts[part](tables, chosen.quick)

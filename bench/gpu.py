"""A GPU against the CPU: first whether it gives the same answers, then how fast it is.

Times are for whole calls on NumPy arrays, so they include the copy to the device.
"""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import fockfit as ff
from common import Report, arguments, random_state, seconds, square_grid, timed, uniform_points
from fockfit import _core
from lab_cases import LAB_CASES, all_pairs
from workloads import PAPER_CASES, Fit, fits, prepared

#: Two sums of the objective may differ by this share of it.
ROUNDING = 1e-11


def tiny_cases() -> dict[str, Callable[[], Fit]]:
    """One for each form of a pass, at a size that emulated kernels can take."""
    wigner, shots, homodyne = ff.simulate.wigner, ff.simulate.heterodyne, ff.simulate.homodyne
    pairs = all_pairs(square_grid(1.5, 6), square_grid(1.5, 6))
    plane = square_grid(3.5, 12)
    cases: dict[str, tuple[Callable[[], ff.Data], Any]] = {
        "one mode's kets": (lambda: ff.Husimi(plane, ff.husimi(ff.states.cat(20, 2j), plane)), 20),
        "kets": (partial(shots, ff.states.w(5), 2, 1500), 2),
        "a small state": (partial(shots, random_state(4, 2), 2, 3000, noise=0.5), 2),
        "operators": (partial(wigner, random_state(20, 1), (4, 5), uniform_points(300, 2)), (4, 5)),
        "grid of a plane": (
            partial(wigner, random_state(8, 2), 8, square_grid(3, 33), sigma=0.02),
            8,
        ),
        "grid of two modes": (partial(wigner, random_state(9, 2), 3, pairs, sigma=0.01), 3),
        "table and loss": (
            partial(homodyne, ff.states.cat(14, 1.5j), 14, 30_000, efficiency=0.8),
            14,
        ),
    }
    return {name: partial(prepared, *case) for name, case in cases.items()}


def fault(fit: Fit, cpu: ff.Result, gpu: ff.Result) -> str:
    """What is wrong with the GPU's result, if anything. The CPU judges the state itself."""
    judged = fit(device="cpu", initial=gpu.rho, solver="pgd", max_iterations=0, diagnose=False)
    slack = ROUNDING * max(abs(cpu.objective), 1)
    if not gpu.converged:
        return "it did not converge"
    if abs(judged.objective - gpu.objective) > slack + 1e-3 * gpu.tol:
        return f"its objective is {gpu.objective!r}, but the CPU finds {judged.objective!r} there"
    if gpu.objective - gpu.gap > cpu.objective + slack:
        return "the CPU found a state below the bound of its certificate"
    return ""


def main() -> None:
    """Print the table, and fail if any answer differs."""
    every = fits()
    full = {title: every[name] for title, name in PAPER_CASES.items()}
    full |= {name: every[name] for name in LAB_CASES}
    chosen = arguments(__doc__, list(full))
    _, available, detail = _core.backends()[-1]
    if not available:
        sys.exit(detail)
    cases = tiny_cases() if chosen.quick else {name: full[name] for name in chosen.only}
    report = Report(chosen.out / "gpu.md")
    report.say(f"GPU: {detail}")
    report.table("The GPU against the CPU", "fit", "CPU", "GPU", "ratio", "fidelity", "check")
    faults = []
    budget = 0 if chosen.quick else 4
    for name, prepare in cases.items():
        fit = prepare()
        fit(device="cuda", max_iterations=1, diagnose=False)  # Loads the kernels and libraries.
        (slow, cpu), (fast, gpu) = (timed(partial(fit, device=d), budget) for d in ("cpu", "cuda"))
        faults.append(fault(fit, cpu, gpu))
        times = (seconds(slow), seconds(fast), f"{slow / fast:.3g}x")
        report.row(name, *times, f"{gpu.fidelity(cpu.rho):.5f}", faults[-1] or "agrees")
    if any(faults):
        sys.exit(f"{np.count_nonzero(faults)} of the GPU's results are wrong")


if __name__ == "__main__":
    main()

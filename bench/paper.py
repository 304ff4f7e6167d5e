"""The experiments of Li et al., arXiv:2509.06305, with a table and a figure for each."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import fockfit as ff
from common import (
    Array,
    Report,
    arguments,
    bell_state,
    certified,
    in_new_process,
    seconds,
    square_grid,
    timed,
    uniform_points,
    with_peak_memory,
)
from numpy_maps import coherent_kets


class Curves:
    """Times and fidelities of some methods over one variable."""

    def __init__(self, report: Report, title: str, variable: str) -> None:
        self.report, self.title, self.variable = report, title, variable
        self.points: dict[str, list[tuple[float, float, float]]] = defaultdict(list)
        report.table(title, variable, "method", "time", "F")

    def add(self, x: float, method: str, taken: float, fidelity: float = np.nan) -> None:
        """Record one run."""
        self.points[method].append((x, taken, max(1 - fidelity, 1e-9) if fidelity >= 0 else np.nan))
        self.report.row(
            f"{x:g}", method, seconds(taken), f"{fidelity:.5f}" if fidelity >= 0 else ""
        )

    def draw(self, axes: Any) -> None:
        """The time in one panel and, if there is another, the infidelity in that."""
        for column, (ax, label) in enumerate(zip(axes, ("seconds", "1 - F"), strict=False), 1):
            for method, rows in self.points.items():
                x, y = np.array(rows)[:, [0, column]].T
                ax.semilogy(x, y, "o-", label=method, markersize=4)
            wide = x.min() > 0 and x.max() / x.min() > 15
            ax.set(xlabel=self.variable, ylabel=label, xscale="log" if wide else "linear")
        axes[0].set_title(self.title, fontsize="medium")
        axes[0].legend(fontsize="small")


class Paper:
    """Each public method is one experiment."""

    def __init__(self, out: Path, quick: bool) -> None:
        self.report, self.out, self.quick = Report(out / "paper.md"), out, quick
        self.curves: list[Curves] = []

    def _size(self, full: Any, small: Any) -> Any:
        return small if self.quick else full

    def _time(self, call: Callable[[], Any]) -> tuple[float, Any]:
        return timed(call, self._size(0.4, 0))

    def _start(self, title: str, variable: str) -> Curves:
        self.curves.append(Curves(self.report, title, variable))
        return self.curves[-1]

    def _fit(
        self, x: float, method: str, data: ff.Data, dims: Any, state: Array, **options: Any
    ) -> None:
        taken, r = self._time(partial(ff.reconstruct, data, dims, **options))
        self.curves[-1].add(x, method, taken, (r if options else certified(r)).fidelity(state))

    def run(self, name: str) -> None:
        """Run an experiment, and save its figure."""
        self.curves = []
        getattr(self, name)()
        rows = 1 if name == "edoc" else 2
        figure = Figure(figsize=(4.2 * len(self.curves), 2.8 * rows), layout="constrained")
        for curves, axes in zip(
            self.curves, figure.subplots(rows, len(self.curves), squeeze=False).T, strict=True
        ):
            curves.draw(axes)
        figure.savefig(self.out / f"paper-{name}.png", dpi=80)

    def edoc(self) -> None:
        """1. EDOC against Padé, in batches of 512."""
        import baselines  # noqa: PLC0415 - keeps JAX out of the process that measures memory

        curves, alpha = (
            self._start("512 displacement operators", "N"),
            uniform_points(512, 1).ravel(),
        )
        for dim in self._size((10, 20, 40, 70, 100), (4, 8)):
            taken, expected = self._time(partial(ff.displacement, alpha, dim, work_dim=dim))
            curves.add(dim, "EDOC, fockfit", taken)
            for method, make in (("EDOC, JAX", baselines.edoc), ("Pad\u00e9, JAX", baselines.pade)):
                call = make(dim)
                # JAX's Padé approximant is itself only good to about 1e-8 here.
                np.testing.assert_allclose(call(alpha), expected, atol=1e-6)
                curves.add(dim, method, self._time(lambda f=call: f(alpha).block_until_ready())[0])  # type: ignore[misc]

    def _cat(self, x: float, dim: int, alpha: Array) -> None:
        import baselines  # noqa: PLC0415

        cat, curves = ff.states.cat(dim, 2), self.curves[-1]
        q = ff.husimi(cat, alpha)
        self._fit(x, "fockfit", ff.Husimi(alpha, q), dim, cat)
        assemble = baselines.assembly(dim, baselines.thermal(-(-3 * dim // 2), 0))
        assemble(alpha[:, None]).block_until_ready()
        taken, rho = self._time(lambda: baselines.scs(np.asarray(assemble(alpha[:, None])), q))
        curves.add(x, "EDOC + HST + SCS", taken, ff.fidelity(ff.project(rho), cat))
        steps = self._size(2000, 50)
        taken, (rho, _) = self._time(
            lambda: baselines.r_rho_r(coherent_kets(alpha, dim), q, 0, steps)
        )
        curves.add(x, f"R\u03c1R, {steps} steps", taken, ff.fidelity(rho, cat))

    def one_mode(self) -> None:
        """2. A cat of amplitude 2, from exact values of Q."""
        self._start("Q on 20 x 20 over \u00b14", "N")
        for dim in self._size((20, 32, 60, 100), (12,)):
            self._cat(dim, dim, square_grid(4, 20).ravel())
        self._start("Q on 15 x 15, N = 32", "\u03b1 max")
        for extent in self._size((2, 3, 4, 5), (3,)):
            self._cat(extent, self._size(32, 12), square_grid(extent, 15).ravel())

    def two_modes(self) -> None:
        """3. The binomial Bell state, from values of W."""
        self._start("3,000 exact values", "N")
        for dim in self._size((6, 8, 10), (5,)):
            data = ff.simulate.wigner(bell_state(dim), dim, uniform_points(3000, 2))
            self._fit(dim, "auto", data, dim, bell_state(dim))
            self._fit(dim, "pgd", data, dim, bell_state(dim), solver="pgd")
        self._start("N = 6, noise \u03c3 = 0.1", "points")
        bell = bell_state(6)
        for count in self._size((3000, 10_000, 30_000, 100_000, 300_000), (1000, 3000)):
            for method, points in (
                ("uniform over \u00b12", uniform_points(count, 2)),
                ("importance", ff.sample_points(bell, 6, count)),
            ):
                self._fit(count, method, ff.simulate.wigner(bell, 6, points, sigma=0.1), 6, bell)

    def four_modes(self) -> None:
        """4. A W state from noise-free shots, with 1,000 stochastic steps as in the paper."""
        count, steps = self._size((200_000, 1000), (5000, 40))
        self._start(f"{count:,} shots; {steps} steps of 256", "N")
        for dim in self._size((2, 3, 4, 5), (2,)):
            state = ff.states.w((dim,) * 4)
            data = ff.simulate.heterodyne(state, dim, count)
            self._fit(dim, "auto", data, dim, state)
            for name, kind in (("SSG", ff.SSG), ("ASSG-r", ff.ASSGr)):
                solver = kind(batch_size=256, inner=steps // 20, epochs=20)
                # A step at N = 5 is an eigensolve of 625 x 625, so the time is capped.
                self._fit(dim, name, data, dim, state, solver=solver, time_limit=20)
            if dim == 2:
                printed = ff.ASSGr(
                    batch_size=256, inner=steps // 5, epochs=5, step=1000, safeguards=False
                )
                self._fit(dim, "ASSG-r as printed", data, dim, state, solver=printed)
        state = ff.states.w(4)
        data = ff.simulate.heterodyne(state, 2, count)
        self._start("ASSG-r, N = 2, T = 100", "batch size")
        for size in self._size((10, 50, 200, 1000, 4096), (10, 50)):
            self._fit(
                size,
                "ASSG-r",
                data,
                2,
                state,
                solver=ff.ASSGr(batch_size=size, epochs=self._size(30, 2)),
            )
        self._start("ASSG-r, N = 2, B = 256", "inner iterations")
        for inner in self._size((16, 64, 256, 512), (4, 16)):
            self._fit(inner, "ASSG-r", data, 2, state, solver=ff.ASSGr(batch_size=256, inner=inner))

    def many_modes(self) -> None:
        """5. W states of two-level modes."""
        count = self._size(100_000, 2000)
        curves = self._start(f"{count:,} shots", "modes")
        for modes in self._size((*range(1, 10), 11), (1, 3)):
            taken, fidelity, leading, peak = in_new_process(_w_state, modes, count)
            curves.add(modes, "auto", taken, fidelity)
        self.report.say(
            f"\nAt {modes} modes: {peak / 1e9:.2f} GB allocated; "
            f"the leading eigenvector has F = {leading:.4f}."
        )

    def noise(self) -> None:
        """6. Four modes behind noisy amplifiers."""
        self._start("W state of four modes", "noise photons")
        for count in self._size((10**6, 10**7), (10**4,)):
            for photons in self._size(range(5), (0, 1)):
                data = ff.simulate.heterodyne(ff.states.w(4), 2, count, noise=photons)
                self._fit(photons, f"{count:,} shots", data, 2, ff.states.w(4))


def _w_state(modes: int, count: int) -> tuple[float, float, float, float]:
    state = ff.states.w(modes)
    data = ff.simulate.heterodyne(state, 2, count)
    (taken, r), peak = with_peak_memory(
        lambda: timed(lambda: certified(ff.reconstruct(data, 2)), 0)
    )
    leading = r.rho[:, r.populations.argmax()]
    for _ in range(20):
        leading = r.rho @ leading
    return taken, r.fidelity(state), ff.fidelity(leading, state), peak


if __name__ == "__main__":
    chosen = arguments(
        __doc__, ["edoc", "one_mode", "two_modes", "four_modes", "many_modes", "noise"]
    )
    paper = Paper(chosen.out, chosen.quick)
    for experiment in chosen.only:
        paper.run(experiment)

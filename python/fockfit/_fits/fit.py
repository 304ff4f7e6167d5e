"""The main job: from data to a certified density matrix."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from .. import _core
from .._inputs.arguments import Auto, Dims, integer, number, runtime_of, seed_of
from .._inputs.arrays import Array, Table, device_of, empty, table
from .._inputs.state_arguments import State, state_within
from .._measurements.base import Data, data_list
from .calibration import Calibrate, References, Vacuum, request
from .cutoff import Cutoff
from .kept import Kept
from .model import AnyModel, Modelling, ample_dims, is_stated, model_text
from .progress import Progress, progress_bar
from .ranks import on_every_rank, sum_across
from .record import new_record
from .result import Result, result_from
from .solvers import Solver, solver_settings


@dataclass
class Job:
    """A fit whose arguments have been checked."""

    data: list[Data]
    dims: tuple[int, ...]
    settings: dict[str, object]
    initial: Table | None
    runtime: tuple[str, int]
    model: Modelling | None = None

    def __post_init__(self) -> None:
        """Make room for the state, where the arrays are."""
        device = max([device_of(self.initial), *(part._device for part in self.data)])
        if self.runtime[0] == "cpu" or (self.runtime[0] == "auto" and device < 0):
            _core.require_fit(self.dims, self.settings, self.runtime)
        else:
            _core.require_memory(self.dims, 1)
        size = math.prod(self.dims)
        self.rho: Array = empty((size, size), complex, -1 if self.runtime[0] == "cpu" else device)
        self._out = table(self.rho)

    def run(self, callback: Callable[..., bool] | None = None, total: Any = None) -> Result:
        """Fit. ``total`` sums an array across ranks."""
        native = [part._native for part in self.data]
        model = self.model or Modelling(None, self.dims)
        settings = {**self.settings, "model": model.native()}
        try:
            fields = _core.reconstruct(
                native, self.dims, settings, self.initial, self._out, self.runtime, callback, total
            )
        except ValueError as error:
            raise error from model.cause or error.__cause__
        own: dict[str, Any] = {"_threads": self.runtime[1], "_sharded": total is not None}
        result = result_from(fields | own, self.rho)
        model.complete(result)
        return result


def limits_of(
    tol: float | None, rank: int | None, time_limit: float | None, max_iterations: int | None
) -> dict[str, object]:
    """The settings that end or limit a fit, checked."""
    limits: dict[str, object] = {
        "tol": None if tol is None else number("tol", tol),
        "rank": None if rank is None else integer("rank", rank),
        "time_limit": None if time_limit is None else number("time_limit", time_limit),
    }
    if max_iterations is not None:
        limits["max_iterations"] = integer("max_iterations", max_iterations, 0)
    return limits


def reconstruct(
    data: Data | Sequence[Data],
    dims: Dims | Auto,
    *,
    model: AnyModel = None,
    solver: Solver = "auto",
    tol: float | None = None,
    rank: int | None = None,
    initial: State | None = None,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    device: str = "auto",
    threads: int | None = None,
    seed: int = 0,
    progress: bool | None = None,
    callback: Callable[[Progress], object] | None = None,
    comm: Any = None,
    diagnose: bool = True,
    calibrate: Calibrate = (),
    vacuum: Vacuum = None,
    reference: References = None,
) -> Result:
    """Find the density matrix that fits the data best, and prove how close to the best it is.

    Values are fitted by least squares, and shots by maximum likelihood. However the fit ends, the
    result is a physical state with a valid ``gap``. Read its ``warnings``.

    Args:
        data: One set of data, or a list to be fitted together. Beside shots, values need sigma.
        dims: Fock levels: one number for all modes, or one each. "auto" takes those that the data
            call for, by trial fits that take at most half of ``time_limit``.
        reference: Runs on known states, as [(state, data), ...]. They share the calibration too.
        model: "auto" gives the most accurate state that the data allow. "gaussian" or a `Model`
            gives `Result.parameters`, tighter estimates, and a test of the model. ``gap`` still
            refers to the optimum over all states.
        solver: "auto", "lbfgs", "pgd", "ssg" or "assg-r", or a `PGD`, `SSG` or `ASSGr`.
        tol: The gap to reach, in nats or chi-squared; for values without sigma, in units of
            objective / n. The default is min(1e-3 D^2, 10).
        rank: The largest rank allowed. That is not convex, so ``converged`` then means stationary.
        initial: A state to start from, such as the last result. Another cutoff is padded or cut.
        max_iterations: The most iterations. By default each method gives up after 20,000.
        time_limit: Seconds for the fit and its checks. The certificate takes one more pass.
        device: "auto" (where the arrays are), "cpu", "cuda" or "cuda:N".
        threads: CPU threads. The default is FOCKFIT_THREADS, or else every core.
        seed: For random starts and batches. With the same input and threads, it fixes every bit.
        progress: Whether to show a bar. By default, long fits do on a terminal or in a notebook.
        callback: Called with a `Progress` after each iteration. Returning True stops the fit.
        comm: An mpi4py communicator. Each rank passes its own shard, and all get the same result.
        diagnose: False leaves out the checks of the data behind ``warnings``.
        calibrate: What to fit with the state: any of "contrast", "offset" and "alpha_scale" for
            values, and of "gain" and "offset" for shots. True takes all. The sets of a list share
            them. ``gap`` is then that of the state at the fitted `Result.calibration`.
        vacuum: A run of the same measurement on the vacuum, or a list of them. It shares the
            calibration, and may hold some thermal photons.
    """

    def prepare(levels: tuple[int, ...]) -> Job:
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be callable, got {callback!r}")
        settings = {
            **solver_settings(solver),
            "seed": seed_of(seed),
            "diagnose": bool(diagnose),
            "calibrate": wanted.native(),
            **limits_of(tol, rank, cutoff.time_limit, max_iterations),
        }
        start = None if initial is None else state_within("initial", initial, levels)
        return Job(
            parts, levels, settings, start, runtime_of(device, threads), Modelling(model, levels)
        )

    total = sum_across(comm)
    cutoff = on_every_rank(comm, lambda: Cutoff(dims, threads, time_limit))
    if comm is None:
        parts = data_list(data)
        wanted = request(calibrate, vacuum, reference, dims)
        levels = cutoff.of(parts, parts[0].modes)
        ample = isinstance(dims, str) and is_stated(model)
        job = prepare(ample_dims(parts, levels) if ample else levels)
    else:
        parts = on_every_rank(comm, lambda: data_list(data, may_be_empty=True))
        wanted = on_every_rank(comm, lambda: request(calibrate, vacuum, reference, dims))
        modes = max(comm.allgather(parts[0].modes if parts else 1))
        own = on_every_rank(comm, lambda: cutoff.of(parts, modes))
        chosen = [one for one in comm.allgather(own if isinstance(dims, str) else ()) if one]
        if isinstance(dims, str):
            own = tuple(map(max, zip(*chosen, strict=False)))
        job = on_every_rank(comm, lambda: prepare(own))
        progress = progress if comm.rank == 0 else False
    kept = on_every_rank(comm, lambda: Kept(parts, wanted.runs, job.runtime[1]))
    with progress_bar(progress) as bar:
        watched = bar is not None or callback is not None
        result = job.run(partial(report, bar, callback) if watched else None, total)
    result._data, result._calibrate = kept, (*wanted.names,) if result.calibration else ()
    result._known = wanted.known
    options = (
        job.settings
        | limits_of(tol, rank, time_limit, None)
        | {"calibrate": None}
        | wanted.options()
    )
    result._record = new_record(
        dims="auto" if isinstance(dims, str) else [*job.dims],
        model=model_text(model),
        initial=None if initial is None else "given",
        device=device,
        threads=job.runtime[1] or None,
        **options,
    )
    result.warnings += cutoff.warnings + wanted.doubts(parts)
    return result


def report(bar: Any, callback: Callable[[Progress], object] | None, *fields: Any) -> bool:
    """Show one iteration. True stops the fit."""
    step = Progress(*fields)
    if bar is not None:
        gap = f", gap {step.gap:.3g} of {step.tol:.3g}" if math.isfinite(step.gap) else ""
        bar.set_postfix_str(f"{step.solver}, objective {step.objective:.8g}{gap}", refresh=False)
        bar.update()
    return callback is not None and bool(callback(step))

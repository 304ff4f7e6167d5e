"""Error bars by resampling."""

import os
import threading
import time
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _core
from ._arguments import Dims, generator, integer, number, runtime_of, seed_of
from ._arrays import to_host
from ._base import Data, Resampler, data_list
from ._fit import Job, reconstruct
from ._progress import progress_bar
from ._result import Result
from ._state_arguments import state_table

#: An eigenvalue below this is taken for zero, in counting the parameters of a fit.
_LEAST_WEIGHT = 1e-4
#: Up to this size a replica ends too soon to be worth a callback that can stop it.
_LARGEST_UNWATCHED = 32
#: Seconds between looks at the workers.
_POLL = 0.005


@dataclass(frozen=True, eq=False)
class Bootstrap:
    """States fitted to resampled data.

    Attributes:
        states: The replicas' density matrices, of shape (replicas, D, D), in NumPy.
        result: The fit to the data themselves.
    """

    states: NDArray[np.complex128]
    result: Result

    def interval(
        self, function: Callable[[NDArray[np.complex128]], Any], level: float = 0.95
    ) -> tuple[Any, Any]:
        """Return the percentile interval (low, high) of a real function of the density matrix.

        The function may return an array. Near a pure state every fit is biased towards mixed
        states, and so is the interval: it will lie below a true fidelity or purity of 1.
        """
        level = number("level", level)
        if not 0 < level < 1:
            raise ValueError(f"level must be between 0 and 1, got {level}")
        values = np.real_if_close([function(state) for state in self.states], tol=1e6)
        if np.iscomplexobj(values) or not np.isfinite(values).all():
            raise ValueError("function must return real, finite numbers")
        low, high = np.quantile(
            values, [(1 - level) / 2, (1 + level) / 2], axis=0, method="weibull"
        )
        return (float(low), float(high)) if values.ndim == 1 else (low, high)


def _resamplers(parts: list[Data], fit: Result) -> list[Resampler]:
    rho = to_host(fit.rho)
    rank = int((np.linalg.eigvalsh(rho) > _LEAST_WEIGHT).sum())
    freedom = 1 - (2 * len(rho) * rank - rank**2 - 1) / sum(len(part) for part in parts)
    return [part._resampler(fit.rho, fit.dims, freedom) for part in parts]


def bootstrap(
    data: Data | Sequence[Data],
    dims: Dims,
    *,
    replicas: int = 200,
    seed: int = 0,
    threads: int | None = None,
    progress: bool | None = None,
) -> Bootstrap:
    """Fit resampled copies of the data, in parallel, each starting from the fit to the data.

    Shots are drawn again with replacement. Values are the fit's predictions plus Gaussian noise of
    their ``sigma`` or, without it, plus their residuals with random signs.
    """
    parts = data_list(data)
    replicas, seed = integer("replicas", replicas, 2), seed_of(seed)
    workers = runtime_of("auto", threads)[1] or _default_threads()
    fit = reconstruct(parts, dims, threads=threads, progress=False)
    _core.require_memory(fit.dims, replicas)
    resamplers = _resamplers(parts, fit)
    initial = state_table("initial", fit.rho)
    states = np.empty((replicas, *fit.rho.shape), np.complex128)
    verdicts: list[bool] = []
    indices = iter(range(replicas))
    abandoned = threading.Event()

    def work() -> None:
        while not abandoned.is_set() and (index := next(indices, None)) is not None:
            rng = generator(seed, index)
            settings: dict[str, object] = {"solver": "auto", "diagnose": False}
            job = Job([draw(rng) for draw in resamplers], fit.dims, settings, initial, ("auto", 1))
            result = job.run(
                (lambda *_: abandoned.is_set()) if len(states[0]) > _LARGEST_UNWATCHED else None
            )
            states[index] = to_host(result.rho)
            verdicts.append(result.converged)

    with ThreadPoolExecutor(workers) as pool, progress_bar(progress, replicas) as bar:
        try:
            tasks = [pool.submit(work) for _ in range(workers)]
            # Sleeping, unlike waiting on a lock, is safe to interrupt with Ctrl-C.
            while not any(task.done() for task in tasks):
                time.sleep(_POLL)
                if bar is not None:
                    bar.update(len(verdicts) - bar.n)
            for task in sorted(tasks, key=lambda task: not task.done()):
                task.result()
        finally:
            abandoned.set()
    if unconverged := verdicts.count(False):
        warnings.warn(f"{unconverged} of {replicas} replicas did not converge", stacklevel=2)
    return Bootstrap(states, fit)


def _default_threads() -> int:
    if os.environ.get("FOCKFIT_THREADS", "").isdigit():
        return max(int(os.environ["FOCKFIT_THREADS"]), 1)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1

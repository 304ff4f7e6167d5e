"""The outcome of a fit."""

import os
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import astuple, dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._display import plot
from .._display.notebook import Summarised
from .._inference.samples import Function, columns_of
from .._inputs.arguments import names_of, number
from .._inputs.arrays import Array, Table, to_host
from .._inputs.devices import beside
from .._inputs.extras import require
from .._inputs.state_arguments import (
    State,
    is_function,
    observable_within,
    state_table,
    state_within,
)
from .._measurements.operators import named_fidelity
from . import store, stored_result
from .archive import Archive
from .calibration import Wanted, corrected
from .estimate import Estimate
from .kept import Kept
from .record import Recorded, new_record, record_in

_CONTENT = "fockfit result"
#: Raise this when what is stored changes, and keep reading every earlier version. Version 2 adds
#: the calibration, and 3 the model, the record and the data.
_FORMAT_VERSION = 3
LACKS_DATA = (
    "estimate needs all the data, which a result lacks if it was stored without data=True, "
    "streamed or fitted under MPI: call reconstruct(data, dims, initial=result) first"
)


@dataclass(eq=False, repr=False)
class Result(Summarised, Recorded):
    """A density matrix with its certificate.

    Attributes:
        rho: The state, complex128. It is a CuPy array if the data were.
        dims: The levels of each mode.
        objective: sum(((p - value) / sigma)^2) for values, and -sum(count * log p) for shots.
        gap: A proven bound: objective - optimum <= gap.
        tol: The threshold on the gap, in the objective's units.
        converged: Whether gap <= tol or, under ``rank=`` or ``model=``, that fit has ended.
        iterations: How many the solvers took.
        history: One record per iteration, with the fields iteration, objective and gap.
        warnings: Reasons to doubt the state, in words. Empty for clean data.
        solver: The method that made the last step.
        device: "cpu" or "cuda:N".
        backend: "avx512", "avx2", "baseline" or "cuda".
        calibration: An `Estimate` at 95% for each parameter that ``calibrate=`` fitted. With
            several modes, "gain[0]" is one mode's, and "gain" their mean.
        parameters: The same for each parameter of a stated model.
        p_value: Of a stated model, against all states. None without one.
    """

    rho: Array
    dims: tuple[int, ...]
    objective: float
    gap: float
    tol: float
    converged: bool
    iterations: int
    history: NDArray[np.void]
    warnings: list[str]
    solver: str
    device: str
    backend: str
    _data: Kept | None = None
    #: These two are of the fit. Under MPI, the data here are only a share of its data.
    _threads: int = 0
    _sharded: bool = False
    calibration: dict[str, Estimate] = field(default_factory=dict)
    _calibrate: Sequence[str] = ()
    #: What the search for the calibration has found. Without it, `estimate` searches again.
    _search: _core.Calibrate | None = None
    parameters: dict[str, Estimate] = field(default_factory=dict)
    p_value: float | None = None
    #: "auto", "gaussian", "stated", or nothing.
    _model: str = ""
    #: The fidelity that each kind of error costs a model's ket.
    _budget: dict[str, float] = field(default_factory=dict)
    #: The fields of the core's ModelSpread.
    _spread: tuple[Any, ...] | None = None
    #: The states of the references.
    _known: Sequence[NDArray[Any]] = ()
    #: In a series: the variance that its references add. Its calibration is then given.
    _systematic: float | None = None
    _record: dict[str, Any] | None = None
    #: With the process that made it. A forked child makes its own, since it may have been in use.
    _estimator: tuple[int, _core.Estimator] | None = field(default=None, init=False)

    @property
    def populations(self) -> Array:
        """The diagonal of rho, flat."""
        return self.rho.diagonal().real

    @property
    def purity(self) -> float:
        """Tr rho^2."""
        with beside(self.rho):
            return float((abs(self.rho) ** 2).sum())

    def fidelity(self, target: State) -> float:
        """Return the squared fidelity of the fit to a state, which may have another cutoff.

        Noise makes a fit too mixed, so this is biased. Publish `estimate` instead.
        """
        return named_fidelity(rho=self, target=target)

    def estimate(
        self, observable: State | Function, level: float = 0.95, *, up_to: str | Iterable[str] = ()
    ) -> Estimate:
        """Return Tr[rho O] of the measured state, with a confidence interval.

        The interval holds for every state within dims, pure ones too, and is wide where the data do
        not see the quantity. It covers noise and what ``calibrate=`` fitted, but no other
        miscalibration, nor a wrong cutoff. The first call does work that later ones reuse. It reads
        the data again, and refuses if they have changed.

        After a fit of a stated model, it takes that model to be true, and is far tighter. A result
        that was stored without its data gives the estimates that were asked of it before.

        Args:
            observable: A Hermitian matrix or ``qutip.Qobj``. A ket means its projector, and so
                gives the fidelity. It may have more levels than the fit, and a ket also fewer.
                Under a stated model it may be any real function of the density matrix.
            level: The share of experiments in which the interval is to hold the truth.
            up_to: Any of "rotation", "kerr" and "displacement". A ket is given those that make its
                fidelity highest, and the interval allows for that choice.
        """
        given, level, free = question(observable, self.dims, level, up_to)
        is_able = self._spread or (self._data and not self._sharded) or callable(given)
        compute = partial(self._estimate, given, level, free) if is_able else None
        return self._recorded(given, level, free, compute, LACKS_DATA)

    def _estimate(self, given: Table | Function, level: float, free: Sequence[str]) -> Estimate:
        if not isinstance(given, Table):
            return self._of_function(given, level)
        if self._spread:
            return Estimate(*_core.estimate_given_model(self._spread, given, level, free))
        if not self._data or self._sharded:
            raise ValueError(LACKS_DATA)
        if self._systematic is not None and self.calibration:
            return Estimate(*estimate_frames([self], given, level, free)[0])
        data, runs = self._data.unchanged()
        if self._estimator is None or self._estimator[0] != os.getpid():
            native, runtime = [part._native for part in data], ("cpu", self._threads)
            if self._calibrate:
                wanted = Wanted([*self._calibrate], runs, self._known).native(self._search)
                made = _core.Estimator(wanted, native, self.dims, runtime)
            else:
                made = _core.Estimator(native, self.dims, state_table("rho", self.rho), runtime)
            self._estimator = os.getpid(), made
        return Estimate(*self._estimator[1].estimate(given, level, free))

    def _of_function(self, function: Function, level: float) -> Estimate:
        if not self._spread:
            raise TypeError(
                "observable may be a function only after the fit of a stated model, which a "
                "result holds unless it was stored without data=True. Else use ff.posterior"
            )
        states = _core.states_given_model(self._spread).reshape(-1, *self.rho.shape)
        columns, at_fit = columns_of(function, states, states[0])
        rows = [_core.interval_given_model(self._spread, one, level) for one in columns]
        return Estimate._stacked(rows, at_fit.shape)

    def to_qutip(self) -> Any:
        """Return the state as a ``qutip.Qobj`` with its dims."""
        qutip = require("qutip", "Result.to_qutip")
        return qutip.Qobj(to_host(self.rho), dims=[list(self.dims)] * 2)

    def plot(
        self,
        path: store.FilePath | None = None,
        *,
        target: State | None = None,
        panel: str | None = None,
        ax: Any = None,
    ) -> Any:
        """Draw the data, the fit, the residual and the state, and return the Matplotlib figure.

        It carries the warnings, and the populations have the intervals of `estimate`. If the data
        were not stored, or have changed since the fit, it shows the state alone.

        Args:
            path: Where to save it. A .pdf or .svg is a vector drawing.
            target: A state to show beside the fit. The title then has the fidelity to it.
            panel: Draws only this: "data", "residual" or, for values, "fit" of the first set;
                "wigner", or "wigner 1" for mode 1; "cut Re" or "cut Im" of two modes;
                "populations"; "rho"; or "target".
            ax: Your own Matplotlib axes, for that panel.
        """
        if ax is not None and panel is None:
            raise ValueError("ax needs panel, such as panel='wigner'")
        fidelity = None
        if target is not None and panel is None:
            with suppress(ValueError):  # Without the data there is no interval.
                if state_within("target", target, self.dims).cols == 1:
                    fidelity = self.estimate(target)
        return self._plot(path, target, fidelity, panel, ax)

    def _plot(
        self,
        path: store.FilePath | None,
        target: State | None,
        fidelity: Estimate | None,
        panel: str | None = None,
        ax: Any = None,
    ) -> Any:
        require("matplotlib", "Plotting")
        warnings, wanted = [*self.warnings], None
        try:
            sets = self._data.unchanged()[0] if self._data else []
        except ValueError as error:
            sets, warnings = [], [*warnings, f"The data are not shown: {error}."]
        title = f"Reconstructed state in {plot.fock_levels(self.dims)}"
        if target is not None:
            wanted = to_host(state_within("target", target, self.dims).owner)
            title += f": fidelity {fidelity or f'of the fit {self.fidelity(target):.3f}'}"
        if not self.converged:
            title += f" ({self._verdict()})"

        def estimate(observable: NDArray[Any]) -> Estimate:
            return self._estimate(observable_within(observable, self.dims), 0.95, ())

        data = [corrected(part, self.calibration) for part in sets]
        panels = plot.panels_of(to_host(self.rho), self.dims, data, wanted, estimate)
        if panel is None:
            return plot.figure_of([*panels.values()], title, warnings, path)
        return plot.single_panel(panels, panel, ax, path)

    def save(self, path: store.FilePath, *, data: bool = False) -> None:
        """Write it to ``path``, atomically, as an archive for numpy.load.

        With ``data`` those go in too, so that it gives new estimates and its whole figure later.
        """
        archive = Archive(stored_result.arrays_of(self) | self._stored_record())
        if data:
            archive.put("evidence", stored_result.evidence_of(self))
        store.write(path, _CONTENT, _FORMAT_VERSION, archive.arrays)

    @classmethod
    def load(cls, path: store.FilePath) -> "Result":
        """Read what `save` wrote."""
        with store.read(path, _CONTENT, _FORMAT_VERSION) as stored:
            fields = stored_result.fields_in(stored, int(stored["format_version"]))
            if "evidence" in stored:
                fields |= stored_result.fields_of_evidence(Archive(stored).get("evidence"))
            return cls(**fields, _record=record_in(stored))

    def _digest(self) -> str | None:
        return self._data.digest() if self._data and not self._sharded else None

    def __getstate__(self) -> dict[str, Any]:
        """A pickle or a copy makes its own estimator."""
        own = {"_estimator": None, "_search": None, "_record": self.record or None}
        return self.__dict__ | own

    def __setstate__(self, state: dict[str, Any]) -> None:
        """The pickles of earlier releases lack some of these."""
        self.__dict__.update({"calibration": {}, "parameters": {}, "_budget": {}, **state})

    def _verdict(self) -> str:
        if self.solver == "stream":
            return "no certificate"
        if self._model:
            state = "converged" if self.converged else "NOT converged"
            return f"{self._model} model, {state}: within {self.gap:.3g} of the best of all states"
        return verdict_of(self.gap, self.tol, converged=self.converged)

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        populations = to_host(self.populations)
        shown = sorted(i for i in np.argsort(-populations)[:6] if populations[i] >= 5e-4)
        labels = (",".join(map(str, np.unravel_index(i, self.dims))) for i in shown)
        largest = (f"|{n}> {populations[i]:.3f}" for n, i in zip(labels, shown, strict=True))
        levels = np.indices(self.dims).reshape(len(self.dims), -1)
        rows = [(name, str(one)) for name, one in self.parameters.items()]
        if self._budget:
            costs = (f"{name} {cost:.4f}" for name, cost in self._budget.items())
            rows.append(("fidelity cost", "  ".join(costs)))
        if self.p_value is not None:
            rows.append(("p-value", f"{self.p_value:.2g}"))
        work = f", at iteration {self.iterations}" if self.iterations else ""
        rows += [
            ("photons", "  ".join(f"{n:.3f}" for n in levels @ populations)),
            ("populations", "  ".join(largest)),
            ("purity", f"{self.purity:.4f} (noise lowers it: ff.posterior gives one to quote)"),
            *((name, str(one)) for name, one in self.calibration.items()),
            ("objective", f"{self.objective:.9g}{work}"),
        ]
        return f"fockfit result, dims {self.dims}, {self._verdict()}", rows


def verdict_of(gap: float, tol: float, *, converged: bool) -> str:
    """What a certificate says, in a few words."""
    if gap <= tol:
        return f"converged: gap {gap:.3g} <= {tol:.3g}"
    return (
        f"{'stationary at its rank' if converged else 'NOT converged'}: gap {gap:.3g} > {tol:.3g}"
    )


def question(
    observable: State | Function, dims: tuple[int, ...], level: float, up_to: str | Iterable[str]
) -> tuple[Table | Function, float, list[str]]:
    """The arguments of an estimate, checked."""
    level, free = number("level", level), names_of("up_to", up_to, "('rotation', 'kerr')")
    if not is_function(observable):
        return observable_within(observable, dims), level, free
    if free:
        raise ValueError("up_to needs a ket as the observable, got a function")
    return observable, level, free


def estimate_frames(
    frames: Sequence[Result],
    observable: Table,
    level: float,
    free: Sequence[str],
    progress: Callable[[int, int], None] | None = None,
) -> list[tuple[float, float, float, float]]:
    """For frames of one series, with no model assumed. One without data gets NaN."""
    first = frames[0]
    return _core.estimate_frames(
        [[part._native for part in r._data.unchanged()[0]] if r._data else [] for r in frames],
        first.dims,
        [state_table("rho", r.rho) for r in frames],
        {name: astuple(one) for name, one in first.calibration.items()},
        max(r._systematic or 0 for r in frames),
        observable,
        level,
        free,
        ("cpu", first._threads),
        progress,
    )


def result_from(fields: dict[str, Any], rho: Array) -> Result:
    """A result from what the core returns."""
    history = np.empty(len(fields["history"]), stored_result.HISTORY)
    history["iteration"], history["objective"], history["gap"] = fields["history"].T
    changed = {"rho": rho, "dims": tuple(fields["dims"]), "history": history}
    for key in ("calibration", "parameters"):
        changed[key] = {name: Estimate(*e) for name, e in fields[key].items()}
    return Result(**{"_record": new_record(), **fields, **changed})

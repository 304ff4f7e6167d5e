"""The outcome of a fit."""

import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import astuple, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._display import plot
from .._display.notebook import Summarised
from .._inference.samples import Function, columns_of
from .._inputs.arguments import dims_for, names_of, number
from .._inputs.arrays import Array, to_host
from .._inputs.devices import beside
from .._inputs.extras import require
from .._inputs.state_arguments import State, is_function, observable_within, state_table
from .._measurements.operators import named_fidelity
from . import store
from .calibration import Wanted, corrected
from .estimate import Estimate
from .kept import Kept

_HISTORY = np.dtype([("iteration", np.int64), ("objective", float), ("gap", float)])
_SCALARS = {
    "objective": float,
    "gap": float,
    "tol": float,
    "converged": bool,
    "iterations": int,
    "solver": str,
    "device": str,
    "backend": str,
}
_CONTENT = "fockfit result"
#: Raise this when what is stored changes, and keep reading every earlier version. Version 2 adds
#: the calibration, and 3 the model. A result takes the lowest that holds it, for older releases.
_FORMAT_VERSION = 3
#: A stored state is one to this error, even if it was rounded to single precision.
_STORED_ERROR = 1e-5


@dataclass(eq=False, repr=False)
class Result(Summarised):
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
    #: The core's ModelSpread, whose third field holds its states.
    _spread: tuple[Any, ...] | None = None
    #: The states of the references.
    _known: Sequence[NDArray[Any]] = ()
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

        After a fit of a stated model, it takes that model to be true, and is far tighter.

        Args:
            observable: A Hermitian matrix or ``qutip.Qobj``. A ket means its projector, and so
                gives the fidelity. It may have more levels than the fit, and a ket also fewer.
                Under a stated model it may be any real function of the density matrix.
            level: The share of experiments in which the interval is to hold the truth.
            up_to: Any of "rotation", "kerr" and "displacement". A ket is given those that make its
                fidelity highest, and the interval allows for that choice.
        """
        level, free = number("level", level), names_of("up_to", up_to, "('rotation', 'kerr')")
        if is_function(observable):
            if free:
                raise ValueError("up_to needs a ket as the observable, got a function")
            return self._of_function(observable, level)
        given = observable_within(observable, self.dims)
        if self._spread:
            return Estimate(*_core.estimate_given_model(self._spread, given, level, free))
        if not self._data or self._sharded:
            raise ValueError(
                "estimate needs all the data, which a result lacks if it was stored, streamed "
                "or fitted under MPI: call reconstruct(data, dims, initial=result) first"
            )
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
                "stored result no longer holds. Without a model, use ff.posterior"
            )
        states = self._spread[2].reshape(-1, *self.rho.shape)
        columns, at_fit = columns_of(function, states, states[0])
        rows = [_core.interval_given_model(self._spread, one, level) for one in columns]
        return Estimate._stacked(rows, at_fit.shape)

    def to_qutip(self) -> Any:
        """Return the state as a ``qutip.Qobj`` with its dims."""
        qutip = require("qutip", "Result.to_qutip")
        return qutip.Qobj(to_host(self.rho), dims=[list(self.dims)] * 2)

    def plot(self, path: store.FilePath | None = None) -> Any:
        """Draw the data, the fit, the residual and the state, and return the Matplotlib figure.

        It carries the warnings, and the populations have the intervals of `estimate`. With ``path``
        the figure is saved there. If the data were not stored, or have changed since the fit, it
        shows the state alone.
        """
        rho, verdict, warnings = to_host(self.rho), self._verdict(), [*self.warnings]
        try:
            sets = self._data.unchanged()[0] if self._data else []
        except ValueError as error:
            sets, warnings = [], [*warnings, f"The data are not shown: {error}."]
        data = [corrected(part, self.calibration) for part in sets]
        return plot.draw(rho, self.dims, data, verdict, warnings, self.estimate, path)

    def save(self, path: store.FilePath) -> None:
        """Write everything but the data to ``path``, atomically, as an archive for numpy.load."""
        arrays = {name: getattr(self, name) for name in (*_SCALARS, "dims", "history")}
        words = np.array(self.warnings, dtype=str)
        arrays |= {"rho": to_host(self.rho), "warnings": words}
        if self.calibration:
            arrays["calibrated"] = np.array(list(self.calibration), dtype=str)
            arrays["calibration"] = np.array([astuple(one) for one in self.calibration.values()])
        if self._model:
            arrays |= self._stored_model()
        store.write(path, _CONTENT, 3 if self._model else 2 if self.calibration else 1, arrays)

    def _stored_model(self) -> dict[str, Any]:
        each = (np.stack([e.value, e.low, e.high]) for e in self.parameters.values())
        return {
            "model": self._model,
            "p_value": math.nan if self.p_value is None else self.p_value,
            "parameters": np.array(list(self.parameters), dtype=str),
            **{f"parameter_{i}": rows for i, rows in enumerate(each)},
            "budgeted": np.array(list(self._budget), dtype=str),
            "budget": np.array(list(self._budget.values()), dtype=float),
        }

    @classmethod
    def load(cls, path: store.FilePath) -> "Result":
        """Read what `save` wrote."""
        with store.read(path, _CONTENT, _FORMAT_VERSION) as stored:
            dims = dims_for(stored["dims"].tolist(), 1)
            _check_state(stored["rho"], dims)
            _check_record(stored)
            version = stored["format_version"]
            return cls(
                rho=stored["rho"],
                dims=dims,
                history=stored["history"],
                warnings=stored["warnings"].tolist(),
                calibration=_calibration_of(stored)
                if version == 2 or "calibrated" in stored
                else {},
                **(_model_of(stored) if version > 2 else {}),
                **{name: kind(stored[name]) for name, kind in _SCALARS.items()},
            )

    def __getstate__(self) -> dict[str, Any]:
        """A pickle or a copy makes its own estimator."""
        return {**self.__dict__, "_estimator": None, "_search": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """The pickles of earlier releases lack some of these."""
        self.__dict__.update({"calibration": {}, "parameters": {}, "_budget": {}, **state})

    def _verdict(self) -> str:
        if self.solver == "stream":
            return "no certificate"
        if self._model:
            state = "converged" if self.converged else "NOT converged"
            return f"{self._model} model, {state}: within {self.gap:.3g} of the best of all states"
        if self.gap <= self.tol:
            return f"converged: gap {self.gap:.3g} <= {self.tol:.3g}"
        state = "stationary at its rank" if self.converged else "NOT converged"
        return f"{state}: gap {self.gap:.3g} > {self.tol:.3g}"

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        populations = to_host(self.populations)
        shown = sorted(i for i in np.argsort(-populations)[:6] if populations[i] >= 5e-4)
        labels = (",".join(map(str, np.unravel_index(i, self.dims))) for i in shown)
        largest = (f"|{n}> {populations[i]:.3f}" for n, i in zip(labels, shown, strict=True))
        how = f"{self.iterations} iterations, {self.solver}, {self.device}"
        rows = [
            ("objective", f"{self.objective:.9g} ({how})"),
            ("purity", f"{self.purity:.4f}"),
            ("populations", "  ".join(largest)),
            *((name, str(one)) for name, one in self.calibration.items()),
            *((name, str(one)) for name, one in self.parameters.items()),
        ]
        if self._budget:
            costs = (f"{name} {cost:.4f}" for name, cost in self._budget.items())
            rows.append(("fidelity cost", "  ".join(costs)))
        if self.p_value is not None:
            rows.append(("p-value", f"{self.p_value:.2g}"))
        return f"fockfit result, dims {self.dims}, {self._verdict()}", rows


def _check_state(rho: NDArray[Any], dims: tuple[int, ...]) -> None:
    if rho.shape != (math.prod(dims),) * 2 or rho.dtype.kind not in "fc":
        raise ValueError(f"rho is no matrix of numbers that matches its dims, {dims}")
    if not np.isfinite(rho).all():
        raise ValueError("rho holds NaN or infinity")
    if max(abs(rho - rho.conj().T).max(), abs(rho.trace() - 1)) > _STORED_ERROR:
        raise ValueError("rho is not Hermitian with a trace of 1")
    try:
        np.linalg.cholesky(rho + _STORED_ERROR * np.eye(len(rho)))
    except np.linalg.LinAlgError:
        raise ValueError("rho has a negative eigenvalue") from None


def _check_record(stored: dict[str, NDArray[Any]]) -> None:
    store.check_fields(stored, _SCALARS)
    for name in ("gap", "tol", "iterations"):
        if not stored[name] >= 0:
            raise ValueError(f"{name} is {stored[name]}")
    if stored["converged"] and not np.isfinite([stored["objective"], stored["gap"]]).all():
        raise ValueError("it claims to have converged, but its objective or gap is not finite")
    if stored["history"].dtype.names != _HISTORY.names or stored["history"].ndim != 1:
        raise ValueError("history is not a list of iterations")


def _names_in(stored: dict[str, NDArray[Any]], key: str) -> list[str]:
    names = stored[key]
    if names.dtype.kind != "U" or names.ndim != 1 or len(set(names)) != len(names):
        raise ValueError(f"{key} is not a list of distinct names")
    return list(names.tolist())


def _calibration_of(stored: dict[str, NDArray[Any]]) -> dict[str, Estimate]:
    names, rows = _names_in(stored, "calibrated"), stored["calibration"]
    if rows.dtype.kind != "f" or rows.shape != (len(names), 4):
        raise ValueError("calibration is not a value, two ends and a level for each name")
    value, low, high, level = rows.T
    if not np.all(np.isfinite(value) & (low <= value) & (value <= high) & (abs(level - 0.5) < 0.5)):
        raise ValueError("calibration holds a value outside its interval, or a bad level")
    return {name: Estimate(*row) for name, row in zip(names, rows.tolist(), strict=True)}


def _model_of(stored: dict[str, NDArray[Any]]) -> dict[str, Any]:
    store.check_fields(stored, {"model": str, "p_value": float})
    if stored["p_value"] < 0 or stored["p_value"] > 1:
        raise ValueError(f"p_value is {stored['p_value']}")
    parameters = {}
    for i, name in enumerate(_names_in(stored, "parameters")):
        rows = stored[f"parameter_{i}"]
        if (
            rows.dtype.kind != "f"
            or rows.shape[:1] != (3,)
            or not np.all((rows[1] <= rows[0]) & (rows[0] <= rows[2]))
        ):
            raise ValueError(f"the parameter {name!r} is not a value between two ends")
        parameters[name] = Estimate(*(rows if rows.ndim > 1 else rows.tolist()))
    costs = zip(_names_in(stored, "budgeted"), stored["budget"].tolist(), strict=True)
    return {
        "parameters": parameters,
        "p_value": None if np.isnan(stored["p_value"]) else float(stored["p_value"]),
        "_model": str(stored["model"]),
        "_budget": {name: float(cost) for name, cost in costs},
    }


def result_from(fields: dict[str, Any], rho: Array) -> Result:
    """A result from what the core returns."""
    history = np.empty(len(fields["history"]), _HISTORY)
    history["iteration"], history["objective"], history["gap"] = fields["history"].T
    changed = {"rho": rho, "dims": tuple(fields["dims"]), "history": history}
    for key in ("calibration", "parameters"):
        changed[key] = {name: Estimate(*e) for name, e in fields[key].items()}
    return Result(**{**fields, **changed})

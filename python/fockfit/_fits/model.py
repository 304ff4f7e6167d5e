"""Models of the state: how they are stated, and how their parameters come back."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import astuple
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._inputs.arguments import names_of
from .._inputs.arrays import Table, as_array, to_host
from .._inputs.state_arguments import State, is_function, state_table, whole_state_within
from .._measurements.base import Data
from .._measurements.data import Custom
from .estimate import Estimate
from .result import Result

_EFFECTS = (
    "rotation",
    "kerr",
    "displacement",
    "displacement_imag",
    "loss",
    "heating",
    "dephasing",
    "rest",
)


class Model:
    """A state that is known but for a few numbers, for ``reconstruct(..., model=)``.

    Examples:
        >>> import fockfit as ff
        >>> ff.Model(lambda size: ff.states.cat(20, size), free=("rotation", "loss"), size=1.8)
        Model(<lambda>, free=('rotation', 'loss'), size=1.8)

    Args:
        state: A ket, a density matrix or a ``qutip.Qobj``, or a smooth function that returns one.
            In a `series`, an argument ``at`` gets each frame's value, and all frames share the fit.
        free: What then acts on each mode, in this order: any of "rotation", "kerr", "displacement",
            "loss", "heating", "dephasing" and "rest". These need no starting values.
        **start: A starting value for each argument of the function that is to be fitted: a number
            or an array. A complex one gives two parameters, "name" and "name_imag".
    """

    def __init__(
        self, state: State | Callable[..., State], free: str | Iterable[str] = (), **start: Any
    ) -> None:
        """Check the arguments."""
        if start and not is_function(state):
            raise TypeError(f"state is no function, so it takes no starting value for {[*start]}")
        if not is_function(state):
            state_table("state", state)
        self._state = state
        self._free = tuple(names_of("free", free, "('rotation', 'loss')"))
        self._start = {name: _starting_value(name, value) for name, value in start.items()}
        for name, value in self._start.items():
            if np.iscomplexobj(value) and f"{name}_imag" in start:
                raise ValueError(f"{name} is complex, so no argument may be named {name}_imag")

    def __repr__(self) -> str:
        """As it was made."""
        start = "".join(f", {name}={value.tolist()}" for name, value in self._start.items())
        return f"Model({getattr(self._state, '__name__', 'state')}, free={self._free}{start})"

    def _takes_at(self) -> bool:
        if "at" in self._start:
            raise ValueError("model must not have a starting value for at, which each frame gives")
        with suppress(ValueError):  # A built-in function may have no signature.
            return is_function(self._state) and "at" in inspect.signature(self._state).parameters
        return False

    def _parts(self) -> dict[str, NDArray[Any]]:
        """The starting values, as real arrays."""
        parts = {}
        for name, value in self._start.items():
            parts[name] = value.real
            if np.iscomplexobj(value):
                parts[f"{name}_imag"] = value.imag
        return parts

    def _at(self, numbers: NDArray[np.float64], **arguments: Any) -> State:
        """The state for the entries of all the parts."""
        if not is_function(self._state):
            return self._state
        entries = iter(numbers)
        for name, like in self._start.items():
            value: Any = np.fromiter(entries, float, like.size)
            if np.iscomplexobj(like):
                value = value + 1j * np.fromiter(entries, float, like.size)
            arguments[name] = value.reshape(like.shape) if like.ndim else value.item()
        return self._state(**arguments)


AnyModel: TypeAlias = Model | Literal["auto", "gaussian"] | None


def _starting_value(name: str, value: Any) -> NDArray[Any]:
    array = to_host(as_array(name, value))
    if not array.size or not np.isfinite(array).all():
        raise ValueError(f"{name} must start at finite numbers, got {value!r}")
    return array.astype(complex if np.iscomplexobj(array) else float).reshape(np.shape(value))


def _keys(name: str, shape: tuple[int, ...]) -> list[str]:
    """The core's name for each entry."""
    return [f"{name}[{','.join(map(str, i))}]" for i in np.ndindex(shape)] if shape else [name]


class Modelling:
    """The model of one fit."""

    def __init__(self, model: AnyModel, dims: tuple[int, ...], *, in_series: bool = False) -> None:
        named = isinstance(model, str)
        if not (model in ("auto", "gaussian") if named else isinstance(model, Model | None)):
            got = repr(model) if named else type(model).__name__
            raise (ValueError if named else TypeError)(
                "model must be 'auto', 'gaussian' or an ff.Model, or in a series 'lindblad'; "
                f"got {got}"
            )
        self._model, self._dims = model, dims
        self._takes_at = in_series and isinstance(model, Model) and model._takes_at()
        self.name = "stated" if isinstance(model, Model) else model or ""
        #: The last exception from the user's function.
        self.cause: Exception | None = None

    def native(self) -> object:
        """For the core."""
        if not isinstance(self._model, Model):
            return self._model
        arguments = [
            pair
            for name, part in self._model._parts().items()
            for pair in zip(_keys(name, part.shape), part.ravel().tolist(), strict=True)
        ]
        return self._state, self._model._free, arguments + [("at", 0.0)] * self._takes_at

    def _state(self, numbers: NDArray[np.float64]) -> Table | str:
        assert isinstance(self._model, Model)
        try:
            state = self._model._at(numbers, **({"at": numbers[-1]} if self._takes_at else {}))
        except Exception as error:
            self.cause = error
            return f"its function raised {error!r}"
        try:
            return whole_state_within("its state", state, self._dims)
        except (TypeError, ValueError) as error:
            return str(error)

    def complete(self, result: Result) -> None:
        """Name the model in a result, and put its parameters in shape."""
        result._model, result._budget = self.name, _in_order(result._budget)
        if result.parameters:
            result.parameters = self._gathered(result.parameters)

    def _gathered(self, flat: Mapping[str, Estimate]) -> dict[str, Estimate]:
        """The parameters in their order, with the entries of an array as one `Estimate`."""
        shapes, left, n = {}, dict(flat), 2 * len(self._dims)
        if isinstance(self._model, Model):
            shapes = {name: part.shape for name, part in self._model._parts().items()}
        elif self._model == "gaussian":
            shapes = {"squeezing_db": (), "mean": (n,), "covariance": (n, n)}
        found = {
            name: Estimate._stacked([astuple(left.pop(key)) for key in _keys(name, shape)], shape)
            for name, shape in shapes.items()
        }
        return found | _in_order(left)


def model_text(model: object) -> str | None:
    """For a record."""
    return None if model is None else str(model)


def is_stated(model: AnyModel) -> bool:
    """Whether the model has parameters."""
    return isinstance(model, Model) or (isinstance(model, str) and model == "gaussian")


def ample_dims(data: list[Data], dims: tuple[int, ...]) -> tuple[int, ...]:
    """More than the dims that the data call for, since a stated model knows its own tail."""
    fixed = any(isinstance(one, Custom) for one in data)
    return (2 * dims[0],) if len(dims) == 1 and not fixed else dims


def _in_order(effects: Mapping[str, Any]) -> dict[str, Any]:
    """Entries for the effects that are free, in the order in which those act."""
    return dict(sorted(effects.items(), key=lambda one: _EFFECTS.index(one[0].partition("[")[0])))

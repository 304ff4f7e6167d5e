"""What all kinds of data share, and what those with the same loss do."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._display import pictures
from .._inputs.arguments import Dims, dims_for, numbers_list
from .._inputs.arrays import (
    AUTO,
    Array,
    ArrayLike,
    Table,
    as_array,
    as_reals,
    device_of,
    empty,
    frozen,
    table,
    to_host,
)
from .._inputs.devices import beside
from .._inputs.labels import Axes, aligned, axes_of, axes_of_grid
from .._inputs.mapped import Mapped
from .._inputs.state_arguments import State, state_table

MOST_MODES = 64
MOST_CHAIN_MODES = 10_000

Readout: TypeAlias = float | Sequence[float]


class Origin(NamedTuple):
    """Of data that were loaded.

    Attributes:
        readings: For each file, where each role came from.
        doubts: What a result must say about them.
    """

    readings: Sequence[Mapping[str, str]] = ()
    doubts: Sequence[str] = ()


class Data:
    """What all kinds of data share. The arrays are not copied, and are never modified.

    Each keeps its arguments as attributes that cannot be set, and has ``len(data)`` and ``modes``.
    `predict` and `operators` leave out the misreadings of ``readout``.
    """

    #: The number of modes.
    modes: int
    #: The core's rows for each point: 2 for the parts of a complex value.
    _parts = 1
    _are_shots = False
    _origin = Origin()

    def _bind(
        self,
        make: Callable[..., "Data"],
        arguments: dict[str, Any],
        kind: str,
        *parts: Any,
    ) -> None:
        """Build the core's object from ``parts``; ``make(**arguments)`` would do it all again."""
        tables = [p for part in parts for p in (part if isinstance(part, list) else [part])]
        tables = [one for one in tables if isinstance(one, Table)]
        self._make, self._arguments = make, arguments
        self._device = device_of(*tables)
        self._size: int = tables[0].rows
        self._maps = [found for one in tables if (found := Mapped.under(one.owner))]
        self._bound = _core.kinds[kind](*parts)
        self._fixed = {"modes", "edges", *arguments}

    def _check_files(self) -> None:
        for one in self._maps:
            one.check()

    @property
    def _native(self) -> _core.Data:
        """The core's object, once it is safe to read."""
        self._check_files()
        return self._bound

    def __setattr__(self, name: str, value: Any) -> None:
        """Refuse a change that the fit would not see."""
        if name in getattr(self, "_fixed", ()):
            raise AttributeError(f"{name} cannot be changed: make a new {type(self).__name__}")
        super().__setattr__(name, value)

    def _replace(self, **changes: Any) -> "Data":
        return self._make(**{**self._arguments, **changes})

    def _panels(self, rho: NDArray[Any], dims: tuple[int, ...]) -> list[pictures.Panel]:
        """The picture of these data beside their fit."""
        return []

    def _oscillators(self) -> range:
        """The modes that are known to be oscillators, however few levels they are given."""
        return range(self.modes)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle and copy by the constructor's arguments."""
        self._check_files()
        return _made, (self._make, self._arguments), {"_origin": self._origin}

    def __len__(self) -> int:
        """The number of points."""
        return self._size

    def __repr__(self) -> str:
        """The kind and the size."""
        return f"<{type(self).__name__}: {len(self)} points, {self.modes} mode(s)>"

    def predict(self, state: State, dims: Dims) -> Array:
        """Return Tr[rho Pi_i] for each point, flat: the value, density or bin probability."""
        levels = dims_for(dims, self.modes)
        given = state_table("state", state, levels)
        kind = complex if self._parts == 2 else float
        out = empty((len(self),), kind, max(self._device, given.device))
        self._native.predict(given, levels, as_reals(table(out)), AUTO)
        return out

    def operators(self, dims: Dims) -> Array:
        """Return the dense operators Pi_i, of shape (n, D, D). A fit never builds these."""
        levels = dims_for(dims, self.modes)
        _core.require_memory(levels, 1)
        size = math.prod(levels)
        _core.require_numbers(
            len(self) * (self._parts * size) ** 2, f"a stack of {len(self):,} operators"
        )
        out = empty((len(self) * self._parts, size, size), complex, self._device)
        self._native.operators(levels, table(out), AUTO)
        with beside(out):
            return out if self._parts == 1 else out[::2] + 1j * out[1::2]


def _made(make: Callable[..., Data], arguments: dict[str, Any]) -> Data:
    return make(**arguments)


class Values(Data):
    """Data that are fitted by least squares or, as means of readouts, by their likelihood."""

    alpha: Array

    #: The name of the points' argument, and whether the values may be complex.
    _points, _may_be_complex = "alpha", False
    #: For raw means: how many readouts each has, and the chances that either outcome is misread.
    shots: Array | None = None
    readout: tuple[float, float] | None = None
    #: The outcome of a readout that is not 1.
    _lower_outcome = -1.0

    def _count(self, shots: ArrayLike | None, readout: Readout | None) -> None:
        """Make the bound values raw means, if there are ``shots``."""
        if shots is not None:
            self.shots = frozen(aligned("shots", shots, self._axes, real=True))
            self._check_shape("shots", self.shots)
            chances = numbers_list("readout", 0 if readout is None else readout)
            if len(chances) not in (1, 2):
                raise ValueError(f"readout must be one chance or two, got {len(chances)}")
            self.readout = chances[0], chances[-1]
            self._bound = _core.kinds["readouts"](self._bound, table(self.shots), self.readout)
            self._device = max(self._device, table(self.shots).device)
            self._arguments |= {"shots": self.shots, "readout": self.readout}
        elif readout is not None:
            raise TypeError("readout needs shots: how many readouts each value is the mean of")
        self._fixed |= {"shots", "readout"}

    def _ideal_values(self) -> NDArray[Any]:
        """On the host, and without the bias of a readout's errors."""
        values = to_host(self.values)
        if self.readout is None:
            return values
        upper, lower = self.readout
        shift = (lower + upper * self._lower_outcome) * (1 + 1j if self._parts == 2 else 1)
        return np.asarray((values - shift) / (1 - upper - lower))

    def _check_shape(self, name: str, given: Array) -> None:
        if given.size > 1 and given.shape != self.values.shape:
            raise ValueError(
                f"{name} must be one number or have the shape of values, {self.values.shape}; "
                f"got {given.shape}"
            )

    def _observe(
        self, values: ArrayLike, sigma: ArrayLike | None, axes: Axes | None = None
    ) -> tuple[Table, Table | None]:
        axes = axes or axes_of(values)
        self.values = aligned("values", values, axes, real=not self._may_be_complex)
        self.sigma = None if sigma is None else aligned("sigma", sigma, axes, real=True)
        if self.sigma is None:
            return table(self.values), None
        self._check_shape("sigma", self.sigma)
        return table(self.values), table(self.sigma)

    def _observe_at(
        self, alpha: ArrayLike, values: ArrayLike, sigma: ArrayLike | None
    ) -> tuple[Table, Table, Table | None]:
        """Arrays that name their axes are put in the same order, which is that of a plain grid."""
        self._axes = axes_of(values)
        if set(self._axes or ()) == {"x", "y"} and not {"x", "y"} <= set(axes_of(alpha) or ()):
            self._axes = axes_of_grid(as_array(self._points, alpha)) or self._axes
        observed = self._observe(values, sigma, self._axes)
        self.alpha = aligned(self._points, alpha, self._axes)
        shape, wanted = self.alpha.shape, self.values.shape
        if wanted not in (shape, shape[:-1]):
            raise ValueError(
                f"{self._points} must have the shape of values, {wanted}, or that plus a last "
                f"axis of modes; got {shape}"
            )
        self.modes = 1 if shape == wanted else _mode_count(self._points, shape[-1])
        return table(self.alpha, self.modes), *observed

    def _panels(self, rho: NDArray[Any], dims: tuple[int, ...]) -> list[pictures.Panel]:
        return pictures.point_by_point(self, rho, dims, type(self).__name__)


class Shots(Data):
    """Data that are fitted by maximum likelihood."""

    _are_shots = True

    def _place(self, name: str, outcomes: Array) -> Table:
        if outcomes.ndim > 2:
            raise ValueError(f"{name} must have the shape (n,) or (n, modes), got {outcomes.shape}")
        self.modes = outcomes.shape[1] if outcomes.ndim == 2 else 1
        if len(outcomes) <= MOST_MODES:  # With more rows, a long row may be that of a chain.
            _mode_count(name, self.modes)
        return table(outcomes, self.modes)

    def _weigh(self, counts: ArrayLike | None, rows: int) -> Table | None:
        self.counts: Array | None = None
        if counts is None:
            return None
        self.counts = as_array("counts", counts, real=True)
        if self.counts.shape not in ((rows,), (rows, 1)):
            raise ValueError(f"counts must have the shape ({rows},), got {self.counts.shape}")
        return table(self.counts)


def with_noise(values: NDArray[Any], sigma: Any, rng: np.random.Generator) -> NDArray[Any]:
    """Plus Gaussian noise, in both parts if they are complex."""
    noisy = rng.normal(values.real, sigma)
    return np.asarray(
        noisy + 1j * rng.normal(values.imag, sigma) if np.iscomplexobj(values) else noisy
    )


def _mode_count(name: str, length: int) -> int:
    if length > MOST_MODES:
        raise ValueError(
            f"the last axis of {name} counts modes, but has {length} entries: is it transposed?"
        )
    return length


def doubts_about(
    data: Sequence[Data], vacuum: Sequence[Data] = (), references: Sequence[Data] = ()
) -> list[str]:
    """What the reading of their files has left to say, with the sets that it is about."""
    own: dict[str, list[str]] = {}
    for index, part in enumerate(data):
        for doubt in part._origin.doubts:
            own.setdefault(doubt, []).append(str(index))
    said = [
        doubt
        if len(sets) == len(data)
        else f"In set{'s' * (len(sets) > 1)} {', '.join(sets)}: {doubt}"
        for doubt, sets in own.items()
    ]
    for name, runs in (("the vacuum run", vacuum), ("a reference", references)):
        more = dict.fromkeys(one for run in runs for one in run._origin.doubts if one not in own)
        said += [f"In {name}: {one}" for one in more]
    return said


def data_list(
    data: Data | Sequence[Data], *, may_be_empty: bool = False, name: str = "data"
) -> list[Data]:
    """The parts of a joint fit, which must agree on the number of modes."""
    parts = list(data) if isinstance(data, list | tuple) else [data]
    checked = [part for part in parts if isinstance(part, Data)]
    for part in parts:
        if not isinstance(part, Data):
            raise TypeError(
                f"{name} must be Wigner, Heterodyne or another kind of Data, or a list of them; "
                f"got {type(part).__name__}"
            )
    if not checked and not may_be_empty:
        raise ValueError(f"{name} is empty")
    if len({part.modes for part in checked}) > 1:
        raise ValueError(f"{name} must agree on the modes, got {[part.modes for part in checked]}")
    return checked

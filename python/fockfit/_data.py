"""The kinds of measurement data."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from . import _core
from ._arguments import Dims, Noise, State, dims_for, noise_list, number, numbers_list, state_table
from ._arrays import (
    AUTO,
    Array,
    ArrayLike,
    Table,
    as_array,
    broadcast,
    device_of,
    empty,
    table,
    to_host,
)

_MOST_MODES = 64


class Data:
    """What all kinds of data share. The arrays are not copied, and are never modified."""

    #: The number of modes.
    modes: int

    def _bind(
        self,
        make: Callable[..., "Data"],
        arguments: dict[str, Any],
        build: Callable[..., _core.Data],
        *parts: Any,
    ) -> None:
        """Build the core's object from ``parts``; ``make(**arguments)`` would do it all again."""
        tables = [p for part in parts for p in (part if isinstance(part, list) else [part])]
        tables = [one for one in tables if isinstance(one, Table)]
        self._make, self._arguments = make, arguments
        self._device = device_of(*tables)
        self._size: int = tables[0].rows
        self._native = build(*parts)

    def _replace(self, **changes: Any) -> "Data":
        return self._make(**{**self._arguments, **changes})

    def __reduce__(self) -> tuple[Callable[[], "Data"], tuple[()]]:
        """Pickle by the constructor's arguments."""
        return partial(self._make, **self._arguments), ()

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
        out = empty((len(self),), float, max(self._device, given.device))
        self._native.predict(given, levels, table(out), AUTO)
        return out

    def operators(self, dims: Dims) -> Array:
        """Return the dense operators Pi_i, of shape (n, D, D). A fit never builds these."""
        levels = dims_for(dims, self.modes)
        _core.require_memory(levels, len(self))
        size = math.prod(levels)
        out = empty((len(self), size, size), complex, self._device)
        self._native.operators(levels, table(out), AUTO)
        return out


class _Values(Data):
    """Data that are fitted by least squares."""

    alpha: Array

    def _observe(self, values: ArrayLike, sigma: ArrayLike | None) -> tuple[Table, Table | None]:
        self.values = as_array("values", values, real=True)
        self.sigma = None if sigma is None else as_array("sigma", sigma, real=True)
        if self.sigma is None:
            return table(self.values), None
        if self.sigma.size > 1 and self.sigma.shape != self.values.shape:
            raise ValueError(
                f"sigma must be one number or have the shape of values, {self.values.shape}; "
                f"got {self.sigma.shape}"
            )
        return table(self.values), table(self.sigma)

    def _place(self, alpha: ArrayLike) -> Table:
        self.alpha = as_array("alpha", alpha)
        shape, wanted = self.alpha.shape, self.values.shape
        if wanted not in (shape, shape[:-1]):
            raise ValueError(
                f"alpha must have the shape of values, {wanted}, or that plus a last axis of "
                f"modes; got {shape}"
            )
        self.modes = 1 if shape == wanted else _mode_count("alpha", shape[-1])
        return table(self.alpha, self.modes)


class _Shots(Data):
    """Data that are fitted by maximum likelihood."""

    def _place(self, name: str, outcomes: Array) -> Table:
        if outcomes.ndim > 2:
            raise ValueError(f"{name} must have the shape (n,) or (n, modes), got {outcomes.shape}")
        self.modes = _mode_count(name, outcomes.shape[1]) if outcomes.ndim == 2 else 1
        return table(outcomes, self.modes)

    def _weigh(self, counts: ArrayLike | None, rows: int) -> Table | None:
        self.counts: Array | None = None
        if counts is None:
            return None
        self.counts = as_array("counts", counts, real=True)
        if self.counts.shape not in ((rows,), (rows, 1)):
            raise ValueError(f"counts must have the shape ({rows},), got {self.counts.shape}")
        return table(self.counts)


def _mode_count(name: str, length: int) -> int:
    if length > _MOST_MODES:
        raise ValueError(
            f"the last axis of {name} counts modes, but has {length} entries: is it transposed?"
        )
    return length


class Wigner(_Values):
    """Values of W(alpha) = (2/pi)^m Tr[rho D P D†], for m modes.

    Args:
        alpha: The complex points probed, in the shape of ``values``, or that shape plus a last axis
            of modes. A lab that applies D(b) and then measures has probed alpha = -b.
        values: The measured values.
        sigma: Their standard deviation: one number, or one per value.
        parity: Whether the values are parities, (pi/2)^m W, in [-1, 1].
    """

    def __init__(
        self,
        alpha: ArrayLike,
        values: ArrayLike,
        *,
        sigma: ArrayLike | None = None,
        parity: bool = False,
    ) -> None:
        observed = self._observe(values, sigma)
        points = self._place(alpha)
        self.parity = bool(parity)
        given = {"alpha": self.alpha, "values": self.values, "sigma": self.sigma, "parity": parity}
        self._bind(Wigner, given, _core.wigner_data, points, *observed, self.parity)


class Husimi(_Values):
    """Values of Q(alpha) = Tr[rho D rho_h D†] / pi^m, for m modes.

    Args:
        alpha: The complex points, as for `Wigner`.
        values: The measured values. For binned shots, use `Heterodyne.histogram` instead.
        sigma: Their standard deviation: one number, or one per value.
        noise: Thermal photons or a density matrix rho_h: one for all modes, or a list.
    """

    def __init__(
        self,
        alpha: ArrayLike,
        values: ArrayLike,
        *,
        sigma: ArrayLike | None = None,
        noise: Noise = 0.0,
    ) -> None:
        observed = self._observe(values, sigma)
        points = self._place(alpha)
        self.noise = noise
        given = {"alpha": self.alpha, "values": self.values, "sigma": self.sigma, "noise": noise}
        self._bind(Husimi, given, _core.husimi_data, points, *observed, noise_list(noise))


class PhotonNumber(_Values):
    """The generalised Q function: the probability <n| D† rho D |n> of n photons at alpha.

    Args:
        alpha: The complex points, as for `Wigner`.
        n: Photon numbers: one number, or an array that broadcasts to the shape of ``alpha``.
        values: The measured probabilities.
        sigma: Their standard deviation: one number, or one per value.
    """

    def __init__(
        self, alpha: ArrayLike, n: ArrayLike, values: ArrayLike, *, sigma: ArrayLike | None = None
    ) -> None:
        observed = self._observe(values, sigma)
        points = self._place(alpha)
        self.n = as_array("n", n, real=True)
        try:
            photons = table(broadcast(self.n, self.alpha.shape), self.modes)
        except ValueError:
            raise ValueError(
                f"n must be one number or have the shape of alpha, {self.alpha.shape}; "
                f"got {self.n.shape}"
            ) from None
        given = {"alpha": self.alpha, "n": self.n, "values": self.values, "sigma": self.sigma}
        self._bind(PhotonNumber, given, _core.photon_number_data, points, photons, *observed)


class Custom(_Values):
    """Values of Tr[rho Pi_i], where Pi_i = factors[0][i] ⊗ factors[1][i] ⊗ ...

    Args:
        factors: One stack of Hermitian matrices, of shape (n, d, d), per mode. A mode may be a
            qubit. Modes whose operator is no product go together as one mode.
        values: The n measured values.
        sigma: Their standard deviation: one number, or one per value.
    """

    def __init__(
        self, factors: Sequence[ArrayLike], values: ArrayLike, *, sigma: ArrayLike | None = None
    ) -> None:
        observed = self._observe(values, sigma)
        if getattr(factors, "ndim", 4) != 4 or not hasattr(factors, "__iter__"):
            raise ValueError("factors must be a list, with one (n, d, d) stack for each mode")
        self.factors = [_stack(k, stack, self.values.size) for k, stack in enumerate(factors)]
        if not self.factors:
            raise ValueError("factors is empty")
        self.modes = len(self.factors)
        stacks = [table(stack, stack.shape[1] ** 2) for stack in self.factors]
        given = {"factors": self.factors, "values": self.values, "sigma": self.sigma}
        self._bind(Custom, given, _core.custom_data, stacks, *observed)


def _stack(mode: int, matrices: ArrayLike, count: int) -> Array:
    if isinstance(matrices, list | tuple):
        matrices = [one.full() if hasattr(one, "full") else one for one in matrices]
    stack = as_array(f"factors[{mode}]", matrices)
    if stack.ndim != 3 or stack.shape != (count, stack.shape[2], stack.shape[2]):
        raise ValueError(
            f"factors[{mode}] must have the shape ({count}, d, d) to match values, "
            f"got {stack.shape}"
        )
    return stack


class Heterodyne(_Shots):
    """Single shots, drawn from Q.

    Args:
        shots: Complex amplitudes, of shape (n,) or (n, modes), scaled so that the vacuum gives
            E|alpha|^2 = 1 + noise. They may be memory-mapped, and complex64.
        noise: Thermal photons or a density matrix rho_h: one for all modes, or a list.
        counts: How often each shot occurred.
    """

    #: The x and y edges, if the data are a histogram.
    edges: tuple[Array, Array] | None = None

    def __init__(
        self, shots: ArrayLike, *, noise: Noise = 0.0, counts: ArrayLike | None = None
    ) -> None:
        self.shots = as_array("shots", shots)
        points = self._place("shots", self.shots)
        weights = self._weigh(counts, points.rows)
        self.noise = noise
        given = {"shots": self.shots, "noise": noise, "counts": self.counts}
        self._bind(Heterodyne, given, _core.heterodyne_data, points, noise_list(noise), weights)

    @classmethod
    def histogram(
        cls, counts: ArrayLike, x_edges: ArrayLike, y_edges: ArrayLike, *, noise: Noise = 0.0
    ) -> "Heterodyne":
        """Binned shots of one mode, with the operators integrated over each bin.

        Args:
            counts: Indexed [y, x]: the transpose of what ``numpy.histogram2d(x, y)`` gives. They
                need not be whole, but the tolerance and the error bars take them for shots.
            x_edges: The edges in Re alpha. Bins may be unequal, and the outer edges infinite.
            y_edges: The edges in Im alpha.
            noise: Thermal photons or a density matrix rho_h.
        """
        self = cls.__new__(cls)
        self.counts = as_array("counts", counts, real=True)
        x = to_host(as_array("x_edges", x_edges, real=True))
        y = to_host(as_array("y_edges", y_edges, real=True))
        if x.ndim != 1 or y.ndim != 1 or self.counts.shape != (y.size - 1, x.size - 1):
            raise ValueError(
                f"counts[y, x] must have one entry less than y_edges {y.shape} and x_edges "
                f"{x.shape} on each axis, got the shape {self.counts.shape}"
            )
        noises = noise_list(noise)
        if len(noises) != 1:
            raise ValueError(f"noise must describe one mode, got {len(noises)} entries")
        self.modes, self.noise, self.edges = 1, noise, (x, y)
        given = {"counts": self.counts, "x_edges": x, "y_edges": y, "noise": noise}
        bins = table(self.counts, x.size - 1)
        self._bind(cls.histogram, given, _core.histogram_data, bins, tuple(x), tuple(y), noises[0])
        self._size = self.counts.size
        return self


class Homodyne(_Shots):
    """Quadratures, with <n|x, theta> = exp(i n theta) psi_n(x).

    Args:
        theta: The phase in radians: one number, one per shot, or one per shot and mode.
        x: The outcomes, of shape (n,) or (n, modes).
        efficiency: Of the detector, in (0, 1]: one for all modes, or a list.
        counts: How often each outcome occurred.
        vacuum_variance: The variance of x that the vacuum gives.
    """

    def __init__(
        self,
        theta: ArrayLike,
        x: ArrayLike,
        *,
        efficiency: float | Sequence[float] = 1.0,
        counts: ArrayLike | None = None,
        vacuum_variance: float = 0.5,
    ) -> None:
        self.x = as_array("x", x, real=True)
        outcomes = self._place("x", self.x)
        self.theta = phases_for(theta, self.x.shape)
        weights = self._weigh(counts, outcomes.rows)
        self.efficiency = efficiency
        self.vacuum_variance = number("vacuum_variance", vacuum_variance)
        given = {"theta": self.theta, "x": self.x, "efficiency": efficiency, "counts": self.counts}
        self._bind(
            Homodyne,
            {**given, "vacuum_variance": vacuum_variance},
            _core.homodyne_data,
            table(self.theta, self.modes),
            outcomes,
            numbers_list("efficiency", efficiency),
            weights,
            self.vacuum_variance,
        )


def phases_for(theta: ArrayLike, shape: tuple[int, ...]) -> Array:
    """One phase for each outcome."""
    phases = as_array("theta", theta, real=True)
    if phases.ndim == 1 and len(shape) == 2 and len(phases) == shape[0]:
        phases = phases.reshape(-1, 1)
    try:
        return broadcast(phases, shape)
    except ValueError:
        raise ValueError(
            f"theta must be one number, one per shot, or have the shape of x, {shape}; "
            f"got {phases.shape}"
        ) from None


def data_list(data: Data | Sequence[Data], *, may_be_empty: bool = False) -> list[Data]:
    """The parts of a joint fit, which must agree on the number of modes."""
    parts = list(data) if isinstance(data, list | tuple) else [data]
    checked = [part for part in parts if isinstance(part, Data)]
    for part in parts:
        if not isinstance(part, Data):
            raise TypeError(
                "data must be Wigner, Husimi, Heterodyne, Homodyne, PhotonNumber or Custom, or a "
                f"list of them; got {type(part).__name__}"
            )
    if not checked and not may_be_empty:
        raise ValueError("data is empty")
    if len({part.modes for part in checked}) > 1:
        raise ValueError(f"data must agree on the modes, got {[part.modes for part in checked]}")
    return checked

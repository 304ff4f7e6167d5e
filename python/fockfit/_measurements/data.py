"""The kinds of measurement data."""

import math
from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

from .._display import histograms, pictures
from .._inputs.arguments import number, numbers_list
from .._inputs.arrays import Array, ArrayLike, as_array, broadcast, frozen, reshaped, table, to_host
from .._inputs.labels import Axes, aligned, axes_of, in_radians, phases_first, rows_first
from .._inputs.state_arguments import Noise, noise_list
from .base import MOST_MODES, Readout, Shots, Values


class Wigner(Values):
    """Values of W(alpha) = (2/pi)^m Tr[rho D P D†], for m modes.

    Args:
        alpha: The complex points probed, in the shape of ``values``, or that shape plus a last axis
            of modes. A lab that applies D(b) and then measures has probed alpha = -b.
        values: The measured values.
        sigma: Their standard deviation: one number, or one per value.
        parity: Whether the values are parities, (pi/2)^m W, in [-1, 1].
        angle: For the generalised parity Tr[rho D cos(sum angle_k n_k) D†]: the radians that each
            photon turns the qubit by, for all modes or as a list. The usual parity has pi.
        shots: In place of ``sigma``, for parities that are raw means of the outcomes +1 and -1: how
            many there were, as one number or one per value. The fit is then binomial.
        readout: With ``shots``: the chances that +1, and that -1, is misread.
    """

    def __init__(
        self,
        alpha: ArrayLike,
        values: ArrayLike,
        *,
        sigma: ArrayLike | None = None,
        parity: bool = False,
        angle: float | Sequence[float] = math.pi,
        shots: ArrayLike | None = None,
        readout: Readout | None = None,
    ) -> None:
        points, *observed = self._observe_at(alpha, values, sigma)
        self.parity, self.angle = bool(parity), angle
        given = {"alpha": self.alpha, "values": self.values, "sigma": self.sigma, "parity": parity}
        settings = self.parity, numbers_list("angle", angle)
        self._bind(Wigner, {**given, "angle": angle}, "wigner", points, *observed, *settings)
        self._count(shots, readout)

    def _panels(self, rho: NDArray[Any], dims: tuple[int, ...]) -> list[pictures.Panel]:
        name = "parity" if self.parity else "Wigner"
        return pictures.over_the_plane(self, rho, dims, name, signed=True)


class Characteristic(Values):
    """Values of the characteristic function Tr[rho D(beta)].

    Args:
        beta: The complex displacements, in the shape of ``values``, or that shape plus a last axis
            of modes.
        values: The measured values. Real ones are the real part, which sees no coherence between
            even and odd photon numbers. `predict` and `operators` then give that part too.
        sigma: The standard deviation of each part: one number, or one per value.
        shots: In place of ``sigma``: each part is the raw mean of so many outcomes +1 and -1.
        readout: With ``shots``: the chances that +1, and that -1, is misread.
    """

    _points, _may_be_complex = "beta", True

    def __init__(
        self,
        beta: ArrayLike,
        values: ArrayLike,
        *,
        sigma: ArrayLike | None = None,
        shots: ArrayLike | None = None,
        readout: Readout | None = None,
    ) -> None:
        tables = self._observe_at(beta, values, sigma)
        self.beta = self.alpha
        self._parts = 2 if self.values.dtype.kind == "c" else 1
        given = {"beta": self.beta, "values": self.values, "sigma": self.sigma}
        self._bind(Characteristic, given, "characteristic", *tables)
        self._count(shots, readout)

    def _panels(self, rho: NDArray[Any], dims: tuple[int, ...]) -> list[pictures.Panel]:
        return pictures.over_the_plane(self, rho, dims, "\u03c7", signed=True, point="\u03b2")


class Husimi(Values):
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
        points, *observed = self._observe_at(alpha, values, sigma)
        self.noise = noise
        given = {"alpha": self.alpha, "values": self.values, "sigma": self.sigma, "noise": noise}
        self._bind(Husimi, given, "husimi", points, *observed, noise_list(noise))

    def _panels(self, rho: NDArray[Any], dims: tuple[int, ...]) -> list[pictures.Panel]:
        return pictures.over_the_plane(self, rho, dims, "Husimi")


class PhotonNumber(Values):
    """The generalised Q function: the chance ``<n| D† rho D |n>`` of n photons at alpha.

    Args:
        alpha: The complex points, as for `Wigner`.
        n: Photon numbers: one number, or an array that broadcasts to the shape of ``alpha``.
        values: The measured probabilities.
        sigma: Their standard deviation: one number, or one per value.
        shots: In place of ``sigma``: each value is the raw mean of so many outcomes 1 and 0.
        readout: With ``shots``: the chances that 1, and that 0, is misread.
    """

    _lower_outcome = 0.0

    def __init__(
        self,
        alpha: ArrayLike,
        n: ArrayLike,
        values: ArrayLike,
        *,
        sigma: ArrayLike | None = None,
        shots: ArrayLike | None = None,
        readout: Readout | None = None,
    ) -> None:
        points, *observed = self._observe_at(alpha, values, sigma)
        self.n = frozen(aligned("n", n, self._axes, real=True))
        try:
            photons = table(broadcast(self.n, self.alpha.shape), self.modes)
        except ValueError:
            raise ValueError(
                f"n must be one number or have the shape of alpha, {self.alpha.shape}; "
                f"got {self.n.shape}"
            ) from None
        given = {"alpha": self.alpha, "n": self.n, "values": self.values, "sigma": self.sigma}
        self._bind(PhotonNumber, given, "photon_number", points, photons, *observed)
        self._count(shots, readout)

    def _panels(self, rho: NDArray[Any], dims: tuple[int, ...]) -> list[pictures.Panel]:
        if self.n.size > 1:
            return super()._panels(rho, dims)
        return pictures.over_the_plane(self, rho, dims, "photon counts")


class Custom(Values):
    """Values of Tr[rho Pi_i], where ``Pi_i = factors[0][i] ⊗ factors[1][i] ⊗ ...``.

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
        self._bind(Custom, given, "custom", stacks, *observed)

    def _oscillators(self) -> range:
        return range(0)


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


class Heterodyne(Shots):
    """Single shots, drawn from Q.

    Args:
        shots: Complex amplitudes, of shape (n,) or (n, modes), scaled so that the vacuum gives
            E|alpha|^2 = 1 + noise. They may be memory-mapped, and complex64.
        noise: Thermal photons or a density matrix rho_h: one for all modes, or a list.
        counts: How often each shot occurred, or weights of any scale.
    """

    #: The x and y edges, if the data are a histogram.
    edges: tuple[Array, Array] | None = None

    def __init__(
        self, shots: ArrayLike, *, noise: Noise = 0.0, counts: ArrayLike | None = None
    ) -> None:
        self.shots = aligned("shots", shots, rows_first(shots))
        points = self._place("shots", self.shots)
        weights = self._weigh(counts, points.rows)
        self.noise = noise
        given = {"shots": self.shots, "noise": noise, "counts": self.counts}
        self._bind(Heterodyne, given, "heterodyne", points, noise_list(noise), weights)

    @classmethod
    def histogram(
        cls, counts: ArrayLike, x_edges: ArrayLike, y_edges: ArrayLike, *, noise: Noise = 0.0
    ) -> "Heterodyne":
        """Binned shots of one mode, with the operators integrated over each bin.

        Args:
            counts: Indexed [y, x]: the transpose of what ``numpy.histogram2d(x, y)`` gives. Shares
                or a density will do too.
            x_edges: The edges in Re alpha. Bins may be unequal, and the outer edges infinite.
            y_edges: The edges in Im alpha.
            noise: Thermal photons or a density matrix rho_h.
        """
        self = cls.__new__(cls)
        self.counts = frozen(aligned("counts", counts, ("y", "x"), real=True))
        x = frozen(to_host(as_array("x_edges", x_edges, real=True)))
        y = frozen(to_host(as_array("y_edges", y_edges, real=True)))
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
        self._bind(cls.histogram, given, "histogram", bins, tuple(x), tuple(y), noises[0])
        self._size = self.counts.size
        return self

    def _panels(self, rho: NDArray[Any], dims: tuple[int, ...]) -> list[pictures.Panel]:
        return histograms.mode_by_mode(histograms.amplitudes, self, rho, dims)


class Homodyne(Shots):
    """Quadratures, with ``<n|x, theta> = exp(i n theta) psi_n(x)``.

    Args:
        theta: The phase in radians: one number, one per shot, or one per shot and mode.
        x: The outcomes, of shape (n,) or (n, modes). For one mode it may also have a row of shots
            for each phase in ``theta``. Such rows must be longer than 64 and than their number.
        efficiency: Of the detector, in (0, 1]: one for all modes, or a list.
        counts: How often each outcome occurred, or weights of any scale.
        vacuum_variance: The variance of x that the vacuum gives.
    """

    #: The edges of the bins, if the data are a histogram.
    edges: Array | None = None

    def __init__(
        self,
        theta: ArrayLike,
        x: ArrayLike,
        *,
        efficiency: float | Sequence[float] = 1.0,
        counts: ArrayLike | None = None,
        vacuum_variance: float = 0.5,
    ) -> None:
        self.x = aligned("x", x, rows_first(x), real=True)
        if _has_a_row_for_each_phase(theta, self.x):
            theta = reshaped(phases_for(theta, self.x.shape), -1)
            counts = None if counts is None else _counts_by_phase(counts, x)
            self.x = x = reshaped(self.x, -1)
        outcomes = self._place("x", self.x)
        self.theta = phases_for(theta, self.x.shape, rows_first(x))
        weights = self._weigh(counts, outcomes.rows)
        self.efficiency = efficiency
        self.vacuum_variance = number("vacuum_variance", vacuum_variance)
        given = {"theta": self.theta, "x": self.x, "efficiency": efficiency, "counts": self.counts}
        self._bind(
            Homodyne,
            {**given, "vacuum_variance": vacuum_variance},
            "homodyne",
            table(self.theta, self.modes),
            outcomes,
            numbers_list("efficiency", efficiency),
            weights,
            self.vacuum_variance,
        )

    @classmethod
    def histogram(
        cls,
        theta: ArrayLike,
        counts: ArrayLike,
        edges: ArrayLike,
        *,
        efficiency: float = 1.0,
        vacuum_variance: float = 0.5,
    ) -> "Homodyne":
        """Binned quadratures of one mode, with the operators integrated over each bin.

        Args:
            theta: The phases in radians, one for each row of ``counts``.
            counts: Indexed [phase, bin]. Shares or densities will do too, if each phase had as
                many shots.
            edges: Of the bins in x. Those may be unequal, and the outer edges infinite.
            efficiency: Of the detector, in (0, 1].
            vacuum_variance: The variance of x that the vacuum gives.
        """
        self = cls.__new__(cls)
        phases = to_host(in_radians(theta, as_array("theta", theta, real=True)))
        self.theta = frozen(phases.ravel() if phases.size in (1, *phases.shape) else phases)
        self.edges = frozen(to_host(as_array("edges", edges, real=True)))
        self.counts = frozen(aligned("counts", counts, phases_first(counts, theta), real=True))
        shape = (self.theta.size, self.edges.size - 1)
        fitting = (shape, shape[1:]) if self.theta.size == 1 else (shape,)
        if self.theta.ndim != 1 or self.edges.ndim != 1 or self.counts.shape not in fitting:
            raise ValueError(
                f"counts[phase, bin] must have a row for each of theta {self.theta.shape}, and one "
                f"column less than edges {self.edges.shape}; got the shape {self.counts.shape}"
            )
        self.modes, self.efficiency = 1, number("efficiency", efficiency)
        self.vacuum_variance = number("vacuum_variance", vacuum_variance)
        settings = {"efficiency": self.efficiency, "vacuum_variance": self.vacuum_variance}
        given = {"theta": self.theta, "counts": self.counts, "edges": self.edges, **settings}
        parts = tuple(self.theta), table(self.counts, shape[1]), tuple(self.edges)
        self._bind(cls.histogram, given, "homodyne_histogram", *parts, *settings.values())
        self._size = self.counts.size
        return self

    def _panels(self, rho: NDArray[Any], dims: tuple[int, ...]) -> list[pictures.Panel]:
        draw = histograms.quadratures if self.edges is None else histograms.binned_quadratures
        return histograms.mode_by_mode(draw, self, rho, dims)


def _has_a_row_for_each_phase(theta: ArrayLike, x: Array) -> bool:
    """Whether the rows are too long to be the modes of one shot."""
    if x.ndim != 2 or x.shape[1] <= max(MOST_MODES, len(x)):
        return False
    return as_array("theta", theta).shape in ((len(x),), (len(x), 1))


def _counts_by_phase(counts: ArrayLike, x: ArrayLike) -> Array:
    each, shape = aligned("counts", counts, axes_of(x), real=True), as_array("x", x).shape
    if each.shape != shape:
        raise ValueError(f"counts must have the shape of x, {shape}; got {each.shape}")
    return reshaped(each, -1)


def phases_for(theta: ArrayLike, shape: tuple[int, ...], axes: Axes | None = None) -> Array:
    """One phase for each outcome."""
    phases = in_radians(theta, aligned("theta", theta, axes or rows_first(theta), real=True))
    per_mode = axes is not None and len(axes) == 2 and axes_of(theta) == axes[1:]
    if phases.ndim == 1 and len(shape) == 2 and len(phases) == shape[0] and not per_mode:
        phases = phases[:, None]
    try:
        return broadcast(phases, shape)
    except ValueError:
        raise ValueError(
            f"theta must be one number, one per shot, or have the shape of x, {shape}; "
            f"got {phases.shape}"
        ) from None

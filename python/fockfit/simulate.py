"""Simulated measurements, ready for `reconstruct`. They depend on the seed alone."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from . import _core
from ._chain.state import State as Chain
from ._inputs import arguments as _arguments
from ._inputs import arrays as _arrays
from ._inputs import devices as _devices
from ._inputs.arguments import Dims
from ._inputs.arrays import Array, ArrayLike
from ._inputs.state_arguments import Noise, State, noise_list, state_and_dims
from ._measurements import operators as _operators
from ._measurements.base import MOST_MODES, Data, Values, with_noise
from ._measurements.data import Characteristic, Heterodyne, Homodyne, Wigner, phases_for
from ._measurements.qubit import Pauli, WithQubit, conditioned, matrix_of

__all__ = ["characteristic", "heterodyne", "homodyne", "wigner", "with_qubit"]

_Values = TypeVar("_Values", bound=Values)


def heterodyne(
    state: State, dims: Dims, shots: int, *, noise: Noise = 0.0, seed: int = 0
) -> Heterodyne:
    """Draw independent heterodyne shots from a pure or mixed state, or from a `chain.State`.

    ``noise`` is thermal photons or a density matrix rho_h, for all modes or as a list. A matrix is
    far slower to draw from.
    """
    draw, levels = _drawing("simulate_heterodyne", state, dims)
    out = np.empty(_shape_of_shots(shots, levels), complex)
    draw(_arrays.table(out), noise_list(noise), _arguments.seed_of(seed), _arrays.AUTO)
    return Heterodyne(out, noise=noise)


def homodyne(
    state: State,
    dims: Dims,
    shots: int,
    *,
    theta: ArrayLike | None = None,
    efficiency: float | Sequence[float] = 1.0,
    edges: ArrayLike | None = None,
    seed: int = 0,
) -> Homodyne:
    """Draw independent quadratures, with vacuum variance 1/2.

    ``theta`` is one phase, one per shot, or one per shot and mode. By default each is drawn
    uniformly from [0, pi). With ``edges`` the result is a `Homodyne.histogram`, and the shots go to
    the phases that ``theta`` lists in turn.
    """
    draw, levels = _drawing("simulate_homodyne", state, dims)
    if edges is not None:
        if theta is None or len(levels) > 1:
            raise ValueError("edges need one mode, and a list of phases as theta")
        rows = (_arrays.as_array("theta", theta).size, max(np.size(edges) - 1, 1))
        bins = Homodyne.histogram(theta, np.ones(rows), edges, efficiency=cast(float, efficiency))
        each = np.resize(bins.theta, _arguments.integer("shots", shots))
        return _binned(
            homodyne(state, dims, shots, theta=each, efficiency=efficiency, seed=seed), bins
        )
    out = np.empty(_shape_of_shots(shots, levels))
    seed = _arguments.seed_of(seed)
    if theta is None:
        theta = _arguments.generator(seed).uniform(0, math.pi, out.shape)
    phases = _arrays.table(phases_for(theta, out.shape), len(levels))
    etas = _arguments.numbers_list("efficiency", efficiency)
    draw(phases, _arrays.table(out), etas, seed, _arrays.AUTO)
    return Homodyne(theta, out, efficiency=efficiency)


def _drawing(name: str, state: State, dims: Dims) -> tuple[Callable[..., None], tuple[int, ...]]:
    """The core's function of this name, with the state in place, and the state's dims."""
    if not isinstance(state, Chain):
        given, levels = state_and_dims(state, dims)
        return partial(getattr(_core, name), given, levels), levels
    if (levels := _arguments.dims_for(dims, len(state.dims))) != state.dims:
        raise ValueError(f"state has the dims {state.dims}, which do not match dims={levels}")
    return getattr(state._native, name), levels


def _shape_of_shots(shots: int, levels: tuple[int, ...]) -> tuple[int, ...]:
    count = _arguments.integer("shots", shots)
    if count <= MOST_MODES < len(levels):
        raise ValueError(
            f"shots must be more than {MOST_MODES} for so many modes, or their array would pass "
            f"for transposed; got {count}"
        )
    return _operators.rows_of_modes(count, levels)


def _binned(shots: Homodyne, like: Homodyne) -> Homodyne:
    """The shots have the phases of ``like`` in turn."""
    edges, phases = np.asarray(like.edges), len(like.theta)
    counts = np.array([np.histogram(shots.x[i::phases], np.sort(edges))[0] for i in range(phases)])
    return cast(Homodyne, like._replace(counts=counts if edges[0] < edges[1] else counts[:, ::-1]))


def wigner(
    state: State,
    dims: Dims,
    alpha: ArrayLike,
    *,
    sigma: float | None = None,
    parity: bool = False,
    angle: float | Sequence[float] = math.pi,
    seed: int = 0,
) -> Wigner:
    """Give W, or the parity, at ``alpha``, plus Gaussian noise of standard deviation ``sigma``."""
    like = Wigner(alpha, _zeros_at("alpha", alpha, state, dims), parity=parity, angle=angle)
    return _measured(like, state, dims, sigma, seed)


def characteristic(
    state: State, dims: Dims, beta: ArrayLike, *, sigma: float | None = None, seed: int = 0
) -> Characteristic:
    """Give Tr[rho D(beta)], plus Gaussian noise of standard deviation ``sigma`` in each part."""
    like = Characteristic(beta, _zeros_at("beta", beta, state, dims) + 0j)
    return _measured(like, state, dims, sigma, seed)


def with_qubit(
    pauli: Pauli,
    measure: Callable[..., Data],
    state: State,
    dims: Dims,
    *arguments: Any,
    seed: int = 0,
    **settings: Any,
) -> list[WithQubit]:
    """Measure the qubit, mode 0, in the basis of ``pauli``, and the other modes with ``measure``.

    That is another function of this module, and gets the arguments after ``dims``. Values give one
    set, and shots one for each outcome that occurred.

    Examples:
        >>> import fockfit as ff
        >>> state = ff.states.w((2, 3))
        >>> len(ff.simulate.with_qubit("X", ff.simulate.heterodyne, state, (2, 3), 1000))
        2
    """
    given, levels = state_and_dims(state, dims)
    if len(levels) < 2 or levels[0] != 2:
        raise ValueError(f"dims must be the qubit's 2 and then the other modes', got {levels}")
    rho, matrix = _density(given.owner), matrix_of(pauli)
    rng = _arguments.generator(seed, *np.frombuffer(matrix.astype(complex).tobytes(), np.uint32))

    def after(operator: NDArray[Any]) -> Data:
        sigma = conditioned(operator, rho)
        own = int(rng.integers(2**63))
        return measure(sigma / sigma.trace(), levels[1:], *arguments, seed=own, **settings)

    like = after(np.eye(2))
    if isinstance(like, Values):
        exact = WithQubit(pauli, like).predict(rho, levels).reshape(like.values.shape)
        values = with_noise(exact, 0 if like.sigma is None else like.sigma, rng)
        return [WithQubit(pauli, like._replace(values=values))]
    sizes, kets = np.linalg.eigh(matrix)
    if sizes[0] == sizes[1]:
        return [WithQubit("I", like)]
    projectors = [np.outer(ket, ket.conj()) for ket in kets.T[::-1]]
    chance = np.clip(conditioned(projectors[0], rho).trace().real, 0, 1)
    # Each outcome is drawn for all the shots, and keeps those in which it occurred.
    shots = _totals(like)
    first = rng.binomial(shots, chance)
    return [
        WithQubit(projector, _kept(after(projector), own, rng))
        for projector, own in zip(projectors, (first, shots - first), strict=True)
        if own.any()
    ]


def _density(state: Array) -> NDArray[Any]:
    array = _arrays.to_host(state)
    rho = array if array.shape[1] > 1 else array @ array.conj().T
    return np.asarray(rho / rho.trace())


def _totals(shots: Any) -> NDArray[Any]:
    """The shots at each phase of a histogram, or in each row of other data."""
    return np.ones(len(shots), int) if shots.edges is None else shots.counts.sum(axis=1).astype(int)


def _kept(shots: Any, numbers: NDArray[Any], rng: np.random.Generator) -> Data:
    """So many of those shots."""
    if shots.edges is not None:
        rows = zip(shots.counts.astype(int), numbers, strict=True)
        counts = [rng.multivariate_hypergeometric(row, min(n, row.sum())) for row, n in rows]
        return cast(Data, shots._replace(counts=counts))
    names = shots._arguments.keys() & {"shots", "theta", "x"}
    return cast(Data, shots._replace(**{name: getattr(shots, name)[numbers > 0] for name in names}))


def _zeros_at(name: str, points: ArrayLike, state: State, dims: Dims) -> NDArray[Any]:
    shape, levels = _arrays.as_array(name, points).shape, state_and_dims(state, dims)[1]
    return np.zeros(_operators.shape_of_values(name, shape, len(levels), dims))


def _measured(like: _Values, state: State, dims: Dims, sigma: float | None, seed: int) -> _Values:
    sigma = 0.0 if sigma is None else _arguments.number("sigma", sigma)
    if not 0 <= sigma < math.inf:
        raise ValueError(f"sigma must be finite and not negative, got {sigma}")
    values = like.predict(state, state_and_dims(state, dims)[1])
    values = _arrays.reshaped(values, *like.values.shape)
    if sigma > 0:
        errors = with_noise(like.values, sigma, _arguments.generator(seed))
        with _devices.beside(values):
            on_device = _devices.on_device(values)
            values = values + (_devices.cupy().asarray(errors) if on_device else errors)
    return cast(_Values, like._replace(values=values, sigma=sigma or None))

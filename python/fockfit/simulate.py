"""Simulated measurements, ready for `reconstruct`. They depend on the seed alone."""

import math
from collections.abc import Sequence
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from . import _arguments, _arrays, _core, _devices, _operators
from ._arguments import Dims
from ._arrays import ArrayLike
from ._base import Values, with_noise
from ._data import Characteristic, Heterodyne, Homodyne, Wigner, phases_for
from ._state_arguments import Noise, State, noise_list, state_and_dims

__all__ = ["characteristic", "heterodyne", "homodyne", "wigner"]

_Values = TypeVar("_Values", bound=Values)


def heterodyne(
    state: State, dims: Dims, shots: int, *, noise: Noise = 0.0, seed: int = 0
) -> Heterodyne:
    """Draw independent heterodyne shots from a pure or mixed state.

    ``noise`` is thermal photons or a density matrix rho_h, for all modes or as a list. A matrix is
    far slower to draw from.
    """
    given, levels = state_and_dims(state, dims)
    out = np.empty(_operators.rows_of_modes(_arguments.integer("shots", shots), levels), complex)
    noises, seed = noise_list(noise), _arguments.seed_of(seed)
    _core.simulate_heterodyne(given, levels, _arrays.table(out), noises, seed, _arrays.AUTO)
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
    given, levels = state_and_dims(state, dims)
    if edges is not None:
        if theta is None or len(levels) > 1:
            raise ValueError("edges need one mode, and a list of phases as theta")
        rows = (_arrays.as_array("theta", theta).size, max(np.size(edges) - 1, 1))
        bins = Homodyne.histogram(theta, np.ones(rows), edges, efficiency=cast(float, efficiency))
        each = np.resize(bins.theta, _arguments.integer("shots", shots))
        return _binned(
            homodyne(state, dims, shots, theta=each, efficiency=efficiency, seed=seed), bins
        )
    out = np.empty(_operators.rows_of_modes(_arguments.integer("shots", shots), levels))
    seed = _arguments.seed_of(seed)
    if theta is None:
        theta = _arguments.generator(seed).uniform(0, math.pi, out.shape)
    phases = _arrays.table(phases_for(theta, out.shape), len(levels))
    etas = _arguments.numbers_list("efficiency", efficiency)
    _core.simulate_homodyne(given, levels, phases, _arrays.table(out), etas, seed, _arrays.AUTO)
    return Homodyne(theta, out, efficiency=efficiency)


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

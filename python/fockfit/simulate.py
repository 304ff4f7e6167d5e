"""Simulated measurements, ready for `reconstruct`. They depend on the seed alone."""

import math
from collections.abc import Sequence

import numpy as np

from . import _arguments, _arrays, _core, _devices, _operators
from ._arguments import Dims
from ._arrays import ArrayLike
from ._data import Heterodyne, Homodyne, Wigner, phases_for
from ._state_arguments import Noise, State, noise_list, state_and_dims

__all__ = ["heterodyne", "homodyne", "wigner"]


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
    seed: int = 0,
) -> Homodyne:
    """Draw independent quadratures, with vacuum variance 1/2.

    ``theta`` is one phase, one per shot, or one per shot and mode. By default each is drawn
    uniformly from [0, pi).
    """
    given, levels = state_and_dims(state, dims)
    out = np.empty(_operators.rows_of_modes(_arguments.integer("shots", shots), levels))
    seed = _arguments.seed_of(seed)
    if theta is None:
        theta = _arguments.generator(seed).uniform(0, math.pi, out.shape)
    phases = _arrays.table(phases_for(theta, out.shape), len(levels))
    etas = _arguments.numbers_list("efficiency", efficiency)
    _core.simulate_homodyne(given, levels, phases, _arrays.table(out), etas, seed, _arrays.AUTO)
    return Homodyne(theta, out, efficiency=efficiency)


def wigner(
    state: State,
    dims: Dims,
    alpha: ArrayLike,
    *,
    sigma: float | None = None,
    parity: bool = False,
    seed: int = 0,
) -> Wigner:
    """Give W, or the parity, at ``alpha``, plus Gaussian noise of standard deviation ``sigma``."""
    values = _operators.wigner(state, alpha, dims)
    if parity:
        with _devices.beside(values):
            values = values * (math.pi / 2) ** len(state_and_dims(state, dims)[1])
    sigma = 0.0 if sigma is None else _arguments.number("sigma", sigma)
    if sigma == 0:
        return Wigner(alpha, values, parity=parity)
    if not 0 < sigma < math.inf:
        raise ValueError(f"sigma must be finite and not negative, got {sigma}")
    errors = _arguments.generator(seed).normal(0, sigma, values.shape)
    with _devices.beside(values):
        if _devices.on_device(values):
            errors = _devices.cupy().asarray(errors)
        values = values + errors
    return Wigner(alpha, values, sigma=sigma, parity=parity)

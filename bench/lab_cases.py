"""Noisy, mixed states of the sizes that labs have today."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import special

import fockfit as ff
from common import Array, square_grid
from experiments import Dims, lossy


def after_loss(ket: Array, dims: Dims, loss: float) -> Array:
    return lossy(np.outer(ket, ket.conj()) / np.vdot(ket, ket), dims, loss)


def all_pairs(first: Array, second: Array) -> Array:
    return np.stack(np.meshgrid(first.ravel(), second.ravel(), indexing="ij"), -1).reshape(-1, 2)


def two_mode_cat_ket() -> Array:
    ket = np.sum([np.kron(*[ff.states.coherent(12, alpha)] * 2) for alpha in (1.5, -1.5)], axis=0)
    return np.asarray(ket / np.linalg.norm(ket))


def two_mode_cat() -> ff.Data:
    alpha = all_pairs(*[square_grid(2.5, 25)] * 2)
    rho = after_loss(two_mode_cat_ket(), (12, 12), 0.02)
    return ff.simulate.wigner(rho, 12, alpha, sigma=0.05, parity=True)


def amplified_w_state(dims: Dims, shots: int) -> ff.Data:
    return ff.simulate.heterodyne(after_loss(ff.states.w(dims), dims, 0.1), dims, shots, noise=2)


def gkp() -> ff.Data:
    """The logical 0, damped by exp(-0.09 n)."""
    n, peaks = np.arange(80)[:, None], 2 * np.sqrt(np.pi) * np.arange(-4, 5)
    norms = (n * np.log(2) + special.gammaln(n + 1)) / 2
    ket = (special.eval_hermite(n, peaks) * np.exp(-(peaks**2) / 2 - norms - 0.09 * n)).sum(axis=1)
    return ff.simulate.homodyne(ket / np.linalg.norm(ket), 80, 200_000, efficiency=0.8)


def large_cat() -> ff.Data:
    return ff.simulate.heterodyne(after_loss(ff.states.cat(60, 4), (60,), 0.01), 60, 300_000)


def thermal_plus_coherent() -> ff.Data:
    ket, alpha = ff.states.coherent(64, 3 + 2j), square_grid(7, 61)
    rho = (ff.states.thermal(64, 3) + np.outer(ket, ket.conj())) / 2
    return ff.Husimi(alpha, ff.husimi(rho, alpha))


#: What makes the data, and the dims.
LAB_CASES: dict[str, tuple[Callable[[], ff.Data], Any]] = {
    "two-mode cat, 12 x 12 levels, all pairs of two 25 x 25 grids": (two_mode_cat, 12),
    "W state, 6 modes, 2 noise photons, 2e6 shots": (
        partial(amplified_w_state, (2,) * 6, 2_000_000),
        2,
    ),
    "W state, 4 modes of 3 levels, 2 noise photons, 1e6 shots": (
        partial(amplified_w_state, (3,) * 4, 1_000_000),
        3,
    ),
    "GKP, 80 levels, efficiency 0.8, 2e5 homodyne shots": (gkp, 80),
    "cat of amplitude 4, 60 levels, 3e5 heterodyne shots": (large_cat, 60),
    "thermal plus coherent, 64 levels, exact Q on 61 x 61": (thermal_plus_coherent, 64),
    "W state, 10 modes, 1e5 shots": (
        partial(ff.simulate.heterodyne, ff.states.w(10), 2, 100_000),
        2,
    ),
}

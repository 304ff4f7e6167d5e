"""Noisy, mixed states of the sizes that labs have today."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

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


def gkp_ket() -> Array:
    """The logical 0, damped by exp(-0.09 n)."""
    n, peaks = np.arange(80)[:, None], 2 * np.sqrt(np.pi) * np.arange(-4, 5)
    norms = (n * np.log(2) + special.gammaln(n + 1)) / 2
    ket = (special.eval_hermite(n, peaks) * np.exp(-(peaks**2) / 2 - norms - 0.09 * n)).sum(axis=1)
    return np.asarray(ket / np.linalg.norm(ket))


def thermal_plus_coherent() -> Array:
    ket = ff.states.coherent(64, 3 + 2j)
    return np.asarray((ff.states.thermal(64, 3) + np.outer(ket, ket.conj())) / 2)


def exact_q(rho: Array, _: Dims, alpha: Array) -> ff.Data:
    return ff.Husimi(alpha, ff.husimi(rho, alpha))


def on_all_pairs(rho: Array, dims: Dims, grid: Array) -> ff.Data:
    return ff.simulate.wigner(rho, dims, all_pairs(grid, grid), sigma=0.05, parity=True)


class Case(NamedTuple):
    """A state is made only when it is needed."""

    dims: Dims
    state: Callable[[], Array]
    measure: Callable[[Array, Dims], ff.Data]

    def data(self) -> ff.Data:
        """The same on every call."""
        return self.measure(self.state(), self.dims)


def amplified_w_state(dims: Dims, shots: int) -> Case:
    return Case(
        dims,
        lambda: after_loss(ff.states.w(dims), dims, 0.1),
        lambda rho, dims: ff.simulate.heterodyne(rho, dims, shots, noise=2),
    )


LAB_CASES = {
    "two-mode cat, 12 x 12 levels, all pairs of two 25 x 25 grids": Case(
        (12, 12),
        lambda: after_loss(two_mode_cat_ket(), (12, 12), 0.02),
        partial(on_all_pairs, grid=square_grid(2.5, 25)),
    ),
    "W state, 6 modes, 2 noise photons, 2e6 shots": amplified_w_state((2,) * 6, 2_000_000),
    "W state, 4 modes of 3 levels, 2 noise photons, 1e6 shots": amplified_w_state(
        (3,) * 4, 1_000_000
    ),
    "GKP, 80 levels, efficiency 0.8, 2e5 homodyne shots": Case(
        (80,), gkp_ket, lambda ket, dims: ff.simulate.homodyne(ket, dims, 200_000, efficiency=0.8)
    ),
    "cat of amplitude 4, 60 levels, 3e5 heterodyne shots": Case(
        (60,),
        lambda: after_loss(ff.states.cat(60, 4), (60,), 0.01),
        lambda rho, dims: ff.simulate.heterodyne(rho, dims, 300_000),
    ),
    "thermal plus coherent, 64 levels, exact Q on 61 x 61": Case(
        (64,), thermal_plus_coherent, partial(exact_q, alpha=square_grid(7, 61))
    ),
    "W state, 10 modes, 1e5 shots": Case(
        (2,) * 10,
        partial(ff.states.w, 10),
        lambda ket, dims: ff.simulate.heterodyne(ket, dims, 100_000),
    ),
}

"""The labs' cases with other states, sizes and layouts, which show whether a gain is general."""

from collections.abc import Callable

import numpy as np

import fockfit as ff
from common import Array, random_state, square_grid
from experiments import Dims
from lab_cases import after_loss, all_pairs


def _untidy_grids() -> ff.Data:
    """Shuffled, with one pair in fifty missing, and a sigma for each."""
    rng = np.random.default_rng(0)
    ket = np.kron(ff.states.cat(9, 1.2j), ff.states.coherent(13, 1.5))
    ket += np.kron(ff.states.coherent(9, 0.5), ff.states.cat(13, 1.7, 1.0))
    points = rng.permutation(all_pairs(square_grid(2.2, 19), square_grid(2.8, 23)))
    points = points[: len(points) * 49 // 50]
    sigma = rng.uniform(0.03, 0.1, len(points))
    rho = np.outer(ket, ket.conj()) / np.vdot(ket, ket)
    rho = 0.9 * rho + 0.1 * np.kron(ff.states.thermal(9, 0.5), ff.states.thermal(13, 1))
    parity = ff.wigner(rho, points, (9, 13)) * (np.pi / 2) ** 2
    return ff.Wigner(points, rng.normal(parity, sigma), sigma=sigma, parity=True)


def _unequal_modes() -> ff.Data:
    dims = (2, 3, 2, 3, 2)
    return ff.simulate.heterodyne(random_state(72, 3), dims, 500_000, noise=[1, 2, 3, 1.5, 2])


def _cat(dim: int, amplitude: complex) -> Array:
    return after_loss(ff.states.cat(dim, amplitude), (dim,), 0.02)


def _by_phase(dim: int, shots: int) -> list[ff.Data]:
    state, phases = _cat(dim, 1.5 + 1.5j), np.arange(20) * np.pi / 20
    return [
        ff.simulate.homodyne(state, dim, shots // 20, theta=theta, efficiency=0.7, seed=seed)
        for seed, theta in enumerate(phases)
    ]


def _mixed_q() -> ff.Data:
    alpha = np.random.default_rng(0).permutation(square_grid(6, 51).ravel())
    state = (_cat(52, 2 - 2j) + ff.states.thermal(52, 2)) / 2
    return ff.Husimi(alpha, ff.husimi(state, alpha))


LAB_VARIANTS: dict[str, tuple[Callable[[], ff.Data | list[ff.Data]], Dims]] = {
    "variant: untidy pairs of grids, dims (9, 13)": (_untidy_grids, (9, 13)),
    "variant: rank 3, dims (2, 3, 2, 3, 2), unequal noise": (_unequal_modes, (2, 3, 2, 3, 2)),
    "variant: 20 levels, a set for each phase, 1e6 shots": (lambda: _by_phase(20, 10**6), (20,)),
    "variant: 52 levels, a set for each phase, 1e5 shots": (lambda: _by_phase(52, 10**5), (52,)),
    "variant: 36 levels, 1 noise photon, 3e5 shots": (
        lambda: ff.simulate.heterodyne(_cat(36, 3j), 36, 300_000, noise=1),
        (36,),
    ),
    "variant: cat plus thermal, 52 levels, shuffled exact Q": (_mixed_q, (52,)),
}

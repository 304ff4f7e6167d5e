"""Simulated experiments of a lab's size, whose true state is known."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import special, stats

import fockfit as ff
from common import Array, square_grid

Dims = tuple[int, ...]
Rng = np.random.Generator

SHOTS = 20_000
#: Readouts of the qubit for each parity, and how often it is misread as odd and as even.
READOUTS, FALSE_ODD, FALSE_EVEN = 450, 0.01, 0.04
#: The photons that a hot state's amplifier adds to each mode.
HEATING = 0.05


def through(kraus: list[Array], rho: Array, dims: Dims) -> Array:
    """The same channel on every mode. What it pushes past the cutoff is left out."""
    for mode in range(len(dims)):
        before, after = np.eye(math.prod(dims[:mode])), np.eye(math.prod(dims[mode + 1 :]))
        wide = [np.kron(np.kron(before, k), after) for k in kraus]
        rho = np.sum([k @ rho @ k.T for k in wide], axis=0)
    return np.asarray(rho / rho.trace())


def lossy(rho: Array, dims: Dims, loss: float) -> Array:
    d = dims[0]
    kraus = [np.diag(stats.binom.pmf(k, range(k, d), loss) ** 0.5, k) for k in range(d)]
    return through(kraus, rho, dims)


def amplified(rho: Array, dims: Dims, photons: float) -> Array:
    d, chance = dims[0], 1 / (1 + photons)
    kraus = [np.diag(stats.nbinom.pmf(k, range(1, d - k + 1), chance) ** 0.5, -k) for k in range(d)]
    return through(kraus, rho, dims)


def squeezed(dim: int, r: float) -> Array:
    ket, pairs = np.zeros(dim, complex), np.arange((dim + 1) // 2)
    ket[::2] = (-1j * math.tanh(r) / 2) ** pairs * np.sqrt(special.comb(2 * pairs, pairs))
    return np.asarray(ket / np.linalg.norm(ket))


def squeezed_variance(dim: int) -> Array:
    """The square of the quadrature at 45 degrees, which `squeezed` narrows."""
    a = np.diag(np.sqrt(np.arange(1.0, dim)), 1)
    return np.asarray((1j * (a.T @ a.T - a @ a) + 2 * a.T @ a + np.eye(dim)) / 2)


def purity(rho: Array) -> float:
    return float(np.vdot(rho, rho).real)


@functools.cache
def _cells_of_wigner(dim: int) -> Array:
    alpha = square_grid(4, 41)
    operators = ff.Wigner(alpha, np.zeros(alpha.shape)).operators(dim)
    return np.asarray(operators.reshape(alpha.size, -1).view(float) * 0.2**2)


def wigner_negativity(rho: Array) -> float:
    """The volume of W that is below zero, on a grid."""
    cells = _cells_of_wigner(len(rho)) @ rho.ravel().view(float)
    return float(-cells[cells < 0].sum())


def entanglement_negativity(rho: Array) -> float:
    """Between the first half of the modes and the second."""
    half = math.isqrt(len(rho))
    transposed = rho.reshape((half,) * 4).swapaxes(1, 3).reshape(rho.shape)
    return float(-np.minimum(np.linalg.eigvalsh(transposed), 0).sum())


@dataclass(frozen=True)
class Target:
    """A ket, and the loss that takes about 4% off its fidelity."""

    ket: Array
    dims: Dims
    loss: float
    own_observables: dict[str, Array] = field(default_factory=dict)

    def prepared(self, quality: str) -> Array:
        """The state that is "pure", "lossy" or "hot"."""
        rho = np.outer(self.ket, self.ket.conj())
        if quality != "pure":
            rho = lossy(rho, self.dims, self.loss)
        return amplified(rho, self.dims, HEATING) if quality == "hot" else rho

    def observables(self) -> dict[str, Array]:
        """Linear quantities, as their operators."""
        photons = np.diag(np.indices(self.dims).sum(axis=0).ravel().astype(float))
        projector = np.outer(self.ket, self.ket.conj())
        return {"fidelity": projector, "photons": photons, **self.own_observables}

    def functions(self) -> dict[str, Callable[[Array], float]]:
        """Quantities that are not linear."""
        several = len(self.dims) > 1
        negativity = entanglement_negativity if several else wigner_negativity
        return {"purity": purity, "negativity": negativity}


TARGETS = {
    "cat": Target(ff.states.cat(20, 2.0), (20,), 0.01),
    "squeezed": Target(squeezed(16, 0.6), (16,), 0.1, {"variance": squeezed_variance(16)}),
    "W": Target(ff.states.w(4), (2,) * 4, 0.04),
}
QUALITIES = ("pure", "lossy", "hot")


def parity(rho: Array, dims: Dims, rng: Rng) -> ff.Data:
    """As a lab has it: corrected for the readout, with a sigma from each point's own counts."""
    alpha = square_grid(4, 41)
    if len(dims) > 1:
        alpha = rng.normal(0, 0.3, (alpha.size, 2 * len(dims))).view(complex)
    even = (1 + ff.simulate.wigner(rho, dims, alpha, parity=True).values) / 2
    contrast = 1 - FALSE_ODD - FALSE_EVEN
    share = rng.binomial(READOUTS, FALSE_EVEN + contrast * even) / READOUTS
    sigma = np.sqrt(np.maximum(share * (1 - share), 1 / READOUTS) / READOUTS)
    values = 2 * (share - FALSE_EVEN) / contrast - 1
    return ff.Wigner(alpha, values, sigma=2 * sigma / contrast, parity=True)


def _seed(rng: Rng) -> int:
    return int(rng.integers(2**62))


def miscalibrated(data: ff.Data, rng: Rng) -> tuple[ff.Data, dict[str, float]]:
    """As an instrument with a random calibration would have recorded them, and that calibration."""
    scale, shift = rng.uniform(0.75, 1.3), rng.normal()
    if isinstance(data, ff.Wigner):
        volts = rng.choice([-1, 1]) * 10 ** rng.uniform(-5, 0)
        values, sigma = volts * (data.values + shift), abs(volts) * np.asarray(data.sigma)
        truth = {"contrast": volts, "offset": volts * shift, "alpha_scale": scale}
        return ff.Wigner(data.alpha / scale, values, sigma=sigma, parity=True), truth
    truth = {"gain": scale, "offset": shift}
    if isinstance(data, ff.Heterodyne):
        return ff.Heterodyne(scale * data.shots + shift, noise=data.noise), truth
    assert isinstance(data, ff.Homodyne)
    return ff.Homodyne(data.theta, scale * data.x + shift, efficiency=data.efficiency), truth


MEASUREMENTS: dict[str, Callable[[Array, Dims, Rng], ff.Data]] = {
    "parity": parity,
    "heterodyne": lambda rho, dims, rng: ff.simulate.heterodyne(rho, dims, SHOTS, seed=_seed(rng)),
    "noisy heterodyne": lambda rho, dims, rng: ff.simulate.heterodyne(
        rho, dims, SHOTS, noise=1.0, seed=_seed(rng)
    ),
    "lossy homodyne": lambda rho, dims, rng: ff.simulate.homodyne(
        rho, dims, SHOTS, efficiency=0.8, seed=_seed(rng)
    ),
}

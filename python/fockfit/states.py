"""Common states in the Fock basis, as complex NumPy arrays. As in QuTiP, the size comes first."""

import cmath
import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _core
from ._inputs import arguments as _arguments

__all__ = ["binomial", "cat", "coherent", "fock", "gkp", "squeezed", "thermal", "w"]

#: A GKP state with narrower peaks has half a million photons.
_NARROWEST_PEAK = 1e-3
#: So many widths further out, a Gaussian tail is below rounding.
_PAST_TURNING_POINT = 10


def _kept(state: NDArray[Any], weight: float, name: str) -> NDArray[np.complex128]:
    """Normalise a ket or a density matrix that holds ``weight`` of the untruncated state."""
    if not weight > 1e-200:
        raise ValueError(f"dim is too small for this {name} state: nothing of it is left")
    if weight < 0.99:
        warnings.warn(f"dim cuts off {1 - weight:.1%} of this {name} state", stacklevel=3)
    norm = np.linalg.norm(state) if state.ndim == 1 else np.trace(state)
    return np.asarray(state / norm, dtype=np.complex128)


def _amplitudes(dim: int, alpha: complex) -> NDArray[np.complex128]:
    n = np.arange(_arguments.integer("dim", dim))
    if not cmath.isfinite(alpha):
        raise ValueError(f"alpha must be finite, got {alpha}")
    if alpha == 0:
        return fock(dim, 0)
    log_factorial = np.array([math.lgamma(k + 1) for k in n])
    exponent = n * cmath.log(alpha) - abs(alpha) ** 2 / 2 - log_factorial / 2
    return np.asarray(np.exp(exponent), dtype=np.complex128)


def fock(dims: int | Sequence[int], n: int | Sequence[int]) -> NDArray[np.complex128]:
    """Return the ket |n>, or |n0, n1, ...> for several modes.

    Examples:
        >>> import fockfit as ff
        >>> int(ff.states.fock((2, 3), (1, 0)).argmax())
        3
    """
    photons = [_arguments.integer("n", k, 0) for k in np.atleast_1d(n).tolist()]
    levels = _arguments.dims_for(dims, len(photons))
    if len(levels) != len(photons) or any(k >= d for k, d in zip(photons, levels, strict=True)):
        raise ValueError(f"n must be below dims in each mode, got n={n} and dims={dims}")
    _core.require_numbers(math.prod(levels), f"a ket with the dims {levels}")
    ket = np.zeros(levels, np.complex128)
    ket[tuple(photons)] = 1
    return ket.ravel()


def coherent(dim: int, alpha: complex) -> NDArray[np.complex128]:
    """Return the ket |alpha>: its true amplitudes, cut at ``dim`` levels and normalised."""
    ket = _amplitudes(dim, _arguments.complex_number("alpha", alpha))
    return _kept(ket, float(np.vdot(ket, ket).real), "coherent")


def cat(dim: int, alpha: complex, phase: float = 0.0) -> NDArray[np.complex128]:
    """Return the ket |alpha> + exp(i phase) |-alpha>, normalised. It is even by default."""
    alpha, phase = _arguments.complex_number("alpha", alpha), _arguments.number("phase", phase)
    ket = _amplitudes(dim, alpha)
    ket[::2] *= 1 + cmath.exp(1j * phase)
    ket[1::2] *= 1 - cmath.exp(1j * phase)
    whole = 2 + 2 * math.cos(phase) * math.exp(-2 * abs(alpha) ** 2)
    if whole < 1e-14:
        raise ValueError(f"alpha={alpha} and phase={phase} cancel: there is no such state")
    return _kept(ket, float(np.vdot(ket, ket).real) / whole, "cat")


def squeezed(dim: int, r: float, phase: float = 0.0) -> NDArray[np.complex128]:
    """Return the squeezed vacuum exp((z* a^2 - z a†^2) / 2)|0>, where z = r exp(i phase).

    Its quadrature at theta = phase / 2 has exp(-2 r) times the variance of the vacuum.
    """
    ket = np.zeros(_arguments.integer("dim", dim), np.complex128)
    r, phase = _arguments.number("r", r), _arguments.number("phase", phase)
    if not math.isfinite(r + phase):
        raise ValueError(f"r and phase must be finite, got {r} and {phase}")
    n = np.arange(2, len(ket), 2)
    ket[::2] = np.cumprod([1, *(-cmath.exp(1j * phase) * math.tanh(r) * np.sqrt((n - 1) / n))])
    sech = 2 * math.exp(-abs(r)) / (1 + math.exp(-2 * abs(r)))
    return _kept(ket, float(np.vdot(ket, ket).real) * sech, "squeezed")


def gkp(dim: int, delta: float, logical: int = 0) -> NDArray[np.complex128]:
    """Return a word of the square GKP code with finite energy: exp(-delta^2 n) times the ideal one.

    The ideal word has its peaks at x = (2 k + logical) sqrt(pi), where the vacuum's variance is
    1/2. Each peak gets a variance of about delta^2 / 2, and the state about 1/(2 delta^2) photons.
    """
    dim, word = _arguments.integer("dim", dim), _arguments.integer("logical", logical, 0, 1)
    delta = _arguments.number("delta", delta)
    if not _NARROWEST_PEAK <= delta <= 1 / _NARROWEST_PEAK:
        raise ValueError(f"delta must be from 0.001 to 1000, got {delta}")
    reach = math.ceil((math.sqrt(2 * dim) + _PAST_TURNING_POINT) / (2 * math.sqrt(math.pi)))
    peaks = math.sqrt(math.pi) * np.arange(-2 * reach - word, 2 * reach + word + 1, 2)
    ket = _hermite_sums(dim, peaks) * np.exp(-(delta**2) * np.arange(dim))
    ket[1::2] = 0
    return _kept(ket, float(ket @ ket) / _gkp_weight(delta, word), "GKP")


def _hermite_sums(dim: int, x: NDArray[Any]) -> NDArray[Any]:
    """The sum of each Hermite function over x. Their Gaussian is kept apart, or it underflows."""
    sums = np.empty(dim)
    before, now, logs = np.zeros_like(x), np.ones_like(x), -(x**2) / 2 - math.log(math.pi) / 4
    for n in range(dim):
        sums[n] = now @ np.exp(logs)
        after = math.sqrt(2 / (n + 1)) * x * now - math.sqrt(n / (n + 1)) * before
        scale = np.maximum(abs(after), 1)
        before, now, logs = now / scale, after / scale, logs + np.log(scale)
    return sums


def _gkp_weight(delta: float, word: int) -> float:
    """The squared norm in all levels: Mehler's kernel, summed over all pairs of peaks."""
    t = math.tanh(delta**2)
    reach = math.ceil(_PAST_TURNING_POINT / math.sqrt(t))
    k = np.arange(-reach, reach + 1)
    # The sum and the difference of two peaks' numbers are both even, or both odd.
    pairs = sum(
        np.exp(-math.pi * t * (2 * k + odd + word) ** 2).sum()
        * np.exp(-math.pi / t * (2 * k + odd) ** 2).sum()
        for odd in (0, 1)
    )
    return float(pairs / math.sqrt(-math.pi * math.expm1(-4 * delta**2)))


def thermal(dim: int, photons: float) -> NDArray[np.complex128]:
    """Return the thermal density matrix with this mean photon number, cut and normalised."""
    photons = _arguments.number("photons", photons)
    if not 0 <= photons < math.inf:
        raise ValueError(f"photons must be finite and not negative, got {photons}")
    weights = (photons / (photons + 1)) ** np.arange(_arguments.integer("dim", dim)) / (photons + 1)
    return _kept(np.diag(weights), float(weights.sum()), "thermal")


def binomial(dim: int, logical: int = 0) -> NDArray[np.complex128]:
    """Return a word of the smallest binomial code: (|0> + |4>)/sqrt 2 for 0, and |2> for 1."""
    _arguments.integer("dim", dim, 5)
    if _arguments.integer("logical", logical, 0, 1):
        return fock(dim, 2)
    return (fock(dim, 0) + fock(dim, 4)) / math.sqrt(2)


def w(dims: int | Sequence[int]) -> NDArray[np.complex128]:
    """Return the W state: one photon shared equally. A number means that many two-level modes."""
    many = _arguments.is_sequence(dims)
    levels = (
        _arguments.dims_for(dims, 0) if many else (2,) * _arguments.integer("dims", dims, 1, 40)
    )
    if min(levels) < 2:
        raise ValueError(f"dims must give each mode at least two levels, got {dims}")
    ket = sum(fock(levels, row) for row in np.eye(len(levels), dtype=int).tolist())
    return np.asarray(ket / math.sqrt(len(levels)), dtype=np.complex128)

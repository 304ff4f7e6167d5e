"""Common states in the Fock basis, as complex NumPy arrays. As in QuTiP, the size comes first."""

import cmath
import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _arguments, _core

__all__ = ["binomial", "cat", "coherent", "fock", "thermal", "w"]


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

    >>> import fockfit as ff
    >>> int(ff.states.fock((2, 3), (1, 0)).argmax())
    3
    """
    photons = [_arguments.integer("n", k, 0) for k in np.atleast_1d(n).tolist()]
    levels = _arguments.dims_for(dims, len(photons))
    if len(levels) != len(photons) or any(k >= d for k, d in zip(photons, levels, strict=True)):
        raise ValueError(f"n must be below dims in each mode, got n={n} and dims={dims}")
    _core.require_memory([1], math.prod(levels))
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

"""Calibrations from runs with no signal."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._arrays import Array, ArrayLike, all_finite, as_array, reshaped, to_host
from ._data import Heterodyne, Wigner

#: Shots at a time, so that memory-mapped ones are never copied whole.
_CHUNK = 1 << 18
#: A fault must stand this many standard errors out...
_SIGMAS = 5
#: ...and be larger than a good calibration of the gain, or of the offset, leaves.
_GAIN_SLACK = 0.01
_OFFSET_SLACK = 0.05

#: The search for alpha_scale: the range of the farthest point's |alpha|, the trials over it, and
#: the rounds that then narrow it fourfold each, to nine digits.
_FARTHEST = (0.2, 200)
_FIRST_TRIALS = 60
_ROUNDS = 14


def estimate_noise(off: Heterodyne | ArrayLike) -> Any:
    """Return the thermal photons that the amplifier adds, from shots taken with no signal.

    The vacuum gives a variance of 1 + noise. The result is a number for one mode, and an array for
    several; either goes straight into ``noise=``.

    >>> import fockfit as ff
    >>> off = ff.simulate.heterodyne([1.0], 1, 100_000, noise=2.0)
    >>> round(ff.estimate_noise(off), 1)
    2.0
    """
    data = off if isinstance(off, Heterodyne) else Heterodyne(off)
    counts, unit, _ = (None, 1.0, True) if data.counts is None else data._native.weights()
    if counts is None or data.edges is None:
        shots, blur = reshaped(data.shots, len(data), -1), 0.0
    else:
        shots, counts, blur = _bin_centres(counts.reshape(len(data.edges[1]) - 1, -1), *data.edges)
    total, squares = 0.0, np.zeros(data.modes)
    sums = np.zeros(data.modes, complex)
    for first in range(0, len(shots), _CHUNK):
        part = to_host(shots[first : first + _CHUNK]).astype(complex)
        weights = np.ones(len(part)) if counts is None else counts[first : first + _CHUNK]
        total += weights.sum()
        sums += weights @ part
        squares += weights @ abs(part) ** 2
    if len(shots) < 2:
        raise ValueError("off must hold at least two shots")
    variance = squares / total - abs(sums / total) ** 2 - blur
    error = _SIGMAS / math.sqrt(total / unit) + _GAIN_SLACK
    if variance.min() < 1 - error:
        raise ValueError(
            f"off has a variance of {variance.min():.3g}, below the vacuum's 1: check the gain"
        )
    if (abs(sums / total) > (error + _OFFSET_SLACK) * np.sqrt(variance)).any():
        warnings.warn("off is not centred on 0: subtract that offset from all shots", stacklevel=2)
    noise = np.maximum(variance - 1, 0)
    return float(noise[0]) if data.modes == 1 else noise


def _bin_centres(counts: NDArray[Any], x: Array, y: Array) -> tuple[Array, Array, float]:
    """The filled bins as weighted shots, and the variance that binning adds (Sheppard's)."""
    row, col = np.nonzero(counts)
    weights = counts[row, col]
    widths = np.diff(x)[col] ** 2 + np.diff(y)[row] ** 2
    if not np.isfinite(widths).all():
        raise ValueError("off has counts in a bin with an infinite edge, so no variance")
    centres = (x[col] + x[col + 1] + 1j * (y[row] + y[row + 1])) / 2
    return centres[:, None], weights, float(np.average(widths, weights=weights)) / 12


@dataclass(frozen=True)
class ParityCalibration:
    """The fit signal = offset + contrast * exp(-2 |alpha_scale * alpha|^2) to the vacuum.

    The parity is (signal - offset) / contrast, at the point alpha_scale * alpha.
    """

    contrast: float
    offset: float
    alpha_scale: float


def calibrate_parity(alpha: ArrayLike, vacuum_values: ArrayLike) -> ParityCalibration:
    """Fit a Gaussian to a parity measurement of one mode's vacuum, in any units.

    The contrast may be negative. ``alpha`` may be the drive amplitude; it must be centred.
    """
    values = as_array("vacuum_values", vacuum_values, real=True)
    if not all_finite(values):
        raise ValueError("vacuum_values must be finite, but holds NaN or infinity")
    if as_array("alpha", alpha).shape != values.shape:
        raise ValueError(f"alpha must have the shape of vacuum_values, {values.shape}")
    checked = Wigner(alpha, values)
    signal = to_host(checked.values).ravel().astype(float)
    squares = abs(to_host(checked.alpha).ravel().astype(complex)) ** 2
    if len(np.unique(squares.round(12 - int(math.log10(squares.max() + 1e-300))))) < 3:
        raise ValueError("alpha must hold at least three distances from the origin")

    def fit(log_scale: float) -> tuple[float, float, float]:
        """The best squared residual, contrast and offset for one scale."""
        shape = np.exp(-2 * math.exp(2 * log_scale) * squares)
        centred = shape - shape.mean()
        contrast = centred @ signal / (centred @ centred + 1e-300)
        offset = signal.mean() - contrast * shape.mean()
        return float(np.sum((signal - offset - contrast * shape) ** 2)), contrast, offset

    first = (
        np.linspace(math.log(_FARTHEST[0]), math.log(_FARTHEST[1]), _FIRST_TRIALS)
        - math.log(squares.max()) / 2
    )
    trials = first
    for _ in range(_ROUNDS):
        best = int(np.argmin([fit(t)[0] for t in trials]))
        log_scale, step = trials[best], trials[1] - trials[0]
        trials = np.linspace(log_scale - step, log_scale + step, 9)
    residual, contrast, offset = fit(log_scale)
    explained = np.sum((signal - signal.mean()) ** 2) - residual
    significant = explained > _SIGMAS**2 * residual / len(signal) and np.ptp(signal) > 0
    if not (significant and first[0] < log_scale < first[-1]):
        raise ValueError("vacuum_values show no Gaussian peak at alpha = 0 that the points resolve")
    return ParityCalibration(float(contrast), float(offset), math.exp(log_scale))

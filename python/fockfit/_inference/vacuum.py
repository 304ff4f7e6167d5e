"""Calibrations from runs with no signal."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _core
from .._inputs.arrays import ArrayLike, all_finite, as_array
from .._measurements.data import Heterodyne, Wigner


def estimate_noise(off: Heterodyne | ArrayLike) -> Any:
    """Return the thermal photons that the amplifier adds, from shots taken with no signal.

    The vacuum gives a variance of 1 + noise. The result is a number for one mode, and an array for
    several; either goes straight into ``noise=``.

    Examples:
        >>> import fockfit as ff
        >>> off = ff.simulate.heterodyne([1.0], 1, 100_000, noise=2.0)
        >>> round(ff.estimate_noise(off), 1)
        2.0
    """
    data = off if isinstance(off, Heterodyne) else Heterodyne(off)
    photons, doubts = _core.estimate_noise(data._native)
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=2)
    return photons[0] if data.modes == 1 else np.array(photons)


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
    return ParityCalibration(*_core.calibrate_parity(Wigner(alpha, values)._native))

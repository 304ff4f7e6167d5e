"""The best short script that a good user would write, for each number. Each gives a 95% interval.

They know the noise, and fit no more than they must.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize

import fockfit as ff
from common import Array


def interval(function: Callable[[Array], Any], best: Array, covariance: Array) -> ff.Estimate:
    """By the propagation of errors."""
    value, slope = float(function(best)), optimize.approx_fprime(best, function, 1e-7)
    half = 1.96 * float(np.sqrt(slope @ covariance @ slope))
    return ff.Estimate(value, value - half, value + half)


def squeezing_db(v: Array) -> float:
    """From the variances of x and p, and their covariance."""
    return float(-10 * np.log10(v[0] + v[1] - np.hypot(v[0] - v[1], 2 * v[2])))


def photons(v: Array) -> float:
    """From those, and the means of x and p."""
    return float((v[0] + v[1] + v[3] ** 2 + v[4] ** 2 - 1) / 2)


def _curve_fit(data: Any, curve: Callable[..., Array], start: list[float]) -> Any:
    points, values = data.alpha.ravel(), data.values.ravel()
    sigma = np.full(len(values), data.sigma)
    return optimize.curve_fit(
        lambda _, *p: curve(points, *p), None, values, start, sigma, absolute_sigma=True
    )


def gaussian_fit(data: Any, function: Callable[[Array], float]) -> ff.Estimate:
    def parity(alpha: Array, vx: float, vp: float, c: float, x0: float, p0: float) -> Array:
        x, p, det = 2**0.5 * alpha.real - x0, 2**0.5 * alpha.imag - p0, abs(vx * vp - c * c)
        return np.asarray(
            np.exp((2 * c * x * p - vp * x * x - vx * p * p) / (2 * det)) / (2 * det**0.5)
        )

    return interval(function, *_curve_fit(data, parity, [0.5, 0.5, 0, 0, 0]))


def cat_fit(data: Any) -> ff.Estimate:
    """The amplitude before the loss, which is fitted too."""

    def parity(alpha: Array, size: float, loss: float) -> Array:
        a = size * np.sqrt(1 - loss)
        lobes = np.exp(-2 * abs(alpha - a) ** 2) + np.exp(-2 * abs(alpha + a) ** 2)
        fringes = np.exp(-2 * abs(alpha) ** 2 - 2 * loss * size**2) * np.cos(4 * a * alpha.imag)
        return np.asarray((lobes + 2 * fringes) / (2 + 2 * np.exp(-2 * size**2)))

    return interval(lambda p: p[0], *_curve_fit(data, parity, [1.8, 0.01]))


def variance_fit(data: Any) -> ff.Estimate:
    """The squeezing, from the variance at each phase, weighted by the fitted variance."""
    phases = np.unique(data.theta)
    shots = data.x.reshape(len(phases), -1)
    seen, eta = shots.var(axis=1, ddof=1), data.efficiency
    design = eta * np.column_stack([np.cos(phases) ** 2, np.sin(phases) ** 2, np.sin(2 * phases)])
    expected = seen
    for _ in range(3):
        weighted = design.T * (shots.shape[1] - 1) / (2 * expected**2)
        covariance = np.linalg.inv(weighted @ design)
        best = covariance @ weighted @ (seen - (1 - eta) / 2)
        expected = design @ best + (1 - eta) / 2
    return interval(squeezing_db, best, covariance)


def mean_power(data: Any) -> ff.Estimate:
    """The photon number, from heterodyne shots."""
    power = abs(data.shots.ravel()) ** 2
    return interval(lambda p: p[0] - 1, power.mean()[None], power.var()[None, None] / len(power))


def _cell(data: Any) -> float:
    return float(4 / np.pi * abs(data.alpha[0, 1] - data.alpha[0, 0]) ** 2)


def overlap_integral(data: Any, target: Array) -> ff.Estimate:
    """The fidelity to a ket that has these parities."""
    weights = _cell(data) * target
    value, half = np.sum(weights * data.values), 1.96 * data.sigma * np.linalg.norm(weights)
    return ff.Estimate(value, value - half, value + half)


def square_integral(data: Any) -> ff.Estimate:
    """The purity, less what the noise adds."""
    signal = np.sum(data.values**2 - data.sigma**2)
    half = 1.96 * data.sigma * np.sqrt(4 * signal + 2 * data.values.size * data.sigma**2)
    return ff.Estimate(*(_cell(data) * (signal + shift) for shift in (0, -half, half)))

"""Panels that set data beside their fit. Each kind of data picks its own from these."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._arguments import numbers_list
from ._arrays import Table, reshaped, to_host
from ._state_arguments import noise_list

_MOST_SHOTS = 500_000
_MOST_MODE_ROWS = 4
_PLANE = ("Re \u03b1", "Im \u03b1")

Panel = Callable[[Any], object]


@dataclass
class Comparison:
    """Data and fit over a plane: on cells with these edges, or else at scattered points."""

    title: str
    x: NDArray[Any]
    y: NDArray[Any]
    seen: NDArray[Any]
    fit: NDArray[Any]
    signed: bool = False
    labels: tuple[str, str] = _PLANE

    def panels(self) -> list[Panel]:
        """The data, the fit and their difference."""
        top = max(abs(self.seen).max(), abs(self.fit).max())
        residual = self.seen - self.fit
        return [
            partial(self.draw, self.seen, f"{self.title}: data", top, self.signed),
            partial(self.draw, self.fit, "fit", top, self.signed),
            partial(self.draw, residual, "data \u2212 fit", abs(residual).max(), True),
        ]

    def draw(self, z: NDArray[Any], title: str, top: float, signed: bool, ax: Any) -> None:
        """One panel, with colours up to ``top``."""
        top = top or 1.0
        colours = {"cmap": "RdBu_r" if signed else "viridis", "vmin": -top * signed, "vmax": top}
        if z.ndim == 2:
            shown = ax.pcolormesh(self.x, self.y, z, rasterized=True, **colours)
        else:
            size = np.clip(2.5e4 / z.size, 2, 40)
            shown = ax.scatter(self.x, self.y, size, z, linewidths=0, rasterized=True, **colours)
        ax.set(title=title, xlabel=self.labels[0], ylabel=self.labels[1])
        ax.set_aspect("equal" if self.labels[0].startswith("Re") else "auto")
        ax.figure.colorbar(shown, ax=ax, shrink=0.8)


def reduced_state(rho: NDArray[Any], dims: tuple[int, ...], mode: int) -> NDArray[Any]:
    """The state of one mode."""
    shape = (math.prod(dims[:mode]), dims[mode], math.prod(dims[mode + 1 :]))
    return np.asarray(np.einsum("ambalb->ml", rho.reshape(shape * 2)))


def _seen_and_fit(
    data: Any, rho: NDArray[Any], dims: tuple[int, ...], name: str
) -> list[tuple[str, NDArray[Any], NDArray[Any]]]:
    """Flat, and with a title. Complex values come as their two parts."""
    seen, fit = to_host(data.values).ravel(), to_host(data.predict(rho, dims))
    if not np.iscomplexobj(seen):
        return [(name, seen, fit)]
    return [(f"Re {name}", seen.real, fit.real), (f"Im {name}", seen.imag, fit.imag)]


def over_the_plane(
    data: Any,
    rho: NDArray[Any],
    dims: tuple[int, ...],
    name: str,
    *,
    signed: bool = False,
    point: str = "\u03b1",
) -> list[Panel]:
    """Values at the amplitudes that were probed, if there is one mode."""
    if data.modes > 1:
        return point_by_point(data, rho, dims, name)
    alpha = to_host(data.alpha).ravel()
    x, column = np.unique(alpha.real, return_inverse=True)
    y, row = np.unique(alpha.imag, return_inverse=True)
    order: NDArray[Any]
    if min(len(x), len(y)) > 1 and len(x) * len(y) == len(alpha) == len(np.unique(alpha)):
        order = np.lexsort((column, row)).reshape(len(y), len(x))
    else:
        x, y, order = alpha.real, alpha.imag, np.arange(len(alpha))
    labels = f"Re {point}", f"Im {point}"
    return [
        panel
        for title, seen, fit in _seen_and_fit(data, rho, dims, name)
        for panel in Comparison(title, x, y, seen[order], fit[order], signed, labels).panels()
    ]


def point_by_point(data: Any, rho: NDArray[Any], dims: tuple[int, ...], name: str) -> list[Panel]:
    """Values of any kind, in their order and against the fit."""
    step, index = max(1, len(data) // 20_000), np.arange(len(data))

    def dots(x: NDArray[Any], y: NDArray[Any], title: str, xlabel: str, ax: Any) -> None:
        ax.plot(x[::step], y[::step], ".", markersize=3, alpha=0.5, rasterized=True)
        ax.set(title=title, xlabel=xlabel)

    return [
        panel
        for title, seen, fit in _seen_and_fit(data, rho, dims, name)
        for panel in (
            partial(dots, index, seen, f"{title}: data", "point"),
            partial(dots, fit, seen, "data against fit", "fit"),
            partial(dots, index, seen - fit, "data \u2212 fit", "point"),
        )
    ]


def _sampled(data: Any, array: Any, mode: int) -> NDArray[Any]:
    step = len(data) // _MOST_SHOTS + 1
    return to_host(reshaped(array, len(data), -1)[::step, mode])


def amplitudes(data: Any, rho: NDArray[Any], mode: int, title: str) -> list[Panel]:
    """Heterodyne shots, as a histogram."""
    noises = noise_list(data.noise)
    noise = noises[mode % len(noises)]
    noise = noise.owner if isinstance(noise, Table) else noise
    if data.edges is None:
        shots = _sampled(data, data.shots, mode)
        weights = None if data.counts is None else _sampled(data, data.counts, 0)
        reach = 1.05 * np.quantile(np.maximum(abs(shots.real), abs(shots.imag)), 0.999) + 0.1
        x = y = np.linspace(-reach, reach, 41)
        counts = np.histogram2d(shots.imag, shots.real, [y, x], weights=weights)[0]
    else:
        (x, y), counts = data.edges, data._native.weights()[0].reshape(data.counts.shape)
    bins = data.histogram(np.ones(counts.shape), x, y, noise=noise)
    fit = bins.predict(rho, len(rho)).reshape(counts.shape)
    rows, cols = (np.isfinite(np.diff(edges)) for edges in (y, x))
    if not (rows.any() and cols.any()):
        return []
    x, y = x[np.isfinite(x)], y[np.isfinite(y)]
    area = abs(np.outer(np.diff(y), np.diff(x)))
    seen = counts[rows][:, cols] / (counts.sum() or 1)
    return Comparison(title, x, y, seen / area, fit[rows][:, cols] / area).panels()


def quadratures(data: Any, rho: NDArray[Any], mode: int, title: str) -> list[Panel]:
    """Homodyne shots, as a histogram for each phase."""
    theta, x = _sampled(data, data.theta, mode) % (2 * np.pi), _sampled(data, data.x, mode)
    weights = np.ones(len(x)) if data.counts is None else _sampled(data, data.counts, 0)
    reach = 1.1 * np.quantile(abs(x), 0.999) + 1e-9
    x_edges = np.linspace(-reach, reach, 41)
    # Each column is the density of x at the mean phase of the shots in it.
    column = np.unique(
        (theta * 24 / max(theta.max(), 1e-9) * 0.9999).astype(int), return_inverse=True
    )[1]
    phases = np.bincount(column, theta) / np.bincount(column)
    counts = np.histogram2d(x, column, [x_edges, np.arange(len(phases) + 1)], weights=weights)[0]
    seen = counts / np.maximum(np.bincount(column, weights), 1e-300) / (x_edges[1] - x_edges[0])
    centres = (x_edges[1:] + x_edges[:-1]) / 2
    etas = numbers_list("efficiency", data.efficiency)
    probe = data._replace(
        theta=np.tile(phases, len(centres)),
        x=np.repeat(centres, len(phases)),
        efficiency=etas[mode % len(etas)],
        counts=None,
    )
    fit = probe.predict(rho, len(rho)).reshape(seen.shape)
    return _over_phases(title, phases, x_edges, seen, fit)


def binned_quadratures(data: Any, rho: NDArray[Any], mode: int, title: str) -> list[Panel]:
    """A homodyne histogram, in its own bins."""
    phases, row = np.unique(data.theta, return_inverse=True)
    counts = np.zeros((len(phases), len(data.edges) - 1))
    np.add.at(counts, row, data._native.weights()[0].reshape(len(row), -1))
    probe = data._replace(theta=phases, counts=np.ones(counts.shape))
    fit = probe.predict(rho, len(rho)).reshape(counts.shape)
    seen = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1e-300)
    width = abs(np.diff(data.edges))
    if not (shown := np.isfinite(width)).any():
        return []
    densities = ((one / width)[:, shown].T for one in (seen, fit))
    return _over_phases(title, phases, data.edges[np.isfinite(data.edges)], *densities)


def _over_phases(
    title: str, phases: NDArray[Any], x_edges: NDArray[Any], seen: NDArray[Any], fit: NDArray[Any]
) -> list[Panel]:
    """Densities that are indexed [x, phase]."""
    half = np.diff(phases).min() / 2 if len(phases) > 1 else 0.05
    edges = np.r_[phases[0] - half, (phases[1:] + phases[:-1]) / 2, phases[-1] + half]
    return Comparison(title, edges, x_edges, seen, fit, labels=("\u03b8", "x")).panels()


def mode_by_mode(
    draw: Callable[..., list[Panel]], data: Any, rho: NDArray[Any], dims: tuple[int, ...]
) -> list[Panel]:
    """The shots of each of the first modes, beside its reduced state."""
    panels: list[Panel] = []
    for mode in range(min(len(dims), _MOST_MODE_ROWS)):
        title = f"mode {mode}" if len(dims) > 1 else type(data).__name__
        panels += draw(data, reduced_state(rho, dims, mode), mode, title)
    return panels

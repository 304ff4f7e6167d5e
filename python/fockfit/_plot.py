"""The picture of a result: each set of data beside its fit, then the state."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._arguments import noise_list, numbers_list
from ._arrays import Table, to_host
from ._data import Data, Heterodyne, Homodyne, Husimi, PhotonNumber, Wigner, _Values
from ._extras import require
from ._operators import grid, wigner
from ._store import FilePath, atomic

_MOST_SHOTS = 500_000
_MOST_MODE_ROWS = 4
_PLANE = ("Re \u03b1", "Im \u03b1")

Panel = Callable[[Any], object]


@dataclass
class _Comparison:
    """Data and fit over a plane: on cells with these edges, or else at scattered points."""

    title: str
    x: NDArray[Any]
    y: NDArray[Any]
    seen: NDArray[Any]
    fit: NDArray[Any]
    signed: bool = False
    labels: tuple[str, str] = _PLANE

    def panels(self) -> list[Panel]:
        top = max(abs(self.seen).max(), abs(self.fit).max())
        residual = self.seen - self.fit
        return [
            partial(self.draw, self.seen, f"{self.title}: data", top, self.signed),
            partial(self.draw, self.fit, "fit", top, self.signed),
            partial(self.draw, residual, "data \u2212 fit", abs(residual).max(), True),
        ]

    def draw(self, z: NDArray[Any], title: str, top: float, signed: bool, ax: Any) -> None:
        top = top or 1.0
        colours = {"cmap": "RdBu_r" if signed else "viridis", "vmin": -top * signed, "vmax": top}
        if z.ndim == 2:
            shown = ax.pcolormesh(self.x, self.y, z, rasterized=True, **colours)
        else:
            size = np.clip(2.5e4 / z.size, 2, 40)
            shown = ax.scatter(self.x, self.y, size, z, linewidths=0, rasterized=True, **colours)
        ax.set(title=title, xlabel=self.labels[0], ylabel=self.labels[1])
        ax.set_aspect("equal" if self.labels == _PLANE else "auto")
        ax.figure.colorbar(shown, ax=ax, shrink=0.8)


def _reduced(rho: NDArray[Any], dims: tuple[int, ...], mode: int) -> NDArray[Any]:
    shape = (math.prod(dims[:mode]), dims[mode], math.prod(dims[mode + 1 :]))
    return np.asarray(np.einsum("ambalb->ml", rho.reshape(shape * 2)))


def _value_panels(data: _Values, rho: NDArray[Any], dims: tuple[int, ...]) -> list[Panel]:
    seen, fit = to_host(data.values).ravel(), to_host(data.predict(rho, dims))
    name = "parity" if getattr(data, "parity", False) else type(data).__name__
    planar = isinstance(data, Wigner | Husimi) or (
        isinstance(data, PhotonNumber) and data.n.size == 1
    )
    if planar and data.modes == 1:
        alpha = to_host(data.alpha).ravel()
        x, column = np.unique(alpha.real, return_inverse=True)
        y, row = np.unique(alpha.imag, return_inverse=True)
        signed = isinstance(data, Wigner)
        if min(len(x), len(y)) > 1 and len(x) * len(y) == len(alpha) == len(np.unique(alpha)):
            order = np.lexsort((column, row)).reshape(len(y), len(x))
            return _Comparison(name, x, y, seen[order], fit[order], signed).panels()
        return _Comparison(name, alpha.real, alpha.imag, seen, fit, signed).panels()
    step = max(1, len(seen) // 20_000)

    def dots(x: NDArray[Any], y: NDArray[Any], title: str, xlabel: str, ax: Any) -> None:
        ax.plot(x[::step], y[::step], ".", markersize=3, alpha=0.5, rasterized=True)
        ax.set(title=title, xlabel=xlabel)

    index = np.arange(len(seen))
    return [
        partial(dots, index, seen, f"{name}: data", "point"),
        partial(dots, fit, seen, "data against fit", "fit"),
        partial(dots, index, seen - fit, "data \u2212 fit", "point"),
    ]


def _sampled(data: Heterodyne | Homodyne, array: Any, mode: int) -> NDArray[Any]:
    step = len(data) // _MOST_SHOTS + 1
    return to_host(array.reshape(len(data), -1)[::step, mode])


def _heterodyne_panels(data: Heterodyne, rho: NDArray[Any], mode: int, title: str) -> list[Panel]:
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
        (x, y), counts = data.edges, to_host(data.counts)
    bins = Heterodyne.histogram(np.ones(counts.shape), x, y, noise=noise)
    fit = bins.predict(rho, len(rho)).reshape(counts.shape)
    rows, cols = (np.isfinite(np.diff(edges)) for edges in (y, x))
    if not (rows.any() and cols.any()):
        return []
    x, y = x[np.isfinite(x)], y[np.isfinite(y)]
    area = abs(np.outer(np.diff(y), np.diff(x)))
    seen = counts[rows][:, cols] / (counts.sum() or 1)
    return _Comparison(title, x, y, seen / area, fit[rows][:, cols] / area).panels()


def _homodyne_panels(data: Homodyne, rho: NDArray[Any], mode: int, title: str) -> list[Panel]:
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
    probe = Homodyne(
        np.tile(phases, len(centres)),
        np.repeat(centres, len(phases)),
        efficiency=etas[mode % len(etas)],
        vacuum_variance=data.vacuum_variance,
    )
    fit = probe.predict(rho, len(rho)).reshape(seen.shape)
    edges = np.concatenate(
        [[phases[0] - 0.05], (phases[1:] + phases[:-1]) / 2, [phases[-1] + 0.05]]
    )
    return _Comparison(title, edges, x_edges, seen, fit, labels=("\u03b8", "x")).panels()


def _data_panels(data: Data, rho: NDArray[Any], dims: tuple[int, ...]) -> list[Panel]:
    if isinstance(data, _Values):
        return _value_panels(data, rho, dims)
    panels: list[Panel] = []
    for mode in range(min(len(dims), _MOST_MODE_ROWS)):
        title = f"mode {mode}" if len(dims) > 1 else type(data).__name__
        if isinstance(data, Heterodyne):
            panels += _heterodyne_panels(data, _reduced(rho, dims, mode), mode, title)
        elif isinstance(data, Homodyne):
            panels += _homodyne_panels(data, _reduced(rho, dims, mode), mode, title)
    return panels


def _wigner_panel(rho: NDArray[Any], title: str, ax: Any) -> None:
    top_level = np.searchsorted(np.cumsum(rho.diagonal().real), 0.98)
    axis = np.linspace(-1, 1, 121) * (math.sqrt(top_level) + 1.5)
    values = wigner(rho, grid(axis, axis))
    _Comparison(title, axis, axis, values, values).draw(values, title, abs(values).max(), True, ax)


def _population_panel(reduced: list[NDArray[Any]], ax: Any) -> None:
    width = 0.8 / len(reduced)
    for mode, rho in enumerate(reduced):
        places = np.arange(len(rho)) - 0.4 + width * (mode + 0.5)
        ax.bar(places, rho.diagonal().real, width, label=f"mode {mode}")
    ax.set(title="populations", xlabel="photon number")
    ax.locator_params(axis="x", integer=True)
    if len(reduced) > 1:
        ax.legend(fontsize="small", ncols=1 + len(reduced) // 6)


def _matrix_panel(rho: NDArray[Any], dims: tuple[int, ...], ax: Any) -> None:
    shown = ax.imshow(abs(rho), cmap="Purples", vmin=0, interpolation="nearest")
    ax.set(title="|\u03c1|")
    ax.locator_params(integer=True)
    if len(dims) > 1 and len(rho) <= 16:
        labels = ["".join(map(str, index)) for index in np.ndindex(*dims)]
        ax.set_xticks(range(len(rho)), labels, rotation=90, fontsize="x-small")
        ax.set_yticks(range(len(rho)), labels, fontsize="x-small")
    ax.figure.colorbar(shown, ax=ax, shrink=0.8)


def draw(
    rho: NDArray[Any],
    dims: tuple[int, ...],
    data: Sequence[Data],
    title: str,
    path: FilePath | None,
) -> Any:
    """Return the figure. One that is saved stays out of pyplot, and needs no display."""
    module = require("matplotlib.pyplot" if path is None else "matplotlib.figure", "Plotting")
    reduced = [_reduced(rho, dims, mode) for mode in range(len(dims))]
    panels = [panel for part in data for panel in _data_panels(part, rho, dims)]
    for mode, one in enumerate(reduced):
        name = f"W of mode {mode}" if len(dims) > 1 else "Wigner function"
        panels.append(partial(_wigner_panel, one, name))
    panels += [partial(_population_panel, reduced), partial(_matrix_panel, rho, dims)]
    rows = math.ceil(len(panels) / 3)
    make = module.figure if path is None else module.Figure
    figure = make(figsize=(11.5, 3.2 * rows + 0.3), layout="constrained")
    for index, panel in enumerate(panels, 1):
        panel(figure.add_subplot(rows, 3, index))
    figure.suptitle(f"dims {dims[0] if len(dims) == 1 else dims}, {title}")
    if path is not None:
        with atomic(path) as file:
            figure.savefig(file, format=Path(path).suffix[1:] or "png", dpi=110)
    return figure

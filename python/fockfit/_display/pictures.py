"""Panels that set values beside their fit. Each kind of data picks its own, three to a row."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._inputs.arrays import to_host

#: Points that fill this share of the grid of their coordinates are drawn as that grid.
_LEAST_FILLING = 0.25
#: A plane with fewer of two modes' points is no cut that was measured.
_FEWEST_IN_CUT = 25
#: Points within this share of the largest amplitude lie in a plane.
_IN_PLANE = 1e-6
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
        top = np.nanmax(abs(np.array([self.seen, self.fit])))
        residual = self.seen - self.fit
        return [
            partial(self.draw, self.seen, f"{self.title}: data", top, self.signed),
            partial(self.draw, self.fit, "fit", top, self.signed),
            partial(self.draw, residual, "data \u2212 fit", np.nanmax(abs(residual)), True),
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
        ax.set_aspect("equal" if self.labels[0].startswith(("Re", "Im")) else "auto")
        ax.figure.colorbar(shown, ax=ax, shrink=0.8)


def reduced_state(rho: NDArray[Any], dims: tuple[int, ...], mode: int) -> NDArray[Any]:
    """The state of one mode."""
    shape = (math.prod(dims[:mode]), dims[mode], math.prod(dims[mode + 1 :]))
    return np.asarray(np.einsum("ambalb->ml", rho.reshape(shape * 2)))


def _seen_and_fit(
    data: Any, rho: NDArray[Any], dims: tuple[int, ...], name: str
) -> list[tuple[str, NDArray[Any], NDArray[Any]]]:
    """Flat, and with a title. Complex values come as their two parts."""
    seen, fit = data._ideal_values().ravel(), to_host(data.predict(rho, dims))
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
    """Values at the amplitudes that were probed: all of one mode's, or two modes' plane cuts."""
    alpha = to_host(data.alpha).reshape(len(data), -1)
    if data.modes == 1:
        planes = [
            (np.arange(len(data)), alpha.real[:, 0], alpha.imag[:, 0], f"Re {point}", f"Im {point}")
        ]
    else:
        planes = _cuts(alpha, point) if data.modes == 2 else []
    panels = [
        panel
        for title, seen, fit in (_seen_and_fit(data, rho, dims, name) if planes else ())
        for rows, x, y, *labels in planes
        for panel in Comparison(
            title, *_on_grid(x, y, seen[rows], fit[rows]), signed, (labels[0], labels[1])
        ).panels()
    ]
    return panels if data.modes == 1 else point_by_point(data, rho, dims, name) + panels


def _cuts(alpha: NDArray[Any], point: str) -> list[Any]:
    """The points whose imaginary parts are zero, and those whose real parts are."""
    planes = []
    for part, along, across in (("Re", alpha.real, alpha.imag), ("Im", alpha.imag, alpha.real)):
        rows = np.flatnonzero(abs(across).max(axis=1) <= _IN_PLANE * abs(alpha).max())
        if len(rows) >= _FEWEST_IN_CUT:
            planes.append((rows, *along[rows].T, f"{part} {point}\u2080", f"{part} {point}\u2081"))
    return planes


def _on_grid(
    x: NDArray[Any], y: NDArray[Any], seen: NDArray[Any], fit: NDArray[Any]
) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any], NDArray[Any]]:
    """As matrices if the points lie on a grid. Gaps stay blank, and repeats are averaged."""
    (xs, column), (ys, row) = (np.unique(one, return_inverse=True) for one in (x, y))
    size, place = len(xs) * len(ys), row * len(xs) + column
    if min(len(xs), len(ys)) < 2 or len(np.unique(place)) < _LEAST_FILLING * size:
        return x, y, seen, fit
    repeats = np.bincount(place, minlength=size)
    repeats = np.where(repeats > 0, repeats, np.nan)
    first, second = (
        (np.bincount(place, z, size) / repeats).reshape(len(ys), -1) for z in (seen, fit)
    )
    return xs, ys, first, second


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

"""The picture of a result: each set of data beside its fit, then the state."""

import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._base import Data
from ._extras import require
from ._operators import grid, wigner
from ._pictures import Comparison, reduced_state
from ._store import FilePath, atomic


def _wigner_panel(rho: NDArray[Any], title: str, ax: Any) -> None:
    top_level = np.searchsorted(np.cumsum(rho.diagonal().real), 0.98)
    axis = np.linspace(-1, 1, 121) * (math.sqrt(top_level) + 1.5)
    values = wigner(rho, grid(axis, axis))
    Comparison(title, axis, axis, values, values).draw(values, title, abs(values).max(), True, ax)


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
    reduced = [reduced_state(rho, dims, mode) for mode in range(len(dims))]
    panels = [panel for part in data for panel in part._panels(rho, dims)]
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

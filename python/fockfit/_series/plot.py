"""The figure and the animation of a series."""

import math
import shutil
import tempfile
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .._display.pictures import Comparison, Panel, reduced_state
from .._display.plot import axis_for, figure_of, fock_levels
from .._fits.estimate import Estimate
from .._fits.store import FilePath, atomic
from .._inputs.extras import require
from .._inputs.names import printable
from .._measurements.operators import grid, wigner
from .curves import curve, levels_of, states_of

if TYPE_CHECKING:
    from .series import Series

_POINTS = 101
#: An animation shows at most so many of the frames, and so many a second.
_MOST_SHOWN, _FRAMES_A_SECOND = 200, 10
#: Words from a file must not be taken for TeX.
_PLAIN = {"parse_math": False, "usetex": False}


def _order(s: "Series") -> list[int]:
    """The frames that were fitted, by rising ``at``."""
    return [k for k in np.argsort(s.at, kind="stable") if math.isfinite(s[k].objective)]


def _place(s: "Series", k: int) -> str:
    return printable(f"{s._label[0]} = {s.at[k]:.4g} {s._label[1]}".strip())


def _label_x(s: "Series", ax: Any) -> None:
    name, unit = s._label
    ax.set_xlabel(printable(name + f" ({unit})" * bool(unit)), **_PLAIN)


def _curve_panel(
    s: "Series", title: str, bars: Estimate | None, fitted: NDArray[Any] | None, ax: Any
) -> None:
    """The fit is drawn as a line for a model of all frames, and else only for want of bars."""
    order = _order(s)
    if bars is not None:
        errors = np.array([bars.value - bars.low, bars.high - bars.value])
        ax.errorbar(s.at, bars.value, errors, fmt=".", markersize=4, linewidth=0.7, label="95%")
    if fitted is not None and s._p_value is not None:
        ax.plot(s.at[order], fitted[order], color="firebrick", zorder=3, label="model")
    elif fitted is not None and bars is None:
        ax.plot(s.at, fitted, ".", markersize=4, label="the fits, which noise biases")
    ax.legend(fontsize="small")
    ax.set_title(printable(title), **_PLAIN)
    _label_x(s, ax)


def _population_panel(s: "Series", populations: NDArray[Any], ax: Any) -> None:
    order = _order(s)
    for level in sorted(np.argsort(-populations[order].max(axis=0))[:6]):
        ket = ",".join(map(str, np.unravel_index(level, s.dims)))
        ax.plot(s.at[order], populations[order, level], linewidth=1, label=f"|{ket}\u27e9")
    ax.legend(fontsize="small", ncols=2)
    ax.set_title("populations of the fits")
    _label_x(s, ax)


def _wigners(s: "Series", frames: list[int], mode: int) -> tuple[NDArray[Any], NDArray[Any]]:
    """One axis that suits them all, and their Wigner functions."""
    states = [reduced_state(s[k].rho, s.dims, mode) for k in frames]
    axis = max((axis_for(rho, _POINTS) for rho in states), key=lambda one: one[-1])
    return axis, np.array([wigner(rho, grid(axis, axis)) for rho in states])


def _wigner_panel(axis: NDArray[Any], z: NDArray[Any], top: float, title: str, ax: Any) -> None:
    Comparison("", axis, axis, z, z).draw(z, "", top, True, ax)
    ax.set_title(title, **_PLAIN)


def draw(s: "Series", path: FilePath | None) -> Any:
    """Return the figure."""
    require("matplotlib", "Plotting")
    populations, levels = states_of(s).diagonal(axis1=1, axis2=2).real, levels_of(s.dims)
    whose = [f" of mode {mode}" * (len(s.dims) > 1) for mode in range(len(s.dims))]
    shown = {f"photon number{name}": own for name, own in zip(whose, levels, strict=True)}
    shown["parity"] = (-1) ** levels.sum(axis=0)
    panels: list[Panel] = [
        partial(_curve_panel, s, title, curve(s, own, modelled=False), populations @ own)
        for title, own in shown.items()
    ]
    panels.append(partial(_population_panel, s, populations))
    for name, one in s.parameters.items():
        if s._p_value is None and np.ndim(one.value) == 1:
            panels.append(partial(_curve_panel, s, name, one, None))
    order = _order(s)
    three = [*dict.fromkeys([order[0], order[len(order) // 4], order[-1]])]
    for mode, name in enumerate(whose):
        axis, values = _wigners(s, three, mode)
        for k, z in zip(three, values, strict=True):
            title = f"W{name}, {_place(s, k)}"
            panels.append(partial(_wigner_panel, axis, z, abs(values).max(), title))
    return figure_of(panels, f"{len(s)} states in {fock_levels(s.dims)}", s.warnings, path)


def animate(s: "Series", path: FilePath | None) -> Any:
    """Return the animation: each mode's Wigner function, above its populations."""
    animation = require("matplotlib.animation", "An animation")
    suffix = Path(path or "").suffix.lower() or ".gif"
    writer = "pillow" if suffix == ".gif" else "ffmpeg"
    if not animation.writers.is_available(writer):
        raise ValueError(f"path must end in .gif, since {suffix} needs the program ffmpeg")
    module = require("matplotlib.pyplot" if path is None else "matplotlib.figure", "An animation")
    make = module.figure if path is None else module.Figure
    figure = make(figsize=(4.2 * len(s.dims), 5.4), layout="constrained")
    axes = figure.subplots(2, len(s.dims), squeeze=False, height_ratios=(3, 1))
    frames = _order(s)[:: math.ceil(len(s) / _MOST_SHOWN)]
    parts = []
    for mode, (above, below) in enumerate(axes.T):
        axis, values = _wigners(s, frames, mode)
        heights = np.array([reduced_state(s[k].rho, s.dims, mode).diagonal().real for k in frames])
        _wigner_panel(axis, values[0], abs(values).max(), f"mode {mode}" * (len(s.dims) > 1), above)
        bars = below.bar(range(s.dims[mode]), heights[0])
        below.set(xlabel="photon number", ylabel="population", ylim=(0, 1.05 * heights.max()))
        below.locator_params(axis="x", integer=True)
        parts.append((above.collections[0], values, bars, heights))
    title = figure.suptitle(_place(s, frames[0]), **_PLAIN)
    figure.draw_without_rendering()
    figure.set_layout_engine("none")  # Or the panels would shift from frame to frame.

    def show(i: int) -> None:
        title.set_text(_place(s, frames[i]))
        for mesh, values, bars, heights in parts:
            mesh.set_array(values[i])
            for bar, height in zip(bars, heights[i], strict=True):
                bar.set_height(height)

    film = animation.FuncAnimation(figure, show, len(frames), interval=1000 / _FRAMES_A_SECOND)
    if path is not None:
        with atomic(path) as file, tempfile.TemporaryDirectory() as folder:
            film.save(draft := Path(folder) / f"series{suffix}", writer, dpi=80)
            with draft.open("rb") as made:
                shutil.copyfileobj(made, file)
    return film

"""The picture of a result: each set of data beside its fit, then the state."""

import math
import textwrap
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._files.joining import pooled
from .._fits.estimate import Estimate
from .._fits.store import FilePath, atomic
from .._inputs.extras import require
from .._inputs.names import printable
from .._measurements.base import Data
from .._measurements.operators import grid, wigner
from .._measurements.qubit import PAULIS
from .pictures import Comparison, Panel, reduced_state

#: Gives the estimate of an observable.
Estimator = Callable[[NDArray[Any]], Estimate]

#: Each error bar may cost as much as a few fits. None is begun after this many seconds.
_SECONDS_FOR_ERRORS = 5
#: So many like sets, such as one for each phase, are shown as one, unless the copy is too large.
_FEWEST_POOLED, _MOST_POOLED_BYTES = 4, 2e9
#: The warnings' characters in a line, and the inches that a line takes.
_LINE_LENGTH, _LINE_HEIGHT = 140, 0.19
#: A Wigner function is drawn this far past the level below which a mode has this weight.
_BEYOND_TOP_LEVEL, _SHOWN_WEIGHT = 1.5, 0.98
#: On each axis. A point of two modes costs far more than one of a single mode.
_POINTS, _POINTS_OF_CUT = 121, 81


def axis_for(rho: NDArray[Any], points: int) -> NDArray[Any]:
    """It reaches past all but the faintest levels of one mode."""
    top_level = np.searchsorted(np.cumsum(rho.diagonal().real), _SHOWN_WEIGHT)
    return np.linspace(-1, 1, points) * (math.sqrt(top_level) + _BEYOND_TOP_LEVEL)


def _wigner_panel(rho: NDArray[Any], title: str, ax: Any) -> None:
    axis = axis_for(rho, _POINTS)
    values = wigner(rho, grid(axis, axis))
    Comparison(title, axis, axis, values, values).draw(values, title, abs(values).max(), True, ax)


def _cut_panel(rho: NDArray[Any], reduced: list[NDArray[Any]], part: str, ax: Any) -> None:
    """The Wigner function of two modes, where their other parts are zero."""
    x, y = (axis_for(one, _POINTS_OF_CUT) for one in reduced)
    alpha = np.stack(np.meshgrid(x, y), axis=-1) * (1j if part == "Im" else 1 + 0j)
    values = wigner(rho, alpha, [len(one) for one in reduced])
    labels = f"{part} \u03b1\u2080", f"{part} \u03b1\u2081"
    title = f"joint W, {part}\u2013{part} cut"
    Comparison(title, x, y, values, values, labels=labels).draw(
        values, title, abs(values).max(), True, ax
    )


def _bloch_panel(rho: NDArray[Any], title: str, ax: Any) -> None:
    ax.bar([*"XYZ"], [np.trace(PAULIS[name] @ rho).real for name in "XYZ"])
    ax.axhline(0, color="black", linewidth=0.5)
    ax.set(title=title, ylim=(-1.05, 1.05))


def _mode_panels(
    rho: NDArray[Any], reduced: list[NDArray[Any]], data: Sequence[Data]
) -> list[Panel]:
    """Two levels are a qubit, unless some data say that they are those of an oscillator."""
    known = {mode for part in data for mode in part._oscillators()}
    panels: list[Panel] = []
    are_qubits = [len(one) == 2 and mode not in known for mode, one in enumerate(reduced)]
    for mode, one in enumerate(reduced):
        whose = f" of mode {mode}" if len(reduced) > 1 else ""
        if are_qubits[mode]:
            panels.append(partial(_bloch_panel, one, f"Bloch vector{whose}"))
        else:
            panels.append(partial(_wigner_panel, one, f"W{whose}" if whose else "Wigner function"))
    if are_qubits == [False, False]:
        panels += [partial(_cut_panel, rho, reduced, part) for part in ("Re", "Im")]
    return panels


def _population_errors(
    reduced: list[NDArray[Any]], estimate: Estimator
) -> dict[tuple[int, int], Estimate]:
    """By mode and level, from the largest population down. A result may be unable to give any."""
    dims = [len(rho) for rho in reduced]
    levels = np.indices(dims).reshape(len(dims), -1)
    bars = [(mode, n) for mode, d in enumerate(dims) for n in range(d)]
    errors: dict[tuple[int, int], Estimate] = {}
    deadline = time.monotonic() + _SECONDS_FOR_ERRORS
    with suppress(ValueError, MemoryError):
        for mode, n in sorted(bars, key=lambda bar: -reduced[bar[0]][bar[1], bar[1]].real):
            if dims[mode] == 2 and (other := errors.get((mode, 1 - n))):
                errors[mode, n] = Estimate(1 - other.value, 1 - other.high, 1 - other.low)
            elif time.monotonic() < deadline:
                errors[mode, n] = estimate(np.diag((levels[mode] == n).astype(float)))
    return errors


def _population_panel(reduced: list[NDArray[Any]], estimate: Estimator, ax: Any) -> None:
    errors = _population_errors(reduced, estimate)
    width = 0.8 / len(reduced)
    places = [np.arange(len(rho)) - 0.4 + width * (k + 0.5) for k, rho in enumerate(reduced)]
    for mode, rho in enumerate(reduced):
        ax.bar(places[mode], rho.diagonal().real, width, label=f"mode {mode}")
    note = "no error bars: see Result.estimate"
    if errors:
        x, y, low, high = np.transpose(
            [(places[mode][n], e.value, e.low, e.high) for (mode, n), e in errors.items()]
        )
        ax.errorbar(x, y, [y - low, high - y], fmt=".", color="black", markersize=3, linewidth=1)
        note = "95% intervals" + (" of the largest" if len(x) < sum(map(len, places)) else "")
    counted = "level" if any(len(rho) == 2 for rho in reduced) else "photon number"
    ax.set(title="populations", xlabel=f"{counted} ({note})")
    ax.locator_params(axis="x", integer=True)
    if len(reduced) > 1:
        ax.legend(fontsize="small", ncols=1 + len(reduced) // 6)


def _matrix_panel(rho: NDArray[Any], dims: tuple[int, ...], title: str, ax: Any) -> None:
    """The hue is an element's phase, and its strength the size."""
    cm, colors = (require(f"matplotlib.{name}", "Plotting") for name in ("cm", "colors"))
    wheel = colors.hsv_to_rgb([(turn % 1, 1, 1) for turn in np.linspace(-0.5, 0.5, 255)])
    phases = cm.ScalarMappable(colors.Normalize(-np.pi, np.pi), colors.ListedColormap(wheel))
    top = abs(rho).max() or 1
    hues = 0.85 * phases.to_rgba(np.angle(rho))[..., :3]
    ax.imshow(1 + (hues - 1) * (abs(rho) / top)[..., None], interpolation="none")
    ax.set(title=title, xlabel=f"full colour: magnitude {top:.2g}")
    ax.locator_params(integer=True)
    if len(dims) > 1 and len(rho) <= 16:
        labels = ["".join(map(str, index)) for index in np.ndindex(*dims)]
        ax.set_xticks(range(len(rho)), labels, rotation=90, fontsize="x-small")
        ax.set_yticks(range(len(rho)), labels, fontsize="x-small")
    bar = ax.figure.colorbar(phases, ax=ax, shrink=0.8, label="phase")
    bar.set_ticks([-np.pi, 0, np.pi], labels=["\u2212\u03c0", "0", "\u03c0"])


def _target_panels(
    rho: NDArray[Any], dims: tuple[int, ...], target: NDArray[Any]
) -> dict[str, Panel]:
    if target.size == len(target):
        target = np.outer(target, target.conj())
    target = np.pad(target / np.trace(target), (0, max(len(rho) - len(target), 0)))
    target = target[: len(rho), : len(rho)]
    matrix = partial(_matrix_panel, target, dims, "target's \u03c1")
    error = partial(_matrix_panel, rho - target, dims, "\u03c1 \u2212 target")
    if len(dims) > 1:
        return {"target": matrix, "_error": error}
    return {"target": partial(_wigner_panel, target, "target"), "_error": error, "_rho": matrix}


def panels_of(
    rho: NDArray[Any],
    dims: tuple[int, ...],
    data: Sequence[Data],
    target: NDArray[Any] | None,
    estimate: Estimator,
) -> dict[str, Panel]:
    """In their order, by name. Those whose name starts with _ cannot be drawn alone."""
    reduced = [reduced_state(rho, dims, mode) for mode in range(len(dims))]
    shown = pooled(data, _FEWEST_POOLED, _MOST_POOLED_BYTES)
    of_data = [panel for part in shown for panel in part._panels(rho, dims)]
    second = "_plane" if shown and shown[0]._are_shots else "fit"  # Shots have it on their data.
    names = ["data", second, "residual", *(f"_set {k}" for k in range(len(of_data)))]
    panels = dict(zip(names, of_data, strict=False))
    names = ["wigner", *(f"wigner {k}" for k in range(1, len(dims))), "cut Re", "cut Im"]
    panels |= zip(names, _mode_panels(rho, reduced, data), strict=False)
    panels["populations"] = partial(_population_panel, reduced, estimate)
    panels["rho"] = partial(_matrix_panel, rho, dims, "\u03c1")
    return panels if target is None else panels | _target_panels(rho, dims, target)


def fock_levels(dims: Sequence[int]) -> str:
    """For a title."""
    return " \u00d7 ".join(map(str, dims)) + " Fock levels"


def _new_figure(size: tuple[float, float], path: FilePath | None) -> Any:
    """One that is to be saved stays out of pyplot, and needs no display."""
    module = require("matplotlib.pyplot" if path is None else "matplotlib.figure", "Plotting")
    return (module.figure if path is None else module.Figure)(figsize=size, layout="constrained")


def _saved(figure: Any, path: FilePath | None) -> Any:
    if path is not None:
        kind = Path(path).suffix[1:].lower() or "png"
        fonts = {"pdf.fonttype": 42, "ps.fonttype": 42}  # Journals refuse those of type 3.
        with atomic(path) as file, require("matplotlib", "Plotting").rc_context(fonts):
            figure.savefig(file, format=kind, dpi=300 if kind in {"pdf", "svg", "eps"} else 110)
    return figure


def single_panel(panels: dict[str, Panel], name: str, ax: Any, path: FilePath | None) -> Any:
    """Return the figure of the axes, which are new if none are given."""
    names = [one for one in panels if not one.startswith("_")]
    if name not in names:
        raise ValueError(f"panel must be one of {', '.join(map(repr, names))} here; got {name!r}")
    ax = _new_figure((3.8, 3.2), path).add_subplot() if ax is None else ax
    panels[name](ax)
    return _saved(ax.figure, path)


def figure_of(
    panels: Sequence[Panel], title: str, warnings: Sequence[str], path: FilePath | None
) -> Any:
    """Three panels a row."""
    rows = math.ceil(len(panels) / 3)
    lines = [
        line
        for one in warnings
        for line in textwrap.wrap(f"Warning: {printable(one)}", _LINE_LENGTH)
    ]
    height = 3.2 * rows + 0.3 + _LINE_HEIGHT * len(lines)
    figure = _new_figure((11.5, height), path)
    if lines:
        style = {"ha": "left", "color": "firebrick", "fontsize": "medium"}
        # A warning may quote a name from a file, which must not be taken for TeX.
        figure.supxlabel("\n".join(lines), x=0.01, parse_math=False, usetex=False, **style)
    for index, panel in enumerate(panels, 1):
        panel(figure.add_subplot(rows, 3, index))
    figure.suptitle(title)
    return _saved(figure, path)

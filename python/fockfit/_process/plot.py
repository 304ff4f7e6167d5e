"""The figure of a process."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .._display.pictures import Panel
from .._display.plot import figure_of, fock_levels
from .._fits.calibration import corrected
from .._fits.store import FilePath

if TYPE_CHECKING:
    from .process import Logical, Process

#: Each takes a row of the figure. Of more outputs, these are spread evenly.
_MOST_SHOWN = 16


def _transfer_panel(q: "Logical", title: str, ax: Any) -> None:
    labels, (value, low, high) = q._labels(), (q.ptm.value, q.ptm.low, q.ptm.high)
    shown = ax.imshow(value, cmap="RdBu_r", vmin=-1, vmax=1)
    small = "medium" if len(labels) == 4 else "xx-small"
    ax.set_xticks(range(len(labels)), labels, fontsize=small, rotation=90 * (len(labels) > 4))
    ax.set_yticks(range(len(labels)), labels, fontsize=small)
    ax.set(title=title, xlabel="input", ylabel="output")
    ax.figure.colorbar(shown, ax=ax, shrink=0.8)
    for (i, j), x in np.ndenumerate(value) if len(labels) == 4 else ():
        words = f"{x:.3f}\n\u00b1{max(x - low[i, j], high[i, j] - x):.3f}"
        colour = "white" if abs(x) > 0.6 else "black"
        ax.text(j, i, words, ha="center", va="center", fontsize="x-small", color=colour)


def _bars_panel(q: "Logical", ax: Any) -> None:
    labels = q._labels()
    value, low, high = (one.ravel() for one in (q.ptm.value, q.ptm.low, q.ptm.high))
    ax.bar(range(len(value)), value, color="lightsteelblue")
    ax.errorbar(range(len(value)), value, [value - low, high - value], fmt="none", color="black")
    names = [f"{j} to {i}" for i in labels for j in labels]
    step = 1 if len(labels) == 4 else len(labels) + 1
    ax.set_xticks(range(0, len(names), step), names[::step], rotation=90, fontsize="x-small")
    ax.set(title=f"leakage {q.leakage}", ylim=(-1.05, 1.05))


def _choi_panel(p: "Process", ax: Any) -> None:
    shown = ax.imshow(abs(p.choi), cmap="Purples", vmin=0, interpolation="nearest")
    ax.set(title="|Choi matrix|", xlabel="input \u2297 output")
    ax.figure.colorbar(shown, ax=ax, shrink=0.8)


def _populations_panel(p: "Process", ax: Any) -> None:
    chances = (abs(p.kraus) ** 2).sum(axis=0)
    shown = ax.imshow(chances, cmap="Purples", vmin=0, origin="lower", aspect="auto")
    ax.set(title="where each level goes", xlabel="input level", ylabel="output level")
    ax.locator_params(integer=True)
    ax.figure.colorbar(shown, ax=ax, shrink=0.8)


def _weights_panel(p: "Process", ax: Any) -> None:
    weights = p._weights()
    ax.bar(range(len(weights)), weights, log=True)
    ax.set(title="Kraus weights of the fit", xlabel="operator", ylim=(1e-5, 1.5))
    ax.locator_params(axis="x", integer=True)


def _of_output(k: int, panel: Panel, ax: Any) -> None:
    panel(ax)
    ax.set_title(f"output {k}, {ax.get_title()}")


def draw(p: "Process", q: "Logical | None", name: str, path: FilePath | None) -> Any:
    """Return the figure. ``name`` is that of the transfer matrix."""
    panels: list[Panel] = (
        [partial(_choi_panel, p), partial(_populations_panel, p)]
        if q is None
        else [partial(_transfer_panel, q, name), partial(_bars_panel, q)]
    )
    panels.append(partial(_weights_panel, p))
    title, warnings = f"Reconstructed process, to {fock_levels(p.dims)}", [*p.warnings]
    count = len(p._outputs)
    if count > _MOST_SHOWN:
        title += f"; {_MOST_SHOWN} of {count} outputs"
    try:
        for k in np.linspace(0, count - 1, min(count, _MOST_SHOWN)).round().astype(int).tolist():
            rho = p.apply(p._inputs[k])
            for part in p._outputs[k].unchanged()[0]:
                own = corrected(part, p.calibration)._panels(rho, p.dims)
                panels += [partial(_of_output, k, panel) for panel in own]
    except ValueError as error:
        panels, warnings = panels[:3], [*warnings, f"The data are not shown: {error}."]
    return figure_of(panels, title, warnings, path)

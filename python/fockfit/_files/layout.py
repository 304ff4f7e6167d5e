"""From a table or a set of datasets to arrays with a meaning."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from . import roles
from .binary import Datasets, fields_of
from .source import Cells, FileError

Arrays: TypeAlias = dict[str, NDArray[Any]]

_HOW = "Name them in a header, or choose with columns= (--columns)"


@dataclass(frozen=True)
class Request:
    """What the caller has said about the file."""

    kind: str
    columns: roles.Choice | None
    modes: int | None
    layout: str | None
    transpose: bool
    axes: Arrays

    @property
    def measured(self) -> str:
        """The role of the entries of a grid."""
        return "counts" if self.kind == "heterodyne" else "values"


def _gathered(found: roles.Roles, read: Any) -> Arrays:
    """Several columns for one role become a last axis of modes."""
    arrays = {}
    for role, indices in found.items():
        parts = [read(i) for i in indices]
        if len({part.shape for part in parts}) > 1:
            raise FileError(f"the {role} of the modes differ in shape")
        arrays[role] = parts[0] if len(parts) == 1 else np.stack(parts, axis=-1)
    return arrays


def _combined(chosen: roles.Roles, names: list[str], request: Request) -> roles.Roles:
    """Names fill in whatever a mapping leaves open."""
    if chosen and not isinstance(request.columns, Mapping):
        return chosen
    taken = {i for indices in chosen.values() for i in indices}
    displaced = {"x", "y"} if "alpha" in chosen else {"alpha"} if "x" in chosen else set()
    named = roles.by_name(names, request.kind).items()
    free = {r: [i for i in found if i not in taken] for r, found in named if r not in displaced}
    found = {**{role: indices for role, indices in free.items() if indices}, **chosen}
    roles.check_distinct(found, names, chosen)
    return found


def _is_counting(numbers: NDArray[Any]) -> bool:
    return len(numbers) > 1 and np.array_equal(numbers, np.arange(len(numbers)))


def _grid(cells: Cells, request: Request) -> Arrays:
    numbers, x = cells.numbers, cells.x_labels
    if x is None:
        numbers, x = numbers[1:], numbers[0, 1:]
    y = numbers[:, 0]
    if request.kind in ("homodyne", "number") or request.columns is not None:
        raise cells.error(
            "the first cell is no number, as in a labelled grid, but columns are needed"
        )
    if _is_counting(x) and _is_counting(y) and request.layout != "grid":
        raise cells.error("the labels are row and column numbers, not amplitudes. " + _HOW)
    for name, axis in (("first row", x), ("first column", y)):
        steps = np.diff(axis.real)
        if not ((steps > 0).all() or (steps < 0).all()):
            raise cells.error(
                f"the first cell is no number, as in a labelled grid, but the {name} neither "
                "rises nor falls"
            )
    x, y = (y, x) if request.transpose else (x, y)
    return {"x": x, "y": y, request.measured: numbers[:, 1:]}


def _column_roles(cells: Cells, request: Request) -> tuple[roles.Roles, list[str]]:
    width, kind = len(cells.complex_columns), request.kind
    # Of the lines above the table, the header is the one with the most known names.
    names = max(cells.headers, key=lambda h: len(roles.by_name(h, kind)), default=[""] * width)
    chosen = {}
    if request.columns is not None:
        chosen = roles.by_choice(request.columns, names, cells.complex_columns, kind)
    found = _combined(chosen, names, request)
    if not roles.missing(found, kind):
        return found, names
    usual = roles.by_position(cells.complex_columns, kind, request.modes)
    if usual and all(usual.get(role) == indices for role, indices in found.items()):
        return usual, names
    lacking = roles.missing(found, kind)
    left = set(range(width)).difference(*found.values())
    if len(lacking) == len(left) == 1 and len(found.get("x", [0])) == 1 and found:
        return {**found, lacking[0]: list(left)}, names
    listed = f" {names[:12]}" if any(names) else ""
    raise cells.error(
        f"it is ambiguous which of the {width} columns{listed} are {', '.join(lacking)}. {_HOW}. "
        "For several modes give modes= (one entry each in --dims). A grid needs an empty corner "
        "cell, or layout='grid' (--layout), or its axes as x= and y= (--x, --y)"
    )


def from_cells(cells: Cells, request: Request) -> Arrays:
    """Make sense of a rectangle of numbers."""
    if request.axes:
        if cells.x_labels is not None:
            raise cells.error("the grid has its own labels, so x and y must not be given")
        return {**request.axes, request.measured: cells.numbers}
    if cells.x_labels is not None or request.layout == "grid":
        if min(cells.numbers.shape) < 2:
            raise cells.error("a grid needs at least two rows and two columns")
        return _grid(cells, request)
    found, names = _column_roles(cells, request)
    numbers = cells.numbers
    if not any(names) and cells.line and _is_counting(numbers[0]) and (numbers[1:9].real % 1).all():
        raise cells.error("it is ambiguous whether 0, 1, ... is a header or a point. " + _HOW)
    for index in sorted(set().union(*found.values())) if cells.line else ():
        if np.isnan(numbers[0, index]):
            raise cells.error(f"column {index + 1}, {names[index]!r}, does not hold numbers")
    if request.kind == "heterodyne" and found == {"alpha": list(range(numbers.shape[1]))}:
        return {"alpha": numbers}  # Memory-mapped shots stay where they are.
    arrays = _gathered(found, cells.column)
    if request.kind == "homodyne":
        if any("deg" in names[i].lower() or "\u00b0" in names[i] for i in found["theta"]):
            arrays["theta"] = np.deg2rad(arrays["theta"])
        elif not any(names) and request.columns is None:
            _check_phases_first(cells, arrays["theta"], arrays["x"])
    return arrays


def _check_phases_first(cells: Cells, theta: NDArray[Any], x: NDArray[Any]) -> None:
    if len(x) > 50 and x.min() >= 0 and x.max() < 6.3 and theta.min() < 0:
        raise cells.error("the phase must come first, but the second column looks like it. " + _HOW)


def from_array(array: NDArray[Any], request: Request) -> Arrays:
    """Make sense of one array without a name."""
    if array.dtype.names:
        return from_datasets(fields_of(array), request)
    if array.dtype.kind not in "biufc" or array.ndim not in (1, 2) or array.size == 0:
        raise FileError(
            f"expected a table of numbers, got {array.dtype} of the shape {array.shape}"
        )
    table = array.reshape(len(array), -1)
    if table.shape[1] > 100 >= len(table) and not request.axes and np.isfinite(table[0, 0]):
        table = table if request.layout == "grid" else table.T  # As from numpy.array([x, y, w]).
    is_complex = [array.dtype.kind == "c"] * table.shape[1]
    if is_complex[0] and request.kind != "heterodyne":
        is_complex = (table.imag != 0).any(axis=0).tolist()
    if (
        np.isnan(table[0, 0])
        and len(table) > 1
        and not request.axes
        and request.kind != "heterodyne"
    ):
        return from_cells(Cells(table[1:], is_complex, x_labels=table[0, 1:]), request)
    return from_cells(Cells(table, is_complex), request)


def from_datasets(datasets: Datasets, request: Request) -> Arrays:
    """Make sense of named arrays."""
    names = list(datasets)

    def read(index: int) -> NDArray[Any]:
        array = datasets[names[index]]()
        if array.dtype.kind not in "biufc":
            raise FileError(f"{names[index]!r} does not hold numbers")
        return array.ravel() if array.ndim == 2 and 1 in array.shape else array

    choice, chosen = request.columns, {}
    if choice is not None and not isinstance(choice, Mapping):
        picked = [roles.find(names, one) for one in choice] if len(names) > 1 else [0]
        if len(picked) == 1:
            inner = replace(request, columns=None if _names(names, choice) else choice)
            return from_array(datasets[names[picked[0]]](), inner)
        is_complex = [i in picked and np.iscomplexobj(read(i)) for i in range(len(names))]
        chosen = roles.by_choice(choice, names, is_complex, request.kind)
    elif choice is not None:
        chosen = roles.by_choice(choice, names, [], request.kind)
    elif len(names) == 1:
        return from_array(datasets[names[0]](), request)
    found = _combined(chosen, names, request)
    if lacking := [role for role in roles.missing(found, request.kind) if role not in request.axes]:
        raise FileError(
            f"it is ambiguous which of {names[:40]} are {', '.join(lacking)}. Choose with "
            "datasets= (--datasets x=NAME,y=NAME,values=NAME)"
        )
    return {**_gathered(found, read), **request.axes}


def _names(names: list[str], choice: Any) -> bool:
    """Whether a list picks a dataset, and not columns of the only one."""
    return len(names) > 1 or (len(choice) == 1 and not str(choice[0]).isdigit())

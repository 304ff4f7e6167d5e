"""From a table to arrays with a meaning."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._kinds import KINDS
from .._names import is_percent, plane_axes, radians_in
from . import roles
from .channels import picked
from .request import Arrays, Request
from .source import HOW_TO_COUNT, Cells, FileError

_HOW = "Name them in a header, or choose with columns= (--columns)"


def _in_plain_units(role: str, array: NDArray[Any], labels: list[str]) -> NDArray[Any]:
    """``labels`` are whatever may give the unit. The first that does counts."""
    if role == "theta":
        size = next((size for size in map(radians_in, labels) if size != 1), 1)
    else:
        size = 0.01 if role in ("values", "imag", "sigma") and any(map(is_percent, labels)) else 1
    return array if size == 1 else size * array


def gathered(
    found: roles.Roles,
    names: list[str],
    read: Callable[[int], NDArray[Any]],
    labels: Callable[[int], list[str]],
    request: Request,
) -> Arrays:
    """Several columns for one role become a last axis of modes. Those of values are channels."""
    arrays = {}
    for role, indices in found.items():
        request.reading[role] = ", ".join(names[i] or f"column {i + 1}" for i in indices)
        parts = [_in_plain_units(role, read(i), labels(i)) for i in indices]
        if len({part.shape for part in parts}) > 1:
            raise FileError(f"the {role} of the modes differ in shape")
        arrays[role] = parts[0] if len(parts) == 1 else np.stack(parts, axis=-1)
    if len(stack := found.get("values", [])) > 1:
        pick = request.channels.pick("values", len(stack), [names[i] for i in stack])
        for role in ("values", "imag", "sigma"):
            if len(found.get(role, [])) == len(stack):
                arrays[role] = picked(role, arrays[role], arrays[role].ndim - 1, pick)
    return arrays


def combined(chosen: roles.Roles, names: list[str], request: Request) -> roles.Roles:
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


def _corner_axes(corner: str) -> tuple[str, str] | None:
    r"""The axes of a grid. Its corner names the rows, as pandas has it, or reads rows\columns."""
    rows, columns = [*re.split(r"[\\/|]| vs\.? ", corner, maxsplit=1), ""][:2]
    return plane_axes(rows, columns)


def _check_is_grid(cells: Cells, x: NDArray[Any], y: NDArray[Any], request: Request) -> None:
    """A table of columns whose first cell is odd looks like a labelled grid."""
    reason = ""
    steps = [np.diff(axis.real.astype(float)) for axis in (x, y)]
    usual = roles.by_position(cells.complex_columns, request.kind, request.modes)
    if request.kind == "homodyne" and len(x) == 2:  # These may be theta, x and counts.
        usual = {"counts": [2]}
    is_unlike_a_grid = bool(cells.corner) or len(y) > 2 * len(x)
    if KINDS[request.kind].inputs or request.columns is not None:
        reason = "columns are needed"
    elif any(
        not roles.missing(roles.by_name(h, request.kind), request.kind) for h in cells.headers
    ):
        reason = "a header names its columns"
    elif not all((step > 0).all() or (step < 0).all() for step in steps):
        reason = "the first row and column do not both rise or fall"
    elif usual and is_unlike_a_grid and not _corner_axes(cells.corner) and request.layout is None:
        reason = "that needs layout='grid' (--layout)"
    if reason and cells.x_labels is None:
        raise cells.error(f"it cannot be read as a labelled grid, since {reason}")
    if reason:
        place = "row 1" if cells.line is None else f"line {cells.line}"
        fault = f"{cells.corner!r} is not a number" if cells.corner else "the cell is empty"
        raise FileError(f"{place}, column 1: {fault}")


def _phase_grid(
    corner: str, rows: NDArray[Any], columns: NDArray[Any], counts: NDArray[Any], request: Request
) -> Arrays:
    """A histogram has a row for each phase, unless the corner or the caller says otherwise."""
    names = [*re.split(r"[\\|]| vs\.? |/(?=\s*(?:x|q|theta|phase|phi)\b)", corner, maxsplit=1), ""]
    found = roles.by_name(names[:2], "homodyne")
    if request.transpose:  # Which says the same as such a corner, and is applied later.
        rows, columns = columns, rows
    elif found.get("x") == [0] or found.get("theta") == [1]:
        rows, columns, counts = columns, rows, counts.T
    return {"theta": _in_plain_units("theta", rows.real, [corner]), "x": columns, "counts": counts}


def _grid(cells: Cells, request: Request) -> Arrays:
    numbers, x = cells.numbers, cells.x_labels
    if x is None:
        numbers, x = numbers[1:], numbers[0, 1:]
    y, matrix = numbers[:, 0], numbers[:, 1:]
    _check_is_grid(cells, x, y, request)
    if _is_counting(x) and _is_counting(y) and request.layout != "grid":
        raise cells.error("the labels are row and column numbers, not amplitudes. " + _HOW)
    if request.kind == "homodyne":
        request.reading["counts"] = "a grid, labelled with the phases and the bins"
        return _phase_grid(cells.corner, y, x, matrix, request)
    is_turned = request.transpose or _corner_axes(cells.corner) == ("x", "y")
    request.reading[request.measured] = f"a grid, with {'y' if is_turned else 'x'} in its first row"
    if request.transpose:  # Which says the same as such a corner, and is applied later.
        return {"x": y, "y": x, request.measured: matrix}
    if is_turned:
        return {"x": y, "y": x, request.measured: matrix.T}
    return {"x": x, "y": y, request.measured: matrix}


def _column_roles(cells: Cells, request: Request) -> tuple[roles.Roles, list[str]]:
    width, kind = len(cells.complex_columns), request.kind
    # Of the lines above the table, the header is the one with the most known names.
    names = max(cells.headers, key=lambda h: len(roles.by_name(h, kind)), default=[""] * width)
    chosen = {}
    if request.columns is not None:
        chosen = roles.by_choice(request.columns, names, cells.complex_columns, kind)
    found = combined(chosen, names, request)
    taken = set().union(*found.values())
    hinted = roles.by_hint([[] if i in taken else [name] for i, name in enumerate(names)], kind)
    if {"x", "y"} <= hinted.keys() & {*request.lacking(found)}:
        found |= hinted
    if not request.lacking(found):
        return found, names
    usual = roles.by_position(cells.complex_columns, kind, request.modes)
    if request.has_phase:
        usual = {"x": list(range(width))} if width == (request.modes or 1) else None
    if usual and all(usual.get(role) == indices for role, indices in found.items()):
        return usual, names
    lacking = request.lacking(found)
    left = set(range(width)).difference(*found.values())
    if len(lacking) == len(left) == 1 and len(found.get("x", [0])) == 1 and found:
        return {**found, lacking[0]: list(left)}, names
    listed = f" {names[:12]}" if any(names) else ""
    raise cells.error(
        f"it is ambiguous which of the {width} columns{listed} are {', '.join(lacking)}. {_HOW}. "
        "For several modes give modes= (--modes). A grid needs an empty corner "
        "cell, or layout='grid' (--layout), or its axes as x= and y= (--x, --y)"
        + (HOW_TO_COUNT if "n" in lacking else "")
    )


def from_cells(cells: Cells, request: Request) -> Arrays:
    """Make sense of a rectangle of numbers."""
    if request.axes:
        if cells.x_labels is not None:
            raise cells.error("the grid has its own labels, so x and y must not be given")
        request.reading[request.measured] = "a bare matrix"
        return {**request.axes, request.measured: cells.numbers}
    if cells.x_labels is not None or request.layout == "grid":
        if min(cells.numbers.shape) < 2:
            raise cells.error("a grid needs at least two rows and two columns")
        return _grid(cells, request)
    if request.has_phase and len(cells.numbers) == 1 and not cells.headers:  # One row of shots.
        cells = Cells(cells.numbers.T, [any(cells.complex_columns)])
    found, names = _column_roles(cells, request)
    numbers = cells.numbers
    if not any(names) and cells.line and _is_counting(numbers[0]) and (numbers[1:9].real % 1).all():
        raise cells.error("it is ambiguous whether 0, 1, ... is a header or a point. " + _HOW)
    for index in sorted(set().union(*found.values())):
        if index in cells.words:
            raise cells.error(f"column {index + 1}, {names[index]!r}, does not hold numbers")
    if request.kind == "heterodyne" and found == {"alpha": list(range(numbers.shape[1]))}:
        request.reading["alpha"] = "all columns"
        return {"alpha": numbers}  # Memory-mapped shots stay where they are.
    # A row of units lies between the names and the numbers.
    labels = cells.headers[: cells.headers.index(names) + 1] if any(names) else []
    arrays = gathered(found, names, cells.column, lambda i: [row[i] for row in labels], request)
    if "theta" in arrays and not any(names) and request.columns is None:
        _check_phases_first(cells, arrays["theta"], arrays["x"])
    return arrays


def _check_phases_first(cells: Cells, theta: NDArray[Any], x: NDArray[Any]) -> None:
    if len(x) > 50 and x.min() >= 0 and x.max() < 6.3 and theta.min() < 0:
        raise cells.error("the phase must come first, but the second column looks like it. " + _HOW)


def from_table(array: NDArray[Any], request: Request) -> Arrays:
    """Make sense of one array of numbers without a name."""
    if array.dtype.kind not in "biufc" or array.ndim not in (1, 2) or array.size == 0:
        raise FileError(
            f"expected a table of numbers, got {array.dtype} of the shape {array.shape}"
        )
    table = array.reshape(len(array), -1)
    if table.shape[1] > 100 >= len(table) and not request.axes and np.isfinite(table[0, 0]):
        table = table if request.layout == "grid" else table.T  # As from numpy.array([x, y, w]).
    elif (
        array.dtype.kind == "c"
        and request.are_shots
        and request.modes == len(table) < table.shape[1]
    ):
        table = table.T  # A row for each mode.
    is_complex = [array.dtype.kind == "c"] * table.shape[1]
    if is_complex[0] and request.kind != "heterodyne":
        is_complex = (table.imag != 0).any(axis=0).tolist()
    if (
        np.isnan(table[0, 0])
        and len(table) > 1
        and not request.axes
        and request.kind != "heterodyne"
        and table.shape[1] > 1
    ):
        return from_cells(Cells(table[1:], is_complex, x_labels=table[0, 1:]), request)
    return from_cells(Cells(table, is_complex), request)

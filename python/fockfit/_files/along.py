"""What a file holds, cut into one part for each value of a sweep."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._inputs.labels import aligned
from .._measurements.frames import Frames, Unreadable
from . import roles
from .binary import fields_of
from .opening import Content, Opener, Part, Source, blaming, name_of
from .source import Cells, Dataset, Datasets, FileError

_NUMBER = re.compile(r"(?:(?<![^\W_])-)?\d+(?:\.\d+)?(?:e[-+]?\d+)?")


class _Cut(NamedTuple):
    name: str
    unit: str
    parts: list[tuple[float, Content]]


def _find(names: Sequence[str], along: str, labels: Sequence[Sequence[str]] = ()) -> int:
    with suppress(FileError):
        return roles.find(names, along, labels)
    raise FileError(f"along: {along!r} names no single one of {list(names)[:40]}")


def _rows_by_value(values: NDArray[Any]) -> list[tuple[float, Any]]:
    """In the order of the sweep. Rows that were never reached have no value."""
    order = np.argsort(values, kind="stable")[: np.isfinite(values).sum()]
    groups = np.split(order, np.flatnonzero(np.diff(values[order])) + 1)
    return [(values[rows[0]], rows) for rows in sorted(filter(len, groups), key=lambda r: r[0])]


def _of_cells(cells: Cells, along: str) -> _Cut:
    names = cells.names(lambda header: along.strip().lower() in map(str.lower, header))
    if cells.x_labels is not None:
        raise cells.error(
            f"the first cell, {cells.corner!r}, is not a number. If each file is the grid of one "
            "frame, pass along='file' (--along file)"
        )
    index = _find(names, along)
    cells.check([index])
    values = cells.column(index).real
    kept = [i for i in range(len(names)) if i != index]
    words = cache(cells.words)

    def part(rows: NDArray[Any]) -> Cells:
        numbers = cells.numbers[rows][:, kept]
        faulty = (j for j, i in enumerate(kept) if i in cells.faults)
        return replace(
            cells,
            numbers=numbers,
            complex_columns=[cells.complex_columns[i] for i in kept],
            headers=[[header[i] for i in kept] for header in cells.headers],
            faults={j: cells.faults[kept[j]] for j in faulty if np.isnan(numbers[:, j]).any()},
            words=lambda j: [words(kept[j])[row] for row in rows],
        )

    if np.isnan(values).any():
        raise cells.error(f"along: {np.isnan(values).sum()} rows have no value of {along!r}")
    return _Cut(names[index] or "at", "", [(at, part(r)) for at, r in _rows_by_value(values)])


def _coordinate(name: str, one: Dataset) -> tuple[NDArray[Any], int, str]:
    """Its values, the axis that they change along, and their unit."""
    values, unit = one.read(), one.unit
    if values.dtype.kind in "mM":
        since = values if values.dtype.kind == "m" else values - values.min()
        values, unit = since / np.timedelta64(1, "s"), "s"
    if values.dtype.kind not in "biuf" or values.ndim == 0:
        raise FileError(f"along: {name!r} is no sweep of real numbers")
    changing = [k for k in range(values.ndim) if (abs(np.diff(1.0 * values, axis=k)) > 0).any()]
    if len(changing) > 1:
        raise FileError(f"along: {name!r} changes along more than one axis")
    axis = changing[0] if changing else int(np.argmax(values.shape))
    lines = np.moveaxis(values, axis, 0).reshape(values.shape[axis], -1)
    return np.fmax.reduce(lines.astype(float), axis=1), axis, unit


def _axes_by_length(datasets: Datasets, count: int, given: str) -> dict[str, int]:
    """Of the stacks among datasets whose axes have no names."""
    ranks = {name: sum(n > 1 for n in one.shape) for name, one in datasets.items()}
    found = {}
    for name, one in datasets.items():
        fitting = [k for k, n in enumerate(one.shape) if n == count and given in ("", str(k))]
        is_largest = ranks[name] == max(ranks.values())
        if len(fitting) > 1 and is_largest:
            raise FileError(
                f"it is ambiguous which axis of {name}, of the shape {one.shape}, holds the "
                "frames. Add its number to along, as in 'wait:0'"
            )
        if len(fitting) == 1 and (is_largest or (ranks[name] > 1 and not given)):
            found[name] = fitting[0]
    return found


def _sliced(one: Dataset, axis: int, rows: Any) -> Dataset:
    """One row loses its axis."""
    index = (slice(None),) * axis + (rows,)
    shape = one.shape[:axis] + np.shape(rows) + one.shape[axis + 1 :]
    axes = one.axes if np.ndim(rows) else one.axes[:axis] + one.axes[axis + 1 :]
    return replace(one, read=lambda: np.asarray(one.read()[index]), shape=shape, axes=axes)


def _of_datasets(all_of: Datasets, along: str) -> _Cut:
    datasets, given = dict(all_of), ""
    if along not in datasets and (marked := re.fullmatch(r"(.+):(\d)", along)):
        along, given = marked.groups()
    lengths = {a: n for one in datasets.values() for a, n in zip(one.axes, one.shape, strict=False)}
    if along in lengths and along not in datasets:
        name, unit, values, label = along, "", np.arange(float(lengths[along])), along
    else:
        name = [*datasets][_find([*datasets], along, [one.labels for one in datasets.values()])]
        swept = datasets.pop(name)
        values, own, unit = _coordinate(name, swept)
        label = name if name in lengths or not swept.axes else swept.axes[own]
        given = given or (str(own) if sum(n > 1 for n in swept.shape) > 1 else "")
    pieces = _rows_by_value(values)
    is_table = 2 * len(pieces) <= np.isfinite(values).sum() and not given
    axes = {k: one.axes.index(label) for k, one in datasets.items() if label and label in one.axes}
    if not axes and is_table:
        long = (k for k, one in datasets.items() if len(values) in one.shape)
        axes = {k: datasets[k].shape.index(len(values)) for k in long}
    axes = axes or _axes_by_length(datasets, len(values), given)
    if not axes:
        raise FileError(f"along: nothing else runs over the {len(values)} values of {name!r}")
    if not is_table:
        pieces = [(at, k) for k, at in enumerate(values) if np.isfinite(at)]
        datasets = {k: one for k, one in datasets.items() if k not in axes or len(one.shape) > 1}
    for key, one in datasets.items():
        others = tuple(k for k in one.coordinates if k in datasets)
        datasets[key] = replace(one, read=cache(one.read), coordinates=others)

    def part(rows: Any) -> Datasets:
        each = datasets.items()
        return {k: _sliced(d, axes[k], rows) if k in axes else d for k, d in each}

    return _Cut(along, unit, [(at, part(rows)) for at, rows in pieces])


def _cut(content: Content, along: str) -> _Cut:
    if isinstance(content, Cells):
        return _of_cells(content, along)
    if isinstance(content, dict):
        return _of_datasets(content, along)
    if content.dtype.names:
        return _of_datasets(fields_of(content), along)
    if content.ndim == 2 and content.dtype.kind in "biuf":
        return _of_cells(Cells(content, [False] * content.shape[1]), along)
    if along not in map(str, range(content.ndim)):
        raise FileError(f"along must number an axis of the shape {content.shape}, got {along!r}")
    return _Cut("at", "", [*enumerate(np.moveaxis(content, int(along), 0))])


def _by_file(sources: list[Source]) -> list[tuple[float, list[Source]]]:
    """By the one number that differs between their names, or else as they were given."""
    numbers = [_NUMBER.findall(Path(name_of(one)).stem) for one in sources]
    varying = [own for own in zip(*numbers, strict=False) if len({*own}) > 1]
    if len(varying) != 1 or len({*map(len, numbers)}) > 1:
        return [(k, [one]) for k, one in enumerate(sources)]
    pairs = ((float(at), [one]) for at, one in zip(varying[0], sources, strict=True))
    return sorted(pairs, key=lambda pair: pair[0])


def of_frame(setting: Any, along: str, index: int) -> Any:
    """Its part of a sigma or a number of shots, if that runs over the frames too."""
    if hasattr(setting, "isel"):
        own = setting.isel({along: index}, missing_dims="ignore")
        return aligned("shots or sigma", own, ("y", "x"))
    return np.asarray(setting)[index] if np.ndim(setting) > 2 else setting


def frames_of(
    opener: Opener, sources: list[Source], along: str, read: Callable[[list[Source], int], Any]
) -> Frames:
    """Parts of several files that have the same value make one frame."""

    def attempt(parts: list[Source], index: int) -> Any:
        try:
            return read(parts, index)
        except (ValueError, IndexError) as error:
            return Unreadable(str(error))

    with ExitStack() as stack:
        if along == "file":
            cut, groups = _Cut("at", "", []), _by_file(sources)
        else:
            found: dict[tuple[float, int], list[Source]] = {}
            for source in sources:
                with blaming(source):
                    cut = _cut(opener.content(source, stack)[1], along)
                seen: Counter[float] = Counter()
                for at, content in cut.parts:
                    seen[at] += 1
                    found.setdefault((at, seen[at]), []).append(Part(name_of(source), content))
            groups = [(at, parts) for (at, _), parts in found.items()]
        data = [attempt(parts, k) for k, (_, parts) in enumerate(groups)]
    if not data:
        raise ValueError(f"along: {along!r} has no finite value")
    if all(isinstance(one, Unreadable) for one in data):
        raise ValueError(data[0].reason)
    return Frames(data, np.array([at for at, _ in groups], float), cut.name, cut.unit)

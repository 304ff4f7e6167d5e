"""The logs of Labber, as a table with a row for each step.

Data/Data is indexed [inner step, column, outer step], and Data/Channel names lists its columns.
Traces/NAME is indexed [point, part, step]. Further runs are in the groups Log_2 and so on.
"""

import math
import posixpath
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .source import Dataset, Datasets, FileError, check_size, words_of

#: Gives an attribute of the group or dataset with this name, or None.
Attribute = Callable[[str, str], Any]

_COLUMNS = "Data/Channel names/name"
_DOUBLE = 8


def runs_in(stored: Datasets) -> list[str]:
    """The start of the names in each run. There is none unless this is a log."""
    starts = [name.removesuffix(_COLUMNS) for name in stored if name.endswith(_COLUMNS)]
    return [
        one for one in starts if f"{one}Data/Data" in stored and "Log list/channel_name" in stored
    ]


class Run:
    """One run of a log."""

    def __init__(self, stored: Datasets, start: str, attribute: Attribute, limit: float) -> None:
        self._stored, self._start, self._attribute, self._limit = stored, start, attribute, limit
        self._table = stored[f"{start}Data/Data"]
        self._columns = list(
            zip(self._words(_COLUMNS), self._words("Data/Channel names/info"), strict=True)
        )
        if len(self._table.shape) != 3 or self._table.shape[1] != len(self._columns):
            raise FileError(f"{start}Data/Data does not have the columns that Channel names lists")
        inner, _, outer = self._table.shape
        self._reached = self._steps = inner * outer
        completed, last, planned = (
            attribute(f"{start}Data", name)
            for name in ("Completed", "Entries, last trace", "Step dimensions")
        )
        if completed is not None and not completed:
            if last is not None and 0 < last < inner:
                self._reached -= inner - int(last)
            if planned is not None and inner in np.ravel(planned):
                self._steps = max(self._steps, math.prod(np.ravel(planned).tolist()))
        self._numbers = cache(self._table.read)

    def _words(self, name: str) -> list[str]:
        found = self._stored.get(self._start + name) or self._stored.get(name)
        return [] if found is None else words_of(np.ravel(found.read()))

    def _padded(self, name: str, rows: NDArray[Any]) -> NDArray[Any]:
        """Steps that were not reached are missing."""
        shape = (self._steps, *rows.shape[1:])
        check_size(_DOUBLE * math.prod(shape), self._limit, name)
        whole = np.full(shape, np.nan, np.result_type(rows, float))
        count = min(self._reached, len(rows))
        whole[:count] = rows[:count]
        return whole

    def _scalar(self, name: str) -> NDArray[Any]:
        parts = {
            info: self._numbers()[:, k].T.ravel()
            for k, (own, info) in enumerate(self._columns)
            if own == name
        }
        imaginary = parts.pop("Imaginary", None)
        real = next(iter(parts.values()), 0)
        return self._padded(name, np.asarray(real if imaginary is None else real + 1j * imaginary))

    def _trace(self, path: str) -> NDArray[Any]:
        parts = self._stored[path].read()
        rows = (
            parts[:, 0] + 1j * parts[:, 1] if self._attribute(path, "complex") else parts[:, 0]
        ).T
        if lengths := self._stored.get(f"{path}_N"):
            rows = np.where(np.arange(len(parts)) < lengths.read().reshape(-1, 1), rows, np.nan)
        return self._padded(path, rows)

    def _trace_axis(self, path: str) -> NDArray[Any]:
        """From its start and step, or else from a last part of the trace."""
        points, parts, _ = self._stored[path].shape
        if parts > 1 + bool(self._attribute(path, "complex")):
            return self._padded(path, self._stored[path].read()[:, -1].T)
        spacing = self._stored.get(f"{path}_t0dt")
        first, step = (spacing.read().reshape(-1, 2) if spacing else np.array([[0.0, 1]])).T[
            ..., None
        ]
        check_size(_DOUBLE * points * self._steps, self._limit, path)
        rows = first + step * np.arange(points)
        return self._padded(path, rows if len(rows) > 1 else rows.repeat(self._reached, axis=0))

    def datasets(self) -> Datasets:
        """Each channel by its name."""
        start, step = self._start, (f"{self._start}step",)
        logged = self._words("Log list/channel_name")
        units = dict(
            zip(self._words("Channels/name"), self._words("Channels/unitPhys"), strict=False)
        )
        scalars = list(dict.fromkeys(name for name, _ in self._columns))
        swept = tuple(start + name for name in scalars if name not in logged)
        found = {
            start + name: Dataset(
                partial(self._scalar, name),
                unit=units.get(name, ""),
                axes=step,
                shape=(self._steps,),
                coordinates=swept if name in logged else (),
                is_reading=name in logged,
            )
            for name in scalars
        }
        for name in logged:
            path = posixpath.join(f"{start}Traces", name)
            if path not in self._stored or len(self._stored[path].shape) != 3:
                continue
            label, unit = words_of(
                self._attribute(path, key) or "" for key in ("x, name", "x, unit")
            )
            along = start + (label or "point")
            trace = Dataset(
                partial(self._trace, path),
                axes=(*step, f"{along} of a trace"),
                shape=(self._steps, self._stored[path].shape[0]),
            )
            found.setdefault(along, replace(trace, read=partial(self._trace_axis, path), unit=unit))
            found[start + name] = replace(
                trace, unit=units.get(name, ""), coordinates=(*swept, along), is_reading=True
            )
        return found

"""The data that a result goes on reading, for its error bars and its figure."""

import hashlib
import json
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._inputs.arrays import Array, as_array, table
from .._inputs.devices import on_device
from .._inputs.mapped import Mapped, mapped_again
from .._measurements.base import Data
from .archive import described

_CHANGED = (
    "the data have changed since the fit, so they no longer belong to this result. Fit them "
    "again. If a buffer is reused, fit a copy of it"
)


class Kept:
    """The sets of a fit and its other runs. They are not copied, but known by their digests.

    A pickle holds their arrays or, of one that is mapped, its place in the file.
    """

    def __init__(self, data: Sequence[Data], runs: Sequence[Data] = (), threads: int = 1) -> None:
        self._sets: Any = [[*data], [*runs]]
        self._digests = _digests(self._sets, threads)
        self._is_packed = False

    def unchanged(self) -> list[list[Data]]:
        """Both lists, or a ValueError."""
        if self._is_packed:
            self._sets, self._is_packed = _unpacked(self._sets), False
        if _digests(self._sets) != self._digests:
            raise ValueError(_CHANGED)
        return [*self._sets]

    def digest(self) -> str:
        """Of the kinds, the settings and the numbers, as they were at the fit."""
        return digest_of([described(self._sets, lambda array: array.shape), self._digests])

    def __getstate__(self) -> dict[str, Any]:
        """No file is read here, or when the pickle is loaded, since it may be gone."""
        sets = self._sets if self._is_packed else _packed(self._sets)
        return {"_sets": sets, "_digests": self._digests, "_is_packed": True}


def digest_of(description: object) -> str:
    """SHA-256 of its JSON."""
    return hashlib.sha256(json.dumps(description).encode()).hexdigest()


def _arrays(given: Any) -> Iterator[Array]:
    if isinstance(given, Data):
        given._check_files()
        yield from _arrays([*given._arguments.values()])
    elif isinstance(given, list):
        for one in given:
            yield from _arrays(one)
    elif isinstance(given, np.ndarray) or on_device(given):
        yield as_array("data", given)


def _digests(sets: list[list[Data]], threads: int = 1) -> list[int]:
    return [_core.digest(table(a, a.shape[-1] if a.ndim else 1), threads) for a in _arrays(sets)]


class _Call(NamedTuple):
    make: Callable[..., Any]
    arguments: dict[str, Any]


def _packed(given: Any) -> Any:
    if isinstance(given, Data):
        return _Call(given._make, {name: _packed(one) for name, one in given._arguments.items()})
    if isinstance(given, list):
        return [*map(_packed, given)]
    if (mapped := Mapped.under(given)) and mapped.whole.filename:
        return _Call(mapped_again, mapped.place_of(given))
    if isinstance(given, np.ndarray) and 0 in given.strides:  # Such as one phase for all shots.
        distinct = given[tuple(slice(None if step else 1) for step in given.strides)]
        return _Call(np.broadcast_to, {"array": distinct, "shape": given.shape})
    return given


def _unpacked(given: Any) -> Any:
    if isinstance(given, _Call):
        return given.make(**{name: _unpacked(one) for name, one in given.arguments.items()})
    return [*map(_unpacked, given)] if isinstance(given, list) else given

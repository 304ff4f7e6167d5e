"""Nested things in a stored file: as JSON, with their arrays beside it. Nothing is pickled."""

import json
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._inputs.arrays import table, to_host
from .._inputs.devices import on_device
from .._measurements import data as kinds
from .._measurements.base import Data, Origin
from .._measurements.qubit import WithQubit

#: All that a file can have called.
_MAKERS: dict[str, Callable[..., Data]] = {
    make.__qualname__: make
    for make in (
        *(kinds.Wigner, kinds.Characteristic, kinds.Husimi, kinds.PhotonNumber, kinds.Custom),
        *(kinds.Heterodyne, kinds.Heterodyne.histogram, kinds.Homodyne, kinds.Homodyne.histogram),
        WithQubit,
    )
}


def described(thing: Any, name_of: Callable[[Any], object]) -> Any:
    """In the types of JSON. ``name_of`` gives what stands for an array."""
    if isinstance(thing, Data):
        arguments = described(thing._arguments, name_of)
        return {"kind": thing._make.__qualname__, **arguments, "doubts": [*thing._origin.doubts]}
    if isinstance(thing, dict):
        return {"fields": {key: described(one, name_of) for key, one in thing.items()}}
    if isinstance(thing, list | tuple | range):
        return [described(one, name_of) for one in thing]
    if thing is None or isinstance(thing, bool | int | float | str):
        return thing
    if hasattr(thing, "isket"):  # A noise from QuTiP.
        thing = (thing.proj() if thing.isket else thing).full()
    array = thing if on_device(thing) else np.asarray(getattr(thing, "rho", thing))
    return {"array": name_of(array)}


class Archive:
    """Equal arrays, such as the points of many frames, are held once."""

    def __init__(self, arrays: dict[str, Any]) -> None:
        self.arrays = arrays
        self._names: dict[object, str] = {}

    def put(self, key: str, thing: Any) -> None:
        """Add it under this key."""
        self.arrays[key] = json.dumps(described(thing, self._name_of))

    def _name_of(self, given: Any) -> str:
        array = to_host(given)
        is_table = array.size > 0 and array.dtype in (float, complex)
        content = _core.digest(table(array)) if is_table else array.tobytes()
        name = self._names.setdefault(
            (array.shape, array.dtype, content), f"array_{len(self._names)}"
        )
        self.arrays[name] = array
        return name

    def get(self, key: str) -> Any:
        """What `put` has added. Tuples come back as lists."""
        return json.loads(str(self.arrays[key]), object_hook=self._made)

    def _made(self, entry: dict[str, Any]) -> Any:
        if entry.keys() == {"array"}:
            array: NDArray[Any] = self.arrays[entry["array"]]
            return array
        if entry.keys() == {"kind", "fields", "doubts"}:
            data = _MAKERS[entry["kind"]](**entry["fields"])
            data._origin = Origin((), [*map(str, entry["doubts"])])
            return data
        return entry["fields"] if entry.keys() == {"fields"} else entry

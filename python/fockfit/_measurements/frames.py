"""Data that were taken for each value of a sweep."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from .base import Data


class Unreadable(Data):
    """It keeps the place of a frame that gave no data."""

    def __init__(self, reason: str) -> None:
        self.reason, self.modes, self._size, self._device = reason, 1, 0, -1

    def _check_files(self) -> NoReturn:
        raise ValueError(self.reason)

    def __reduce__(self) -> tuple[Any, ...]:
        return Unreadable, (self.reason,)

    def __repr__(self) -> str:
        return f"<no data: {self.reason}>"


@dataclass(frozen=True, eq=False, repr=False)
class Frames(Sequence[Any]):
    """What ``load(..., along=)`` gives. A slice is another of these.

    Attributes:
        at: What was swept, for each frame.
        name: What the file calls that.
        unit: Its unit there, if any.
    """

    _data: Sequence[Any]
    at: NDArray[np.float64]
    name: str
    unit: str

    def __len__(self) -> int:
        return len(self._data)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return Frames(self._data[index], self.at[index], self.name, self.unit)
        return self._data[index]

    def __repr__(self) -> str:
        return f"<{len(self)} frames along {self.name!r}, such as {self._data[:1]}>"

"""What a reader finds in a file, before any of it has a meaning."""

from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray


class FileError(ValueError):
    """A fault of a file. `load` puts the path in front."""


@dataclass
class Cells:
    """A rectangle of numbers.

    Attributes:
        numbers: Its rows.
        complex_columns: Whether each column holds complex numbers.
        headers: Lines above it that may name its columns, nearest first.
        x_labels: The numbers of a first row with no corner cell, which make it a labelled grid.
        line: The line of its first row, in a text file.
    """

    numbers: NDArray[Any]
    complex_columns: list[bool]
    headers: list[list[str]] = field(default_factory=list)
    x_labels: NDArray[Any] | None = None
    line: int | None = None

    def column(self, index: int) -> NDArray[Any]:
        """One column, real unless it was written as complex."""
        column = self.numbers[:, index]
        return column if self.complex_columns[index] else column.real

    def error(self, cause: str) -> FileError:
        """An error about the layout as a whole."""
        return FileError(cause if self.line is None else f"line {self.line}: {cause}")


def check_size(size: float, limit: float, what: str = "it") -> None:
    """Refuse what is too large, before reading it."""
    if size > limit:
        raise FileError(
            f"{what} has {size / 1e6:,.0f} MB, over the size limit of {limit / 1e6:,.0f} MB. Raise "
            "max_bytes (--max-bytes), or use a .npy file, which is memory-mapped at any size"
        )

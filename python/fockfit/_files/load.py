"""A file as data."""

import cmath
import os
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arguments import complex_number, integer, number
from .._arrays import ArrayLike, as_array
from .._kinds import KINDS
from .._qubit import WithQubit
from .._store import FilePath
from . import binary, roles
from . import qubit as qubits
from .build import Frame, build
from .containers import from_array, from_datasets
from .layout import Arrays, Request, from_cells
from .source import Cells, FileError, check_size
from .text import read_text

_TEXT_LIMIT = 100e6
_ARRAY_LIMIT = 4e9
_IMAGINARY = re.compile(r"(?i)(?<![a-z])im(ag(inary)?)?(?![a-z])")


def load(
    path: FilePath,
    kind: str,
    *,
    columns: roles.Choice | None = None,
    datasets: roles.Choice | None = None,
    x: ArrayLike | FilePath | None = None,
    y: ArrayLike | FilePath | None = None,
    modes: int | None = None,
    layout: str | None = None,
    scale: complex = 1.0,
    negate: bool = False,
    conjugate: bool = False,
    transpose: bool = False,
    decimal: str | None = None,
    encoding: str | None = None,
    max_bytes: float | None = None,
    qubit: Any = None,
    **settings: Any,
) -> Any:
    """Read CSV, TSV or whitespace text, .npy, .npz, HDF5 or .mat as data.

    Columns and datasets are known by their names, or else by the usual order: re and im of each
    mode (theta and x for homodyne), then the value. A grid is indexed [y, x]. Where a file is
    ambiguous, the error says which option settles it.

    Args:
        path: The file. Its content decides the format, not its name.
        kind: "wigner", "parity", "husimi", "heterodyne", "homodyne", "number" or
            "characteristic".
        columns: Names or numbers from 0, as a list in the usual order or as a dict from the roles
            x, y, alpha, values, imag, sigma, counts, theta and n. A role may list one column per
            mode.
        datasets: The same, for the arrays of a container.
        x: The axis of a bare matrix in Re alpha, or a file that holds it.
        y: Its axis in Im alpha or, for a homodyne histogram, its phases.
        modes: How many modes a table without names has.
        layout: "grid" reads the first row and column as labels, even with a number in the corner.
        scale: Multiplies alpha, the shots or the quadratures.
        negate: Use -alpha, as when the file holds the displacement that was applied.
        conjugate: Use the conjugate of alpha, or -theta.
        transpose: A grid is indexed [x, y]; for columns, re and im are swapped. It applies first.
        decimal: "." or ",". By default the file shows which.
        encoding: Of a text file. By default the file shows which.
        max_bytes: The size limit: by default 100 MB of text, or 4 GB for an array in a container.
        qubit: For `WithQubit` data: its operator for the whole file, such as "X". Or the name of
            the column that holds the basis and, for shots, that of the outcome, as in "basis,bit".
            Those give a list of sets.
        **settings: For the data: sigma, angle, noise, efficiency or vacuum_variance.
    """
    if not isinstance(kind, str) or kind.lower() not in KINDS:
        raise ValueError(f"kind must be one of {list(KINDS)}, got {kind!r}")
    kind = kind.lower()
    known = KINDS[kind].settings
    if unknown := sorted(settings.keys() - known):
        raise TypeError(f"{kind} data take no option {unknown[0]}; their settings are {known}")
    if (x is None) != (y is None):
        raise ValueError("x and y must be given together")
    if columns is not None and datasets is not None:
        raise ValueError("give columns or datasets, not both")
    if layout not in (None, "grid") or decimal not in (None, ".", ","):
        raise ValueError(
            f"layout must be 'grid', and decimal '.' or ','; got {layout!r}, {decimal!r}"
        )
    scale = complex_number("scale", scale)
    if not cmath.isfinite(scale) or scale == 0:
        raise ValueError(f"scale must be finite and not zero, got {scale}")
    reader = _Reader(
        encoding, decimal, None if max_bytes is None else number("max_bytes", max_bytes)
    )
    choice = columns if datasets is None else datasets
    rows = "theta" if kind == "homodyne" else "y"
    try:
        request = Request(
            kind,
            choice.split(",") if isinstance(choice, str) else choice,
            None if modes is None else integer("modes", modes, 1, 64),
            layout,
            transpose,
            {} if x is None else {"x": reader.axis("x", x), rows: reader.axis("y", y)},
        )
        arrays, labels = reader.arrays(Path(path), request, qubits.column_names(qubit))
        frame = Frame(-scale if negate else scale, conjugate, transpose)
        if labels:
            return qubits.sets_of(arrays, labels, lambda part: build(kind, part, frame, settings))
        data = build(kind, arrays, frame, settings)
        return data if qubit is None else WithQubit(qubit, data)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error


def load_array(path: FilePath) -> NDArray[Any]:
    """The one table or array of numbers that a file holds. Imaginary parts by name come last."""
    try:
        return _Reader(None, None, None).only_array(Path(path))
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error


def _format_of(path: Path) -> str:
    if path.exists() and not path.is_file():
        raise FileError("it is not a regular file")
    return binary.format_of(path)


class _Reader:
    def __init__(self, encoding: str | None, decimal: str | None, limit: float | None) -> None:
        self._encoding, self._decimal, self._limit = encoding, decimal, limit

    def _text(self, path: Path) -> Cells:
        check_size(path.stat().st_size, self._limit or _TEXT_LIMIT)
        return read_text(path.read_bytes(), self._encoding, self._decimal)

    def arrays(self, path: Path, request: Request, labels: list[str]) -> tuple[Arrays, Arrays]:
        """Those of the data, and the qubit's ``labels``."""
        file_format = _format_of(path)
        if file_format == "text":
            cells = self._text(path)
            return from_cells(cells, request), qubits.from_cells(cells, labels)
        if file_format == "npy":
            array = binary.read_npy(path)
            fields = binary.fields_of(array) if array.dtype.names else {}
            return from_array(array, request), qubits.from_datasets(fields, labels)
        with binary.open_datasets(path, file_format, self._limit or _ARRAY_LIMIT) as datasets:
            return from_datasets(datasets, request), qubits.from_datasets(datasets, labels)

    def only_array(self, path: Path) -> NDArray[Any]:
        file_format = _format_of(path)
        if file_format == "text":
            cells = self._text(path)
            if cells.x_labels is not None:
                raise cells.error("it starts with a cell that is no number")
            names = cells.headers[0] if cells.headers else [""] * cells.numbers.shape[1]
            used = np.flatnonzero(~np.isnan(cells.numbers).all(axis=0))
            return cells.numbers[
                :, sorted(used, key=lambda i: _IMAGINARY.search(names[i]) is not None)
            ]
        if file_format == "npy":
            return np.asarray(as_array("it", binary.read_npy(path)))
        with binary.open_datasets(path, file_format, _ARRAY_LIMIT) as datasets:
            names = [name for name, one in datasets.items() if one.is_numeric and not one.is_link]
            if len(names) != 1:
                raise FileError(f"it must hold one array of numbers, but has {names}")
            return np.array(as_array(names[0], datasets[names[0]].read()))

    def axis(self, name: str, given: Any) -> NDArray[Any]:
        if isinstance(given, str | os.PathLike):
            path = Path(given)
            given = (
                binary.read_npy(path)
                if binary.format_of(path) == "npy"
                else self._text(path).numbers
            )
        return np.ravel(as_array(name, given, real=True))

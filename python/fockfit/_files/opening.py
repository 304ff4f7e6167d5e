"""From a path or an object to what it holds."""

import glob
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._arrays import as_array
from . import binary, objects
from .source import Cells, Datasets, FileError, check_size
from .text import read_text

#: A path, or an object of xarray or pandas.
Source: TypeAlias = Any
Content: TypeAlias = Cells | NDArray[Any] | Datasets

_TEXT_LIMIT = 100e6
_ARRAY_LIMIT = 4e9


def sources_of(given: Any) -> list[Source]:
    """A list of them. Wildcards are expanded here, since the shells of Windows do not."""
    found: list[Source] = []
    for one in given if isinstance(given, list | tuple | Iterator) else [given]:
        if objects.library_of(one):
            found.append(one)
        elif not isinstance(one, str | os.PathLike):
            raise TypeError(
                "path must be a file's name, an object of xarray or pandas, or a list of those; "
                f"got {type(one).__name__}"
            )
        elif {"*", "?"} & {*str(one)} and not os.path.lexists(one):
            pattern = str(one).replace("[", "[[]")
            if not (matches := sorted(glob.glob(pattern))):  # noqa: PTH207
                raise FileNotFoundError(f"no file matches {one}")
            found += matches
        else:
            found.append(one)
    paths = [Path(one).resolve() for one in found if not objects.library_of(one)]
    if not found or len({*paths}) < len(paths):
        raise ValueError(
            "path names a file twice, which would count its data twice"
            if found
            else "path is an empty list"
        )
    return found


def name_of(source: Source) -> str:
    """For messages."""
    return f"the {type(source).__name__}" if objects.library_of(source) else str(source)


@dataclass(frozen=True)
class Opener:
    """How files are to be opened.

    Attributes:
        gaps: Whether a text table may lack numbers.
    """

    encoding: str | None = None
    decimal: str | None = None
    max_bytes: float | None = None
    gaps: bool = False

    @property
    def limit(self) -> float:
        """The bytes that an array may have."""
        return self.max_bytes or _ARRAY_LIMIT

    @contextmanager
    def open(self, source: Source) -> Iterator[tuple[str, Content]]:
        """The name of its format, and what it holds."""
        if library := objects.library_of(source):
            read = objects.from_xarray if library == "xarray" else objects.from_pandas
            yield library, read(source, self.limit)
            return
        path = Path(source)
        if path.exists() and not path.is_file():
            raise FileError("it is not a regular file")
        file_format = binary.format_of(path)
        if file_format == "text":
            check_size(path.stat().st_size, self.max_bytes or _TEXT_LIMIT)
            yield (
                file_format,
                read_text(path.read_bytes(), self.encoding, self.decimal, gaps=self.gaps),
            )
        elif file_format == "npy":
            array = binary.read_npy(path)
            yield file_format, binary.fields_of(array) if array.dtype.names else array
        else:
            with binary.open_datasets(path, file_format, self.limit) as datasets:
                yield file_format, datasets

    def axis(self, name: str, given: Any) -> NDArray[Any]:
        """From numbers, or from a file."""
        if isinstance(given, str | os.PathLike):
            with self.open(given) as (_, content):
                given = only_dataset(content) if isinstance(content, dict) else content
        return np.ravel(
            as_array(name, given.numbers if isinstance(given, Cells) else given, real=True)
        )


def only_dataset(datasets: Datasets) -> NDArray[Any]:
    """The one array of numbers in a container."""
    names = [name for name, one in datasets.items() if one.is_numeric and not one.is_link]
    if len(names) != 1:
        raise FileError(f"it must hold one array of numbers, but has {names}")
    return np.array(as_array(names[0], datasets[names[0]].read()))

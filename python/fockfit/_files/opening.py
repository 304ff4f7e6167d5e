"""From a path or an object to what it holds."""

import glob
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import chardet
import numpy as np
from numpy.typing import NDArray

from .._inputs.arrays import as_array
from .._inputs.names import hint
from . import binary, objects
from .source import Cells, Datasets, FileError, blaming_the_file, check_size
from .text import read_text

#: A path, or an object of xarray or pandas.
Source: TypeAlias = Any
Content: TypeAlias = Cells | NDArray[Any] | Datasets

_TEXT_LIMIT = 100e6
_ARRAY_LIMIT = 4e9
#: Numbers are ASCII, so another code page could only garble labels.
_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")


@dataclass(frozen=True)
class Part:
    """A source that is one frame of another."""

    name: str
    content: Content

    def __str__(self) -> str:
        return self.name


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
    if not found:
        raise ValueError("path is an empty list")
    if len({*paths}) < len(paths):
        raise ValueError("path names a file twice, which would count its data twice")
    return found


def name_of(source: Source) -> str:
    """For messages."""
    return f"the {type(source).__name__}" if objects.library_of(source) else str(source)


@contextmanager
def blaming(*sources: Source) -> Iterator[None]:
    """Put their names in front of an error."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{', '.join(map(name_of, sources))}: {error}") from error


@dataclass(frozen=True)
class Opener:
    """How files are to be opened. With ``gaps``, a text table may lack numbers."""

    encoding: str | None = None
    decimal: str | None = None
    max_bytes: float | None = None
    gaps: bool = False
    sheet: str | None = None

    @property
    def limit(self) -> float:
        """The bytes that an array may have."""
        return self.max_bytes or _ARRAY_LIMIT

    @contextmanager
    def open(self, source: Source) -> Iterator[tuple[str, Content]]:
        """The name of its format, and what it holds. Any error meanwhile is blamed on it."""
        with blaming(source), ExitStack() as stack:
            yield self.content(source, stack)

    def content(self, source: Source, stack: ExitStack) -> tuple[str, Content]:
        """The same, for as long as the stack lasts."""
        if isinstance(source, Part):
            return "frame", source.content
        if library := objects.library_of(source):
            read = objects.from_xarray if library == "xarray" else objects.from_pandas
            return library, read(source, self.limit)
        if (file_format := binary.format_of(path := Path(source))) in ("text", "workbook"):
            return file_format, read_text(
                self._text(path, file_format), self.decimal, gaps=self.gaps
            )
        with blaming_the_file():
            return file_format, binary.READERS[file_format](path, self.limit, stack)

    def _text(self, path: Path, file_format: str) -> str:
        check_size(path.stat().st_size, limit := self.max_bytes or _TEXT_LIMIT)
        if file_format == "workbook":
            return binary.sheet_as_text(path, self.sheet, limit)
        raw = binary.unpacked(path, limit)
        found = chardet.detect(raw, include_encodings=_ENCODINGS, max_bytes=len(raw) + 1)
        return raw.decode(self.encoding or found["encoding"] or "utf-8", "replace")

    def array(self, source: Source) -> NDArray[Any]:
        """The one table or array of numbers that a file holds. Imaginary parts come last."""
        with self.open(source) as (_, content):
            if isinstance(content, dict):
                names = [
                    name for name, one in content.items() if one.is_numeric and not one.is_link
                ]
                if len(names) != 1:
                    raise FileError(f"it must hold one array of numbers, but has {names}")
                content = content[names[0]].read()
            if not isinstance(content, Cells):
                return np.array(as_array("it", content))
            if content.x_labels is not None:
                raise content.error("it starts with a cell that is no number")
            used, names = np.flatnonzero(~np.isnan(content.numbers).all(axis=0)), content.names(len)
            content.check(used if any(names) else None)
            return content.numbers[:, sorted(used, key=lambda i: hint(names[i]) == "y")]

    def axis(self, name: str, given: Any) -> NDArray[Any]:
        """From numbers, or from a file."""
        numbers = self.array(given) if isinstance(given, str | os.PathLike) else given
        return np.ravel(as_array(name, numbers, real=True))

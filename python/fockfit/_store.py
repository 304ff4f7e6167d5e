"""Stored files: versioned .npz archives, written atomically and read without unpickling."""

import os
import secrets
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

import numpy as np
from numpy.typing import NDArray

FilePath: TypeAlias = str | os.PathLike[str]

#: How NumPy and zipfile fail on a damaged archive.
_DAMAGE = (
    *(ValueError, TypeError, KeyError, EOFError, OverflowError, NotImplementedError),
    *(zipfile.BadZipFile, zlib.error),
)


@contextmanager
def atomic(path: FilePath) -> Iterator[BinaryIO]:
    """A file that takes the place of ``path`` only once it is whole."""
    target = Path(path).resolve()
    if target.exists() and not target.is_file():
        raise OSError(f"cannot write {path}: it is not a regular file")
    draft = target.with_name(f".fockfit-{secrets.token_hex(6)}.tmp")
    try:
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise type(error)(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        draft.unlink(missing_ok=True)


def write(path: FilePath, content: str, version: int, arrays: dict[str, Any]) -> None:
    """Store arrays, marked with what they are and with their format version."""
    with atomic(path) as file:
        np.savez(file, content=content, format_version=version, **arrays)


@contextmanager
def read(path: FilePath, content: str, newest: int) -> Iterator[dict[str, NDArray[Any]]]:
    """The arrays of a stored file. A fault in making sense of them is blamed on the file."""
    with Path(path).open("rb") as file:
        try:
            if not zipfile.is_zipfile(file):
                raise ValueError("it is not a whole .npz archive")
            file.seek(0)
            with np.load(file, allow_pickle=False) as archive:
                if "content" not in archive or str(archive["content"]) != content:
                    raise ValueError("it holds something else")
                version = int(archive["format_version"])
                if not 1 <= version <= newest:
                    raise ValueError(f"its format version, {version}, needs a newer fockfit")
                yield dict(archive)
        except _DAMAGE as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise ValueError(f"cannot read {path} as a {content}: {cause}") from error


def check_fields(stored: dict[str, NDArray[Any]], scalars: dict[str, type]) -> None:
    """Those that every result has: single numbers or words of these types, and its warnings."""
    for name, kind in scalars.items():
        kinds = "fi" if kind is float else np.dtype(kind).kind
        if stored[name].ndim != 0 or stored[name].dtype.kind not in kinds:
            raise ValueError(f"{name} is not one {kind.__name__}")
    if stored["warnings"].dtype.kind != "U" or stored["warnings"].ndim != 1:
        raise ValueError("warnings is not a list of sentences")

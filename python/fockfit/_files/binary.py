"""Which format a file has, and NumPy's own. Nothing is ever unpickled."""

import re
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import hdf5, matlab
from .source import Dataset, Datasets, FileError, blaming_the_file, check_size

#: The bytes of a .npy file up to and including its type.
_NPY_START = 32


def format_of(path: Path) -> str:
    """The format that a file's first bytes show, whatever its name."""
    with path.open("rb") as file:
        head = file.read(matlab.HEADER)
        if head.startswith(b"\x93NUMPY"):
            return "npy"
        if head.startswith(b"PK\x03\x04"):
            return "npz"
        if hdf5.has_signature(file):
            return "mat73" if head.startswith(b"MATLAB") else "hdf5"
    if head.startswith(b"\x80") and head[1:2] in b"\x02\x03\x04\x05":
        raise FileError("it is a pickle, which could run code: save it with numpy.savez instead")
    version_4 = path.suffix.lower() == ".mat" and b"\0" in head[:4]
    return "mat" if version_4 or (head.startswith(b"MATLAB") and b"\0" in head) else "text"


def read_npy(path: Path) -> NDArray[Any]:
    """Map the array into memory."""
    with blaming_the_file():
        array: NDArray[Any] = np.load(path, mmap_mode="r", allow_pickle=False)
    return array


def fields_of(array: NDArray[Any]) -> Datasets:
    """The columns of a structured array."""
    return {
        name: Dataset(partial(array.__getitem__, name), array.dtype[name].base.kind in "biufc")
        for name in array.dtype.names or ()
    }


def _npz(path: Path, limit: float, stack: ExitStack) -> Datasets:
    archive = stack.enter_context(zipfile.ZipFile(path))

    def read(member: zipfile.ZipInfo) -> NDArray[Any]:
        check_size(member.file_size, limit, member.filename)
        with blaming_the_file(), archive.open(member) as file:
            array: NDArray[Any] = np.lib.format.read_array(file, allow_pickle=False)
        return array

    def is_text(member: zipfile.ZipInfo) -> bool:
        with archive.open(member) as file:
            return re.search(rb"\{'descr': '.[SUM]", file.read(_NPY_START)) is not None

    members = [one for one in archive.infolist() if one.filename.endswith(".npy")]
    if not members:
        raise FileError("it is a zip archive without NumPy arrays. Save a spreadsheet as CSV")
    return {
        one.filename.removesuffix(".npy"): Dataset(partial(read, one), not is_text(one))
        for one in members
    }


@contextmanager
def open_datasets(path: Path, file_format: str, limit: float) -> Iterator[Datasets]:
    """The named arrays of a container."""
    with ExitStack() as stack:
        with blaming_the_file():
            if file_format == "npz":
                datasets = _npz(path, limit, stack)
            elif file_format == "mat":
                datasets = matlab.datasets_of(path, limit)
            else:
                datasets = hdf5.datasets_of(path, limit, stack, matlab=file_format == "mat73")
        yield datasets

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

from .._extras import require
from . import hdf5, matlab, objects
from .source import Dataset, Datasets, FileError, blaming_the_file, check_size

#: NumPy reads no longer header of a .npy file.
_NPY_HEADER = 10_000


def format_of(path: Path) -> str:
    """The format that a file's first bytes show, whatever its name."""
    with path.open("rb") as file:
        head = file.read(matlab.HEADER)
        if head.startswith(b"\x93NUMPY"):
            return "npy"
        if head.startswith(b"PK\x03\x04"):
            return "npz"
        if re.match(rb"CDF[\1\2\5]", head):
            return "netcdf3"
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
        name: Dataset(
            partial(array.__getitem__, name),
            array.dtype[name].base.kind in "biufc",
            shape=array[name].shape,
        )
        for name in array.dtype.names or ()
    }


def _npz(path: Path, limit: float, stack: ExitStack) -> Datasets:
    archive = stack.enter_context(zipfile.ZipFile(path))

    def read(member: zipfile.ZipInfo) -> NDArray[Any]:
        check_size(member.file_size, limit, member.filename)
        with blaming_the_file(), archive.open(member) as file:
            array: NDArray[Any] = np.lib.format.read_array(file, allow_pickle=False)
        return array

    def described(member: zipfile.ZipInfo) -> Dataset:
        with archive.open(member) as file:
            header = file.read(_NPY_HEADER).partition(b"}")[0]
        sides = b"".join(re.findall(rb"'shape': \(([\d, L]*)\)", header))
        is_text = re.search(rb"\{'descr': '.[SUM]", header) is not None
        shape = tuple(map(int, re.findall(rb"\d{1,19}", sides)))
        return Dataset(partial(read, member), not is_text, shape=shape)

    members = [one for one in archive.infolist() if one.filename.endswith(".npy")]
    if not members:
        raise FileError("it is a zip archive without NumPy arrays. Save a spreadsheet as CSV")
    return {one.filename.removesuffix(".npy"): described(one) for one in members}


def _netcdf3(path: Path, limit: float, stack: ExitStack) -> Datasets:
    """What xarray writes where it has only SciPy."""
    xarray = require("xarray", "Reading netCDF 3")
    require("scipy.io", "Reading netCDF 3")
    check_size(path.stat().st_size, limit)
    plain = {"decode_times": False, "decode_timedelta": False}
    whole = stack.enter_context(xarray.open_dataset(path, engine="scipy", **plain))
    return objects.from_xarray(whole, limit)


@contextmanager
def open_datasets(path: Path, file_format: str, limit: float) -> Iterator[Datasets]:
    """The named arrays of a container."""
    with ExitStack() as stack:
        with blaming_the_file():
            if file_format == "npz":
                datasets = _npz(path, limit, stack)
            elif file_format == "netcdf3":
                datasets = _netcdf3(path, limit, stack)
            elif file_format == "mat":
                datasets = matlab.datasets_of(path, limit)
            else:
                datasets = hdf5.datasets_of(path, limit, stack, matlab=file_format == "mat73")
        yield datasets

"""NumPy, HDF5 and MATLAB files. Nothing is ever unpickled."""

import math
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._extras import require
from .source import FileError, check_size

#: Arrays by name, each read only when it is called for.
Datasets: TypeAlias = dict[str, Callable[[], NDArray[Any]]]

_HDF5 = b"\x89HDF\r\n\x1a\n"


def format_of(path: Path) -> str:
    """The format that a file's first bytes show, whatever its name."""
    with path.open("rb") as file:
        head = file.read(520)
    if head.startswith(b"\x93NUMPY"):
        return "npy"
    if head.startswith(b"PK\x03\x04"):
        return "npz"
    if head.startswith(_HDF5) or head[512:] == _HDF5:
        return "mat73" if head.startswith(b"MATLAB") else "hdf5"
    if head.startswith(b"\x80") and head[1:2] in b"\x02\x03\x04\x05":
        raise FileError("it is a pickle, which could run code: save it with numpy.savez instead")
    version_4 = path.suffix.lower() == ".mat" and b"\0" in head[:4]
    return "mat" if version_4 or (head.startswith(b"MATLAB") and b"\0" in head) else "text"


@contextmanager
def _blaming_the_file() -> Iterator[None]:
    try:
        yield
    except (FileError, ImportError):
        raise
    except Exception as error:  # Each library has its own ways to fail on a damaged file.
        if "pickle" in str(error) or "Python objects" in str(error):
            raise FileError("it holds pickled Python objects, which are never loaded") from None
        raise FileError(f"it is damaged or incomplete: {error}") from error


def read_npy(path: Path) -> NDArray[Any]:
    """Map the array into memory."""
    with _blaming_the_file():
        array: NDArray[Any] = np.load(path, mmap_mode="r", allow_pickle=False)
    return array


def fields_of(array: NDArray[Any], prefix: str = "") -> Datasets:
    """The columns of a structured array."""
    return {prefix + name: partial(array.__getitem__, name) for name in array.dtype.names or ()}


def _npz(path: Path, limit: float, stack: ExitStack) -> Datasets:
    archive = stack.enter_context(zipfile.ZipFile(path))

    def read(member: zipfile.ZipInfo) -> NDArray[Any]:
        check_size(member.file_size, limit, member.filename)
        with _blaming_the_file(), archive.open(member) as file:
            array: NDArray[Any] = np.lib.format.read_array(file, allow_pickle=False)
        return array

    members = [one for one in archive.infolist() if one.filename.endswith(".npy")]
    if not members:
        raise FileError("it is a zip archive without NumPy arrays. Save a spreadsheet as CSV")
    return {one.filename.removesuffix(".npy"): partial(read, one) for one in members}


def _hdf5(path: Path, limit: float, stack: ExitStack, *, matlab: bool) -> Datasets:
    h5py = require("h5py", "Reading HDF5")
    datasets: Datasets = {}

    def read(dataset: Any, field: str | None) -> NDArray[Any]:
        check_size(dataset.nbytes, limit, dataset.name)
        with _blaming_the_file():
            if dataset.external or dataset.is_virtual:
                raise FileError(f"{dataset.name} is stored in other files, which are not followed")
            array = np.asarray(dataset[()])
        if field is not None:
            array = array[field]
        elif array.dtype.names:
            array = array["real"] + 1j * array["imag"]
        return array.T if matlab else array

    def visit(name: str, item: Any) -> None:
        if not isinstance(item, h5py.Dataset) or name.startswith("#"):
            return
        fields = item.dtype.names if item.dtype.names not in (None, ("real", "imag")) else [None]
        for field in fields:
            datasets[f"{name}/{field}" if field else name] = partial(read, item, field)

    stack.enter_context(h5py.File(path, "r")).visititems(visit)
    return datasets


def _mat(path: Path, limit: float) -> Datasets:
    io = require("scipy.io", "Reading a .mat file")
    check_size(path.stat().st_size, limit)
    check_size(sum(8 * math.prod(shape) for _, shape, _ in io.whosmat(path)), limit)
    datasets: Datasets = {}

    def add(prefix: str, variables: dict[str, Any]) -> None:
        for name, value in variables.items():
            if isinstance(value, dict):
                add(f"{prefix}{name}/", value)
            elif not name.startswith("__"):
                datasets[prefix + name] = partial(np.asarray, value)

    add("", io.loadmat(path, simplify_cells=True))
    return datasets


@contextmanager
def open_datasets(path: Path, file_format: str, limit: float) -> Iterator[Datasets]:
    """The named arrays of a container."""
    with ExitStack() as stack:
        with _blaming_the_file():
            if file_format == "npz":
                datasets = _npz(path, limit, stack)
            elif file_format == "mat":
                datasets = _mat(path, limit)
            else:
                datasets = _hdf5(path, limit, stack, matlab=file_format == "mat73")
        yield datasets

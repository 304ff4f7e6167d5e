"""The flags that say how files are read, which ``fit`` and ``inspect`` share."""

import argparse
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._files import load
from .._measurements.base import Data, data_list

LOAD_OPTIONS = (
    *("columns", "x", "y", "layout", "scale", "negate", "conjugate", "transpose", "decimal"),
    *("encoding", "max_bytes", "sigma", "noise", "efficiency", "vacuum_variance", "angle", "qubit"),
    *("channel", "theta", "photons", "missing", "sheet", "shots", "readout"),
)


def whole_numbers(text: str) -> list[int]:
    """Parse 7 or 4,4."""
    return [int(part) for part in text.lower().replace("x", ",").strip("()[], ").split(",")]


def dims_or_auto(text: str) -> list[int]:
    """Parse 7 or 4,4. For auto there are none."""
    return [] if text.strip().lower() == "auto" else whole_numbers(text)


def numbers(text: str) -> list[float]:
    """Parse 0.5 or 0.5,0.7."""
    return [float(part) for part in text.split(",")]


def _columns(text: str) -> list[str] | dict[str, list[str]]:
    if "=" not in text:
        return text.split(",")
    roles: dict[str, list[str]] = {}
    parts = re.split(r",(?=\s*\w+\s*=)", text)  # Any other comma is part of a name.
    for role, equals, name in (part.partition("=") for part in parts):
        if not equals:
            raise argparse.ArgumentTypeError(f"{role!r} lacks its role, as in values={role}")
        roles.setdefault(role.strip(), []).append(name)
    return roles


def _axis(text: str) -> Any:
    parts = text.split(":")
    if len(parts) != 3 or Path(text).exists():
        return text
    return np.linspace(float(parts[0]), float(parts[1]), int(parts[2]))


def add_files(parser: argparse.ArgumentParser) -> None:
    """The files, and the flags of `load`."""
    formats = "text, .xlsx, .npy, .npz, HDF5, netCDF or .mat. Several files make one set of data"
    parser.add_argument("file", nargs="+", help=formats)
    add = parser.add_argument_group("the file").add_argument
    add("--columns", "--datasets", type=_columns, help="re,im,W or x=re,y=im,values=W")
    add("--sheet", help="of a workbook")
    add("--modes", type=int, help="how many a table has, if its names do not number them")
    add("--channel", help="from a stack: 2, a label, the difference 2-3, or all")
    add("--missing", choices=["refuse", "drop"], help="points without a number (refuse)")
    add("--x", type=_axis, help="Re alpha of a bare matrix: a file, or FIRST:LAST:COUNT")
    add("--y", type=_axis, help="Im alpha of a bare matrix")
    add("--layout", choices=["grid"], help="read the first row and column as labels")
    add("--scale", type=complex, help="multiply alpha by this")
    add("--negate", action="store_true", help="use -alpha")
    add("--conjugate", action="store_true", help="use the conjugate of alpha")
    add("--transpose", action="store_true", help="the grid is indexed [x, y]")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark")
    add("--encoding", help="of a text file")
    add("--max-bytes", type=float, help="the size limit (text: 100e6; an array: 4e9)")
    add = parser.add_argument_group("the measurement").add_argument
    add("--sigma", type=float, help="the standard deviation of the values")
    add("--shots", type=int, help="or: how many readouts each value is the raw mean of")
    add("--readout", type=numbers, help="the chances that either outcome is misread: 0.01,0.05")
    add("--theta", help="each file's phase: 0,30,60deg. Or deg or rad, for those in their names")
    add("--photons", type=whole_numbers, help="the photon number that was counted")
    add("--angle", type=numbers, help="of a generalised parity, in radians per photon (pi)")
    add("--qubit", help="I, X, Y or Z, or the columns of its basis and outcome: basis,bit")
    add("--noise", type=numbers, help="thermal photons that the amplifier adds")
    add("--efficiency", type=numbers, help="of the homodyne detector")
    add("--vacuum-variance", type=float, help="of the quadratures (0.5)")


def given(arguments: argparse.Namespace, names: Sequence[str]) -> dict[str, Any]:
    """Those of these options that were set."""
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def read_files(arguments: argparse.Namespace, along: str | None = None) -> Any:
    """What `load` gives."""
    options = given(arguments, LOAD_OPTIONS)
    return load(arguments.file, arguments.kind, modes=modes_of(arguments), along=along, **options)


def read_vacuum(arguments: argparse.Namespace) -> Any:
    """The vacuum run, if there is one. In the file of a series, that of each frame counts."""
    if arguments.vacuum is None and arguments.vacuum_channel is None:
        return None
    options = given(arguments, LOAD_OPTIONS)
    options["modes"] = modes_of(arguments)
    options.pop("qubit", None)
    options["channel"] = arguments.vacuum_channel or arguments.channel
    if arguments.vacuum or arguments.along is None:
        return load(arguments.vacuum or arguments.file, arguments.kind, **options)
    runs = load(arguments.file, arguments.kind, along=arguments.along, **options)
    return [run for run in runs if len(run)]


def read_data(arguments: argparse.Namespace) -> list[Data]:
    """The sets that the files hold."""
    data = data_list(read_files(arguments))
    found = data[0].modes - (arguments.qubit is not None)
    if arguments.modes not in (None, found):
        raise ValueError(f"--modes is {arguments.modes}, but {found} mode(s) were read")
    return data


def modes_of(arguments: argparse.Namespace) -> int | None:
    """Those of the file, from --modes, or if --dims lists several."""
    if arguments.modes is not None:
        return int(arguments.modes)
    dims = arguments.dims or []
    return len(dims) - (arguments.qubit is not None) if len(dims) > 1 else None

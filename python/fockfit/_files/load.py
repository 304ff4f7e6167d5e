"""A file as data."""

import cmath
import codecs
from typing import Any

import numpy as np

from .._fits.store import FilePath
from .._inputs.arguments import complex_number, integer, number, numbers_list
from .._inputs.arrays import ArrayLike
from .._measurements.base import MOST_CHAIN_MODES
from .._measurements.kinds import KINDS
from . import phases, roles
from . import qubit as qubits
from .along import frames_of, of_frame
from .build import Builder, Frame
from .channels import Channel, Channels
from .opening import Opener, Source, sources_of
from .reader import Reader
from .request import Request


def load(
    path: Source | list[Source],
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
    channel: Channel | None = None,
    theta: phases.Theta | None = None,
    photons: ArrayLike | None = None,
    missing: str = "refuse",
    sheet: str | None = None,
    along: str | int | None = None,
    **settings: Any,
) -> Any:
    """Read text, .xlsx, .npy, .npz, HDF5, netCDF, .mat or an object of xarray or pandas as data.

    Where a file has names, they decide, or the error says which option settles it. Without names
    the order is re and im of each mode (theta and x for homodyne), then the value. A grid is
    indexed [y, x].

    Args:
        path: The file, whose content decides the format, or the object. A list, or a name with
            wildcards, gives one set of all their data.
        kind: "wigner", "parity", "husimi", "heterodyne", "homodyne", "number" or
            "characteristic".
        columns: Names or numbers from 0, as a list in the usual order or as a dict from the roles
            x, y, alpha, values, imag, sigma, counts, theta and n. A role may list one column per
            mode.
        datasets: The same, for the arrays of a container.
        x: The axis of a bare matrix in Re alpha, or a file that holds it.
        y: Its axis in Im alpha or, for a homodyne histogram, its phases.
        modes: How many modes a table has, if its names do not number them.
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
        channel: From a stack: a number from 0 or a label, "2-3" or (2, 3) for the difference of
            two, or "all". Commas separate the choices for several stacks.
        theta: For quadratures without phases: those of the files, in radians or as in "0,30deg".
            By default they come from names such as run_30deg.npy. "deg" or "rad" gives the unit
            where those have none.
        photons: For photon counts without a column n: the number that was counted.
        missing: "drop" leaves out the points that lack a number, as in a sweep that was cut short.
            The result of a fit then says how many.
        sheet: The name of a workbook's sheet, if several are in use.
        along: What was swept: a column, a dataset or an axis, or "file" for one frame in each file.
            It gives a sequence of frames for `series`, with their values as ``at``.
        **settings: For the data: sigma, shots, readout, angle, noise, efficiency or
            vacuum_variance. With shots, a sigma in the file is not used.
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
    try:
        codecs.lookup(encoding or "ascii")
    except LookupError:
        raise ValueError(f"encoding {encoding!r} is unknown") from None
    scale = complex_number("scale", scale)
    if not cmath.isfinite(scale) or scale == 0:
        raise ValueError(f"scale must be finite and not zero, got {scale}")
    if missing not in ("refuse", "drop"):
        raise ValueError(f"missing must be 'refuse' or 'drop', got {missing!r}")
    for name, given, owner in (("theta", theta, "homodyne"), ("photons", photons, "number")):
        if given is not None and kind != owner:
            raise TypeError(f"{kind} data take no option {name}, which is for {owner} data")
    modes = None if modes is None else integer("modes", modes, 1, MOST_CHAIN_MODES)
    limit = None if max_bytes is None else number("max_bytes", max_bytes)
    opener = Opener(encoding, decimal, limit, missing == "drop", sheet)
    sources = sources_of(path)
    choice = columns if datasets is None else datasets
    rows = "theta" if kind == "homodyne" else "y"
    axes = {} if x is None else {"x": opener.axis("x", x), rows: opener.axis("y", y)}
    counted = {} if photons is None else {"n": np.squeeze(numbers_list("photons", photons))}
    request = Request(
        "wigner" if counted else kind,  # Without n, the file is laid out as that is.
        choice.split(",") if isinstance(choice, str) else choice,
        *(modes, layout, transpose, axes, Channels(channel)),
        has_qubit=bool(qubits.column_names(qubit)),
        limit=opener.limit,
    )
    frame = Frame(-scale if negate else scale, conjugate, transpose)

    def read(parts: list[Source], own: dict[str, Any]) -> Any:
        reader = Reader(opener, Builder(kind, frame, own, opener.gaps, counted, request), qubit)
        sets = reader.all_of(parts, theta) if kind == "homodyne" else [*map(reader.read, parts)]
        return reader.as_one(sets, parts)

    if along is None:
        return read(sources, settings)
    swept = along if isinstance(along, str) else str(integer("along", along, 0))

    def read_frame(parts: list[Source], index: int) -> Any:
        each = settings.keys() & {"sigma", "shots"}
        return read(parts, settings | {k: of_frame(settings[k], swept, index) for k in each})

    return frames_of(opener, sources, swept, read_frame)

"""``fockfit simulate``: a table of simulated data."""

import argparse
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import simulate
from ._arguments import generator, integer, number, seed_of
from ._base import with_noise
from ._cli_states import NAMES, named_state
from ._kinds import KINDS
from ._operators import grid, sample_points
from ._store import atomic


def add_simulate(
    parser: argparse.ArgumentParser,
    dims_type: Callable[[str], list[int]],
    numbers: Callable[[str], list[float]],
) -> None:
    """Give the command its flags."""
    add = parser.add_argument
    kinds = [name for name, kind in KINDS.items() if not kind.inputs]
    add("-o", "--output", required=True, metavar="FILE", help=".csv, .tsv, .txt, .npy or .npz")
    add("--kind", type=str.lower, choices=kinds, default="wigner", help="what to measure (wigner)")
    add("--state", default="cat", help=f"{NAMES} (cat:2)")
    add("--dims", type=dims_type, default=[16], help="levels: 16, or 2,2 for two modes")
    add("--shots", type=float, default=20_000, help="for heterodyne and homodyne (20000)")
    add("--bins", type=int, help="write homodyne shots as a histogram with this many")
    add("--phases", type=int, default=12, help="of that histogram (12)")
    add("--points", type=int, default=41, help="per axis; several modes get its square (41)")
    add(
        "--extent", type=float, default=4.0, help="the largest Re and Im alpha, or x, of a grid (4)"
    )
    add("--sigma", type=float, default=0.0, help="Gaussian noise on the values (0)")
    add("--angle", type=numbers, default=math.pi, help="of a generalised parity, in radians (pi)")
    add("--noise", type=float, default=0.0, help="thermal photons that the amplifier adds (0)")
    add("--efficiency", type=float, default=1.0, help="of the homodyne detector (1)")
    add("--seed", type=int, default=0, help="of the random numbers (0)")
    parser.set_defaults(run=_run)


def _per_mode(names: tuple[str, str], first: Any, second: Any) -> dict[str, NDArray[Any]]:
    if first.ndim == 1:
        return {names[0]: first, names[1]: second}
    pairs = (zip(names, (first, second), strict=True) for _ in range(first.shape[1]))
    return {f"{name}{k}": part[:, k] for k, pair in enumerate(pairs) for name, part in pair}


def _table(a: argparse.Namespace) -> dict[str, NDArray[Any]]:
    state, dims, seed = named_state("--state", a.state, a.dims), a.dims, seed_of(a.seed)
    if a.kind == "heterodyne":
        shots = simulate.heterodyne(state, dims, a.shots, noise=a.noise, seed=seed).shots
        return _per_mode(("re", "im"), shots.real, shots.imag)
    if a.kind == "homodyne":
        data = simulate.homodyne(state, dims, a.shots, efficiency=a.efficiency, seed=seed)
        return _per_mode(("theta", "x"), data.theta, data.x)
    if not 0 <= number("--sigma", a.sigma) < math.inf:
        raise ValueError(f"--sigma must be finite and not negative, got {a.sigma}")
    axis = np.linspace(-a.extent, a.extent, integer("--points", a.points, 2, 10_000))
    kind = KINDS[a.kind]
    if not dims[1:]:
        alpha = grid(axis, axis).ravel()
    elif kind.is_complex:  # The characteristic function lives on the differences of such points.
        pairs = sample_points(state, dims, 2 * a.points**2, seed=seed)
        alpha = pairs[: a.points**2] - generator(seed, 1).permutation(pairs[a.points**2 :])
    else:
        alpha = sample_points(state, dims, a.points**2, seed=seed)
    settings = {name: getattr(a, name) for name in ("noise", "angle") if name in kind.settings}
    values = kind.at(alpha, len(dims), **settings).predict(state, dims)
    values = with_noise(values, a.sigma, generator(seed))
    seen = {"re_chi": values.real, "im_chi": values.imag} if kind.is_complex else {a.kind: values}
    errors = {"sigma": np.full(values.shape, a.sigma)} if a.sigma else {}
    return {**_per_mode(("re", "im"), alpha.real, alpha.imag), **seen, **errors}


def _histogram(a: argparse.Namespace) -> tuple[dict[str, NDArray[Any]], NDArray[Any]]:
    """As named arrays, and as a grid that is labelled with the phases and the bins' centres."""
    if a.kind != "homodyne":
        raise ValueError(f"--bins is for homodyne data, not {a.kind}")
    theta = np.linspace(0, np.pi, integer("--phases", a.phases, 2, 10_000), endpoint=False)
    edges = np.linspace(-a.extent, a.extent, integer("--bins", a.bins, 3, 10_000) + 1)
    state = named_state("--state", a.state, a.dims)
    settings = {"theta": theta, "edges": edges, "efficiency": a.efficiency, "seed": a.seed}
    counts = np.asarray(simulate.homodyne(state, a.dims, a.shots, **settings).counts)
    labelled = np.r_[[np.r_[np.nan, (edges[1:] + edges[:-1]) / 2]], np.c_[theta, counts]]
    return {"theta": theta, "edges": edges, "counts": counts}, labelled


def _run(arguments: argparse.Namespace) -> None:
    suffix = Path(arguments.output).suffix.lower()
    if suffix in (".h5", ".hdf5", ".mat"):
        raise ValueError(f"simulate writes .csv, .tsv, .txt, .npy or .npz, not {suffix}")
    delimiter = {".tsv": "\t", ".txt": " "}.get(suffix, ",")
    arrays: dict[str, Any]
    if arguments.bins is None:
        arrays = _table(arguments)
        rows, header = np.column_stack(list(arrays.values())), list(arrays)
        stored = rows.view([(name, float) for name in arrays]).ravel()
    else:
        arrays, stored = _histogram(arguments)
        rows, header = stored[1:], ["theta\\x", *(f"{x:.12g}" for x in stored[0, 1:])]
    with atomic(arguments.output) as file:
        if suffix == ".npz":
            np.savez(file, **arrays)
        elif suffix == ".npy":
            np.save(file, stored)
        else:
            np.savetxt(file, rows, "%.12g", delimiter, header=delimiter.join(header), comments="")
    print(f"wrote {len(rows)} rows of {', '.join(arrays)} to {arguments.output}")

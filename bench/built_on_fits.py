"""Streams, the bootstrap and MPI, on data like the labs'. Run as a script, this is one rank."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import fockfit as ff
from common import Array, certified, square_grid
from experiments import Dims
from lab_cases import after_loss, all_pairs, two_mode_cat_ket

Call = Callable[[], Any]
Source = Callable[..., ff.Data]


def _lossy_cat(dim: int, amplitude: float) -> Array:
    return after_loss(ff.states.cat(dim, amplitude), (dim,), 0.01)


def _amplified_w(dims: Dims, shots: int) -> Source:
    state = after_loss(ff.states.w(dims), dims, 0.1)
    return partial(ff.simulate.heterodyne, state, dims, shots, noise=2)


def _parities(side: int) -> Source:
    state, grid = after_loss(two_mode_cat_ket(), (12, 12), 0.02), square_grid(2.5, side)
    points = all_pairs(grid, grid)
    return partial(ff.simulate.wigner, state, (12, 12), points, sigma=0.05, parity=True)


def _stream(dims: Dims, source: Source, count: int) -> Call:
    batches = [source(seed=seed) for seed in range(count)]

    def run() -> ff.Result:
        stream = ff.Stream(dims)
        for batch in batches:
            stream.update(batch)
        return stream.result()

    return run


def _bootstrap(dims: Dims, source: Source, replicas: int) -> Call:
    return partial(ff.bootstrap, source(), dims, replicas=replicas, progress=False)


def _on_two_ranks(source: Source) -> Call:
    """The time includes starting the processes. They import the same fockfit as this one."""
    folder = tempfile.TemporaryDirectory()
    for rank in range(2):
        np.save(Path(folder.name) / f"{rank}.npy", source(seed=rank).shots)  # type: ignore[attr-defined]
    launch = [str(Path(sys.executable).with_name("mpiexec")), "-n", "2", sys.executable, __file__]
    settings = os.environ | {"PYTHONPATH": str(Path(ff.__file__).parents[1])}
    return lambda: subprocess.run([*launch, folder.name], env=settings, check=True)


def _one_rank(folder: Path) -> None:
    from mpi4py import MPI  # noqa: PLC0415 - importing it starts MPI

    shots = ff.Heterodyne(np.load(folder / f"{MPI.COMM_WORLD.rank}.npy"), noise=2)
    certified(ff.reconstruct(shots, 2, comm=MPI.COMM_WORLD, threads=1))


def built_on_fits() -> dict[str, Callable[[], Call]]:
    """Each entry prepares a call."""

    def homodyne(dim: int, shots: int) -> Source:
        return partial(ff.simulate.homodyne, _lossy_cat(dim, 2), dim, shots, efficiency=0.8)

    def heterodyne(shots: int) -> Source:
        return partial(ff.simulate.heterodyne, _lossy_cat(60, 4), 60, shots)

    six = (2,) * 6
    return {
        "stream, homodyne, 20 levels": lambda: _stream((20,), homodyne(20, 10**5), 10),
        "stream, homodyne, 50 levels": lambda: _stream((50,), homodyne(50, 10**4), 30),
        "stream, heterodyne, 60 levels": lambda: _stream((60,), heterodyne(10**4), 30),
        "stream, 4 modes": lambda: _stream((2,) * 4, _amplified_w((2,) * 4, 10**5), 20),
        "stream, 6 modes": lambda: _stream(six, _amplified_w(six, 25_000), 20),
        "stream, two-mode grids": lambda: _stream((12, 12), _parities(15), 8),
        "bootstrap, homodyne, 20 levels": lambda: _bootstrap((20,), homodyne(20, 10**5), 10),
        "bootstrap, 6 modes": lambda: _bootstrap(six, _amplified_w(six, 2 * 10**5), 4),
        "bootstrap, two-mode grid": lambda: _bootstrap((12, 12), _parities(15), 10),
        "MPI, 6 modes on two ranks": lambda: _on_two_ranks(_amplified_w(six, 5 * 10**5)),
    }


if __name__ == "__main__":
    _one_rank(Path(sys.argv[1]))

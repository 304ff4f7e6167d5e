"""Acquire, use, discard."""

import math
import os
import threading
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._inputs.arguments import Dims, dims_for, is_sequence, runtime_of
from .._inputs.devices import cupy, using
from .._measurements.base import Data, data_list
from . import store
from .result import Result, result_from

_CONTENT = "fockfit stream"
#: The newest. A file has the version of its snapshot, as in cpp/src/streams/snapshot.cpp.
_FORMAT_VERSION = 2


class _State(NamedTuple):
    """It is replaced as a whole, so that a reader needs no lock."""

    native: _core.Stream
    dims: int | tuple[int, ...]  # One number until the first batch tells the modes.
    array_device: int = -1


class Stream:
    """An estimate from batches that are not kept. Memory is bounded, however many they are.

    Up to D = 40 it keeps a quadratic model of the objective, which is exact for values. Above that
    it keeps a weighted sample of the points, and the gradient of the rest.

    Args:
        dims: Fock levels: one number for all modes, or one each.
        device: "auto" (where each batch is), "cpu", "cuda" or "cuda:N".
        threads: CPU threads.

    Examples:
        >>> import fockfit as ff
        >>> state = ff.states.w(2)
        >>> stream = ff.Stream((2, 2))
        >>> for seed in range(5):
        ...     stream.update(ff.simulate.heterodyne(state, (2, 2), 10_000, seed=seed))
        >>> stream.result().fidelity(state) > 0.97
        True
    """

    def __init__(self, dims: Dims, *, device: str = "auto", threads: int | None = None) -> None:
        levels = dims_for(dims, 1)
        self._runtime = runtime_of(device, threads)
        self._state = _State(
            _core.Stream(levels, self._runtime), levels if is_sequence(dims) else levels[0]
        )
        # By process, since a forked child may inherit an update that never ends.
        self._locks: dict[int, threading.RLock] = {}
        self._updating = 0

    def update(self, data: Data | Sequence[Data]) -> None:
        """Take in a batch. One that is refused leaves the stream as it was."""
        parts = data_list(data)
        with self._locks.setdefault(os.getpid(), threading.RLock()):
            if self._updating == os.getpid():  # Only a signal handler can get here.
                raise RuntimeError("a stream cannot be updated from within its own update")
            try:
                self._updating = os.getpid()
                native, dims, _ = self._state
                if isinstance(dims, int):
                    dims = (dims,) * parts[0].modes
                    native = _core.Stream(dims, self._runtime)
                native.update([part._native for part in parts])
                self._state = _State(native, dims, max(part._device for part in parts))
            finally:
                self._updating = 0

    def result(self) -> Result:
        """Return the current estimate. Without the data there is no certificate.

        So ``gap`` is infinite, ``objective`` is NaN and ``converged`` is False.
        """
        native, _, array_device = self._state
        fields = native.result()
        rho = fields["rho"].reshape(math.prod(fields["dims"]), -1)
        if array_device >= 0 and self._runtime[0] != "cpu":
            with using(array_device):
                rho = cupy().asarray(rho)
        return result_from(fields, rho)

    def save(self, path: store.FilePath) -> None:
        """Write the stream to ``path``, atomically. `load` resumes it, bit for bit.

        During an update, from another thread or a signal handler, it writes the state before it.
        """
        stored = self._stored()
        store.write(path, _CONTENT, int(stored["snapshot"][0]), stored)

    @classmethod
    def load(
        cls, path: store.FilePath, *, device: str = "auto", threads: int | None = None
    ) -> "Stream":
        """Resume what `save` wrote."""
        stream = cls(1, device=device, threads=threads)
        with store.read(path, _CONTENT, _FORMAT_VERSION) as stored:
            stream._restore(stored["dims"], stored["snapshot"])
        return stream

    def __getstate__(self) -> dict[str, Any]:
        """Pickle what `save` writes, and where the stream runs."""
        return {**self._stored(), "runtime": self._runtime}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Resume from a pickle."""
        device, threads = state["runtime"]
        Stream.__init__(self, 1, device=device, threads=threads or None)
        self._restore(np.array(state["dims"]), state["snapshot"])

    def _stored(self) -> dict[str, Any]:
        native, dims, _ = self._state
        return {"dims": dims, "snapshot": native.snapshot()}

    def _restore(self, dims: NDArray[Any], snapshot: NDArray[Any]) -> None:
        levels = dims_for(dims.tolist(), 1)
        if snapshot.ndim != 1 or snapshot.dtype.kind != "f":
            raise ValueError("snapshot is damaged: it is not a row of real numbers")
        native = _core.Stream.restore(snapshot.astype(np.float64), self._runtime)
        modes = int(snapshot[1])
        if tuple(snapshot[2 : 2 + modes]) != levels or (dims.ndim == 0 and snapshot[2 + modes] > 0):
            raise ValueError(f"its dims, {dims.tolist()}, are not those of its snapshot")
        self._state = _State(native, levels if dims.ndim else levels[0])

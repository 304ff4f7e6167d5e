"""Acquire, use, discard."""

import math
import threading
from collections.abc import Sequence

import numpy as np

from . import _core, _store
from ._arguments import Dims, dims_for, is_sequence, runtime_of
from ._arrays import cupy
from ._base import Data, data_list
from ._result import Result, result_from

_CONTENT = "fockfit stream"


class Stream:
    """An estimate from batches that are not kept. Memory does not grow with their number.

    Up to D = 40 it keeps a quadratic model of the objective, which is exact for values. Above that
    it takes stochastic gradient steps on a state of rank 32, and the batches must be alike.

    Args:
        dims: Fock levels: one number for all modes, or one each.
        device: "auto" (where each batch is), "cpu", "cuda" or "cuda:N".
        threads: CPU threads.

    >>> import fockfit as ff
    >>> state = ff.states.w(2)
    >>> stream = ff.Stream((2, 2))
    >>> for seed in range(5):
    ...     stream.update(ff.simulate.heterodyne(state, (2, 2), 10_000, seed=seed))
    >>> stream.result().fidelity(state) > 0.97
    True
    """

    def __init__(self, dims: Dims, *, device: str = "auto", threads: int | None = None) -> None:
        self._dims = dims_for(dims, 1)
        self._runtime = runtime_of(device, threads)
        self._native = _core.Stream(self._dims, self._runtime)
        self._modes_known = is_sequence(dims)  # If not, the first batch tells.
        self._array_device = -1
        self._lock = threading.Lock()

    def update(self, data: Data | Sequence[Data]) -> None:
        """Take in a batch. One that is refused leaves the stream as it was."""
        parts = data_list(data)
        with self._lock:
            dims = self._dims if self._modes_known else self._dims * parts[0].modes
            native = self._native if dims == self._dims else _core.Stream(dims, self._runtime)
            native.update([part._native for part in parts])
            self._dims, self._native, self._modes_known = dims, native, True
            self._array_device = max(part._device for part in parts)

    def result(self) -> Result:
        """Return the current estimate. Without the data there is no certificate.

        So ``gap`` is infinite, ``objective`` is NaN and ``converged`` is False.
        """
        fields = self._native.result()
        rho = fields["rho"].reshape(math.prod(fields["dims"]), -1)
        if self._array_device >= 0 and self._runtime[0] != "cpu":
            with cupy().cuda.Device(self._array_device):
                rho = cupy().asarray(rho)
        return result_from(fields, rho)

    def save(self, path: _store.FilePath) -> None:
        """Write the stream to ``path``, atomically. `load` resumes it, bit for bit."""
        with self._lock:
            dims = self._dims if self._modes_known else self._dims[0]
            _store.write(path, _CONTENT, {"dims": dims, "snapshot": self._native.snapshot()})

    @classmethod
    def load(
        cls, path: _store.FilePath, *, device: str = "auto", threads: int | None = None
    ) -> "Stream":
        """Resume what `save` wrote."""
        stream = cls(1, device=device, threads=threads)
        with _store.read(path, _CONTENT) as stored:
            stream._dims = dims_for(stored["dims"].tolist(), 1)
            stream._modes_known = stored["dims"].ndim > 0
            snapshot = stored["snapshot"].astype(np.float64)
            stream._native = _core.Stream.restore(snapshot, stream._runtime)
        return stream

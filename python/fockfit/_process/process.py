"""The outcome of the fit of a process."""

import itertools
import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import astuple, dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._display.notebook import Summarised
from .._fits import store, stored_result
from .._fits.archive import Archive
from .._fits.estimate import Estimate
from .._fits.kept import Kept
from .._fits.record import Recorded, record_in
from .._fits.result import verdict_of
from .._inputs.arguments import dims_for, names_of, number
from .._inputs.arrays import ArrayLike, Table, as_array, table, to_host
from .._inputs.extras import require
from .._inputs.state_arguments import State, state_table
from .._measurements.base import data_list
from . import plot

_CONTENT, _FORMAT_VERSION = "fockfit process", 1
_SCALARS = {"objective": float, "gap": float, "tol": float, "converged": bool, "iterations": int}
_LACKS_DATA = "estimates need the data, which a process lacks if it was stored without data=True"


def _matrix(name: str, given: Any) -> Table:
    """A list of QuTiP's kets gives the columns."""
    if isinstance(given, list | tuple) and given and all(hasattr(one, "full") for one in given):
        given = np.hstack([one.full() for one in given])
    array = to_host(as_array(name, given.full() if hasattr(given, "full") else given))
    if array.ndim != 2 or not array.size:
        raise ValueError(f"{name} must be a matrix, got the shape {array.shape}")
    return table(array, array.shape[1])


@dataclass(frozen=True, repr=False, eq=False)
class Logical(Summarised):
    """What a process does within a code.

    Attributes:
        ptm: The Pauli transfer matrix, Tr[P_i E(P_j)] / 2^n for n qubits. Its rows are the outputs
            and its columns the inputs, each in the order I, X, Y, Z or II, IX, ..., ZZ.
        warnings: Those of the process.
    """

    ptm: Estimate
    warnings: list[str]

    @property
    def leakage(self) -> Estimate:
        """The weight outside the code, for the maximally mixed input."""
        value, low, high = (1 - float(one[0, 0]) for one in astuple(self.ptm)[:3])
        return Estimate(value, high, low, self.ptm.level)

    def _labels(self) -> list[str]:
        qubits = len(self.ptm.value).bit_length() // 2
        return [*map("".join, itertools.product("IXYZ", repeat=qubits))]

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        reach = np.maximum(self.ptm.high - self.ptm.value, self.ptm.value - self.ptm.low).max()
        labels = self._labels()
        rows = [("leakage", str(self.leakage)), ("out \\ in", " ".join(f"{x:>6}" for x in labels))]
        for label, row in zip(labels, self.ptm.value, strict=True):
            rows.append((label, " ".join(f"{x:6.3f}" for x in row)))
        level = f"{100 * self.ptm.level:.10g}%"
        return f"fockfit transfer matrix, each entry within {reach:.2g} ({level})", rows


@dataclass(eq=False, repr=False)
class Process(Summarised, Recorded):
    """A completely positive map that preserves the trace, with its certificate.

    ``objective``, ``gap``, ``tol``, ``converged``, ``iterations``, ``warnings`` and ``calibration``
    are as in a `Result`.

    Attributes:
        kraus: [operator, output level, input level]: orthogonal ones, from the heaviest down.
        dims: The levels of each mode of the outputs.
        input_dims: Those of the inputs.
    """

    kraus: NDArray[np.complex128]
    dims: tuple[int, ...]
    input_dims: tuple[int, ...]
    objective: float
    gap: float
    tol: float
    converged: bool
    iterations: int
    warnings: list[str]
    calibration: dict[str, Estimate]
    _inputs: list[NDArray[np.complex128]]
    #: Empty, if the data were not stored.
    _outputs: list[Kept]
    _systematic: float
    _record: dict[str, Any] | None
    _threads: int = 0
    #: The code that was last asked for, which the figure shows.
    _logical: Logical | None = None

    @property
    def choi(self) -> NDArray[np.complex128]:
        """The Choi matrix, on input ⊗ output. Its trace over the output is the identity."""
        rows = self.kraus.transpose(0, 2, 1).reshape(len(self.kraus), -1)
        return rows.T @ rows.conj()

    def _native(self, *, data: bool = True) -> _core.Process:
        outputs = [[part._native for part in one.unchanged()[0]] for one in self._outputs * data]
        inputs = [table(one, one.shape[1]) for one in self._inputs]
        ends = {name: astuple(one) for name, one in self.calibration.items()}
        return _core.Process(self.kraus.ravel(), self.dims, inputs, outputs, ends, self._systematic)

    def apply(self, state: State) -> NDArray[np.complex128]:
        """Return the density matrix that the fitted process makes of a state."""
        given = state_table("state", state, self.input_dims)
        return self._native(data=False).apply(given).reshape(math.prod(self.dims), -1)

    def estimate(
        self, gate: ArrayLike, level: float = 0.95, *, up_to: str | Iterable[str] = ()
    ) -> Estimate:
        """Return the process (entanglement) fidelity to a gate, with an interval.

        The interval holds for every process within dims, if the inputs were as stated.

        Args:
            gate: A matrix [output level, input level] with orthonormal columns. For an encoded gate
                it is ``code @ unitary``. Inputs that it takes to zero are left out of the fidelity.
            level: The share of experiments in which the interval is to hold the truth.
            up_to: Any of "rotation", "kerr" and "displacement", which may follow the gate.
        """
        given, level = _matrix("gate", gate), number("level", level)
        free = names_of("up_to", up_to, "('rotation', 'kerr')")

        def compute() -> Estimate:
            return Estimate(*self._native().estimate(given, level, free, ("cpu", self._threads)))

        able = compute if self._outputs else None
        return self._recorded(given, level, free, able, _LACKS_DATA, "the fidelity to a gate")

    def logical(self, code: ArrayLike, level: float = 0.95) -> Logical:
        """Return the Pauli transfer matrix and the leakage of encoded qubits, with intervals.

        Args:
            code: A matrix [output level, word] of 2 words, or of 4 or 8 for more qubits. Inputs
                with as many levels are in the basis of the words, and others in that of the levels.
            level: As for `estimate`. It holds for each entry alone.
        """
        given, level = _matrix("code", code), number("level", level)

        able = partial(self._transfer_matrix, given, level) if self._outputs else None
        ptm = self._recorded(given, level, (), able, _LACKS_DATA, "the transfer matrix of a code")
        self._logical = Logical(ptm, [*self.warnings])
        return self._logical

    def _transfer_matrix(self, code: Table, level: float) -> Estimate:
        rows = self._native().transfer_matrix(code, level, ("cpu", self._threads))
        return Estimate._stacked(rows, (code.cols**2,) * 2)

    def plot(self, path: store.FilePath | None = None, *, code: ArrayLike | None = None) -> Any:
        """Draw the transfer matrix with its error bars and each output beside its fit.

        The code is by default the last one that `logical` was given. With none, the words of one or
        two qubits are those that the heaviest Kraus operator makes of the inputs, so the matrix
        shows the noise alone. For other inputs the Choi matrix is drawn. It returns the Matplotlib
        figure, and saves it if there is a ``path``.
        """
        require("matplotlib", "Plotting")
        q, title = self._logical if code is None else self.logical(code), "Pauli transfer matrix"
        size, words = self.kraus.shape[1:]
        if q is None and words in (2, 4) and words <= size:
            left, _, right = np.linalg.svd(self.kraus[0], full_matrices=False)
            with suppress(ValueError):  # Without the data there are no error bars.
                q = Logical(self._transfer_matrix(table(left @ right, words), 0.95), [])
            title += " of the noise"
        return plot.draw(self, q, title, path)

    def to_qutip(self) -> Any:
        """Return a ``qutip.Qobj``: a superoperator in the Choi representation."""
        qutip = require("qutip", "Process.to_qutip")
        dims = [[*self.input_dims], [*self.dims]]
        return qutip.Qobj(self.choi, dims=[dims, dims], superrep="choi")

    def save(self, path: store.FilePath, *, data: bool = False) -> None:
        """As `Result.save`."""
        if data and not self._outputs:
            raise ValueError("data=True needs the data, but this process was stored without them")
        arrays = {name: getattr(self, name) for name in (*_SCALARS, "kraus", "dims", "input_dims")}
        arrays |= {"warnings": np.array(self.warnings, dtype=str), "systematic": self._systematic}
        arrays |= stored_result.calibration_arrays(self.calibration) | self._stored_record()
        archive = Archive(arrays)
        archive.put("inputs", self._inputs)
        archive.put("outputs", [one.unchanged()[0] for one in self._outputs * bool(data)])
        store.write(path, _CONTENT, _FORMAT_VERSION, archive.arrays)

    @classmethod
    def load(cls, path: store.FilePath) -> "Process":
        """Read what `save` wrote."""
        with store.read(path, _CONTENT, _FORMAT_VERSION) as stored:
            store.check_fields(stored, _SCALARS | {"systematic": float})
            dims, input_dims = (dims_for(stored[key].tolist(), 1) for key in ("dims", "input_dims"))
            kraus, size, archive = stored["kraus"], math.prod(input_dims), Archive(stored)
            if kraus.shape[1:] != (math.prod(dims), size):
                raise ValueError("kraus does not match its dims")
            stack = kraus.reshape(-1, size)
            if not abs(stack.conj().T @ stack - np.eye(size)).max() < stored_result.STORED_ERROR:
                raise ValueError("kraus does not preserve the trace")
            inputs = [np.array(one, complex) for one in archive.get("inputs")]
            outputs = [Kept(data_list(one)) for one in archive.get("outputs")]
            shapes = {one.shape for one in inputs}
            if not (shapes and shapes <= {(size, 1), (size, size)}) or len(outputs) not in (
                0,
                len(inputs),
            ):
                raise ValueError("its inputs do not match its dims, or its outputs")
            scalars: dict[str, Any] = {name: kind(stored[name]) for name, kind in _SCALARS.items()}
            return cls(
                kraus.astype(complex),
                dims,
                input_dims,
                warnings=stored["warnings"].tolist(),
                calibration=stored_result.calibration_in(stored),
                _inputs=inputs,
                _outputs=outputs,
                _systematic=float(stored["systematic"]),
                _record=record_in(stored),
                **scalars,
            )

    def _weights(self) -> NDArray[Any]:
        """Of the Kraus operators. They add up to 1."""
        return np.asarray((abs(self.kraus) ** 2).sum(axis=(1, 2)) / self.kraus.shape[2])

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        weights = self._weights()
        shown = "  ".join(f"{x:.4f}" for x in weights[:6]) + "  ..." * (len(weights) > 6)
        rows = [
            ("inputs", str(len(self._inputs))),
            ("objective", f"{self.objective:.9g} ({self.iterations} iterations)"),
            ("Kraus rank", f"{len(weights)}, with the weights {shown}"),
            *((name, str(one)) for name, one in self.calibration.items()),
        ]
        verdict = verdict_of(self.gap, self.tol, converged=self.converged)
        return f"fockfit process, dims {self.input_dims} to {self.dims}, {verdict}", rows

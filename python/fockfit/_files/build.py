"""From arrays with a meaning to data, in the frame of alpha."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._inputs.arrays import as_array
from .._measurements.base import Data
from .._measurements.data import Heterodyne, Homodyne
from .._measurements.kinds import KINDS
from .request import Arrays, Request
from .source import HOW_TO_DROP, FileError
from .variables import MOST_MODES_IN_A_ROW


@dataclass(frozen=True)
class Frame:
    """The map from the file's plane to alpha."""

    scale: complex
    conjugate: bool
    transpose: bool

    def __call__(self, alpha: NDArray[Any], *, may_swap: bool = True) -> NDArray[Any]:
        """Map points. Those of a grid have been transposed already."""
        if self.transpose and may_swap:
            alpha = 1j * np.conj(alpha)
        if self.conjugate:
            alpha = np.conj(alpha)
        return alpha if self.scale == 1 else alpha * self.scale

    def real_scale(self, what: str) -> float:
        """The scale, where a rotation is not possible."""
        if self.scale.imag != 0:
            raise ValueError(f"scale must be real for {what}, got {self.scale}")
        return self.scale.real


def _is_grid(arrays: Arrays, measured: str) -> bool:
    return "x" in arrays and arrays["x"].ndim == 1 and np.ndim(arrays.get(measured, 0)) > 1


def _oriented(arrays: Arrays, x: str, y: str, frame: Frame, spare: int) -> Arrays:
    """A grid's matrices indexed [y, x]."""
    arrays = dict(arrays)
    matrices = [role for role in ("values", "sigma", "counts") if np.ndim(arrays.get(role, 0)) > 1]
    if frame.transpose:
        arrays.update({role: arrays[role].T for role in matrices})
    shape, wanted = arrays[matrices[0]].shape, (len(arrays[y]) - spare, len(arrays[x]) - spare)
    if shape != wanted:
        hint = ": change transpose (--transpose)" if shape[::-1] == wanted else ""
        raise FileError(
            f"the axes call for {matrices[0]}[y, x] of the shape {wanted}, not {shape}{hint}"
        )
    return arrays


def _edges(centres: NDArray[Any]) -> NDArray[Any]:
    centres = as_array("an axis", centres, real=True).astype(float)
    steps = np.diff(centres)
    if len(steps) == 0 or not np.allclose(steps, steps.mean(), rtol=0.01, atol=0):
        raise FileError("unequal bins cannot be told from their centres: store x_edges and y_edges")
    return np.linspace(
        centres[0] - steps.mean() / 2, centres[-1] + steps.mean() / 2, len(centres) + 1
    )


def _complex(arrays: Arrays, real: str, imag: str) -> NDArray[Any]:
    x, y = (as_array(role, arrays[role], real=True) for role in (real, imag))
    if x.shape != y.shape:
        raise FileError(f"{real} and {imag} must have one shape, got {x.shape} and {y.shape}")
    return np.asarray(x + 1j * y)


def _points(arrays: Arrays) -> NDArray[Any]:
    return arrays["alpha"] if "alpha" in arrays else _complex(arrays, "x", "y")


def _gaps(rows: Arrays, shape: tuple[int, ...]) -> NDArray[Any]:
    """Which points lack a number in any of these."""
    each = [np.isnan(array).reshape(*shape, -1).any(axis=-1) for array in rows.values()]
    return np.asarray(np.any(each, axis=0))


@dataclass
class Builder:
    """Makes data of a kind, and counts the points that it leaves out.

    Attributes:
        drops: Whether points that lack a number are left out, or else refused.
        given: Arrays that come from the caller, and not from the file.
        request: The one that the arrays answer.
    """

    kind: str
    frame: Frame
    settings: dict[str, Any]
    drops: bool
    given: Arrays
    request: Request
    left_out: int = 0

    def build(self, arrays: Arrays) -> Data:
        """One set."""
        if self.kind == "homodyne":
            return self._quadratures(arrays)
        if self.kind != "heterodyne":
            return self._values(arrays | self.given)
        if "x_edges" in arrays or _is_grid(arrays, "counts"):
            return self._histogram(arrays)
        shots = self.frame(_points(arrays))
        shots = shots[:, 0] if shots.shape[1:] == (1,) else shots
        given = {"shots": shots, "counts": arrays.get("counts")}
        return self._made(Heterodyne, given, shots.shape[:1])

    def _made(
        self, make: Callable[..., Data], given: dict[str, Any], shape: Any, each: int = 1
    ) -> Data:
        """The arrays that start with this shape have a row for each ``each`` points."""
        arguments = given | self.settings
        own = {k: a for k, a in given.items() if k != "edges" and a is arguments[k]}
        rows = {k: a for k, a in own.items() if shape and np.shape(a)[: len(shape)] == shape}
        if self.drops and (absent := _gaps(rows, shape)).any():
            if absent.all():
                raise FileError("every point is missing")
            self.left_out += each * int(absent.sum())
            for name in ("sigma", "shots"):
                if np.shape(arguments.get(name, 0)) == shape:
                    rows[name] = np.asarray(arguments[name])
            arguments |= {name: array[~absent] for name, array in rows.items()}
        try:
            return make(**arguments)
        except ValueError:
            if self.drops or not (absent := _gaps(rows, shape)).any():
                raise
        role = next(name for name, array in rows.items() if np.isnan(array).any())
        name = self.request.reading.get(role, role).partition(", indexed")[0]
        raise FileError(
            f"{name} has missing entries: {each * absent.sum()} of {each * absent.size} points are "
            f"NaN or unset, and must be finite. {HOW_TO_DROP}"
        )

    def _values(self, arrays: Arrays) -> Data:
        if "imag" in arrays:
            arrays = {**arrays, "values": _complex(arrays, "values", "imag")}
        if _is_grid(arrays, "values"):
            arrays = _oriented(arrays, "x", "y", self.frame, 0)
            x, y = np.meshgrid(arrays["x"], arrays["y"])
            alpha = self.frame(_points({"x": x, "y": y}), may_swap=False)
        else:
            alpha = self.frame(_points(arrays))
        kind = KINDS[self.kind]
        order = ("alpha", *kind.inputs, "values")

        def make(**all_of: Any) -> Data:
            positional = [all_of.pop(role) for role in order]
            return kind.make(*positional, **all_of)

        given = {role: arrays.get(role) for role in (*order, "sigma")} | {"alpha": alpha}
        if self.settings.get("shots") is not None:
            given["sigma"] = None
        return self._made(make, given, arrays["values"].shape)

    def _histogram(self, arrays: Arrays) -> Data:
        frame = self.frame
        if "x_edges" not in arrays:
            arrays = {**arrays, "x_edges": _edges(arrays["x"]), "y_edges": _edges(arrays["y"])}
        if arrays["counts"].ndim != 2:
            raise FileError(f"counts must be a matrix, got the shape {arrays['counts'].shape}")
        if self.drops and np.isnan(arrays["counts"]).any():
            raise FileError("bins cannot be left out of a histogram: their shots would be too")
        arrays = _oriented(arrays, "x_edges", "y_edges", frame, 1)
        scale = frame.real_scale("a histogram")
        x, y = scale * arrays["x_edges"], (-scale if frame.conjugate else scale) * arrays["y_edges"]
        return Heterodyne.histogram(arrays["counts"], x, y, **self.settings)

    def _quadratures(self, arrays: Arrays) -> Data:
        frame, theta, counts = self.frame, arrays["theta"], arrays.get("counts")
        theta = -theta.astype(float) if frame.conjugate else theta
        scale = frame.real_scale("quadratures")
        if counts is not None and (
            "x" not in arrays or (arrays["x"].ndim == 1 and min(counts.shape[1:], default=1) > 1)
        ):
            edges = arrays["x_edges"] if "x_edges" in arrays else _edges(arrays["x"])
            counts = np.atleast_2d(counts.T if frame.transpose else counts)
            given = {"theta": theta, "counts": counts, "edges": scale * edges}
            return self._made(Homodyne.histogram, given, counts.shape[:1], counts.shape[1])
        if frame.transpose:
            raise ValueError("transpose has no meaning for homodyne shots; choose with columns=")
        x = scale * arrays["x"]
        is_by_phase = x.ndim == 2 and theta.shape == x.shape[:1]
        if is_by_phase and MOST_MODES_IN_A_ROW < x.shape[1] != self.request.modes:
            theta, x = np.repeat(theta, x.shape[1]), x.ravel()  # A row of shots for each phase.
        return self._made(Homodyne, {"theta": theta, "x": x, "counts": counts}, x.shape[:1])

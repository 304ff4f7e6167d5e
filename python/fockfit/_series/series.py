"""The outcome of the fit of a series."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import astuple, dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._display.notebook import Summarised
from .._fits import store, stored_result
from .._fits.archive import Archive
from .._fits.estimate import Estimate
from .._fits.progress import counted_steps
from .._fits.record import Recorded, record_in
from .._fits.result import Result, estimate_frames, question
from .._inference.samples import Function
from .._inputs.arrays import Table
from .._inputs.state_arguments import State
from . import dataset, plot

_CONTENT, _FORMAT_VERSION = "fockfit series", 1
#: The frames are stored as results of this version.
_VERSION_OF_FRAMES = 3
_LACKS_DATA = "estimate needs the data, which a series lacks if it was stored without data=True"


def _over_frames(each: Sequence[Estimate | None]) -> Estimate:
    """With a first axis of frames. One that has none gets NaN."""
    like = next(one for one in each if one is not None)
    gap = np.full((3, *np.shape(like.value)), math.nan)
    rows = [gap if one is None else astuple(one)[:3] for one in each]
    value, low, high = np.moveaxis(np.array(rows, float), 1, 0)
    return Estimate(value, low, high, like.level)


@dataclass(eq=False, repr=False)
class Series(Summarised, Recorded, Sequence[Result]):
    """The states of a sweep. ``s[k]`` is the `Result` of frame k.

    A frame that could not be fitted has not converged, has an infinite gap, and says why.

    Attributes:
        at: What was swept, for each frame.
        warnings: Those of the whole, and then each kind among the frames', with their numbers.
    """

    _frames: list[Result]
    at: NDArray[np.float64]
    #: Of a model of all frames.
    _p_value: float | None
    warnings: list[str]
    #: The name and the unit of ``at``.
    _label: tuple[str, str] = ("at", "")
    _progress: bool | None = None
    _record: dict[str, Any] | None = None

    def __len__(self) -> int:
        """The number of frames."""
        return len(self._frames)

    def __getitem__(self, index: Any) -> Any:
        """The `Result` of a frame, or a list of them for a slice."""
        return self._frames[index]

    @property
    def dims(self) -> tuple[int, ...]:
        """The levels of each mode."""
        return self._frames[0].dims

    @property
    def calibration(self) -> dict[str, Estimate]:
        """As `Result.calibration`. All frames share it."""
        return self._frames[0].calibration

    @property
    def parameters(self) -> dict[str, Estimate]:
        """Of a stated model. If it was fitted to each frame, they are arrays over the frames."""
        first = next((r.parameters for r in self if r.parameters), {})
        if self._p_value is not None:
            return first
        return {name: _over_frames([r.parameters.get(name) for r in self]) for name in first}

    @property
    def p_value(self) -> Any:
        """Of a stated model, against all states: one number, or one for each frame. Else None."""
        if self._p_value is not None or all(r.p_value is None for r in self):
            return self._p_value
        return np.array([r.p_value for r in self], float)

    def estimate(
        self, observable: State | Function, level: float = 0.95, *, up_to: str | Iterable[str] = ()
    ) -> Estimate:
        """Return `Result.estimate` for all frames, as arrays. Each interval holds for its frame.

        It is far quicker than a loop, since the frames share most of the work. A frame that could
        not be fitted gets NaN.
        """
        given, level, free = question(observable, self.dims, level, up_to)
        is_able = any(r._data for r in self)
        compute = partial(self._estimate, given, level, free) if is_able else None
        return self._recorded(given, level, free, compute, _LACKS_DATA)

    def _estimate(
        self, given: Table | Function, level: float, free: Sequence[str], *, modelled: bool = True
    ) -> Estimate:
        stated = [r for r in self if r._spread and modelled]
        others = [r for r in self if not (r._spread and modelled)]
        if not isinstance(given, Table):
            found = {id(r): r._estimate(given, level, free) for r in stated or others}
        else:
            found = {id(r): r._estimate(given, level, free) for r in stated}
            with counted_steps(self._progress) as report:
                rows = estimate_frames(others, given, level, free, report) if others else []
            found |= {id(r): Estimate(*row) for r, row in zip(others, rows, strict=True)}
        return _over_frames([found.get(id(r)) for r in self])

    def plot(self, path: store.FilePath | None = None) -> Any:
        """Draw the curves with their error bars and three of the states, and return the figure.

        The error bars assume no model. A model of all frames is drawn as a line through them.
        """
        return plot.draw(self, path)

    def animate(self, path: store.FilePath | None = None) -> Any:
        """Return Matplotlib's animation of the states, and save it as .gif or, by ffmpeg, .mp4."""
        return plot.animate(self, path)

    def to_xarray(self) -> Any:
        """Return an ``xarray.Dataset`` of the states, the photon numbers and the parameters.

        It has rho_real, rho_imag, populations, purity, objective, gap and converged. ``photons``
        and each parameter come with their ends, as in ``photons_low``.
        """
        return dataset.of(self)

    def save(self, path: store.FilePath, *, data: bool = False) -> None:
        """As `Result.save`."""
        if data and not any(r._data for r in self):
            raise ValueError("data=True needs the data, but this series was stored without them")
        frames = [stored_result.arrays_of(r) for r in self]
        arrays = {
            "at": self.at,
            "rho": np.array([one.pop("rho") for one in frames]),
            "p_value": math.nan if self._p_value is None else self._p_value,
            "warnings": np.array(self.warnings, dtype=str),
            "label": np.array(self._label),
        }
        archive = Archive(arrays | self._stored_record())
        archive.put("frames", frames)
        if data:
            archive.put("evidence", [r._data and stored_result.evidence_of(r) for r in self])
        store.write(path, _CONTENT, _FORMAT_VERSION, archive.arrays)

    @classmethod
    def load(cls, path: store.FilePath) -> "Series":
        """Read what `save` wrote."""
        with store.read(path, _CONTENT, _FORMAT_VERSION) as stored:
            store.check_fields(stored, {"p_value": float})
            archive, at = Archive(stored), stored["at"]
            if at.ndim != 1 or at.dtype != float or not at.size or not np.isfinite(at).all():
                raise ValueError("at is not a list of numbers")
            evidence = archive.get("evidence") if "evidence" in stored else [None] * len(at)
            frames = []
            for rho, own, more in zip(stored["rho"], archive.get("frames"), evidence, strict=True):
                arrays = {name: np.asarray(one) for name, one in dict(own, rho=rho).items()}
                fields = stored_result.fields_in(arrays, _VERSION_OF_FRAMES)
                frames.append(
                    Result(**fields, **(stored_result.fields_of_evidence(more) if more else {}))
                )
            if len(frames) != len(at) or len({r.dims for r in frames}) > 1:
                raise ValueError("its frames do not match at, or each other")
            p_value = None if np.isnan(stored["p_value"]) else float(stored["p_value"])
            name, unit = map(str, stored["label"])
            warnings = stored["warnings"].tolist()
            return cls(frames, at, p_value, warnings, (name, unit), None, record_in(stored))

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        name, unit = self._label
        rows = [
            (name, f"{self.at.min():.6g} to {self.at.max():.6g} {unit}".strip()),
            ("converged", f"{sum(r.converged for r in self)} of {len(self)}"),
            *((key, str(one)) for key, one in self.calibration.items()),
        ]
        if self._p_value is not None:
            rows += [(key, str(one)) for key, one in self.parameters.items()]
            rows.append(("p-value", f"{self._p_value:.2g}"))
        elif self.parameters:
            rows.append(("parameters", f"{', '.join(self.parameters)}, for each frame"))
        model = next((f", {r._model} model" for r in self if r._model), "")
        return f"fockfit series, {len(self)} frames, dims {self.dims}{model}", rows

"""The fit of a series."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._fits.calibration import Calibrate, References, Vacuum, request
from .._fits.kept import Kept, digest_of
from .._fits.model import AnyModel, Model, Modelling, model_text
from .._fits.progress import counted_steps
from .._fits.record import new_record
from .._fits.result import result_from
from .._inputs.arguments import Auto, Dims, dims_for, runtime_of
from .._inputs.arrays import ArrayLike, as_array, to_host
from .._measurements.base import Data, data_list, doubts_about
from .._measurements.frames import Frames
from .series import Series

_RATES = ("loss_rate", "thermal_photons", "dephasing_rate", "detuning", "kerr")


def _sets_of(frames: Any) -> tuple[list[list[Data]], dict[int, str]]:
    """A frame that has no data to fit gets no sets, and a reason."""
    if not isinstance(frames, Iterable) or isinstance(frames, str) or hasattr(frames, "dims"):
        raise TypeError(
            "frames must be a list of Data, or come from load(path, kind, along=...); "
            f"got {type(frames).__name__}"
        )
    sets = [data_list(one, name=f"frame {k}") for k, one in enumerate(frames)]
    if not sets:
        raise ValueError("frames is empty")
    reasons = {}
    for k, parts in enumerate(sets):
        try:
            for part in parts:
                part._check_files()
        except ValueError as error:
            reasons[k] = str(error)
    modes = Counter(parts[0].modes for k, parts in enumerate(sets) if k not in reasons)
    if not modes:
        raise ValueError(f"no frame can be fitted. In frame 0: {reasons[0]}")
    usual = modes.most_common(1)[0][0]
    for k, parts in enumerate(sets):
        if parts[0].modes != usual:
            reasons.setdefault(k, f"it has {parts[0].modes} mode(s), and the others {usual}")
    return [[] if k in reasons else parts for k, parts in enumerate(sets)], reasons


def _values_of(at: ArrayLike | None, count: int) -> NDArray[np.float64]:
    if at is None:
        return np.arange(float(count))
    values = to_host(as_array("at", at, real=True)).astype(float)
    if values.shape != (count,):
        raise ValueError(f"at must have one number for each of {count} frames, got {values.shape}")
    return values


def series(
    frames: Iterable[Data | Sequence[Data]],
    dims: Dims | Auto,
    *,
    at: ArrayLike | None = None,
    model: AnyModel | Literal["lindblad"] = None,
    calibrate: Calibrate = (),
    vacuum: Vacuum = None,
    reference: References = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> Series:
    """Fit one state to each frame of a sweep, or one model to them all.

    A frame that is bad gets a warning that names it, and is left out of what the others share.

    Args:
        frames: From ``load(..., along=)``, or a list. A frame may be a list of sets too.
        dims: Fock levels, as for `reconstruct`. "auto" takes the most that a frame calls for.
        at: What was swept, for each frame. By default that of `load`, or else 0, 1, 2, ...
        model: "lindblad" fits loss_rate, thermal_photons, dephasing_rate, detuning and kerr to all
            frames, in the units of ``at``. So does a `Model` whose function has an argument ``at``
            with its own parameters. Any other is fitted to each frame, as by `reconstruct`.
        calibrate: As for `reconstruct`. All frames share one calibration.
        vacuum: As for `reconstruct`.
        reference: As for `reconstruct`.
        threads: CPU threads. The default is FOCKFIT_THREADS, or else every core.
        progress: Whether to show a bar. By default, long runs do on a terminal or in a notebook.
    """
    sets, reasons = _sets_of(frames)
    swept = frames if isinstance(frames, Frames) and at is None else None
    values = _values_of(at if swept is None else swept.at, len(sets))
    wanted, runtime = request(calibrate, vacuum, reference, dims), runtime_of("auto", threads)
    modes = next(parts[0].modes for parts in sets if parts)
    is_auto = isinstance(dims, str) and dims == "auto"
    if is_auto and modes > 1 and isinstance(model, Model):
        raise ValueError("dims must be given with an ff.Model of several modes")
    levels = () if is_auto else dims_for(dims, modes)
    is_lindblad = isinstance(model, str) and model == "lindblad"
    each: Any = None if is_lindblad else model
    modelling = Modelling(each, levels or (1,) * modes, in_series=True)
    kept = [Kept(parts) if parts else None for parts in sets]
    native = [[part._native for part in parts] for parts in sets]
    stated = "lindblad" if is_lindblad else modelling.native()
    try:
        with counted_steps(progress) as report:
            found, p_value, warnings, systematic = _core.series(
                native, levels, values.tolist(), stated, wanted.native(), runtime, report
            )
    except ValueError as error:
        raise error from modelling.cause or error.__cause__

    asked = "auto" if is_auto else [*levels]
    options = {"dims": asked, "model": model_text(model), **wanted.options()}
    results = []
    for k, fields in enumerate(found):
        own = {"_threads": runtime[1], "_systematic": systematic, "_record": new_record(**options)}
        r = result_from(fields | own, fields["rho"].reshape(math.prod(fields["dims"]), -1))
        r._data = kept[k] if math.isfinite(r.objective) else None
        if is_lindblad and r.parameters:
            r._model, r.parameters = "lindblad", {name: r.parameters[name] for name in _RATES}
        elif r._data and (p_value is None or r.p_value is not None):
            modelling.complete(r)
        r.warnings += doubts_about(sets[k])
        if k in reasons:
            r.warnings = [f"It could not be fitted: {reasons[k]}."]
        results.append(r)
    record = new_record(**options)
    record["data"] = digest_of([one and one.digest() for one in (*kept, Kept([], wanted.runs))])
    warnings += wanted.doubts([]) + _core.gathered("frame", [r.warnings for r in results])
    label = ("at", "") if swept is None else (swept.name, swept.unit)
    return Series(results, values, p_value, warnings, label, progress, record)

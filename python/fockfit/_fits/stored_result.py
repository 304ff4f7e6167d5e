"""A result as the arrays of a stored file, and back. What is read is checked."""

import math
from dataclasses import astuple
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .._inputs.arguments import dims_for
from .._inputs.arrays import to_host
from .._measurements.base import data_list
from . import store
from .estimate import Estimate
from .kept import Kept

if TYPE_CHECKING:
    from .result import Result

HISTORY = np.dtype([("iteration", np.int64), ("objective", float), ("gap", float)])
_SCALARS = {
    "objective": float,
    "gap": float,
    "tol": float,
    "converged": bool,
    "iterations": int,
    "solver": str,
    "device": str,
    "backend": str,
}
#: A stored state is one to this error, even if it was rounded to single precision.
STORED_ERROR = 1e-5


def arrays_of(r: "Result") -> dict[str, Any]:
    """All but its record and its evidence."""
    arrays = {name: getattr(r, name) for name in (*_SCALARS, "dims", "history")}
    arrays |= {"rho": to_host(r.rho), "warnings": np.array(r.warnings, dtype=str)}
    if r.calibration:
        arrays |= calibration_arrays(r.calibration)
    if not r._model:
        return arrays
    each = (np.stack([e.value, e.low, e.high]) for e in r.parameters.values())
    return arrays | {
        "model": r._model,
        "p_value": math.nan if r.p_value is None else r.p_value,
        "parameters": np.array(list(r.parameters), dtype=str),
        **{f"parameter_{i}": rows for i, rows in enumerate(each)},
        "budgeted": np.array(list(r._budget), dtype=str),
        "budget": np.array(list(r._budget.values()), dtype=float),
    }


def fields_in(stored: dict[str, NDArray[Any]], version: int) -> dict[str, Any]:
    """The arguments of `Result`."""
    dims = dims_for(stored["dims"].tolist(), 1)
    check_state(stored["rho"], dims)
    _check_outcome(stored)
    return {
        "dims": dims,
        "warnings": stored["warnings"].tolist(),
        "calibration": calibration_in(stored) if version == 2 or "calibrated" in stored else {},
        **{name: stored[name] for name in ("rho", "history")},
        **(_model_of(stored) if "model" in stored else {}),
        **{name: kind(stored[name]) for name, kind in _SCALARS.items()},
    }


def evidence_of(r: "Result") -> dict[str, Any]:
    """All that new estimates need."""
    if not r._data or r._sharded:
        raise ValueError(
            "data=True needs all the data, which a result lacks if it was stored without them, "
            "streamed or fitted under MPI"
        )
    data, runs = r._data.unchanged()
    calibration = {"calibrate": r._calibrate, "known": r._known, "systematic": r._systematic}
    return {"data": data, "runs": runs, **calibration, "spread": r._spread}


def fields_of_evidence(evidence: dict[str, Any]) -> dict[str, Any]:
    """More arguments of `Result`."""
    systematic, spread = evidence["systematic"], evidence["spread"]
    return {
        "_data": Kept(data_list(evidence["data"]), data_list(evidence["runs"], may_be_empty=True)),
        "_calibrate": tuple(map(str, evidence["calibrate"])),
        "_known": tuple(evidence["known"]),
        "_systematic": None if systematic is None else float(systematic),
        "_spread": None if spread is None else tuple(spread),
    }


def check_state(rho: NDArray[Any], dims: tuple[int, ...]) -> None:
    """Refuse what is no density matrix of these dims."""
    if rho.shape != (math.prod(dims),) * 2 or rho.dtype.kind not in "fc":
        raise ValueError(f"rho is no matrix of numbers that matches its dims, {dims}")
    if not np.isfinite(rho).all():
        raise ValueError("rho holds NaN or infinity")
    if max(abs(rho - rho.conj().T).max(), abs(rho.trace() - 1)) > STORED_ERROR:
        raise ValueError("rho is not Hermitian with a trace of 1")
    try:
        np.linalg.cholesky(rho + STORED_ERROR * np.eye(len(rho)))
    except np.linalg.LinAlgError:
        raise ValueError("rho has a negative eigenvalue") from None


def _check_outcome(stored: dict[str, NDArray[Any]]) -> None:
    store.check_fields(stored, _SCALARS)
    for name in ("gap", "tol", "iterations"):
        if not stored[name] >= 0:
            raise ValueError(f"{name} is {stored[name]}")
    if stored["converged"] and not np.isfinite([stored["objective"], stored["gap"]]).all():
        raise ValueError("it claims to have converged, but its objective or gap is not finite")
    if stored["history"].dtype.names != HISTORY.names or stored["history"].ndim != 1:
        raise ValueError("history is not a list of iterations")


def _names_in(stored: dict[str, NDArray[Any]], key: str) -> list[str]:
    names = stored[key]
    if names.dtype.kind != "U" or names.ndim != 1 or len(set(names)) != len(names):
        raise ValueError(f"{key} is not a list of distinct names")
    return list(names.tolist())


def calibration_arrays(calibration: dict[str, Estimate]) -> dict[str, Any]:
    """Its names, and four numbers for each."""
    rows = np.reshape([astuple(one) for one in calibration.values()], (-1, 4))
    return {"calibrated": np.array(list(calibration), dtype=str), "calibration": rows}


def calibration_in(stored: dict[str, NDArray[Any]]) -> dict[str, Estimate]:
    """What `calibration_arrays` has stored."""
    names, rows = _names_in(stored, "calibrated"), stored["calibration"]
    if rows.dtype.kind != "f" or rows.shape != (len(names), 4):
        raise ValueError("calibration is not a value, two ends and a level for each name")
    value, low, high, level = rows.T
    if not np.all(np.isfinite(value) & (low <= value) & (value <= high) & (abs(level - 0.5) < 0.5)):
        raise ValueError("calibration holds a value outside its interval, or a bad level")
    return {name: Estimate(*row) for name, row in zip(names, rows.tolist(), strict=True)}


def _model_of(stored: dict[str, NDArray[Any]]) -> dict[str, Any]:
    store.check_fields(stored, {"model": str, "p_value": float})
    if stored["p_value"] < 0 or stored["p_value"] > 1:
        raise ValueError(f"p_value is {stored['p_value']}")
    parameters = {}
    for i, name in enumerate(_names_in(stored, "parameters")):
        rows = stored[f"parameter_{i}"]
        if (
            rows.dtype.kind != "f"
            or rows.shape[:1] != (3,)
            or not np.all((rows[1] <= rows[0]) & (rows[0] <= rows[2]))
        ):
            raise ValueError(f"the parameter {name!r} is not a value between two ends")
        parameters[name] = Estimate(*(rows if rows.ndim > 1 else rows.tolist()))
    costs = zip(_names_in(stored, "budgeted"), stored["budget"].tolist(), strict=True)
    return {
        "parameters": parameters,
        "p_value": None if np.isnan(stored["p_value"]) else float(stored["p_value"]),
        "_model": str(stored["model"]),
        "_budget": {name: float(cost) for name, cost in costs},
    }

"""A series as an xarray Dataset. It has no complex numbers, so any netCDF file can hold it."""

import json
from typing import TYPE_CHECKING, Any

import numpy as np

from .._inputs.extras import require
from .curves import curve, levels_of, states_of

if TYPE_CHECKING:
    from .series import Series


def of(s: "Series") -> Any:
    """Each estimate gives three variables: name, name_low and name_high."""
    xarray = require("xarray", "Series.to_xarray")
    rho, frame = states_of(s), "frame"
    variables: dict[str, Any] = {
        "rho_real": ((frame, "level", "column"), rho.real),
        "rho_imag": ((frame, "level", "column"), rho.imag),
        "populations": ((frame, "level"), rho.diagonal(axis1=1, axis2=2).real),
        "purity": (frame, (abs(rho) ** 2).sum(axis=(1, 2))),
        **{key: (frame, [getattr(r, key) for r in s]) for key in ("objective", "gap", "converged")},
    }
    is_shared = np.ndim(s.p_value) == 0
    if s.p_value is not None:
        variables["p_value"] = () if is_shared else frame, s.p_value
    estimates = [(name, one, False) for name, one in s.calibration.items()]
    estimates += [(name, one, not is_shared) for name, one in s.parameters.items()]
    for mode, levels in enumerate(levels_of(s.dims)):
        if photons := curve(s, levels, modelled=True):
            estimates.append(("photons" + f"[{mode}]" * (len(s.dims) > 1), photons, True))
    for label, one, varies in estimates:
        name = f"model_{label}" if label in variables else label
        axes = [frame] * varies + [f"{name}_{k}" for k in range(np.ndim(one.value) - varies)]
        for suffix, numbers in (("", one.value), ("_low", one.low), ("_high", one.high)):
            variables[name + suffix] = axes, numbers
    along, unit = s._label
    along = along.rpartition("/")[2]
    along = "at" if along in (*variables, "level", "column", "") else along
    coordinates = {along: (frame, s.at, {"units": unit} if unit else {})}
    notes = {"dims": [*s.dims], "warnings": "\n".join(s.warnings), "record": json.dumps(s.record)}
    return xarray.Dataset(variables, coordinates, notes).swap_dims({frame: along})

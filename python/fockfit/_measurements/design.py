"""Where to measure."""

import math
import warnings
from typing import Any

import numpy as np

from .. import _core
from .._inputs.arguments import Dims, dims_for, integer, number, seed_of
from .._inputs.arrays import AUTO, Array, table
from .base import Data
from .kinds import KINDS
from .operators import rows_of_modes

#: The kinds that have points to choose.
_KINDS = [name for name, kind in KINDS.items() if not kind.are_shots]
#: Past this condition number, the worst direction needs a million times the shots of the best.
_POOR_CONDITION = 1e3


def design(kind: str, dims: Dims, n: int, *, seed: int = 0, **settings: Any) -> Array:
    """Return n points alpha at which the worst-measured direction of a state is measured best.

    The search is local, from several random starts. The shape is (n,) for one mode, and (n, modes)
    for more. The points serve any state within ``dims``, and no account is taken of higher levels.

    Args:
        kind: "wigner", "parity", "husimi", "number" or "characteristic".
        dims: The levels: one number for one mode, or one for each mode.
        n: How many points. A state of D levels in all needs at least D^2 - 1, or half as
            many if the values are complex.
        seed: For the starts.
        **settings: ``max_amplitude`` bounds each mode's abs(alpha). For "number", ``photons`` is
            the number that is counted, as `PhotonNumber` takes its n; by default, each mode's
            highest level. The others are those of the data, such as noise.

    Examples:
        >>> import fockfit as ff
        >>> alpha = ff.design("parity", 3, 8, max_amplitude=1)
        >>> alpha.shape, bool(abs(alpha).max() <= 1)
        ((8,), True)
    """
    if not isinstance(kind, str) or kind.lower() not in _KINDS:
        raise ValueError(f"kind must be one of {_KINDS}, which have points; got {kind!r}")
    kind = kind.lower()
    own = (name for name in KINDS[kind].settings if name not in ("shots", "readout"))
    known = ("max_amplitude", *(["photons"] if KINDS[kind].inputs else []), *own)
    if unknown := sorted(settings.keys() - known):
        raise TypeError(f"a {kind} design takes no option {unknown[0]}; its settings are {known}")
    limit = settings.pop("max_amplitude", None)
    limit = None if limit is None else number("max_amplitude", limit)
    levels = dims_for(dims, 1)
    alpha = np.zeros(rows_of_modes(integer("n", n), levels), complex)
    like = _data_like(kind, alpha.copy(), levels, settings)
    condition = _core.design(like._native, levels, table(alpha), limit, seed_of(seed), AUTO)
    if condition > _POOR_CONDITION:
        how = (
            f"{condition:.2g} times worse than the best"
            if math.isfinite(condition)
            else "not at all"
        )
        warnings.warn(
            f"even these points measure a direction of the state {how}: "
            "take fewer levels, a larger max_amplitude or another kind of measurement",
            stacklevel=2,
        )
    return alpha


def _data_like(kind: str, alpha: Array, dims: tuple[int, ...], settings: dict[str, Any]) -> Data:
    if not KINDS[kind].inputs:
        return KINDS[kind].at(alpha, len(dims), **settings)
    photons = np.asarray(settings.pop("photons", [d - 1 for d in dims]))
    if photons.dtype.kind not in "iuf" or (photons < 0).any() or (photons != photons.round()).any():
        raise ValueError(f"photons must be whole numbers that are not negative, got {photons}")
    try:
        each = np.broadcast_to(photons, alpha.shape)
    except ValueError:
        raise ValueError(
            f"photons must be one number, one for each mode or have the shape {alpha.shape}; "
            f"got the shape {photons.shape}"
        ) from None
    return KINDS[kind].at(alpha, len(dims), each, **settings)

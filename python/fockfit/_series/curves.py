"""The curves that a figure and a Dataset of a series show."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .._fits.estimate import Estimate
from .._inputs.state_arguments import observable_within

if TYPE_CHECKING:
    from .series import Series


def states_of(s: "Series") -> NDArray[Any]:
    """As [frame, row, column]. A frame that could not be fitted has NaN."""
    return np.array([r.rho * (1 if math.isfinite(r.objective) else math.nan) for r in s])


def levels_of(dims: tuple[int, ...]) -> NDArray[Any]:
    """As [mode, basis state]."""
    return np.indices(dims).reshape(len(dims), -1).astype(float)


def curve(s: "Series", diagonal: NDArray[Any], *, modelled: bool) -> Estimate | None:
    """The estimate of a diagonal observable, if the series can give one."""
    if not any(r._data for r in s):
        return None
    try:
        return s._estimate(
            observable_within(np.diag(diagonal), s.dims), 0.95, (), modelled=modelled
        )
    except ValueError:  # The data have changed, or are too few.
        return None

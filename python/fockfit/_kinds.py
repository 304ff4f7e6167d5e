"""The kinds of data by name, as files, designs and the command line know them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ._arrays import Array
from ._base import Data
from ._data import Characteristic, Heterodyne, Homodyne, Husimi, PhotonNumber, Wigner


@dataclass(frozen=True)
class Kind:
    """A kind of data.

    Attributes:
        make: The constructor. That of values takes the points, each of ``inputs``, and the values.
        settings: The keywords that it takes.
        inputs: What else each point has, for each mode.
        are_shots: Whether it is fitted by maximum likelihood.
        is_complex: Whether its values have an imaginary part.
        names: Those of columns that have a role for this kind alone.
    """

    make: Callable[..., Data]
    settings: tuple[str, ...]
    inputs: tuple[str, ...] = ()
    are_shots: bool = False
    is_complex: bool = False
    names: Mapping[str, str] = field(default_factory=dict)

    def at(self, alpha: Array, modes: int, *inputs: Array, **settings: Any) -> Data:
        """Values at these points that are all zero, for their operators."""
        shape = alpha.shape[:-1] if modes > 1 else alpha.shape
        zeros = np.zeros(shape, complex if self.is_complex else float)
        return self.make(alpha, *inputs, zeros, **settings)


_CHI = {
    name: role
    for word in ("chi", "char", "characteristic", "cf", "c", "value", "values", "data", "signal")
    for role, parts in (("values", ("", "re", "real")), ("imag", ("im", "imag", "imaginary")))
    for part in parts
    for name in (part + word, word + part)
}
_EDGES = dict.fromkeys(("edges", "binedges"), "x_edges")

KINDS = {
    "wigner": Kind(Wigner, ("sigma", "parity", "angle")),
    "parity": Kind(partial(Wigner, parity=True), ("sigma", "angle")),
    "husimi": Kind(Husimi, ("sigma", "noise")),
    "heterodyne": Kind(Heterodyne, ("noise",), are_shots=True),
    "homodyne": Kind(Homodyne, ("efficiency", "vacuum_variance"), are_shots=True, names=_EDGES),
    "number": Kind(PhotonNumber, ("sigma",), inputs=("n",)),
    "characteristic": Kind(Characteristic, ("sigma",), is_complex=True, names=_CHI),
}

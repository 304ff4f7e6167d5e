"""The kinds of data by name, as files, designs and the command line know them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._inputs.arrays import Array
from .._inputs.names import QUADRATURES, Vocabulary
from .base import Data
from .data import Characteristic, Heterodyne, Homodyne, Husimi, PhotonNumber, Wigner

_VALUES = ("x", "y", "alpha", "values", "sigma")
_NOISE = ("sigma", "shots", "readout")
_PLAIN = Vocabulary(_VALUES)


@dataclass(frozen=True)
class Kind:
    """A kind of data.

    Attributes:
        make: The constructor. That of values takes the points, each of ``inputs``, and the values.
        settings: The keywords that it takes.
        inputs: What else each point has, for each mode.
        are_shots: Whether it is fitted by maximum likelihood.
        is_complex: Whether its values have an imaginary part.
        vocabulary: The roles of its columns, and the names that have one for this kind alone.
    """

    make: Callable[..., Data]
    settings: tuple[str, ...]
    inputs: tuple[str, ...] = ()
    are_shots: bool = False
    is_complex: bool = False
    vocabulary: Vocabulary = _PLAIN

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
_SHOTS = Vocabulary(
    ("x", "y", "alpha", "counts", "x_edges", "y_edges"), {"quadrature": "y", "data": "alpha"}
)

KINDS = {
    "wigner": Kind(Wigner, (*_NOISE, "parity", "angle")),
    "parity": Kind(partial(Wigner, parity=True), (*_NOISE, "angle")),
    "husimi": Kind(Husimi, ("sigma", "noise"), vocabulary=Vocabulary(_VALUES, {"q": "values"})),
    "heterodyne": Kind(Heterodyne, ("noise",), are_shots=True, vocabulary=_SHOTS),
    "homodyne": Kind(
        Homodyne, ("efficiency", "vacuum_variance"), are_shots=True, vocabulary=QUADRATURES
    ),
    "number": Kind(PhotonNumber, _NOISE, inputs=("n",), vocabulary=Vocabulary((*_VALUES, "n"))),
    "characteristic": Kind(
        Characteristic, _NOISE, is_complex=True, vocabulary=Vocabulary((*_VALUES, "imag"), _CHI)
    ),
}

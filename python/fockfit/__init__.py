"""Certified density matrices from Wigner, Husimi, heterodyne, homodyne and photon-count data.

>>> import numpy as np
>>> import fockfit as ff
>>> cat = ff.states.cat(20, 2.0)
>>> axis = np.linspace(-4, 4, 41)
>>> data = ff.simulate.wigner(cat, 20, ff.grid(axis, axis), sigma=0.01)
>>> r = ff.reconstruct(data, 20)
>>> r.converged, r.fidelity(cat) > 0.98
(True, True)
"""

from . import _core, chain, simulate, states
from ._base import Data
from ._bootstrap import Bootstrap, bootstrap
from ._calibrate import ParityCalibration, calibrate_parity, estimate_noise
from ._data import Characteristic, Custom, Heterodyne, Homodyne, Husimi, PhotonNumber, Wigner
from ._design import design
from ._estimate import Estimate
from ._files import load
from ._fit import reconstruct
from ._operators import (
    displacement,
    fidelity,
    grid,
    husimi,
    project,
    reduced,
    sample_points,
    wigner,
)
from ._posterior import Posterior, posterior
from ._progress import Progress
from ._qubit import WithQubit
from ._result import Result
from ._solvers import PGD, SSG, ASSGr
from ._stream import Stream

__version__ = _core.version()

__all__ = [
    "PGD",
    "SSG",
    "ASSGr",
    "Bootstrap",
    "Characteristic",
    "Custom",
    "Data",
    "Estimate",
    "Heterodyne",
    "Homodyne",
    "Husimi",
    "ParityCalibration",
    "PhotonNumber",
    "Posterior",
    "Progress",
    "Result",
    "Stream",
    "Wigner",
    "WithQubit",
    "bootstrap",
    "calibrate_parity",
    "chain",
    "design",
    "displacement",
    "estimate_noise",
    "fidelity",
    "grid",
    "husimi",
    "load",
    "posterior",
    "project",
    "reconstruct",
    "reduced",
    "sample_points",
    "simulate",
    "states",
    "wigner",
]

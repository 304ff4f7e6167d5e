"""Certified density matrices from Wigner, Husimi, heterodyne, homodyne and photon-count data.

Examples:
    >>> import numpy as np
    >>> import fockfit as ff
    >>> cat = ff.states.cat(20, 2.0)
    >>> axis = np.linspace(-4, 4, 41)
    >>> data = ff.simulate.wigner(cat, 20, ff.grid(axis, axis), sigma=0.01)
    >>> r = ff.reconstruct(data, 20)
    >>> r.converged, r.fidelity(cat) > 0.98
    (True, True)
"""

from . import _core, _pickles, chain, simulate, states  # noqa: F401
from ._files import load
from ._fits.estimate import Estimate
from ._fits.fit import reconstruct
from ._fits.model import Model
from ._fits.progress import Progress
from ._fits.result import Result
from ._fits.solvers import PGD, SSG, ASSGr
from ._fits.stream import Stream
from ._inference.bootstrap import Bootstrap, bootstrap
from ._inference.posterior import Posterior, posterior
from ._inference.vacuum import ParityCalibration, calibrate_parity, estimate_noise
from ._measurements.base import Data
from ._measurements.data import (
    Characteristic,
    Custom,
    Heterodyne,
    Homodyne,
    Husimi,
    PhotonNumber,
    Wigner,
)
from ._measurements.design import design
from ._measurements.operators import (
    displacement,
    fidelity,
    grid,
    husimi,
    project,
    reduced,
    sample_points,
    wigner,
)
from ._measurements.qubit import WithQubit
from ._process.fit import process
from ._process.process import Logical, Process
from ._series.fit import series
from ._series.series import Series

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
    "Logical",
    "Model",
    "ParityCalibration",
    "PhotonNumber",
    "Posterior",
    "Process",
    "Progress",
    "Result",
    "Series",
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
    "process",
    "project",
    "reconstruct",
    "reduced",
    "sample_points",
    "series",
    "simulate",
    "states",
    "wigner",
]

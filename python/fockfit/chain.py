"""Tomography of chains of tens or hundreds of photons, as locally purified tensor chains.

Examples:
    >>> import fockfit as ff
    >>> ideal = ff.chain.cluster(12)
    >>> c = ff.chain.reconstruct(ff.simulate.heterodyne(ideal, ideal.dims, 20_000), 2)
    >>> c.converged, c.bond, c.state.fidelity(ideal) > 0.95
    (True, 2, True)
"""

from ._chain.fit import reconstruct
from ._chain.result import Result
from ._chain.state import State, cluster, ghz, ladder, w

__all__ = ["Result", "State", "cluster", "ghz", "ladder", "reconstruct", "w"]

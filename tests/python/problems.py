"""Small problems whose optimum CVXPY has found."""

import functools

import cvxpy as cp
import numpy as np
from scipy import special

import fockfit as ff
import reference as ref

SOLVERS = ["auto", "lbfgs", "pgd", ff.PGD(accelerated=False), "ssg", "assg-r"]


#: Whether they are of a parity, the most shots at a point, and the chances of a wrong reading.
READOUTS = {
    "parities": (True, 30, (0.01, 0.06)),
    "single parities": (True, 1, (0, 0)),
    "photon counts": (False, 12, (0.05, 0)),
}


def _readouts(rng, parity, most, readout):
    alpha, shots = ref.points(60, 0.7), rng.integers(1, most + 1, 60)
    core = np.diag((-1.0) ** np.arange(ref.BIG) if parity else np.arange(ref.BIG) == 1)
    stack = ref.operators([core], alpha, (4,))

    def chance(p):
        return readout[1] + (1 - sum(readout)) * ((1 + p) / 2 if parity else p)

    share = rng.binomial(shots, chance(ref.expectations(stack, ref.random_state(4, 2)))) / shots
    perfect = shots @ (special.xlogy(share, share) + special.xlogy(1 - share, 1 - share))

    def loss(p):
        seen = (shots * share, chance(p)), (shots * (1 - share), 1 - chance(p))
        return perfect - sum(k[k > 0] @ cp.log(q[np.flatnonzero(k)]) for k, q in seen)

    def objective(state):
        return loss(cp.Constant(ref.expectations(stack, state))).value

    how = {"shots": shots, "readout": readout}
    data = (
        ff.Wigner(alpha, 2 * share - 1, parity=True, **how)
        if parity
        else ff.PhotonNumber(alpha, 1, share, **how)
    )
    return data, (4,), objective, ref.convex_optimum(stack, loss)


@functools.cache
def problem(name):
    """Data and dims, an independent objective, and CVXPY's optimum."""
    rng = np.random.default_rng(1)
    if name in READOUTS:
        return _readouts(rng, *READOUTS[name])
    dims = (2, 2) if name == "two modes" else (4,)
    rho = ref.random_state(4, 2)
    alpha = ref.points((60, len(dims)), 0.8)
    parities = ref.kron_rows([ref.wigner_factors(alpha[:, k], d) for k, d in enumerate(dims)])
    sigma = rng.uniform(0.01, 0.03, 60)
    values = rng.normal(ref.expectations(parities, rho), sigma)
    theta, x, counts = rng.uniform(0, np.pi, 80), rng.normal(0.3, 1.1, 80), rng.integers(0, 4, 80)
    if name == "heterodyne":
        shots = ref.points(80, 0.9, 2) + 0.3j
        clicks = ref.operators([ref.thermal_core(0.3)], shots, dims)
        shot_data = ff.Heterodyne(shots, noise=0.3, counts=counts)
    else:
        clicks = ref.homodyne_operators(theta, x, 4, 0.8)
        shot_data = ff.Homodyne(theta, x, efficiency=0.8, counts=counts)
    value_data = ff.Wigner(alpha, values, sigma=None if name == "no sigma" else sigma)
    weights = np.ones(60) if name == "no sigma" else 1 / sigma
    share, shot_share, data = {
        "joint": (0.5, 1, [value_data, shot_data]),
        "heterodyne": (0, 1, shot_data),
        "homodyne": (0, 1, shot_data),
    }.get(name, (1, 0, value_data))

    def loss(p):
        squares = share * cp.sum_squares(cp.multiply(p[:60] - values, weights)) if share else 0
        return squares - (counts @ cp.log(p[60:]) if shot_share else 0)

    stack = np.concatenate([parities, clicks])

    def objective(state):
        return loss(cp.Constant(ref.expectations(stack, state))).value

    return data, dims, objective, ref.convex_optimum(stack, loss)

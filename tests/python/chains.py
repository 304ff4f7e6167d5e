"""Chains for the tests, and plain references that share no code with the library."""

import numpy as np

import fockfit as ff

X, Y, Z = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])


def through(state, kraus):
    """After a channel on each mode. ``kraus(mode, levels)`` gives its operators."""
    tensors = []
    for k, a in enumerate(state.tensors):
        after = np.einsum("qst,ltpr->lsqpr", kraus(k, a.shape[1]), a)
        tensors.append(after.reshape(len(a), after.shape[1], -1, a.shape[-1]))
    return ff.chain.State(tensors)


def degraded(state, loss=0.01, dephasing=0.005):
    """Each mode has its odd levels' sign flipped by chance, and then loses photons."""

    def kraus(_, d):
        n = np.arange(d)
        lost = [np.diag((1 - loss) ** (n / 2))]
        for j in range(1, d):
            lost.append(lost[-1] @ np.diag(np.sqrt(n[1:] * loss / j), 1))
        flips = np.sqrt(1 - dephasing) * np.eye(d), np.sqrt(dephasing) * np.diag((-1.0) ** n)
        return np.array([one @ flip for one in lost for flip in flips])

    return through(state, kraus)


def with_phases(state, seed):
    phases = np.random.default_rng(seed).uniform(0, 2 * np.pi, len(state.dims))
    return through(state, lambda k, d: np.diag(np.exp(1j * phases[k] * np.arange(d)))[None])


def random_chain(dims, bond, purification=1, seed=0):
    rng = np.random.default_rng(seed)
    bonds = [1, *[bond] * (len(dims) - 1), 1]
    shapes = [(bonds[k], d, purification, bonds[k + 1], 2) for k, d in enumerate(dims)]
    return ff.chain.State([rng.normal(size=shape) @ [1, 1j] for shape in shapes])


def graph_state(modes, edges):
    """|+> on each mode, then CZ on each pair. A bond holds the levels that later modes need."""
    held = [sorted({a for a, b in edges if a < k <= b}) for k in range(modes + 1)]
    tensors = []
    for k in range(modes):
        a = np.zeros((2,) * (len(held[k]) + 1 + len(held[k + 1])))
        for levels in np.ndindex((2,) * (len(held[k]) + 1)):
            of = dict(zip([*held[k], k], levels, strict=True))
            sign = (-1) ** sum(of[j] * of[k] for j in held[k] if (j, k) in edges)
            a[levels + tuple(of[j] for j in held[k + 1])] = sign
        tensors.append(a.reshape(2 ** len(held[k]), 2, 1, -1))
    return ff.chain.State(tensors)


def dense(state):
    u = np.ones((1, 1, 1))
    for a in state.tensors:
        u = np.einsum("ipl,lsqr->ispqr", u, a)
        u = u.reshape(u.shape[0] * u.shape[1], -1, a.shape[-1])
        # Keeps the purification no larger than it need be.
        flat = np.linalg.qr(u.transpose(1, 0, 2).reshape(u.shape[1], -1), mode="r")
        u = flat.reshape(len(flat), len(u), -1).transpose(1, 0, 2)
    rho = u[..., 0] @ u[..., 0].conj().T
    return rho / rho.trace()


def trace_distance(a, b):
    return abs(np.linalg.eigvalsh(a - b)).sum() / 2

"""Processes and their data, simulated with QuTiP and NumPy alone."""

import functools
import itertools
from dataclasses import dataclass

import numpy as np
import qutip as qt

import fockfit as ff
import reference as ref

PAULIS = np.array([one.full() for one in (qt.qeye(2), qt.sigmax(), qt.sigmay(), qt.sigmaz())])
CARDINAL = [
    np.array(ket) / np.linalg.norm(ket)
    for ket in ([1, 0], [0, 1], [1, 1], [1, 1j], [1, -1], [1, -1j])
]
#: A turn about a skew axis, so that no entry of its transfer matrix is like another.
TURN = (-0.4j * (qt.sigmax() + 2 * qt.sigmay() - 1.5 * qt.sigmaz())).expm().full()


@dataclass
class Experiment:
    """kraus[operator, output level, input level] is the truth."""

    inputs: list
    kraus: np.ndarray
    gate: np.ndarray
    dims: tuple
    code: np.ndarray | None = None

    def apply(self, state):
        rho = np.outer(state, state.conj()) if state.ndim == 1 else state
        return (self.kraus @ rho @ self.kraus.conj().swapaxes(1, 2)).sum(axis=0)

    @functools.cached_property
    def outputs(self):
        return [self.apply(one) for one in self.inputs]

    def fidelity(self, gate=None):
        gate = self.gate if gate is None else gate
        overlaps = np.einsum("ai,rai->r", gate.conj(), self.kraus)
        return float((abs(overlaps) ** 2).sum() / np.linalg.norm(gate) ** 4)

    def ptm(self):
        words = self.code.shape[1]
        paulis = PAULIS if words == 2 else [np.kron(a, b) for a in PAULIS for b in PAULIS]
        into = np.eye(words) if self.kraus.shape[2] == words else self.code
        images = [self.apply(into @ one @ into.conj().T) for one in paulis]
        seen = [self.code.conj().T @ one @ self.code for one in images]
        return np.einsum("iab,jba->ij", paulis, seen).real / words

    def parities(self, rng, alpha, sigma=0.04):
        operators = _parity_operators(alpha.tobytes(), alpha.shape, self.dims)
        exact = (operators @ np.reshape(self.outputs, (len(self.inputs), -1)).T.conj()).real.T
        noisy = exact + sigma * rng.normal(size=exact.shape)
        return [ff.Wigner(alpha, one, parity=True, sigma=sigma or None) for one in noisy]


@functools.lru_cache(maxsize=4)
def _parity_operators(points, shape, dims):
    alpha = np.frombuffer(points, complex).reshape(shape[0], -1)
    each = [np.pi / 2 * ref.wigner_factors(alpha[:, k], d) for k, d in enumerate(dims)]
    return ref.kron_rows(each).reshape(len(alpha), -1)


def square(extent, count):
    return ref.square_grid(extent, count).ravel()


def kraus_of(hamiltonian, jumps, least=1e-12):
    """Of the evolution for a time of 1."""
    choi = qt.to_choi(qt.liouvillian(hamiltonian, jumps).expm()).full()
    weights, vectors = np.linalg.eigh(choi)
    kept = (vectors * np.sqrt(abs(weights)))[:, weights > least]
    return kept.T[::-1].reshape(-1, *hamiltonian.shape).swapaxes(1, 2)


def binomial_code(dim):
    return np.pad(
        np.array([[1, 0, 0, 0, 1], [0, 0, 2**0.5, 0, 0]]).T / 2**0.5, ((0, dim - 5), (0, 0))
    )


@functools.cache
def binomial(dim=10, count=6, loss=0.01):
    """TURN within the code, while the cavity loses photons and dephases."""
    code, a = binomial_code(6), qt.destroy(6)
    drive = qt.Qobj(code @ (1j * qt.Qobj(TURN).logm()).full() @ code.T)
    kraus = kraus_of(drive, [np.sqrt(loss) * a, np.sqrt(loss / 20) * a.dag() * a]) @ code
    padded = np.pad(kraus, ((0, 0), (0, dim - 6), (0, 0)))
    return Experiment(
        CARDINAL[:count], padded, binomial_code(dim) @ TURN, (dim,), binomial_code(dim)
    )


@functools.cache
def two_qubits(dim=3):
    """A CZ between the lowest two levels of two lossy modes, with some crosstalk."""
    a, b = qt.destroy(dim) & qt.qeye(dim), qt.qeye(dim) & qt.destroy(dim)
    hamiltonian = np.pi * a.dag() * a * b.dag() * b + 0.15 * (1j * a.dag() * b - 1j * b.dag() * a)
    code = np.kron(np.eye(dim, 2), np.eye(dim, 2))
    inputs = [np.kron(x, y) for x, y in itertools.product(CARDINAL[:4], repeat=2)]
    kraus = kraus_of(hamiltonian, [0.15 * a, 0.1 * b]) @ code
    return Experiment(inputs, kraus, code @ np.diag([1, 1, 1, -1]), (dim, dim), code)


@functools.cache
def snap(dim=8, side=5, extent=1.5, loss=0.02, rank=None):
    """Random phases on the levels and then loss, probed by a square of coherent states.

    With a rank, no more photons than rank - 1 are lost.
    """
    phases = np.diag(np.exp(2j * np.pi * np.random.default_rng(7).random(dim)))
    a, decay = qt.destroy(dim).full(), np.diag((1 - loss) ** (np.arange(dim) / 2))
    kraus = [decay]
    for lost in range(1, rank or dim):
        kraus.append(kraus[-1] @ a * np.sqrt(loss / lost))
    kraus = np.array(kraus) / np.sqrt((np.array(kraus) ** 2).sum(axis=(0, 1)))
    probes = [qt.coherent(dim, x, method="analytic").unit() for x in square(extent, side)]
    inputs = [one.full().ravel() for one in probes]
    return Experiment(inputs, kraus @ phases, phases, (dim,), binomial_code(dim))

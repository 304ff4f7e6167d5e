"""States and experiments that are simulated with NumPy and SciPy. Nothing here calls fockfit."""

import functools

import numpy as np
from scipy import linalg, sparse, special, stats
from scipy.sparse.linalg import expm_multiply

import reference as ref

GRID = ref.square_grid(4, 41)
#: The levels in which a state of one mode is made. Fits have fewer.
LEVELS = 40


def density(state):
    state = np.asarray(state, complex)
    rho = np.outer(state, state.conj()) if state.ndim == 1 else state
    return rho / rho.trace()


def lowering(dim=LEVELS):
    return np.diag(np.sqrt(np.arange(1.0, dim)), 1)


def fock(n, dim=LEVELS):
    return np.eye(dim, dtype=complex)[n]


def coherent(alpha, dim=LEVELS):
    n = np.arange(dim)
    return np.sqrt(stats.poisson.pmf(n, abs(alpha) ** 2)) * np.exp(1j * n * np.angle(alpha))


def cat(alpha, dim=LEVELS):
    ket = coherent(alpha, dim) + coherent(-alpha, dim)
    return ket / np.linalg.norm(ket)


def thermal(photons, dim=LEVELS):
    return density(np.diag((photons / (1 + photons)) ** np.arange(dim)))


def _after(generator, state):
    """The unitary is made in three times the levels."""
    dim = len(state)
    g = generator(lowering(3 * dim))
    u = linalg.expm(g - g.conj().T)[:dim, :dim]
    return density(u @ density(state) @ u.conj().T)


def squeezed(z, state=None):
    return _after(lambda a: np.conj(z) * a @ a / 2, fock(0) if state is None else state)


def displaced(beta, state):
    return _after(lambda a: beta * a.T, state)


def turned(state, rotation, kerr=0.0):
    n = np.arange(len(state))
    phases = np.exp(-1j * (rotation * n + kerr * n * (n - 1) / 2))
    return density(state) * np.outer(phases, phases.conj())


def through(kraus, state, modes=1):
    """The same channel on each mode."""
    d = len(kraus[0])
    if modes == 1:
        return density(np.sum(kraus @ density(state) @ np.conj(kraus).swapaxes(1, 2), axis=0))
    rho = density(state).reshape((d,) * 2 * modes)
    transfer = np.einsum("kab,kcd->acbd", kraus, np.conj(kraus), optimize=True)
    for k in range(modes):
        own = (k, modes + k)
        rho = np.moveaxis(np.tensordot(transfer, rho, ((2, 3), own)), (0, 1), own)
    return density(rho.reshape(d**modes, -1))


def lossy(state, loss, modes=1):
    d = round(len(state) ** (1 / modes))
    kraus = [np.diag(stats.binom.pmf(k, range(k, d), loss) ** 0.5, k) for k in range(d)]
    return through(kraus, state, modes)


def heated(state, photons):
    d, chance = len(state), 1 / (1 + photons)
    kraus = [np.diag(stats.nbinom.pmf(k, range(1, d - k + 1), chance) ** 0.5, -k) for k in range(d)]
    return through(kraus, state)


def dephased(state, variance):
    n = np.arange(len(state))
    return density(state) * np.exp(-variance * np.subtract.outer(n, n) ** 2 / 2)


RATES = ("loss_rate", "thermal_photons", "dephasing_rate", "detuning", "kerr")


def liouvillian(rates, dim):
    """For rho.ravel(), with the rates in the order of RATES."""
    loss, warmth, dephasing, detuning, kerr = rates
    a, one = sparse.csr_array(lowering(dim)), sparse.identity(dim)
    n = a.T @ a
    h = detuning * n + kerr * (n @ n - n) / 2
    total = -1j * (sparse.kron(h, one) - sparse.kron(one, h))
    for rate, c in ((loss * (1 + warmth), a), (loss * warmth, a.T), (2 * dephasing, n)):
        total += rate * (sparse.kron(c, c) - sparse.kronsum(c.T @ c, c.T @ c) / 2)
    return sparse.csr_array(total)


def evolved(state, times, rates):
    """The state is that at the first of the times, which rise."""
    states, generator = [density(state)], liouvillian(rates, len(state))
    for gap in np.diff(times):
        flat = expm_multiply(gap * generator, states[-1].ravel())
        states.append(flat.reshape(len(state), -1))
    return np.array(states)


def cramer_rao(state, times, rates, sigma=0.05):
    """The least standard deviation of each rate from parities on GRID at equally spaced times, if
    the first state may be any Hermitian matrix of trace 1."""
    dim, rates = len(state), np.array(rates, float)
    units = np.eye(dim * dim).reshape(-1, dim, dim)
    changes = (units + units.swapaxes(1, 2)) + 1j * (units - units.swapaxes(1, 2))
    changes -= np.einsum("kii,ab->kab", changes, units[0])
    firsts = changes[1:].reshape(-1, dim * dim).T
    moves = np.diag(np.where(np.arange(5) == 1, 1e-6, 1e-6 / times[-1]))
    slopes = [evolved(state, times, rates + m) - evolved(state, times, rates - m) for m in moves]
    slopes = np.reshape(slopes, (5, len(times), -1)) / (2 * moves.diagonal())[:, None, None]
    step = linalg.expm((times[1] - times[0]) * liouvillian(rates, dim).toarray())
    information = 0
    for k in range(len(times)):
        columns = np.ascontiguousarray(np.vstack([slopes[:, k], firsts.T]))
        design = columns.view(float) @ _grid_operators(dim).T / sigma
        information, firsts = information + design @ design.T, step @ firsts
    rest = information[:5, 5:] @ np.linalg.solve(information[5:, 5:], information[5:, :5])
    return np.sqrt(np.linalg.inv(information[:5, :5] - rest).diagonal())


def padded(rho, dim=LEVELS):
    return np.pad(rho, (0, dim - len(rho)))


def trace_distance(a, b):
    dim = max(len(a), len(b))
    return abs(np.linalg.eigvalsh(padded(a, dim) - padded(b, dim))).sum() / 2


@functools.cache
def _grid_operators(dim):
    return np.pi / 2 * ref.wigner_factors(GRID, dim).reshape(GRID.size, -1).view(float)


def parities(state, rng=None, sigma=0.05):
    """On GRID. They are exact without `rng`."""
    rho = np.ascontiguousarray(density(state))
    exact = (_grid_operators(len(rho)) @ rho.ravel().view(float)).reshape(GRID.shape)
    return exact if rng is None else rng.normal(exact, sigma)


def joint_parities(rho, alpha):
    """Of modes with equal levels, at alpha[point, mode]."""
    modes = alpha.shape[1]
    d = round(len(rho) ** (1 / modes))
    order = np.arange(2 * modes).reshape(2, modes)[::-1].T.ravel()
    tensor = rho.reshape((d,) * 2 * modes).transpose(order).reshape(d * d, -1)
    values = []
    for part in np.array_split(alpha, -(-len(alpha) // 2000)):
        first, *others = (np.pi / 2 * ref.wigner_factors(a, d).reshape(len(a), -1) for a in part.T)
        left = first @ tensor
        for factor in others:
            left = (factor[:, None] @ left.reshape(len(part), d * d, -1))[:, 0]
        values.append(left[:, 0].real)
    return np.concatenate(values)


def _drawn(weights, count, rng):
    total = np.cumsum(np.maximum(weights, 0))
    return np.searchsorted(total, total[-1] * rng.random(count))


_X = np.linspace(-9, 9, 3601)


@functools.cache
def _hermite(dim):
    return ref.hermite_functions(_X, dim)


def quadratures(state, rng, shots=20_000, efficiency=0.8, phases=20):
    """(theta, x)."""
    rho = density(state) if efficiency == 1 else lossy(state, 1 - efficiency)
    theta, h = np.pi * np.arange(phases) / phases, _hermite(len(rho))
    densities = (np.sum(h * (turned(rho, angle).real @ h), axis=0) for angle in theta)
    x = np.concatenate([_X[_drawn(p, shots // phases, rng)] for p in densities])
    return np.repeat(theta, shots // phases), x + 0.005 * (rng.random(len(x)) - 0.5)


_PLANE = ref.square_grid(6.5, 261).ravel()


@functools.cache
def _coherent_states(dim):
    n = np.arange(dim)[:, None]
    return np.exp(-(abs(_PLANE) ** 2) / 2) * _PLANE**n / np.sqrt(special.factorial(n))


def heterodyne_shots(state, rng, shots=20_000, noise=0.0):
    """The lattice of outcomes adds 0.0004 photons of noise."""
    kets = _coherent_states(len(state))
    q = np.sum(kets.conj() * (density(state) @ kets), axis=0).real
    blur = 0.05 * (rng.random((shots, 2)) - 0.5) + rng.normal(0, np.sqrt(noise / 2), (shots, 2))
    return _PLANE[_drawn(q, shots, rng)] + blur.view(complex)[:, 0]

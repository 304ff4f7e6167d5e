"""Effective samples per second, against the random walk of Lukens et al., New J. Phys. 22, 063038.

The baseline is favoured: it starts at the fit, its set-up and tuning are not timed, many chains
share each product, and it gets the better of two priors. Our time is that of the whole call.
"""

import time
from collections.abc import Callable

import numpy as np

import fockfit as ff
from common import Array, Report, arguments, random_state, seconds, square_grid, timed
from experiments import MEASUREMENTS, TARGETS, Dims

#: With more, each chain is too short to mix in the time. With fewer, Python's overhead shows.
CHAINS = 8
#: The paper's tuning: after each round, steps grow or shrink to keep the acceptance in this range.
ROUND, ACCEPTANCE, STEP_FACTOR = 50, (0.1, 0.3), 1.1
#: Our rate varies by a factor of two from one short call to the next, so this many are pooled.
SEEDS = 8

#: The log-likelihood of each of a stack of states.
Likelihood = Callable[[Array], Array]


def packed(matrices: Array) -> Array:
    """Hermitian matrices as real vectors with the same inner products."""
    return np.asarray((matrices.real + matrices.imag).reshape(len(matrices), -1))


def likelihood_of(data: ff.Data, dims: Dims) -> Likelihood:
    rows = packed(data.operators(dims))
    if not isinstance(data, ff.Wigner):
        columns = np.ascontiguousarray(rows.T)
        return lambda states: np.log(packed(states) @ columns).sum(axis=1)
    sigma = np.broadcast_to(np.asarray(data.sigma), np.shape(data.values)).ravel()
    # The triangular factor has no more rows than there are parameters.
    q, r = np.linalg.qr(rows / sigma[:, None])
    values = q.T @ (np.ravel(data.values) / sigma)
    return lambda states: -((packed(states) @ r.T - values) ** 2).sum(axis=1) / 2


class RandomWalk:
    """Preconditioned Crank-Nicolson steps on D kets, and log-normal ones on their Gamma weights."""

    def __init__(self, likelihood: Likelihood, fit: Array, shape: float) -> None:
        self._likelihood, self._shape, self._rng = likelihood, shape, np.random.default_rng(0)
        weights, vectors = np.linalg.eigh(fit)
        size = len(fit)
        self._logs = np.tile(np.log(size * shape * np.maximum(weights, 1e-4)), (CHAINS, 1))
        self._kets = np.tile(np.sqrt(2 * size) * vectors.T, (CHAINS, 1, 1))
        self._step = 0.01
        self.states, self._density = self._at(self._logs, self._kets)

    def _at(self, logs: Array, kets: Array) -> tuple[Array, Array]:
        weights, parts = np.exp(logs), kets.view(float)
        shares = (
            weights / weights.sum(axis=1, keepdims=True) / np.einsum("cji,cji->cj", parts, parts)
        )
        states = (kets * shares[..., None]).swapaxes(1, 2) @ kets.conj()
        return states, self._likelihood(states) + (self._shape * logs - weights).sum(axis=1)

    def round(self, tune: bool) -> None:
        """Take ROUND steps."""
        rng, step, accepted = self._rng, self._step, 0
        moves = step * rng.standard_normal((ROUND, *self._logs.shape))
        noise = step * rng.standard_normal((ROUND, *self._kets.view(float).shape)).view(complex)
        for move, kick, bar in zip(moves, noise, np.log(rng.random((ROUND, CHAINS))), strict=True):
            logs, kets = self._logs + move, np.sqrt(1 - step**2) * self._kets + kick
            states, density = self._at(logs, kets)
            taken = bar < density - self._density
            self._logs[taken], self._kets[taken] = logs[taken], kets[taken]
            self.states[taken], self._density[taken] = states[taken], density[taken]
            accepted += int(taken.sum())
        share = accepted / ROUND / CHAINS
        if tune and not ACCEPTANCE[0] < share < ACCEPTANCE[1]:
            self._step = min(step * STEP_FACTOR ** np.sign(share - ACCEPTANCE[0]), 1)


def effective_size(draws: Array) -> float:
    """Of draws[chain, step], by Geyer's positive pairs of autocorrelations across split chains."""
    length = draws.shape[1] // 2
    draws = draws[:, : 2 * length].reshape(-1, length)
    power = abs(np.fft.rfft(draws - draws.mean(axis=1, keepdims=True), 2 * length)) ** 2
    within = np.fft.irfft(power).mean(axis=0)[: length - length % 2] / length
    correlation = 1 - (within[0] - within) / (within[0] + draws.mean(axis=1).var(ddof=1))
    pairs = np.minimum.accumulate(correlation.reshape(-1, 2).sum(axis=1))
    return float(draws.size / max(2 * pairs[pairs > 0].sum() - 1, 1))


def watched(states: Array, truth: Array) -> Array:
    """The purity, and the overlap with the true state."""
    rows = packed(states)
    return np.array([(rows**2).sum(axis=1), rows @ packed(truth[None])[0]])


def walk(data: ff.Data, dims: Dims, truth: Array, shape: float, duration: float) -> float:
    """The effective sample size after this many seconds, which follow half as many of tuning."""
    walker = RandomWalk(likelihood_of(data, dims), ff.reconstruct(data, dims).rho, shape)
    for tune in (True, False):
        end = time.perf_counter() + duration / (1 + tune)
        draws: list[Array] = []
        while time.perf_counter() < end or len(draws) < 4:
            walker.round(tune)
            draws.append(watched(walker.states, truth))
    return min(map(effective_size, np.stack(draws, axis=-1)))


def sample(data: ff.Data, dims: Dims, truth: Array, seed: int) -> tuple[float, float]:
    """The effective sample size of one call of `ff.posterior`, and its seconds."""
    took, p = timed(lambda: ff.posterior(data, dims, seed=seed, progress=False), 0)
    return min(effective_size(one.reshape(4, -1)) for one in watched(p.states, truth)), took


def from_table(state: str, data: str) -> tuple[ff.Data, Dims, Array]:
    rho, dims = TARGETS[state].prepared("lossy"), TARGETS[state].dims
    return MEASUREMENTS[data](rho, dims, np.random.default_rng(0)), dims, rho


def random_case(dim: int, alpha: Array, sigma: float) -> tuple[ff.Data, Dims, Array]:
    rho = 0.9 * random_state(dim, 1) + 0.1 * random_state(dim, 2, 1)
    return ff.simulate.wigner(rho, dim, alpha, sigma=sigma, parity=True), (dim,), rho


CASES: dict[str, Callable[[], tuple[ff.Data, Dims, Array]]] = {
    "rank 3, 6 levels, 49 parities": lambda: random_case(6, square_grid(1.4, 7), 0.03),
    "rank 3, 10 levels, 961 parities": lambda: random_case(10, square_grid(3, 31), 0.05),
    "lossy cat, 20 levels, 1,681 parities": lambda: from_table("cat", "parity"),
    "lossy W state, 4 modes, 20,000 heterodyne shots": lambda: from_table("W", "heterodyne"),
}

if __name__ == "__main__":
    chosen = arguments(__doc__, list(CASES))
    duration = 0.1 if chosen.quick else 20
    report = Report(chosen.out / "sampler.md")
    report.table("Effective samples", "case", "posterior", "random walk", "ratio of rates")
    for name in chosen.only[:1] if chosen.quick else chosen.only:
        data, dims, truth = CASES[name]()
        ours, took = np.mean([sample(data, dims, truth, seed) for seed in range(SEEDS)], axis=0)
        theirs = max(walk(data, dims, truth, shape, duration) for shape in (1, 0.1))
        rates = (f"{n:.0f} in {seconds(t)}" for n, t in ((ours, took), (theirs, duration)))
        report.row(name, *rates, f"{ours / took / (theirs / duration):,.0f}x")

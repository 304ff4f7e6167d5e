"""How often a fit to correct data gets a warning."""

import collections
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import fockfit as ff
from common import Array, Report, arguments, random_state, square_grid

Rng = np.random.Generator
Dims = tuple[int, ...]


def any_state(rng: Rng, modes: int) -> tuple[Array, Dims]:
    """Pure or mixed, in dims that hold all of it, with up to six levels to spare."""
    seed = int(rng.integers(2**31))
    if modes > 1:
        dims = tuple(rng.integers(2, 5 if modes == 2 else 3, modes).tolist())
        rank = min(int(rng.choice([1, 2, 99])), math.prod(dims))
        state = random_state(math.prod(dims), rank, seed) if seed % 3 else ff.states.w(dims)
        return state, dims
    dim, alpha = int(rng.integers(2, 13)), rng.uniform(0.5, 2.2) * np.exp(1j * rng.uniform(0, 7))
    choices: list[Callable[[], Array]] = [
        lambda: ff.states.fock(dim, int(rng.integers(dim))),
        lambda: ff.states.coherent(18, alpha),
        lambda: ff.states.cat(18, alpha),
        lambda: ff.states.thermal(16, rng.uniform(0.05, 0.8)),
        lambda: random_state(dim, 1, seed),
        lambda: random_state(dim, 2, seed),
        lambda: random_state(dim, dim, seed),
    ]
    state = np.pad(choices[seed % len(choices)](), (0, int(rng.choice([0, 0, 2, 6]))))
    return state, (len(state),)


def places(rng: Rng, dims: Dims) -> Array:
    """Points that cover the state."""
    if len(dims) > 1:
        return rng.normal(0, 0.8, (3000, 2 * len(dims))).view(complex)
    extent = math.sqrt(dims[0]) + rng.uniform(0.5, 1.5)
    if rng.random() < 0.3:
        return rng.uniform(-extent, extent, (int(rng.integers(1000, 4000)), 2)).view(complex)[:, 0]
    return square_grid(extent, int(rng.integers(int(6 + 4 * extent), 62))).ravel()


def noisy(rng: Rng, exact: Array, known: bool) -> tuple[Array, Array | None]:
    """Noise of 0.3% to 10% of the largest value, which half the time varies with the signal."""
    size = abs(exact) / abs(exact).max()
    sigma = abs(exact).max() * 10 ** rng.uniform(-2.5, -1) * np.sqrt(1 + rng.choice([0, 8]) * size)
    seen = rng.normal(exact.real, sigma)
    if np.iscomplexobj(exact):
        seen = seen + 1j * rng.normal(exact.imag, sigma)
    return seen, sigma if known else None


def values_of(kind: str, known: bool) -> Callable[[Rng, Array, Dims], Any]:
    def measure(rng: Rng, state: Array, dims: Dims) -> ff.Data:
        alpha = places(rng, dims)
        noise, n = rng.choice([0, 0.3]), rng.integers(0, 4, alpha.shape)
        shape = (3 * math.prod(dims) ** 2, math.prod(dims), 2)
        kets = rng.normal(size=shape).view(complex) if kind == "custom" else np.ones((1, 1, 1))
        angle = rng.uniform(2, 4, len(dims)).tolist() if kind == "generalised parity" else np.pi
        make: Callable[..., ff.Data] = {
            "Wigner": lambda y, s: ff.Wigner(alpha, y, sigma=s),
            "Husimi": lambda y, s: ff.Husimi(alpha, y, sigma=s, noise=noise),
            "photon number": lambda y, s: ff.PhotonNumber(alpha, n, y, sigma=s),
            "characteristic": lambda y, s: ff.Characteristic(2 * alpha, y + 0j, sigma=s),
            "generalised parity": lambda y, s: ff.Wigner(
                alpha, y, sigma=s, parity=True, angle=angle
            ),
            "custom": lambda y, s: ff.Custom([kets * kets.conj().swapaxes(1, 2)], y, sigma=s),
        }[kind]
        blank = make(np.zeros(len(kets if kind == "custom" else alpha)), None)
        return make(*noisy(rng, np.asarray(blank.predict(state, dims)), known))

    return measure


def single_parities(rng: Rng, state: Array, dims: Dims) -> ff.Data:
    alpha, repeats = places(rng, dims), int(rng.choice([1, 30, 1000]))
    parity = ff.simulate.wigner(state, dims, alpha, parity=True).values
    even = rng.binomial(repeats, np.clip((1 + parity) / 2, 0, 1)) / repeats
    return ff.Wigner(alpha, 2 * even - 1, parity=True)


def readouts_of(kind: str) -> Callable[[Rng, Array, Dims], ff.Data]:
    """From 1 to 1,000 at a point, which half the time are misread."""

    def measure(rng: Rng, state: Array, dims: Dims) -> ff.Data:
        alpha, shots = places(rng, dims), int(rng.choice([1, 3, 10, 100, 1000]))
        wrong, n = rng.choice([0, 0.1]) * rng.random(2), rng.integers(0, 4, alpha.shape)
        make: Callable[..., ff.Data] = {
            "parity": lambda y, **how: ff.Wigner(alpha, y, parity=True, **how),
            "photon number": lambda y, **how: ff.PhotonNumber(alpha, n, y, **how),
            "characteristic": lambda y, **how: ff.Characteristic(2 * alpha, y + 0j, **how),
        }[kind]
        exact = np.asarray(make(np.zeros(len(alpha))).predict(state, dims))
        lower = 0 if kind == "photon number" else -1
        chance = np.interp(exact.view(float), [lower, 1], [wrong[1], 1 - wrong[0]])
        means = lower + (1 - lower) * rng.binomial(shots, chance) / shots
        return make(means.view(exact.dtype), shots=shots, readout=wrong)

    return measure


def count(rng: Rng) -> int:
    return int(10 ** rng.uniform(3, 5))


def heterodyne(rng: Rng, state: Array, dims: Dims) -> ff.Heterodyne:
    noise, seed = rng.choice([0, 0, 0.3, 2]), int(rng.integers(2**31))
    return ff.simulate.heterodyne(state, dims, count(rng), noise=noise, seed=seed)


def homodyne(rng: Rng, state: Array, dims: Dims) -> ff.Homodyne:
    shots, phases = count(rng), int(rng.choice([max(dims) + 1, 1000]))
    theta = np.pi / phases * rng.integers(0, phases, (shots, len(dims))).squeeze()
    efficiency, seed = rng.choice([1, 0.7]), int(rng.integers(2**31))
    return ff.simulate.homodyne(state, dims, shots, theta=theta, efficiency=efficiency, seed=seed)


def digitised(rng: Rng, state: Array, dims: Dims) -> ff.Data:
    """Quadratures in steps of 0.05 to 0.2, each with its count."""
    data, step = homodyne(rng, state, dims), rng.uniform(0.05, 0.2)
    rows = np.c_[data.theta, step * np.round(data.x / step)]
    rows, counts = np.unique(rows, axis=0, return_counts=True)
    return ff.Homodyne(*rows.T, efficiency=data.efficiency, counts=counts)


def histogram(rng: Rng, state: Array, dims: Dims) -> ff.Data:
    """As counts, shares or weights that are no multiples of anything."""
    data = heterodyne(rng, state, dims)
    extent = math.sqrt(dims[0]) + 3 * math.sqrt(1 + data.noise)
    edges = np.linspace(-extent, extent, int(rng.integers(16, 60)))
    counts = np.histogram2d(data.shots.imag, data.shots.real, [edges, edges])[0]
    scale = [1, 1 / counts.sum(), rng.normal(1e-3, 1e-6, counts.shape)][rng.integers(3)]
    return ff.Heterodyne.histogram(scale * counts, edges, edges, noise=data.noise)


def homodyne_histogram(rng: Rng, state: Array, dims: Dims) -> ff.Data:
    phases, extent = int(rng.choice([dims[0] + 1, 40])), math.sqrt(2 * dims[0]) + 3
    edges = np.linspace(-extent, extent, int(rng.integers(30, 200)))
    settings = {"efficiency": rng.choice([1, 0.7]), "seed": int(rng.integers(2**31))}
    theta = np.pi / phases * np.arange(phases)
    return ff.simulate.homodyne(state, dims, count(rng), theta=theta, edges=edges, **settings)


def beside_a_qubit(of_values: bool) -> Callable[[Rng, Array, Dims], Any]:
    """For a state whose first mode is the qubit."""

    def measure(rng: Rng, state: Array, dims: Dims) -> list[ff.WithQubit]:
        seed, sigma = int(rng.integers(2**31)), 10 ** rng.uniform(-2.5, -1)
        how: Callable[..., ff.Data] = (
            partial(ff.simulate.wigner, alpha=places(rng, dims[1:]), sigma=sigma, parity=True)
            if of_values
            else partial(
                getattr(ff.simulate, rng.choice(["heterodyne", "homodyne"])), shots=count(rng)
            )
        )
        bases = "IXYZ" if of_values else "XYZ"
        return [s for b in bases for s in ff.simulate.with_qubit(b, how, state, dims, seed=seed)]

    return measure


def entangled(rng: Rng, state: Array) -> Array:
    """A qubit in a random superposition turns the phase of one mode's state."""
    turn, share = np.exp(1j * rng.uniform(0, 7) * np.arange(len(state))), rng.uniform(0.1, 0.9)
    gate = np.r_[math.sqrt(share) * np.eye(len(state)), math.sqrt(1 - share) * np.diag(turn)]
    return np.asarray(gate @ state if state.ndim == 1 else gate @ state @ gate.conj().T)


def joint(rng: Rng, state: Array, dims: Dims) -> list[ff.Data]:
    return [
        measure(rng, state, dims) for measure in (values_of("Wigner", True), heterodyne, homodyne)
    ]


KINDS: dict[str, tuple[Callable[[Rng, Array, Dims], Any], list[int]]] = {
    **{
        name + ("" if known else ", no sigma"): (values_of(name, known), modes)
        for name, modes in [
            ("Wigner", [1, 1, 2]),
            ("Husimi", [1, 1, 2]),
            ("photon number", [1]),
            ("custom", [1]),
        ]
        for known in (True, False)
    },
    "parity from counts": (single_parities, [1, 1, 2]),
    "heterodyne": (heterodyne, [1, 1, 2, 4]),
    "histogram": (histogram, [1]),
    "homodyne": (homodyne, [1, 1, 2, 4]),
    "homodyne, digitised": (digitised, [1]),
    "joint": (joint, [1, 2]),
    "characteristic": (values_of("characteristic", True), [1, 1, 2]),
    "characteristic, no sigma": (values_of("characteristic", False), [1, 1, 2]),
    "generalised parity": (values_of("generalised parity", True), [1, 2]),
    "homodyne histogram": (homodyne_histogram, [1]),
    "qubit and parity": (beside_a_qubit(of_values=True), [1]),
    "qubit and shots": (beside_a_qubit(of_values=False), [1]),
    "parity readouts": (readouts_of("parity"), [1, 1, 2]),
    "photon number readouts": (readouts_of("photon number"), [1]),
    "characteristic readouts": (readouts_of("characteristic"), [1, 1, 2]),
}


#: This warning is about weak data, not wrong ones. It is counted apart, with its fits' fidelity.
TOO_WEAK = "cannot tell the fit from a very different state"


def fit_of(kind: str, seed: int) -> tuple[list[str], float]:
    """The warnings, and the fidelity to the true state."""
    rng = np.random.default_rng([seed, list(KINDS).index(kind)])
    measure, modes = KINDS[kind]
    state, dims = any_state(rng, int(rng.choice(modes)))
    if kind.startswith("qubit"):
        state, dims = entangled(rng, state), (2, *dims)
    fit = ff.reconstruct(measure(rng, state, dims), dims, progress=False)
    return fit.warnings, fit.fidelity(state)


if __name__ == "__main__":
    chosen = arguments(__doc__, list(KINDS))
    total = 2 if chosen.quick else 500
    report = Report(chosen.out / "alarms.md")
    columns = ("false alarms", "too weak", "their median F", "that of the rest", "which alarms")
    report.table(f"Warnings, of {total} fits", "data", *columns)
    for kind in chosen.only:
        fits = [fit_of(kind, seed) for seed in range(10_000, 10_000 + total)]
        false = [said[0] for said, _ in fits if any(TOO_WEAK not in one for one in said)]
        weak = np.array([TOO_WEAK in " ".join(said) for said, _ in fits])
        fidelities = np.array([fidelity for _, fidelity in fits])
        medians = (f"{np.median(fidelities[x]):.2f}" if x.any() else "" for x in (weak, ~weak))
        names = collections.Counter(one.split(":")[0] for one in false)
        which = "; ".join(f"{name} ({n})" for name, n in names.most_common())
        report.row(kind, f"{len(false) / total:.1%}", f"{weak.mean():.1%}", *medians, which)

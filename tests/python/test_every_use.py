"""These kinds of data go wherever the others do. Their own tests check their operators."""

import pickle
from functools import partial

import numpy as np
import pytest

import fockfit as ff
import reference as ref
from fockfit import simulate

EDGES = np.r_[-np.inf, np.linspace(-4, 4, 25), np.inf]
PHASES = np.arange(9) * np.pi / 9


def points(dims, seed):
    return ref.points((800, len(dims)), 0.9, seed).squeeze()


def beside_a_qubit(paulis, measure):
    return lambda rho, dims, seed: [
        one for pauli in paulis for one in simulate.with_qubit(pauli, measure, rho, dims, seed=seed)
    ]


def characteristic(rho, dims, seed):
    return simulate.characteristic(rho, dims, points(dims, seed), sigma=0.02, seed=seed)


def generalised(rho, dims, seed):
    angle = (2.2, 2.7)[: len(dims)]
    alpha = points(dims, seed)
    return simulate.wigner(rho, dims, alpha, sigma=0.02, parity=True, angle=angle, seed=seed)


def readouts(rho, dims, seed):
    alpha, shots = points(dims, seed), 1500 + np.arange(800)
    even = 0.05 + 0.93 * (1 + simulate.wigner(rho, dims, alpha, parity=True).values) / 2
    means = 2 * np.random.default_rng(seed).binomial(shots, even) / shots - 1
    return ff.Wigner(alpha, means, parity=True, shots=shots, readout=(0.02, 0.05))


def binned(rho, dims, seed):
    return simulate.homodyne(
        rho, dims, 20_000, theta=PHASES, edges=EDGES, efficiency=0.9, seed=seed
    )


def heterodyne(rho, dims, seed, shots=6000):
    return simulate.heterodyne(rho, dims, shots, seed=seed)


def homodyne(rho, dims, seed):
    return simulate.homodyne(rho, dims, 4000, seed=seed)


#: What measures a state, in small dims and in those for which a stream keeps a sample.
KINDS = {
    "characteristic": (characteristic, (4,), (42,)),
    "characteristic of two": (characteristic, (2, 3), (6, 7)),
    "angle": (generalised, (3, 2), (7, 6)),
    "readouts": (readouts, (4,), (42,)),
    "readouts of two": (readouts, (2, 3), (6, 7)),
    "homodyne histogram": (binned, (4,), (42,)),
    "heterodyne": (partial(heterodyne, shots=18_000), (4,), (42,)),
    "qubit and values": (beside_a_qubit("IXYZ", generalised), (2, 3), (2, 21)),
    "qubit and complex values": (beside_a_qubit("IXYZ", characteristic), (2, 2, 2), (2, 5, 5)),
    "qubit and heterodyne": (beside_a_qubit("XYZ", heterodyne), (2, 3), (2, 21)),
    "qubit and homodyne of two": (beside_a_qubit("XYZ", homodyne), (2, 2, 2), (2, 5, 5)),
    "qubit and histogram": (beside_a_qubit("XYZ", binned), (2, 3), (2, 21)),
}


@pytest.fixture(params=KINDS)
def case(request):
    measure, dims, large = KINDS[request.param]
    ket = ref.points(np.prod(dims), seed=7)
    ket /= np.linalg.norm(ket)
    rho = 0.9 * np.outer(ket, ket.conj()) + 0.1 * ref.random_state(len(ket), 3)
    return lambda seed=0: measure(rho, dims, seed), dims, large, ket, rho


def test_every_solver(case):
    data, dims, _, _, rho = case[0](), *case[1:]
    best = ff.reconstruct(data, dims)
    assert best.converged
    assert not best.warnings
    assert best.fidelity(rho) > 0.96
    for solver in ("lbfgs", "pgd"):
        r = ff.reconstruct(data, dims, solver=solver)
        assert r.converged
        assert abs(r.objective - best.objective) <= best.tol
    for solver in (ff.SSG(batch_size=1024), ff.ASSGr(batch_size=1024)):
        assert ff.reconstruct(data, dims, solver=solver).fidelity(best) > 0.98


def padded(ket, dims, large):
    return np.pad(ket.reshape(dims), [(0, b - a) for a, b in zip(dims, large, strict=True)]).ravel()


def test_streams_are_stored_and_agree_with_one_fit(case, tmp_path):
    measure, dims, large, _, _ = case
    batches = [np.ravel([measure(seed)]).tolist() for seed in range(2)]
    for levels in (dims, large):
        stream = ff.Stream(levels)
        stream.update(batches[0])
        stream.save(tmp_path / "s.npz")
        resumed = ff.Stream.load(tmp_path / "s.npz")
        for one in (stream, resumed):
            one.update(pickle.loads(pickle.dumps(batches[1])))
        assert np.array_equal(resumed.result().rho, stream.result().rho)
        whole = ff.reconstruct(batches[0] + batches[1], levels, diagnose=False)
        assert resumed.result().fidelity(whole) > 0.99


def test_error_bars(case):
    data, dims, large, ket, rho = case[0](), *case[1:]
    truth, level = np.vdot(ket, rho @ ket).real, 0.999
    e = ff.reconstruct(data, dims).estimate(ket, level)
    assert e.low < truth < e.high < e.low + 0.15
    e = ff.reconstruct(data, large, diagnose=False).estimate(padded(ket, dims, large), level)
    assert e.low < truth < e.high < e.low + 0.4
    p = ff.posterior(data, dims, samples=400)
    low, high = p.interval(lambda state: np.vdot(ket, state @ ket).real, level)
    assert low < truth < high < low + 0.15
    assert p.rhat < 1.1
    assert ff.fidelity(ff.bootstrap(data, dims, replicas=4).states.mean(axis=0), rho) > 0.95


def test_the_figure(case, tmp_path):
    data, dims = case[0](), case[1]
    figure = ff.reconstruct(data, dims).plot(tmp_path / "a.png")
    titles = [ax.get_title() for ax in figure.axes]
    assert titles.count("data \u2212 fit") >= np.size([data])
    assert (tmp_path / "a.png").stat().st_size > 10_000

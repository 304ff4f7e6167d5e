"""The optimum, its certificate, and the options of a fit."""

import math

import numpy as np
import pytest
import qutip

import fockfit as ff
import reference as ref
from problems import SOLVERS, problem


@pytest.mark.parametrize("dim", [32, 100])
@pytest.mark.parametrize("amplitude", [2, 2 * np.exp(0.7j)])
def test_the_cat_of_the_paper(dim, amplitude):
    alpha = ref.square_grid(4, 20)
    lobes = np.exp(alpha.conj() * amplitude) + np.exp(-alpha.conj() * amplitude)
    q = abs(lobes) ** 2 * np.exp(-(abs(alpha) ** 2) - 4) / (2 + 2 * np.exp(-8)) / np.pi
    r = ff.reconstruct(ff.Husimi(alpha, q), dim)
    assert r.converged
    assert r.fidelity(ff.states.cat(dim, amplitude)) > 0.9999
    assert r.warnings == []


@pytest.mark.parametrize("dim", [6, 10])
@pytest.mark.parametrize("seed", range(3))
def test_the_bell_state_of_the_paper(dim, seed):
    rng = np.random.default_rng(seed)
    alpha = rng.uniform(-2, 2, (3000, 2)) + 1j * rng.uniform(-2, 2, (3000, 2))
    values = ref.two_mode_wigner(np.outer(ref.bell(5), ref.bell(5)), alpha, (5, 5))
    r = ff.reconstruct(ff.Wigner(alpha, values), (dim, dim))
    assert r.converged
    assert r.fidelity(ref.bell(dim)) > 0.9999
    assert r.warnings == []


def test_a_binned_cat():
    cat = ff.states.cat(16, 2)
    shots, edges = ff.simulate.heterodyne(cat, 16, 2_000_000).shots, np.arange(-6, 6.1, 0.5)
    counts = np.histogram2d(shots.imag, shots.real, [edges, edges])[0]
    for given in (counts, counts / 7):
        r = ff.reconstruct(ff.Heterodyne.histogram(given, edges, edges), 16)
        assert r.converged
        assert r.fidelity(cat) > 0.98
        assert r.warnings == []


def test_a_qubit_beside_a_cavity():
    rho, alpha = ref.random_state(8, 2), ref.points(400, 0.9)
    paulis = [qutip.qeye(2), qutip.sigmax(), qutip.sigmay(), qutip.sigmaz()] * 100
    parities = ref.wigner_factors(alpha, 4)
    values = ref.expectations(ref.kron_rows([[p.full() for p in paulis], parities]), rho)
    r = ff.reconstruct(ff.Custom([paulis, parities], values), (2, 4))
    assert abs(r.rho - rho).max() < 1e-5
    assert r.to_qutip().dims == [[2, 4], [2, 4]]
    assert r.fidelity(qutip.Qobj(rho, dims=[[2, 4], [2, 4]])) > 0.9999
    assert r.warnings == []


def test_the_gap_of_a_large_state_matches_a_dense_computation():
    dims = (2,) * 8
    data = ff.simulate.heterodyne(ff.states.w(8), dims, 4000)
    kets = np.ones((4000, 1), complex)
    for alpha in data.shots.T:
        one = np.stack([np.ones(4000), alpha], axis=1) * np.exp(-(abs(alpha[:, None]) ** 2) / 2)
        kets = (kets[:, :, None] * one[:, None, :] / np.sqrt(np.pi)).reshape(4000, -1)
    for limit in (3, None):
        r = ff.reconstruct(data, dims, max_iterations=limit)
        p = np.einsum("ia,ia->i", kets.conj() @ r.rho, kets).real
        bound = 4000 * np.log(np.linalg.eigvalsh((kets.T / p) @ kets.conj())[-1] / 4000)
        assert r.objective == pytest.approx(-np.log(p).sum(), rel=1e-12)
        assert bound <= r.gap < 2 * bound
    assert r.converged


def test_tolerances_are_in_statistical_units():
    assert ff.reconstruct(*problem("values")[:2]).tol == pytest.approx(0.016)
    assert ff.reconstruct(*problem("heterodyne")[:2], tol=0.5).tol == 0.5
    assert ff.reconstruct(*problem("heterodyne")[:2], tol=math.inf, solver="lbfgs").converged
    r = ff.reconstruct(*problem("no sigma")[:2])
    assert r.tol == pytest.approx(0.016 * r.objective / 60)
    exact = ff.simulate.wigner(ref.random_state(3, 2), 3, ref.points(50))
    assert ff.reconstruct(exact, 3).tol == pytest.approx(1e-12 * np.sum(exact.values**2))


@pytest.mark.parametrize("name", ["values", "homodyne"])
def test_a_rank_limit_is_stationary_and_keeps_the_true_gap(name):
    data, dims, objective, best = problem(name)
    r = ff.reconstruct(data, dims, rank=1, initial=np.eye(4))
    assert np.linalg.eigvalsh(r.rho)[-2] < 1e-12
    assert r.converged
    assert r.gap >= r.objective - objective(best) > r.tol
    ket = np.linalg.eigh(r.rho)[1][:, -1]
    for nudge in ref.points((20, 4), 1e-3):
        near = (ket + nudge) / np.linalg.norm(ket + nudge)
        assert objective(np.outer(near, near.conj())) > r.objective - r.tol / 100


@pytest.mark.parametrize(
    ("truth", "start"), [([0, 1, 0, 0], [1, 0, 0, 0]), ([0, 0, 0.5, 0.5], [0.5, 0.5, 0, 0])]
)
def test_a_rank_limit_does_not_stop_at_a_saddle(truth, start):
    alpha, rank = ref.square_grid(3, 31), np.count_nonzero(truth)
    values = ref.expectations(ref.wigner_factors(alpha, 4), np.diag(truth))
    data = ff.Wigner(alpha.ravel(), values)
    r = ff.reconstruct(data, 4, rank=rank, initial=np.diag(start))
    assert r.converged
    assert r.populations == pytest.approx(truth, abs=1e-4)
    assert not ff.reconstruct(
        data, 4, rank=rank, initial=np.diag(start), max_iterations=1
    ).converged


@pytest.mark.parametrize("solver", SOLVERS[:3])
def test_initial_is_where_the_fit_starts(solver):
    data, dims, _, best = problem("values")
    start = ff.reconstruct(data, dims, solver=solver, initial=best, max_iterations=0)
    assert abs(start.rho - best).max() < 1e-8
    cold = ff.reconstruct(data, dims, solver=solver)
    assert ff.reconstruct(data, dims, solver=solver, initial=cold).iterations < cold.iterations


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_start_that_forbids_a_shot_is_left_behind(solver):
    data = ff.Heterodyne([0, 1j, 0.5, -1])
    r = ff.reconstruct(data, 2, solver=solver, initial=[0, 1])
    assert r.objective - ff.reconstruct(data, 2).objective < 0.01


def test_the_callback_sees_each_step_and_can_stop():
    data, dims, objective, _ = problem("homodyne")
    seen = []

    def watch(step):
        seen.append((step, objective(step.rho)))
        return step.iteration == 3

    r = ff.reconstruct(data, dims, solver="pgd", callback=watch)
    assert [step.iteration for step, _ in seen] == list(r.history["iteration"]) == [1, 2, 3]
    assert [step.objective for step, _ in seen] == pytest.approx([value for _, value in seen])
    assert "callback" in r.warnings[0]
    with pytest.raises(RuntimeError, match="during the callback"):
        _ = seen[0][0].rho
    with pytest.raises(ZeroDivisionError):
        ff.reconstruct(data, dims, callback=lambda _: 1 / 0)


def test_a_time_limit_ends_on_a_certificate():
    endless = ff.SSG(epochs=10**9, step=1e-9)
    r = ff.reconstruct(*problem("homodyne")[:2], solver=endless, time_limit=0.05)
    assert "time_limit" in r.warnings[0]
    assert math.isfinite(r.gap)


def test_any_layout_of_array_is_read_and_never_changed():
    alpha = np.round(ref.points((12, 10)) * 4) / 4
    values = np.round(ff.wigner(ref.random_state(3, 2), alpha) * 256) / 256
    expected = ff.reconstruct(ff.Wigner(alpha, values), 3).rho
    alpha.flags.writeable = values.flags.writeable = False
    unaligned = np.frombuffer(b"\0" + values.tobytes(), offset=1).reshape(values.shape)
    for a, v in [
        (alpha.tolist(), values.tolist()),
        (np.asfortranarray(alpha), values.astype(">f8")),
        (alpha.astype(np.complex64), values.astype(np.float16)),
        (alpha.ravel()[::-1].copy()[::-1], np.repeat(values, 2)[::2]),
        (alpha[..., None].astype(np.clongdouble), unaligned),
        (alpha.astype(object), values + 0j),
    ]:
        assert np.array_equal(ff.reconstruct(ff.Wigner(a, v), 3).rho, expected)

"""The optimum and its certificate, against CVXPY and against a certificate written in NumPy."""

import math

import cvxpy as cp
import numpy as np
import pytest

import fockfit as ff
import reference as ref
from problems import READOUTS, SOLVERS, problem

PROBLEMS = ["values", "no sigma", "two modes", "heterodyne", "homodyne", "joint", *READOUTS]


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_tight_tolerance_is_met_from_every_start(name):
    data, dims, _, _ = problem(name)
    for seed in range(12):
        assert ff.reconstruct(data, dims, solver="lbfgs", tol=1e-6, seed=seed).converged


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize("solver", SOLVERS[:3])
def test_the_optimum_is_that_of_cvxpy(name, solver):
    data, dims, objective, best = problem(name)
    r = ff.reconstruct(data, dims, solver=solver, tol=1e-6)
    ref.assert_physical(r.rho)
    assert r.converged
    assert r.objective == pytest.approx(objective(r.rho), rel=1e-11)
    assert r.objective == pytest.approx(objective(best), rel=1e-6)
    assert abs(r.rho - best).max() < 1e-3


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize("solver", SOLVERS)
def test_the_gap_is_never_below_the_true_distance(name, solver):
    data, dims, objective, best = problem(name)
    for limit in (0, 1, 3, 10, 200):
        r = ff.reconstruct(data, dims, solver=solver, max_iterations=limit)
        ref.assert_physical(r.rho)
        assert r.objective == pytest.approx(objective(r.rho), rel=1e-11)
        assert r.gap >= objective(r.rho) - objective(best)
        assert r.iterations == len(r.history) <= limit
        assert r.converged == (r.gap <= r.tol)
        assert r.converged != any("did not converge" in w for w in r.warnings)


def per_mode(factors, dims):
    return ref.kron_rows([factors(k, d) for k, d in enumerate(dims)])


def measured(kind, dims, count):
    """Noisy data of a mixed state, their operators, and the loss with its derivative."""
    rho, alpha = ref.random_state(math.prod(dims), 3, 5), ref.points((count, len(dims)), 1.2)
    if kind == "wigner":
        stack = per_mode(lambda k, d: ref.wigner_factors(alpha[:, k], d), dims)
        values = np.random.default_rng(0).normal(ref.expectations(stack, rho), 0.01)
        data = ff.Wigner(alpha, values, sigma=0.01)
        return data, stack, lambda p: 1e4 * cp.sum_squares(p - values), lambda p: 2e4 * (p - values)
    if kind == "homodyne":
        data = ff.simulate.homodyne(rho, dims, count, efficiency=0.8)
        theta, x = (np.reshape(a, (count, -1)) for a in (data.theta, data.x))
        stack = per_mode(lambda k, d: ref.homodyne_operators(theta[:, k], x[:, k], d, 0.8), dims)
    else:
        data = ff.simulate.heterodyne(rho, dims, count)
        shots = data.shots.reshape(count, -1)
        stack = per_mode(lambda k, d: ref.heterodyne_operators(shots[:, k], d), dims)
    return data, stack, lambda p: -cp.sum(cp.log(p)), lambda p: -1 / p


@pytest.mark.parametrize(
    ("kind", "dims"),
    [("wigner", (16,)), ("wigner", (3, 5)), ("homodyne", (12,)), ("heterodyne", (2, 3, 2))],
)
def test_larger_states_against_cvxpy(kind, dims):
    data, stack, loss, _ = measured(kind, dims, 400)
    best = loss(cp.Constant(ref.expectations(stack, ref.convex_optimum(stack, loss)))).value
    for solver in SOLVERS[:3]:
        r = ff.reconstruct(data, dims, solver=solver)
        assert r.converged
        assert -1e-6 * abs(best) < r.objective - best <= r.gap


@pytest.mark.parametrize(
    ("kind", "dims"), [("wigner", (60,)), ("homodyne", (8, 8)), ("heterodyne", (6, 6, 6))]
)
@pytest.mark.parametrize("limit", [5, None])
def test_the_certificate_of_states_too_large_for_cvxpy(kind, dims, limit):
    data, stack, loss, slope = measured(kind, dims, 300)
    r = ff.reconstruct(data, dims, max_iterations=limit, diagnose=False)
    p = ref.expectations(stack, r.rho)
    violation = slope(p) @ p - np.linalg.eigvalsh(np.tensordot(slope(p), stack, 1))[0]
    # The best multiple of the dual point, as in docs/method.md.
    t = min(1, violation / (2 * r.objective))
    bound = (
        (1 - t) * violation + t * t * r.objective
        if kind == "wigner"
        else len(p) * math.log1p(violation / len(p))
    )
    assert r.objective == pytest.approx(loss(cp.Constant(p)).value, rel=1e-10)
    assert r.gap >= bound * (1 - 1e-6)
    assert r.converged == (limit is None)

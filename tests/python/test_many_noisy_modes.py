"""Shots of many modes behind noise, against a likelihood from operators in closed form."""

import numpy as np
import pytest

import fockfit as ff
import reference as ref


def value_and_gap(rho, halves, counts):
    """Of the likelihood, with the modes in two halves so that no dense operator is needed."""
    left, right = halves
    a, b = left.shape[1], right.shape[1]
    left, right = left.reshape(-1, a * a), right.reshape(-1, b * b)
    table = rho.reshape(a, b, a, b).transpose(2, 0, 3, 1).reshape(a * a, b * b)
    p = np.einsum("ij,ij->i", left @ table, right).real
    pull = (left.T * (counts / p)) @ right
    pull = pull.reshape(a, a, b, b).transpose(0, 2, 1, 3).reshape(rho.shape)
    total = counts.sum()
    return -counts @ np.log(p), total * np.log(np.linalg.eigvalsh(pull)[-1] / total)


def measured(dims, noise, counts=None):
    shots = ff.simulate.heterodyne(ref.random_state(np.prod(dims), 2), dims, 40_000, noise=noise)
    factors = [ref.heterodyne_operators(shots.shots[:, k], d, noise) for k, d in enumerate(dims)]
    halves = [ref.kron_rows(part) for part in (factors[:3], factors[3:])]
    return ff.Heterodyne(shots.shots, noise=noise, counts=counts), halves


@pytest.mark.parametrize("scale", [1, 1e-6])
def test_few_passes_reach_a_true_certificate(scale):
    dims, counts = (2, 2, 2, 3, 3), scale * np.random.default_rng(0).integers(0, 3, 40_000)
    data, halves = measured(dims, 1.5, counts)
    r = ff.reconstruct(data, dims, diagnose=False)
    value, gap = value_and_gap(r.rho, halves, counts)
    assert (r.converged, r.solver) == (True, "newton")
    assert r.iterations <= 10
    assert r.objective == pytest.approx(value, rel=1e-11)
    assert r.gap == pytest.approx(gap, rel=1e-4)

    for limit in (0, 1, 2):  # These steps are in single precision, which proves nothing.
        early = ff.reconstruct(data, dims, max_iterations=limit, diagnose=False)
        assert (early.objective, early.gap) == pytest.approx(
            value_and_gap(early.rho, halves, counts), rel=1e-8
        )


def test_modes_that_are_far_from_independent_go_to_another_solver():
    data, halves = measured((2,) * 6, 0.02)
    r = ff.reconstruct(data, 2, diagnose=False)
    assert (r.converged, r.solver) == (True, "lbfgs")
    assert r.gap == pytest.approx(value_and_gap(r.rho, halves, np.ones(len(data)))[1], rel=1e-4)

"""SSG and ASSG-r: as printed, and with their safeguards."""

import numpy as np
import pytest

import fockfit as ff
import reference as ref


def splitmix(key, counter):
    z = (key + (counter + 1) * 0x9E3779B97F4A7C15) % 2**64
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
    return z ^ z >> 31


def batch_rows(seed, step, size, population):
    key = splitmix(splitmix(seed, step), 0)
    return [int((splitmix(key, i) >> 11) * 2.0**-53 * population) for i in range(size)]


def as_printed(operators, derivative, regularised, eta, seed, size, inner, epochs):
    """Algorithms 1 and 2. Yields the running average after each step."""
    rho = np.eye(operators.shape[1]) / operators.shape[1]
    for epoch in range(epochs):
        first, iterates = rho, []
        for tau in range(1, inner + 1):
            iterates.append(rho)
            rows = batch_rows(seed, epoch * inner + tau - 1, size, len(operators))
            weights = derivative(ref.expectations(operators[rows], rho), rows)
            gradient = np.tensordot(weights, operators[rows], 1) / size
            if regularised:
                rho = ref.project((1 - 2 / tau) * rho + 2 / tau * first - 2 * eta / tau * gradient)
            else:
                rho = ref.project(rho - eta * gradient)
            yield np.mean(iterates, axis=0)
        rho, eta = np.mean(iterates, axis=0), eta / 2


@pytest.mark.parametrize("kind", [ff.SSG, ff.ASSGr])
@pytest.mark.parametrize("likelihood", [False, True])
def test_step_for_step_against_numpy(kind, likelihood):
    dims, alpha = (2, 3), ref.points((40, 2), 0.8)
    operators = ref.operators(
        [ref.thermal_core(0.2) if likelihood else ref.parity_core()] * 2, alpha, dims
    )
    values = ref.expectations(operators, ref.random_state(6, 1))
    data = ff.Heterodyne(alpha, noise=0.2) if likelihood else ff.Wigner(alpha, values)
    eta = 0.1 if likelihood else 15.0

    def derivative(p, rows):
        return -1 / p if likelihood else 2 * (p - values[rows])

    seen = []
    solver = kind(batch_size=16, inner=7, epochs=3, step=eta, safeguards=False)
    r = ff.reconstruct(
        data, dims, solver=solver, seed=5, callback=lambda step: seen.append(step.rho)
    )
    expected = list(as_printed(operators, derivative, kind is ff.ASSGr, eta, 5, 16, 7, 3))
    np.testing.assert_allclose(seen, expected, rtol=0, atol=1e-10)
    np.testing.assert_allclose(r.rho, expected[-1], rtol=0, atol=1e-10)
    assert abs(r.rho - np.eye(6) / 6).max() > 0.05


FOUR_MODES = {
    "w": ff.states.w(4),
    "ghz": np.eye(16)[[0, 15]].sum(axis=0),
    "cluster": np.array([(-1.0) ** bin(i & i >> 1).count("1") for i in range(16)]),
    "mixed": ref.random_state(16, 3),
}


@pytest.mark.parametrize("name", FOUR_MODES)
def test_the_defaults_come_close_to_the_certified_optimum(name):
    state = FOUR_MODES[name]
    data = ff.simulate.heterodyne(state, (2,) * 4, 200_000)
    best = ff.reconstruct(data, 2)
    assert best.converged
    assert best.warnings == []
    for solver in ("ssg", "assg-r"):
        r = ff.reconstruct(data, 2, solver=solver)
        assert abs(r.fidelity(state) - best.fidelity(state)) < 0.015
        assert r.gap >= r.objective - best.objective

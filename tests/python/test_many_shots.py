"""Many shots of one mode, which are fitted on a table, against operators in closed form."""

import numpy as np
import pytest

import fockfit as ff
import reference as ref

STATES = {"cat": ff.states.cat(24, 2 + 1j), "mixed": ref.random_state(24, 3)}


def measured(kind, state):
    if kind == "homodyne":
        data = ff.simulate.homodyne(state, 24, 30_000, efficiency=0.7)
        return data, ref.homodyne_operators(data.theta, data.x, 24, 0.7)
    data = ff.simulate.heterodyne(state, 24, 30_000)
    if kind == "with strays":
        data = ff.Heterodyne(np.insert(data.shots, [0, 9000, 30_000], [11, -12j, 9 + 9j]))
    return data, ref.heterodyne_operators(data.shots, 24)


@pytest.mark.parametrize(
    ("kind", "name"),
    [("heterodyne", "cat"), ("heterodyne", "mixed"), ("homodyne", "cat"), ("with strays", "cat")],
)
def test_the_certificate_is_that_of_the_shots_themselves(kind, name):
    data, operators = measured(kind, STATES[name])
    rows = operators.reshape(len(data), -1).view(float)
    for options in ({}, {"solver": "lbfgs"}, {"tol": 1e-4}, {"max_iterations": 5}):
        r = ff.reconstruct(data, 24, diagnose=False, **options)
        p = rows @ r.rho.ravel().view(float)
        pull = (rows.T @ (1 / p)).view(complex).reshape(24, 24)
        gap = len(data) * np.log(np.linalg.eigvalsh(pull)[-1] / len(data))
        assert r.converged != ("max_iterations" in options)
        assert r.objective == pytest.approx(-np.log(p).sum(), rel=1e-11)
        assert r.gap == pytest.approx(gap, rel=1e-5, abs=1e-7)

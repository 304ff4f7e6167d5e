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


@pytest.mark.parametrize("kind", ["any phase", "seven phases", "weighted", "heterodyne", "stray"])
def test_the_first_iterate_of_many_shots_is_within_the_noise_of_the_optimum(kind):
    state = ref.random_state(6, 2)
    state = ff.displacement(2.5 + 1j, 40)[:, :6] @ state @ ff.displacement(-2.5 - 1j, 40)[:6]
    state /= np.trace(state).real
    if kind in ("heterodyne", "stray"):
        shots = ff.simulate.heterodyne(state, 40, 70_000).shots
        data = ff.Heterodyne(np.append(shots, [14j] * (kind == "stray")))
    else:
        theta = np.arange(70_000) % 7 * 0.45 - 1 if kind == "seven phases" else None
        data = ff.simulate.homodyne(state, 40, 70_000, theta=theta, efficiency=0.85)
    if kind == "weighted":
        data = ff.Homodyne(data.theta, data.x, efficiency=0.85, counts=1 + 2 * (data.x > 0))
    best = ff.reconstruct(data, 40, solver="lbfgs", diagnose=False)
    first = ff.reconstruct(data, 40, max_iterations=1, diagnose=False)
    cold = ff.reconstruct(data, 40, solver="lbfgs", max_iterations=1, diagnose=False)
    noise = best.objective + 40  # Half a nat for each unknown of a ket.
    assert first.objective < noise < cold.objective


def test_a_phase_that_became_nan_in_its_buffer_gives_no_certified_state():
    run = ff.simulate.homodyne(ff.states.cat(60, 3), 60, 20_000, efficiency=0.85)
    theta = run.theta.copy()
    data = ff.Homodyne(theta, run.x, efficiency=0.85)
    theta[5] = np.nan
    with pytest.raises(ValueError, match=r"NaN|finite"):
        ff.reconstruct(data, 60)


def test_a_set_for_each_phase_is_fitted_as_one_set_is():
    phases = np.arange(7) * np.pi / 7
    sets = [
        ff.simulate.homodyne(STATES["cat"], 24, 6000, theta=t, efficiency=0.7, seed=i)
        for i, t in enumerate(phases)
    ]
    x = np.concatenate([one.x for one in sets])
    others = [
        ff.Homodyne(0.3, x[:500].astype(np.float32), efficiency=0.7),
        ff.Homodyne(0.2, x[:400], efficiency=0.7, counts=np.arange(400) % 3),
        ff.Homodyne(0.1, x[:300], efficiency=0.6),
    ]
    r = ff.reconstruct([*sets[:3], *others, *sets[3:]], 24, diagnose=False)

    def loss(theta, x, efficiency=0.7, counts=1):
        operators = ref.homodyne_operators(np.broadcast_to(theta, x.shape), x, 24, efficiency)
        return -np.sum(counts * np.log(ref.expectations(operators, r.rho)))

    expected = (
        loss(np.repeat(phases, 6000), x)
        + loss(0.3, x[:500].astype(np.float32).astype(float))
        + loss(0.2, x[:400], counts=np.arange(400) % 3)
        + loss(0.1, x[:300], 0.6)
    )
    assert r.converged
    assert r.objective == pytest.approx(expected, rel=1e-11)


def test_newton_sees_the_rare_shots_that_hold_the_high_levels():
    """A uniform sample of the shots would miss them, and take three times the steps."""
    data = ff.simulate.homodyne(ff.states.cat(20, 2), 20, 400_000, efficiency=0.8)
    r = ff.reconstruct(data, 20, diagnose=False)
    assert (r.converged, r.solver) == (True, "newton")
    assert r.iterations <= 16

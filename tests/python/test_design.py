"""Designs, judged by operators from QuTiP."""

import functools

import numpy as np
import pytest
import qutip
from numpy.testing import assert_allclose

import fockfit as ff
import reference as ref

WORK = 70
PARITY = np.diag((-1.0) ** np.arange(WORK))
RATES, AXES = np.linalg.eigh(np.sqrt(2) * qutip.momentum(WORK).full())


def displacement(alpha):
    turned = np.exp(1j * np.angle(alpha) * np.arange(WORK))[:, None] * AXES
    return turned * np.exp(-1j * abs(alpha) * RATES) @ turned.conj().T


def counted(n):
    return np.diag(np.arange(WORK) == n).astype(float)


def singular_values(alpha, dims, measured, weights=1):
    """Of the map from the traceless matrices to the values. `measured` has one entry a mode."""
    rows = []
    for point in np.reshape(alpha, (len(alpha), -1)):
        moves = [displacement(a)[:d] for a, d in zip(point, dims, strict=True)]
        whole = functools.reduce(
            np.kron, [m @ o @ m.conj().T for m, o in zip(moves, measured, strict=True)]
        )
        traceless = whole - np.trace(whole) * np.eye(len(whole)) / len(whole)
        rows.append((traceless.real + traceless.imag).ravel())
    return np.linalg.svd(np.array(rows).T * weights, compute_uv=False)[: np.prod(dims) ** 2 - 1]


def test_the_reference_is_that_of_qutip():
    assert_allclose(displacement(0.7 - 1.2j), qutip.displace(WORK, 0.7 - 1.2j).full(), atol=1e-12)


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize(("kind", "measured"), [("parity", PARITY), ("number", counted(5))])
def test_it_beats_the_optimised_points_of_a_lab(shared, kind, measured, seed):
    points = np.load(shared / "photon-counting" / "dim6.npz")[f"{kind}_alpha"]
    theirs = singular_values(points, [6], [measured])
    ours = singular_values(ff.design(kind, 6, 35, seed=seed), [6], [measured])
    assert ours[-1] > 1.3 * theirs[-1]
    assert ours[0] / ours[-1] < theirs[0] / theirs[-1]


def test_a_qubit_gets_nearly_the_best_that_any_weights_on_a_fine_grid_give():
    import cvxpy  # noqa: PLC0415

    axis = np.linspace(-1, 1, 41)
    x, y = (part.ravel() for part in np.meshgrid(axis, axis))
    square = x**2 + y**2
    # The parity's Bloch vector, in closed form.
    rows = np.sqrt(2) * np.exp(-2 * square) * np.array([2 * x, 2 * y, 1 - 2 * square])
    weights = cvxpy.Variable(len(x), nonneg=True)
    outer = np.einsum("ai,bi->abi", rows, rows).reshape(9, -1)
    information = cvxpy.reshape(outer @ weights, (3, 3), order="C")
    best = cvxpy.Problem(
        cvxpy.Maximize(cvxpy.lambda_min(information)), [cvxpy.sum(weights) == 12]
    ).solve()
    assert singular_values(ff.design("wigner", 2, 12), [2], [PARITY])[-1] ** 2 == pytest.approx(
        best, rel=0.03
    )


@pytest.mark.parametrize(
    ("kind", "dims", "n", "settings", "measured"),
    [
        ("parity", (2, 3), 40, {}, [PARITY] * 2),
        ("number", (3, 2), 35, {"photons": [2, 0]}, [counted(2), counted(0)]),
        ("wigner", (4,), 20, {"max_amplitude": 0.9}, [PARITY]),
        ("parity", (2, 2), 15, {"max_amplitude": 0.4}, [PARITY] * 2),
        ("husimi", (3,), 9, {"noise": 0.5}, [qutip.thermal_dm(WORK, 0.5).full()]),
    ],
)
def test_it_beats_the_best_of_many_random_designs(kind, dims, n, settings, measured):
    alpha = ff.design(kind, dims, n, **settings)
    limit = settings.get("max_amplitude", np.inf)
    assert alpha.shape == ((n,) if len(dims) == 1 else (n, len(dims)))
    assert abs(alpha).max() <= limit
    rng = np.random.default_rng(0)
    rivals = []
    for radius in np.linspace(0.7, 1, 8) * abs(alpha).max():
        points = (
            radius * np.sqrt(rng.random(alpha.shape)) * np.exp(2j * np.pi * rng.random(alpha.shape))
        )
        rivals.append(singular_values(points, dims, measured)[-1])
    assert singular_values(alpha, dims, measured)[-1] > 1.5 * max(rivals)


def test_a_sigma_for_each_point_is_taken_into_account():
    sigma = np.array([1, 1, 1, 1, 4, 4, 4, 4, 4, 4])
    weighed, plain = ff.design("parity", 3, 10, sigma=sigma), ff.design("parity", 3, 10)
    least = [singular_values(a, [3], [PARITY], 1 / sigma)[-1] for a in (weighed, plain)]
    assert least[0] > 1.1 * least[1]


def test_the_fewest_points_give_the_state_back_and_the_seed_fixes_them():
    alpha, state = ff.design("parity", 5, 24, seed=3), ref.random_state(5, 5)
    assert np.array_equal(alpha, ff.design("parity", 5, 24, seed=3))
    assert not np.array_equal(alpha, ff.design("parity", 5, 24, seed=4))
    assert_allclose(ff.reconstruct(ff.simulate.wigner(state, 5, alpha), 5).rho, state, atol=1e-4)


def test_a_poor_design_warns_with_its_condition_number():
    with pytest.warns(UserWarning, match="times worse than the best") as caught:
        alpha = ff.design("parity", 4, 15, max_amplitude=0.3)
    values = singular_values(alpha, [4], [PARITY])
    assert f"{values[0] / values[-1]:.2g} times" in str(caught[0].message)
    with pytest.warns(UserWarning, match="not at all"):
        assert np.isfinite(ff.design("parity", 4, 15, max_amplitude=1e-4)).all()


@pytest.mark.parametrize(
    ("arguments", "settings", "error", "words"),
    [
        (("homodyne", 3, 9), {}, ValueError, "kind must be one of"),
        (("parity", 6, 34), {}, ValueError, "n must be at least 35"),
        (("parity", 1, 3), {}, ValueError, "nothing to measure"),
        (("parity", 3, 9), {"max_amplitude": 0}, ValueError, "max_amplitude must be positive"),
        (("parity", 3, 9), {"photons": 2}, TypeError, "no option photons"),
        (("number", 3, 9), {"photons": 1.5}, ValueError, "photons must be whole"),
        (("number", (2, 2), 15), {"photons": [1, 1, 1]}, ValueError, "photons must be one number"),
        (("parity", (40, 40), 3_000_000), {}, MemoryError, "a design of"),
    ],
)
def test_bad_input(arguments, settings, error, words):
    with pytest.raises(error, match=words):
        ff.design(*arguments, **settings)

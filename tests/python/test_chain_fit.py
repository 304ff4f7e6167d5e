"""The fit of a chain, against the truth and against the certified dense fit."""

import numpy as np
import pytest

import fockfit as ff
from chains import degraded, dense, random_chain, trace_distance, with_phases


def worst_neighbours(a, b, width=2):
    windows = [range(k, k + width) for k in range(len(a.dims) - width + 1)]
    return max(trace_distance(a.reduced(one), b.reduced(one)) for one in windows)


@pytest.mark.parametrize(
    ("name", "modes", "bond", "within"),
    [("cluster", 100, 2, 0.03), ("ladder", 20, 4, 0.03), ("w", 30, 2, 0.05)],
)
def test_long_chains_with_unknown_phases(name, modes, bond, within):
    ideal = with_phases(getattr(ff.chain, name)(modes), seed=11)
    truth = degraded(ideal)
    c = ff.chain.reconstruct(ff.simulate.heterodyne(truth, 2, 200_000, seed=11), 2)
    assert (c.converged, c.warnings, c.bond) == (True, [], bond)
    assert abs(c.state.fidelity(ideal) - truth.fidelity(ideal)) < within
    assert worst_neighbours(c.state, truth) < 0.02


@pytest.mark.parametrize(
    ("dims", "bond", "purification", "measure", "settings"),
    [
        ([2] * 24, 2, 2, ff.simulate.heterodyne, {}),
        ([2] * 12, 3, 1, ff.simulate.heterodyne, {}),
        ([2, 3, 4] * 3, 2, 1, ff.simulate.heterodyne, {}),
        ([2] * 10, 2, 1, ff.simulate.heterodyne, {"noise": np.linspace(0.1, 0.6, 10).tolist()}),
        ([2] * 16, 2, 1, ff.simulate.homodyne, {"efficiency": 0.7}),
        ([3] * 8, 2, 1, ff.simulate.homodyne, {}),
        ([3] * 12, 1, 3, ff.simulate.heterodyne, {}),
    ],
)
def test_random_chains(dims, bond, purification, measure, settings):
    truth = degraded(random_chain(dims, bond, purification, seed=len(dims)))
    c = ff.chain.reconstruct(measure(truth, dims, 100_000, **settings), dims)
    assert (c.converged, c.warnings, c.bond) == (True, [], bond)
    assert worst_neighbours(c.state, truth) < 0.07
    assert c.state.purity == pytest.approx(truth.purity, rel=0.2)


def test_a_cluster_behind_an_amplifier():
    ideal = with_phases(ff.chain.cluster(8), seed=2)
    truth = degraded(ideal)
    c = ff.chain.reconstruct(ff.simulate.heterodyne(truth, 2, 1_500_000, noise=1.5), 2)
    assert (c.converged, c.warnings, c.bond) == (True, [], 2)
    e = c.estimate(ideal, 0.999)
    assert 0.7 < e.low < truth.fidelity(ideal) < e.high


@pytest.mark.parametrize(
    ("truth", "measure", "settings"),
    [
        (random_chain([2] * 4, 2, 2), ff.simulate.heterodyne, {"noise": np.diag([0.8, 0.2])}),
        (random_chain([2, 3, 2], 2, 2), ff.simulate.homodyne, {"efficiency": 0.8}),
        (degraded(ff.chain.w(6), 0.1), ff.simulate.heterodyne, {}),
        (degraded(with_phases(ff.chain.cluster(8), 0)), ff.simulate.heterodyne, {}),
    ],
    ids=["noise matrix", "homodyne", "6 modes", "8 modes"],
)
def test_it_agrees_with_the_certified_fit(truth, measure, settings):
    dims, rho = truth.dims, dense(truth)
    data = measure(rho, dims, 60_000, **settings)
    c, r = ff.chain.reconstruct(data, dims), ff.reconstruct(data, dims, diagnose=False)

    def objective(state):
        return -np.log(data.predict(state, dims)).sum()

    assert r.converged
    assert c.objective == pytest.approx(objective(dense(c.state)), abs=0.01)
    # The dense fit has more freedom to follow the noise.
    assert r.objective - r.gap < c.objective < objective(rho)
    for k in range(len(dims) - 1):
        own, theirs = c.state.reduced([k, k + 1]), ff.reduced(r.rho, [k, k + 1], dims)
        assert trace_distance(own, theirs) < 0.05
    assert c.held_out == pytest.approx(objective(rho) / len(data), abs=0.1)


@pytest.mark.parametrize("dims", [[5], [2, 2]])
def test_where_a_chain_can_be_any_state_it_is_the_certified_fit(dims):
    data = ff.simulate.heterodyne(dense(random_chain(dims, 4, 4)), dims, 50_000)
    c, r = ff.chain.reconstruct(data, dims), ff.reconstruct(data, dims, tol=1e-4)
    assert c.objective == pytest.approx(r.objective, abs=0.5)
    assert trace_distance(c.state.dense(), r.rho) < 0.01


TRUTH = degraded(random_chain([2] * 5, 2))
SHOTS = ff.simulate.heterodyne(TRUTH, 2, 20_000).shots


def test_counts_are_repeated_shots():
    counts = np.random.default_rng(0).integers(0, 3, len(SHOTS))
    repeated = ff.Heterodyne(np.repeat(SHOTS, counts, axis=0))
    for unit in (1, 0.25):
        c = ff.chain.reconstruct(ff.Heterodyne(SHOTS, counts=unit * counts), 2, bond=2)
        expected = -unit * np.log(repeated.predict(c.state.dense(), 2)).sum()
        assert c.objective == pytest.approx(expected, abs=0.01)
        assert worst_neighbours(c.state, TRUTH) < 0.06


def test_sets_of_several_kinds_are_fitted_together_in_any_order_of_shots():
    run = ff.simulate.homodyne(TRUTH, 2, 20_000, efficiency=0.9)
    order = np.argsort(run.theta[:, 0])
    sets = [
        ff.Heterodyne(SHOTS[:5000].astype(np.complex64)),
        ff.Homodyne(run.theta[order], 2 * run.x[order], efficiency=0.9, vacuum_variance=2),
    ]
    c = ff.chain.reconstruct(sets, 2)
    assert (c.warnings, c.bond) == ([], 2)
    expected = sum(-np.log(one.predict(c.state.dense(), 2)).sum() for one in sets)
    assert c.objective == pytest.approx(expected, abs=0.01)


def test_the_held_out_likelihood_is_not_flattered():
    truth = degraded(ff.chain.cluster(30))
    gaps = []
    for seed in range(12):
        data = ff.simulate.heterodyne(truth, 2, 3000, seed=seed)
        c = ff.chain.reconstruct(data, 2, bond=2, seed=seed)
        gaps.append(c.held_out - c.objective / len(data))
    assert np.mean(gaps) > 0.1


DATA = ff.Heterodyne(SHOTS)
REFUSALS = {
    "data must be heterodyne or homodyne.*Wigner": {"data": ff.Wigner(SHOTS, SHOTS[:, 0].real)},
    "data must be .* in bins": {"data": ff.Heterodyne.histogram([[500]], [0, 1], [0, 1])},
    "data must be .* with a qubit": {"data": ff.WithQubit(np.diag([1, 0]), DATA)},
    "data must hold at least 100 shots": {"data": ff.Heterodyne(SHOTS[:50])},
    "Is the array transposed": {"data": ff.Heterodyne(np.ones((200, 300), complex))},
    "data is empty": {"data": []},
    "dims must have one entry per mode": {"dims": (2, 2)},
    "dims of a chain must be a whole number": {"dims": "auto"},
    "dims must be positive": {"dims": 0},
    "a chain with dims up to 100000 needs": {"dims": 100_000},
    "a chain with a bond of 1024 needs": {"data": ff.Heterodyne(np.tile(SHOTS, 5)), "bond": 1024},
    "bond must be positive": {"bond": 0},
    "time_limit must be zero or positive": {"time_limit": -1},
    "threads must be positive": {"threads": 0},
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusal(message):
    with pytest.raises((ValueError, TypeError, MemoryError), match=f"(?i){message}"):
        ff.chain.reconstruct(**{"data": DATA, "dims": 2, **REFUSALS[message]})


def test_shots_spoiled_after_their_check_are_refused():
    data = ff.Heterodyne(SHOTS.copy())
    data.shots[7, 2] = np.nan
    with pytest.raises(ValueError, match="NaN"):
        ff.chain.reconstruct(data, 2)


@pytest.mark.parametrize("modes", [20, 35, 100])
def test_a_dense_fit_of_too_many_modes_points_here(modes):
    data = ff.simulate.heterodyne(ff.chain.w(modes), 2, 200)
    for fit, dims in ((ff.reconstruct, 2), (ff.reconstruct, "auto"), (ff.posterior, 2)):
        with pytest.raises((MemoryError, ValueError), match=r"ff\.chain\.reconstruct"):
            fit(data, dims)

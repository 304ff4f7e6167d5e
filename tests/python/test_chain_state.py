"""A chain's state and its simulator, against dense matrices and closed forms."""

import functools
import pickle

import numpy as np
import pytest
import qutip
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import fockfit as ff
from chains import X, Y, Z, degraded, dense, random_chain


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    dims=st.lists(st.integers(1, 3), min_size=1, max_size=5),
    bond=st.integers(1, 4),
    purification=st.integers(1, 3),
    seed=st.integers(0, 1000),
)
def test_all_that_a_state_gives_is_that_of_its_matrix(dims, bond, purification, seed):
    rng = np.random.default_rng(seed)
    state, pure = random_chain(dims, bond, purification, seed), random_chain(dims, 2, seed=seed + 1)
    rho = dense(state)
    np.testing.assert_allclose(state.dense(), rho, atol=1e-12)
    assert state.dims == tuple(dims)
    assert state.purity == pytest.approx(np.trace(rho @ rho).real)
    assert state.fidelity(pure) == pytest.approx(np.trace(rho @ dense(pure)).real)
    modes = rng.permutation(len(dims))[: rng.integers(1, len(dims) + 1)].tolist()
    np.testing.assert_allclose(state.reduced(modes), ff.reduced(rho, modes, dims), atol=1e-12)
    operators = {k: rng.normal(size=(dims[k], dims[k], 2)) @ [1, 1j] for k in modes}
    whole = functools.reduce(np.kron, [operators.get(k, np.eye(d)) for k, d in enumerate(dims)])
    assert state.expect(operators) == pytest.approx(np.trace(rho @ whole))


@pytest.mark.parametrize("n", [1, 2, 3, 6, 7])
def test_named_states_are_their_kets(n):
    bits = np.array(list(np.ndindex((2,) * n)))
    rungs = (bits[:, : n - 1 : 2] * bits[:, 1::2]).sum(1)
    kets = {
        ff.chain.cluster: (-1.0) ** (bits[:, 1:] * bits[:, :-1]).sum(1),
        ff.chain.ladder: (-1.0) ** (rungs + (bits[:, 2:] * bits[:, :-2]).sum(1)),
        ff.chain.ghz: 1.0 * (bits.sum(1) % n == 0),
        ff.chain.w: 1.0 * (bits.sum(1) == 1),
    }
    for make, ket in kets.items():
        np.testing.assert_allclose(make(n).dense(), np.outer(ket, ket) / (ket @ ket), atol=1e-13)


def test_a_thousand_modes_of_any_norm_keep_their_closed_forms():
    ideal = ff.chain.cluster(1000)
    dephased = degraded(ideal, loss=0, dephasing=0.002)
    for norm in (1e-200, 1e150):
        state = ff.chain.State([norm * one for one in dephased.tensors])
        assert state.fidelity(ideal) == pytest.approx(0.998**1000)
        assert state.purity == pytest.approx((0.998**2 + 0.002**2) ** 1000)
        assert state.expect({499: Z, 500: qutip.sigmax(), 501: Z}) == pytest.approx(0.996)
    assert isinstance(ideal.expect({0: Y}), float)
    assert degraded(ff.chain.w(300), 0.1, 0).fidelity(ff.chain.w(300)) == pytest.approx(0.9)
    assert ff.chain.ghz(200).expect(dict.fromkeys(range(200), X)) == pytest.approx(1)


def test_a_target_may_have_other_levels():
    qutrits, ideal = random_chain([3] * 3, 2, 2), ff.chain.w(3)
    ket = ff.states.w((3, 3, 3))
    assert qutrits.fidelity(ideal) == pytest.approx((ket.conj() @ dense(qutrits) @ ket).real)
    pure = random_chain([3] * 3, 2)
    assert ideal.fidelity(pure) == pytest.approx((ket.conj() @ dense(pure) @ ket).real)


def test_a_state_owns_its_tensors_and_can_be_pickled():
    tensors = [one.copy() for one in ff.chain.w(3).tensors]
    state = ff.chain.State(tensors)
    tensors[1][:] = 0
    assert pickle.loads(pickle.dumps(state)).fidelity(ff.chain.w(3)) == pytest.approx(1)
    assert not state.tensors[0].flags.writeable


def projections(columns, seed=0):
    """Random polynomials of up to three modes' outcomes."""
    rng = np.random.default_rng(seed)
    for degree in [1, 2, 3] * 4:
        yield np.prod([columns @ rng.normal(size=columns.shape[1]) for _ in range(degree)], axis=0)


@pytest.mark.parametrize(
    "draw",
    [
        lambda *given, seed: ff.simulate.heterodyne(*given, seed=seed).shots.view(float),
        lambda *given, seed: ff.simulate.heterodyne(
            *given, noise=[0.5, np.array([[0.7, 0.3j], [-0.3j, 0.3]]), 0, 0.1], seed=seed
        ).shots.view(float),
        lambda *given, seed: (
            ff.simulate.homodyne(
                *given, theta=[[0.3, 1, 2, -1]], efficiency=[0.6, 1, 0.9, 1], seed=seed
            ).x
        ),
    ],
    ids=["heterodyne", "noisy", "homodyne"],
)
def test_the_simulator_agrees_with_the_dense_one(draw):
    state = random_chain([2, 3, 2, 2], 3, 2)
    own, theirs = (
        draw(one, state.dims, 40_000, seed=s) for s, one in enumerate([state, dense(state)])
    )
    pairs = zip(projections(own), projections(theirs), strict=True)
    assert min(stats.ks_2samp(*pair).pvalue for pair in pairs) > 1e-4
    other = draw(dense(state).conj(), state.dims, 40_000, seed=2)
    pairs = zip(projections(own), projections(other), strict=True)
    assert min(stats.ks_2samp(*pair).pvalue for pair in pairs) < 1e-8


def test_shots_of_a_long_chain_hold_its_stabilisers():
    shots = ff.simulate.heterodyne(ff.chain.cluster(200), 2, 5000).shots
    x, z = 2 * shots.real, 3 - 2 * abs(shots) ** 2
    each = (z[:, :-2] * x[:, 1:-1] * z[:, 2:]).mean(axis=1)
    assert abs(each.mean() - 1) < 4 * stats.sem(each) < 0.1


CLUSTER, ONES = ff.chain.cluster(3), np.ones((1, 2, 1, 1))
REFUSALS = {
    "tensors is empty": lambda: ff.chain.State([]),
    "tensors must be a list": lambda: ff.chain.State(3),
    r"tensors\[1\] must have the axes": lambda: ff.chain.State([ONES, ONES[0]]),
    r"tensors\[1\] has a left bond of 2": lambda: ff.chain.State([ONES, np.ones((2, 2, 1, 1))]),
    "right bond of 1, got 2": lambda: ff.chain.State([np.ones((1, 2, 1, 2))]),
    r"tensors\[0\] must be finite": lambda: ff.chain.State([ONES * np.nan]),
    "multiply to zero": lambda: ff.chain.State([ONES, 0 * ONES]),
    "n must be positive": lambda: ff.chain.ghz(0),
    "modes names mode 1 twice": lambda: CLUSTER.reduced([1, 1]),
    "modes.* 3": lambda: CLUSTER.reduced(3),
    "operators must be a dict": lambda: CLUSTER.expect([Z]),
    r"operators\[0\] must": lambda: CLUSTER.expect({0: np.eye(3)}),
    "pure_chain must be a chain.State": lambda: CLUSTER.fidelity(np.ones(8)),
    "pure_chain must be pure": lambda: CLUSTER.fidelity(degraded(CLUSTER)),
    "pure_chain .*4 modes": lambda: CLUSTER.fidelity(ff.chain.w(4)),
    "state has the dims": lambda: ff.simulate.heterodyne(CLUSTER, 3, 10),
    r"state must hold numbers.*dense\(\)": lambda: ff.wigner(CLUSTER, 0),
    "matrix of 60 modes is too large": lambda: ff.chain.w(60).dense(),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusal(message):
    with pytest.raises((ValueError, TypeError, MemoryError), match=message):
        REFUSALS[message]()

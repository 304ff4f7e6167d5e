"""Samples against exact moments and marginals."""

import numpy as np
import pytest
import qutip
from scipy import integrate, stats

import fockfit as ff
import reference as ref

SHOTS = 100_000


def assert_mean(samples, expected):
    assert abs(samples.mean() - expected) < 4.5 * samples.std() / np.sqrt(len(samples))


def assert_follows(samples, axis, density):
    cdf = integrate.cumulative_trapezoid(density, axis, initial=0)
    assert stats.kstest(samples, lambda x: np.interp(x, axis, cdf / cdf[-1])).pvalue > 1e-4


def padded(rho, dims):
    """The state in a larger space, with the annihilation operators there."""
    larger = [d + 3 for d in dims]
    tensor = np.pad(rho.reshape(*dims, *dims), (0, 3))
    state = qutip.Qobj(tensor.reshape(np.prod(larger), -1), dims=[larger, larger])
    return state, [qutip.expand_operator(qutip.destroy(d), larger, k) for k, d in enumerate(larger)]


@pytest.mark.parametrize("rank", [1, 4])
def test_heterodyne_moments_across_modes(rank):
    dims, noise = (3, 2, 4), [0, 1.5, 0]
    rho = ref.random_state(24, rank)
    s = ff.simulate.heterodyne(rho, dims, SHOTS, noise=noise).shots.T
    state, a = padded(rho, dims)
    for j in range(3):
        assert_mean(s[j], qutip.expect(a[j], state))
        assert_mean(
            s[j][1:] * s[j][:-1].conj(), abs(qutip.expect(a[j], state)) ** 2
        )  # Independent.
        for k in range(3):
            assert_mean(s[j] * s[k], qutip.expect(a[j] * a[k], state))
            assert_mean(
                s[j] * s[k].conj(), qutip.expect(a[j] * a[k].dag(), state) + noise[j] * (j == k)
            )
    fourth = a[0] * a[2] * a[0].dag() * a[2].dag()
    assert_mean(abs(s[0] * s[2]) ** 2, qutip.expect(fourth, state))


def test_heterodyne_marginals():
    axis = np.linspace(-7, 7, 281)
    cat = ff.states.cat(25, 2 * np.exp(0.4j), 1.0)
    q = qutip.qfunc(qutip.Qobj(cat), axis, axis, g=2)
    shots = ff.simulate.heterodyne(cat, 25, SHOTS).shots
    assert_follows(shots.real, axis, q.sum(axis=0))
    assert_follows(shots.imag, axis, q.sum(axis=1))
    high = ff.simulate.heterodyne(ff.states.fock(700, 699), 700, 2000).shots
    assert stats.kstest(abs(high) ** 2, stats.gamma(700).cdf).pvalue > 1e-4


def test_heterodyne_with_a_noise_matrix():
    rho, rho_h = ref.random_state(3, 2), ref.random_state(3, 2, 7)
    shots = ff.simulate.heterodyne(rho, 3, 20_000, noise=rho_h).shots
    (state, (a,)), (noise, (h,)) = padded(rho, (3,)), padded(rho_h, (3,))
    mean, shift = qutip.expect(a, state), qutip.expect(h, noise)
    assert_mean(shots, mean - shift)
    assert_mean(
        shots**2, qutip.expect(a * a, state) - 2 * mean * shift + qutip.expect(h * h, noise)
    )


@pytest.mark.parametrize("efficiency", [1, 0.6])
def test_homodyne_marginal(efficiency):
    rho, axis = ref.random_state(8, 2), np.linspace(-8, 8, 801)
    x = ff.simulate.homodyne(rho, 8, SHOTS, theta=0.9, efficiency=efficiency).x
    operators = ref.homodyne_operators(np.full(801, 0.9), axis, 8, efficiency)
    assert_follows(x, axis, ref.expectations(operators, rho))


def test_homodyne_correlations():
    rho = ref.random_state(6, 1, 3)
    data = ff.simulate.homodyne(rho, (2, 3), SHOTS)
    state, a = padded(rho, (2, 3))
    # Over uniform phases, sqrt(2) x exp(i theta) averages to a.
    estimates = np.sqrt(2) * data.x * np.exp(1j * data.theta)
    assert_mean(estimates[:, 0] * estimates[:, 1].conj(), qutip.expect(a[0] * a[1].dag(), state))


@pytest.mark.parametrize("state", [ff.states.cat(40, 3.5), ref.random_state(5, 2)])
def test_sample_points_follow_the_size_of_w(state):
    axis = np.linspace(-6.5, 6.5, 261)
    size = abs(qutip.wigner(qutip.Qobj(state), axis, axis, g=2))
    alpha = ff.sample_points(state, len(state), 4000)
    assert_follows(alpha.real, axis, size.sum(axis=0))
    assert_follows(alpha.imag, axis, size.sum(axis=1))


def test_sample_points_of_two_modes():
    uniform = np.random.default_rng(0).uniform(-3, 3, (400_000, 4)).view(complex)
    weights = abs(ref.two_mode_wigner(np.outer(ff.states.w(2), ff.states.w(2)), uniform, (2, 2)))
    alpha = ff.sample_points(ff.states.w(2), (2, 2), 4000)
    expected = np.average(uniform[:, 0] * uniform[:, 1].conj(), weights=weights)
    assert_mean(alpha[:, 0] * alpha[:, 1].conj(), expected)


def test_wigner_noise():
    alpha = ref.points(20_000)
    data = ff.simulate.wigner([1, 0], 2, alpha, sigma=0.1, parity=True)
    assert (
        stats.kstest(data.values - np.exp(-2 * abs(alpha) ** 2), stats.norm(0, 0.1).cdf).pvalue
        > 1e-4
    )


def test_the_seed_alone_fixes_the_samples(monkeypatch):
    def draw(seed):
        return ff.simulate.heterodyne(ff.states.w(2), 2, 3000, seed=seed).shots

    first = draw(1)
    monkeypatch.setenv("FOCKFIT_THREADS", "3")
    assert np.array_equal(first, draw(1))
    assert not np.isin(first, draw(2)).any()


@pytest.mark.parametrize(
    "lobes", [{6: 1, -6: 1}, {5: 1, -5: 0.2}, {5: 1, -5: 1, 5j: 1, -5j: 1j}], ids=str
)
def test_points_find_the_fringes_between_far_lobes(lobes):
    state = sum(weight * ff.states.coherent(75, alpha) for alpha, weight in lobes.items())
    alpha = ref.square_grid(8.5, 600)
    size = abs(
        sum(
            a
            * np.conj(b)
            * np.exp(-2 * (alpha - u) * np.conj(alpha - v) + np.conj(v) * u)
            * np.exp(-(abs(u) ** 2 + abs(v) ** 2) / 2)
            for u, a in lobes.items()
            for v, b in lobes.items()
        )
    )
    points = ff.sample_points(state, 75, 4000)
    for region in (lambda z: abs(z) < 2, lambda z: z.real < -4):
        assert region(points).mean() == pytest.approx(
            size[region(alpha)].sum() / size.sum(), abs=0.025
        )

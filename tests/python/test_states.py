"""Squeezed and GKP states, and reduced states, against QuTiP and closed forms."""

import warnings

import mpmath
import numpy as np
import pytest
import qutip
from numpy.testing import assert_allclose

import fockfit as ff
import reference as ref


@pytest.mark.parametrize(("r", "phase"), [(0, 0), (0.7, 0), (-0.4, 1.1), (1.1, -2.5)])
def test_squeezed_vacuum(r, phase):
    expected = (
        (qutip.squeeze(300, r * np.exp(1j * phase)) * qutip.basis(300, 0)).full().ravel()[:61]
    )
    assert_allclose(
        ff.states.squeezed(61, r, phase), expected / np.linalg.norm(expected), atol=1e-12
    )


def test_the_narrow_quadrature_is_at_half_the_phase():
    x = ff.simulate.homodyne(ff.states.squeezed(50, 0.8, 1.2), 50, 40_000, theta=0.6).x
    assert x.var() == pytest.approx(np.exp(-1.6) / 2, rel=0.03)


def comb_in_position_space(dim, delta, word):
    """exp(-delta^2 n) turns each peak into a Gaussian, which is projected on each level."""
    x = np.linspace(-30, 30, 6001)
    peaks = np.sqrt(np.pi) * (2 * np.arange(-12, 13)[:, None] + word)
    t, c = np.tanh(delta**2), np.cosh(delta**2)
    wave = np.exp(-t * peaks**2 / 2 - (x - peaks / c) ** 2 / (2 * t)).sum(axis=0)
    levels = np.array(
        [np.polynomial.hermite.Hermite.basis(n)(x) * np.exp(-(x**2) / 2) for n in range(dim)]
    )
    return levels / np.linalg.norm(levels, axis=1, keepdims=True) @ wave / np.linalg.norm(wave)


@pytest.mark.parametrize(("delta", "word"), [(0.3, 0), (0.3, 1), (0.45, 1), (1.5, 0)])
def test_gkp_words(delta, word):
    expected = comb_in_position_space(80, delta, word)
    assert_allclose(ff.states.gkp(80, delta, word), expected / np.linalg.norm(expected), atol=1e-12)


def test_gkp_levels_beyond_the_range_of_a_double():
    ket = ff.states.gkp(1700, 0.05, 1)

    def amplitude(n):
        peaks = [mpmath.sqrt(mpmath.pi) * k for k in range(1, 45, 2)]
        norm = mpmath.sqrt(2**n * mpmath.factorial(n)) * mpmath.exp(0.05**2 * n)
        return sum(mpmath.hermite(n, x) * mpmath.exp(-(x**2) / 2) for x in peaks) / norm

    with mpmath.workdps(40):
        assert ket[1600] / ket[0] == pytest.approx(float(amplitude(1600) / amplitude(0)), rel=1e-9)


@pytest.mark.parametrize(
    "make",
    [
        lambda dim: ff.states.squeezed(dim, 1.4),
        lambda dim: ff.states.gkp(dim, 0.2),
        lambda dim: ff.states.gkp(dim, 0.25, 1),
    ],
)
def test_a_cut_is_reported_with_its_size(make):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        lost = 1 - np.linalg.norm(make(600)[:15]) ** 2
    with pytest.warns(UserWarning, match=f"cuts off {lost:.1%}"):
        assert np.linalg.norm(make(15)) == pytest.approx(1)


@pytest.mark.parametrize("keep", [[0], [2], [1, 3], [3, 0, 2], [0, 1, 2, 3]])
def test_reduced_states(keep):
    dims = [2, 3, 1, 4]
    rho = ref.random_state(24, 3)
    for state in (qutip.Qobj(rho, dims=[dims, dims]), qutip.rand_ket(dims, seed=1)):
        order = np.argsort(np.argsort(keep)).tolist()
        expected = (state.proj() if state.isket else state).ptrace(sorted(keep))
        expected = expected.permute(order) if len(keep) > 1 else expected
        assert_allclose(ff.reduced(state, keep), expected.full(), atol=1e-14)
        assert_allclose(ff.reduced(state.full(), keep, dims), expected.full(), atol=1e-14)


def test_a_result_knows_its_modes():
    r = ff.reconstruct(ff.simulate.heterodyne(ff.states.w(3), 2, 20_000), 2)
    assert_allclose(ff.reduced(r, 1), np.diag([2 / 3, 1 / 3]), atol=0.03)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: ff.reduced(ff.states.w(3), [1]), r"keep has the mode 1, but dims=\(8,\)"),
        (lambda: ff.reduced(ff.states.w(3), [1, 1], 2), "keep lists the mode 1 more than once"),
        (lambda: ff.reduced(ff.states.w(3), [-1], 2), "keep must be at least 0"),
        (lambda: ff.reduced(ff.states.w(3), [], 2), "keep is empty"),
        (lambda: ff.reduced(ff.states.w(3), [0], (2, 3)), "state"),
        (lambda: ff.reduced(np.full(4, np.nan), [0], 2), "state"),
        (lambda: ff.states.squeezed(5, np.inf), "r and phase must be finite"),
        (lambda: ff.states.squeezed(5, 1e4), "nothing of it is left"),
        (lambda: ff.states.gkp(5, 0), "delta must be from"),
        (lambda: ff.states.gkp(5, 0.3, 2), "logical must be at most 1"),
    ],
)
def test_bad_input(call, words):
    with pytest.raises(ValueError, match=words):
        call()

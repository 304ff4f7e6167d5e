"""Each warning fires on its fault, and none fires on clean data."""

import re

import numpy as np
import pytest

import fockfit as ff
import reference as ref

GRID = ref.square_grid(3.5, 35)
CAT = ff.states.cat(18, 1.8)
EDGES = np.linspace(-6, 6, 25)


def noisy(values, sigma=0.01):
    return values + np.random.default_rng(0).normal(0, sigma, np.shape(values))


def binned(state, edges, shots=200_000):
    s = ff.simulate.heterodyne(state, len(state), shots).shots
    return ff.Heterodyne.histogram(np.histogram2d(s.imag, s.real, [edges, edges])[0], edges, edges)


def said(data, dims):
    return " ".join(ff.reconstruct(data, dims).warnings)


def kinds_of(state, seed=0):
    dim = len(state)
    number = ff.PhotonNumber(GRID, 1, np.zeros(GRID.shape)).predict(state, dim).reshape(GRID.shape)
    return {
        "wigner": ff.simulate.wigner(state, dim, GRID, sigma=0.02, seed=seed),
        "no sigma": ff.Wigner(GRID, noisy(ff.wigner(state, GRID))),
        "exact": ff.simulate.wigner(state, dim, GRID),
        "husimi": ff.Husimi(GRID, noisy(ff.husimi(state, GRID), 1e-3)),
        "number": ff.PhotonNumber(GRID, 1, noisy(number, 3e-3)),
        "heterodyne": ff.simulate.heterodyne(state, dim, 20_000, noise=0.2, seed=seed),
        "homodyne": ff.simulate.homodyne(state, dim, 20_000, efficiency=0.8, seed=seed),
        "histogram": binned(state, EDGES),
    }


CLEAN = [
    CAT,
    ff.states.fock(5, 0),
    ff.states.fock(4, 3),
    ff.states.coherent(12, 1 + 1j),
    ff.states.thermal(12, 0.8),
    ff.states.binomial(8),
    ref.random_state(6, 6),
    ref.random_state(2, 1),
]


@pytest.mark.parametrize("index", range(len(CLEAN)))
def test_clean_data_get_no_warning(index):
    found = {
        name: said(data, len(CLEAN[index])) for name, data in kinds_of(CLEAN[index], index).items()
    }
    assert {name: words for name, words in found.items() if words} == {}


def test_clean_data_of_several_modes_get_no_warning():
    w, alpha = ff.states.w(3), ref.points((4000, 3), 0.6)
    assert said(ff.simulate.heterodyne(w, 2, 30_000, noise=1), 2) == ""
    assert said(ff.simulate.homodyne(w, 2, 30_000), 2) == ""
    assert said(ff.Wigner(alpha, noisy(ff.wigner(w, alpha, 2))), 2) == ""
    assert said(ff.simulate.wigner(ref.bell(6), 6, alpha[:, :2] * 1.5, sigma=0.1), 6) == ""


def test_a_patch_around_a_displaced_state_is_clean():
    state = ff.states.coherent(40, 4)
    assert said(ff.simulate.wigner(state, 40, 4 + ref.square_grid(1.8, 25), sigma=0.01), 40) == ""


def test_a_small_cutoff_gets_a_better_one():
    for name, data in kinds_of(CAT).items():
        words = said(data, 5)
        suggested = re.search(r"cutoff is too small.*?Try dims=(\d+)", words)
        assert suggested, (name, words)
        assert 9 <= int(suggested[1]) <= 20, name
        assert "scale is off" not in words, name


@pytest.mark.parametrize(
    ("state", "dim"),
    [
        (ff.states.fock(20, 5), 5),
        (ff.states.fock(20, 7), 2),
        ((ff.states.fock(20, 0) + 1j * ff.states.fock(20, 8)) / np.sqrt(2), 4),
        (ff.states.coherent(20, 2j), 6),
        (CAT, 2),
    ],
)
def test_a_state_far_above_the_cutoff_is_not_taken_for_a_wrong_scale(state, dim):
    for name, data in kinds_of(state).items():
        words = said(data, dim)
        suggested = re.search(r"cutoff is too small.*?Try dims=(\d+)", words)
        assert suggested, (name, words)
        assert np.linalg.norm(state[int(suggested[1]) :]) ** 2 < 0.03, name
        assert "scale is off" not in words, name
        # To a heterodyne detector, an offset is as good an explanation as a displacement.
        assert "calibrate" not in words or name in ("heterodyne", "histogram"), name


def test_a_far_cutoff_is_named_beside_a_lost_contrast_and_in_two_modes():
    fock = ff.states.fock(6, 5)
    words = said(ff.Wigner(GRID, noisy(0.8 * ff.wigner(fock, GRID))), 5)
    assert re.search(r"Try dims=[6-9]\b.*fit best as 0\.(79|8)", words)
    pair = np.kron(ff.states.fock(2, 1), fock)
    values = ff.simulate.wigner(pair, (2, 6), ref.points((3000, 2), 1), sigma=0.005)
    assert re.search(r"Try dims=\(2, [6-9]\)", said(values, (2, 3)))


def test_noise_alone_is_not_sent_to_a_calibration():
    words = said(ff.Wigner(GRID, noisy(np.zeros(GRID.shape))), 4)
    assert "no signal" in words
    assert not re.search("calibrat|cutoff", words)


@pytest.mark.parametrize("sigma", [0.01, 0.005, 1e-4])
def test_too_small_a_sigma_hides_no_calibration_and_invents_none(sigma):
    w = ff.wigner(CAT, GRID)
    words = said(ff.Wigner(GRID, noisy(w, 0.02), sigma=sigma), 18)
    assert "sigma is too small" in words
    assert "calibrate" not in words
    assert "pass calibrate=True" in said(ff.Wigner(1.1 * GRID, noisy(w, 0.02), sigma=sigma), 18)


def test_clipped_shots_are_not_blamed_on_a_gain_that_was_fitted():
    run = ff.simulate.homodyne(CAT, 18, 20_000)
    r = ff.reconstruct(ff.Homodyne(run.theta, run.x.clip(-2.5, 2.5)), 18, calibrate=True)
    (misfit,) = (one for one in r.warnings if one.code == "misfit")
    assert "clipping" in misfit
    assert "gain" not in misfit


def test_a_misfit_after_a_calibration_points_to_the_cutoff():
    volts = 1e-3 * (0.2 + noisy(ff.wigner(ff.states.fock(6, 5), GRID)))
    words = " ".join(ff.reconstruct(ff.Wigner(GRID, volts), 5, calibrate=True).warnings)
    assert re.search("Raise dims|Try dims", words)
    assert "scale of alpha" not in words


def test_a_small_cutoff_in_one_of_two_modes():
    state = np.kron(ff.states.fock(2, 1), ff.states.coherent(12, 1.3))
    shots = ff.simulate.heterodyne(state, (2, 12), 20_000)
    values = ff.simulate.wigner(state, (2, 12), ref.points((3000, 2), 0.8), sigma=0.005)
    for data in (shots, values):
        assert re.search(r"Try dims=\(2, (7|8|9|10)\)", said(data, (2, 3)))


@pytest.mark.parametrize("state", [CAT, ref.random_state(5, 3)])
def test_a_wrong_scale_is_named(state):
    w, dim = noisy(ff.wigner(state, GRID), 0.005), len(state)
    assert "parity given as W" in said(ff.Wigner(GRID, w * np.pi / 2), dim)
    assert "W given as parity" in said(ff.Wigner(GRID, w, parity=True), dim)
    for contrast in (0.7, 0.4, 1e-4):
        words = said(ff.Wigner(GRID, w * contrast), dim)
        assert "contrast" in words
        assert "cutoff" not in words


def test_shots_that_spread_too_little():
    vacuum = ff.simulate.homodyne([1, 0], 2, 5000)
    assert "vacuum_variance" in said(ff.Homodyne(vacuum.theta, vacuum.x / np.sqrt(2)), 4)
    assert "gain" in said(ff.Heterodyne(ff.simulate.heterodyne([1, 0], 2, 5000).shots, noise=1), 4)


def test_residuals():
    w = noisy(ff.wigner(CAT, GRID))
    order = np.random.default_rng(0).permutation(w.size)
    tilted = (w + 0.02 * GRID.real).ravel()
    assert "structure" in said(ff.Wigner(GRID.ravel()[order], tilted[order]), 18)
    assert "Chi-squared is far too high" in said(ff.Wigner(GRID, w, sigma=0.002), 18)


def test_data_that_leave_the_state_open():
    rho = ref.random_state(6, 2)
    for data in (
        ff.simulate.wigner(rho, 6, ref.points(8)),
        ff.simulate.wigner(rho, 6, np.linspace(-3, 3, 300), sigma=0.01),
        ff.simulate.wigner(rho, 6, ref.square_grid(0.1, 15), sigma=0.01),
        ff.simulate.wigner(rho, 6, np.tile(ref.points(5), 100)),
        ff.simulate.homodyne(rho, 6, 5000, theta=0.3),
    ):
        assert "do not determine" in said(data, 6)


def test_a_histogram_that_is_too_narrow():
    assert "cuts off probability" in said(binned(CAT, np.linspace(-2.5, 2.5, 21)), 18)


def test_markers():
    data = ff.simulate.homodyne(CAT, 18, 3000)
    theta, x, w = data.theta.copy(), data.x.copy(), ff.wigner(CAT, GRID)
    theta[::500], x[7], w[3, 3] = 1e8, -9999, 999
    assert "theta look like markers" in said(ff.Homodyne(theta, data.x), 18)
    assert "x look like markers" in said(ff.Homodyne(data.theta, x), 18)
    assert "values look like markers" in said(ff.Wigner(GRID, w), 18)


@pytest.mark.parametrize("gain", [3, 4e3, 1e8])
def test_raw_units_disown_the_intervals(gain):
    axis = np.linspace(-3, 3, 21)
    alpha = ff.grid(axis, axis)
    values = np.random.default_rng(0).normal(ff.wigner(ff.states.cat(10, 1.5), alpha), 0.02)
    r = ff.reconstruct(ff.Wigner(alpha, gain * values), 10)
    assert sum("intervals do not hold" in one for one in r.warnings) == 1

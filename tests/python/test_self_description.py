"""What an argument says of itself is heeded: its dims, axis names, units and masks."""

import numpy as np
import pandas as pd
import pytest
import qutip
import xarray as xr

import fockfit as ff
import reference as ref

RHO = ref.random_state(6, 2)
PAIRS = ref.points((400, 2), 0.7)
FIT = ff.reconstruct(ff.Wigner(PAIRS, ref.two_mode_wigner(RHO, PAIRS, (2, 3))), (2, 3))


def test_a_result_knows_its_modes():
    expected = ref.two_mode_wigner(RHO, PAIRS[:5], (2, 3))
    assert ff.wigner(FIT, PAIRS[:5]) == pytest.approx(expected, abs=1e-5)
    operators = ref.operators([ref.thermal_core(0)] * 2, PAIRS[:5], (2, 3))
    assert ff.husimi(FIT, PAIRS[:5]) == pytest.approx(ref.expectations(operators, RHO), abs=1e-5)


@pytest.mark.parametrize("state", [FIT, FIT.to_qutip()])
def test_modes_in_another_order_are_refused(state):
    for call in (
        lambda: ff.wigner(state, PAIRS, (3, 2)),
        lambda: ff.husimi(state, PAIRS[:, 0], 6),
        lambda: ff.sample_points(state, (3, 2), 5),
        lambda: ff.simulate.homodyne(state, (3, 2), 5),
        lambda: ff.Heterodyne(PAIRS).predict(state, (3, 2)),
        lambda: ff.reconstruct(ff.Heterodyne(PAIRS), (3, 2), initial=state),
        lambda: ff.fidelity(qutip.basis([3, 2], [1, 1]), state),
        lambda: ff.fidelity(qutip.basis(7, 1), state),
    ):
        with pytest.raises(ValueError, match="dims"):
            call()


def test_another_cutoff_is_padded():
    small = qutip.tensor(qutip.basis(2, 1), (qutip.basis(2, 0) + 1j * qutip.basis(2, 1)).unit())
    large = qutip.tensor(qutip.basis(4, 1), (qutip.basis(5, 0) + 1j * qutip.basis(5, 1)).unit())
    ket = np.array([0, 0, 0, 1, 1j, 0]) / np.sqrt(2)
    for target in (small, large, large.proj()):
        assert FIT.fidelity(target) == pytest.approx(np.vdot(ket, RHO @ ket).real, abs=1e-5)
    assert ff.fidelity(ff.states.w(2), qutip.basis([3, 3], [1, 0])) == pytest.approx(0.5)
    assert ff.fidelity([1, 0, 1], np.diag([0.8, 0.2])) == pytest.approx(0.4)


def test_a_start_is_padded_or_cut():
    def start(data, dims, initial):
        return ff.reconstruct(data, dims, initial=initial, solver="pgd", max_iterations=0).rho

    pairs, single = ff.Wigner(PAIRS, np.zeros(400)), ff.Wigner(PAIRS[:, 0], np.zeros(400))
    wider = start(pairs, (3, 4), FIT).reshape(3, 4, 3, 4)
    assert wider[:2, :3, :2, :3].reshape(6, 6) == pytest.approx(FIT.rho, abs=1e-12)
    assert start(single, 8, RHO)[:6, :6] == pytest.approx(RHO, abs=1e-12)
    assert start(single, 4, RHO) == pytest.approx(RHO[:4, :4] / RHO[:4, :4].trace(), abs=1e-12)


X, Y = np.linspace(-3, 3, 15), np.linspace(-2.5, 2.5, 15)
GRID = X + 1j * Y[:, None]
COHERENT = np.exp(-2 * abs(GRID - (1 + 0.3j)) ** 2) * 2 / np.pi
SIGMA = 0.01 + 0.001 * np.arange(225).reshape(15, 15)


def named(array, x="x", y="y"):
    """Indexed [x, y], and saying so."""
    return xr.DataArray(array.T, dims=(x, y))


@pytest.mark.parametrize(
    ("alpha", "values", "sigma"),
    [
        (GRID, named(COHERENT), named(SIGMA)),
        (GRID, named(COHERENT, "Re(alpha)", "Im(alpha)"), SIGMA),
        (GRID, named(COHERENT, "I", "Q").T, named(SIGMA, "I", "Q")),
        (GRID, named(COHERENT, "q", "p"), SIGMA),
        (GRID.T, named(COHERENT).T, named(SIGMA).T),
        (named(GRID, "u", "v").T, named(COHERENT, "u", "v"), named(SIGMA, "u", "v").T),
        (GRID, pd.DataFrame(COHERENT.T).rename_axis(index="re", columns="im"), SIGMA),
    ],
)
def test_named_axes_are_matched(alpha, values, sigma):
    for data in (
        ff.Wigner(alpha, values, sigma=sigma),
        ff.Husimi(alpha, values, sigma=sigma),
        ff.PhotonNumber(alpha, 0, values, sigma=sigma),
    ):
        order = np.lexsort((data.alpha.real.ravel(), data.alpha.imag.ravel()))
        assert np.array_equal(data.values.ravel()[order], COHERENT.ravel())
        assert np.array_equal(data.sigma.ravel()[order], SIGMA.ravel())


def test_named_axes_of_shots():
    counts = np.arange(9.0).reshape(3, 3)
    assert np.array_equal(ff.Heterodyne.histogram(named(counts), X[:4], Y[:4]).counts, counts)
    assert np.array_equal(ff.Heterodyne(named(PAIRS[:3], "mode", "shot")).shots, PAIRS[:3])
    x = PAIRS[:2].real
    data = ff.Homodyne(xr.DataArray([0, 1], dims="mode"), named(x, "mode", "shot"))
    assert np.array_equal(data.x, x)
    assert np.array_equal(data.theta, [[0, 1], [0, 1]])


def test_the_unit_of_phases():
    degrees = xr.DataArray([0, 45, 90], attrs={"units": "deg"})
    converted = degrees.copy(data=np.radians(degrees.data))
    in_pi = xr.DataArray([0, 0.25, 0.5], attrs={"units": "\u03c0"})
    for theta in (degrees, converted, in_pi, xr.DataArray(np.radians([0, 45, 90]))):
        assert ff.Homodyne(theta, np.ones(3)).theta == pytest.approx(np.radians([0, 45, 90]))
        assert ff.simulate.homodyne([1], 1, 3, theta=theta).theta[2] == pytest.approx(np.pi / 2)


def test_masks_inside_lists():
    masked = np.ma.masked_greater(COHERENT, 0.5)
    for call in (
        lambda: ff.Wigner(GRID, list(masked)),
        lambda: ff.Wigner([GRID], [tuple(masked)]),
        lambda: ff.Wigner([0, 1], [0.5, np.ma.masked]),
        lambda: ff.Heterodyne([1j, 2j], noise=[np.ma.masked]),
        lambda: ff.Custom([[masked]], [1]),
    ):
        with pytest.raises(ValueError, match="masked"):
            call()
    assert len(ff.Wigner(GRID, list(np.ma.masked_greater(COHERENT, 1)))) == 225


def test_what_the_fit_would_ignore_cannot_be_changed():
    shots, bins = ff.Heterodyne(PAIRS), ff.Heterodyne.histogram(np.ones((1, 1)), [0, 1], [0, 1])
    for data, name in (
        (shots, "noise"),
        (shots, "shots"),
        (shots, "modes"),
        (bins, "edges"),
        (ff.Wigner(GRID, COHERENT), "parity"),
        (ff.Homodyne(0, X), "efficiency"),
    ):
        with pytest.raises(AttributeError, match=f"{name} cannot be changed"):
            setattr(data, name, 0.5)
    for copied in (bins.counts, bins.edges[0], ff.PhotonNumber(X, np.ones(15), X).n):
        with pytest.raises(ValueError, match="read-only"):
            copied += 1

"""What other libraries and papers hand over is taken as it is meant."""

from decimal import Decimal
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import xarray as xr

import fockfit as ff
import reference as ref

ALPHA = ref.square_grid(2, 9)


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_a_rounding_imaginary_part_is_dropped(dtype):
    values = ff.wigner([0, 1], ALPHA)
    data = ff.Wigner(ALPHA, (values + 3e-7j).astype(dtype))
    assert abs(data.values - values).max() < 1e-7
    with pytest.raises(ValueError, match="must be real"):
        ff.Wigner(ALPHA, (values + 1e-3j).astype(dtype))


@pytest.mark.parametrize(
    "wrap", [xr.DataArray, np.array, np.float32, Decimal, Fraction, mpmath.mpf, np.ma.array]
)
def test_a_number_is_a_number(wrap):
    def results(n):
        state = ff.states.cat(8, n(0.5), n(1))
        shots = ff.simulate.heterodyne(state, 8, 300, noise=n(0.5))
        return [
            ff.reconstruct(shots, 8, tol=n(0.5), time_limit=n(64)).rho,
            ff.reconstruct(shots, 8, solver=ff.PGD(step=n(0.25)), max_iterations=2).rho,
            ff.simulate.homodyne(state, 8, 9, efficiency=[n(0.5)]).x,
            ff.simulate.wigner(ff.states.thermal(8, n(0.25)), 8, ALPHA, sigma=n(0.5)).values,
            ff.Homodyne(0, [1], vacuum_variance=n(0.25)).operators(2),
        ]

    for seen, expected in zip(results(wrap), results(float), strict=True):
        assert np.array_equal(seen, expected)


def test_a_whole_number_in_an_array():
    data = ff.simulate.heterodyne([0, 1], xr.DataArray(2), xr.DataArray(50.0), seed=np.array(1))
    assert ff.reconstruct(data, xr.DataArray(3), rank=np.array([1])).dims == (3,)
    for bad in ("3", xr.DataArray(2.5), np.array(True), np.ma.masked):
        with pytest.raises((TypeError, ValueError), match="rank"):
            ff.reconstruct(data, 3, rank=bad)


@pytest.mark.parametrize(("dim", "decimals", "error"), [(8, 4, 1e-3), (30, 4, 1e-3), (6, 3, 5e-3)])
def test_a_state_copied_from_a_paper(dim, decimals, error):
    exact = ref.random_state(dim, 1)
    printed = exact.round(decimals)
    assert np.linalg.eigvalsh(printed)[0] < -2e-5
    assert ff.fidelity(printed, exact) > 1 - error
    data = ff.simulate.heterodyne(printed, dim, 200)
    assert ff.reconstruct(data, dim, initial=printed).converged
    q = ff.husimi([0, 1], 2 * ALPHA, noise=printed)
    assert q.min() >= -1e-15
    assert abs(q - ff.husimi([0, 1], 2 * ALPHA, noise=exact)).max() < error
    with pytest.raises(ValueError, match="positive semidefinite"):
        ff.fidelity(exact - 0.02 * np.eye(dim), exact)


def test_homodyne_takes_a_row_of_shots_for_each_phase():
    state, phases = ref.random_state(4, 2), np.arange(7) * np.pi / 7
    runs = [ff.simulate.homodyne(state, 4, 900, theta=t, seed=k) for k, t in enumerate(phases)]
    x = np.array([run.x for run in runs])
    expected = np.concatenate([run.predict(state, 4) for run in runs])
    degrees = xr.DataArray(np.degrees(phases), dims="phase", attrs={"units": "deg"})
    for data in (
        ff.Homodyne(phases, x),
        ff.Homodyne(phases[:, None].tolist(), np.asfortranarray(x), counts=np.ones(x.shape)),
        ff.Homodyne(degrees, xr.DataArray(x, dims=("phase", "shot"))),
    ):
        assert (data.modes, len(data)) == (1, 6300)
        np.testing.assert_allclose(data.predict(state, 4), expected, rtol=1e-12)
        assert ff.bootstrap(data, 4, replicas=2).result.fidelity(state) > 0.97
    assert ff.Homodyne(phases, x[:, :3]).modes == 3
    with pytest.raises(ValueError, match="counts must have the shape of x"):
        ff.Homodyne(phases, x, counts=np.ones(7))
    with pytest.raises(ValueError, match="is it transposed"):
        ff.Homodyne(phases[:5], x)

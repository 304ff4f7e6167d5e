"""Points that are all pairs of two sets, against operators in closed form."""

from functools import partial

import numpy as np
import pytest

import fockfit as ff
import reference as ref


@pytest.mark.parametrize("dims", [(6, 4), (3, 7)])
@pytest.mark.parametrize("rows", ["in order", "shuffled, some missing", "some repeated"])
def test_the_certificate_is_that_of_the_data_as_given(dims, rows):
    rng = np.random.default_rng(0)
    sets = ref.square_grid(2.2, 13).ravel(), ref.points(120, 1.1)
    first, second = (ref.wigner_factors(one, d) for one, d in zip(sets, dims, strict=True))
    order = {
        "in order": np.arange(169 * 120),
        "shuffled, some missing": rng.permutation(169 * 120)[:-700],
        "some repeated": rng.integers(169 * 120, size=30_000),
    }[rows]
    i, j = np.divmod(order, 120)

    def predicted(rho):
        table = np.einsum("iab,jcd,bdac->ij", first, second, rho.reshape(dims * 2), optimize=True)
        return table.real[i, j]

    truth, sigma = ref.random_state(np.prod(dims), 3), rng.uniform(0.005, 0.02, len(order))
    alpha, values = np.c_[sets[0][i], sets[1][j]], rng.normal(predicted(truth), sigma)
    assert ff.wigner(truth, alpha, dims) == pytest.approx(predicted(truth), abs=1e-13)

    r = ff.reconstruct(ff.Wigner(alpha, values, sigma=sigma), dims)
    residuals, weights = (predicted(r.rho) - values) / sigma, np.zeros((169, 120))
    np.add.at(weights, (i, j), 2 * residuals / sigma)
    gradient = np.einsum("ij,iab,jcd->acbd", weights, first, second, optimize=True)
    gradient = gradient.reshape(r.rho.shape)
    gap = np.vdot(gradient, r.rho).real - np.linalg.eigvalsh(gradient)[0]
    assert (r.converged, r.warnings) == (True, [])
    assert r.objective == pytest.approx(residuals @ residuals, rel=1e-11)
    assert r.gap == pytest.approx(gap, rel=1e-3)
    e = r.estimate(truth, 0.999)
    assert e.low < np.vdot(truth, truth).real < e.high < e.low + 0.1


@pytest.mark.parametrize("dim", [9, 40, 120])
@pytest.mark.parametrize("noise", [None, 0, 1.5])
def test_one_mode_on_a_grid_is_as_exact_as_point_by_point(dim, noise):
    rho = ref.random_state(dim, dim)
    reach = np.sqrt(dim) + 4
    alpha = np.add.outer(np.linspace(-reach, reach, 47), 1j * np.geomspace(0.01, reach, 31)).ravel()
    predict = ff.wigner if noise is None else partial(ff.husimi, noise=noise)
    few = slice(None, None, 13)
    assert predict(rho, alpha)[few] == pytest.approx(predict(rho, alpha[few]), rel=1e-11, abs=1e-15)


def test_a_large_cat_on_a_grid_has_its_closed_form():
    alpha, size = ref.square_grid(13, 101), 8 * np.exp(0.4j)
    lobes = np.exp(-2 * abs(alpha - size) ** 2) + np.exp(-2 * abs(alpha + size) ** 2)
    fringes = 2 * np.exp(-2 * abs(alpha) ** 2) * np.cos(4 * (alpha * size.conjugate()).imag)
    seen = ff.wigner(ff.states.cat(220, size), alpha)
    assert seen == pytest.approx((lobes + fringes) / np.pi, abs=1e-13)


def test_q_of_a_ket_keeps_its_digits_far_from_the_state():
    alpha = ref.square_grid(4, 301)
    expected = np.exp(-(abs(alpha - 2) ** 2)) / np.pi
    assert ff.husimi(ff.states.coherent(70, 2), alpha) == pytest.approx(expected, rel=1e-4, abs=0)

"""Operators and building blocks, against QuTiP, mpmath and closed forms."""

import mpmath
import numpy as np
import pytest
import qutip
from numpy.testing import assert_allclose
from scipy import linalg, special

import fockfit as ff
import reference as ref


def close(a, b, tolerance=1e-11):
    assert np.shape(a) == np.shape(b)
    assert_allclose(a, b, rtol=0, atol=tolerance)


def test_values_that_other_libraries_have_got_wrong():
    close(ff.displacement(3, 4)[0, 0], 0.0111090, 1e-7)
    assert np.array_equal(ff.displacement(0, 5), np.eye(5))
    far = ff.states.coherent(120, 6)
    close(ff.wigner(far, 6), 0.636620, 1e-6)
    assert abs(ff.wigner(far, ref.square_grid(12, 61))).max() <= 2 / np.pi + 1e-13
    close(ff.husimi(ff.states.coherent(400, 13), 13), 0.318310, 1e-6)
    seen = ff.wigner(ff.states.coherent(30, 1 + 0.5j), [1 + 0.5j, 0.5 + 1j, 1 - 0.5j])
    close(seen, [0.636620, 0.234199, 0.086157], 1e-6)
    for n, density in ((50, 0.0633445), (200, 0.0317912)):
        close(ff.Homodyne(0, [0.0]).predict(ff.states.fock(n + 1, n), n + 1), [density], 1e-7)
    assert ff.states.fock((2, 3), (1, 0)).argmax() == 3
    pure = ref.random_state(40, 1)
    assert 1 - 1e-12 <= ff.fidelity(pure, pure) <= 1
    thermal = ff.Husimi([1.3 - 0.7j], [0], noise=2).operators(4)[0] * np.pi
    close(thermal[1, 3], 0.01967131 + 0.02983481j, 1e-8)


def test_the_sign_of_the_phase():
    ket = np.array([1, 1j]) / np.sqrt(2)
    x = np.linspace(-8, 8, 801)
    density = ff.Homodyne(np.pi / 2, x).predict(ket, 2)
    close(density @ x * (x[1] - x[0]), 0.707107, 1e-6)
    axis = np.linspace(-2, 2, 15)
    data = ff.Wigner(ff.grid(axis, axis), qutip.wigner(qutip.Qobj(ket), axis, axis, g=2))
    close(ff.reconstruct(data, 2).rho[0, 1], -0.5j, 1e-5)


@pytest.mark.parametrize("dim", [1, 2, 3, 6, 25])
def test_displacement_is_the_true_operator(dim):
    alpha = np.array([[0.3, 2 + 2j, 1e-9j], [-3.5 + 1j, 0, -0.01]])
    expected = [qutip.displace(200, a).full()[:dim, :dim] for a in alpha.ravel()]
    close(ff.displacement(alpha, dim), np.reshape(expected, (2, 3, dim, dim)), 1e-12)


@pytest.mark.parametrize(("dim", "work"), [(1, 1), (2, 2), (7, 7), (40, 40), (5, 12)])
def test_a_work_dimension_gives_the_truncated_exponential(dim, work):
    a = np.diag(np.sqrt(np.arange(1, work)), 1)
    for alpha in (0.2j, 3 - 4j):
        expected = linalg.expm(alpha * a.T - np.conj(alpha) * a)[:dim, :dim]
        close(ff.displacement(alpha, dim, work_dim=work), expected, 1e-12)


def exact_element(z, alpha, m, n):
    """<m|D z^N D†|n> for m >= n, to many digits."""
    with mpmath.workdps(900):
        z, alpha = mpmath.mpf(z), mpmath.mpc(alpha)
        u, square = 1 - z, abs(alpha) ** 2
        total = mpmath.fsum(
            mpmath.binomial(m, n - j) * (u * u * square) ** j * z ** (n - j) / mpmath.factorial(j)
            for j in range(n + 1)
        )
        front = mpmath.sqrt(mpmath.factorial(n) / mpmath.factorial(m)) * (u * alpha) ** (m - n)
        return complex(front * mpmath.exp(-u * square) * total)


@pytest.mark.parametrize("alpha", [25 * np.exp(0.7j), 12.2, 0.05j])
def test_a_thousand_levels_against_mpmath(alpha):
    places = [(0, 0), (625, 625), (999, 999), (999, 300), (700, 610), (160, 150), (999, 997)]
    parity = ff.Wigner([alpha], [0], parity=True).operators(1000)[0]
    ideal = ff.Husimi([alpha], [0]).operators(1000)[0] * np.pi
    thermal = ff.Husimi([alpha], [0], noise=3).operators(1000)[0] * np.pi * 4
    shift = ff.displacement(alpha, 1000)
    for m, n in places:
        close(parity[m, n], exact_element(-1, alpha, m, n), 2e-12)
        close(ideal[m, n], exact_element(0, alpha, m, n), 1e-13)
        close(thermal[m, n], exact_element(0.75, alpha, m, n), 1e-12)
        close(shift[m, n], (-1) ** n * exact_element(-1, alpha / 2, m, n), 1e-12)


def test_far_beyond_the_cutoff_everything_is_zero():
    assert not ff.displacement([1e3, 1e20j], 6).any()
    assert not ff.wigner(ref.random_state(6, 2), [1e3, 1e20j]).any()


@pytest.mark.parametrize("dims", [(6,), (2, 3), (3, 1, 2)])
def test_operators_and_predictions_match_qutip(dims):
    modes = len(dims)
    alpha = ref.points((5, modes), 1.2)
    alpha[0] = 2 + 2j
    values, rho_h = np.zeros(5), ref.random_state(4, 2, 1)
    unequal = [rho_h, 0.0, 0.4][:modes]
    photons = np.arange(5 * modes).reshape(5, modes) % 9
    number = [
        [
            ref.displaced(np.diag(np.eye(9)[n]), a, d)
            for a, n in zip(alpha[:, k], photons[:, k], strict=True)
        ]
        for k, d in enumerate(dims)
    ]

    def expected(cores):
        return ref.operators(cores, alpha, dims)

    cases = [
        (ff.Wigner(alpha, values), expected([ref.parity_core()] * modes)),
        (ff.Wigner(alpha, values, parity=True), expected([ref.parity_core() * np.pi / 2] * modes)),
        (ff.Husimi(alpha, values), expected([ref.thermal_core(0)] * modes)),
        (ff.Heterodyne(alpha, noise=1.5), expected([ref.thermal_core(1.5)] * modes)),
        (
            ff.Heterodyne(alpha, noise=unequal),
            expected([rho_h / np.pi, ref.thermal_core(0), ref.thermal_core(0.4)]),
        ),
        (ff.PhotonNumber(alpha, photons, values), ref.kron_rows(number)),
        (ff.Custom(number, values), ref.kron_rows(number)),
    ]
    rho = ref.random_state(np.prod(dims), 3)
    ket = np.linalg.eigh(rho)[1][:, -1]
    for data, operators in cases:
        close(data.operators(dims), operators)
        close(data.predict(rho, dims), ref.expectations(operators, rho))
        close(data.predict(ket, dims), ref.expectations(operators, np.outer(ket, ket.conj())))


@pytest.mark.parametrize("efficiency", [1.0, 0.35, (0.8, 1.0)])
def test_homodyne_operators_match_the_kraus_sum(efficiency):
    rng = np.random.default_rng(0)
    theta, x, dims = rng.uniform(-7, 7, (9, 2)), rng.normal(0, 3, (9, 2)), (30, 2)
    etas = np.broadcast_to(efficiency, 2)
    factors = [ref.homodyne_operators(theta[:, k], x[:, k], dims[k], etas[k]) for k in range(2)]
    close(ff.Homodyne(theta, x, efficiency=efficiency).operators(dims), ref.kron_rows(factors))
    rescaled = ff.Homodyne(theta, x * np.sqrt(2), efficiency=efficiency, vacuum_variance=1)
    close(rescaled.operators(dims), ref.kron_rows(factors) / 2)


@pytest.mark.parametrize("noise", [0.0, 2.0, np.diag(0.05 ** np.arange(10)) * 0.95])
def test_bins_are_integrated(noise):
    x, y, beta = [-np.inf, -1, 0.2, 0.25, 4, 1e5], [3, 0.5, -0.1, -np.inf], 0.8 - 0.3j
    width = np.sqrt(1 + (noise if np.isscalar(noise) else 0.05 / 0.95))
    across = np.diff(special.erf((np.array(x) - beta.real) / width)) / 2
    down = abs(np.diff(special.erf((np.array(y) - beta.imag) / width))) / 2
    data = ff.Heterodyne.histogram(np.ones((3, 5)), x, y, noise=noise)
    close(data.predict(ff.states.coherent(22, beta), 22), np.outer(down, across).ravel())


def test_bins_that_cover_the_plane_sum_to_the_identity():
    edges = [-np.inf, -2, -0.5, 1.7, np.inf]
    for noise in (0, ref.random_state(6, 1)):
        data = ff.Heterodyne.histogram(np.ones((4, 4)), edges, edges, noise=noise)
        close(data.operators(12).sum(axis=0), np.eye(12))


def test_phase_space_functions_follow_qutip():
    state = qutip.Qobj(ref.random_state(9, 3))
    x, y = np.linspace(-3, 2, 7), np.linspace(-1, 2.5, 5)
    close(ff.wigner(state, ff.grid(x, y)), qutip.wigner(state, x, y, g=2))
    close(ff.husimi(state, ff.grid(x, y)), qutip.qfunc(state, x, y, g=2))
    pair = qutip.tensor(state, qutip.basis(2, 0).proj())
    alpha = ref.points((4, 3, 2))
    vacuum = 2 / np.pi * np.exp(-2 * abs(alpha[..., 1]) ** 2)
    close(ff.wigner(pair, alpha), ff.wigner(state, alpha[..., 0]) * vacuum)


def test_project_matches_bisection():
    matrices = ref.points((2, 3, 7, 7)) * np.logspace(-3, 3, 3)[:, None, None]
    expected = [ref.project(m) for m in matrices.reshape(-1, 7, 7)]
    close(ff.project(matrices), np.reshape(expected, matrices.shape))
    close(ff.project(np.zeros((3, 3))), np.eye(3) / 3)
    close(ff.project(np.diag([1e25, 1e25, 0])), np.diag([0.5, 0.5, 0]))


@pytest.mark.parametrize(("size", "ranks"), [(6, (6, 6)), (6, (1, 4)), (80, (3, 80)), (80, (2, 3))])
def test_fidelity_is_squared_and_symmetric(size, ranks):
    a, b = (ref.points((size, r), seed=seed) for seed, r in enumerate(ranks))
    a, b = a / np.linalg.norm(a), b / np.linalg.norm(b)
    expected = linalg.svdvals(a.conj().T @ b).sum() ** 2
    close(ff.fidelity(a @ a.conj().T, b @ b.conj().T), expected, 1e-10)
    close(ff.fidelity(qutip.Qobj(b @ b.conj().T), a @ a.conj().T), expected, 1e-10)


def test_states_match_qutip():
    def coherent(alpha):
        return qutip.coherent(40, alpha, method="analytic")

    close(ff.states.coherent(40, 1 - 2j), coherent(1 - 2j).full().ravel())
    close(ff.states.cat(40, 2j, np.pi), (coherent(2j) - coherent(-2j)).unit().full().ravel())
    close(ff.states.thermal(40, 1.5), qutip.thermal_dm(40, 1.5).full())
    close(ff.states.w(3), qutip.w_state(3).full().ravel())
    zero, one = ff.states.binomial(6, 0), ff.states.binomial(6, 1)
    close((np.kron(zero, one) + np.kron(one, zero)) / np.sqrt(2), ref.bell(6))
    with pytest.warns(UserWarning, match="cuts off"):
        ff.states.coherent(4, 2)

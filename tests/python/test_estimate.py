"""Intervals for linear quantities. Data come from closed forms wherever coverage is counted."""

import contextlib
import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import qutip
from scipy import stats

import fockfit as ff
import reference as ref

GRID = ref.square_grid(2.5, 15)
KET = ref.points(4, seed=3) / np.linalg.norm(ref.points(4, seed=3))
PURE = np.outer(KET, KET.conj())
MIXED = 0.9 * PURE + 0.1 * ref.random_state(4, 2)
PHOTONS = np.diag(np.arange(4.0))
COHERENCE = 1j * (np.eye(4, k=1) - np.eye(4, k=-1))
WIGNER = ref.wigner_factors(GRID, 4)
EDGES = np.linspace(-5, 5, 21)


def drawn(rng, operators, rho, count):
    """Rows of a fine lattice, each as often as the state would give it."""
    p = np.maximum(ref.expectations(operators, rho), 0)
    return rng.choice(len(p), count, p=p / p.sum())


PLANE = ref.square_grid(4.975, 200).ravel()
COHERENT = ref.heterodyne_operators(PLANE, 4)
THETA, X = (a.ravel() for a in np.meshgrid(np.arange(8) * np.pi / 8, np.linspace(-6, 6, 601)))
QUADRATURES = ref.homodyne_operators(THETA, X, 4, 0.8)


def wigner(rng, rho, known=True):
    sigma = 0.02 * (1 + abs(GRID.ravel()))
    values = rng.normal(ref.expectations(WIGNER, rho), sigma)
    return ff.Wigner(GRID.ravel(), values, sigma=sigma if known else None)


def counted_parity(rng, rho):
    """Its sigma follows its noise, which would bias a weighted mean."""
    share = rng.binomial(100, (1 + np.pi / 2 * ref.expectations(WIGNER, rho)) / 2) / 100
    sigma = 2 * np.sqrt(np.maximum(share * (1 - share), 1 / 100) / 100)
    return ff.Wigner(GRID.ravel(), 2 * share - 1, sigma=sigma, parity=True)


def heterodyne(rng, rho):
    return ff.Heterodyne(PLANE[drawn(rng, COHERENT, rho, 3000)])


def histogram(rng, rho):
    shots = heterodyne(rng, rho).shots
    counts = np.histogram2d(shots.imag, shots.real, [EDGES, EDGES])[0]
    return ff.Heterodyne.histogram(counts / counts.sum(), EDGES, EDGES)


def homodyne(rng, rho):
    rows = drawn(rng, QUADRATURES, rho, 3000)
    return ff.Homodyne(THETA[rows], X[rows], efficiency=0.8)


KINDS = {
    "wigner": wigner,
    "no sigma": lambda rng, rho: wigner(rng, rho, known=False),
    "counted parity": counted_parity,
    "heterodyne": heterodyne,
    "histogram": histogram,
    "homodyne": homodyne,
    "joint": lambda rng, rho: [wigner(rng, rho), homodyne(rng, rho), histogram(rng, rho)],
}


def assert_covers(measure, rho, dims, observables, experiments, widest):
    """Intervals of 80% miss often enough for a few experiments to show a fault."""
    truth = np.array([np.vdot(observable, rho).real for observable in observables])
    found = []
    for seed in range(experiments):
        r = ff.reconstruct(measure(np.random.default_rng(seed), rho), dims, diagnose=False)
        found += [r.estimate(o, 0.8) for o in observables]
    low, high = np.transpose([[e.low, e.high] for e in found]).reshape(2, experiments, -1)
    hits = ((low - 1e-9 <= truth) & (truth <= high + 1e-9)).sum(axis=0)
    assert hits.min() >= stats.binom.ppf(1e-3, experiments, 0.8)
    assert np.all((high - low).mean(axis=0) < widest)
    return found, np.tile(truth, experiments)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("rho", [PURE, MIXED], ids=["pure", "mixed"])
def test_coverage(kind, rho):
    assert_covers(KINDS[kind], rho, 4, [PURE, PHOTONS, COHERENCE], 50, [0.15, 0.3, 0.3])


@pytest.mark.parametrize("phases", ["own", "common"])
def test_coverage_of_two_modes(phases):
    """With a common phase, only the real part of the coherence between the modes shows."""
    ket = np.array([0, 1, 1j if phases == "own" else -1, 0, 0, 0]) / np.sqrt(2)
    target = np.outer(ket, ket.conj())

    def measure(rng, rho):
        theta = rng.uniform(0, np.pi, (4000, 2 if phases == "own" else 1)) * np.ones(2)
        return ff.simulate.homodyne(rho, (3, 2), 4000, theta=theta, seed=rng.integers(2**31))

    rho = 0.92 * target + 0.08 * ref.random_state(6, 3)
    assert_covers(measure, rho, (3, 2), [target], 30, 0.12)


def test_the_cat_whose_fit_is_biased():
    cat = (qutip.coherent(20, 2) + qutip.coherent(20, -2)).unit()
    rho = (-np.log(0.99) * qutip.lindblad_dissipator(qutip.destroy(20))).expm()(cat.proj())
    truth, alpha = qutip.expect(rho, cat), ref.square_grid(4, 41).ravel()
    exact = np.pi / 2 * ref.expectations(ref.wigner_factors(alpha, 20), rho.full())
    rng, rows = np.random.default_rng(0), []
    for _ in range(30):
        r = ff.reconstruct(ff.Wigner(alpha, rng.normal(exact, 0.05), sigma=0.05, parity=True), 20)
        e = r.estimate(cat)
        rows.append(
            [r.fidelity(cat) - truth, e.value - truth, e.high - e.low, e.low < truth < e.high]
        )
    bias_of_fit, bias, width, covered = np.mean(rows, axis=0)
    assert bias_of_fit < -0.03
    assert abs(bias) < 0.007
    assert width < 0.045
    assert covered >= 25 / 30


@pytest.mark.parametrize("kinds", ["fine", "heterodyne", "histogram", "homodyne", "fine homodyne"])
def test_coverage_in_too_many_levels_for_a_dense_information(kinds):
    alpha = ref.square_grid(5, 51).ravel()
    exact = ref.expectations(ref.wigner_factors(alpha, 4), MIXED)
    known = {**KINDS, "fine": lambda rng, _: ff.Wigner(alpha, rng.normal(exact, 0.03), sigma=0.03)}

    def measure(rng, _):
        return [known[kind](rng, MIXED) for kind in kinds.split()]

    rho, *observables = (np.pad(matrix, (0, 26)) for matrix in (MIXED, PURE, COHERENCE))
    ref.assert_honest(*assert_covers(measure, rho, 30, observables, 14, [0.3, 0.6]))


@pytest.mark.parametrize(("covered", "passes"), [(0.8, range(198, 201)), (0.5, range(15))])
def test_the_check_of_honesty_notices_intervals_that_cover_only_half(covered, passes):
    rng, z, passed = np.random.default_rng(0), stats.norm.isf((1 - covered) / 2), 0
    for errors in rng.normal(size=(200, 28)):
        with contextlib.suppress(AssertionError):
            ref.assert_honest([ff.Estimate(x, x - z, x + z, 0.8) for x in errors], np.zeros(28))
            passed += 1
    assert passed in passes


def test_the_w_state_is_narrow():
    w = ff.states.w(4)
    rho = 0.96 * np.outer(w, w) + np.diag([0.04] + [0] * 15)
    e = ff.reconstruct(ff.simulate.heterodyne(rho, 2, 20_000), 2).estimate(w)
    assert e.low < 0.96 < e.high < e.low + 0.07


def test_far_from_the_edge_it_is_least_squares():
    alpha, rho = ref.points(600, 0.7), np.array([[0.6, 0.1j], [-0.1j, 0.4]])
    factors = ref.wigner_factors(alpha, 2)
    values = np.random.default_rng(1).normal(ref.expectations(factors, rho), 0.05)
    paulis = np.array([[[1, 0], [0, -1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]]])
    design = np.column_stack([ref.expectations(factors, pauli / 2) for pauli in paulis])
    best = np.linalg.lstsq(design, values - ref.expectations(factors, np.eye(2) / 2))[0]
    errors = 0.05 * np.sqrt(np.diag(np.linalg.inv(design.T @ design)))
    r = ff.reconstruct(ff.Wigner(alpha, values, sigma=0.05), 2)
    for pauli, value, error in zip(paulis, best, errors, strict=True):
        for level, z in ((0.95, 1.96), (0.6827, 1)):
            e = r.estimate(pauli, level)
            assert e.value == pytest.approx(value, abs=0.2 * error)
            assert (e.high - e.low) / 2 == pytest.approx(z * error, rel=0.1)


def test_what_the_data_do_not_see_is_wide():
    r = ff.reconstruct(ff.simulate.homodyne(np.eye(2) / 2, 2, 20_000, theta=0), 2)
    seen, unseen = (r.estimate(np.array([[0, z], [np.conj(z), 0]])) for z in (1, 1j))
    assert seen.high - seen.low < 0.06
    assert unseen.high - unseen.low > 1.95


def test_a_sigma_that_is_too_small_is_overruled():
    data = wigner(np.random.default_rng(0), MIXED)
    honest, boastful = (
        ff.reconstruct(ff.Wigner(data.alpha, data.values, sigma=share * data.sigma), 4).estimate(
            KET
        )
        for share in (1, 0.2)
    )
    assert boastful.high - boastful.low == pytest.approx(honest.high - honest.low, rel=0.25)


def test_exact_values_give_the_exact_number():
    e = ff.reconstruct(ff.Wigner(GRID.ravel(), ref.expectations(WIGNER, MIXED)), 4).estimate(
        PHOTONS
    )
    assert (e.low, e.high) == pytest.approx([np.vdot(PHOTONS, MIXED).real] * 2, abs=1e-5)


@pytest.fixture
def result():
    return ff.reconstruct(wigner(np.random.default_rng(0), MIXED), 4)


def numbers(e):
    return [e.value, e.low, e.high]


def test_forms_of_an_observable(result):
    expected = numbers(result.estimate(KET))
    for form in (PURE, 3j * KET, qutip.Qobj(KET), qutip.Qobj(PURE), np.pad(KET, (0, 3))):
        assert numbers(result.estimate(form)) == pytest.approx(expected, abs=1e-6)
    assert numbers(result.estimate(np.r_[KET, 1])) == pytest.approx(
        np.divide(expected, 2), abs=1e-6
    )
    value, low, high = numbers(result.estimate(qutip.num(9)))
    moved = result.estimate(5 * np.eye(4) - 1e3 * PHOTONS)
    assert numbers(moved) == pytest.approx(5 - 1e3 * np.array([value, high, low]), rel=1e-6)
    assert numbers(result.estimate(np.eye(4))) == pytest.approx([1, 1, 1])


@pytest.mark.parametrize(
    ("observable", "level", "words"),
    [
        (np.eye(4, k=1), 0.95, "observable.*Hermitian"),
        (np.eye(3), 0.95, "observable.*not defined on all"),
        (np.zeros(4), 0.95, "observable.*norm"),
        (np.full(4, np.nan), 0.95, "observable"),
        (np.ones((4, 3)), 0.95, "observable must be a ket or a square"),
        (KET, 95, "level"),
        (KET, 0, "level"),
    ],
)
def test_bad_arguments(result, observable, level, words):
    with pytest.raises(ValueError, match=words):
        result.estimate(observable, level)
    assert result.estimate(KET).low > 0.8


def test_a_level_near_zero(result):
    least, usual = result.estimate(KET, 1e-200), result.estimate(KET)
    assert 0 <= least.high - least.low < usual.high - usual.low


def test_it_says_what_it_lacks(result, tmp_path):
    result.save(tmp_path / "result.npz")
    with pytest.raises(ValueError, match="needs all the data"):
        ff.Result.load(tmp_path / "result.npz").estimate(KET)
    few = ff.Wigner(GRID[7, 5:9], ff.wigner(MIXED, GRID[7, 5:9]))
    with pytest.raises(ValueError, match="sigma is needed"):
        ff.reconstruct(few, 4).estimate(KET)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_calls_agree_across_threads_and_forks(result):
    expected = result.estimate(KET)
    with ThreadPoolExecutor(3) as pool:
        assert set(pool.map(result.estimate, [KET] * 6)) == {expected}
    if (child := os.fork()) == 0:
        os._exit(result.estimate(KET) != expected)
    assert os.waitpid(child, 0)[1] == 0


@pytest.mark.parametrize(
    ("given", "text"),
    [
        ((0.96123, 0.94, 0.9825), "0.961 ± 0.021 (95%)"),
        ((0.997, 0.958, 1, 0.9), "0.997 +0.003 -0.039 (90%)"),
        ((1234.5, 1000, 1469), "1234 ± 234 (95%)"),
        ((3e-9, 2e-9, 4.08e-9), "3.0e-9 ± 1.1e-9 (95%)"),
        ((-7e-8, -1.4e-7, 2.4e-7), "-0.7e-7, from -1.4e-7 to 2.4e-7 (95%)"),
        ((8.09e-5, 6.02e-5, 8.1e-5), "8.1e-5, from 6.0e-5 to 8.1e-5 (95%)"),
        ((-1.373e-4, -1.428e-4, -1.37e-4), "-1.373e-4, from -1.428e-4 to -1.370e-4 (95%)"),
        ((0.99993, 0.99987, 0.99999), "0.999930 ± 0.000060 (95%)"),
        ((4.2e7, 3.9e7, 4.5e7), "4.20e7 ± 0.30e7 (95%)"),
        ((1, 1, 1), "1 ± 0 (95%)"),
    ],
)
def test_printing(given, text):
    assert str(ff.Estimate(*given)) == text


@pytest.mark.parametrize("seed", range(4))
def test_an_interval_that_reaches_the_edge_holds_the_edge(seed):
    ket = ref.points(9, seed=seed)
    ket /= np.linalg.norm(ket)
    r = ff.reconstruct(ff.Wigner([0, 1, 1j], [0.1, 0, 0], sigma=1), 9)
    assert (r.estimate(ket).low, r.estimate(ket).high) == (0, 1)

"""Stated models: their parameters, their intervals, and their test."""

import pickle
import re

import numpy as np
import pytest
import qutip
from scipy import stats

import apart
import fockfit as ff
import reference as ref
from apart import GRID

CAT = ff.Model(lambda size: ff.states.cat(20, size), free=("rotation", "kerr", "loss"), size=1.7)
DECAYED = apart.lossy(apart.turned(apart.cat(2), 0.4, 0.03), 0.03)
TRUTH = {"size": 2, "rotation": 0.4, "kerr": 0.03, "loss": 0.03}


def parity(state, seed=0, sigma=0.05):
    values = apart.parities(state, np.random.default_rng(seed), sigma)
    return ff.Wigner(GRID, values, sigma=sigma, parity=True)


def purity(rho):
    return np.vdot(rho, rho).real


def assert_near(parameters, truth, sigmas=4):
    for name, value in truth.items():
        assert np.all(abs(parameters[name].value - value) <= sigmas * parameters[name].error), name


def cramer_rao(state_at, truth, sigma=0.05):
    """The least width of a 95% interval for each parameter, from parities on the grid."""
    here, x = apart.parities(state_at(*truth)), np.array(truth, float)
    slopes = [(apart.parities(state_at(*(x + h))) - here).ravel() for h in 1e-6 * np.eye(len(x))]
    information = np.inner(slopes, slopes) / (1e-6 * sigma) ** 2
    return 2 * 1.96 * np.sqrt(np.diag(np.linalg.inv(information)))


def test_every_effect_acts_as_qutip_has_it():
    a, n = qutip.destroy(40), qutip.num(40)
    ket = (qutip.coherent(40, 1.5) + 1j * qutip.coherent(40, -1) + qutip.basis(40, 3)).unit()
    turn = (-1j * (2.5 * n - 0.7 * n * (n - 1) / 2)).expm()
    rho = (qutip.displace(40, 0.3 - 0.2j) * turn * ket).proj()
    for rate, jump in ((-np.log(0.93), a), (np.log(1.04), a.dag()), (0.02, n)):
        options = {"atol": 1e-12, "rtol": 1e-10}
        rho = qutip.mesolve(0 * n, rho, [0, rate], [jump], options=options).final_state
    free = ("rotation", "kerr", "displacement", "loss", "heating", "dephasing")
    r = ff.reconstruct(parity(rho.full(), sigma=1e-5), 30, model=ff.Model(ket, free))
    truth = {"rotation": 2.5, "kerr": -0.7, "displacement": 0.3, "displacement_imag": -0.2}
    truth |= {"loss": 0.07, "heating": 0.04, "dephasing": 0.02}
    assert list(r.parameters) == list(truth)
    assert {k: e.value for k, e in r.parameters.items()} == pytest.approx(truth, abs=3e-5)
    assert r.converged
    ref.assert_physical(r.rho)


@pytest.mark.parametrize("kind", ["sigma", "no sigma", "volts"])
def test_intervals_are_tight_and_hold_and_the_p_value_is_uniform(kind):
    def fit(seed):
        data = parity(DECAYED, seed)
        if kind == "volts":
            data = ff.Wigner(GRID, 1e-4 - 2e-3 * data.values, parity=True)
            return ff.reconstruct(data, 20, model=CAT, calibrate=("contrast", "offset"))
        data = data if kind == "sigma" else ff.Wigner(GRID, data.values, parity=True)
        return ff.reconstruct(data, 20, model=CAT)

    fits = [fit(seed) for seed in range(60)]
    least = cramer_rao(
        lambda size, turn, kerr, loss: apart.lossy(apart.turned(apart.cat(size), turn, kerr), loss),
        list(TRUTH.values()),
    )
    for (name, truth), bound in zip(TRUTH.items(), least, strict=True):
        found = [r.parameters[name] for r in fits]
        ref.assert_honest(found, [truth] * len(fits))
        assert kind == "volts" or 0.9 < np.mean([e.high - e.low for e in found]) / bound < 1.1
    ref.assert_honest([r.estimate(purity) for r in fits], [purity(DECAYED)] * len(fits))
    if kind == "volts":
        ref.assert_honest([r.calibration["contrast"] for r in fits], [-2e-3] * len(fits))
    assert stats.kstest([r.p_value for r in fits], "uniform").pvalue > 1e-3
    assert sum(bool(r.warnings) for r in fits) <= 1


def test_rates_at_their_edge():
    ket = apart.cat(2)
    model = ff.Model(ket, ("loss", "heating", "dephasing", "rest"))
    fits = [ff.reconstruct(parity(ket, seed), 24, model=model) for seed in range(60)]
    for name in ("loss", "heating", "dephasing", "rest"):
        found = [r.parameters[name] for r in fits]
        assert sum(e.low > 0 for e in found) <= 6
        assert all(e.low >= 0 and e.high > e.value for e in found)
    assert sum(r.estimate(ket).high < 1 - 1e-6 for r in fits) <= 6


@pytest.mark.parametrize("kind", ["parity", "homodyne", "heterodyne", "histogram", "joint"])
def test_a_gaussian_state_by_every_kind(kind):
    rho = apart.displaced(0.5 - 0.3j, apart.squeezed(0.6j, apart.thermal(0.1)))
    rng, edges = np.random.default_rng(1), np.linspace(-6, 6, 31)
    shots = apart.heterodyne_shots(rho, rng, noise=0.5)
    data = {
        "parity": parity(rho),
        "homodyne": ff.Homodyne(*apart.quadratures(rho, rng), efficiency=0.8),
        "heterodyne": ff.Heterodyne(shots, noise=0.5),
        "histogram": ff.Heterodyne.histogram(
            np.histogram2d(shots.imag, shots.real, edges)[0], edges, edges, noise=0.5
        ),
    }
    r = ff.reconstruct(data.get(kind, list(data.values())), 24, model="gaussian")
    covariance = 0.6 * (np.cosh(1.2) * np.eye(2) - np.sinh(1.2) * np.eye(2)[::-1])
    truth = {"mean": np.sqrt(2) * np.array([0.5, -0.3]), "covariance": covariance}
    assert_near(r.parameters, truth | {"squeezing_db": -10 * np.log10(1.2 * np.exp(-1.2))})
    assert r.parameters["covariance"].low.shape == (2, 2)
    assert r.warnings == []
    assert r.fidelity(rho) > 0.99


@pytest.mark.parametrize("r", [0, 0.4])
@pytest.mark.parametrize("noisy", [False, True])
def test_a_pure_gaussian_state_along_the_axes(r, noisy):
    """Some of its parameters are 0, and can move only past the edge."""
    values = apart.parities(apart.squeezed(r), np.random.default_rng(0) if noisy else None)
    fit = ff.reconstruct(ff.Wigner(GRID, values, sigma=0.05, parity=True), 20, model="gaussian")
    assert fit.warnings == []
    least = cramer_rao(lambda x: apart.displaced(x / 2**0.5, apart.squeezed(r)), [0])
    assert 2 * 1.96 * fit.parameters["mean"].error[0] == pytest.approx(least[0], rel=0.1)


def test_a_large_gaussian_state_in_a_small_window():
    rho = apart.displaced(4, apart.squeezed(1.0, apart.fock(0, 120)))
    alpha = ff.grid(np.linspace(2, 6, 41), np.linspace(-5, 5, 41))
    exact = np.exp(-2 * np.e**2 * (alpha.real - 4) ** 2 - 2 * alpha.imag**2 / np.e**2)
    values = np.random.default_rng(0).normal(exact, 0.05)
    r = ff.reconstruct(ff.Wigner(alpha, values, sigma=0.05, parity=True), 120, model="gaussian")
    assert_near(r.parameters, {"squeezing_db": 20 / np.log(10), "mean": [32**0.5, 0]})
    assert r.fidelity(rho) > 0.97
    assert r.warnings == []


def test_two_modes():
    a, b = qutip.destroy(9) & qutip.qeye(9), qutip.qeye(9) & qutip.destroy(9)
    ket = (
        (0.3 * a.dag() - 0.3 * a).expm() * qutip.squeezing(a, b, 0.8) * qutip.basis([9, 9], [0, 0])
    )
    rho = apart.lossy(ket.full().ravel(), 0.1, 2)
    alpha = ref.points((3000, 2), 0.5)
    values = np.random.default_rng(0).normal(apart.joint_parities(rho, alpha), 0.05)
    data = ff.Wigner(alpha, values, sigma=0.05, parity=True)
    r = ff.reconstruct(data, 9, model="gaussian")
    pairs = np.kron(np.eye(2)[::-1], np.diag([-1, 1]))
    covariance = 0.45 * (np.cosh(0.8) * np.eye(4) + np.sinh(0.8) * pairs) + 0.05 * np.eye(4)
    assert_near(r.parameters, {"covariance": covariance, "mean": [0.3 * 1.8**0.5, 0, 0, 0]})
    assert r.warnings == []
    r = ff.reconstruct(data, 9, model=ff.Model(ket, "loss"))
    assert_near(r.parameters, {"loss": 0.1, "loss[0]": 0.1, "loss[1]": 0.1})
    assert r.parameters["loss"].error < r.parameters["loss[0]"].error


def test_beside_a_qubit():
    ket = np.kron([1, 0], apart.coherent(1, 10)) + np.kron([0, 1j], apart.coherent(-1, 10))
    turned = np.kron(np.exp([0, -0.5j]), np.exp(-0.2j * np.arange(10))) * ket
    data = [
        one
        for seed, pauli in enumerate("XYZ")
        for one in ff.simulate.with_qubit(
            pauli, ff.simulate.homodyne, turned, (2, 10), 3000, seed=seed
        )
    ]
    r = ff.reconstruct(data, (2, 10), model=ff.Model(ket, ("rotation", "displacement", "rest")))
    assert_near(r.parameters, {"rotation[0]": 0.5, "rotation[1]": 0.2, "displacement": 0})
    assert r.warnings == []
    with pytest.raises(ValueError, match=r"gaussian.*qubit"):
        ff.reconstruct(data, (2, 10), model="gaussian")


def test_arguments_of_any_unit_shape_and_kind():
    def state(alpha, weights, wait):
        extra = weights[0] * apart.fock(0) + weights[1] * apart.fock(5)
        return apart.lossy(apart.coherent(alpha) + extra, -np.expm1(-wait / 2e-4))

    model = ff.Model(state, alpha=1 + 1j, weights=[0.3, 0], wait=1e-6)
    r = ff.reconstruct(parity(state(1.2 + 0.8j, [0.5, -0.6], 2e-5)), "auto", model=model)
    assert_near(
        r.parameters, {"alpha": 1.2, "alpha_imag": 0.8, "weights": [0.5, -0.6], "wait": 2e-5}
    )
    assert r.warnings == []
    assert r.estimate(np.diag).value.shape == r.dims


def test_the_width_of_a_gkp_state():
    rho = apart.lossy(ff.states.gkp(40, 0.4), 0.02)
    model = ff.Model(lambda delta: ff.states.gkp(40, delta), "loss", delta=0.55)
    data = ff.Homodyne(*apart.quadratures(rho, np.random.default_rng(0)), efficiency=0.8)
    r = ff.reconstruct(data, 40, model=model)
    assert_near(r.parameters, {"delta": 0.4, "loss": 0.02})
    assert r.parameters["delta"].error < 0.01


@pytest.mark.parametrize(("rotation", "kerr"), [(0.2 + np.pi, 0.05), (-1.2, -0.1), (0.1, 0.5)])
def test_of_equal_states_the_values_nearest_zero_are_reported(rotation, kerr):
    model = ff.Model(apart.cat(2), ("rotation", "kerr"))
    r = ff.reconstruct(parity(apart.turned(apart.cat(2), rotation, kerr)), 24, model=model)
    assert_near(r.parameters, {"rotation": np.arctan(np.tan(rotation)), "kerr": kerr})


def test_parameters_that_the_data_cannot_tell_apart():
    model = ff.Model(lambda size: apart.coherent(size), "loss", size=1.2)
    r = ff.reconstruct(parity(apart.coherent(1.5)), 20, model=model)
    assert "do not determine size and loss" in r.warnings[0]
    assert r.parameters["loss"].high == 1
    assert r.parameters["size"].high > 3
    assert r.estimate(np.diag(np.arange(20))).error < 0.05
    r = ff.reconstruct(parity(apart.fock(2)), 20, model=ff.Model(apart.fock(2), "rotation,loss"))
    assert "do not determine rotation:" in r.warnings[0]
    assert r.parameters["rotation"].value == 0


@pytest.mark.parametrize("kind", ["parity", "homodyne", "heterodyne"])
def test_a_fifth_of_fock_2_is_always_caught(kind):
    rho = 0.8 * apart.squeezed(0.4) + 0.2 * apart.density(apart.fock(2))
    for seed in range(3):
        rng = np.random.default_rng(seed)
        data = {
            "parity": parity(rho, seed),
            "homodyne": ff.Homodyne(*apart.quadratures(rho, rng), efficiency=0.8),
            "heterodyne": ff.Heterodyne(apart.heterodyne_shots(rho, rng)),
        }[kind]
        r = ff.reconstruct(data, 16, model="gaussian")
        assert r.p_value < 1e-6
        assert "model is rejected" in r.warnings[0]
        assert re.search(r"their fidelity is 0\.\d.*population of \|[12]> is", r.warnings[0])


def test_a_state_past_the_edge_of_a_model_rejects_it():
    r = ff.reconstruct(
        parity(apart.thermal(0.3)), 16, model=ff.Model(apart.thermal(0.5), "heating")
    )
    assert r.p_value < 1e-6


def test_the_gap_refers_to_all_states_and_a_cutoff_is_named():
    data = parity(apart.squeezed(0.9))
    r, free = ff.reconstruct(data, 30, model="gaussian"), ff.reconstruct(data, 30, tol=1e-6)
    assert r.objective == pytest.approx(
        np.sum((apart.parities(r.rho) - data.values) ** 2) / 0.05**2
    )
    assert 0 <= r.gap - (r.objective - free.objective) <= r.tol
    assert (free.parameters, free.p_value) == ({}, None)
    assert "too small for the model" in " ".join(ff.reconstruct(data, 8, model="gaussian").warnings)


def test_the_printout_and_what_is_stored(tmp_path):
    r = ff.reconstruct(parity(DECAYED), 20, model=CAT)
    ket = apart.cat(r.parameters["size"].value)
    cost = 1 - (ket.conj() @ apart.lossy(ket, r.parameters["loss"].value) @ ket).real
    assert f"loss {cost:.4f}" in str(r)
    assert f"kerr         {r.parameters['kerr']}" in str(r)
    assert pickle.loads(pickle.dumps(r)).estimate(purity) == r.estimate(purity)
    for model in (CAT, "gaussian", "auto"):
        r = ff.reconstruct(parity(DECAYED), 20, model=model)
        r.save(tmp_path / "r.npz")
        assert str(ff.Result.load(tmp_path / "r.npz")) == str(r)


def test_a_standard_error():
    assert ff.Estimate(1, 0.804, 1.196).error == pytest.approx(0.1, rel=1e-4)
    assert ff.Estimate(0, 0, 0.1, 0.6827).error == pytest.approx(0.1, rel=1e-3)


def test_a_time_limit_leaves_a_state_and_a_warning():
    for model in (CAT, "gaussian", "auto"):
        r = ff.reconstruct(parity(DECAYED), 20, model=model, time_limit=0)
        ref.assert_physical(r.rho)
        assert not r.converged
        assert any("model did not converge" in warning for warning in r.warnings)


def test_a_function_that_raises():
    def short(size):
        if size > 1.8:
            raise KeyError("too large")
        return apart.cat(size)

    def interrupted(size):
        raise KeyboardInterrupt(size)

    data = parity(apart.cat(2))
    for start in (1.5, 1.9):
        with pytest.raises(ValueError, match=r"model failed at size=.*too large") as caught:
            ff.reconstruct(data, 20, model=ff.Model(short, size=start))
        assert isinstance(caught.value.__cause__, KeyError)
    with pytest.raises(KeyboardInterrupt):
        ff.reconstruct(data, 20, model=ff.Model(interrupted, size=1))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: "gauss", "model must be 'auto'"),
        (lambda: apart.cat(2), "model must be 'auto'"),
        (lambda: ff.Model(lambda x: None, x=1), "model failed at x=1: its state must hold numbers"),
        (lambda: ff.Model(lambda x: [x, np.nan], x=1), "model failed.*NaN"),
        (lambda: ff.Model(lambda x: np.diag([x, -x / 2]), x=1), "model failed.*positive"),
        (lambda: ff.Model(lambda x: np.ones((2, 3)), x=1), "model failed.*square"),
        (lambda: ff.Model(lambda x: [1, x]), "model failed.*missing"),
        (lambda: ff.Model(apart.fock(30)), "no weight within dims"),
        (lambda: ff.Model([1, 0], x=1), "state is no function"),
        (lambda: ff.Model([1, 0], "decay"), "free must hold any of rotation.*'decay'"),
        (lambda: ff.Model([1, 0], 3), "free must be names"),
        (lambda: ff.Model(lambda x: [1, x], x=np.inf), "x must start at finite"),
        (lambda: ff.Model(lambda loss: [1, loss], "loss", loss=1), "two parameters named 'loss'"),
    ],
)
def test_bad_models(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ff.reconstruct(parity(apart.cat(2)), 20, model=make())


def test_what_does_not_go_with_a_model():
    data = parity(apart.cat(2))
    with pytest.raises(ValueError, match="rank and model"):
        ff.reconstruct(data, 20, model="auto", rank=1)
    with pytest.raises(TypeError, match=r"function only after.*stated model"):
        ff.reconstruct(data, 20, model="auto").estimate(purity)


@pytest.mark.parametrize("seed", [1, 4, 6, 7])
def test_the_cutoff_does_not_pass_for_knowledge_of_a_gain(seed):
    """A Gaussian state behind a gain is a warmer one behind less. These fits end at the cutoff."""
    rho = apart.lossy(apart.squeezed(0.4), 0.15)
    theta, x = apart.quadratures(rho, np.random.default_rng(seed), 5000)
    data = ff.Homodyne(theta, 1.3 * x, efficiency=0.8)
    r = ff.reconstruct(data, 20, model="gaussian", calibrate="gain")
    assert r.calibration["gain"].low < 1.3 < r.calibration["gain"].high
    assert any("do not determine" in one for one in r.warnings)

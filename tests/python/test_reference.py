"""A calibration from runs on known states. The data are simulated apart from fockfit."""

import pickle

import numpy as np
import pytest
import qutip

import apart
import fockfit as ff
import reference as ref

CAT = apart.cat(1.4)
RHO = apart.lossy(CAT, 0.1)
FIDELITY = np.vdot(CAT, RHO @ CAT).real
KNOWN = [apart.fock(1), apart.coherent(1 - 0.5j)]


def volts(state, rng, contrast=-3e-6, sigma=True):
    values = 1e-6 + contrast * apart.parities(state, rng)
    noise = 0.05 * abs(contrast) if sigma else None
    return ff.Wigner(apart.GRID / 1.2, values, sigma=noise, parity=True)


def heterodyne(state, rng):
    return ff.Heterodyne(40 * apart.heterodyne_shots(state, rng, 8000) + 100 - 30j)


def homodyne(state, rng):
    theta, x = apart.quadratures(state, rng, 8000)
    return ff.Homodyne(theta, 0.02 * x + 0.1, efficiency=0.8)


TRUTHS = {
    volts: {"contrast": -3e-6, "offset": 1e-6, "alpha_scale": 1.2},
    heterodyne: {"gain": 40, "offset": 100, "offset_imag": -30},
    homodyne: {"gain": 0.02, "offset": 0.1},
}


def fit(measure, seed, state=RHO, prepared=KNOWN, **options):
    rng = np.random.default_rng(seed)
    runs = [(known, measure(one, rng)) for known, one in zip(KNOWN, prepared, strict=True)]
    return ff.reconstruct(measure(state, rng), 10, calibrate=True, reference=runs, **options)


@pytest.mark.parametrize("measure", TRUTHS)
def test_known_states_fix_the_calibration(measure):
    fits, truth = [fit(measure, seed) for seed in range(3)], TRUTHS[measure]
    for r in fits:
        assert not r.warnings
        assert r.calibration.keys() == truth.keys()
        scale = r.calibration["alpha_scale" if measure is volts else "gain"]
        assert scale.high / scale.low < 1.04
    ref.assert_honest([r.calibration[k] for r in fits for k in truth], [*truth.values()] * 3)
    ref.assert_honest([r.estimate(CAT[:10]) for r in fits], [FIDELITY] * 3)


def test_they_tell_a_warm_state_from_a_cold_one_without_sigma():
    """Alone, a thermal state is a vacuum with another contrast and scale."""
    r = fit(lambda state, rng: volts(state, rng, 2e4, False), 0, apart.thermal(0.4))
    e = r.estimate(np.diag(np.arange(10) == 0))
    assert e.low < 1 / 1.4 < e.high < e.low + 0.08


@pytest.mark.parametrize("measure", [volts, heterodyne])
def test_references_that_miss_their_model_widen_the_intervals(measure):
    good, bad = fit(measure, 0), fit(measure, 0, prepared=[apart.lossy(x, 0.2) for x in KNOWN])
    assert "references miss their model" in bad.warnings[0]
    name = "contrast" if measure is volts else "gain"
    assert bad.calibration[name].error > 1.5 * good.calibration[name].error


def test_with_a_vacuum_a_model_a_posterior_and_a_pickle():
    rng = np.random.default_rng(0)
    data, runs = volts(RHO, rng), [(qutip.fock(3, 2), [volts(apart.fock(2), rng)])]
    how = {"calibrate": True, "reference": runs}
    r = ff.reconstruct(data, 10, vacuum=volts(apart.thermal(0.05), rng), **how)
    ref.assert_honest([r.calibration["vacuum_photons"]], [0.05])
    assert pickle.loads(pickle.dumps(r)).estimate(CAT).low == pytest.approx(r.estimate(CAT).low)
    model = ff.Model(lambda size: apart.cat(size), "loss", size=1.2)
    found = ff.reconstruct(data, 14, model=model, **how).parameters
    ref.assert_honest([found["size"], found["loss"]], [1.4, 0.1])
    p = ff.posterior(data, 10, samples=200, **how)
    low, high = p.interval(lambda rho: np.vdot(rho, rho).real)
    assert low < np.vdot(RHO, RHO).real < high < low + 0.15
    runs[0][1][0].values[0] = 0
    with pytest.raises(ValueError, match="have changed"):
        r.estimate(CAT)


def test_two_modes():
    rng, alpha = np.random.default_rng(0), ref.points((3000, 2), 0.7)

    def run(ket):
        exact = apart.joint_parities(apart.density(ket / np.linalg.norm(ket)), alpha * [1.1, 0.9])
        return ff.Wigner(alpha, rng.normal(0.7 * exact + 0.1, 0.02), sigma=0.02, parity=True)

    known, bell = np.eye(16)[5], np.eye(16)[1] + 1j * np.eye(16)[8]
    r = ff.reconstruct(run(bell), 4, calibrate=True, reference=[(known, run(known))])
    names = ("contrast", "offset", "alpha_scale[0]", "alpha_scale[1]")
    ref.assert_honest([r.calibration[name] for name in names], [0.7, 0.1, 1.1, 0.9])
    with pytest.raises(ValueError, match="the state of reference 0"):
        ff.reconstruct(run(bell), 4, calibrate=True, reference=[(known[:9], run(known))])


def test_bad_input():
    rng = np.random.default_rng(0)
    data, shots = volts(RHO, rng), heterodyne(RHO, rng)
    for given, calibrate, message in [
        ([(CAT, data)], (), "reference serves only to calibrate"),
        (data, True, "reference must be a list of pairs"),
        ((CAT, data), True, "reference must be a list of pairs"),
        ([(data, CAT)], True, "the data of reference 0"),
        ([(CAT, data), (0 * CAT, data)], True, "the state of reference 1"),
        ([(CAT, shots)], True, "reference holds heterodyne data, which share nothing"),
        ([(CAT, volts(RHO, rng, sigma=False))], True, "sigma is missing"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            ff.reconstruct(data, 10, calibrate=calibrate, reference=given)


def test_measured_counts(shared):
    """The figures are those of the data's README."""
    z = np.load(shared / "parity-counts" / "counts.npz")

    def runs(name):
        for even, shots, rho in zip(
            *(z[f"{name}_{k}"] for k in ("even", "shots", "rho")), strict=True
        ):
            yield rho, ff.Wigner(z["alpha"], 2 * even / shots - 1, parity=True, shots=shots)

    for (rho, data), right in zip(runs("cat"), (0.954, 0.945), strict=True):
        r = ff.reconstruct(data, 6, calibrate=("contrast", "offset"), reference=runs("known"))
        assert r.fidelity(rho) == pytest.approx(right, abs=0.006)
        assert r.calibration["contrast"].value == pytest.approx(0.942, abs=0.01)
        assert r.calibration["offset"].value == pytest.approx(-0.134, abs=0.003)
        assert "references miss their model" in r.warnings[0]

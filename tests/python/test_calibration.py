"""Calibrations that are fitted with the state. The values come from closed forms."""

import json
import pickle
from pathlib import Path

import h5py
import numpy as np
import pytest

import fockfit as ff
import reference as ref
from fockfit._cli import main
from fockfit._fits.calibration import corrected

STORED = Path(__file__).parent / "stored"
ALPHA = ref.square_grid(3.5, 35)
STATE = ref.random_state(6, 2, seed=3)
TOP = np.linalg.eigh(STATE)[1][:, -1]


def holds(estimate, truth):
    return estimate.low <= truth <= estimate.high


def parities(rho, alpha=ALPHA):
    wigner = ref.expectations(ref.wigner_factors(alpha, len(rho)), rho)
    return np.pi / 2 * wigner.reshape(alpha.shape)


def volts(rho=STATE, contrast=-2e-4, offset=5e-5, scale=1.2, noise=0.02, seed=0, *, sigma=True):
    noisy = np.random.default_rng(seed).normal(parities(rho), noise)
    given = abs(contrast) * noise if sigma else None
    return ff.Wigner(ALPHA / scale, contrast * noisy + offset, sigma=given, parity=True)


@pytest.fixture(scope="module")
def fit():
    return ff.reconstruct(volts(), 6, calibrate=True)


@pytest.mark.parametrize("scale", [0.7, 0.87, 1.0, 1.3])
@pytest.mark.parametrize(("contrast", "offset"), [(0.9, 0.02), (-1.3e-4, 4e-4), (2e3, -5e3)])
def test_raw_units_need_no_guess(contrast, offset, scale):
    data = volts(STATE, contrast, offset, scale, sigma=contrast > 0)
    r = ff.reconstruct(data, 6, calibrate=("contrast", "offset", "alpha_scale"))
    assert r.converged
    assert r.warnings == []
    assert r.calibration["alpha_scale"].value == pytest.approx(scale, rel=0.01)
    assert r.calibration["contrast"].value == pytest.approx(contrast, rel=0.07)
    assert r.calibration["offset"].value == pytest.approx(offset, abs=0.005 * abs(contrast))
    assert r.fidelity(STATE) > 0.95


def test_the_objective_is_that_of_the_recorded_values(fit):
    data, found = volts(), {name: e.value for name, e in fit.calibration.items()}
    model = found["contrast"] * parities(fit.rho, found["alpha_scale"] * data.alpha)
    misfit = np.sum(((model + found["offset"] - data.values) / data.sigma) ** 2)
    assert fit.objective == pytest.approx(misfit, rel=1e-6)


def test_only_what_is_named_is_fitted():
    r = ff.reconstruct(volts(STATE, 1, 0, 0.8), 6, calibrate="alpha_scale")
    assert list(r.calibration) == ["alpha_scale"]
    assert r.calibration["alpha_scale"].value == pytest.approx(0.8, rel=0.005)
    assert ff.reconstruct(volts(STATE, 1, 0, 1), 6).calibration == {}


def test_intervals_hold_the_truth():
    """Of 40 intervals at 95%, more than 6 miss once in 300 times."""
    truth = {"contrast": -2e-4, "offset": 5e-5, "alpha_scale": 1.2}
    fidelity = np.vdot(TOP, STATE @ TOP).real
    hits = []
    for seed in range(40):
        r = ff.reconstruct(volts(seed=seed), 6, calibrate=True)
        found = r.estimate(TOP)
        assert found.high - found.low < 0.12
        hits.append([holds(found, fidelity), *(holds(r.calibration[k], truth[k]) for k in truth)])
    assert np.sum(hits, axis=0).min() >= 34


def test_points_of_much_weight_do_not_mislead_the_search():
    """A parity near 1 has little binomial noise."""
    cat = ff.states.cat(20, 2.0)
    alpha = ref.square_grid(4, 41)
    even = 0.04 + 0.95 * (1 + parities(np.outer(cat, cat.conj()), alpha)) / 2
    share = np.random.default_rng(0).binomial(450, even) / 450
    sigma = np.sqrt(np.maximum(share * (1 - share), 1 / 450) / 450)
    r = ff.reconstruct(ff.Wigner(alpha / 1.15, share, sigma=sigma, parity=True), 20, calibrate=True)
    assert r.calibration["alpha_scale"].value == pytest.approx(1.15, rel=0.02)


@pytest.mark.parametrize("scale", [0.8, 1.08, 1.27])
def test_each_part_of_a_characteristic_function_has_its_offset(scale):
    ket, beta = ff.states.gkp(40, 0.35), ref.square_grid(8, 51)
    noise = np.random.default_rng(0).normal(0, 0.02, (*beta.shape, 2)) @ [1, 1j]
    chi = ff.simulate.characteristic(ket, 40, beta).values + noise
    data = ff.Characteristic(beta / scale, 0.5 * chi + 0.4 - 0.1j, sigma=0.01)
    found = ff.reconstruct(data, 40, calibrate=True).calibration
    assert found["alpha_scale"].value == pytest.approx(scale, rel=0.01)
    assert found["offset"].value == pytest.approx(0.4, abs=0.003)
    assert found["offset_imag"].value == pytest.approx(-0.1, abs=0.003)


def test_each_mode_has_its_scale():
    rho, alpha = ref.random_state(9, 1, seed=1), ref.points((2500, 2), 0.9)
    values = np.random.default_rng(0).normal(ref.two_mode_wigner(rho, alpha, (3, 3)), 0.004)
    data = ff.Wigner(alpha / [0.8, 1.25], 0.1 - 3 * values)
    r = ff.reconstruct(data, (3, 3), calibrate=True)
    scales = [r.calibration[f"alpha_scale[{k}]"].value for k in (0, 1)]
    assert scales == pytest.approx([0.8, 1.25], rel=0.01)
    assert r.calibration["alpha_scale"].value == pytest.approx(np.mean(scales))
    assert r.fidelity(rho) > 0.95


def shots_of(kind, gain, offset):
    """Of a state whose zeros show the gain."""
    ket = np.array([0.5, 0.7j, 0.5, 0.1])
    ket /= np.linalg.norm(ket)
    if kind == "heterodyne":
        return ket, ff.Heterodyne(gain * ff.simulate.heterodyne(ket, 4, 30000).shots + offset)
    true = ff.simulate.homodyne(ket, 4, 30000)
    if kind == "homodyne":
        return ket, ff.Homodyne(true.theta, gain * true.x + offset)
    edges = np.linspace(-6, 6, 61)
    binned = ff.simulate.homodyne(ket, 4, 30000, theta=np.arange(8) * np.pi / 8, edges=edges)
    return ket, ff.Homodyne.histogram(binned.theta, binned.counts, gain * edges + offset)


@pytest.mark.parametrize("kind", ["heterodyne", "homodyne", "histogram"])
@pytest.mark.parametrize(("gain", "offset"), [(1.1, 0.2), (850, -2048)])
def test_gain_and_offset_of_shots(kind, gain, offset):
    ket, data = shots_of(kind, gain, offset)
    r = ff.reconstruct(data, 4, calibrate=("gain", "offset"))
    assert r.calibration["gain"].value == pytest.approx(gain, rel=0.02)
    # A displaced state explains most of an offset of heterodyne shots.
    slack = 0.15 if kind == "heterodyne" else 0.03
    assert r.calibration["offset"].value == pytest.approx(offset, abs=slack * gain)
    assert r.fidelity(ket) > 0.97
    again = ff.reconstruct(corrected(data, r.calibration), 4)
    assert again.fidelity(r.rho) > 0.999


def test_a_qubit_beside_the_mode_keeps_its_axes():
    rho = ref.random_state(8, 1, seed=2)
    rng, sets = np.random.default_rng(0), []
    for pauli in "IXYZ":
        blank = ff.WithQubit(pauli, ff.Wigner(ALPHA, np.zeros(ALPHA.shape), parity=True))
        values = rng.normal(blank.predict(rho, (2, 4)).reshape(ALPHA.shape), 0.02)
        sets.append(ff.WithQubit(pauli, ff.Wigner(ALPHA / 0.85, 0.7 * values, parity=True)))
    r = ff.reconstruct(sets, (2, 4), calibrate=True)
    assert r.calibration["alpha_scale"].value == pytest.approx(0.85, rel=0.01)
    assert r.fidelity(rho) > 0.95
    again = ff.reconstruct([corrected(one, r.calibration) for one in sets], (2, 4))
    assert again.fidelity(r.rho) > 0.999


@pytest.mark.parametrize(("photons", "noise"), [(0.1, 0.003), (0.3, 0.03), (1, 0.003), (1.3, 0.02)])
def test_the_scale_of_a_warm_state_is_within_its_interval(photons, noise):
    r = ff.reconstruct(volts(ff.states.thermal(18, photons), noise=noise), 18, calibrate=True)
    assert holds(r.calibration["alpha_scale"], 1.2)
    assert holds(r.calibration["contrast"], -2e-4)


def test_a_warm_state_looks_like_a_colder_one():
    r = ff.reconstruct(volts(ff.states.thermal(14, 0.5), noise=0.01), 14, calibrate=True)
    assert "do not determine the calibration" in r.warnings[0]
    assert holds(r.calibration["alpha_scale"], 1.2)
    assert holds(r.calibration["alpha_scale"], 1.2 / np.sqrt(2))
    photons = r.estimate(np.diag(np.arange(14.0)))
    assert photons.low < 0.05
    assert photons.high > 0.5


def test_a_contrast_that_drifted_does_not_ask_for_the_vacuum_run_again():
    rng = np.random.default_rng(0)
    data, vacuum = (
        ff.Wigner(ALPHA, rng.normal(contrast * parities(np.diag(p)), 0.01), parity=True)
        for contrast, p in ((0.7, [0.0, 1, 0, 0]), (1, [1.0, 0, 0, 0]))
    )
    r = ff.reconstruct(data, 4, calibrate="contrast", vacuum=vacuum)
    assert r.warnings[0].code == "scale"
    assert "drift" in r.warnings[0] and "vacuum" not in r.warnings[0]


def test_a_vacuum_run_need_not_be_cold():
    """Of 30 intervals at 95%, more than 5 miss once in 300 times."""
    hits = np.zeros(2)
    for seed in range(0, 60, 2):
        vacuum = volts(ff.states.thermal(10, 0.08), seed=seed + 1)
        r = ff.reconstruct(volts(seed=seed), 6, calibrate=True, vacuum=vacuum)
        photons = r.calibration["vacuum_photons"]
        assert photons.high - photons.low < 0.15
        assert r.warnings == []
        hits += [holds(photons, 0.08), holds(r.calibration["alpha_scale"], 1.2)]
    assert hits.min() >= 25


@pytest.mark.parametrize("ket", [[0, 1, 0], [1, 0.2, 0], [1, 0, 0.15]])
def test_a_vacuum_run_of_another_state_is_noticed(ket):
    ket = np.divide(ket, np.linalg.norm(ket))
    heard = ff.simulate.homodyne(ket, 3, 20000, seed=1)
    for data, dims, vacuum in (
        (volts(), 6, volts(np.outer(ket, ket), seed=1)),
        (shots_of("homodyne", 1, 0)[1], 4, heard),
    ):
        r = ff.reconstruct(data, dims, calibrate=True, vacuum=vacuum)
        assert any("vacuum run does not fit" in one for one in r.warnings)


def test_estimate_and_posterior_are_wider_than_at_a_known_calibration(fit):
    known = corrected(volts(), fit.calibration)
    narrow, wide = ff.reconstruct(known, 6).estimate(TOP), fit.estimate(TOP)
    assert wide.high - wide.low > 1.3 * (narrow.high - narrow.low)

    def purity(rho):
        return np.vdot(rho, rho).real

    free = ff.posterior(volts(), 6, calibrate=True, samples=403)
    assert free.states.shape == (403, 6, 6)
    low, high = free.interval(purity)
    assert low < purity(STATE) < high
    assert high - low > 1.3 * np.ptp(ff.posterior(known, 6, samples=400).interval(purity))


@pytest.mark.parametrize(
    "data",
    [
        lambda: volts(STATE, 1, 0, 1.15),
        lambda: volts(STATE, 1, 0, 1.03),
        lambda: volts(STATE, 0.7, 0, 1),
        volts,
        lambda: shots_of("homodyne", 1, 0.3)[1],
        lambda: shots_of("heterodyne", 0.8, 0)[1],
        lambda: shots_of("heterodyne", 850, 2048)[1],
    ],
)
def test_a_plain_fit_names_the_option(data):
    assert sum("calibrate=True" in one for one in ff.reconstruct(data(), 6).warnings) == 1


@pytest.mark.parametrize(("contrast", "scale"), [(1, 0.99), (1, 1.02), (1.03, 1)])
def test_an_error_that_hides_in_the_noise_of_each_point_is_named(contrast, scale):
    ket = np.zeros(8)
    ket[[1, 2, 4]] = 3**-0.5
    alpha = ref.points((2000, 3), 0.45)
    clean = ff.simulate.wigner(ket, (2, 2, 2), alpha, sigma=0.02, parity=True)
    assert ff.reconstruct(clean, (2, 2, 2)).warnings == []
    data = ff.Wigner(alpha / scale, contrast * clean.values, sigma=0.02, parity=True)
    (warning,) = ff.reconstruct(data, (2, 2, 2)).warnings
    assert "calibrate=True" in warning


def test_a_faint_offset_of_shots_is_named():
    (warning,) = ff.reconstruct(shots_of("heterodyne", 1, 0.1)[1], 4).warnings
    assert "calibrate=True" in warning


def test_noise_does_not_widen_the_scale_of_a_cat():
    """More contrast would fit more of the noise at any scale."""
    cat = ff.states.cat(20, 2.0)
    alpha = ref.square_grid(4, 41)
    values = np.random.default_rng(0).normal(parities(np.outer(cat, cat.conj()), alpha), 0.05)
    data = ff.Wigner(alpha / 1.1, values, sigma=0.05, parity=True)
    scale = ff.reconstruct(data, 20, calibrate=True).calibration["alpha_scale"]
    assert 1 < scale.low < 1.1 < scale.high < 1.25


@pytest.mark.parametrize("kind", ["homodyne", "heterodyne"])
def test_too_high_a_gain_is_told_from_too_few_levels(kind):
    assert "calibrate=True" in ff.reconstruct(shots_of(kind, 1.2, 0)[1], 4).warnings[0]
    cut = ff.reconstruct(getattr(ff.simulate, kind)(ff.states.cat(14, 1.5), 14, 30000), 5)
    assert "cutoff is too small" in cut.warnings[0]
    assert not any("calibrate=" in one for one in cut.warnings)


def test_a_misfit_of_another_cause_gets_no_such_advice():
    data = ff.Wigner(ALPHA, volts(STATE, 1, 0, 1).values, sigma=0.015, parity=True)
    (warning,) = ff.reconstruct(data, 6).warnings
    assert "Chi-squared" in warning
    assert "calibrate=" not in warning


def test_time_limit_leaves_no_claim():
    r = ff.reconstruct(volts(), 6, calibrate=True, time_limit=0)
    assert "calibration has no intervals" in r.warnings[0]
    assert r.calibration["contrast"].high == np.inf


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"calibrate": "phase"}, ValueError, "calibrate must hold.*'phase'"),
        ({"calibrate": "gain"}, ValueError, "calibrate holds 'gain'"),
        ({"calibrate": [1]}, TypeError, "calibrate must be names"),
        ({"calibrate": {"contrast": 1}}, TypeError, "calibrate must be names"),
        ({"calibrate": True, "dims": "auto"}, ValueError, "dims must be given"),
        ({"calibrate": True, "vacuum": [0]}, TypeError, "vacuum must be"),
        ({"calibrate": True, "vacuum": ff.Heterodyne([0j, 1])}, ValueError, "vacuum holds"),
        ({"vacuum": volts()}, ValueError, "vacuum serves only"),
    ],
)
@pytest.mark.parametrize("function", [ff.reconstruct, ff.posterior])
def test_bad_requests(function, arguments, error, words):
    with pytest.raises(error, match=words):
        function(volts(), **{"dims": 6, **arguments})


@pytest.mark.parametrize("data", [ff.Wigner(ALPHA, np.ones(ALPHA.shape)), ff.Heterodyne([1j] * 99)])
def test_constant_data_are_refused(data):
    with pytest.raises(ValueError, match=r"calibrate needs \w+ that vary"):
        ff.reconstruct(data, 6, calibrate=True)


def test_it_is_stored_printed_and_drawn(fit, tmp_path):
    fit.save(tmp_path / "r.npz")
    assert ff.Result.load(tmp_path / "r.npz").calibration == fit.calibration
    assert pickle.loads(pickle.dumps(fit)).calibration == fit.calibration
    assert f"alpha_scale  {fit.calibration['alpha_scale']}" in repr(fit)
    seen = fit.plot(tmp_path / "r.png").axes[0].collections[0].get_array()
    assert abs(seen).max() == pytest.approx(abs(parities(STATE)).max(), abs=0.06)


def test_a_result_of_format_version_2_opens_whole():
    r = ff.Result.load(STORED / "result-2.npz")
    assert sorted(r.calibration) == ["alpha_scale", "contrast", "offset"]
    assert holds(r.calibration["alpha_scale"], 1.2)
    assert r.fidelity(STATE) > 0.95


@pytest.mark.parametrize(
    "change",
    [
        {"calibration": np.zeros((3, 3))},
        {"calibration": np.full((3, 4), np.nan)},
        {"calibration": np.tile([1, 2, 3, 0.95], (3, 1))},
        {"calibrated": np.array(["a", "a", "b"])},
        {"calibrated": np.arange(3)},
    ],
)
def test_a_damaged_calibration_is_refused(change, tmp_path):
    np.savez(tmp_path / "r.npz", **{**np.load(STORED / "result-2.npz"), **change})
    with pytest.raises(ValueError, match=r"cannot read.*calibrat"):
        ff.Result.load(tmp_path / "r.npz")


def test_the_command_line(tmp_path, capsys):
    for name, data in (("a", volts()), ("b", volts(ff.states.thermal(6, 0.0), seed=1))):
        columns = [data.alpha.real, data.alpha.imag, data.values]
        np.savetxt(tmp_path / name, np.reshape(columns, (3, -1)).T)
    command = ["fit", str(tmp_path / "a"), "--kind", "parity", "--json", "--dims"]
    assert main([*command, "6", "--calibrate", "--vacuum", str(tmp_path / "b")]) == 0
    found = json.loads(capsys.readouterr().out)["calibration"]
    assert found["alpha_scale"]["value"] == pytest.approx(1.2, rel=0.01)
    assert found["vacuum_photons"]["high"] < 0.05
    assert main([*command, "6", "--calibrate", "contrast,offset"]) == 0
    assert sorted(json.loads(capsys.readouterr().out)["calibration"]) == ["contrast", "offset"]
    assert main([*command, "auto", "--calibrate"]) == 2
    assert "--calibrate needs --dims" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "contrast", "scale", "levels", "weight"),
    [("fock_7", 8.14e-5, 0.871, [7], 0.78), ("fock_3_plus_5", 1.163e-4, 0.895, [3, 5], 0.63)],
)
def test_measured_fock_states(shared, name, contrast, scale, levels, weight):
    with h5py.File(shared / "uncalibrated-wigner" / f"{name}.h5") as file:
        x, y, q = (file[key][()] for key in ("x_disp", "y_disp", "Q"))
    data = ff.Wigner(1.5 * ff.grid(x, y), q[..., 0] - q[..., 1], parity=True)
    r = ff.reconstruct(data, 10, calibrate=True)
    assert r.calibration["contrast"].value == pytest.approx(contrast, rel=0.005)
    assert r.calibration["alpha_scale"].value == pytest.approx(scale, abs=0.002)
    assert r.populations[levels].sum() == pytest.approx(weight, abs=0.01)
    # The authors' vacuum runs give a contrast near this one, so its state must not be ruled out.
    assert r.estimate(np.diag(np.isin(range(10), levels) * 1.0)).low < weight + 0.01
    assert any("calibrate=True" in one for one in ff.reconstruct(data, 10).warnings)


def test_the_offset_of_measured_quadratures(shared):
    runs = {d: np.load(shared / "optical-gkp" / f"quad_{d}deg.npy") for d in range(-90, 90, 30)}
    theta = np.concatenate([np.full(x.size, np.radians(d)) for d, x in runs.items()])
    data = ff.Homodyne(theta, np.concatenate([x.ravel() for x in runs.values()]))
    r = ff.reconstruct(data, 16, calibrate="offset")
    assert holds(r.calibration["offset"], -0.26)
    assert r.objective < 200847.7 + r.tol
    assert any("calibrate=True" in one for one in ff.reconstruct(data, 16).warnings)

"""Other labs' data, with the answers that they publish."""

import re
import shlex
from pathlib import Path

import h5py
import numpy as np
import pytest

import fockfit as ff
import reference as ref
from fockfit._cli import main


@pytest.mark.parametrize(("step", "populations"), [(1, {1: 0.794}), (3, {1: 0.402, 4: 0.350})])
def test_cavity_wigner(shared, step, populations):
    folder = shared / "cavity-wigner"
    r = ff.reconstruct(ff.load(folder / f"step{step}_parity.csv", "parity"), 7)
    assert r.converged
    assert abs(r.rho - np.load(folder / f"step{step}_published_rho.npy")).max() < 0.003
    for n, expected in populations.items():
        assert r.populations[n] == pytest.approx(expected, abs=0.003)
    # The integral of these values is 0.72 and 0.59, where a state's is 1.
    scale = re.search(r"scale is off.* ([\d.]+) times.*contrast", r.warnings[0])
    assert 0.6 < float(scale[1]) < 0.9


@pytest.mark.parametrize("dim", [2, 3, 4])
def test_a_cutoff_below_the_four_photons_of_a_measured_state_is_named(shared, dim):
    data = ff.load(shared / "cavity-wigner" / "step3_parity.csv", "parity")
    assert 6 <= int(re.search(r"Try dims=(\d+)", ff.reconstruct(data, dim).warnings[0])[1]) <= 12


@pytest.mark.parametrize(("step", "contrast"), [(1, -1.3e-4), (3, -1.7e-4)])
def test_cavity_wigner_from_the_raw_file(shared, step, contrast):
    with h5py.File(shared / "cavity-wigner" / f"step{step}_raw.h5") as file:
        x, y, volts = (file[name][()] for name in ("x", "y", "data"))
    alpha = 1.5 * (x[:, None] - 1j * y)
    fit = ff.calibrate_parity(alpha, volts[..., 0] - volts[..., 1])
    parity = (volts[..., 2] - volts[..., 3] - fit.offset) / fit.contrast
    r = ff.reconstruct(ff.Wigner(alpha, parity, parity=True), 7)
    assert fit.contrast == pytest.approx(contrast, abs=1e-5)
    assert (
        abs(r.rho - np.load(shared / "cavity-wigner" / f"step{step}_published_rho.npy")).max()
        < 0.003
    )


@pytest.mark.parametrize(("kind", "expected"), [("number", 0.929), ("parity", 0.927)])
def test_photon_counting(shared, kind, expected):
    z = np.load(shared / "photon-counting" / "dim6.npz")
    if kind == "number":
        sets = [ff.PhotonNumber(z["number_alpha"], 5, row) for row in z["number_probability"]]
    else:
        sets = [ff.Wigner(z["parity_alpha"], row, parity=True) for row in z["parity"]]
    results = [ff.reconstruct(data, 6) for data in sets]
    assert all(r.converged for r in results)
    fidelities = [r.fidelity(target) for r, target in zip(results, z["target"], strict=True)]
    assert np.mean(fidelities) == pytest.approx(expected, abs=1e-3)
    tight = [
        ff.reconstruct(d, 6, tol=1e-5).fidelity(t) for d, t in zip(sets, z["target"], strict=True)
    ]
    assert np.mean(tight) == pytest.approx(expected, abs=5e-4)
    assert [w for r in results for w in r.warnings] == []


@pytest.mark.parametrize("dim", [8, 16, 32])
def test_uneven_background(shared, dim):
    folder = shared / "uneven-background"
    data = ff.load(
        folder / "wigner_data.npy", "wigner", x=folder / "xvector.npy", y=folder / "yvector.npy"
    )
    r = ff.reconstruct(data, dim)
    ref.assert_physical(r.rho)
    assert r.converged
    assert any("structure" in w for w in r.warnings)


def test_simulated_homodyne(shared):
    data = ff.load(shared / "homodyne-simulated" / "eta_half.npz", "homodyne", efficiency=0.5)
    r = ff.reconstruct(data, 8)
    assert r.converged
    assert 55331.174 < r.objective < 55331.176 + r.gap
    assert r.fidelity(np.eye(8)[0] + np.eye(8)[2]) == pytest.approx(0.974, abs=1e-3)
    assert r.warnings == []
    assert ff.reconstruct(data, 8, tol=1e-4).objective == pytest.approx(55331.175, abs=1e-3)


def test_optical_gkp(shared):
    runs = {d: np.load(shared / "optical-gkp" / f"quad_{d}deg.npy") for d in range(-90, 90, 30)}
    theta = np.concatenate([np.full(x.size, np.radians(d)) for d, x in runs.items()])
    x = np.concatenate([x.ravel() for x in runs.values()])
    r = ff.reconstruct(ff.Homodyne(theta, x), 16)
    assert r.objective == pytest.approx(201239.4, abs=0.3)
    offset = re.search(r"offset of (\S+), at", r.warnings[0])
    assert float(offset[1]) == pytest.approx(-0.26, abs=0.02)
    assert "misses the homodyne shots" in r.warnings[1]
    assert "offset" not in " ".join(ff.reconstruct(ff.Homodyne(theta, x + 0.26), 16).warnings)


RECIPES = (Path(__file__).parents[2] / "docs" / "recipes.md").read_text("utf-8")
COMMANDS = re.findall(r"(?m)^fockfit (fit .*)", RECIPES.replace("\\\n", ""))


@pytest.fixture
def recipe(shared, tmp_path, monkeypatch):
    """Runs the command of the recipes that has these words, with one replacement."""
    monkeypatch.chdir(shared)

    def run(words, old="", new="", *more):
        (line,) = (one.replace(old, new) for one in COMMANDS if words in one)
        assert main([*shlex.split(line), "-o", str(tmp_path / "r.npz"), *map(str, more)]) == 0
        return ff.Result.load(tmp_path / "r.npz")

    return run


def test_every_set_has_a_command(shared):
    """Those that the manual credits. The folder may hold more."""
    credits = (Path(__file__).parents[2] / "docs" / "architecture.md").read_text("utf-8")
    folders = set(re.findall("`(.*?)`", credits.split("| folder | source |")[1].split("##")[0]))
    assert all((shared / name).is_dir() for name in folders)
    assert {line.split()[1].partition("/")[0] for line in COMMANDS} == folders


@pytest.mark.parametrize("step", ["step1", "step3"])
def test_the_command_for_raw_channels(recipe, shared, step, tmp_path):
    """The authors take the contrast from the vacuum alone, and here the state has a say too."""
    r = recipe("cavity-wigner", "step1", step, "--plot", tmp_path / "a.png")
    assert abs(r.rho - np.load(shared / "cavity-wigner" / f"{step}_published_rho.npy")).max() < 0.03


@pytest.mark.parametrize(
    ("name", "levels", "weight"), [("7", [7], 0.78), ("3_plus_5", [3, 5], 0.63)]
)
def test_the_command_for_a_wrong_scale(recipe, name, levels, weight):
    r = recipe("uncalibrated", "fock_7", f"fock_{name}")
    assert r.populations[levels].sum() == pytest.approx(weight, abs=0.01)


def test_the_commands_for_quadratures(recipe, tmp_path):
    assert recipe("optical-gkp", "", "", "--plot", tmp_path / "a.png").objective == pytest.approx(
        200847.5, abs=0.3
    )
    assert recipe("optical-gkp", "--calibrate offset").objective == pytest.approx(201239.4, abs=0.3)
    assert recipe("homodyne-simulated").objective == pytest.approx(55331.175, abs=0.07)


@pytest.mark.parametrize(("words", "expected"), [("number_alpha", 0.929), ("parity_alpha", 0.927)])
def test_the_commands_for_a_stack_of_states(recipe, shared, words, expected):
    targets = enumerate(np.load(shared / "photon-counting" / "dim6.npz")["target"])
    fidelities = [recipe(words, "--channel 7", f"--channel {k}").fidelity(t) for k, t in targets]
    assert np.mean(fidelities) == pytest.approx(expected, abs=1e-3)


def test_the_command_for_a_bare_matrix(recipe):
    assert any("structure" in one for one in recipe("uneven-background").warnings)


@pytest.mark.parametrize("calibrate", [("contrast", "offset"), True])
def test_a_misfit_says_that_intervals_do_not_hold(shared, calibrate):
    """The two calibrations give P1 = 0.756 and 0.803, each to about 0.013."""
    with h5py.File(shared / "cavity-wigner" / "step1_raw.h5") as file:
        x, y, volts = (file[name][()] for name in ("x", "y", "data"))
    alpha = 1.5 * (x[:, None] - 1j * y)
    vacuum, data = (
        ff.Wigner(alpha, volts[..., k] - volts[..., k + 1], parity=True) for k in (0, 2)
    )
    r = ff.reconstruct(data, 7, calibrate=calibrate, vacuum=vacuum)
    assert "intervals do not hold" in r.warnings[0]

"""``fockfit inspect``, and the flags for several files and channels."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest

from fockfit._cli import main
from sweep import X, Y, parity

ACQUIRED = Path(__file__).parent / "acquired"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def command(*words, status=0):
        assert main([*map(str, words)]) == status
        return " ".join("".join(capsys.readouterr()).split())

    return command


def test_it_lists_the_datasets_and_the_reading(run):
    shown = run("inspect", ACQUIRED / "qcodes-grid.nc", "--kind", "parity", "--scale", 2)
    assert "daq_signal 13 x 11; also called Parity; over awg_amp_a, awg_amp_b" in shown
    assert "x = awg_amp_a; y = awg_amp_b; values = daq_signal, indexed [x, y]" in shown
    assert "143 points of 1 mode(s) alpha re -4.8 to 4.8, im -4 to 4" in shown


def test_without_a_kind_it_tries_each(run):
    Path("a.csv").write_text("when,phase (deg),x\nnoon,0,0.5\nnight,90,-1\n")
    shown = run("inspect", "a.csv")
    assert "a table of 2 x 3 0: when words 1: phase (deg) 0 to 90" in shown
    assert "As homodyne data: from theta = phase (deg); x = x gives 2 points" in shown
    assert "theta 0 to 1.571" in shown
    assert "not read" in shown


def test_its_errors_lead_to_a_reading(run):
    path = ACQUIRED / "qualibrate.h5"
    shown = run("inspect", path, "--kind", "parity", status=2)
    assert "I 2 x 13 x 11" in shown
    assert "--datasets values=NAME" in shown
    assert "--channel" in run(
        "inspect", path, "--kind", "parity", "--datasets", "values=I", status=2
    )
    shown = run("inspect", path, "--kind", "parity", "--datasets", "values=I", "--channel", "q2")
    assert "channel = q2 of axis qubit of I" in shown


def test_it_reads_no_array_to_list_it_and_prints_no_control_code(run):
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("huge\x1b[2J", (10**6, 10**6), float, chunks=True)
    shown = run("inspect", "a.h5")
    assert r"huge\x1b[2J 1000000 x 1000000" in shown
    assert "over the size limit" in shown
    assert "\x1b" not in shown + run("inspect", "a.h5", "--kind", "wigner", status=2)


def test_files_of_quadratures(run):
    rng = np.random.default_rng(0)
    for degrees in (-60, 0, 60):  # Of the coherent state 0.5.
        np.save(
            f"q_{degrees}deg.npy", rng.normal(np.cos(np.radians(degrees)) / 2**0.5, 0.5**0.5, 9000)
        )
    assert "q_-60deg.npy x = column 1; theta = -1.0472 rad, from the name" in run("inspect", "q_*")
    flags = "--kind", "homodyne", "--dims", 3, "--target", "coherent:0.5", "--json"
    named = json.loads(run("fit", "q_*.npy", *flags))
    assert named["fidelity"]["value"] > 0.97
    assert json.loads(run("fit", "q_*", "--theta=-60,0,60deg", *flags)) == named
    assert "would destroy the data" in run("fit", "q_*", *flags, "-o", "q_0deg.npy", status=2)


def test_a_vacuum_in_another_channel_of_a_sweep_that_was_cut_short(run):
    alpha = X + 1j * Y[:, None]
    volts = 1 - 0.2 * np.dstack([np.exp(-2 * abs(alpha) ** 2), parity(alpha)])
    volts += np.random.default_rng(0).normal(0, 2e-4, volts.shape)
    volts[-1, 5:] = np.nan
    np.savez("a.npz", x=X, y=Y, data=volts)
    line = "fit a.npz --kind parity --dims 6 --channel 1 --vacuum-channel 0 --missing drop --json"
    report = json.loads(run(*line.split(), "--calibrate"))
    assert report["calibration"]["contrast"]["value"] == pytest.approx(-0.2, rel=0.01)
    assert report["warnings"][-1] == "8 of 143 points were missing, and are left out."

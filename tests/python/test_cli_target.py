"""``fockfit fit --target`` and ``--dims auto``."""

import json
import re

import h5py
import numpy as np
import pytest
import scipy.io

import fockfit as ff
from fockfit._cli import main

KET = ff.states.coherent(12, 0.6 + 0.8j)


@pytest.fixture
def fit(tmp_path, monkeypatch, capsys):
    """Fits a simulated coherent state, and returns the status and what was printed."""
    monkeypatch.chdir(tmp_path)
    main(["simulate", "--state", "coherent:0.6+0.8i", "--sigma", "0.01", "-o", "run.csv"])

    def run(line):
        capsys.readouterr()
        status = main(f"fit run.csv --kind wigner {line}".split())
        return status, "".join(capsys.readouterr())

    return run


def test_a_named_target(fit):
    report = json.loads(fit("--dims auto --target coherent:0.6+0.5i --json")[1])
    e = report["fidelity"]
    assert e["low"] < np.exp(-0.09) < e["high"] < e["low"] + 0.03
    assert e["level"] == 0.95
    assert 5 <= report["dims"][0] <= 10
    printed = fit("--dims auto --target coherent:0.6+0.5i")[1]
    assert f"fidelity     {ff.Estimate(**e)}" in printed
    assert "fidelity" not in fit("--dims 8 --json")[1]


def test_the_cutoff_does_not_deform_a_target(fit):
    e = json.loads(fit("--dims 8 --target coherent:1.2+1.6i --json")[1])["fidelity"]
    assert e["low"] - 0.003 < np.exp(-1) < e["high"] + 0.003


def test_a_target_from_a_file(fit, tmp_path):
    np.save("ket.npy", KET)
    np.savez("rho.npz", rho=np.outer(KET, KET.conj()), note="pure")
    np.savetxt("complex.txt", KET)
    np.savetxt("parts.csv", np.c_[KET.real, KET.imag], delimiter=",", header="re,im", comments="")
    np.savetxt("swapped.csv", np.c_[KET.imag, KET.real], delimiter=",", header="Im,Re", comments="")
    np.savetxt("numbered.tsv", np.c_[range(12), KET.real, KET.imag], delimiter="\t")
    scipy.io.savemat("ket.mat", {"psi": KET})
    with h5py.File("ket.h5", "w") as file:
        file["psi"] = KET
    expected = json.loads(fit("--dims 8 --target coherent:0.6+0.8i --json")[1])["fidelity"]
    files = [path.name for path in tmp_path.iterdir() if path.name != "run.csv"]
    assert len(files) == 8
    for name in files:
        report = json.loads(fit(f"--dims 8 --target {name} --json")[1])
        assert report["fidelity"] == pytest.approx(expected, abs=1e-4), name


def test_a_bad_target_is_refused_before_the_fit(fit):
    np.save("mixed.npy", np.eye(3) / 3)
    np.save("zero.npy", np.zeros(3))
    np.savez("two.npz", a=KET, b=KET)
    for target, words in {
        "thermal:1": "mixed state.*ff.posterior",
        "mixed.npy": "mixed state",
        "zero.npy": "not all zero",
        "two.npz": "one array",
        "run.csv": "must hold a ket",
        "cat:big": "--target must be",
        "absent.npy": "a file that exists",
        "zero.npy -o zero.npy": "would destroy",
    }.items():
        status, printed = fit(f"--dims 8 --target {target}")
        assert status == 2
        assert re.match(f"fockfit: error: .*{words}", printed), printed

"""A fidelity up to a rotation, a Kerr phase or a displacement."""

import json

import numpy as np
import pytest

import apart
import fockfit as ff
import reference as ref
from apart import GRID
from fockfit._cli import main

ALL = ("rotation", "kerr", "displacement")
KET = apart.cat(1.8)
NOISY = 0.9 * apart.density(KET) + 0.1 * apart.density(apart.fock(1))
#: The small shift of the best displacement by the Fock state is of second order.
BEST = 0.9
MOVED = apart.displaced(0.2 - 0.1j, apart.turned(NOISY, -0.9, 0.08))


def parity(rho, seed=0, sigma=0.05):
    values = apart.parities(rho, np.random.default_rng(seed), sigma)
    return ff.Wigner(GRID, values, sigma=sigma, parity=True)


@pytest.mark.parametrize("sigma", [0.05, 0.3])
def test_the_interval_holds_the_best_fidelity(sigma):
    fits = (ff.reconstruct(parity(MOVED, seed, sigma), 18) for seed in range(20))
    found = [r.estimate(KET, up_to=ALL) for r in fits]
    ref.assert_honest(found, [BEST] * len(found))
    assert np.mean([e.high - e.low for e in found]) < 1.5 * sigma


def test_the_choice_widens_it_and_an_idle_one_does_not():
    r = ff.reconstruct(parity(NOISY, sigma=0.3), 18)
    fixed, chosen = r.estimate(KET), r.estimate(KET, up_to=ALL)
    assert chosen.high - chosen.low > 1.05 * (fixed.high - fixed.low)
    one = apart.fock(1)
    assert r.estimate(one, up_to="rotation,kerr").high == pytest.approx(r.estimate(one).high)


def test_each_mode_has_its_own_and_a_model_takes_it_too():
    w, phases = ff.states.w(3), np.exp(1j * np.array([0, 2.0, -1, 0, 0.5, 0, 0, 0]))
    data = ff.simulate.heterodyne(apart.lossy(phases * w, 0.1, 3), 2, 20_000)
    for model in (None, ff.Model(w, ("rotation", "loss"))):
        e = ff.reconstruct(data, 2, model=model).estimate(w, up_to="rotation")
        assert abs(e.value - 0.9) < 3 * e.error < 0.07


def test_bad_arguments():
    r = ff.reconstruct(parity(NOISY), 18)
    with pytest.raises(ValueError, match="up_to must hold any of rotation, kerr and displacement"):
        r.estimate(KET, up_to="loss")
    for observable in (np.diag(np.arange(18.0)), np.trace):
        with pytest.raises(ValueError, match="up_to needs a ket"):
            r.estimate(observable, up_to="rotation")


def test_the_command_line(tmp_path, capsys):
    values = parity(apart.lossy(apart.turned(KET, 0.5), 0.02)).values
    table = np.column_stack([GRID.real.ravel(), GRID.imag.ravel(), values.ravel()])
    np.savetxt(tmp_path / "run.csv", table, delimiter=",", header="re,im,parity", comments="")
    fit = ["fit", str(tmp_path / "run.csv"), "--kind", "parity", "--dims", "auto", "--json"]

    def run(*flags):
        assert main([*fit, *flags]) == 0
        return json.loads(capsys.readouterr().out)

    plain = run("--target", "cat:1.8", "--up-to", "rotation", "--model", "auto")
    assert plain["fidelity"]["value"] == pytest.approx(0.94, abs=0.03)
    stated = run("--target", "cat:1.8", "--model", "rotation,loss")
    assert stated["parameters"]["rotation"]["value"] == pytest.approx(0.5, abs=0.02)
    assert stated["warnings"] == []
    gaussian = run("--model", "gaussian")
    assert np.shape(gaussian["parameters"]["covariance"]["low"]) == (2, 2)
    assert gaussian["p_value"] < 1e-6
    for flags in (["--model", "loss"], ["--up-to", "kerr"], ["--chain", "--model", "auto"]):
        assert main([*fit, *flags]) == 2
        assert flags[-2] in capsys.readouterr().err

"""Raw means of readouts. test_convex.py checks the optimum, and test_every_use.py the rest."""

import json
import pickle

import numpy as np
import pytest

import apart
import fockfit as ff
import reference as ref
from apart import GRID
from fockfit._cli import main

CAT = apart.cat(1.5)
RHO = apart.lossy(CAT, 0.05)
PARITY = apart.parities(RHO)
WRONG = (0.01, 0.05)


def means(exact, shots, seed, readout=WRONG, lower=-1):
    chance = np.interp(exact, [lower, 1], [readout[1], 1 - readout[0]])
    return lower + (1 - lower) * np.random.default_rng(seed).binomial(shots, chance) / shots


def parities(shots, seed=0, readout=WRONG):
    values = means(PARITY, shots, seed, readout)
    return ff.Wigner(GRID, values, parity=True, shots=shots, readout=readout)


def vacuum_counts(shots, seed=0, readout=(0, 0)):
    """Of the even cat, whose overlap with a coherent state is known in closed form."""
    lobes = sum(np.exp(x * GRID.conj() - (x * x + abs(GRID) ** 2) / 2) for x in (1.5, -1.5))
    values = means(abs(lobes) ** 2 / (2 + 2 * np.exp(-4.5)), shots, seed, readout, 0)
    return ff.PhotonNumber(GRID, 0, values, shots=shots, readout=readout)


@pytest.mark.parametrize("shots", [1, 10, 500])
@pytest.mark.parametrize("readout", [(0, 0), WRONG])
def test_correct_data_get_honest_intervals_and_no_false_warning(shots, readout):
    for measure, truth in ((parities, np.vdot(CAT, RHO @ CAT).real), (vacuum_counts, 1)):
        fits = [ff.reconstruct(measure(shots, seed, readout), 12) for seed in range(8)]
        assert all(r.converged for r in fits)
        weak = ("very different state", "do not determine")  # True of few readouts.
        said = [one for r in fits for one in r.warnings]
        assert all(shots < 500 and any(x in one for x in weak) for one in said)
        found = [r.estimate(CAT[:12]) for r in fits]
        assert sum(e.low <= truth <= e.high + 1e-9 for e in found) >= 7
        if measure is parities and shots > 1:
            assert max(e.high - e.low for e in found) < shots**-0.5


def test_both_parts_of_chi_have_the_shots_of_their_point():
    beta = ref.square_grid(4, 21)
    shots = np.random.default_rng(0).choice([5, 2000], beta.shape)
    exact = ref.characteristic(RHO, beta)
    values = means(exact.real, shots, 1) + 1j * means(exact.imag, shots, 2)
    r = ff.reconstruct(ff.Characteristic(beta, values, shots=shots, readout=WRONG), 12)
    assert not r.warnings
    assert apart.trace_distance(r.rho, RHO) < 0.1
    assert 0.8 < 2 * r.objective / (2 * beta.size) < 1.2


def test_faults_are_still_named():
    values = means(PARITY, 200, 0, (0.05, 0.15))
    r = ff.reconstruct(ff.Wigner(GRID, values, parity=True, shots=200), 12)
    assert "calibrate=True" in r.warnings[0]
    r = ff.reconstruct(ff.Wigner(GRID, means(PARITY, 50, 0, (0, 0)), parity=True, shots=500), 12)
    assert any("more than their shots allow" in one for one in r.warnings)
    assert any("cutoff" in one for one in ff.reconstruct(parities(100), 4).warnings)


def test_a_calibration_comes_on_top_of_the_readout(tmp_path):
    vacuum = apart.parities(apart.fock(0))
    data, run = (
        ff.Wigner(GRID, means(0.8 * x + 0.03, 300, seed), parity=True, shots=300, readout=WRONG)
        for seed, x in enumerate((PARITY, vacuum))
    )
    r = ff.reconstruct(data, 12, calibrate=("contrast", "offset"), vacuum=run)
    assert not r.warnings
    found = [r.calibration["contrast"], r.calibration["offset"], r.estimate(CAT[:12])]
    ref.assert_honest(found, [0.8, 0.03, np.vdot(CAT, RHO @ CAT).real])
    assert found[0].high - found[0].low < 0.1
    r.plot(tmp_path / "fit.png")


def test_a_stated_model_has_the_width_of_the_binomial_information():
    model = ff.Model(lambda size: apart.cat(size), size=1.3)
    fits = [ff.reconstruct(vacuum_counts(200, seed), 16, model=model) for seed in range(10)]
    assert not any(r.warnings for r in fits)
    found = [r.parameters["size"] for r in fits]
    ref.assert_honest(found, [1.5] * 10)
    coherent = np.array([apart.coherent(x) for x in GRID.ravel()]).conj()
    above, below = (abs(coherent @ apart.cat(1.5 + h)) ** 2 for h in (1e-4, -1e-4))
    chance = (above + below) / 2
    information = 200 * np.sum(((above - below) / 2e-4) ** 2 / (chance * (1 - chance)))
    assert np.mean([e.error for e in found]) == pytest.approx(information**-0.5, rel=0.15)


def test_the_automatic_state_and_dims():
    data = parities(100)
    plain, ours = (ff.reconstruct(data, 20, model=model) for model in (None, "auto"))
    assert apart.trace_distance(ours.rho, RHO) < 0.6 * apart.trace_distance(plain.rho, RHO)
    assert 7 <= ff.reconstruct(data, "auto").dims[0] <= 12


@pytest.mark.parametrize("shots", [3, 4000])
def test_replicas_and_samples_of_a_qubit_have_the_binomial_spread(shots):
    """At alpha = 0 the parity of two levels is 1 - 2 P1."""
    values = means(np.full(300, 0.6), shots, 0)
    data = ff.Wigner(np.zeros(300), values, parity=True, shots=shots, readout=WRONG)
    chance, slope = (1 + values.mean()) / 2, 1 - sum(WRONG)
    error = np.sqrt(chance * (1 - chance) / (300 * shots)) / slope
    for found in (ff.bootstrap(data, 2, replicas=400), ff.posterior(data, 2, samples=1000)):
        excited = found.states[:, 1, 1].real
        assert excited.mean() == pytest.approx(1 - (chance - WRONG[1]) / slope, abs=0.3 * error)
        assert excited.std() == pytest.approx(error, rel=0.15)


def test_a_joint_fit_with_values_and_shots():
    rng = np.random.default_rng(0)
    values = ff.Wigner(GRID, apart.parities(RHO, rng, 0.2), sigma=0.2, parity=True)
    sets = [parities(25), values, ff.Heterodyne(apart.heterodyne_shots(RHO, rng, 3000))]
    r = ff.reconstruct(sets, 12)
    assert r.converged
    assert not r.warnings
    alone = [apart.trace_distance(ff.reconstruct(one, 12).rho, RHO) for one in sets]
    assert apart.trace_distance(r.rho, RHO) < min(alone)


def test_files_and_the_command_line(tmp_path, capsys):
    """The file's textbook sigma is zero where all readouts agree."""
    data, paths = parities(10), [tmp_path / "a.csv", tmp_path / "b.csv"]
    values = data.values.ravel()
    rows = np.c_[GRID.real.ravel(), GRID.imag.ravel(), values, np.sqrt((1 - values**2) / 10)]
    for path, part in zip(paths, np.array_split(rows, 2), strict=True):
        np.savetxt(path, part, delimiter=",", header="x,y,parity,sigma", comments="")
    expected = ff.reconstruct(data, 10).objective
    loaded = pickle.loads(pickle.dumps(ff.load(paths, "parity", shots=10, readout=WRONG)))
    assert ff.reconstruct(loaded, 10).objective == pytest.approx(expected, abs=0.1)
    flags = "--kind parity --dims 10 --shots 10 --readout 0.01,0.05 --json"
    main(["fit", *map(str, paths), *flags.split()])
    assert json.loads(capsys.readouterr().out)["objective"] == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sigma": 0.1}, "sigma and shots exclude"),
        ({"parity": False}, r"shots is for parities \(parity=True\)"),
        ({"values": [0, 7, 3]}, "values must lie from -1 to 1.*got 7"),
        ({"shots": [5, 0, 5]}, "shots must be at least 1"),
        ({"shots": 2.5}, "shots must be whole"),
        ({"shots": [5, np.nan, 5]}, "shots"),
        ({"shots": [5, 5]}, "shots must be one number or have the shape"),
        ({"shots": None, "readout": 0.1}, "readout needs shots"),
        ({"readout": (0.98, 0.95)}, "readout must be two chances of a wrong reading"),
        ({"readout": (-0.1, 0)}, "readout must"),
        ({"readout": np.nan}, "readout must"),
        ({"readout": (0, 0, 0)}, "readout must be one chance or two"),
    ],
)
def test_bad_input(changes, message):
    given = {"alpha": [0, 1, 1j], "values": [1, -1, 0.2], "parity": True, "shots": 5}
    with pytest.raises((ValueError, TypeError), match=message):
        ff.Wigner(**given | changes)


def test_beside_a_qubit_there_must_still_be_two_outcomes():
    rho = np.kron(np.diag([0.8, 0.2]), RHO[:10, :10])
    data = ff.Wigner(GRID, means(0.6 * PARITY, 400, 0), parity=True, shots=400, readout=WRONG)
    r = ff.reconstruct([ff.WithQubit("I", parities(400, 1)), ff.WithQubit("Z", data)], (2, 10))
    ref.assert_honest([r.estimate(np.kron(np.diag([1, -1]), np.eye(10)))], [0.6])
    assert r.estimate(rho).value == pytest.approx(np.vdot(rho, rho).real, abs=0.02)
    with pytest.raises(ValueError, match="pauli must have the eigenvalues 1 and -1"):
        ff.WithQubit([1, 0], data)


def test_measured_counts(shared):
    """The fidelities are those of the data's README, for an ideal parity."""
    z = np.load(shared / "parity-counts" / "counts.npz")
    for even, shots, rho, right in zip(
        z["cat_even"], z["cat_shots"], z["cat_rho"], (0.819, 0.739), strict=True
    ):
        data = ff.Wigner(z["alpha"], 2 * even / shots - 1, parity=True, shots=shots)
        r = ff.reconstruct(data, 6)
        assert r.fidelity(rho) == pytest.approx(right, abs=0.003)
        assert r.warnings

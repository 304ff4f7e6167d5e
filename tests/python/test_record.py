"""What a stored result says of itself, and what it gives once it is opened again."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import qutip

import apart
import fockfit as ff
import test_every_use

DIM, STORED = 8, Path(__file__).parent / "stored"
KET, N = apart.coherent(0.9j, DIM), np.diag(np.arange(float(DIM)))


def parity(state=KET, seed=0, gain=1, **options):
    seen = gain * apart.parities(state, np.random.default_rng(seed))
    return ff.Wigner(apart.GRID, seen, **({"parity": True} | options))


def reopened(thing, path, **options):
    thing.save(path / "stored.npz", **options)
    return type(thing).load(path / "stored.npz")


def ends(e):
    return np.array([e.value, e.low, e.high])


def test_the_record_has_the_version_the_options_and_a_digest(tmp_path):
    r = ff.reconstruct(parity(), DIM, tol=0.01, seed=3, solver=ff.PGD(accelerated=False))
    record = reopened(r, tmp_path).record
    assert record == r.record == pickle.loads(pickle.dumps(r)).record
    assert record["version"] == ff.__version__
    assert (
        record["options"].items()
        >= {"tol": 0.01, "seed": 3, "solver": "pgd", "accelerated": False}.items()
    )
    with np.load(tmp_path / "stored.npz") as plain:
        assert json.loads(str(plain["record"])) == record
    others = (parity(), parity(seed=1), parity(sigma=0.05), parity(parity=False))
    alike = [ff.reconstruct(one, 3).record["data"] == record["data"] for one in others]
    assert alike == [True, False, False, False]


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_the_digest_of_many_shots_does_not_depend_on_the_threads(dtype):
    shots = np.random.default_rng(0).normal(size=(600_001, 6)).view(complex).astype(dtype)

    def digest(threads):
        options = {"max_iterations": 0, "diagnose": False, "threads": threads}
        return ff.reconstruct(ff.Heterodyne(shots), 2, **options).record["data"]

    before = digest(1)
    assert digest(3) == before
    shots[-1, -1] *= -1
    assert digest(3) != before


def test_the_digest_is_of_the_data_as_they_were_fitted():
    data = parity()
    r = ff.reconstruct(data, DIM)
    data.values[:] = 0
    assert r.record["data"] == ff.reconstruct(parity(), DIM).record["data"]


def test_estimates_that_were_asked_are_kept(tmp_path):
    r = ff.reconstruct(parity(), DIM)
    asked = [r.estimate(KET), r.estimate(KET, up_to="rotation"), r.estimate(N, 0.68)]
    again = reopened(reopened(r, tmp_path), tmp_path)
    assert [
        again.estimate(KET),
        again.estimate(KET, up_to="rotation"),
        again.estimate(N + 0j, 0.68),
    ] == asked
    for observable, level in ((N, 0.95), (2 * N, 0.68), (KET.conj(), 0.95)):
        with pytest.raises(ValueError, match=r"data=True.*holds 3 other"):
            again.estimate(observable, level)
    with pytest.raises(ValueError, match="data=True needs all the data"):
        again.save(tmp_path / "more.npz", data=True)


@pytest.mark.parametrize("kind", test_every_use.KINDS)
def test_with_its_data_any_kind_gives_new_estimates(kind, tmp_path):
    measure, dims, _ = test_every_use.KINDS[kind]
    ket = np.ones(np.prod(dims)) / np.prod(dims) ** 0.5
    r = ff.reconstruct(measure(apart.density(ket), dims, 1), dims)
    assert ends(reopened(r, tmp_path, data=True).estimate(ket)) == pytest.approx(
        ends(r.estimate(ket))
    )


def test_noises_and_tables_are_stored_too(tmp_path):
    shots = apart.heterodyne_shots(KET, np.random.default_rng(1), 3000)
    counts, *edges = np.histogram2d(shots.real, shots.imag, 12)
    custom = ff.Custom([np.array([N, N @ N])], [0.81, 1.47], sigma=0.1)
    noisy = ff.Heterodyne(shots.astype(np.complex64), noise=qutip.basis(2, 0))
    r = ff.reconstruct([noisy, ff.Heterodyne.histogram(counts.T, *edges), custom], DIM)
    assert ends(reopened(r, tmp_path, data=True).estimate(N)) == pytest.approx(ends(r.estimate(N)))


def test_the_calibration_and_the_model_come_back(tmp_path):
    runs = {
        "vacuum": parity(apart.fock(0, DIM), 1, -3),
        "reference": [(KET.conj(), parity(KET.conj(), 2, -3))],
    }
    for model in (None, "gaussian"):
        r = ff.reconstruct(parity(gain=-3), DIM, model=model, calibrate="contrast", **runs)
        again = reopened(r, tmp_path, data=True)
        assert again.calibration == r.calibration
        assert ends(again.estimate(N)) == pytest.approx(ends(r.estimate(N)), rel=1e-6)
        assert abs(again.estimate(N).value - 0.81) < 0.15
    assert again.estimate(lambda rho: rho[1, 1].real) == r.estimate(lambda rho: rho[1, 1].real)


def test_a_posterior_is_stored_whole(tmp_path):
    p = ff.posterior(parity(), 4, samples=40, seed=5)
    again = reopened(p, tmp_path)
    assert (str(again), again.record) == (str(p), p.record)
    assert again.interval(lambda rho: rho[0, 0].real) == p.interval(lambda rho: rho[0, 0].real)
    assert p.record["options"]["seed"] == 5


def decay(gain=1):
    return [parity(apart.lossy(KET, -np.expm1(-k / 3)), k, gain) for k in range(5)]


@pytest.mark.parametrize(
    "options", [{}, {"model": "lindblad"}, {"model": "gaussian"}, {"calibrate": "contrast"}]
)
def test_a_series_is_stored_whole(options, tmp_path):
    data = [*decay(), ff.Wigner(np.zeros((2, 2)), [0, 1])]
    s = ff.series(data, DIM, at=np.arange(6) / 3, **options)
    asked = ends(s.estimate(N))
    bare, whole = reopened(s, tmp_path), reopened(s, tmp_path, data=True)
    for again in (bare, whole):
        assert (str(again), [*map(str, again)], again.record) == (str(s), [*map(str, s)], s.record)
        np.testing.assert_allclose(ends(again.estimate(N)), asked)
    np.testing.assert_allclose(ends(whole.estimate(KET)), ends(s.estimate(KET)))
    with pytest.raises(ValueError, match="data=True"):
        bare.estimate(KET)
    bare.plot(tmp_path / "bare.png")
    assert "photons" not in bare.to_xarray()


def test_a_file_can_call_only_the_kinds_of_data(tmp_path):
    path = tmp_path / "r.npz"
    ff.reconstruct(parity(), 3).save(path, data=True)
    arrays = dict(np.load(path))
    for key, old, new in [
        ("evidence", "Wigner", "eval"),
        ("evidence", "array_0", "x"),
        ("record", "version", "v"),
        ("record", "{", "["),
    ]:
        np.savez(path, **arrays | {key: str(arrays[key]).replace(old, new)})
        with pytest.raises(ValueError, match="cannot read"):
            ff.Result.load(path)


def test_stored_files_of_these_versions_open():
    """Their data are parities of a decaying coherent state of 0.81 photons."""
    n = np.diag(np.arange(5.0))
    assert abs(ff.Result.load(STORED / "result-3-data.npz").estimate(n).value - 0.81) < 0.1
    s = ff.Series.load(STORED / "series-1.npz")
    assert abs(s.parameters["loss_rate"].value - 1) < 0.1
    assert s.estimate(n).value == pytest.approx(0.81 * np.exp(-s.at), abs=0.05)
    low, high = ff.Posterior.load(STORED / "posterior-1.npz").interval(
        lambda rho: np.trace(n @ rho)
    )
    assert 0.7 < low < high < 0.95
    assert ff.Result.load(STORED / "915e13c-result.npz").record == {}

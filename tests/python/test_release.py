"""What a release offered still works: its Python names, its flags and its stored files.

tests/release does the same for the headers.
"""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import fockfit as ff
import reference as ref
import surface
from fockfit._cli import main

STORED = Path(__file__).parent / "stored"
RELEASES = {path.stem: json.loads(path.read_text()) for path in STORED.glob("surface-*.json")}


def still_callable(released, now):
    """Old parameters keep their place, kind and default. New ones are optional."""

    def positional(listed):
        return [p for p in listed if "POSITIONAL" in p]

    added = [p for p in now if p not in released]
    return (
        set(released) <= set(now)
        and positional(now)[: len(positional(released))] == positional(released)
        and not any(p.endswith(" required") and " VAR_" not in p for p in added)
    )


def test_the_comparison_notices_a_break():
    released = surface.parameters(lambda a, b=1, *, c=2: 0)
    assert still_callable(released, surface.parameters(lambda a, b=1, d=0, *, e=3, c=2: 0))
    for broken in (
        lambda a, d=0, b=1, *, c=2: 0,
        lambda a, b=2, *, c=2: 0,
        lambda a, *, b=1, c=2: 0,
        lambda a, b=1, *, c=2, e: 0,
        lambda a, b=1: 0,
    ):
        assert not still_callable(released, surface.parameters(broken))


@pytest.mark.parametrize("release", RELEASES)
def test_python_names_and_signatures(release):
    now = surface.python_names()
    for name, released in RELEASES[release]["python"].items():
        assert name in now
        assert released is None or still_callable(released, now[name]), name


@pytest.mark.parametrize("release", RELEASES)
def test_flags(release):
    released, now = RELEASES[release]["flags"], surface.flags()
    for flag, old in released.items():
        assert now[flag]["takes_value"] == old["takes_value"], flag
        assert now[flag]["default"] == old["default"], flag
        assert not now[flag]["choices"] or set(old["choices"]) <= set(now[flag]["choices"]), flag
    commands = {flag.split()[0] for flag in released}
    for flag, new in now.items():
        if new["required"] and flag.split()[0] in commands:
            assert released[flag]["required"], flag


def test_released_commands_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for line in (
        "simulate --kind husimi --state fock:1 --dims 3 --points 15 --extent 3 --sigma 1e-4 "
        "--noise 0.2 --seed 1 --output q.csv",
        "fit q.csv --kind husimi --dims 3 --columns re,im,husimi --scale 1 --negate --conjugate "
        "--transpose --decimal . --encoding utf-8 --max-bytes 1e6 --sigma 1e-4 --noise 0.2 "
        "--solver lbfgs --tol 0.1 --rank 3 --max-iterations 500 --time-limit 60 --device cpu "
        "--threads 1 --seed 2 -o r.npz --json",
    ):
        assert main(line.split()) == 0
    report = json.loads(capsys.readouterr().out.splitlines()[-1])
    assert report["populations"] == pytest.approx([0, 1, 0], abs=0.01)
    keys = "dims populations purity objective gap tol converged iterations warnings"
    assert report.keys() >= set(keys.split())


def test_data_keep_their_arguments_as_attributes():
    alpha, values = ref.points(4), np.arange(4.0)
    for data, names in (
        (ff.Wigner(alpha, values), "alpha values sigma parity"),
        (ff.Husimi(alpha, values), "alpha values sigma noise"),
        (ff.PhotonNumber(alpha, 1, values), "alpha n values sigma"),
        (ff.Custom([np.ones((4, 1, 1))], values), "factors values sigma"),
        (ff.Heterodyne(alpha), "shots noise counts edges"),
        (ff.Heterodyne.histogram([[1]], [0, 1], [0, 1]), "counts noise edges"),
        (ff.Homodyne(0, values), "theta x efficiency counts vacuum_variance"),
    ):
        assert all(hasattr(data, name) for name in [*names.split(), "modes"])
        data.label = "a note of the caller's own"


def test_a_result_of_format_version_1_opens_whole():
    r = ff.Result.load(STORED / "result-1.npz")
    with np.load(STORED / "result-1.npz") as stored:
        for name in set(stored) - {"content", "format_version"}:
            assert np.asarray(getattr(r, name)).tolist() == stored[name].tolist(), name
    assert (r.dims, r.converged, r.iterations) == ((2, 3), True, len(r.history))
    assert r.fidelity(ff.states.w((2, 3))) > 0.9999


def test_a_result_of_format_version_3_opens_whole(tmp_path):
    r = ff.Result.load(STORED / "result-3.npz")
    assert str(r.parameters["squeezing_db"]) == "1.83 ± 0.30 (95%)"
    assert (r.parameters["covariance"].low.shape, [*r.calibration]) == ((2, 2), ["contrast"])
    r.save(tmp_path / "again.npz")
    with np.load(STORED / "result-3.npz") as stored, np.load(tmp_path / "again.npz") as again:
        assert all(again[key].tolist() == stored[key].tolist() for key in stored)


@pytest.mark.parametrize("dims", [(2, 3), (6, 7)])
def test_a_stream_of_format_version_1_opens_whole_and_goes_on(dims, tmp_path):
    name, state = f"{dims[0]}x{dims[1]}", ff.states.w(dims)
    released = np.load(STORED / "stream-1-states.npz")[name]
    ff.Stream.load(STORED / f"stream-1-{name}.npz").save(tmp_path / "again")
    stream = ff.Stream.load(tmp_path / "again")
    before = stream.result()
    assert abs(before.rho - released).max() < 1e-6
    stream.update(ff.simulate.heterodyne(state, dims, 100))
    assert stream.result().iterations == before.iterations + 1
    assert stream.result().fidelity(state) > 0.9


def test_a_stream_of_format_version_2_opens_whole_and_goes_on(tmp_path):
    state, stream = ff.states.w((6, 7)), ff.Stream.load(STORED / "stream-2-6x7.npz")
    stream.save(tmp_path / "again")
    with np.load(STORED / "stream-2-6x7.npz") as stored, np.load(tmp_path / "again") as again:
        assert stored["format_version"] == 2
        assert np.array_equal(again["snapshot"], stored["snapshot"])
    assert stream.result().fidelity(state) == pytest.approx(0.809, abs=0.01)  # As when stored.
    stream.update(ff.simulate.heterodyne(state, (6, 7), 100))
    assert stream.result().iterations == 3


@pytest.mark.parametrize(
    ("name", "kind", "fidelity"),
    [
        ("result", ff.Result, lambda r: r.fidelity(ff.states.w((2, 3))) / 0.996573),
        ("stream", ff.Stream, lambda s: s.result().fidelity(ff.states.w((2, 3))) / 0.960190),
        ("chain", ff.chain.Result, lambda c: c.state.fidelity(ff.chain.w(3)) / 0.993574),
        ("chain-state", ff.chain.State, lambda s: s.fidelity(ff.chain.w(3)) / 0.993574),
    ],
)
def test_files_of_release_915e13c_open_whole(name, kind, fidelity, tmp_path):
    """Each fidelity is divided by the one that the release gave."""
    path = STORED / f"915e13c-{name}.npz"
    opened = kind.load(path)
    assert fidelity(opened) == pytest.approx(1, abs=1e-5)
    opened.save(tmp_path / "again.npz")
    with np.load(path) as stored, np.load(tmp_path / "again.npz") as again:
        for key in set(stored) - {"format_version"}:
            if stored[key].dtype.kind in "fc":
                np.testing.assert_allclose(again[key], stored[key], atol=1e-12, err_msg=key)
            else:
                assert again[key].tolist() == stored[key].tolist(), key


def test_pickles_of_release_915e13c_open():
    """They name modules that have since moved."""
    pytest.importorskip("numpy._core", reason="this NumPy cannot read the arrays of NumPy 2")
    things = pickle.loads((STORED / "915e13c.pickle").read_bytes())
    assert [type(one) for one in things["data"]] == [ff.Wigner, ff.Homodyne, ff.WithQubit]
    assert things["result"].rho[1, 1] == pytest.approx(0.694553, abs=1e-6)
    assert ff.reconstruct(things["data"][0], 2).fidelity(things["result"].rho) > 0.9999
    assert str(things["estimate"]) == "0.695 ± 0.029 (95%)"
    for sample in (things["posterior"], things["bootstrap"]):
        assert sample.states[:, 1, 1].real == pytest.approx(0.7, abs=0.1)
    assert things["solvers"] == [ff.PGD(step=0.5), ff.SSG(), ff.ASSGr()]
    assert things["calibration"] == ff.ParityCalibration(0.9, 0.01, 1.1)
    assert things["functions"] == [ff.reconstruct, ff.wigner, ff.design, ff.load]
    assert things["chain"].state.fidelity(ff.chain.w(3)) == pytest.approx(0.156881, abs=1e-6)

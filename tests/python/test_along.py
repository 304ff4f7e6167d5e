"""Files and objects that hold a sweep, read as frames."""

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray
from scipy import io

import fockfit as ff

WAIT, X, Y = np.array([0.0, 2.5, 1.0]), np.linspace(-2, 2, 5), np.linspace(-1, 1.5, 6)
W = np.random.default_rng(0).integers(-9, 10, (3, 6, 5)) / 10
SWEEP = xarray.DataArray(
    W, {"wait": ("wait", WAIT, {"units": "us"}), "im": Y, "re": X}, ("wait", "im", "re"), "parity"
)


def points(data):
    order = np.argsort(np.ravel(data.alpha))
    return np.ravel(data.alpha)[order].tolist(), np.ravel(data.values)[order].tolist()


def check(frames, at=WAIT):
    assert frames.at.tolist() == [*at]
    assert [*map(points, frames)] == [points(ff.Wigner(ff.grid(X, Y), w)) for w in W]


def hdf5(path):
    with h5py.File(path, "w") as file:
        file.update(
            {"sweep/wait": WAIT, "sweep/x": X, "sweep/y": Y, "data/W": W.transpose(1, 0, 2)}
        )


def meshes(path):
    wait, y, x = np.meshgrid(WAIT, Y, X, indexing="ij")
    np.savez(path, wait=wait, x=x, y=y, W=W)


TABLE = SWEEP.to_dataframe().reset_index()
WRITERS = {
    "csv": lambda path: TABLE.to_csv(path, index=False),
    "de.csv": lambda path: TABLE.to_csv(path, sep=";", decimal=","),
    "xlsx": lambda path: TABLE.to_excel(path, index=False),
    "nc": lambda path: SWEEP.transpose("re", "wait", "im").to_netcdf(path),
    "npz": lambda path: np.savez(path, wait=WAIT, x=X, y=Y, W=W),
    "meshes.npz": meshes,
    "flat.npz": lambda path: np.savez(path, **{name: TABLE[name] for name in TABLE}),
    "records.npy": lambda path: np.save(path, TABLE.to_records(index=False)),
    "mat": lambda path: io.savemat(path, {"wait": WAIT, "x": X, "y": Y, "W": np.moveaxis(W, 0, 2)}),
    "h5": hdf5,
}


@pytest.mark.parametrize("name", WRITERS)
def test_each_format(name, tmp_path):
    WRITERS[name](path := tmp_path / f"sweep.{name}")
    check(ff.load(path, "parity", along="wait"))


def test_objects_slices_and_settings():
    frames = ff.load(SWEEP, "parity", along="wait", shots=20, readout=0.01)
    check(frames)
    assert (frames[1].shots, frames[1].readout, frames.unit) == (20, (0.01, 0.01), "us")
    counts = 10 + np.arange(W.size).reshape(W.shape)
    for shots in (counts, SWEEP.copy(data=counts).T):
        assert np.array_equal(
            ff.load(SWEEP, "parity", along="wait", shots=shots)[2].shots, counts[2]
        )
    assert frames[1:].at.tolist() == [2.5, 1]
    for given in (
        SWEEP.to_dataset(),
        SWEEP.to_series(),
        TABLE,
        SWEEP.assign_coords(step=("wait", [7, 8, 9])),
    ):
        check(ff.load(given, "parity", along="wait"))
    check(ff.load(SWEEP.drop_vars("wait"), "parity", along="wait"), [0, 1, 2])
    check(ff.load(SWEEP.assign_coords(wait=pd.to_timedelta(WAIT, "s")), "parity", along="wait"))
    check(ff.load([SWEEP[:1], SWEEP[1:]], "parity", along="wait"))
    check(ff.load([SWEEP[:, :3], SWEEP[:, 3:]], "parity", along="wait"))
    channels = xarray.concat([2 * SWEEP, SWEEP], "channel")
    check(ff.load(channels, "parity", along="wait", channel="0-1"))


def test_bare_arrays_and_a_file_for_each_frame(tmp_path):
    np.save(tmp_path / "stack.npy", W)
    check(ff.load(tmp_path / "stack.npy", "parity", along=0, x=X, y=Y), [0, 1, 2])
    for name, w in zip(("-5", "2.5", "10"), W, strict=True):
        np.savez(tmp_path / f"run7_{name}us.npz", x=X, y=Y, W=w)
    check(ff.load(tmp_path / "run7_*", "parity", along="file"), [-5, 2.5, 10])


def test_shots():
    shots = np.random.default_rng(1).normal(size=(3, 400)).view(complex)
    sweep = xarray.DataArray(shots, {"wait": WAIT}, ("wait", "shot"), "shots")
    assert np.array_equal([one.shots for one in ff.load(sweep, "heterodyne", along="wait")], shots)
    table = pd.DataFrame({"t": np.tile(WAIT, 200), "theta": 0.1, "x": shots.real.T.ravel()})
    assert np.array_equal([one.x for one in ff.load(table, "homodyne", along="t")], shots.real)


def test_a_frame_with_gaps_keeps_its_place():
    cut = SWEEP.copy()
    cut[2, 4:] = np.nan
    frames = ff.load(cut, "parity", along="wait", sigma=1)
    s = ff.series(frames, 2)
    assert [r.converged for r in s] == [True, True, False]
    assert any("frame 2" in one and 'missing="drop"' in one for one in s.warnings)
    with pytest.raises(ValueError, match="missing entries"):
        ff.reconstruct(frames[2], 2)
    s = ff.series(ff.load(cut, "parity", along="wait", sigma=1, missing="drop"), 2)
    assert "In frame 2: 10 of 30 points were missing, and are left out." in s.warnings


def test_what_is_ambiguous_or_absent_is_refused(tmp_path):
    path, cube = tmp_path / "cube.npz", np.arange(125.0).reshape(5, 5, 5) / 125
    np.savez(path, wait=X, x=X, y=X, W=cube)
    with pytest.raises(ValueError, match="ambiguous which axis"):
        ff.load(path, "parity", along="wait")
    assert np.array_equal(ff.load(path, "parity", along="wait:2")[3].values, cube[..., 3])
    for given, along, words in [
        (SWEEP, "delay", "along: 'delay' names no single one"),
        (TABLE, "delay", "along: 'delay' names no single one"),
        (SWEEP.assign_coords(wait=["a", "b", "c"]), "wait", "no sweep of real numbers"),
        (np.nan * SWEEP, "wait", "missing entries"),
    ]:
        with pytest.raises(ValueError, match=words):
            ff.load(given, "parity", along=along)
    with pytest.raises(TypeError, match="along must be"):
        ff.load(SWEEP, "parity", along=1.5)

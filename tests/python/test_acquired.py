"""What acquisition software writes. acquire.py made the files in acquired/ with that software."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray

import fockfit as ff
from sweep import REACHED, X, Y, parity, points

ACQUIRED = Path(__file__).parent / "acquired"
WHOLE = len(X) * len(Y)
SAVED = {
    "qcodes-grid.nc": ({}, WHOLE),
    "qcodes-scattered.nc": ({}, 60),
    "quantify-grid.hdf5": ({}, WHOLE),
    "qualibrate.h5": ({"datasets": "I", "channel": "q2"}, WHOLE),
    "qualibrate-netcdf3.h5": ({"datasets": {"values": "Q"}, "channel": "q1-q2"}, WHOLE),
    "plottr-points.ddh5": ({}, WHOLE),
    "plottr-lines.ddh5": ({}, WHOLE),
}


def assert_sweep(data, count=WHOLE):
    assert len(data) == len(np.unique(data.alpha)) == count
    np.testing.assert_allclose(data.values, parity(data.alpha), atol=1e-12)


@pytest.mark.parametrize("name", SAVED)
def test_each_is_read_as_it_was_saved(name):
    options, count = SAVED[name]
    data = ff.load(ACQUIRED / name, "parity", **options)
    assert_sweep(data, count)
    assert data._origin.doubts == []


@pytest.mark.parametrize("name", [name for name in SAVED if "plottr" not in name])
def test_so_is_the_object_that_xarray_makes_of_it(name):
    engine = "scipy" if "netcdf3" in name else "h5netcdf"
    options, count = SAVED[name]
    assert_sweep(
        ff.load(xarray.load_dataset(ACQUIRED / name, engine=engine), "parity", **options), count
    )


@pytest.mark.parametrize("name", SAVED)
def test_each_obeys_max_bytes(name):
    with pytest.raises(ValueError, match="over the size limit"):
        ff.load(ACQUIRED / name, "parity", max_bytes=400, **SAVED[name][0])


@pytest.mark.parametrize("name", SAVED)
def test_a_file_that_breaks_off_is_blamed(name, tmp_path):
    whole = (ACQUIRED / name).read_bytes()
    (tmp_path / name).write_bytes(whole[: len(whole) // 2])
    with pytest.raises(ValueError, match="damaged or incomplete"):
        ff.load(tmp_path / name, "parity", **SAVED[name][0])


@pytest.mark.parametrize(
    ("name", "planned"), [("qcodes-cut.nc", 121), ("quantify-cut.hdf5", WHOLE)]
)
def test_a_sweep_that_was_cut_short(name, planned):
    """QCoDeS stores no line that was not begun."""
    with pytest.raises(
        ValueError, match=f"{planned - REACHED} of {planned} points.*--missing drop"
    ):
        ff.load(ACQUIRED / name, "parity")
    data = ff.load(ACQUIRED / name, "parity", missing="drop")
    assert_sweep(data, REACHED)
    assert (
        f"{planned - REACHED} of {planned} points were missing"
        in ff.reconstruct(data, 8).warnings[-1]
    )


def test_what_was_read_out_is_no_point():
    with pytest.raises(ValueError, match=r"are values.*--datasets values=NAME"):
        ff.load(ACQUIRED / "qualibrate.h5", "parity")
    with pytest.raises(ValueError, match=r"2 channels, \['q1', 'q2'\].*--channel"):
        ff.load(ACQUIRED / "qualibrate.h5", "parity", datasets="I")


def renamed(tmp_path, *names):
    path = shutil.copy(ACQUIRED / "quantify-grid.hdf5", tmp_path)
    with h5py.File(path, "r+") as file:
        for key, name in zip(("x0", "x1"), names, strict=True):
            file[key].attrs.update({"name": name, "long_name": name.title()})
    return path


def test_settings_whose_names_say_nothing_go_by_their_order_and_say_so(tmp_path):
    path = renamed(tmp_path, "dac3", "dac4")
    data = ff.load(path, "parity")
    np.testing.assert_allclose(data.values, parity(1j * data.alpha.conj()))
    assert "Only their order says that x0 is Re alpha" in ff.reconstruct(data, 8).warnings[-1]
    for chosen in ({"x": "x1", "y": "x0"}, {"x": "dac4", "y": "Dac3"}, ["x1", "x0", "y0"]):
        data = ff.load(path, "parity", datasets=chosen)
        assert_sweep(data)
        assert data._origin.doubts == []


def test_an_amplitude_and_a_phase_are_no_plane(tmp_path):
    with pytest.raises(ValueError, match="ambiguous"):
        ff.load(renamed(tmp_path, "drive_amp", "drive_phase"), "parity")


def test_plottr_with_square_records_keeps_its_orientation(tmp_path):
    """Its attribute axes lists what a dataset depends on, and not its dimensions."""
    path = shutil.copy(ACQUIRED / "plottr-lines.ddh5", tmp_path / "any.h5")
    with h5py.File(path, "r+") as file:
        for item in file["data"].values():
            item.resize(len(Y), axis=0)
    assert_sweep(ff.load(path, "parity"), len(Y) ** 2)


def records(names, rows):
    return np.array(rows, [(name, h5py.string_dtype()) for name in names])


def labber(path, steps, logs, *, reached=None, traces=None, unit="", group="/"):
    """The first of ``steps`` is the innermost. ``logs`` and ``traces`` have a row for each step."""
    sizes = [len(one) for one in steps.values()]
    settings = [grid.ravel(order="F") for grid in np.meshgrid(*steps.values(), indexing="ij")]
    columns = dict(zip([(name, "") for name in steps], settings, strict=True))
    for name, log in logs.items():
        log = log(*settings)
        parts = {"Real": log.real, "Imaginary": log.imag} if np.iscomplexobj(log) else {"": log}
        columns |= {(name, info): part for info, part in parts.items()}
    table = np.array([*columns.values()])
    count = reached or table.shape[1]
    table[:, count:] = 0
    table = table.reshape(len(columns), -1, sizes[0]).transpose(2, 0, 1)[
        ..., : -(-count // sizes[0])
    ]
    with h5py.File(path, "a") as whole:
        file = whole.require_group(group)
        logged = [*logs, *(traces or {})]
        file["Channels"] = records(
            ("name", "unitPhys"), [(n, unit * (n in steps)) for n in [*steps, *logged]]
        )
        file["Step list"] = records(("channel_name",), [(name,) for name in steps])
        file["Log list"] = records(("channel_name",), [(name,) for name in logged])
        file["Data/Channel names"] = records(("name", "info"), list(columns))
        file["Data/Data"] = table
        file["Data"].attrs.update({"Step dimensions": sizes, "Completed": reached is None})
        file["Data"].attrs["Entries, last trace"] = (count - 1) % sizes[0] + 1
        for name, rows in (traces or {}).items():
            parts = [rows.real, rows.imag] if np.iscomplexobj(rows) else [rows]
            file[f"Traces/{name}"] = np.transpose(parts, (2, 0, 1))
            file[f"Traces/{name}"].attrs.update({"complex": len(parts) == 2, "x, name": "Time"})
            file[f"Traces/{name}_N"] = [rows.shape[1]]
            file[f"Traces/{name}_t0dt"] = [[0, 1e-6]]
    return path


STEPS = {"AWG - Displacement Im": Y, "AWG - Displacement Re": X}
READOUT = {"Digitizer - Population": lambda y, x: parity(x + 1j * y)}


def test_a_labber_log(tmp_path):
    path = labber(tmp_path / "log.hdf5", STEPS, READOUT)
    assert_sweep(ff.load(path, "parity"))
    with pytest.raises(ValueError, match="over the size limit"):
        ff.load(path, "parity", max_bytes=2000)


def test_a_labber_log_that_was_cut_short(tmp_path):
    path = labber(tmp_path / "log.hdf5", STEPS, READOUT, reached=100)
    with pytest.raises(ValueError, match="43 of 143 points"):
        ff.load(path, "parity")
    data = ff.load(path, "parity", missing="drop")
    assert_sweep(data, 100)
    assert [(z.real, z.imag) for z in data.alpha] == points(100)


def test_a_labber_log_with_complex_values(tmp_path):
    path = labber(tmp_path / "log.hdf5", STEPS, {"Demod - Value": lambda y, x: x**2 + 1j * y})
    data = ff.load(path, "characteristic")
    np.testing.assert_allclose(data.values, data.beta.real**2 + 1j * data.beta.imag)
    with pytest.raises(ValueError, match="complex"):
        ff.load(path, "parity")


@pytest.mark.parametrize("place", [0, 2])
def test_a_third_step_is_a_stack(tmp_path, place):
    steps = [*STEPS.items()]
    steps.insert(place, ("Qubit - Flip", np.array([1.0, -1])))

    def signal(*settings):
        y, x = (one for k, one in enumerate(settings) if k != place)
        return 0.3 + settings[place] * parity(x + 1j * y) / 2

    path = labber(tmp_path / "log.hdf5", dict(steps), {"Signal": signal})
    with pytest.raises(ValueError, match=r"the sweep of Qubit - Flip has 2 channels.*--channel"):
        ff.load(path, "parity")
    assert_sweep(ff.load(path, "parity", channel="0-1"))
    assert len(ff.load(path, "parity", channel=1)) == WHOLE
    assert len(ff.load(path, "parity", channel="all")) == 2 * WHOLE


def test_labber_traces_are_shots(tmp_path):
    shots = np.random.default_rng(0).normal(size=(4, 50))
    steps = {"LO - Phase": np.array([0.0, 45, 90, 135])}
    path = labber(tmp_path / "a.hdf5", steps, {}, traces={"ADC - Samples": shots}, unit="deg")
    data = ff.load(path, "homodyne")
    np.testing.assert_allclose(data.theta, np.repeat(np.arange(4) * np.pi / 4, 50))
    assert np.array_equal(data.x, shots.ravel())
    both = shots[:2] + 1j * shots[2:]
    path = labber(tmp_path / "b.hdf5", {"Drive": np.array([0.0, 1])}, {}, traces={"ADC - S": both})
    assert np.array_equal(ff.load(path, "heterodyne", channel=1).shots, both[1])
    with pytest.raises(ValueError, match="has 2 channels"):
        ff.load(path, "heterodyne")


def test_a_second_run_in_a_labber_log_must_be_chosen(tmp_path):
    path = labber(tmp_path / "log.hdf5", STEPS, {"Signal": lambda y, x: 0 * x})
    labber(path, STEPS, {"Signal": lambda y, x: parity(x + 1j * y)}, group="Log_2")
    with pytest.raises(ValueError, match="Log_2/Signal"):
        ff.load(path, "parity")
    assert_sweep(ff.load(path, "parity", datasets="Log_2/Signal"))

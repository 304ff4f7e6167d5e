"""HDF5 and MATLAB files: what they say about their arrays, and what else they hold."""

import struct
import subprocess
import sys

import h5py
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose

import fockfit as ff

X, Y = np.array([1.5, 0.5, -0.5]), np.array([-0.25, 0.75, 1.75])
ALPHA = X + 1j * Y[:, None]
VALUES = np.arange(9).reshape(3, 3) / 16


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data.h5"


def assert_read(path, **options):
    data = ff.load(path, "wigner", **options)
    order = np.lexsort((-data.alpha.real.ravel(), data.alpha.imag.ravel()))
    assert np.array_equal(data.alpha.ravel()[order], ALPHA.ravel())
    assert np.array_equal(data.values.ravel()[order], VALUES.ravel())


def by_scales(group, matrix, axes):
    for k, name in enumerate(axes):
        group[name].make_scale(name)
        group[matrix].dims[k].attach_scale(group[name])


def by_labels(group, matrix, axes):
    for k, name in enumerate(axes):
        group[matrix].dims[k].label = name


def by_nexus(group, _, axes):
    group.attrs["axes"] = list(axes)


@pytest.mark.parametrize("describe", [by_scales, by_labels, by_nexus])
@pytest.mark.parametrize("axes", ["xy", "yx"])
def test_the_order_of_axes(describe, axes, path):
    with h5py.File(path, "w") as file:
        group = file.create_group("run")
        group.update({"x": X, "y": Y, "W": VALUES.T if axes == "xy" else VALUES})
        describe(group, "W", axes)
    assert_read(path)
    if axes == "xy":
        assert_read(path, transpose=True)
        assert_read(path, datasets=["W"], x=X, y=Y)


def test_scales_that_are_chosen_by_hand_and_scales_of_shots(path):
    with h5py.File(path, "w") as file:
        file.update({"u": X, "v": Y, "volts": VALUES.T, "theta": [0, 1], "x": np.ones((20, 2))})
        by_scales(file, "volts", "uv")
        file["theta"].make_scale()
        file["x"].dims[1].attach_scale(file["theta"])
    assert_read(path, datasets={"x": "u", "y": "v", "values": "volts"})
    assert ff.load(path, "heterodyne", datasets=["u", "v", "volts"]).counts[0, 1] == VALUES[0, 1]
    assert list(ff.load(path, "homodyne").theta) == [0] * 20 + [1] * 20


@pytest.mark.parametrize("unit", ["deg", b"degrees", np.bytes_("Degree"), "\u00b0"])
def test_the_unit_of_phases(unit, path):
    with h5py.File(path, "w") as file:
        file.update({"theta": np.array([0, 90], np.uint8), "x": [0.5, -1]})
        file["theta"].attrs["units"] = unit
    assert_allclose(ff.load(path, "homodyne").theta, [0, np.pi / 2])


def test_a_unit_in_the_name_of_an_array(tmp_path):
    np.savez(tmp_path / "a.npz", theta_deg=[0, 90], x=[0.5, -1], phase="a note")
    assert_allclose(ff.load(tmp_path / "a.npz", "homodyne").theta, [0, np.pi / 2])


def test_packed_and_missing_numbers(path):
    with h5py.File(path, "w") as file:
        file.update({"x": X, "y": Y, "W": (16 * VALUES - 4).astype(np.int16)})
        file["W"].attrs.update({"scale_factor": 1 / 16, "add_offset": 0.25, "_FillValue": -999})
    assert_read(path)
    with h5py.File(path, "a") as file:
        file["W"][1, 1] = -999
    with pytest.raises(ValueError, match="W has missing entries"):
        ff.load(path, "wigner")


@pytest.mark.parametrize("block", [0, 512, 4096])
def test_what_is_not_asked_for_is_not_read(block, path):
    with h5py.File(path, "w", userblock_size=block) as file:
        file.update({"x": X, "raw/y": Y, "raw/run7": VALUES, "data": "a note"})
        file["error"] = h5py.Empty("f")
        file["W"], file["y"] = h5py.SoftLink("/here/run7"), h5py.SoftLink("raw/y")
        file["here"], file["loop"] = h5py.SoftLink("raw"), h5py.SoftLink("loop")
        file["dangling"] = h5py.SoftLink("nowhere")
        narrow = h5py.h5t.STD_I32LE.copy()
        narrow.set_size(3)
        h5py.h5d.create(file.id, b"converter", narrow, h5py.h5s.create_simple((4,)))
    assert_read(path)
    with pytest.raises(ValueError, match="'converter' does not hold numbers"):
        ff.load(path, "wigner", datasets={"values": "converter"})


def test_a_soft_link_does_not_lead_into_another_file(path, tmp_path):
    with h5py.File(tmp_path / "other.h5", "w") as other, h5py.File(path, "w") as file:
        other["W"] = VALUES
        file.update({"x": X, "y": Y, "far": h5py.ExternalLink(other.filename, "/")})
        file["W"] = h5py.SoftLink("/far/W")
    with pytest.raises(ValueError, match="are values"):
        ff.load(path, "wigner")


@pytest.mark.parametrize(("libver", "swmr"), [("earliest", 0), ("latest", 0), ("latest", 1)])
def test_a_file_that_is_still_being_written(libver, swmr, path):
    writer = f"""
import h5py, sys
file = h5py.File(sys.argv[1], "w", libver="{libver}")
file.update(dict(x={X.tolist()}, y={Y.tolist()}, W={VALUES.tolist()}))
if {swmr}:
    file.swmr_mode = True
file.flush()
print(flush=True)
sys.stdin.read()
"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", writer, path], **pipes) as process:
        process.stdout.readline()
        with pytest.warns(UserWarning, match="still open for writing"):
            assert_read(path)


@pytest.mark.parametrize("dtype", [np.uint8, np.int8])
def test_integer_axes_do_not_wrap(dtype, tmp_path):
    centres = np.arange(np.iinfo(dtype).max - 7, np.iinfo(dtype).min, -16).astype(dtype)
    np.savez(tmp_path / "a.npz", x=centres, y=centres, counts=np.ones((16, 16)))
    edges = ff.load(tmp_path / "a.npz", "heterodyne").edges[0]
    assert np.array_equal(edges, np.iinfo(dtype).max + 1 - 16 * np.arange(17))
    np.save(tmp_path / "a.npy", np.array([[0, 9, 3, 5], [2, 1, 1, 1], [1, 1, 1, 1]], dtype))
    with pytest.raises(ValueError, match="rise or fall"):
        ff.load(tmp_path / "a.npy", "wigner", layout="grid")


def element(kind, content):
    return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)


def matlab_object(name, matlab_class):
    """A variable of the opaque class 17, which is how MATLAB saves a string or a datetime."""
    flags = [element(6, struct.pack("<II", number, 0)) for number in (17, 13)]
    handle = (
        flags[1] + element(5, struct.pack("<ii", 1, 1)) + element(1, b"") + element(6, bytes(4))
    )
    names = b"".join(element(1, word) for word in (name, b"MCOS", matlab_class))
    return element(14, flags[0] + names + element(14, handle))


def test_a_mat_file_with_other_things_in_it(tmp_path):
    path = tmp_path / "data.mat"
    others = {"data": "a note", "error": [], "cells": np.array([1, "a", [2, 3]], object)}
    scipy.io.savemat(path, {"x": X, "y": Y, "W": VALUES, **others})
    with path.open("ab") as file:
        file.write(matlab_object(b"who", b"string") + matlab_object(b"when", b"datetime"))
    assert_read(path)
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(ValueError, match="damaged"):
        ff.load(path, "wigner")


def test_a_mat_file_of_version_7_3_with_other_things_in_it(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file.update({"x": X[:, None], "y": Y[:, None], "W": VALUES.T, "none": h5py.Empty("f")})
        file["sigma"], file["data"] = np.zeros(2, np.uint64), np.full((4, 1), 97, np.uint16)
        file["sigma"].attrs.update({"MATLAB_class": np.bytes_("double"), "MATLAB_empty": 1})
        file["data"].attrs["MATLAB_class"] = np.bytes_("char")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert_read(path)


def test_a_struct_counts_towards_the_size_limit(tmp_path):
    run = {"x": X, "y": Y, "W": VALUES, "raw": {"trace": np.zeros(10**6)}}
    scipy.io.savemat(tmp_path / "a.mat", {"run": run}, do_compression=True)
    assert_read(tmp_path / "a.mat")
    with pytest.raises(ValueError, match="over the size limit"):
        ff.load(tmp_path / "a.mat", "wigner", max_bytes=1e6)

"""Several files as one set, their phases, the channels of a stack, and missing points."""

import pickle

import h5py
import numpy as np
import pytest

import fockfit as ff
from sweep import X, Y, parity

RNG = np.random.default_rng(0)
SHOTS = RNG.normal(size=(3, 150))
ALPHA = ff.grid(X, Y)
VALUES = parity(ALPHA)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def runs(*names):
    for name, row in zip(names, SHOTS, strict=False):
        (np.save if name.endswith(".npy") else np.savetxt)(name, row)
    return list(names)


def assert_phases(data, degrees):
    assert np.array_equal(data.x, SHOTS[: len(degrees)].ravel())
    np.testing.assert_allclose(data.theta, np.repeat(np.radians(degrees), 150), atol=1e-12)


@pytest.mark.parametrize(
    ("names", "theta", "degrees"),
    [
        ("quad_-30deg.npy quad_0deg.npy quad_7.5deg.npy", None, [-30, 0, 7.5]),
        ("run1_30°.txt run2_m60deg.txt run3_minus22p5_deg.txt", None, [30, -60, -22.5]),
        ("q-0deg.npy q-30deg.npy", None, [0, 30]),
        ("q-30deg.npy q30deg.npy", None, [-30, 30]),
        ("q-30deg.npy q--60deg.npy q-m10deg.npy", None, [30, -60, -10]),
        ("2026-01-05_0.25pi.npy 2026-01-05_0.5pi.npy", None, [45, 90]),
        ("x_1000mrad.npy x_0,5rad.npy", None, np.degrees([1, 0.5])),
        ("vacuum30deg.npy", None, [30]),
        ("run7_phase_20.npy run7_phase_-40.npy", "deg", [20, -40]),
        ("a.npy b.npy", "10,-20deg", [10, -20]),
        ("a.npy b.npy", "0.5pi, 20deg", [90, 20]),
        ("a_5deg.npy b_6deg.npy", [0, np.pi / 2], [0, 90]),
        ("a.npy b.npy", np.pi, [180, 180]),
    ],
)
def test_phases(names, theta, degrees):
    assert_phases(ff.load(runs(*names.split()), "homodyne", theta=theta), degrees)


@pytest.mark.parametrize(
    ("names", "theta", "words"),
    [
        ("phase_20.npy phase_40.npy", None, "--theta deg"),
        ("a.npy", None, "--theta="),
        ("q-30deg.npy q-60deg.npy", None, "whether the hyphen"),
        ("q_3pi_4.npy q_1pi_4.npy", None, "--theta="),
        ("q_22_5deg.npy q_45deg.npy", None, "--theta="),
        ("q_.5rad.npy q_1rad.npy", None, "--theta="),
        ("q_5e-1rad.npy q_1rad.npy", None, "--theta="),
        ("r1_20.npy r2_40.npy", "deg", "no one number"),
        ("a.npy b.npy", "1,2,3", "one for each of 2 files"),
        ("a.npy b.npy", "0,30", "looks like degrees"),
        ("a.npy b.npy", "0,north", "theta must be numbers"),
    ],
)
def test_phases_are_never_guessed(names, theta, words):
    with pytest.raises(ValueError, match=words):
        ff.load(runs(*names.split()), "homodyne", theta=theta)


def test_each_file_may_have_its_own_layout():
    np.savetxt("a 0deg.csv", np.c_[range(150), SHOTS[0]], delimiter=",", header="time,quadrature")
    np.savetxt("b 10deg.csv", SHOTS[1:2], delimiter=";")
    np.savez("c 20deg.npz", trace=SHOTS[2])
    assert_phases(ff.load("? *deg.*", "homodyne"), [0, 10, 20])


def test_phases_in_a_file_come_before_its_name():
    for name, row in zip(("a_5deg.csv", "b_6deg.csv"), SHOTS, strict=False):
        np.savetxt(name, np.c_[0 * row, row], header="theta x")
    assert_phases(ff.load("*.csv", "homodyne"), [0, 0])
    with pytest.raises(ValueError, match="phases of its own"):
        ff.load("*.csv", "homodyne", theta=1)
    for name, row in zip(("a_5deg.csv", "b_6deg.csv"), SHOTS, strict=False):
        np.savetxt(name, np.c_[range(150), row])
    with pytest.raises(ValueError, match=r"ambiguous.*--columns"):
        ff.load("*.csv", "homodyne")
    assert_phases(ff.load("*.csv", "homodyne", columns=[1]), [5, 6])


def test_values_of_several_files():
    np.savez("grid.npz", x=X, y=Y[:4], W=VALUES[:4], sigma=0.1)
    rest = ALPHA[4:].ravel()
    np.savetxt(
        "rest.txt",
        np.c_[rest.real, rest.imag, parity(rest), 0 * rest.real + 0.2],
        header="re im W std",
    )
    data = ff.load(["grid.npz", "rest.txt"], "parity", conjugate=True)
    np.testing.assert_allclose(data.alpha, ALPHA.ravel().conj())
    np.testing.assert_allclose(data.values, VALUES.ravel())
    assert np.array_equal(data.sigma, np.repeat([0.1, 0.2], [52, 91]))
    assert data.parity
    np.savez("plain.npz", x=X, y=Y, W=VALUES)
    with pytest.raises(ValueError, match="only some have a sigma"):
        ff.load(["grid.npz", "plain.npz"], "parity")
    assert ff.load(["grid.npz", "plain.npz"], "number", sigma=1, photons=2).n.tolist() == [2] * 195


def test_photons_never_overrule_a_file():
    np.savez("a.npz", x=X, y=Y, values=VALUES, n=1)
    np.savetxt("a.txt", [[0, 0, 1, 0.5], [0, 0.5, 2, 0.25]], header="re im n prob")
    for path in ("a.npz", "a.txt"):
        with pytest.raises(ValueError, match="photon numbers of its own"):
            ff.load(path, "number", photons=2)


def test_histograms_of_several_files():
    counts = RNG.integers(1, 9, (2, 10, 12))
    for k in range(2):
        np.savez(f"plane{k}.npz", counts=counts[k], x_edges=X, y_edges=Y)
        np.savez(f"line_{k}rad.npz", counts=counts[k, 0], edges=X)
    assert np.array_equal(ff.load("plane?.npz", "heterodyne").counts, counts.sum(axis=0))
    data = ff.load("line_*.npz", "homodyne")
    assert np.array_equal(data.counts, counts[:, 0])
    assert data.theta.tolist() == [0, 1]
    np.savez("plane2.npz", counts=counts[0], x_edges=2 * X, y_edges=Y)
    with pytest.raises(ValueError, match="their bins differ"):
        ff.load("plane?.npz", "heterodyne")


def test_bad_lists():
    np.save("one.npy", SHOTS[0] + 0j)
    np.save("two.npy", SHOTS[:2].T + 0j)
    for given, error, words in (
        ([], ValueError, "empty"),
        (["one.npy", "./one.npy"], ValueError, "twice"),
        (["one.npy", "two.npy"], ValueError, "same kind of data"),
        ("none*.npy", FileNotFoundError, "no file matches"),
        (["one.npy", "three.npy"], FileNotFoundError, "three"),
    ):
        with pytest.raises(error, match=words):
            ff.load(given, "heterodyne")
    np.save("two.npy", SHOTS[1] + 0j)
    with pytest.raises(ValueError, match="size limit"):
        ff.load("*.npy", "heterodyne", max_bytes=3000)


STACK = np.array([VALUES + 3, VALUES, np.full_like(VALUES, 3)])


@pytest.mark.parametrize("axis", [0, 1, 2])
@pytest.mark.parametrize("channel", [1, "1", "0-2", (0, 2)])
def test_a_channel_or_a_difference(axis, channel):
    stack = np.moveaxis(STACK, 0, axis)
    np.savez("a.npz", x=X, y=Y, data=stack)
    np.savez("turned.npz", x=X, y=Y, data=stack.T)
    np.save("bare.npy", stack)
    np.savez(
        "flat.npz", alpha=ALPHA.ravel(), data=np.moveaxis(STACK.reshape(3, -1), 0, min(axis, 1))
    )
    for path, more in (
        ("a.npz", {}),
        ("turned.npz", {"transpose": True}),
        ("bare.npy", {"x": X, "y": Y}),
        ("flat.npz", {}),
    ):
        data = ff.load(path, "parity", channel=channel, **more)
        np.testing.assert_allclose(data.values, parity(data.alpha), atol=1e-14)
        with pytest.raises(ValueError, match=r"has 3 channels.*--channel"):
            ff.load(path, "parity", **more)


def test_noise_and_unsigned_numbers_in_a_difference():
    counts = np.array([0 * VALUES + 5, 0 * VALUES + 7], np.uint16)
    np.savez("a.npz", x=X, y=Y, data=counts, sigma=counts - 2.0 - (counts == 7))
    data = ff.load("a.npz", "wigner", channel="0-1")
    assert (data.values == -2).all() and (data.sigma == 5).all()
    data = ff.load("a.npz", "wigner", channel="all")
    assert (data.values == 6).all() and (data.sigma == 2.5).all()


def test_columns_as_channels():
    table = np.c_[ALPHA.real.ravel(), ALPHA.imag.ravel(), STACK.reshape(3, -1).T]
    np.savetxt("a.csv", table, delimiter=",", header="re,im,g-state,b,e-state")
    data = ff.load("a.csv", "parity", columns={"values": [2, 4]}, channel="g-state-e-state")
    np.testing.assert_allclose(data.values, VALUES.ravel(), atol=1e-14)


def test_a_stack_keeps_the_order_that_its_labels_give():
    with h5py.File("a.h5", "w") as file:
        file["x"], file["y"], file["data"] = Y, Y, [parity(Y[:, None] + 1j * Y)] * 2
        for dimension, label in zip(file["data"].dims, ("run", "re", "im"), strict=True):
            dimension.label = label
    data = ff.load("a.h5", "parity", channel=1)
    np.testing.assert_allclose(data.values, parity(data.alpha))


def test_two_stacks_and_a_cube():
    np.savez("a.npz", x=X, y=Y, data=[0 * STACK, STACK])
    np.testing.assert_allclose(
        ff.load("a.npz", "parity", channel="1,0-2").values, VALUES, atol=1e-14
    )
    cube = RNG.normal(size=(3, 3, 3))
    np.savez("cube.npz", x=X[:3], y=Y[:3], data=cube)
    with pytest.raises(ValueError, match=r"ambiguous which axis.*--channel :,:,0"):
        ff.load("cube.npz", "parity", channel=1)
    assert np.array_equal(ff.load("cube.npz", "parity", channel=":,1,:").values, cube[:, 1])


def test_a_stack_of_shots():
    np.savez("a.npz", I=SHOTS, Q=-SHOTS)
    assert np.array_equal(ff.load("a.npz", "heterodyne", channel=2).shots, SHOTS[2] * (1 - 1j))
    np.save("b_0deg.npy", SHOTS)
    assert np.array_equal(ff.load("b_0deg.npy", "homodyne", channel="1-0").x, SHOTS[1] - SHOTS[0])
    assert np.array_equal(ff.load("b_0deg.npy", "homodyne", channel="all").x, SHOTS.ravel())


@pytest.mark.parametrize(
    ("channel", "words"),
    [
        (3, "none of them"),
        ("1-1", "none"),
        (-1, "at least 0"),
        ("0,1", "no further stack"),
        ((0, 1, 2), "pair"),
    ],
)
def test_bad_channels(channel, words):
    np.savez("a.npz", x=X, y=Y, data=STACK)
    with pytest.raises(ValueError, match=words):
        ff.load("a.npz", "parity", channel=channel)


def test_a_channel_needs_a_stack():
    np.savez("a.npz", x=X, y=Y, data=VALUES)
    with pytest.raises(ValueError, match="there is no stack"):
        ff.load("a.npz", "parity", channel=0)


CUT = {
    "nan": ("re,im,W\n0,0,.5\n1,0,.25\n0,1,nan\n1,1,NaN\n", 2),
    "empty": ("re;im;W\n0;0;0,5\n1;0;0,25\n0;1;\n1;1;\n2;1;\n3;1;\n", 4),
    "words": ("re,im,W\n0,1,#N/A\n0,0,.5\n1,0,.25\n", 1),
    "a last line": ("0 0 .5\n1 0 .25\n0 1", 1),
    "a grid": (",0,1,2,3\n0,.5,.25,nan,nan\n1.5,nan,nan,nan,nan\n", 6),
}


@pytest.mark.parametrize("name", CUT)
def test_text_that_was_cut_short(name, tmp_path):
    text, count = CUT[name]
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(ValueError, match="line"):
        ff.load("a.csv", "wigner")
    data = ff.load("a.csv", "wigner", missing="drop")
    assert (data.alpha.tolist(), data.values.tolist()) == ([0, 1], [0.5, 0.25])
    assert data._origin.doubts == [f"{count} of {count + 2} points were missing, and are left out."]


def test_a_grid_whose_later_rows_are_empty(tmp_path):
    rows = [[y, *row] if y < -1 else [y, *[""] * len(X)] for y, row in zip(Y, VALUES, strict=True)]
    (tmp_path / "a.csv").write_text("\n".join(",".join(map(str, row)) for row in [["", *X], *rows]))
    data = ff.load("a.csv", "parity", missing="drop")
    assert np.array_equal(data.values, VALUES[:3].ravel())
    assert np.array_equal(data.alpha, ALPHA[:3].ravel())


@pytest.mark.parametrize(
    "text", ["0 0 .5\n1 .25\n0 1 .1\n", "re,im,W\n0,0,.5\n1,0,1.2.3\n", "0,0,inf\n1,0,1\n"]
)
def test_damage_is_no_gap(text, tmp_path):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(ValueError, match="line"):
        ff.load("a.csv", "wigner", missing="drop")


def test_every_result_says_what_was_left_out():
    values = np.where(ALPHA.imag < 1.5, VALUES + RNG.normal(0, 0.01, VALUES.shape), np.nan)
    np.savez("a.npz", x=X, y=Y, W=values)
    data = ff.load("a.npz", "parity", missing="drop", sigma=np.full(VALUES.shape, 0.01))
    said = "26 of 143 points were missing, and are left out."
    r = ff.reconstruct(pickle.loads(pickle.dumps(data)), 6)
    assert r.warnings == [said]
    r.save("r.npz")
    assert said in str(ff.Result.load("r.npz"))
    assert said in ff.posterior(data, 6, samples=20).warnings
    assert (
        said
        in ff.reconstruct(ff.load("a.npz", "parity", missing="drop", qubit="I"), (2, 4)).warnings
    )


def test_missing_shots_and_bins():
    np.savez(
        "a.npz", theta=[0, 1, 2], x=np.where(np.arange(450).reshape(3, -1) < 400, SHOTS, np.nan)
    )
    assert np.array_equal(ff.load("a.npz", "homodyne", missing="drop").x, SHOTS.ravel()[:400])
    np.savez(
        "b.npz", theta=[0, 1, 2], edges=X[:4], counts=[[1, 2, 3], [4, 5, 6], [7, np.nan, np.nan]]
    )
    data = ff.load("b.npz", "homodyne", missing="drop")
    assert (data.theta.tolist(), data.counts.sum()) == ([0, 1], 21)
    np.savez("c.npz", x=X[:2], y=Y[:2], counts=[[1, 2], [3, np.nan]])
    with pytest.raises(ValueError, match="bins cannot be left out"):
        ff.load("c.npz", "heterodyne", missing="drop")
    np.save("d.npy", np.full(5, np.nan + 0j))
    with pytest.raises(ValueError, match="every point is missing"):
        ff.load("d.npy", "heterodyne", missing="drop")


def test_a_damaged_first_shot_is_no_title(tmp_path):
    (tmp_path / "a.txt").write_text(
        "x\n\uff10\uff0e\uff11\uff12\uff15\uff17\n0.5\n-0.25\n", "utf-8"
    )
    with pytest.raises(ValueError, match="line 2"):
        ff.load("a.txt", "homodyne", theta=0)

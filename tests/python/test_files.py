"""Files as people save them give the clean file's numbers, or an error that says why not."""

import itertools
import json
import pickle

import h5py
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose

import fockfit as ff
from fockfit._cli import main
from fuzz_text import check_one, mutants

X, Y = np.array([1.5, 0.5, -0.5]), np.array([-0.25, 0.75])
ALPHA = X + 1j * Y[:, None]
VALUES = np.array([[0.125, -0.25, 0.5], [0.0625, 0.375, -0.03125]])
ROWS = list(zip(ALPHA.real.flat, ALPHA.imag.flat, VALUES.flat, strict=True))


def lines(template):
    return "".join(template.format(*row, i=i) + "\n" for i, row in enumerate(ROWS))


BODY = lines("{},{},{}")
CLEAN = "re,im,W\n" + BODY
GRID = ",1.5,0.5,-0.5\n-0.25,0.125,-0.25,0.5\n0.75,0.0625,0.375,-0.03125\n"
GERMAN = str.maketrans(",.", ";,")

SAME = {
    "clean": CLEAN,
    "no header": BODY,
    "no last newline": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "aligned": "   re     im      W\n" + lines("{:8} {:8} {:10}"),
    "spaces after commas": CLEAN.replace(",", ", "),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "bom": CLEAN.encode("utf-8-sig"),
    "bom and no header": BODY.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page": ("Kavit\u00e4t, 20 \u00b5s\n" + CLEAN).encode("cp1252"),
    "decimal commas": CLEAN.translate(GERMAN),
    "decimal commas and spaces": CLEAN.translate(GERMAN).replace(";", " "),
    "quoted decimal commas": "re,im,W\n"
    + lines('"{}";"{}";"{}"').translate(str.maketrans(";.", ",,")),
    "separator hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "title": "Run 42 of 2024-05-01, cavity B\n\naverages,1000\n" + CLEAN,
    "a date for a title": "01.05.2024 12:30:05.25\n" + CLEAN,
    "title and no header": "Wigner tomography\n" + BODY,
    "comments": "# cooled to 10 mK\n% gain 3\n" + CLEAN + "# end\n",
    "header in a comment": "# W im re\n" + lines("{2} {1} {0}"),
    "units row": "W,re,im\n(a.u.),(1),(1)\n" + lines("{2},{0},{1}"),
    "dashes for units": "re,im,W\n,,-\n" + BODY,
    "empty rows": "\n" + CLEAN.replace("\n", "\n\n,,\n"),
    "margins": ",re,im,W,\n" + lines(",{},{},{},"),
    "capitals and units": "WIGNER (a.u.),Im(\u03b1),Re_Alpha\n" + lines("{2:E},{1},{0}"),
    "unknown names": "a,b,c\n" + BODY,
    "an index and a time": ",time,re,im,W\n" + lines("{i},12:00:0{i},{},{},{}"),
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "complex with j": "alpha,W\n" + lines("({}{:+}j),{}"),
    "complex with i": lines("{}{:+}I\t{}"),
    "complex from matlab": lines("{} {:+}i  {}")
    .replace(" +", " + ")
    .replace(" -0.25i", " - 0.25i"),
    "grid": GRID,
    "grid with tabs": GRID.replace(",", "\t"),
    "grid with spaces": GRID.replace(",", "  "),
    "grid with a named corner": "Run 7\ny\\x" + GRID,
    "grid with decimal commas": GRID.translate(GERMAN).encode("utf-16"),
}

REFUSED = [
    ("line 1, column 3: 'n/a' is not a number", "y/x,0,n/a,2,3\n0,1,2,3,4\n1,5,6,7,8\n"),
    ("line 2, column 3: '2x' is not a number", "y/x,0,1,2,3\n0,1,2x,3,4\n1,5,6x,7,8\n"),
    ("line 4, column 3: 'n/a' is not a number", CLEAN.replace("0.5\n", "n/a\n")),
    ("line 2, column 3: 'oops'", CLEAN.replace("0.125", "oops")),
    ("line 1, column 1: '1.5x'", BODY.replace("1.5", "1.5x", 1)),
    ("line 2", CLEAN.replace("1.5,-0.25,0.125", "?,?,0.125")),
    ("line 2", CLEAN.replace("1.5,-0.25,0.125", "n/a,n/a,n/a")),
    ("line 3, column 3: 'NaN' is not a finite", CLEAN.replace("-0.25\n", "NaN\n")),
    ("line 3, column 2: '' is empty", CLEAN.replace("0.5,-0.25,-", "0.5,,-")),
    ("line 5, column 1: '#N/A'", CLEAN.replace("1.5,0.75", "#N/A,0.75")),
    ("line 7 has 2 cells", CLEAN[:-10]),
    ("line 8, column 1: 're'", CLEAN + CLEAN),
    ("line 8", CLEAN + "total: 6 rows\n"),
    ("line 2.*another decimal mark", CLEAN.translate(GERMAN).replace("0,125", "0.125")),
    ("line 1: it is ambiguous which of the 4 columns", lines("{i},{},{},{}")),
    ("line 1: it is ambiguous whether 0, 1", "0,1,2\n" + BODY),
    ("line 1: .*layout='grid'", "0" + GRID),
    ("line 1, column 3: 'n/a'", GRID.replace(",0.5,-0.5", ",n/a,-0.5")),
    ("line 2.*another decimal mark", "re;im;W\n" + lines("{};{};0,5")),
    ("line 2", "re;im;W\n-1,5.0,103\n" + BODY.translate(GERMAN)),
    ("row and column numbers", ",0,1,2\n" + lines("{i},{},{},{}")),
    ("could each be the values", "re,im,W,parity\n" + lines("{0},{1},{2},{2}")),
    ("empty", ""),
    ("no table", "re,im,W\n"),
    ("binary", bytes(range(256))),
    ("pickle", pickle.dumps(VALUES)),
]


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "data.csv").write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        return tmp_path / "data.csv"

    return save


def assert_read(data, alpha=ALPHA):
    assert_allclose(data.alpha.ravel(), alpha.ravel(), rtol=0, atol=1e-15)
    assert np.array_equal(data.values.ravel(), VALUES.ravel())


@pytest.mark.parametrize("name", SAME)
def test_text(name, saved):
    assert_read(ff.load(saved(SAME[name]), "wigner"))


@pytest.mark.parametrize(("message", "content"), REFUSED, ids=[message for message, _ in REFUSED])
def test_refusals(message, content, saved):
    with pytest.raises(ValueError, match=f"data.csv: .*{message}"):
        ff.load(saved(content), "wigner")


TABLES = [
    ("wigner", "re,im,W", [[f"0.{k}", "0.1", "0.5"] for k in range(9)]),
    ("homodyne", "theta,x", [[f"0.{k}", f"-{k}.25"] for k in range(9)]),
    ("heterodyne", "shots", [[f"0.{k}-1.5j"] for k in range(9)]),
    ("number", "re,im,n,probability", [[f"0.{k}", "0.1", "2", "0.5"] for k in range(9)]),
    (
        "wigner",
        "Run 7",
        [["", "-1.5", "0.5", "1.5", "2.5"]] + [[f"{k}.5"] + ["0.1"] * 4 for k in range(5)],
    ),
]


@pytest.mark.parametrize(("kind", "header", "rows"), TABLES)
@pytest.mark.parametrize("separator", [",", "\t", " "])
def test_an_odd_cell_is_blamed_on_its_own_line(kind, header, rows, separator, saved):
    places = itertools.product([[], [header]], [0, 1, 2, len(rows) - 1], range(len(rows[0])))
    for above, row, column in places:
        cell = rows[row][column]
        for odd in (["n/a"], ["#N/A"], ["nan"], ["1.2.3"], [cell, cell], [""], []):
            if not cell or (len(rows[0]) == 1 and not any(odd)):  # No cell, or an empty line.
                continue
            if separator == " " and len(odd) == 2 and not rows[row][0]:  # Fills the corner.
                continue
            table = [list(cells) for cells in rows]
            table[row][column : column + 1] = odd
            text = "\n".join([*above, *map(",".join, table)]).replace(",", separator)
            with pytest.raises(ValueError, match=rf"csv: line {len(above) + row + 1}(,| has)"):
                ff.load(saved(text), kind)


@pytest.mark.parametrize("corner", ["re", "x", "Re(alpha)", "x\\y", "I/Q", "amplitude\\im"])
def test_a_corner_that_names_the_rows(corner, saved):
    turned = f"{corner},-0.25,0.75\n" + "".join(
        f"{x},{a},{b}\n" for x, (a, b) in zip(X, VALUES.T, strict=True)
    )
    assert_read(ff.load(saved(turned), "wigner"))
    assert_read(ff.load(saved(turned), "wigner", transpose=True))
    assert_read(ff.load(saved("im" + GRID), "wigner"))


@pytest.mark.parametrize(
    ("header", "right_angle"),
    [
        ("theta,x\ndeg,V", 90),
        ("phase_deg,x", 90),
        ("PhaseDeg,x", 90),
        ("theta/pi,x", 0.5),
        ("phase (\u03c0),x", 0.5),
        ("phase [turns],x", 0.25),
        ("phase (mrad),x", 500 * np.pi),
        ("phase (0..2pi),x", np.pi / 2),
        ("15 deg,steps\ntheta (rad),x", np.pi / 2),
    ],
)
def test_the_unit_of_a_column_of_phases(header, right_angle, saved):
    data = ff.load(saved(f"{header}\n0,-0.5\n{right_angle},0.25\n"), "homodyne")
    assert_allclose(data.theta, [0, np.pi / 2])


def test_a_column_of_percentages(saved):
    percent = "".join(f"{x},{y},{100 * w}\n" for x, y, w in ROWS)
    assert_read(ff.load(saved("re,im,parity (%)\n" + percent), "parity"))


def test_mutated_text_is_read_whole_or_refused(tmp_path):
    outcomes = [check_one(tmp_path, content) for content in mutants(seed=0, count=1500)]
    assert 100 < sum(outcomes) < 1400


def test_options(saved):
    wide = saved("a,b,c,d\n" + lines("{2},{i},{1},{0}"))
    for columns in (["d", "C", 0], "3,2,0", {"x": "d", "y": 2, "values": "a"}):
        assert_read(ff.load(wide, "wigner", columns=columns))
    assert_read(ff.load(saved("0" + GRID), "husimi", layout="grid"))
    assert_read(ff.load(saved("0.125,-0.25,0.5\n0.0625,0.375,-0.03125"), "parity", x=X, y=Y))
    for content in (CLEAN, GRID):
        assert_read(
            ff.load(saved(content), "wigner", scale=2, negate=True, conjugate=True),
            -2 * ALPHA.conj(),
        )
    assert_read(ff.load(saved(CLEAN), "wigner", transpose=True), 1j * ALPHA.conj())
    flipped = ff.load(saved(GRID), "wigner", transpose=True)
    assert np.array_equal(flipped.alpha, 1j * ALPHA.conj().T)
    assert np.array_equal(flipped.values, VALUES.T)
    with pytest.raises(TypeError, match="no option noise"):
        ff.load(saved(CLEAN), "wigner", noise=1)


def test_other_kinds(saved):
    shots = ff.load(saved("Q1,I0,I1,Q0,count\n1,2,3,4,7\n5,6,7,8,9\n"), "heterodyne", noise=2)
    assert np.array_equal(shots.shots, [[2 + 4j, 3 + 1j], [6 + 8j, 7 + 5j]])
    assert list(shots.counts) == [7, 9]
    assert list(ff.load(saved("1+2i\n3-4i\n"), "heterodyne").shots) == [1 + 2j, 3 - 4j]
    assert ff.load(saved("1 2 3 4\n5 6 7 8\n"), "heterodyne", modes=2).shots[1, 1] == 7 + 8j
    bins = ff.load(saved(",0,1\n2,5,6\n1,7,8\n"), "heterodyne")
    assert [list(edges) for edges in bins.edges] == [[-0.5, 0.5, 1.5], [2.5, 1.5, 0.5]]
    quadratures = ff.load(saved("x,Phase (deg)\n0.5,90\n-1,180\n"), "homodyne", scale=2)
    assert_allclose([quadratures.theta, quadratures.x], [[np.pi / 2, np.pi], [1, -2]])
    assert list(ff.load(saved("re,im,n,probability\n1,2,3,0.5\n"), "number").n) == [3]
    assert ff.load(saved("I,Q,value,sigma\n1,2,0.3,0.1\n"), "husimi").sigma == 0.1


def test_containers(tmp_path):
    path = tmp_path / "data"
    for arrays in (
        {"x": X, "y": Y, "W": VALUES},
        {"alpha": ALPHA, "values": VALUES},
        {"Re": ALPHA.real.ravel(), "Im": ALPHA.imag.ravel(), "parity": VALUES.ravel(), "gain": 3},
        {"table": np.array(ROWS)},
    ):
        with path.open("wb") as file:
            np.savez(file, **arrays)
        assert_read(ff.load(path, "wigner"))
        scipy.io.savemat(path, {"run": arrays}, appendmat=False, do_compression=True)
        assert_read(ff.load(path, "wigner"))
        with h5py.File(path, "w") as file:
            for name, array in arrays.items():
                file[f"run/{name}"] = array
        assert_read(ff.load(path, "wigner"))
    with h5py.File(path, "w", userblock_size=512) as file:
        file.update({"x": X[:, None], "y": Y[:, None], "W": VALUES.T})
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert_read(ff.load(path, "wigner"))
    np.save(tmp_path / "rows.npy", ROWS)
    assert_read(ff.load(tmp_path / "rows.npy", "wigner"))


def test_containers_that_need_a_choice(tmp_path):
    path = tmp_path / "data.npz"
    np.savez(path, u=X, v=Y, volts=VALUES.T, other=VALUES)
    with pytest.raises(ValueError, match=r"ambiguous which of \['u', 'v', 'volts', 'other'\]"):
        ff.load(path, "wigner")
    with pytest.raises(ValueError, match="transpose"):
        ff.load(path, "wigner", datasets=["u", "v", "volts"])
    assert_read(
        ff.load(path, "wigner", datasets={"x": "u", "y": "v", "values": "volts"}, transpose=True)
    )
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(ValueError, match="damaged"):
        ff.load(path, "wigner")


class Tripwire:
    def __reduce__(self):
        return pytest.fail, ("a file was unpickled",)


def test_nothing_is_unpickled(tmp_path):
    objects = np.array([Tripwire()])
    np.save(tmp_path / "a.npy", objects)
    np.savez(tmp_path / "a.npz", shots=objects)
    for name in ("a.npy", "a.npz"):
        with pytest.raises(ValueError, match="pickled"):
            ff.load(tmp_path / name, "heterodyne")


def test_size_limits(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(10**10)
    with h5py.File(tmp_path / "huge.h5", "w") as file:
        file.create_dataset("shots", (10**11,), complex, chunks=(1000,))
    np.savez_compressed(tmp_path / "packed.npz", shots=np.zeros(10**6, complex))
    for name, limit in (("huge.csv", None), ("huge.h5", None), ("packed.npz", 1e6)):
        with pytest.raises(ValueError, match="over the size limit"):
            ff.load(tmp_path / name, "heterodyne", max_bytes=limit)


def command(*words):
    return main([str(word) for word in words])


@pytest.mark.parametrize("kind", ["wigner", "parity", "husimi", "heterodyne", "homodyne"])
@pytest.mark.parametrize(
    ("state", "dims", "suffix", "populations"),
    [
        ("fock:1", "3", "csv", [0, 1, 0]),
        ("fock:0", "2", "npy", [1, 0]),
        ("w", "2,2", "tsv", [0, 0.5, 0.5, 0]),
        ("w", "2,2", "npz", [0, 0.5, 0.5, 0]),
    ],
)
def test_fit_reads_what_simulate_writes(kind, state, dims, suffix, populations, tmp_path, capsys):
    path = tmp_path / f"data.{suffix}"
    assert command("simulate", "--kind", kind, "--state", state, "--dims", dims, "-o", path) == 0
    capsys.readouterr()
    assert command("fit", path, "--kind", kind, "--dims", dims, "--json") == 0
    report = json.loads(capsys.readouterr().out)
    assert report["populations"] == pytest.approx(populations, abs=0.04)
    assert (report["converged"], report["warnings"]) == (True, [])
    assert report.keys() >= {"dims", "purity", "gap"}


def test_the_command_line(tmp_path, capsys):
    data, result, figure = (tmp_path / name for name in ("data.csv", "result.npz", "figure.png"))
    assert command("simulate", "--sigma", 0.01, "-o", data) == 0
    assert (
        command("fit", data, "--kind", "Wigner", "--dims", 5, "-o", result, "--plot", figure) == 0
    )
    assert "warning: The cutoff is too small" in capsys.readouterr().out
    assert ff.Result.load(result).dims == (5,)
    assert figure.read_bytes().startswith(b"\x89PNG")
    for words, message in [
        ((tmp_path / "absent.csv",), "absent.csv"),
        ((data, "-o", data), "would destroy the data"),
        ((data, "--columns", "x=nope"), "'nope' names no"),
        ((data, "--sigma", -1), "sigma must be positive"),
    ]:
        assert command("fit", "--kind", "wigner", "--dims", 5, *words) == 2
        assert message in capsys.readouterr().err
    assert command("demo") == command("info") == 0
    printed = capsys.readouterr().out
    assert all(words in printed for words in ("converged", "fidelity     0.99", "in use", "cuda"))

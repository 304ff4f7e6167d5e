"""The objects of xarray and pandas, in place of a path."""

import numpy as np
import pandas as pd
import pytest
import xarray

import fockfit as ff
from sweep import X, Y, parity

SQUARE = Y + 0.3  # With as many points as Y, so that no shape gives a mistake away.
VALUES = parity(SQUARE[:, None] + 1j * Y)
ARRAY = xarray.DataArray(VALUES, {"re": SQUARE, "im": Y})
TABLE = ARRAY.to_dataframe("parity").reset_index()
RNG = np.random.default_rng(0)

SAME = {
    "an array": lambda: ARRAY,
    "its transpose": lambda: ARRAY.T,
    "longer names": lambda: ARRAY.rename(re="drive_I", im="drive_Q").rename("signal_mean"),
    "labels": lambda: xarray.DataArray(
        VALUES,
        [("a", SQUARE, {"long_name": "Re(α)"}), ("b", Y, {"long_name": "Im(α)"})],  # noqa: RUF001
    ),
    "coordinates beside the dims": lambda: xarray.DataArray(
        VALUES, {"x": ("a", SQUARE), "y": ("b", Y)}, ("a", "b")
    ),
    "a dataset": lambda: xarray.Dataset({"I": 0 * ARRAY, "Q": 0 * ARRAY, "parity": ARRAY}),
    "a scalar coordinate": lambda: ARRAY.assign_coords(delay=3.0),
    "an axis of one": lambda: ARRAY.expand_dims(qubit=["q1"]),
    "stacked": lambda: ARRAY.stack(point=("im", "re")),
    "complex points": lambda: xarray.DataArray(
        TABLE.parity, {"alpha": (TABLE.re + 1j * TABLE.im).to_numpy()}, "alpha"
    ),
    "percent": lambda: (100 * ARRAY).assign_attrs(units="%"),
    "a table": lambda: TABLE,
    "shuffled, with words": lambda: TABLE.sample(frac=1, random_state=0).assign(
        who="me", when=pd.Timestamp(0)
    )[["who", "parity", "when", "im", "re"]],
    "no names": lambda: pd.DataFrame(TABLE.to_numpy()),
    "nullable": lambda: TABLE.convert_dtypes(),
    "an index": lambda: TABLE.set_index(["im", "re"]),
    "a series": lambda: ARRAY.to_series(),
    "a pivot": lambda: TABLE.pivot(index="re", columns="im", values="parity"),
    "the other pivot": lambda: TABLE.pivot(index="im", columns="re"),
    "a grid without names": lambda: pd.DataFrame(VALUES.T, Y, SQUARE),
    "labels as words": lambda: pd.DataFrame(VALUES.T, Y, [*map(str, SQUARE)]).iloc[::-1],
}


@pytest.mark.parametrize("name", SAME)
def test_names_and_coordinates_are_read(name):
    data = ff.load(SAME[name](), "parity")
    assert len(np.unique(data.alpha)) == VALUES.size
    np.testing.assert_allclose(data.values, parity(data.alpha), atol=1e-12)


def test_a_bare_matrix_takes_its_axes():
    for bare in (xarray.DataArray(VALUES.T), pd.DataFrame(VALUES.T)):
        data = ff.load(bare, "parity", x=ARRAY.re, y=pd.Series(Y))
        np.testing.assert_allclose(data.values, parity(data.alpha))


def test_a_grid_of_two_modes():
    axes = {"im1": Y[:3], "re0": X[:4], "re1": X[:2], "im0": Y[:5]}
    c = xarray.Dataset(coords=axes)
    values = (c.re0 + 10 * c.im0 + 100 * c.re1 + 1000 * c.im1).transpose(*axes)
    data = ff.load(values, "wigner")
    assert data.alpha.shape == (120, 2)
    np.testing.assert_allclose(data.alpha.view(float) @ [1, 10, 100, 1000], data.values)


def test_photon_numbers_as_an_axis():
    data = ff.load(ARRAY * xarray.DataArray([1, 2, 3], {"n": [0, 1, 2]}), "number")
    np.testing.assert_allclose(data.values, (1 + data.n) * parity(data.alpha))
    assert len(data) == 3 * VALUES.size


@pytest.mark.parametrize("order", [("phase", "shot"), ("shot", "phase")])
@pytest.mark.parametrize("shots", [8, 200])
def test_quadratures_by_phase(order, shots):
    phase = xarray.Variable("phase", [0.0, 60, 120], {"units": "deg"})
    x = xarray.DataArray(
        np.radians(phase.values)[:, None] + np.zeros(shots), {"phase": phase, "shot": range(shots)}
    )
    data = ff.load(x.transpose(*order), "homodyne")
    assert (len(data), data.modes) == (3 * shots, 1)
    np.testing.assert_allclose(data.theta, data.x)


def test_heterodyne_shots():
    shots = RNG.normal(size=(2, 100)) + 1j * RNG.normal(size=(2, 100))
    array = xarray.DataArray(shots, {"qubit": ["a", "b"], "shot": range(100)})
    parts = xarray.Dataset({"I": array.real, "Q": array.imag})
    for given in (array, parts):
        assert np.array_equal(ff.load(given, "heterodyne", channel="b").shots, shots[1])
        assert np.array_equal(ff.load(given, "heterodyne", channel="all").shots, shots.ravel())
        assert np.array_equal(ff.load(given, "heterodyne", modes=2).shots, shots.T)
        assert np.array_equal(ff.load(given.rename(qubit="mode"), "heterodyne").shots, shots.T)
        with pytest.raises(ValueError, match="2 channels"):
            ff.load(given, "heterodyne")
    assert np.array_equal(
        ff.load(xarray.DataArray(shots, dims=("mode", "shot")), "heterodyne").shots, shots.T
    )
    assert np.array_equal(ff.load(pd.Series(shots[0]), "heterodyne").shots, shots[0])


def test_histograms():
    counts = RNG.integers(1, 9, (len(X), len(Y)))
    data = ff.load(xarray.DataArray(counts, {"I": X, "Q": Y}, name="counts"), "heterodyne")
    assert np.array_equal(data.counts, counts.T)
    data = ff.load(xarray.DataArray(counts, {"x": X, "theta": Y}, name="counts"), "homodyne")
    assert np.array_equal(data.counts, counts.T)
    assert np.array_equal(data.theta, Y)


def test_gaps_in_objects():
    for given in (ARRAY.where(ARRAY.re < 2), TABLE.convert_dtypes().mask(TABLE.re > 2)):
        with pytest.raises(ValueError, match="11 of 121 points"):
            ff.load(given, "parity")
        assert len(ff.load(given, "parity", missing="drop")) == 110


@pytest.mark.parametrize(
    ("given", "options", "error", "words"),
    [
        (ARRAY.rename(re="a", im="b"), {}, ValueError, "the DataArray: .*--datasets x=NAME,y=NAME"),
        (xarray.DataArray(VALUES, dims=("x", "y")), {}, ValueError, "ambiguous"),
        (TABLE.assign(parity="high"), {}, ValueError, "the DataFrame: .*does not hold numbers"),
        (TABLE[:0], {}, ValueError, "empty"),
        (ARRAY, {"max_bytes": 100}, ValueError, "size limit"),
        (TABLE, {"max_bytes": 100}, ValueError, "size limit"),
        (VALUES, {}, TypeError, "path must be"),
    ],
)
def test_bad_objects(given, options, error, words):
    with pytest.raises(error, match=words):
        ff.load(given, "parity", **options)


def test_the_data_do_not_change_with_the_object():
    array = ARRAY.copy()
    data = ff.load(array, "parity")
    array[:] = 0
    assert data.values.any()


def test_what_is_a_table_or_a_grid_already_keeps_its_shape():
    two = RNG.normal(size=(7, 2))
    given = xarray.Dataset({"theta": (("s", "k"), two), "x": (("s", "k"), two)})
    assert ff.load(given, "homodyne").modes == 2
    cube = ("a", "b", "c"), RNG.normal(size=(1, 4, 3))
    assert ff.load(xarray.Dataset({"alpha": cube, "W": cube}), "wigner").values.shape == (1, 4, 3)
    counted = xarray.Dataset({"value": ARRAY, "n": 0 * ARRAY + 2})
    assert ff.load(counted, "number").values.shape == VALUES.shape


def test_one_variable_may_be_a_reading_or_a_whole_table():
    x = xarray.DataArray(RNG.normal(size=(3, 20)), {"lo_phase": [0.0, 1, 2], "n_runs": range(20)})
    data = ff.load(xarray.Dataset({"I": 0 * x, "Q": x}), "homodyne", datasets="Q")
    assert np.array_equal(data.x, x.values.ravel())
    assert np.array_equal(data.theta, np.repeat([0, 1, 2], 20))
    table = xarray.DataArray(TABLE.values, {"row": range(121), "column": range(3)})
    data = ff.load(xarray.Dataset({"a": 0 * table, "b": table}), "parity", datasets="b")
    np.testing.assert_allclose(data.values, parity(data.alpha))
    assert np.array_equal(ff.load(table[:, :2], "heterodyne").shots, data.alpha)

"""The figure of a result, and its table in a notebook."""

from html.parser import HTMLParser

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import apart
import fockfit as ff
import reference as ref


def data_sets():
    state, pair, alpha = ff.states.cat(8, 1), ff.states.w(2), ref.square_grid(2.5, 15)
    edges = [-np.inf, -2, -1, 0, 0.5, 2, np.inf]
    counts = ff.Heterodyne.histogram(np.ones((6, 6)), edges, edges).predict(state, 8).reshape(6, 6)
    return {
        "grid": (ff.simulate.wigner(state, 8, alpha, sigma=0.01), 8, 6),
        "scattered": (ff.Husimi(ref.points(200), ff.husimi(state, ref.points(200))), 8, 6),
        "histogram": (ff.Heterodyne.histogram(np.round(1e4 * counts), edges, edges), 8, 6),
        "one phase": (ff.simulate.homodyne(state, 8, 500, theta=0), 8, 6),
        "pair of values": (ff.simulate.wigner(pair, 2, ref.points((200, 2))), 2, 9),
        "joint": (
            [
                ff.simulate.heterodyne(pair, 2, 500, noise=[0, 1]),
                ff.simulate.homodyne(pair, 2, 500),
            ],
            2,
            18,
        ),
    }


@pytest.mark.parametrize("name", data_sets())
def test_plots(name):
    data, dims, panels = data_sets()[name]
    figure = ff.reconstruct(data, dims).plot()
    titled = {ax.get_title(): ax for ax in figure.axes}
    assert sum(bool(ax.get_title()) for ax in figure.axes) == panels
    low, high = (titled.get("Wigner function") or titled["W of mode 1"]).collections[0].get_clim()
    assert low == -high < 0
    figure.canvas.draw()
    plt.close(figure)


def test_a_plotted_grid_keeps_its_orientation():
    alpha = ff.grid(np.linspace(3, -2, 11), np.linspace(-2, 2, 9)).T
    r = ff.reconstruct(ff.simulate.wigner(ff.states.coherent(10, 1 - 0.5j), 10, alpha), 10)
    figure = r.plot()
    mesh = figure.axes[0].collections[0]
    row, col = np.unravel_index(mesh.get_array().argmax(), (9, 11))
    centre = mesh.get_coordinates()[row : row + 2, col : col + 2].mean(axis=(0, 1))
    assert tuple(centre) == pytest.approx((1, -0.5))
    plt.close(figure)


def test_the_figure_has_the_warnings_and_the_error_bars():
    data = ff.simulate.wigner(ff.states.cat(12, 1.5), 12, ref.square_grid(3, 21), sigma=0.02)
    r = ff.reconstruct(data, 4)
    figure = r.plot()
    assert r.warnings[0] in " ".join(text.get_text() for text in figure.texts).replace("\n", " ")
    ax = next(ax for ax in figure.axes if ax.get_title() == "populations")
    bars = sorted(bar.tolist() for bar in ax.collections[0].get_segments())
    for n, ((_, low), (_, high)) in zip(range(4), bars, strict=True):
        e = r.estimate(ff.states.fock(4, n))
        assert (low, high) == pytest.approx((e.low, e.high), abs=1e-6)
    plt.close(figure)


def panels(result, tmp_path):
    return {ax.get_title(): ax for ax in reversed(result.plot(tmp_path / "a.png").axes)}


BETA = 1 - 0.5j
COHERENT = ff.states.coherent(10, BETA)


def assert_fit_on_top(ax, means, deviation):
    """Of a normal distribution for each histogram."""
    assert len(ax.lines) == len(ax.patches) == len(means)
    for line, bars, mean in zip(ax.lines, ax.patches, means, strict=True):
        (x, fit), (seen, _, floor) = line.get_data(), bars.get_data()
        np.testing.assert_allclose(fit - floor, stats.norm.pdf(x, mean, deviation), atol=0.025)
        np.testing.assert_allclose(seen, fit, atol=0.05)


@pytest.mark.parametrize("binned", [False, True])
@pytest.mark.parametrize("phases", [[-1.5, -0.5, 0.5], [-0.7]])
def test_quadratures_stay_at_their_phases(phases, binned, tmp_path):
    shots = 20_000 * len(phases)
    how = (
        {"theta": phases, "edges": np.linspace(-5, 5, 51)}
        if binned
        else {"theta": np.resize(phases, shots)}
    )
    titled = panels(ff.reconstruct(ff.simulate.homodyne(COHERENT, 10, shots, **how), 10), tmp_path)
    means = np.sqrt(2) * (BETA * np.exp(-1j * np.array(phases))).real
    assert_fit_on_top(titled["Homodyne: shots, and the fit"], means, 0.5**0.5)
    if len(phases) > 1:
        assert titled["data \u2212 fit"].get_xlim() == pytest.approx((-2, 1))
    else:
        assert not titled["data \u2212 fit"].collections


def test_heterodyne_shots_have_the_fit_on_top(tmp_path):
    data = ff.simulate.heterodyne(COHERENT, 10, 40_000, noise=1)
    titled = panels(ff.reconstruct(data, 10), tmp_path)
    assert_fit_on_top(titled["Heterodyne: shots, and the fit"], [BETA.real, BETA.imag], 1)


def test_a_qubit_gets_a_bloch_vector(tmp_path):
    paulis = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
    custom = ff.reconstruct(ff.Custom([paulis], [0.6, -0.3, 0.2]), 2)
    assert [
        bar.get_height() for bar in panels(custom, tmp_path)["Bloch vector"].patches
    ] == pytest.approx([0.6, -0.3, 0.2], abs=1e-4)
    state = np.kron([1, 1j], [1, 1]) / 2
    sets = [
        one
        for p in "IXYZ"
        for one in ff.simulate.with_qubit(p, ff.simulate.wigner, state, (2, 2), ref.points(30))
    ]
    titled = panels(ff.reconstruct(sets, (2, 2)), tmp_path)
    assert [bar.get_height() for bar in titled["Bloch vector of mode 0"].patches] == pytest.approx(
        [0, 1, 0], abs=1e-3
    )
    assert "W of mode 1" in titled
    assert not any("W of mode 0" in title or "joint" in title for title in titled)


def peak_of(ax):
    mesh = ax.collections[0]
    corners = mesh.get_coordinates()
    row, col = np.unravel_index(mesh.get_array().argmax(), np.subtract(corners.shape[:2], 1))
    return tuple(corners[row : row + 2, col : col + 2].mean(axis=(0, 1)))


def test_two_modes_get_their_reduced_states_and_plane_cuts(tmp_path):
    first, second = 0.5 + 0.25j, -0.25 - 0.5j
    state = np.kron(ff.states.coherent(5, first), ff.states.coherent(6, second))
    plane = np.stack(np.meshgrid(*[np.linspace(-1, 1, 9)] * 2), axis=-1).reshape(-1, 2)
    alpha = np.r_[plane, 1j * plane, ref.points((1500, 2), 0.8)]
    figure = ff.reconstruct(ff.simulate.wigner(state, (5, 6), alpha), (5, 6)).plot(
        tmp_path / "a.png"
    )
    titled = {ax.get_title(): ax for ax in figure.axes}
    measured = [ax for ax in figure.axes if ax.get_title() == "Wigner: data"][1:]
    for ax, peak in (
        (titled["W of mode 0"], (first.real, first.imag)),
        (titled["W of mode 1"], (second.real, second.imag)),
        (titled["joint W, Re\u2013Re cut"], (first.real, second.real)),
        (titled["joint W, Im\u2013Im cut"], (first.imag, second.imag)),
        (measured[0], (first.real, second.real)),
        (measured[1], (first.imag, second.imag)),
    ):
        assert peak_of(ax) == pytest.approx(peak, abs=0.05)


def test_a_grid_with_gaps_is_still_a_grid(tmp_path):
    alpha = ref.square_grid(2.5, 11).ravel()[:-15]
    ax = panels(ff.reconstruct(ff.simulate.wigner(COHERENT, 10, alpha), 10), tmp_path)["fit"]
    assert ax.collections[0].get_array().mask.sum() == 4
    assert peak_of(ax) == pytest.approx((1, -0.5))


ODD = r"<img src=x> $\nosuch{$ & \(a\) " + "\x1b[2J"


class Words(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(page)

    def handle_starttag(self, tag, _):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


def test_words_from_a_file_stay_plain_text(tmp_path):
    r = ff.reconstruct(ff.simulate.wigner(COHERENT, 10, ref.square_grid(3, 15), sigma=0.01), 10)
    r.warnings, r.solver, r.calibration = [ODD], ODD, {ODD: ff.Estimate(1, 0, 2)}
    r.save(tmp_path / "r.npz")
    loaded, plain = ff.Result.load(tmp_path / "r.npz"), ODD.replace("\x1b", r"\x1b")
    page = Words(loaded._repr_html_())
    assert page.tags == {"table", "thead", "tbody", "tr", "th", "td", "span"}
    assert page.text.count(plain) == str(loaded).count(plain) == 2
    assert f"purity{r.purity:.4f}" in page.text
    assert any(plain in text.get_text() for text in loaded.plot(tmp_path / "a.png").texts)


def test_a_list_of_phases_is_drawn_as_one_set():
    theta, x = apart.quadratures(apart.cat(1.2), np.random.default_rng(0), 6000, 1, 12)
    apiece = [ff.Homodyne(one, x[theta == one]) for one in np.unique(theta)]
    listed, whole = (ff.reconstruct(data, 10).plot() for data in (apiece, ff.Homodyne(theta, x)))
    assert [one.get_title() for one in listed.axes] == [one.get_title() for one in whole.axes]


def test_a_target_and_single_panels(tmp_path):
    ket = apart.cat(1.3j, 10)
    values = apart.parities(apart.lossy(ket, 0.05), np.random.default_rng(0))
    r = ff.reconstruct(ff.Wigner(apart.GRID, values, sigma=0.05, parity=True), 10)
    figure = r.plot(tmp_path / "fit.pdf", target=ket)
    assert f"fidelity {r.estimate(ket)}" in figure.texts[0].get_text()
    assert b"/Type3" not in (tmp_path / "fit.pdf").read_bytes()
    assert "of the fit" in r.plot(tmp_path / "a.svg", target=apart.thermal(1)).texts[0].get_text()

    own = Figure()
    left, right = own.subplots(1, 2)
    assert r.plot(panel="wigner", ax=left) is own
    r.plot(panel="rho", ax=right)
    assert left.collections[0].get_array().min() == pytest.approx(-0.35, abs=0.1)
    colours = right.images[0].get_array()
    assert (
        colours[0, 2, 0] < colours[0, 2, 1]
    )  # A negative element is cyan, and a positive one red.
    assert colours[2, 2, 0] > colours[2, 2, 1]
    with pytest.raises(ValueError, match=r"panel must be one of .*'populations'"):
        r.plot(panel="target")
    with pytest.raises(ValueError, match="one of 'data', 'residual', 'wigner'"):
        ff.reconstruct(ff.simulate.heterodyne(ket, 10, 2000), 10).plot(panel="fit")
    with pytest.raises(ValueError, match="ax needs panel"):
        r.plot(ax=left)

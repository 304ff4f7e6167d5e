"""Acquire, use, discard."""

import math
import pickle
import weakref

import numpy as np
import pytest

import fockfit as ff
import reference as ref


def fed(dims, batches):
    stream = ff.Stream(dims)
    for batch in batches:
        stream.update(batch)
    return stream


def shot_batches(state, dims, count, size):
    return (ff.simulate.heterodyne(state, dims, size, seed=seed) for seed in range(count))


@pytest.mark.parametrize("impurity", [0, 0.02])
def test_one_pass_over_four_modes(impurity):
    w = ff.states.w(4)
    rho = (1 - impurity) * np.outer(w, w) + impurity * np.eye(16) / 16
    r = fed(2, shot_batches(rho, (2,) * 4, 100, 20_000)).result()
    ref.assert_physical(r.rho)
    assert r.fidelity(w) == pytest.approx(ff.fidelity(rho, w), abs=0.003)
    assert r.dims == (2,) * 4
    assert (r.gap, r.converged, math.isnan(r.objective)) == (math.inf, False, True)
    assert "no certificate" in r.warnings[0]


def test_values_give_the_optimum_of_all_of_them_in_any_order():
    data = ff.simulate.wigner(ref.random_state(6, 2), 6, ref.square_grid(3, 21), sigma=0.02)
    rows = (ff.Wigner(a, v, sigma=0.02) for a, v in zip(data.alpha, data.values, strict=True))
    assert abs(fed(6, rows).result().rho - ff.reconstruct(data, 6, tol=1e-8).rho).max() < 1e-5


def test_homodyne_one_phase_at_a_time():
    cat = ff.states.cat(10, 1.3j)
    phases = enumerate(np.arange(12) * np.pi / 12)
    batches = (ff.simulate.homodyne(cat, 10, 4000, theta=t, seed=i) for i, t in phases)
    assert fed(10, batches).result().fidelity(cat) > 0.985


def test_tiny_batches():
    rho = ref.random_state(3, 2)
    assert fed(3, shot_batches(rho, 3, 1500, 5)).result().fidelity(rho) > 0.95


def test_larger_states_from_shots_and_from_values():
    w = ff.states.w(6)
    assert fed(2, shot_batches(w, 2, 30, 10_000)).result().fidelity(w) > 0.975
    bell = ref.bell(7)
    batches = (ff.simulate.wigner(bell, 7, ref.points((3000, 2), 0.9, seed)) for seed in range(30))
    assert fed(7, batches).result().fidelity(bell) > 0.99


@pytest.mark.parametrize("dims", [(3,), (7, 6)])
def test_bad_batches_and_a_restart_change_nothing(dims, tmp_path):
    batches = list(shot_batches(ref.random_state(math.prod(dims), 1), dims, 4, 1500))
    stream = fed(dims, batches[:2])
    alpha = ref.points((9, len(dims)))
    spoiled = ff.Heterodyne(alpha.copy())
    spoiled.shots[4] = np.nan
    for bad in (
        ff.Heterodyne(ref.points((9, 3))),
        ff.Wigner(alpha, np.zeros(9)),
        spoiled,
        alpha,
        [],
    ):
        with pytest.raises((ValueError, TypeError)):
            stream.update(bad)
    stream.save(tmp_path / "stream")
    resumed = ff.Stream.load(tmp_path / "stream")
    for batch in batches[2:]:
        resumed.update(batch)
    assert np.array_equal(resumed.result().rho, fed(dims, batches).result().rho)


def test_a_refused_first_batch_does_not_fix_the_modes():
    stream = ff.Stream(2)
    with pytest.raises(ValueError, match="no data yet"):
        stream.result()
    with pytest.raises(MemoryError):
        stream.update(ff.Heterodyne(ref.points((3, 30))))
    stream.update(ff.Heterodyne(ref.points((30, 2))))
    assert stream.result().dims == (2, 2)


def test_a_batch_is_not_kept():
    shots, stream = ref.points(100), ff.Stream(3)
    alive = weakref.ref(shots)
    stream.update(ff.Heterodyne(shots))
    del shots
    assert alive() is None


def histograms(state, count):
    edges = np.linspace(-6, 6, 25)
    for batch in shot_batches(state, len(state), count, 30_000):
        yield np.histogram2d(batch.shots.imag, batch.shots.real, [edges, edges])[0], edges


@pytest.mark.parametrize("dim", [14, 41])
@pytest.mark.parametrize("scale", [1, 1 / 30_000])
def test_histograms_and_shares_on_both_sides_of_40_levels(dim, scale):
    cat = ff.states.cat(dim, 1.5j)
    batches = [ff.Heterodyne.histogram(scale * c, e, e) for c, e in histograms(cat, 4)]
    whole = ff.reconstruct(batches, dim, diagnose=False)
    assert fed(dim, batches).result().fidelity(cat) > whole.fidelity(cat) - 0.01


@pytest.mark.parametrize("dim", [10, 41])
def test_homodyne_counts_one_phase_at_a_time(dim):
    cat, edges, batches = ff.states.cat(dim, 1.3j), np.linspace(-6, 6, 241), []
    for i in range(12):
        x = ff.simulate.homodyne(cat, dim, 8000, theta=i * np.pi / 12, seed=i).x
        counts = np.histogram(x, edges)[0]
        batches.append(ff.Homodyne(i * np.pi / 12, edges[1:] - 0.025, counts=counts))
    assert fed(dim, batches).result().fidelity(cat) > 0.985


def test_a_large_grid_row_by_row():
    cat = ff.states.cat(41, 2.5)
    data = ff.simulate.wigner(cat, 41, ref.square_grid(4.5, 60), sigma=0.02)
    rows = zip(np.split(data.alpha, 12), np.split(data.values, 12), strict=True)
    r = fed(41, (ff.Wigner(a, v, sigma=0.02) for a, v in rows)).result()
    assert r.fidelity(cat) > ff.reconstruct(data, 41).fidelity(cat) - 0.01


@pytest.mark.parametrize("dims", [(3,), (7, 6)])
def test_a_pickled_stream_goes_on_alike(dims):
    first, second = shot_batches(ref.random_state(math.prod(dims), 1), dims, 2, 1000)
    stream = fed(dims, [first])
    copy = pickle.loads(pickle.dumps(stream))
    for one in (stream, copy):
        one.update(second)
    assert np.array_equal(copy.result().rho, stream.result().rho)


def test_a_signal_handler_may_save_but_not_update(python, tmp_path):
    code = """
import signal, sys, threading, fockfit as ff
batch = ff.simulate.heterodyne(ff.states.w((3, 3, 3)), 3 * (3,), 400_000)
stream = ff.Stream(3)
stream.update(ff.Heterodyne(batch.shots[:100]))
def handler(*_):
    stream.save(sys.argv[1])
    stream.update(batch)
signal.signal(signal.SIGTERM, handler)
threading.Timer(0.1, signal.raise_signal, (signal.SIGTERM,)).start()
try:
    while True:
        stream.update(batch)
except RuntimeError as error:
    print(error, ff.Stream.load(sys.argv[1]).result().iterations == stream.result().iterations)
"""
    assert python(code, tmp_path / "stream").endswith("within its own update True\n")


@pytest.mark.parametrize("dims", [(3,), (7, 6)])
def test_a_damaged_stream_is_refused(dims, tmp_path):
    path = tmp_path / "stream.npz"
    fed(dims, shot_batches(ref.random_state(math.prod(dims), 1), dims, 1, 500)).save(path)
    arrays = dict(np.load(path))
    good = arrays["snapshot"]

    def changed(index, value):
        return {"snapshot": np.where(np.arange(len(good)) == index, value, good)}

    for damage in (
        changed(20, np.nan),
        changed(2, -3),
        changed(2 + len(dims), -1),
        changed(9, 1e9),
        {"snapshot": good[:-1]},
        {"snapshot": np.r_[good, 0]},
        {"dims": np.array(dims) + 1},
        {"format_version": 3},
    ):
        np.savez(path, **{**arrays, **damage})
        with pytest.raises(ValueError, match=r"cannot read .* as a fockfit stream"):
            ff.Stream.load(path)

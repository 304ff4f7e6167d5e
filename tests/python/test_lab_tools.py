"""Calibrations, error bars and stored results."""

import sys

import numpy as np
import pytest

import fockfit as ff
import reference as ref


def test_estimate_noise():
    shots = ref.points((200_000, 2)) * np.sqrt(np.array([1, 4.5]) / 2)
    assert ff.estimate_noise(ff.Heterodyne(shots)) == pytest.approx([0, 3.5], abs=0.04)
    edges = np.arange(-12, 12.1, 1.5)
    counts = np.histogram2d(shots[:, 1].imag, shots[:, 1].real, [edges, edges])[0]
    assert ff.estimate_noise(ff.Heterodyne.histogram(counts, edges, edges)) == pytest.approx(
        3.5, abs=0.04
    )
    with pytest.raises(ValueError, match="below the vacuum"):
        ff.estimate_noise(ff.Heterodyne(shots / 3))


@pytest.mark.parametrize(
    ("contrast", "offset", "scale"), [(0.9, 0.02, 1), (-2e-4, 3e-3, 40), (5, -1, 0.01)]
)
def test_calibrate_parity(contrast, offset, scale):
    alpha = ref.square_grid(2.5, 31) / scale
    noise = np.random.default_rng(0).normal(0, 0.003, alpha.shape)
    fit = ff.calibrate_parity(
        alpha, offset + contrast * (np.exp(-2 * abs(scale * alpha) ** 2) + noise)
    )
    assert (fit.contrast, fit.offset, fit.alpha_scale) == pytest.approx(
        (contrast, offset, scale), rel=0.01
    )
    for flat in (noise, np.ones(alpha.shape)):
        with pytest.raises(ValueError, match="no Gaussian peak"):
            ff.calibrate_parity(alpha, flat)


@pytest.mark.parametrize("known", [True, False])
def test_bootstrap_of_values_has_the_width_of_linear_least_squares(known):
    alpha, rho = ref.points(600, 0.7), np.array([[0.6, 0.1j], [-0.1j, 0.4]])
    factors = ref.wigner_factors(alpha, 2)
    values = np.random.default_rng(1).normal(ref.expectations(factors, rho), 0.05)
    directions = ([[1, 0], [0, -1]], [[0, 1], [1, 0]], [[0, 1j], [-1j, 0]])
    design = np.column_stack([ref.expectations(factors, np.array(d)) for d in directions])
    error = 0.05 * np.sqrt(np.linalg.inv(design.T @ design)[0, 0])
    b = ff.bootstrap(ff.Wigner(alpha, values, sigma=0.05 if known else None), 2, replicas=600)
    low, high = b.interval(lambda state: state[0, 0])
    assert high - low == pytest.approx(2 * 1.96 * error, rel=0.15)
    assert low < b.result.populations[0] < high


def test_bootstrap_of_shots_has_the_spread_of_repeated_experiments():
    rho = ref.random_state(2, 6)
    runs = [ff.simulate.heterodyne(rho, 2, 2000, seed=seed) for seed in range(200)]
    spread = np.std([ff.reconstruct(run, 2).populations[0] for run in runs])
    b = ff.bootstrap(runs[0], 2, seed=1)
    assert b.states.shape == (200, 2, 2)
    assert b.states[:, 0, 0].real.std() == pytest.approx(spread, rel=0.2)
    assert np.array_equal(b.states, ff.bootstrap(runs[0], 2, seed=1).states)
    assert b.interval(np.diag, 0.5)[0].shape == (2,)
    with pytest.raises(ValueError, match="real"):
        b.interval(lambda state: state[0, 1])


def test_the_bootstrap_warns_of_its_bias(recwarn):
    cat, alpha = ff.states.cat(12, 1.5), ref.square_grid(3, 21)
    far_from_the_edge = ff.simulate.wigner(np.diag([0.5, 0.3, 0.2]), 3, alpha, sigma=0.03)
    ff.bootstrap(far_from_the_edge, 3).interval(np.diag)
    b = ff.bootstrap(ff.simulate.wigner(cat, 12, alpha, sigma=0.03), 12)
    b.interval(np.trace)
    assert not recwarn
    for function in (
        lambda rho: ff.fidelity(rho, cat),
        lambda rho: np.arange(12) @ np.diag(rho),
        np.diag,
    ):
        with pytest.warns(UserWarning, match=r"biased.*estimate.*posterior"):
            b.interval(function)


def small_result():
    return ff.reconstruct(
        ff.simulate.heterodyne(ff.states.w((2, 3)), (2, 3), 500), (2, 3), max_iterations=2
    )


def test_a_result_survives_storage_and_numpy_can_open_it(tmp_path):
    r = small_result()
    r.save(tmp_path / "result")
    loaded = ff.Result.load(tmp_path / "result")
    for name, value in vars(r).items():
        assert name == "_data" or np.array_equal(getattr(loaded, name), value)
        assert name == "_data" or type(getattr(loaded, name)) is type(value)
    with np.load(tmp_path / "result") as plain:
        assert plain["format_version"] == 3
        assert np.array_equal(dict(plain)["rho"], r.rho)
    assert str(loaded) == str(r)
    assert all(words in str(r) for words in ("NOT converged", "gap", "|0,1>", "max_iterations"))
    loaded.plot(tmp_path / "figure.png")


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    path = tmp_path / "result.npz"
    path.write_bytes(b"precious")

    def full_disk(file, **_):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(np, "savez", full_disk)
    with pytest.raises(OSError, match="No space left"):
        small_result().save(path)
    assert [(p.name, p.read_bytes()) for p in tmp_path.iterdir()] == [("result.npz", b"precious")]


def test_foreign_damaged_and_future_files_are_refused(tmp_path):
    path = tmp_path / "result.npz"
    small_result().save(path)
    whole, arrays = path.read_bytes(), dict(np.load(path))
    for message, write in [
        ("newer fockfit", lambda: np.savez(path, **{**arrays, "format_version": 4})),
        ("lacks 'p_value'", lambda: np.savez(path, **{**arrays, "model": "auto"})),
        ("lacks", lambda: np.savez(path, **{**arrays, "format_version": 2})),
        ("something else", lambda: np.savez(path, rho=np.eye(2))),
        ("allow_pickle", lambda: np.savez(path, **{**arrays, "rho": np.array([{}])})),
        ("not a whole", lambda: path.write_bytes(whole[:900])),
        ("NaN", lambda: np.savez(path, **{**arrays, "rho": np.nan * arrays["rho"]})),
        ("trace", lambda: np.savez(path, **{**arrays, "rho": 2 * arrays["rho"]})),
        ("dims", lambda: np.savez(path, **{**arrays, "dims": -arrays["dims"]})),
        ("gap is -1", lambda: np.savez(path, **{**arrays, "gap": -1.0})),
        ("history", lambda: np.savez(path, **{**arrays, "history": np.arange(3)})),
    ]:
        write()
        with pytest.raises(ValueError, match=message):
            ff.Result.load(path)


def test_a_flipped_bit_is_refused_or_harmless(tmp_path):
    path, r = tmp_path / "result.npz", small_result()
    r.save(path)
    whole, rng = path.read_bytes(), np.random.default_rng(0)
    for place in range(0, len(whole), 3):
        damaged = bytearray(whole)
        damaged[place] ^= 1 << rng.integers(8)
        path.write_bytes(damaged)
        try:
            again = ff.Result.load(path)
        except ValueError as error:
            assert "result.npz" in str(error)
        else:
            assert np.array_equal(again.rho, r.rho) and again.gap == r.gap


@pytest.mark.skipif(sys.platform == "win32", reason="files have no modes")
def test_a_file_that_is_replaced_keeps_its_mode(tmp_path):
    (path := tmp_path / "result.npz").touch()
    path.chmod(0o640)
    small_result().save(path)
    assert path.stat().st_mode & 0o777 == 0o640


def test_a_missing_extra_gives_its_command(monkeypatch, tmp_path):
    r = small_result()
    (tmp_path / "a.h5").write_bytes(b"\x89HDF\r\n\x1a\n")
    (tmp_path / "a.mat").write_bytes(b"MATLAB 5.0\0")
    for module, call in [
        ("matplotlib.pyplot", r.plot),
        ("qutip", r.to_qutip),
        ("h5py", lambda: ff.load(tmp_path / "a.h5", "wigner")),
        ("scipy.io", lambda: ff.load(tmp_path / "a.mat", "wigner")),
    ]:
        monkeypatch.setitem(sys.modules, module, None)
        with pytest.raises(ImportError, match=f"pip install {module.partition('.')[0]}"):
            call()


def test_importing_needs_no_extra(python):
    loaded = python("import sys, fockfit; print(*sys.modules)").split()
    assert not {"scipy", "matplotlib", "h5py", "qutip", "mpi4py", "cupy", "tqdm"} & set(loaded)

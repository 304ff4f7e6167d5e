"""CuPy in, CuPy out: with CuPy on a GPU, and otherwise with a stand-in for it on the harness."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fockfit as ff
import reference as ref
from fockfit._cli import main
from outside import outside_data

STATE, DIMS = ref.random_state(4, 2), (2, 2)
ALPHA = ref.points((60, 2), 0.7)
VALUES = ref.two_mode_wigner(STATE, ALPHA, DIMS) + np.random.default_rng(1).normal(0, 0.01, 60)


def test_the_real_back_end_loads_and_says_if_the_driver_is_missing(has_gpu, capsys):
    data = ff.Wigner(ALPHA, VALUES)
    if has_gpu:
        assert ff.reconstruct(data, DIMS, device="cuda").device == "cuda:0"
        return
    assert ff.reconstruct(data, DIMS).device == "cpu"
    with pytest.raises(RuntimeError, match=r"there is no (NVIDIA driver|CUDA device).*nvidia-smi"):
        ff.reconstruct(data, DIMS, device="cuda")
    assert main(["info"]) == 0
    assert "cuda      unavailable  there is no" in capsys.readouterr().out


@pytest.mark.parametrize("solver", ["auto", "lbfgs", "pgd", ff.ASSGr(inner=5, epochs=2)])
def test_a_fit_stays_where_its_arrays_are(cp, solver):
    expected = ff.reconstruct(ff.Wigner(ALPHA, VALUES, sigma=0.01), DIMS, solver=solver)
    data = ff.Wigner(cp.asarray(ALPHA), cp.asarray(VALUES), sigma=0.01)
    r = ff.reconstruct(data, DIMS, solver=solver)
    assert isinstance(r.rho, cp.ndarray)
    assert (r.device, r.converged) == ("cuda:0", expected.converged)
    assert r.objective == pytest.approx(expected.objective, abs=r.tol)
    assert r.fidelity(expected.rho) > 0.9999


def test_device_moves_the_work_and_not_the_result(cp):
    on_gpu = ff.reconstruct(ff.Wigner(ALPHA, VALUES), DIMS, device="cuda")
    on_cpu = ff.reconstruct(ff.Wigner(cp.asarray(ALPHA), VALUES), DIMS, device="cpu")
    assert (on_gpu.device, on_cpu.device) == ("cuda:0", "cpu")
    assert_allclose(on_gpu.rho, on_cpu.rho, atol=5e-3)


def test_building_blocks_with_strides_and_other_types(cp):
    theta, whole = ALPHA.imag.copy(), np.arange(120).reshape(60, 2) % 3
    for call in (
        lambda to: ff.displacement(to(ALPHA)[::-7, 1], 5),
        lambda to: ff.wigner(to(STATE), to(ALPHA.astype(np.complex64))[::2, ::-1], DIMS),
        lambda to: ff.husimi(STATE[0], to(ALPHA), DIMS, noise=[to(STATE), 1]),
        lambda to: ff.reduced(to(STATE)[::-1, ::-1], [1], DIMS),
        lambda to: ff.Homodyne(to(VALUES[:2]), to(np.sin(np.arange(140).reshape(2, 70)))).operators(
            2
        ),
        lambda to: ff.project(to(ALPHA.reshape(30, 2, 2))[::3]),
        lambda to: ff.Homodyne(to(theta[:, 0]), to(ALPHA.real)).predict(STATE, DIMS),
        lambda to: ff.PhotonNumber(to(ALPHA), to(whole), VALUES).operators(DIMS),
        lambda to: ff.Custom([to(ref.wigner_factors(ALPHA[:, 0], 4))], VALUES).predict(STATE, 4),
        lambda to: ff.Heterodyne.histogram(to(whole[:2]), [0, 1, 2], [0, 1, 3]).operators(3),
    ):
        assert_allclose(call(cp.asarray).get(), call(np.asarray), atol=1e-12)
    with pytest.raises(ValueError, match="values must be finite"):
        ff.Wigner(ALPHA, cp.asarray(VALUES * np.nan))


def test_a_stream_of_device_batches(cp):
    stream = ff.Stream(DIMS)
    stream.update(ff.Wigner(cp.asarray(ALPHA), cp.asarray(VALUES)))
    assert isinstance(stream.result().rho, cp.ndarray)
    assert stream.result().fidelity(STATE) > 0.9


def structured_data(to):
    """A grid with repeats, and sets of shots that share a table but for one far out."""
    axis = np.linspace(-3, 3, 33)
    grid = np.concatenate([ff.grid(axis, axis).ravel(), axis + 0j])
    values = ff.simulate.wigner(ref.random_state(8, 2), 8, grid, sigma=0.02).values
    yield ff.Wigner(to(grid)[::-1], to(values)[::-1], sigma=0.02), 8
    shots = ff.simulate.heterodyne(ff.states.cat(14, 1.5j), 14, 30_000, noise=0.3).shots
    shots = shots.astype(np.complex64)
    shots[7] = 9.5
    yield [ff.Heterodyne(to(shots)[k::2], noise=0.3) for k in range(2)], 14


def test_grids_and_tables_are_found_in_device_arrays(cp):
    for (there, dim), (here, _) in zip(
        structured_data(cp.asarray), structured_data(np.asarray), strict=True
    ):
        seen, expected = ff.reconstruct(there, dim), ff.reconstruct(here, dim)
        assert (seen.device, seen.converged, seen.solver) == ("cuda:0", True, expected.solver)
        assert seen.objective == pytest.approx(expected.objective, abs=seen.tol)
        assert len(seen.warnings) == len(expected.warnings)


def test_error_bars_from_device_data_are_those_from_the_host(cp):
    shots = ff.simulate.heterodyne(STATE, DIMS, 3000, noise=0.2).shots
    quadratures = ff.simulate.homodyne(STATE, DIMS, 2000)
    for make in (
        lambda to: ff.Wigner(to(ALPHA), to(VALUES), sigma=to(np.full(60, 0.01))),
        lambda to: ff.Heterodyne(to(shots.astype(np.complex64))[::-1], noise=0.2),
        lambda to: [
            ff.Homodyne(to(quadratures.theta), to(quadratures.x)),
            ff.Wigner(ALPHA, to(VALUES), sigma=0.01),
        ],
    ):
        target = np.linalg.eigh(STATE)[1][:, -1]
        seen = ff.reconstruct(make(cp.asarray), DIMS, tol=1e-6).estimate(cp.asarray(target))
        expected = ff.reconstruct(make(np.asarray), DIMS, tol=1e-6).estimate(target)
        assert_allclose([seen.low, seen.high], [expected.low, expected.high], atol=1e-3)
        assert seen.low < np.vdot(target, STATE @ target).real < seen.high


def test_a_device_buffer_that_is_refilled_is_noticed(cp):
    shots = ff.simulate.heterodyne([0, 1], 2, 3000).shots
    r = ff.reconstruct(ff.Heterodyne(buffer := cp.asarray(shots)), 2)
    assert r.estimate([0, 1]).high > 0.99
    buffer.set(shots[::-1].copy())
    with pytest.raises(ValueError, match="changed since the fit"):
        r.estimate([0, 1])


def test_device_data_get_the_calibration_of_the_host(cp):
    alpha = ref.points((400, 2))
    values = 0.1 - 3 * ff.simulate.wigner(STATE, DIMS, 1.1 * alpha, sigma=0.003).values
    seen, expected = (
        ff.reconstruct(ff.Wigner(place(alpha), place(values)), DIMS, calibrate=True)
        for place in (cp.asarray, np.asarray)
    )
    assert (seen.backend, seen.converged) == ("cuda", True)
    assert seen.calibration == expected.calibration
    assert seen.fidelity(expected.rho) > 0.999


@pytest.mark.parametrize("most", [1, 40])
def test_readouts_on_the_device_give_the_fit_of_the_host(cp, most):
    rng = np.random.default_rng(2)
    shots = rng.integers(1, most + 1, len(ALPHA))
    even = (1 + (np.pi / 2) ** 2 * ref.two_mode_wigner(STATE, ALPHA, DIMS)) / 2
    means = 2 * rng.binomial(shots, 0.05 + 0.94 * even) / shots - 1
    host, device = (
        ff.reconstruct(
            ff.Wigner(put(ALPHA), put(means), parity=True, shots=put(shots), readout=(0.01, 0.05)),
            DIMS,
            tol=1e-5,
        )
        for put in (np.asarray, cp.asarray)
    )
    assert device.converged
    assert device.device != host.device
    assert device.objective == pytest.approx(host.objective, abs=1e-5)
    assert len(device.warnings) == len(host.warnings)


def test_models_take_device_arrays(cp):
    ket, alpha = ff.states.squeezed(10, 0.3), ref.points(300)
    values = ff.simulate.wigner(
        0.9 * np.outer(ket, ket) + 0.01 * np.eye(10), 10, alpha, sigma=0.02
    ).values

    def fits(place):
        data = ff.Wigner(place(alpha), place(values), sigma=0.02)
        stated = ff.Model(lambda r: place(ff.states.squeezed(10, r)), "rest", r=0.2)
        return [ff.reconstruct(data, 10, model=model) for model in ("auto", "gaussian", stated)]

    for seen, expected in zip(fits(cp.asarray), fits(np.asarray), strict=True):
        assert (seen.backend, seen.converged) == ("cuda", True)
        assert ff.fidelity(seen.rho.get(), expected.rho) > 0.995
        for name, e in expected.parameters.items():
            assert np.all(abs(seen.parameters[name].value - e.value) < 0.2 * e.error)


@pytest.mark.parametrize("step", [1, 3])
def test_a_cavity_from_device_arrays_is_the_published_state(cp, step):
    folder = outside_data() / "cavity-wigner"
    x, y, parity = np.loadtxt(folder / f"step{step}_parity.csv", delimiter=",", skiprows=1).T
    r = ff.reconstruct(ff.Wigner(cp.asarray(x + 1j * y), cp.asarray(parity), parity=True), 7)
    assert (r.device, r.converged) == ("cuda:0", True)
    assert abs(r.rho.get() - np.load(folder / f"step{step}_published_rho.npy")).max() < 0.003
    assert "scale is off" in r.warnings[0]


def test_a_chain_from_device_shots_is_that_from_the_host(cp):
    ideal = ff.chain.cluster(4)
    shots = ff.simulate.heterodyne(ideal, 2, 3000).shots
    seen, expected = (
        ff.chain.reconstruct(ff.Heterodyne(to(shots)), 2) for to in (cp.asarray, np.asarray)
    )
    assert seen.objective == expected.objective
    assert seen.estimate(ideal) == expected.estimate(ideal)


def test_error_bars_fetch_device_data_once(emulated):
    shots = ff.simulate.heterodyne(STATE, DIMS, 3000).shots
    r = ff.reconstruct(ff.Heterodyne(emulated.asarray(shots)), DIMS)
    before = emulated.harness.harness_counter(2)
    r.estimate(np.eye(4)[0])
    r.estimate(np.eye(4)[1])
    assert 1 <= (emulated.harness.harness_counter(2) - before) / shots.nbytes < 1.1


def test_nothing_goes_through_the_host(emulated):
    alpha, matrices = (
        emulated.asarray(ref.points((4000, 2))),
        emulated.asarray(ref.points((500, 3, 3))),
    )
    state = emulated.asarray(STATE)

    def moved():
        return emulated.harness.harness_counter(1) + emulated.harness.harness_counter(2)

    before = moved()
    ff.wigner(state, alpha, DIMS)
    ff.displacement(alpha, 2, work_dim=2)
    ff.project(matrices)
    assert moved() - before < 4000  # Each array has at least 32,000 bytes.


def test_the_device_of_an_array_is_honoured(emulated):
    with emulated.cuda.Device(1):
        alpha = emulated.asarray(ALPHA)
    r = ff.reconstruct(ff.Wigner(alpha, VALUES), DIMS)
    assert (r.device, r.rho.device.id) == ("cuda:1", 1)
    with pytest.raises(ValueError, match="different devices"):
        ff.reconstruct(ff.Wigner(alpha, emulated.asarray(VALUES)), DIMS)
    with pytest.raises(ValueError, match="the arrays are on cuda:1"):
        ff.reconstruct(ff.Wigner(alpha, VALUES), DIMS, device="cuda:0")


def test_arrays_on_another_device_than_the_current_one_stay_there(emulated, tmp_path):
    axis = np.linspace(-2, 2, 7)
    with emulated.cuda.Device(1):
        alpha, values = emulated.asarray(ALPHA), emulated.asarray(VALUES + 0j)
        x, whole = emulated.asarray(axis), emulated.asarray(np.arange(7) % 2)
    before = emulated.harness.harness_uses(0)
    r = ff.reconstruct(ff.Wigner(alpha, values), DIMS, device="cuda")
    r.save(tmp_path / "fit.npz")
    assert r.purity == pytest.approx(ff.Result.load(tmp_path / "fit.npz").purity)
    fidelity = r.estimate(np.eye(4)[0])
    assert fidelity.low < STATE[0, 0].real < fidelity.high
    stream = ff.Stream(DIMS, device="cuda")
    stream.update(ff.Wigner(alpha, values))
    made = [
        r.rho,
        stream.result().rho,
        ff.grid(x, whole),
        ff.displacement(alpha[:6, ::-1], 2),
        ff.simulate.wigner(STATE, DIMS, alpha, sigma=0.1, parity=True).values,
        ff.Homodyne(whole, x, counts=whole).predict(STATE, 4),
    ]
    assert {array.device.id for array in made} == {1}
    assert emulated.harness.harness_uses(0) == before


def test_a_state_too_large_for_the_device_is_refused(emulated):
    with pytest.raises(MemoryError, match="the device has"):
        ff.reconstruct(ff.Wigner(ALPHA, VALUES), (40, 40), device="cuda")


def test_a_series_and_a_process_take_device_arrays(cp):
    kets = [np.array(ket) for ket in ([1, 0], [0, 1], [1, 1], [1, 1j])]
    alpha = ff.grid(*[np.linspace(-2, 2, 9)] * 2)
    host = [ff.simulate.wigner(ket, 2, alpha, sigma=0.02, seed=k) for k, ket in enumerate(kets)]
    device = [ff.Wigner(cp.asarray(alpha), cp.asarray(one.values), sigma=0.02) for one in host]
    photons = np.diag([0.0, 1])
    found, expected = (ff.series(frames, 2).estimate(photons).value for frames in (device, host))
    assert found == pytest.approx(expected, abs=1e-3)
    p = ff.process([*map(cp.asarray, kets)], device, 2)
    assert p.objective == pytest.approx(ff.process(kets, host, 2).objective)
    assert p.estimate(cp.asarray(np.eye(2))).high > 0.99

"""model="auto", on states that its settings were not chosen on."""

import functools

import numpy as np
import pytest

import apart
import fockfit as ff
import reference as ref
from apart import GRID, trace_distance

STATES = {
    "three-legged cat": apart.lossy(
        sum(apart.coherent(1.7 * 1j ** (k / 0.75)) for k in range(3)), 0.02
    ),
    "squeezed photon": apart.lossy(apart.squeezed(0.4j, apart.fock(1)), 0.08),
    "warm coherent": apart.displaced(1 - 1j, apart.thermal(0.3)),
    "Fock 3": apart.lossy(apart.fock(3), 0.05),
    "dephased": apart.dephased(apart.coherent(1.5), 0.1),
    "rank 2": apart.padded(ref.random_state(7, 2, seed=21)),
}


def distances(data, dims, truth, **options):
    """Of the automatic state, and of the plain fit."""
    fits = [ff.reconstruct(data, dims, model=model, **options) for model in ("auto", None)]
    ref.assert_physical(fits[0].rho)
    assert fits[0].converged
    assert fits[0].objective - fits[1].objective <= fits[0].gap or options
    return np.array([trace_distance(r.rho, truth) for r in fits])


def parity(rho, seed=0):
    return ff.Wigner(
        GRID, apart.parities(rho, np.random.default_rng(seed)), sigma=0.05, parity=True
    )


def test_it_halves_the_error_on_parities():
    ratios = []
    for seed, rho in enumerate(STATES.values()):
        data = parity(rho, seed)
        ours, plain = distances(data, 20, rho)
        ratios.append([ours / plain, ours / trace_distance(ff.reconstruct(data, "auto").rho, rho)])
    over_plain, over_auto_dims = np.exp(np.mean(np.log(ratios), axis=0))
    assert over_plain < 0.5
    assert over_auto_dims < 1 / 1.3


@pytest.mark.parametrize("rank", [1, 3, 12])
@pytest.mark.parametrize("kind", ["parity", "homodyne", "heterodyne"])
def test_it_is_no_worse_where_no_assumption_holds(kind, rank):
    rho, total = ref.random_state(12, rank, seed=30 + rank), 0
    for seed in range(3):
        rng = np.random.default_rng(seed)
        data = {
            "parity": parity(rho, seed),
            "homodyne": ff.Homodyne(*apart.quadratures(rho, rng), efficiency=0.8),
            "heterodyne": ff.Heterodyne(apart.heterodyne_shots(rho, rng)),
        }[kind]
        total += distances(data, 12, rho)
    assert total[0] < 1.1 * total[1]


def test_several_modes_and_a_joint_fit():
    ket = sum(functools.reduce(np.kron, [apart.coherent(x, 8)] * 2) for x in (1.1, -1.1))
    rho, alpha = apart.lossy(ket, 0.03, 2), ref.points((6000, 2), 0.8)
    values = np.random.default_rng(0).normal(apart.joint_parities(rho, alpha), 0.05)
    ours, plain = distances(ff.Wigner(alpha, values, parity=True), 8, rho)
    assert ours < 0.5 * plain
    rho = STATES["squeezed photon"]
    shots = ff.Homodyne(*apart.quadratures(rho, np.random.default_rng(0), 2000), efficiency=0.8)
    ours, plain = distances([parity(rho), shots], 20, rho)
    assert ours < 0.7 * plain


def test_with_a_fitted_calibration():
    total = 0
    for seed, rho in enumerate(STATES.values()):
        volts = ff.Wigner(GRID, 3e-4 * parity(rho, seed).values - 1e-5, parity=True)
        total += distances(volts, 20, rho, calibrate=("contrast", "offset"))
    assert total[0] < 0.6 * total[1]


def test_exact_values_and_the_smallest_dims():
    rho = ref.random_state(6, 4)
    data = ff.Wigner(GRID, apart.parities(rho), parity=True)
    assert distances(data, 8, rho)[0] < 1e-4
    for dim in (1, 2):
        ref.assert_physical(ff.reconstruct(data, dim, model="auto").rho)


def test_estimates_keep_their_guarantee():
    ket, data = apart.fock(3), parity(STATES["Fock 3"])
    r = ff.reconstruct(data, 20, model="auto")
    ours, plain = r.estimate(ket), ff.reconstruct(data, 20).estimate(ket)
    assert (ours.low, ours.high) == pytest.approx((plain.low, plain.high), abs=2e-3)
    assert (r.parameters, r.p_value) == ({}, None)


@pytest.mark.parametrize("kind", ["number", "parity"])
def test_photon_counting(shared, kind):
    z = np.load(shared / "photon-counting" / "dim6.npz")
    if kind == "number":
        sets = [ff.PhotonNumber(z["number_alpha"], 5, row) for row in z["number_probability"]]
    else:
        sets = [ff.Wigner(z["parity_alpha"], row, parity=True) for row in z["parity"]]
    fits = (ff.reconstruct(data, 6, model="auto") for data in sets)
    assert np.mean([r.fidelity(t) for r, t in zip(fits, z["target"], strict=True)]) > 0.95


@pytest.mark.parametrize("mixed", [False, True])
def test_a_large_state_needs_no_plain_fit_unless_it_is_mixed(mixed):
    lobes = [functools.reduce(np.kron, [apart.coherent(x, 8)] * 3) for x in (0.9, -0.9, 0.9j)]
    rho = apart.lossy(lobes[0] + lobes[1], 0.02, 3)
    if mixed:
        rho = 0.92 * rho + 0.08 * apart.density(lobes[2])
    alpha = ref.points((40_000, 3), 0.6)
    values = np.random.default_rng(0).normal(apart.joint_parities(rho, alpha), 0.03)
    data = ff.Wigner(alpha, values, sigma=0.03, parity=True)
    fit = functools.partial(ff.reconstruct, data, 8, model="auto", diagnose=False)
    r = fit(callback=lambda _: True)  # That ends a plain fit at once.
    ref.assert_physical(r.rho)
    assert r.converged != mixed
    if not mixed:
        assert trace_distance(r.rho, rho) < 0.1
        assert not fit(max_iterations=0).converged

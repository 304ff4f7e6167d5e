"""The fidelity, the transfer matrix and the leakage of a process, against their true values."""

import dataclasses

import numpy as np
import pytest
import qutip as qt

import apart
import fockfit as ff
import gates
import reference as ref

GRID = gates.square(2.5, 21)


def fits(e, count, alpha=GRID):
    for seed in range(count):
        yield ff.process(e.inputs, e.parities(np.random.default_rng(seed), alpha), e.dims)


def holds(estimate, truth):
    return (estimate.low <= truth + 1e-12) & (truth - 1e-12 <= estimate.high)


@pytest.mark.parametrize("count", [4, 6])
def test_an_encoded_qubit(count):
    e = gates.binomial(10, count)
    runs = [*fits(e, 60)]
    fidelities, logicals = [p.estimate(e.gate) for p in runs], [p.logical(e.code) for p in runs]
    ref.assert_honest(fidelities, [e.fidelity()] * len(runs))
    ref.assert_honest([q.leakage for q in logicals], [1 - e.ptm()[0, 0]] * len(runs))
    assert np.mean([holds(q.ptm, e.ptm()) for q in logicals]) > 0.93
    assert max(f.high - f.low for f in fidelities) < {4: 0.045, 6: 0.03}[count]
    assert np.mean([f.value for f in fidelities]) == pytest.approx(e.fidelity(), abs=0.004)
    assert sum(bool(p.warnings) for p in runs) <= 1


def test_two_encoded_qubits():
    e = gates.two_qubits()
    (p,) = fits(e, 1, ref.points((1000, 2), 0.6))
    assert (p.converged, p.warnings) == (True, [])
    fidelity, q = p.estimate(e.gate, 0.999), p.logical(e.code)
    assert fidelity.low < e.fidelity() < fidelity.high < fidelity.low + 0.1
    assert holds(q.ptm, e.ptm()).mean() > 0.9
    assert abs(q.ptm.value - e.ptm()).max() < 0.1
    assert "ZZ" in repr(q)


def test_inputs_may_be_given_in_the_levels_of_the_mode():
    e = gates.binomial(7)
    data = e.parities(np.random.default_rng(0), GRID)
    small = ff.process(e.inputs, data, 7)
    large = ff.process([e.code @ ket for ket in e.inputs], data, 7)
    assert "5 of their 7 dimensions" in large.warnings[0]
    assert large.logical(e.code).ptm.high == pytest.approx(small.logical(e.code).ptm.high, abs=3e-3)
    assert large.estimate(e.gate @ e.code.T).low == pytest.approx(
        small.estimate(e.gate).low, abs=3e-3
    )


def test_a_whole_mode_from_coherent_probes():
    e = gates.snap(6, 4, 1.3)
    runs = [*fits(e, 20)]
    fidelities = [p.estimate(e.gate) for p in runs]
    ref.assert_honest(fidelities, [e.fidelity()] * len(runs))
    assert max(f.high - f.low for f in fidelities) < 0.15
    q = runs[0].logical([qt.Qobj(word) for word in e.code.T], 0.99)
    assert holds(q.ptm, e.ptm()).all()
    assert (q.ptm.high - q.ptm.low).max() < 0.4


@pytest.mark.parametrize(("shots", "widths"), [(20, (0.95, 1)), (20_000, (0.01, 0.15))])
def test_a_whole_mode_from_shots(shots, widths):
    e, rng = gates.snap(5, 4, 1.2), np.random.default_rng(0)
    data = [ff.Homodyne(*apart.quadratures(x, rng, shots), efficiency=0.8) for x in e.outputs]
    found = ff.process(e.inputs, data, 5).estimate(e.gate, 0.99)
    assert holds(found, e.fidelity())
    assert widths[0] <= found.high - found.low <= widths[1]


def test_intervals_are_wide_where_the_probes_do_not_reach():
    e = gates.snap(10, 4, 0.7)
    (p,) = fits(e, 1)
    low, high = e.gate * (np.arange(10) < 2), e.gate * (np.arange(10) >= 8)
    seen, unseen, whole = (p.estimate(gate, 0.99) for gate in (low, high, e.gate))
    assert seen.low < e.fidelity(low) < seen.high < seen.low + 0.1
    assert unseen.high - unseen.low > 0.95
    assert whole.low < 0.5 < e.fidelity() < whole.high


@pytest.mark.parametrize("whole_mode", [False, True])
def test_up_to(whole_mode):
    e = gates.snap(6, 4, 1.3) if whole_mode else gates.binomial(10)
    n, a = np.arange(e.dims[0]), qt.destroy(e.dims[0])
    after = np.diag(np.exp(-1j * (0.7 * n + 0.11 * n * (n - 1) / 2)))
    free = ["rotation", "kerr"]
    if not whole_mode:
        after, free = (0.1j * (a + a.dag())).expm().full() @ after, [*free, "displacement"]
    (p,) = fits(dataclasses.replace(e, kraus=after @ e.kraus), 1)
    found = p.estimate(e.gate, 0.99, up_to=free)
    assert p.estimate(e.gate).high < 0.6
    assert found.low < e.fidelity() < found.high < found.low + (0.2 if whole_mode else 0.04)


@pytest.mark.parametrize("runs", ["none", "vacuum", "reference"])
def test_a_calibration(runs):
    e, rng = gates.binomial(8), np.random.default_rng(1)

    def volts(rho):
        parities = np.pi / 2 * ref.expectations(ref.wigner_factors(1.05 * GRID, 8), rho)
        return ff.Wigner(
            GRID, 0.1 + 0.8 * parities + 0.02 * rng.normal(size=441), parity=True, sigma=0.02
        )

    vacuum, one = (apart.density(apart.fock(n, 8)) for n in (0, 1))
    options = {
        "none": {},
        "vacuum": {"vacuum": volts(vacuum)},
        "reference": {"reference": [(vacuum, volts(vacuum)), (one, volts(one))]},
    }[runs]
    data = [volts(rho) for rho in e.outputs]
    assert ff.process(e.inputs, data, 8).warnings
    p = ff.process(e.inputs, data, 8, calibrate=True, **options)
    assert holds(p.calibration["contrast"], 0.8)
    found, q = p.estimate(e.gate), p.logical(e.code)
    assert found.low < e.fidelity() < found.high < found.low + (0.2 if runs == "none" else 0.1)
    assert holds(q.ptm, e.ptm()).all()

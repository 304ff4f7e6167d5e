"""The master equation of a series, against QuTiP and the Cramér-Rao bound."""

import numpy as np
import pytest
import qutip

import apart
import fockfit as ff

DIM, TIMES = 12, np.linspace(0, 500, 16)
RATES = np.array([1 / 300, 0.08, 1 / 1500, 0.02, -0.004])
FIRST = apart.density(apart.displaced(0.4j, apart.cat(1.2, DIM)))


def frames(states, seed=0, sigma=0.05):
    rng = None if seed is None else np.random.default_rng(seed)
    seen = (apart.parities(rho, rng) for rho in states)
    return [ff.Wigner(apart.GRID, one, parity=True, sigma=sigma) for one in seen]


def fit(data, at=TIMES, **options):
    return ff.series(data, DIM, at=at, model="lindblad", **options)


def deviations(s, rates=RATES):
    pairs = zip(s.parameters.values(), rates, strict=True)
    return np.array([abs(e.value - truth) / e.error for e, truth in pairs])


def test_exact_data_from_qutip_give_its_rates_and_states():
    loss, warmth, dephasing, detuning, kerr = RATES
    a, n = qutip.destroy(DIM), qutip.num(DIM)
    jumps = [
        (loss * (1 + warmth)) ** 0.5 * a,
        (loss * warmth) ** 0.5 * a.dag(),
        (2 * dephasing) ** 0.5 * n,
    ]
    times, options = [20, 45, 60, 130, 140, 300, 520], {"atol": 1e-12, "rtol": 1e-10, "nsteps": 1e6}
    h = detuning * n + kerr * n * (n - 1) / 2
    states = [
        one.full()
        for one in qutip.mesolve(h, qutip.Qobj(FIRST), times, jumps, options=options).states
    ]
    order = np.random.default_rng(0).permutation(len(times))
    s = fit(frames(np.array(states)[order], None, None), np.array(times)[order])
    assert (tuple(s.parameters), s.warnings) == (apart.RATES, [])
    assert [e.value for e in s.parameters.values()] == pytest.approx(RATES, rel=1e-5)
    assert max(abs(r.rho - states[k]).max() for r, k in zip(s, order, strict=True)) < 1e-5


def test_intervals_cover_at_the_cramer_rao_width():
    states, bound = apart.evolved(FIRST, TIMES, RATES), apart.cramer_rao(FIRST, TIMES, RATES)
    n = np.diag(np.arange(float(DIM)))
    truths = [*RATES, *np.einsum("kij,ji->k", states, n).real[[0, 8]]]
    fits = [fit(frames(states, seed)) for seed in range(40)]
    ends = []
    for s in fits:
        e = s.estimate(n)
        ends.append(
            [(p.low, p.high) for p in s.parameters.values()]
            + [(e.low[k], e.high[k]) for k in (0, 8)]
        )
    low, high = np.transpose(ends, (2, 0, 1))
    assert np.mean((low <= truths) & (truths <= high)) >= 0.91
    assert ((high - low)[:, :5].mean(axis=0) / (2 * 1.96 * bound) < 1.1).all()
    assert sum(bool(s.warnings) for s in fits) <= 1
    assert 0.35 < np.mean([s.p_value for s in fits]) < 0.65


@pytest.mark.parametrize("seed", range(12))
def test_no_starting_guess_is_needed(seed):
    """Any unit, spacing and state, and up to 0.8 rad of detuning from one frame to the next."""
    rng = np.random.default_rng(seed)
    ket = np.pad(rng.normal(size=(5, 2)).view(complex)[:, 0], (0, DIM - 5))
    first = [ket, apart.cat(1.5, DIM), apart.coherent(1.3, DIM)][seed % 3]
    times = [np.linspace(0, 1, 20), np.r_[0, np.geomspace(0.02, 1, 19)]][seed % 2]
    rates = np.r_[rng.uniform(0.3, 3), rng.uniform(0, 0.3, 2), rng.uniform(-1, 1, 2) * (15, 4)]
    unit = 10.0 ** rng.integers(-7, 7)
    s = fit(frames(apart.evolved(first, times, rates), seed), unit * (3 + times))
    assert deviations(s, rates / [unit, 1, unit, unit, unit]).max() < 4
    assert s.warnings == []


def test_what_a_state_does_not_show_is_said_to_be_open():
    for first, shown in ((apart.fock(2, DIM), 2), (apart.fock(0, DIM) + apart.fock(1, DIM), 4)):
        rates = RATES * [1, 0, 1, 1, 1]
        s = fit(frames(apart.evolved(first, TIMES, rates)))
        assert [name in " ".join(s.warnings) for name in apart.RATES] == [False] * shown + [
            True
        ] * (5 - shown)
        assert deviations(s, rates).max() < 3.5
        assert s.parameters["loss_rate"].error < 0.05 * RATES[0]
        assert s.parameters["kerr"].high > 0.09


@pytest.mark.parametrize("fault", ["two-photon loss", "drive"])
def test_other_dynamics_are_rejected(fault):
    a = qutip.destroy(DIM)
    jumps = [0.05 * a, 0.03 * a * a] if fault != "drive" else [0.05 * a]
    h = 3e-4 * (a + a.dag()) * (fault == "drive")
    s = fit(frames(one.full() for one in qutip.mesolve(h, qutip.Qobj(FIRST), TIMES, jumps).states))
    assert s.p_value < 1e-3
    assert "rejected" in s.warnings[0]
    assert "most in frame" in s.warnings[0]


@pytest.mark.parametrize("bad", [apart.fock(0, DIM), None])
def test_a_bad_frame_is_left_out(bad):
    data = frames(apart.evolved(FIRST, TIMES, RATES))
    data[4] = (
        frames([bad], 1)[0]
        if bad is not None
        else ff.Wigner(apart.GRID, 100 * data[4].values, parity=True, sigma=0.05)
    )
    s = fit(data)
    assert "leaves out frame 4" in s.warnings[0]
    assert (s.p_value > 1e-3, s[4].parameters) == (True, {})
    assert deviations(s).max() < 3.5


def test_readouts_with_a_calibration():
    rng, states = np.random.default_rng(2), apart.evolved(FIRST, TIMES, RATES)
    even = [(0.9 + 0.85 * apart.parities(rho)) / 2 for rho in states]
    data = [
        ff.Wigner(apart.GRID, rng.binomial(200, p) / 100 - 1, parity=True, shots=200) for p in even
    ]
    s = fit(data, calibrate=("contrast", "offset"))
    assert s.warnings == []
    assert deviations(s).max() < 3.5
    assert (
        abs(s.calibration["contrast"].value - 0.85) < 3.5 * s.calibration["contrast"].error < 0.06
    )


def test_shots_with_and_without_a_gain():
    rng, states = np.random.default_rng(3), apart.evolved(FIRST, TIMES[:8], RATES)
    shots = [apart.quadratures(rho, rng, 4000) for rho in states]
    s = fit([ff.Homodyne(*one, efficiency=0.8) for one in shots], TIMES[:8])
    assert (s.warnings, deviations(s).max() < 3.5) == ([], True)
    theta, x = apart.quadratures(apart.fock(0, DIM), rng)
    off, data = (
        ff.Homodyne(theta, 5 * x, efficiency=0.8),
        [ff.Homodyne(t, 5 * x, efficiency=0.8) for t, x in shots],
    )
    raw = fit(data, TIMES[:8], calibrate="gain", reference=[(apart.fock(0, DIM), off)])
    assert deviations(raw).max() < 3.5
    assert raw.parameters["thermal_photons"].error > s.parameters["thermal_photons"].error
    e = raw.estimate(np.diag(np.arange(float(DIM))), 0.999)
    assert e.low[5] < np.trace(states[5] * np.arange(DIM)).real < e.high[5]


def test_it_is_for_one_mode():
    data = ff.simulate.heterodyne(ff.states.w(2), 2, 100)
    with pytest.raises(ValueError, match="one mode"):
        ff.series([data, data], 2, model="lindblad")

"""What an argument says of itself is heeded: its dims, axis names, units and masks."""

import numpy as np
import pytest
import qutip

import fockfit as ff
import reference as ref

RHO = ref.random_state(6, 2)
PAIRS = ref.points((400, 2), 0.7)
FIT = ff.reconstruct(ff.Wigner(PAIRS, ref.two_mode_wigner(RHO, PAIRS, (2, 3))), (2, 3))


def test_a_result_knows_its_modes():
    expected = ref.two_mode_wigner(RHO, PAIRS[:5], (2, 3))
    assert ff.wigner(FIT, PAIRS[:5]) == pytest.approx(expected, abs=1e-5)
    operators = ref.operators([ref.thermal_core(0)] * 2, PAIRS[:5], (2, 3))
    assert ff.husimi(FIT, PAIRS[:5]) == pytest.approx(ref.expectations(operators, RHO), abs=1e-5)


@pytest.mark.parametrize("state", [FIT, FIT.to_qutip()])
def test_modes_in_another_order_are_refused(state):
    for call in (
        lambda: ff.wigner(state, PAIRS, (3, 2)),
        lambda: ff.husimi(state, PAIRS[:, 0], 6),
        lambda: ff.sample_points(state, (3, 2), 5),
        lambda: ff.simulate.homodyne(state, (3, 2), 5),
        lambda: ff.Heterodyne(PAIRS).predict(state, (3, 2)),
        lambda: ff.reconstruct(ff.Heterodyne(PAIRS), (3, 2), initial=state),
        lambda: ff.fidelity(qutip.basis([3, 2], [1, 1]), state),
        lambda: ff.fidelity(qutip.basis(7, 1), state),
    ):
        with pytest.raises(ValueError, match="dims"):
            call()


def test_another_cutoff_is_padded():
    small = qutip.tensor(qutip.basis(2, 1), (qutip.basis(2, 0) + 1j * qutip.basis(2, 1)).unit())
    large = qutip.tensor(qutip.basis(4, 1), (qutip.basis(5, 0) + 1j * qutip.basis(5, 1)).unit())
    ket = np.array([0, 0, 0, 1, 1j, 0]) / np.sqrt(2)
    for target in (small, large, large.proj()):
        assert FIT.fidelity(target) == pytest.approx(np.vdot(ket, RHO @ ket).real, abs=1e-5)
    assert ff.fidelity(ff.states.w(2), qutip.basis([3, 3], [1, 0])) == pytest.approx(0.5)
    assert ff.fidelity([1, 0, 1], np.diag([0.8, 0.2])) == pytest.approx(0.4)


def test_a_start_is_padded_or_cut():
    def start(data, dims, initial):
        return ff.reconstruct(data, dims, initial=initial, solver="pgd", max_iterations=0).rho

    pairs, single = ff.Wigner(PAIRS, np.zeros(400)), ff.Wigner(PAIRS[:, 0], np.zeros(400))
    wider = start(pairs, (3, 4), FIT).reshape(3, 4, 3, 4)
    assert wider[:2, :3, :2, :3].reshape(6, 6) == pytest.approx(FIT.rho, abs=1e-12)
    assert start(single, 8, RHO)[:6, :6] == pytest.approx(RHO, abs=1e-12)
    assert start(single, 4, RHO) == pytest.approx(RHO[:4, :4] / RHO[:4, :4].trace(), abs=1e-12)

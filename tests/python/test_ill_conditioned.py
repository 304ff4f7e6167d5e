"""Nearly exact values of mixed states in many levels, with a certificate computed in NumPy."""

import numpy as np
import pytest
from scipy import special

import fockfit as ff
import reference as ref


def coherent_kets(alpha, dim):
    n = np.arange(dim)
    return np.exp(
        n * np.log(alpha[:, None]) - abs(alpha[:, None]) ** 2 / 2 - special.gammaln(n + 1) / 2
    )


def warm_state(dim):
    ket = coherent_kets(np.array([1.5 + 1j]), dim)[0]
    populations = 0.65 ** np.arange(dim)
    return (np.diag(populations / populations.sum()) + np.outer(ket, ket.conj())) / 2


@pytest.mark.parametrize(("dim", "noise", "sets"), [(52, 0, 1), (40, 2e-7, 2)])
def test_q_of_a_warm_state_is_certified(dim, noise, sets):
    rng = np.random.default_rng(0)
    alpha = rng.permutation(ref.square_grid(5.5, 40).ravel())
    kets = coherent_kets(alpha, dim)

    def predicted(rho):
        return np.einsum("im,im->i", kets.conj() @ rho, kets).real / np.pi

    sigma = noise * rng.uniform(0.5, 2, len(alpha)) if noise else np.ones(len(alpha))
    values = rng.normal(predicted(warm_state(dim)), sigma * (noise > 0))
    parts = np.array_split(np.arange(len(alpha)), sets)
    data = [ff.Husimi(alpha[p], values[p], sigma=sigma[p] if noise else None) for p in parts]
    r = ff.reconstruct(data, dim, diagnose=False)
    assert (r.converged, r.solver) == (True, "newton")
    ref.assert_physical(r.rho)
    residuals = (predicted(r.rho) - values) / sigma
    gradient = (kets.T * (2 * residuals / sigma / np.pi)) @ kets.conj()
    violation = np.vdot(gradient, r.rho).real - np.linalg.eigvalsh(gradient)[0]
    assert min(violation, residuals @ residuals) < r.tol


def test_a_cancelled_fit_keeps_its_best_state():
    alpha = ref.square_grid(5.5, 40)
    data = ff.Husimi(alpha, ff.husimi(warm_state(52), alpha))
    r = ff.reconstruct(data, 52, callback=lambda step: step.solver == "newton")
    ref.assert_physical(r.rho)
    assert (r.solver, r.converged) == ("newton", False)
    assert r.gap <= r.objective < 1e-6

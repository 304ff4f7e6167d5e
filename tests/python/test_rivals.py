"""The warning that very different states fit equally well."""

import re

import numpy as np
import pytest

import fockfit as ff
import reference as ref

BLIND = "cannot tell the fit from a very different state"


def said(data, dims):
    return " ".join(ff.reconstruct(data, dims).warnings)


@pytest.mark.parametrize("seed", range(24))
def test_far_lobes_by_heterodyne(seed):
    rng = np.random.default_rng(seed)
    mixture = rng.choice([-4, 4], 20_000) + ref.points(20_000, np.sqrt(0.5), seed + 9)
    cat = ff.simulate.heterodyne(ff.states.cat(40, 4), 40, 20_000, seed=seed)
    for data in (ff.Heterodyne(mixture), cat):
        words = said(data, 40)
        assert BLIND in words
        least, most = re.search(r"purity runs from ([\d.]+) to (\d(?:\.\d+)?)", words).groups()
        assert float(least) < 0.7 < 0.9 < float(most)
        assert "Wigner function at" in words


def test_the_estimate_is_as_wide_as_the_warning_says():
    cat = ff.states.cat(24, 3j)
    r = ff.reconstruct(ff.simulate.heterodyne(cat, 24, 10_000), 24)
    e = r.estimate(cat)
    assert BLIND in str(r)
    assert e.low < 0.5 < 0.99 < e.high


def test_other_ways_to_miss_the_fringes():
    cat, alpha = ff.states.cat(30, 3), ref.square_grid(5, 31)
    q = np.random.default_rng(0).normal(ff.husimi(cat, alpha), 0.003)
    assert BLIND in said(ff.Husimi(alpha, q), 30)
    assert BLIND in said(ff.simulate.homodyne(cat, 30, 10_000, efficiency=0.5), 30)
    lobes = [np.kron(*[ff.states.coherent(14, a)] * 2) for a in (2, -2)]
    assert BLIND in said(ff.simulate.heterodyne(sum(lobes), 14, 10_000), 14)


@pytest.mark.parametrize("mixed", [False, True])
def test_a_well_covered_wigner_grid_tells_them_apart(mixed):
    even, odd = (np.outer(k, k.conj()) for k in (ff.states.cat(40, 4, p) for p in (0, np.pi)))
    rho = (even + odd) / 2 if mixed else even
    assert said(ff.simulate.wigner(rho, 40, ref.square_grid(6, 81), sigma=0.03), 40) == ""

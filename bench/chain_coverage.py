"""How often a chain's 95% intervals hold the truth, and how often its fit warns."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

import fockfit as ff
from chain_cases import ChainCase
from common import Array, Report, arguments

CASES = {
    str(case): (case, runs)
    for case, runs in [
        (ChainCase("cluster", 20, 50_000), 200),
        (ChainCase("cluster", 20, 3_000), 200),
        (ChainCase("cluster", 100, 20_000), 60),
        (ChainCase("cluster", 60, 20_000, loss=0.001), 60),
        (ChainCase("cluster", 10, 20_000, loss=0), 200),
        (ChainCase("cluster", 8, 300_000, noise=1.5), 100),
        (ChainCase("cluster", 12, 50_000, efficiency=0.7), 200),
        (ChainCase("ladder", 10, 50_000), 60),
        (ChainCase("W", 15, 50_000), 200),
        (ChainCase("GHZ", 8, 50_000), 200),
        (ChainCase("GHZ", 24, 50_000), 60),
        (ChainCase("random", 20, 50_000), 100),
        (ChainCase("random", 10, 50_000, bond=3), 60),
        (ChainCase("random", 10, 50_000, levels=3), 100),
    ]
}
FIRST_SEED = 1000


def experiment(case: ChainCase, seed: int) -> Array:
    """For the fidelity and three local quantities: the truth, low, value, high, and any warning."""
    ideal = case.ideal(seed)
    truth = case.degraded(ideal)
    c = ff.chain.reconstruct(case.data(truth, seed), truth.dims, threads=1)
    n = np.arange(case.levels)
    field, parity = np.diag(np.sqrt(n[1:]), 1), np.diag((-1.0) ** n)
    x, k = field + field.T, 1 + seed % (case.modes - 2)
    local = [{k: np.diag(n)}, {k: x, k + 1: x}, {k - 1: parity, k: x, k + 1: parity}]
    truths = [truth.fidelity(ideal), *map(truth.expect, local)]
    found = [c.estimate(ideal), *map(c.estimate, local)]
    return np.array(
        [
            (true, e.low, e.value, e.high, bool(c.warnings))
            for true, e in zip(truths, found, strict=True)
        ]
    )


if __name__ == "__main__":
    chosen = arguments(__doc__, list(CASES))
    report = Report(chosen.out / "chain_coverage.md")
    columns = ("runs", "warned", "true fidelity", "bias", "width", "covered")
    report.table("Chains", "chain", *columns, "n", "X X", "Z X Z")
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        for name in chosen.only[1:2] if chosen.quick else chosen.only:
            one, runs = CASES[name]
            seeds = range(FIRST_SEED, FIRST_SEED + (2 if chosen.quick else runs))
            true, low, value, high, warned = np.transpose(
                [*pool.map(partial(experiment, one), seeds)]
            )
            covered = ((low <= true) & (true <= high)).mean(axis=1)
            report.row(
                name,
                len(seeds),
                f"{warned.mean():.1%}",
                f"{true[0].mean():.3f}",
                f"{(value - true)[0].mean():+.3f}",
                f"{(high - low)[0].mean():.3f}",
                *(f"{share:.1%}" for share in covered),
            )

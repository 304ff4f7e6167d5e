"""Two and three ranks on this machine. Run as a script, this file is one rank."""

import json
import os
import signal
import sys
from pathlib import Path

import numpy as np
import pytest

import fockfit as ff
from ranks import reports_of


def shard(rank, ranks):
    """Unequal parts. The third rank, if there is one, has values too."""
    shots = ff.simulate.heterodyne(ff.states.w(3), 2, 9000).shots
    cuts = {1: [0, 9000], 2: [0, 1000, 9000], 3: [0, 7, 6000, 9000]}[ranks]
    values = ff.simulate.wigner(ff.states.w(3), 2, shots[:200] / 2, sigma=0.02)
    return [ff.Heterodyne(shots[cuts[rank] : cuts[rank + 1]]), *[values] * (rank == ranks - 1)]


def readouts():
    alpha = np.random.default_rng(0).normal(0, 0.6, (500, 6)).view(complex)
    even = (1 + ff.simulate.wigner(ff.states.w(3), 2, alpha, parity=True).values) / 2
    means = np.random.default_rng(1).binomial(10, even) / 5 - 1
    return ff.Wigner(alpha, means, parity=True, shots=10)


def one_rank(folder):
    from mpi4py import MPI  # noqa: PLC0415 - importing it starts MPI

    comm = MPI.COMM_WORLD
    mine, odd = shard(comm.rank, comm.size), comm.rank == 1
    endless = ff.SSG(epochs=10**9, step=1e-9)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    if odd:
        os.environ["FOCKFIT_BACKEND"] = "baseline"
    spoiled = ff.Heterodyne(mine[0].shots.copy())
    spoiled.shots[0] = np.nan if odd else 0
    calls = {
        **{
            name: {"solver": name, "max_iterations": 400}
            for name in ("auto", "lbfgs", "pgd", "assg-r")
        },
        "empty": {"data": [] if odd else shard(0, 1) if comm.rank == 0 else []},
        "time": {"solver": endless, "time_limit": 0.1 if odd else None},
        "cancel": {"solver": endless, "callback": lambda step: odd and step.iteration == 3},
        "raise": {"callback": lambda step: odd and 1 / 0},
        "interrupt": {
            "solver": endless,
            "callback": lambda _: odd and os.kill(os.getpid(), signal.SIGINT),
        },
        "readouts": {"data": mine + [readouts()] * odd},
        "type": {"data": "shots" if odd else mine},
        "tol": {"tol": -1 if odd else None},
        "modes": {"dims": (2, 2) if odd else 2},
        "dims": {"dims": 3 if odd else 2},
        "initial": {"initial": np.eye(8)[int(odd)] + 0.1, "max_iterations": 0},
        "nan": {"data": spoiled},
        "calibrate": {"calibrate": odd},
        "misfit": {"data": ff.Heterodyne(mine[0].shots * (1000 if odd else 1))},
    }
    report = {}
    for name, options in calls.items():
        try:
            r = ff.reconstruct(
                **{"data": mine, "dims": 2, "comm": comm, "threads": 1 + odd, **options}
            )
            report[name] = [r.objective, r.gap, r.converged, r.iterations, r.rho.tobytes().hex()]
            report[name + " warnings"] = r.warnings
        except (Exception, KeyboardInterrupt) as error:
            report[name] = type(error).__name__
    Path(folder, f"{comm.rank}.json").write_text(json.dumps(report))


@pytest.mark.parametrize("ranks", [2, 3])
def test_ranks(ranks, tmp_path):
    reports = reports_of(__file__, ranks, tmp_path)
    joint = ff.reconstruct([*shard(0, 1), readouts()], 2)
    for report in reports:
        assert report["readouts"][0] == pytest.approx(joint.objective, abs=joint.tol)
        assert not report["readouts warnings"]
    best = ff.reconstruct(shard(0, 1), 2, tol=1e-6)
    for name in ("auto", "lbfgs", "pgd", "assg-r", "empty", "time", "cancel"):
        assert all(report[name] == reports[0][name] for report in reports)
        objective, gap, converged, _, _ = reports[0][name]
        assert -1e-6 <= objective - best.objective <= gap
        assert converged == (name in ("auto", "lbfgs", "pgd", "empty"))
    assert reports[0]["cancel"][3] == 3
    assert all(report["auto warnings"] == [] for report in reports)
    assert "raw units" in reports[1]["misfit warnings"][0]
    assert all(report["misfit warnings"] for report in reports)
    failures = {
        "raise": "ZeroDivisionError",
        "interrupt": "KeyboardInterrupt",
        "type": "TypeError",
        "tol": "ValueError",
        "calibrate": "ValueError",
    }
    for name, error in failures.items():
        assert [report[name] for report in reports] == ["RuntimeError", error, "RuntimeError"][
            :ranks
        ]
    for name in ("modes", "dims", "nan", "initial"):
        assert all(report[name] in ("ValueError", "RuntimeError") for report in reports)


if __name__ == "__main__":
    one_rank(sys.argv[1])

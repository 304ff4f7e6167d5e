"""A chain's fit on threads, back ends, mapped files and ranks. As a script, this is one rank."""

import json
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import fockfit as ff
from chains import degraded
from fockfit import _core
from ranks import reports_of

IDEAL = ff.chain.cluster(8)
DATA = ff.simulate.heterodyne(degraded(IDEAL), 2, 30_000)


def bits(result):
    return b"".join(one.tobytes() for one in result.state.tensors).hex()


@pytest.mark.parametrize("threads", [1, 3])
def test_the_same_input_gives_the_same_bits_from_any_thread(threads):
    with ThreadPoolExecutor(3) as pool:
        runs = pool.map(lambda _: ff.chain.reconstruct(DATA, 2, threads=threads), range(3))
    assert len(set(map(bits, runs))) == 1


def test_each_cpu_back_end(monkeypatch):
    expected = ff.chain.reconstruct(DATA, 2)
    for name, usable, _ in _core.backends():
        if usable and name != "cuda":
            monkeypatch.setenv("FOCKFIT_BACKEND", name)
            c = ff.chain.reconstruct(DATA, 2)
            assert (c.warnings, c.bond) == ([], 2)
            assert c.state.fidelity(IDEAL) == pytest.approx(
                expected.state.fidelity(IDEAL), abs=0.005
            )


def test_mapped_shots_are_read_in_place(tmp_path):
    single = DATA.shots.astype(np.complex64)
    np.save(tmp_path / "shots.npy", np.asfortranarray(single))
    mapped = np.load(tmp_path / "shots.npy", mmap_mode="r")
    data = ff.Heterodyne(mapped)
    assert np.shares_memory(data.shots, mapped)
    assert bits(ff.chain.reconstruct(data, 2)) == bits(
        ff.chain.reconstruct(ff.Heterodyne(single), 2)
    )


@pytest.mark.skipif(sys.platform != "linux", reason="limits the address space")
def test_shots_whose_factors_do_not_fit_in_memory_give_the_same_bits(python):
    code = """
import re, resource, fockfit as ff
data = ff.simulate.heterodyne(ff.chain.cluster(10), 2, 200_000)
free = ff.chain.reconstruct(data, 4, bond=1, threads=1)  # Its factors take 128 MB.
used = 1024 * int(re.search(r"VmSize:\\s+(\\d+)", open("/proc/self/status").read())[1])
resource.setrlimit(resource.RLIMIT_AS, (used + 100_000_000,) * 2)
print(ff.chain.reconstruct(data, 4, bond=1, threads=1).objective == free.objective)
"""
    assert python(code) == "True\n"


@pytest.mark.parametrize("limit", [0, 0.05])
def test_a_time_limit_leaves_a_state_that_says_so(limit):
    data = ff.simulate.heterodyne(ff.chain.ladder(9), 2, 100_000)
    c = ff.chain.reconstruct(data, 2, time_limit=limit)
    assert not c.converged
    assert "time_limit" in c.warnings[0]
    assert c.objective == pytest.approx(-np.log(data.predict(c.state.dense(), 2)).sum(), abs=0.1)
    assert c.residuals.size == 0
    assert np.isfinite(c.held_out)
    with pytest.raises(ValueError, match="stopped"):
        c.estimate(ff.chain.ladder(9))


@pytest.mark.parametrize(
    "call", ["ff.chain.reconstruct(data, 2, bond=8)", "ff.simulate.heterodyne(ideal, 2, 10**7)"]
)
def test_ctrl_c(python, call):
    code = f"""
import signal, threading, fockfit as ff
signal.signal(signal.SIGINT, signal.default_int_handler)
ideal = ff.chain.cluster(20)
data = ff.simulate.heterodyne(ideal, 2, 50000)
threading.Timer(0.5, signal.raise_signal, (signal.SIGINT,)).start()
try:
    {call}
except KeyboardInterrupt:
    print("interrupted", ff.chain.reconstruct(data, 2).converged)
"""
    assert python(code) == "interrupted True\n"


def test_progress(capsys):
    ff.chain.reconstruct(DATA, 2)
    assert capsys.readouterr() == ("", "")
    ff.chain.reconstruct(DATA, 2, bond=4, progress=True, time_limit=0.5)
    assert "bond" in capsys.readouterr().err


def one_rank(folder):
    from mpi4py import MPI  # noqa: PLC0415 - importing it starts MPI

    comm = MPI.COMM_WORLD
    odd = comm.rank == 1
    mine = [ff.Heterodyne(DATA.shots[:4000]), ff.Heterodyne(DATA.shots[4000:]), []][comm.rank]
    calls = {
        "whole": {},
        "time": {"time_limit": 0 if odd else None},
        "type": {"data": "shots" if odd else mine},
        "bond": {"bond": 2 + odd},
        "kind": {"data": ff.Wigner(DATA.shots, np.zeros(len(DATA))) if odd else mine},
    }
    report = {}
    for name, options in calls.items():
        try:
            c = ff.chain.reconstruct(
                **{"data": mine, "dims": 2, "threads": 1 + odd, **options}, comm=comm
            )
            report[name] = [c.converged, c.objective, c.state.fidelity(IDEAL), bits(c)]
            if name == "whole":
                e = c.estimate(IDEAL, comm=comm)
                report["width"] = e.high - e.low
                with pytest.raises(ValueError, match="with their communicator"):
                    c.estimate(IDEAL)
        except (ValueError, TypeError, RuntimeError) as error:
            report[name] = type(error).__name__
    Path(folder, f"{comm.rank}.json").write_text(json.dumps(report))


@pytest.mark.parametrize("ranks", [2, 3])
def test_ranks(ranks, tmp_path):
    reports = reports_of(__file__, ranks, tmp_path)
    for name in ("whole", "width", "time", "bond"):
        assert all(report[name] == reports[0][name] for report in reports)
    alone = ff.chain.reconstruct(DATA, 2)
    converged, objective, fidelity, _ = reports[0]["whole"]
    assert converged
    assert objective == pytest.approx(alone.objective, abs=10)
    assert fidelity == pytest.approx(alone.state.fidelity(IDEAL), abs=0.01)
    e = alone.estimate(IDEAL)
    assert reports[0]["width"] == pytest.approx(e.high - e.low, rel=0.3)
    assert (reports[0]["time"][0], reports[0]["bond"]) == (False, "ValueError")
    for name, error in {"type": "TypeError", "kind": "ValueError"}.items():
        assert [report[name] for report in reports] == ["RuntimeError", error, "RuntimeError"][
            :ranks
        ]


if __name__ == "__main__":
    one_rank(sys.argv[1])

"""Runs a test file as the ranks of an MPI job."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest


def reports_of(script, ranks, folder):
    """Each rank gets the folder, and leaves a file named for its rank there."""
    launcher = shutil.which(
        "mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.defpath}"
    )
    if launcher is None:
        pytest.skip("there is no mpiexec: pip install mpich mpi4py")
    subprocess.run(
        [launcher, "-n", str(ranks), sys.executable, script, folder], check=True, timeout=300
    )
    return [json.loads((folder / f"{rank}.json").read_text()) for rank in range(ranks)]

import os
import subprocess
import sys
from pathlib import Path

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")

HERE = Path(__file__).resolve().parent


@pytest.fixture(scope="session")
def shared():
    """Other labs' data, which may not be copied into this repository."""
    folder = Path(os.environ.get("FOCKFIT_DATA", HERE.parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"the outside data are not at {folder}; set FOCKFIT_DATA")
    return folder


@pytest.fixture(scope="session")
def python():
    """Runs code in a new interpreter, and returns what it prints."""

    def run(code, *arguments, **environment):
        path = os.pathsep.join(filter(None, [str(HERE), os.environ.get("PYTHONPATH")]))
        done = subprocess.run(
            [sys.executable, "-c", code, *map(str, arguments)],
            env={**os.environ, "PYTHONPATH": path, **environment},
            capture_output=True,
            text=True,
            timeout=600,
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return run

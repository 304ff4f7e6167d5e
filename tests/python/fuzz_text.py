"""Mutates text files for as many seconds as the argument says. `make fuzz` runs this."""

import itertools
import random
import re
import sys
import tempfile
import time
from pathlib import Path

import fockfit as ff

ROWS = [(f"{i % 4 - 1.5}", f"{i // 4 - 1.25}", f"0.{i + 101}") for i in range(12)]
SEEDS = [
    "re,im,W\n" + "".join(",".join(row) + "\n" for row in ROWS),
    "# a comment\n" + "".join(" ".join(row) + "\r\n" for row in ROWS),
    "Title\nre;im;W\n" + "".join(";".join(row).replace(".", ",") + "\n" for row in ROWS),
    "alpha\tvalue\n" + "".join(f"{x}{float(y):+}i\t{w}\n" for x, y, w in ROWS),
    ",-1.5,0.25,2\n" + "".join(f"{i}.5,0.{i}1,0.{i}2,0.{i}3\n" for i in range(4)),
]
PIECES = [
    *",;\t |\"'\n\r\0#%.-+eijd()09",
    *("nan", "inf", "1e999", "9" * 400, "\ufeff", "\u2212", "\u0663", "\x0c", "1_0", "re", "sigma"),
]


def mutants(seed, count=None):
    rng = random.Random(seed)
    for _ in itertools.islice(itertools.count(), count):
        text = rng.choice(SEEDS)
        for _ in range(rng.choice([1, 1, 2, 6])):
            at = rng.randrange(len(text) + 1) if rng.random() < 0.6 else rng.randrange(30)
            end = at + rng.choice([0, 0, 1, 1, 4, 40, 1000])
            text = text[:at] + rng.choice([*PIECES, "", "", text[at:end] * 2]) + text[end:]
        raw = text.encode(rng.choice(["utf-8"] * 8 + ["utf-16", "utf-16-le"]))
        yield raw[:-1] if rng.random() < 0.05 else raw


def check_one(folder, content):
    """Whether the file was read. Any error but a ValueError that names the file is a fault."""
    path = Path(folder) / "fuzzed.csv"
    path.write_bytes(content)
    accepted = False
    for kind in ("wigner", "heterodyne", "homodyne", "number"):
        try:
            data = ff.load(path, kind)
        except ValueError as error:
            assert "fuzzed.csv" in str(error), content
            continue
        if kind == "wigner" and b"\0" not in content:
            accepted = True
            # No row goes missing: each line that is three plain numbers is a point.
            plain = rb"(?m)^-?[\d.,]*\d([,; ])-?[\d.,]*\d\1-?\d[\d.,]*\r?$"
            assert len(data) >= len(re.findall(plain, content)), content
    return accepted


if __name__ == "__main__":
    deadline, seed, tried = time.monotonic() + float(sys.argv[1]), random.randrange(10**9), 0
    print(f"seed {seed}")
    with tempfile.TemporaryDirectory() as scratch:
        for tried, mutant in enumerate(mutants(seed), 1):  # noqa: B007
            check_one(scratch, mutant)
            if time.monotonic() > deadline:
                break
    print(f"{tried} passed, 0 failed")

"""The manual's examples run, and its reference is complete."""

import doctest
import importlib
import inspect
import pkgutil
import re
import shlex
from pathlib import Path

import pytest

import fockfit as ff
from fockfit._cli import main

ROOT = Path(__file__).resolve().parents[2]
PAGES = {page.name: page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}


def blocks(name, language):
    return re.findall(rf"```{language}\n(.*?)```", PAGES[name].read_text("utf-8"), re.DOTALL)


@pytest.mark.parametrize("name", [name for name in PAGES if blocks(name, "python")])
def test_examples(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(blocks(name, "python")), name, "exec"), {})


def test_docstrings():
    names = [
        m.name
        for m in pkgutil.walk_packages(ff.__path__, "fockfit.")
        if not m.name.endswith(("__main__", "libfockfit"))
    ]
    outcomes = [doctest.testmod(importlib.import_module(name)) for name in ["fockfit", *names]]
    assert sum(outcome.failed for outcome in outcomes) == 0
    assert sum(outcome.attempted for outcome in outcomes) > 20


def test_the_commands_run_and_every_flag_is_described(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for line in blocks("cli.md", "sh")[0].splitlines():
        assert main(shlex.split(line)[1:]) == 0
    for command in ("fit", "inspect", "simulate"):
        capsys.readouterr()
        with pytest.raises(SystemExit):
            main([command, "--help"])
        flags = set(re.findall(r"--[a-z-]+", capsys.readouterr().out)) - {"--help"}
        assert flags <= set(re.findall(r"--[a-z-]+", PAGES["cli.md"].read_text("utf-8")))


def test_every_public_name_is_in_the_reference():
    listed = re.findall(r"(?m)^::: fockfit\.(\w+)$", PAGES["python.md"].read_text("utf-8"))
    assert {name for name in dir(ff) if not name.startswith("_")} == set(ff.__all__)
    assert sorted(listed) == sorted(ff.__all__)
    assert all(inspect.getdoc(getattr(ff, name)) for name in listed)


def test_the_cpp_excerpt_is_from_the_tested_example():
    example = (ROOT / "tests/consumer/acquisition.cpp").read_text("utf-8")
    assert all(line in example for line in blocks("cpp.md", "cpp")[0].splitlines())


def test_links_lead_somewhere():
    for page in PAGES.values():
        prose = re.sub(r"(?s)```.*?```", "", page.read_text("utf-8"))
        for target, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", prose):
            linked = page.parent / target if target else page
            assert linked.exists(), (page.name, target)
            if heading:
                titles = re.findall(r"(?m)^#+ (.*)", linked.read_text("utf-8").lower())
                anchors = [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]
                assert heading in anchors, (page.name, target, heading)

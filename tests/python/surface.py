"""The public surface of the installed package. Run it to record a release, as JSON."""

import argparse
import dataclasses
import inspect
import json

import fockfit as ff
from fockfit._cli import make_parser


def parameters(function):
    """Each one as "name kind default"."""
    listed = inspect.signature(function).parameters.values()
    return [
        f"{p.name} {p.kind.name} {'required' if p.default is p.empty else repr(p.default)}"
        for p in listed
        if not p.name.startswith("_")
    ]


def members(owner):
    names = getattr(owner, "__all__", None) or dir(owner)
    fields = dataclasses.fields(owner) if dataclasses.is_dataclass(owner) else ()
    return sorted(name for name in {*names, *(f.name for f in fields)} if name[0] != "_")


def python_names(owner=ff, prefix=""):
    """The parameters of every public name, or None for one that is not called."""
    found = {}
    for name in members(owner):
        thing = getattr(owner, name, None)
        found[prefix + name] = parameters(thing) if callable(thing) else None
        if inspect.ismodule(thing) or inspect.isclass(thing):
            found.update(python_names(thing, f"{prefix}{name}."))
    return found


def flags(parser=None, prefix="fockfit"):
    """What each flag takes."""
    found = {}
    for action in (parser or make_parser())._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, command in action.choices.items():
                found.update(flags(command, name))
            continue
        for flag in action.option_strings or [action.dest]:
            found[f"{prefix} {flag}"] = {
                "takes_value": action.nargs != 0,
                "required": action.required,
                "default": repr(action.default),
                "choices": list(action.choices or []),
            }
    return found


if __name__ == "__main__":
    sections = {"python": python_names(), "flags": flags()}
    blocks = (
        ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in section.items())
        for section in sections.values()
    )
    print('{{"python": {{\n{}\n}}, "flags": {{\n{}\n}}}}'.format(*blocks))

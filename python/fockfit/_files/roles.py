"""Which column or dataset is which: by the caller's choice, by name, or by position."""

import re
from collections.abc import Mapping, Sequence
from typing import TypeAlias

from .._kinds import KINDS
from .._names import ROLE_OF, hint, key
from .source import FileError

#: The indices of the columns that play each role, one for each mode.
Roles: TypeAlias = dict[str, list[int]]
Choice: TypeAlias = Sequence[str | int] | Mapping[str, str | int | Sequence[str | int]]

_PER_MODE = ("x", "y", "alpha", "theta", "n")
_SYNONYMS = {
    "shots": "alpha",
    "re": "x",
    "im": "y",
    "value": "values",
    "beta": "alpha",
    "edges": "x_edges",
}
_PARTS = {"re": "values", "real": "values", "im": "imag", "imag": "imag", "imaginary": "imag"}


def _allowed(kind: str) -> set[str]:
    if kind == "homodyne":
        return {"theta", "x", "counts", "x_edges"}
    if kind == "heterodyne":
        return {"x", "y", "alpha", "counts", "x_edges", "y_edges"}
    imag = ["imag"] if KINDS[kind].is_complex else []
    return {"x", "y", "alpha", "values", "sigma", *KINDS[kind].inputs, *imag}


def _role(word: str, words: set[str], kind: str) -> str | None:
    role = KINDS[kind].names.get(word) or ROLE_OF.get(word)
    if word in _PARTS and KINDS[kind].is_complex:  # Of the value, if other names give the point.
        others = {ROLE_OF.get(other) for other in words - _PARTS.keys()}
        role = _PARTS[word] if "alpha" in others or {"x", "y"} <= others else role
    elif kind == "homodyne" and word in ("q", "quadrature", "quadratures", "value", "values"):
        role = "x"
    elif word == "q":  # The partner of I, the partner of p, or the Husimi function.
        role = "y" if "i" in words else "values" if kind == "husimi" else "x"
        if kind == "husimi" and {"p", "husimi"} <= words:
            role = "x"
    elif kind == "heterodyne" and word in ("quadrature", "data"):
        role = "y" if word == "quadrature" else "alpha"
    return role if role in _allowed(kind) else None


def by_name(names: Sequence[str], kind: str) -> Roles:
    """The roles that the names give away. Several names for one role must be numbered modes."""
    keys = [key(name) for name in names]
    words = {word for word, _ in keys}
    roles: Roles = {}
    for index in sorted(range(len(keys)), key=lambda i: keys[i][1]):
        if role := _role(keys[index][0], words, kind):
            roles.setdefault(role, []).append(index)
    return roles


def by_hint(names: Sequence[Sequence[str]], kind: str) -> Roles:
    """The roles that one word in a longer name hints at, as in "drive_amp_re".

    Each column has a list of names. A role is left out if the hints at it are not numbered modes.
    """
    roles: Roles = {}
    modes: dict[int, int] = {}
    for index, own in enumerate(names):
        for name in own:
            if (role := hint(name)) in _allowed(kind) and index not in modes:
                roles.setdefault(str(role), []).append(index)
                modes[index] = key(name)[1]
    return {
        role: sorted(found, key=modes.__getitem__)
        for role, found in roles.items()
        if len({modes[i] for i in found}) == len(found)
    }


def check_distinct(roles: Roles, names: Sequence[str], chosen: Roles) -> None:
    """Refuse to guess between two candidates."""
    for role, indices in roles.items():
        modes = {key(names[i])[1] for i in indices}
        if role not in chosen and len(indices) > (len(modes) if role in _PER_MODE else 1):
            raise FileError(
                f"{[names[i] for i in indices]} could each be the {role}: choose with columns= "
                f"(--columns {role}=NAME)"
            )
    if "alpha" in roles and {"x", "y"} <= roles.keys():
        raise FileError("both alpha and x, y are there: choose with columns= (--columns)")


def missing(roles: Roles, kind: str) -> list[str]:
    """The roles that a kind needs and has not got."""
    if kind == "homodyne":
        needed = ["theta", "counts" if "x_edges" in roles and "x" not in roles else "x"]
    elif "x_edges" in roles:
        needed = ["y_edges", "counts"]
    else:
        needed = [] if "alpha" in roles else ["x", "y"]
        needed += [] if KINDS[kind].are_shots else [*KINDS[kind].inputs, "values"]
    return [role for role in needed if role not in roles]


def by_position(is_complex: Sequence[bool], kind: str, modes: int | None) -> Roles | None:
    """The usual order: the point of each mode, its n, then the value. None if that is unclear."""
    own = KINDS[kind]
    points = sum(is_complex[:-1] if own.is_complex else is_complex)
    if points and (kind == "homodyne" or not all(is_complex[:points])):
        return None
    each = ["theta", "x"] if kind == "homodyne" else ["alpha"] if points else ["x", "y"]
    modes = points or modes or 1
    order = each * modes + [role for role in own.inputs for _ in range(modes)]
    order += [] if own.are_shots else ["values"]
    if own.is_complex and len(is_complex) == len(order) + 1 and not is_complex[-1]:
        order.append("imag")
    if len(order) != len(is_complex):
        return None
    return {role: [i for i, one in enumerate(order) if one == role] for role in order}


def find(names: Sequence[str], wanted: str | int) -> int:
    """The index of a column or dataset, from its name in any case or its number from 0."""
    if isinstance(wanted, str):
        plain = wanted.strip().lstrip("/")
        lower = [name.lower() for name in names]
        leaves = [name.rpartition("/")[2] for name in lower]
        for known, sought in (
            (list(names), plain),
            (lower, plain.lower()),
            (leaves, plain.lower()),
        ):
            matches = [i for i, name in enumerate(known) if name == sought]
            if len(matches) == 1:
                return matches[0]
    if re.fullmatch(r"[0-9]{1,9}", str(wanted).strip()) and int(wanted) < len(names):
        return int(wanted)
    raise FileError(f"columns: {wanted!r} names no single one of {list(names)[:40]}")


def by_choice(choice: Choice, names: Sequence[str], is_complex: Sequence[bool], kind: str) -> Roles:
    """The caller's mapping of roles to names, or list of names in the usual order."""
    if isinstance(choice, Mapping):
        roles = {
            _SYNONYMS.get(role, role): [
                find(names, one) for one in ([wanted] if isinstance(wanted, str | int) else wanted)
            ]
            for role, wanted in choice.items()
        }
        if unknown := roles.keys() - _allowed(kind):
            raise FileError(
                f"columns: {kind} data have {sorted(_allowed(kind))}, not {sorted(unknown)}"
            )
        return roles
    picked = [find(names, one) for one in choice]
    spare = "counts" if KINDS[kind].are_shots else "sigma"
    for extra in (0, 1):
        main = [is_complex[i] for i in picked[: len(picked) - extra]]
        for modes in range(1, len(picked) + 1):
            if order := by_position(main, kind, modes):
                roles = {role: [picked[i] for i in places] for role, places in order.items()}
                return {**roles, spare: picked[-1:]} if extra else roles
    raise FileError(f"columns: {list(choice)} do not make {kind} data")

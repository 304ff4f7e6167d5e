"""What the names and units that labs use stand for."""

import math
import re
import unicodedata

_PARTS = ("", "alpha", "beta", "a", "s", "shot", "shots", "part", "disp", "displacement")
_AXES = ("", "vec", "vector", "s", "axis", "vals", "values", "list")
_NAMES = {
    "x": {
        *(w for p in _PARTS for re_ in ("re", "real") for w in (re_ + p, p + re_)),
        *("x" + a for a in _AXES),
        *("i", "alphax", "alphar", "inphase"),
    },
    "y": {
        *(w for p in _PARTS for im in ("im", "imag", "imaginary") for w in (im + p, p + im)),
        *(y + a for y in "yp" for a in _AXES),
        *("alphay", "alphai"),
    },
    "alpha": {
        "alpha",
        "alphas",
        "beta",
        "shot",
        "shots",
        "displacement",
        "displacements",
        "points",
    },
    "values": {
        *("value", "values", "val", "w", "wigner", "wignerdata", "parity", "husimi", "qfunc"),
        *("z", "signal", "data", "probability", "prob", "walpha", "qalpha"),
    },
    "sigma": {"sigma", "std", "stderr", "err", "error", "errors", "uncertainty", "sd"},
    "counts": {"count", "counts", "weight", "weights", "hist", "histogram"},
    "theta": {"theta", "thetas", "phase", "phases", "phi", "angle", "angles", "lophase"},
    "n": {"n", "photons", "photonnumber"},
    "x_edges": {"xedges"},
    "y_edges": {"yedges"},
}
ROLE_OF = {name: role for role, names in _NAMES.items() for name in names}
#: The first table that knows a word of a name counts.
#: A q before a number is a qubit.
_HINTS = (
    dict.fromkeys(("theta", "phase", "phi", "angle", "\u03b8", "\u03c6"), "theta"),
    {"re": "x", "real": "x", "im": "y", "imag": "y", "imaginary": "y"},
    {"x": "x", "y": "y"},
    {"i": "x", "q": "y"},
)
#: With one of these words, a name is of something about the points.
_NO_POINTS = {
    *("err", "error", "std", "sigma", "offset", "edges", "index"),
    *("min", "max", "start", "stop", "step", "n", "num"),
}
_GREEK = {
    "\u03b1": "alpha",
    "\u03b2": "beta",
    "\u03b8": "theta",
    "\u03c6": "phi",
    "\u03c3": "sigma",
    "\u03c7": "chi",
}
#: Radians in each unit of angle. The first that a label holds counts.
_ANGLES = {
    r"deg(?:rees?|s)?|\u00b0": math.pi / 180,
    r"mrad": 1e-3,
    r"turns?|cycles?|\(?2 ?(?:pi|\u03c0)\)?": 2 * math.pi,
    r"pi|\u03c0": math.pi,
    r"rad(?:ians?)?": 1.0,
}
_ANY_ANGLE = "|".join(_ANGLES)


def key(name: str) -> tuple[str, int]:
    """A name without case, units and punctuation, and its mode number."""
    plain = unicodedata.normalize("NFKC", name.rpartition("/")[2] or name).lower()
    if unit := re.search(rf"(/\s*(m?v|a\.?u\.?|%)|[/_ ]\s*({_ANY_ANGLE}))$", name.lower()):
        plain = name.lower()[: unit.start()].rpartition("/")[2]
    plain = re.sub(r"\[.*?\]|\((?!\s*(?:alpha|beta|chi|[\u03b1\u03b2\u03c7])).*?\)", "", plain)
    for letter, spelled in _GREEK.items():
        plain = plain.replace(letter, spelled)
    digits = re.search(r"[0-9]{1,3}", plain)
    return re.sub(r"[^a-z]", "", plain), int(digits[0]) if digits else -1


def hint(name: str) -> str | None:
    """The role "x", "y" or "theta", if a word of a name stands for it, and none speaks against."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name.rpartition("/")[2]).lower()
    words = set(re.findall(r"q\d+|[a-z]+|\u03b8|\u03c6", spaced))
    for table in _HINTS if not words & _NO_POINTS else ():
        if found := {table[word] for word in words if word in table}:
            return found.pop() if len(found) == 1 else None
    return None


def plane_axis(name: object) -> str | None:
    """Whether this names the axis "x" or "y" of phase space."""
    word = key(name)[0] if isinstance(name, str) else ""
    role = "y" if word == "q" else ROLE_OF.get(word)
    return role if role in ("x", "y") else None


def plane_axes(first: object, second: object) -> tuple[str, str] | None:
    """("x", "y") or ("y", "x"), if the names of a matrix's axes tell. One name is enough."""
    axes = [plane_axis(first), plane_axis(second)]
    if {key(str(first))[0], key(str(second))[0]} == {"q", "p"}:  # Here Q is no partner of I.
        axes = ["x", "y"] if key(str(first))[0] == "q" else ["y", "x"]
    if axes[0] == axes[1]:
        return None
    return ("x", "y") if axes[0] == "x" or axes[1] == "y" else ("y", "x")


def radians_in(label: str) -> float:
    """The unit of angle that a label holds, such as "Phase (deg)". Without one it is 1."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label).lower()
    words = re.sub(r"deg|\u00b0", r" \g<0>", words)
    if re.search(r"\d *(\.\.|to|-|,) *\d* *(pi|\u03c0)", words):  # A range, such as 0..2pi.
        return 1.0
    found = (size for unit, size in _ANGLES.items() if re.search(_alone(unit), words))
    return next(found, 1.0)


def _alone(pattern: str) -> str:
    return rf"(?<![a-z])(?:{pattern})(?![a-z])"


def printable(text: str) -> str:
    """With escapes for the characters by which a name from a file could steer a terminal."""
    return "".join(one if one.isprintable() else ascii(one)[1:-1] for one in text)


def is_percent(label: str) -> bool:
    """Whether a label, such as "parity (%)", says that its numbers are percentages."""
    return re.search(r"(%|per ?cent)\s*[)\]]?\s*$", label.lower()) is not None

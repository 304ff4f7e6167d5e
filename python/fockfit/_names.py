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


def is_percent(label: str) -> bool:
    """Whether a label, such as "parity (%)", says that its numbers are percentages."""
    return re.search(r"(%|per ?cent)\s*[)\]]?\s*$", label.lower()) is not None

"""The choice of one channel from a stack, or of the difference of two."""

import itertools
import math
import re
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._inputs.arguments import integer
from .source import FileError

#: 2, (2, 3) or "2-3", a label or "all". Commas separate the choices for several stacks.
Channel: TypeAlias = int | str | Sequence[int | str]
#: One index, two for their difference, or none for all.
Pick: TypeAlias = tuple[int, ...]

_HOW = "Choose with channel= (--channel): one, as in 0, a difference, as in 0-1, or all"
#: Frames differ at this many standard deviations, which are judged from at most this many shots.
_SIGNIFICANT, _MOST_SHOTS = 7, 10**5


class Channels:
    """Hands out the caller's choices, one to each stack that is met."""

    def __init__(self, given: Channel | None) -> None:
        if isinstance(given, list | tuple):
            if len(given) not in (1, 2):
                raise ValueError(f"channel must be one, or a pair for a difference; got {given}")
            given = "-".join(map(self._word, given))
        self.given = given
        self.left = [] if given is None else [w.strip() for w in self._word(given).split(",")]
        self.chosen: list[str] = []
        self.doubts: list[str] = []

    @staticmethod
    def _word(given: Any) -> str:
        return given if isinstance(given, str) else str(integer("channel", given, 0))

    def pick(self, where: str, count: int, labels: Sequence[str] = ()) -> Pick:
        """For a stack of ``count``, which is described by ``where``."""
        known = f"{where} has {count} channels" + (f", {list(labels)[:12]}" if labels else "")
        if not self.left:
            how = _HOW + ", after a comma" * bool(self.chosen)
            raise FileError(f"{known}. {how}. If they are a sweep, name it with along= (--along)")
        word = self.left.pop(0)

        def index(part: str) -> int:
            if re.fullmatch(r"[0-9]{1,9}", part := part.strip()):
                return int(part) if int(part) < count else -1
            return list(labels).index(part) if part in labels else -1

        cuts = [(word[: m.start()], word[m.end() :]) for m in re.finditer("-", word)]
        for parts in [(word,), *cuts]:
            pick = tuple(map(index, parts))
            if min(pick) >= 0 and len(set(pick)) == len(pick):
                self.chosen.append(f"{' minus '.join(parts)} of {where}")
                return pick
        if word != "all":
            raise FileError(f"channel {word!r} is none of them: {known}, numbered from 0. {_HOW}")
        self.chosen.append(f"all of {where}")
        return ()

    def marked_axes(self, ndim: int) -> list[int] | None:
        """The axes of the stacks, if the caller has marked the others with colons."""
        if ":" not in self.left:
            return None
        if len(self.left) != ndim:
            raise FileError(f"channel has colons, and so needs an entry for each of {ndim} axes")
        axes = [axis for axis, word in enumerate(self.left) if word != ":"]
        self.left = [self.left[axis] for axis in axes]
        return axes

    def check_used(self) -> None:
        """Refuse a choice that had no effect."""
        if self.left:
            further = " further" if self.chosen else ""
            raise FileError(f"channel {self.left[0]!r} was given, but there is no{further} stack")

    def picked(self, role: str, stack: NDArray[Any], axis: int, pick: Pick) -> NDArray[Any]:
        """Without that axis. All channels give their mean, or their total counts."""
        if len(pick) == 1:
            return stack[(slice(None),) * axis + pick]
        if role == "counts" and pick:
            raise FileError("channel asks for a difference, but that of two histograms is none")
        parts = np.moveaxis(stack, axis, 0)[list(pick) or slice(None)]
        parts = parts.astype(np.result_type(parts, float))  # Unsigned numbers would wrap round.
        if role == "sigma":
            return np.asarray(np.sqrt((parts**2).sum(axis=0)) / (1 if pick else len(parts)))
        if not pick:
            self.compare(role, parts)
            return np.asarray(parts.sum(axis=0) if role == "counts" else parts.mean(axis=0))
        if role not in ("values", "imag"):
            self.doubts.append(
                "The shots are differences of two channels. That is right for the two outputs of a "
                "balanced detector. Those of two runs do not subtract: give a vacuum as vacuum=."
            )
        return np.asarray(parts[0] - parts[1])

    def compare(self, role: str, frames: NDArray[Any]) -> None:
        """Doubt that frames are of one state, if neighbouring points leave their mean together."""
        frames = frames.reshape(len(frames), -1)
        if role not in ("values", "imag", "counts"):  # Shots are compared by their histograms.
            parts = np.nan_to_num([frames[:, :_MOST_SHOTS].real, frames[:, :_MOST_SHOTS].imag])
            frames = np.hstack(
                [[np.histogram(one, 32, (p.min(), p.max()))[0] for one in p] for p in parts]
            )
        apart = np.nan_to_num(frames - frames.mean(axis=0))
        shared = (apart[:, 1:] * apart[:, :-1].conj()).real.sum()
        # For independent Gaussian errors, each step to the fourth power has the mean 12 sigma^4.
        if shared > _SIGNIFICANT * np.sqrt((abs(np.diff(apart)) ** 4).sum() / 12):
            self.doubts.append(
                f"The fit is of {self.chosen[-1]}, but those differ by more than their noise. So "
                "it mixes different states: take one at a time with channel= (--channel)."
            )


def axes_beyond(name: str, shape: Sequence[int], fitting: Sequence[set[Any]]) -> list[int]:
    """The axes that are left over, once others have a shape from the first set that they can."""
    for shapes in fitting:
        ndim = len(next(iter(shapes)))
        every = itertools.combinations(range(len(shape)), ndim)
        kept = [axes for axes in every if tuple(shape[k] for k in axes) in shapes]
        if len(kept) > 1 and math.prod(shape) > math.prod(shape[k] for k in kept[0]):
            raise FileError(
                f"it is ambiguous which axis of {name}, of the shape {tuple(shape)}, holds the "
                "channels. Mark the others with colons, as in channel=':,:,0' (--channel :,:,0)"
            )
        if kept:
            return [axis for axis in range(len(shape)) if axis not in kept[0]]
    return []

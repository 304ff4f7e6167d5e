"""A number with its confidence interval."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np

#: Error bars that differ by less than this share of the interval are quoted as the larger one.
_NEARLY_SYMMETRIC = 0.1
#: Numbers that are all this small get an exponent, and so do those with an error this large.
_SMALL, _LARGE = 1e-3, 1e6


@dataclass(frozen=True, repr=False)
class Estimate:
    """A quantity with its confidence interval. It prints as "0.961 ± 0.021 (95%)".

    It takes a format, as in ``f"{e:.2f}"``.
    For a quantity that is an array, the first three fields are arrays of its shape.

    Attributes:
        value: The best single number.
        low: The lower end of the interval.
        high: The upper end.
        level: In this share of experiments, or more, the interval holds the truth.
    """

    value: Any
    low: Any
    high: Any
    level: float = 0.95

    @classmethod
    def _stacked(cls, rows: Sequence[Sequence[float]], shape: tuple[int, ...]) -> "Estimate":
        """From the four fields of each entry."""
        value, low, high = np.transpose(rows)[:3].reshape(3, *shape)
        return cls(value, low, high, rows[0][3]) if shape else cls(*rows[0])

    @property
    def error(self) -> Any:
        """A standard error: that of a normal variable whose interval would reach as far."""
        reach = np.maximum(self.high - self.value, self.value - self.low)
        error = reach / NormalDist().inv_cdf((1 + self.level) / 2)
        return error if error.ndim else float(error)

    def __float__(self) -> float:
        """The value."""
        return float(self.value)

    def __format__(self, spec: str) -> str:
        """With a format such as ".3f", all the numbers take it."""
        return f"{self._quoted(spec)} ({100 * self.level:.10g}%)"

    def _quoted(self, spec: str) -> str:
        if np.ndim(self.value):
            entries = zip(self.value, self.low, self.high, strict=True)
            return f"[{', '.join(Estimate(*one)._quoted(spec) for one in entries)}]"
        below, above = self.value - self.low, self.high - self.value
        widest, unit, suffix = max(below, above), 1.0, ""
        if not spec and not 0 < widest < math.inf:
            spec = ".6g"
        elif not spec:  # Two digits of the larger error.
            largest = max(abs(self.value), widest)
            power, lead = (math.floor(math.log10(x)) for x in (widest, largest))
            if largest < _SMALL or widest >= _LARGE:
                unit, suffix, power = 10.0**lead, f"e{lead}", power - lead
            spec = f".{max(1 - power, 0)}f"
        value, below_text, above_text, widest_text = (
            format(x / unit, spec) + suffix for x in (self.value, below, above, widest)
        )
        symmetric = abs(above - below) <= _NEARLY_SYMMETRIC * (above + below)
        if not symmetric and (suffix or self.value < 0):  # Three signs in a row are hard to read.
            low, high = (format(x / unit, spec) + suffix for x in (self.low, self.high))
            return f"{value}, from {low} to {high}"
        errors = f"± {widest_text}" if symmetric else f"+{above_text} -{below_text}"
        return f"{value} {errors}"

    def __repr__(self) -> str:
        """As a physicist would quote it."""
        return format(self)

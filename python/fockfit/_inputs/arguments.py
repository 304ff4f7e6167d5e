"""The arguments that many functions share: numbers, counts and dims."""

import math
import operator
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any, Literal, TypeAlias

import numpy as np

from .arrays import ROUNDING

#: Levels per mode: one number for all modes, or one each.
Dims: TypeAlias = int | Sequence[int]
#: In place of dims: those that the data call for.
Auto: TypeAlias = Literal["auto"]


def _scalar(name: str, value: Any) -> Any:
    """The number in an array of one entry, of any library."""
    if not hasattr(value, "item") or math.prod(getattr(value, "shape", (0,))) != 1:
        return value
    if np.ma.is_masked(value):
        raise ValueError(f"{name} is masked")
    return value.item()


def integer(name: str, value: Any, least: int = 1, most: int = 2**62) -> int:
    """A whole number within limits. Whole floats such as 1e6 will do."""
    value = _scalar(name, value)
    if isinstance(value, float | np.floating) and float(value).is_integer():
        value = int(value)
    if isinstance(value, bool) or not hasattr(value, "__index__") or np.ndim(value):
        raise TypeError(f"{name} must be a whole number, got {value!r}")
    whole = operator.index(value)
    if whole < least:
        rule = "positive" if least == 1 else f"at least {least}"
        raise ValueError(f"{name} must be {rule}, got {whole}")
    if whole > most:
        raise ValueError(f"{name} must be at most {most}, got {whole}")
    return whole


def complex_number(name: str, value: Any) -> complex:
    """A number of any type."""
    value = _scalar(name, value)
    if not (isinstance(value, str) or is_sequence(value)):
        with suppress(TypeError):
            return complex(value)
    raise TypeError(f"{name} must be a number, got {value!r}")


def number(name: str, value: Any) -> float:
    """A real number that is not NaN."""
    z = complex_number(name, value)
    if math.isnan(z.real):
        raise ValueError(f"{name} must be a number, got NaN")
    if not abs(z.imag) <= ROUNDING * abs(z.real):
        raise TypeError(f"{name} must be a real number, got {value!r}")
    return z.real


def seed_of(seed: Any) -> int:
    """A seed of 64 bits."""
    return integer("seed", seed, 0, 2**64 - 1)


def generator(seed: Any, *purpose: int) -> np.random.Generator:
    """Random numbers unrelated to the caller's ``default_rng(seed)``, which may have made alpha."""
    return np.random.default_rng(np.random.SeedSequence(seed_of(seed), spawn_key=(0xF0C, *purpose)))


def runtime_of(device: Any, threads: Any) -> tuple[str, int]:
    """Where the core is to run."""
    if not isinstance(device, str):
        raise TypeError(f"device must be 'auto', 'cpu', 'cuda' or 'cuda:N', got {device!r}")
    return device, 0 if threads is None else integer("threads", threads, 1, 1024)


def is_sequence(value: object) -> bool:
    """Whether this has one entry per mode, and is not one number for all."""
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


def dims_for(dims: Any, modes: int) -> tuple[int, ...]:
    """One entry per mode. The core checks that a sequence has the right length."""
    if not is_sequence(dims):
        return (integer("dims", dims),) * modes
    if len(dims) == 0:
        raise ValueError("dims is empty")
    return tuple(integer("dims", d) for d in dims)


def numbers_list(name: str, value: Any) -> list[float]:
    """One real number for all modes, or one each."""
    return [number(name, one) for one in (value if is_sequence(value) else [value])]


def names_of(name: str, given: object, example: str) -> list[str]:
    """Words in any collection, or in one string with commas. The core checks what they are."""
    if isinstance(given, str):
        return [word.strip() for word in given.split(",")]
    if isinstance(given, Iterable) and not isinstance(given, Mapping):
        words = list(given)
        if all(isinstance(word, str) for word in words):
            return words
    raise TypeError(f"{name} must be names, such as {example}; got {given!r}")

"""States as arguments, with the dims that they carry, and the noise that they can describe."""

import itertools
import math
import operator
from typing import Any, TypeAlias

import numpy as np

from .arguments import Dims, dims_for, integer, is_sequence, number
from .arrays import Array, Table, as_array, reshaped, table, to_host
from .devices import on_device

#: A ket, a density matrix, a ``qutip.Qobj`` or a `Result`.
State: TypeAlias = Any
#: Thermal photons or a density matrix: one for all modes, or a list with one each.
Noise: TypeAlias = Any

_Levels: TypeAlias = tuple[int, ...]

#: A mode with at most this many levels may be a qubit or a transmon.
_FEW_LEVELS = 3
#: A share of a norm that changes no fit.
_NEGLIGIBLE = 1e-3


def _is_qobj(value: object) -> bool:
    return hasattr(value, "full") and hasattr(value, "dims")


def _is_result(value: object) -> bool:
    return hasattr(value, "rho") and hasattr(value, "gap")


def is_function(value: object) -> bool:
    """A ``qutip.Qobj`` can be called too."""
    return callable(value) and not _is_qobj(value)


def own_dims(state: State) -> _Levels | None:
    """The dims that a state gives for itself, if any. Those of xarray are names, not levels."""
    dims = state.dims[0] if _is_qobj(state) else getattr(state, "dims", None)
    if isinstance(dims, list | tuple) and dims and all(hasattr(d, "__index__") for d in dims):
        return tuple(int(d) for d in dims)
    return None


def _array(name: str, state: State) -> Array:
    """A ket as a column, or a density matrix."""
    plain = state.full() if _is_qobj(state) else state.rho if _is_result(state) else state
    array = as_array(name, plain)
    if array.ndim not in (1, 2) or (array.ndim == 2 and array.shape[1] not in (1, len(array))):
        raise ValueError(f"{name} must be a ket or a square matrix, got the shape {array.shape}")
    if _is_qobj(state) and math.prod(own_dims(state) or ()) != len(array):
        raise ValueError(
            f"{name} has {len(array)} rows for the dims {state.dims[0]}, so it is not in the plain "
            "Fock basis. Restricted excitations and superoperators cannot be read"
        )
    return reshaped(array, len(array), -1)


def _table(array: Array) -> Table:
    return table(array, array.shape[1])


def _is_regrouping(a: _Levels, b: _Levels) -> bool:
    """Whether one has the modes of the other, with some neighbours taken together."""
    first, second = (set(itertools.accumulate(dims, operator.mul, initial=1)) for dims in (a, b))
    return max(first) == max(second) and (first <= second or second <= first)


def state_table(name: str, state: State, dims: _Levels | None = None) -> Table:
    """A state. One that knows of several modes must match ``dims``."""
    own = own_dims(state)
    if own and dims and len(own) > 1 and not _is_regrouping(own, dims):
        raise ValueError(f"{name} has the dims {own}, which do not match dims={dims}")
    return _table(_array(name, state))


def state_and_dims(state: State, dims: Dims | None) -> tuple[Table, _Levels]:
    """A state with its dims, where no data say how many modes there are."""
    own, given = own_dims(state), state_table("state", state)
    if dims is None:
        return given, own or (given.rows,)
    if is_sequence(dims):
        levels = dims_for(dims, 0)
    else:
        d = integer("dims", dims)
        modes = max(round(math.log(given.rows, d)), 1) if d > 1 else 1
        levels = (d,) * (modes if d**modes == given.rows else 1)
    if own and len(own) > 1 and own != levels and given.rows > 1:
        raise ValueError(f"state has the dims {own}, which do not match dims={levels}")
    return given, levels


def _is_reordered(a: _Levels, b: _Levels) -> bool:
    """Whether two modes have changed places: the smaller one is alike in both, but elsewhere."""
    return any(
        a[i] > a[j] and b[i] < b[j] and (a[j] == b[i] or max(a[j], b[i]) <= _FEW_LEVELS)
        for i, j in itertools.permutations(range(len(a)), 2)
    )


def _dims_beside(name: str, state: State, size: int, other: _Levels) -> _Levels:
    """A state's dims, which must be those of ``other`` but for the cutoffs."""
    own = own_dims(state)
    if _is_regrouping(own or (size,), other):
        return other
    if own is None or len(own) == 1:
        each = round(size ** (1 / len(other)))
        if len(set(other)) == 1 and each ** len(other) == size and (own is None or len(other) == 1):
            return (each,) * len(other)
        raise ValueError(f"{name} has {size} levels, which do not match the dims {other}")
    if len(own) != len(other) or _is_reordered(own, other):
        raise ValueError(f"{name} has the dims {own}, whose modes are not those of dims {other}")
    return own


def _recut(array: Array, own: _Levels, dims: _Levels) -> Table:
    """The same amplitudes under other cutoffs. The core does that itself for one mode."""
    return _table(array if own == dims or len(dims) == 1 else _cut_or_padded(array, own, dims))


def _cut_or_padded(array: Array, own: _Levels, dims: _Levels) -> Array:
    sides = 1 if array.shape[1] == 1 else 2
    shared = tuple(slice(min(pair)) for pair in zip(own, dims, strict=True)) * sides
    recut = np.zeros(dims * sides, complex)
    recut[shared] = to_host(array).reshape(own * sides)[shared]
    return recut.reshape(math.prod(dims), -1)


def state_within(name: str, state: State, dims: _Levels) -> Table:
    """A state that is padded or cut to ``dims``, if it has other cutoffs."""
    array = _array(name, state)
    return _recut(array, _dims_beside(name, state, len(array), dims), dims)


def whole_state_within(name: str, state: State, dims: _Levels) -> Table:
    """As `state_within`, but it refuses to cut off weight that the core would not learn of."""
    array = _array(name, state)
    own = _dims_beside(name, state, len(array), dims)
    if own != dims and len(dims) > 1:
        cut = _cut_or_padded(array, own, dims)
        if np.linalg.norm(cut) < (1 - _NEGLIGIBLE) * np.linalg.norm(to_host(array)):
            raise ValueError(f"{name} has the dims {own}, and weight past dims={dims}: raise those")
    return _recut(array, own, dims)


def observable_within(observable: State, dims: _Levels, name: str = "observable") -> Table:
    """The part of a matrix, or of a ket's projector, that acts on the states in ``dims``."""
    array = to_host(_array(name, observable))
    own = _dims_beside(name, observable, len(array), dims)
    if own == dims:
        return _table(array)
    if not np.isfinite(array).all():
        raise ValueError(f"{name} holds NaN or infinity")
    if array.shape[1] > 1:
        if any(given < d for given, d in zip(own, dims, strict=True)):
            raise ValueError(f"{name} has the dims {own}, and so is not defined on all of {dims}")
        return _table(_cut_or_padded(array, own, dims))
    if not array.any():
        raise ValueError(f"{name} must have a positive norm, got 0")
    scaled = array / abs(array).max()
    ket = _cut_or_padded(scaled / np.linalg.norm(scaled), own, dims)
    return _table(ket @ ket.conj().T)


def comparable(states: dict[str, State]) -> list[Table]:
    """States by name, padded to the same cutoffs."""
    arrays = {name: _array(name, state) for name, state in states.items()}
    known = [own_dims(states[name]) or (len(array),) for name, array in arrays.items()]
    finest = max(known, key=len)
    own = {name: _dims_beside(name, states[name], len(arrays[name]), finest) for name in states}
    dims = tuple(map(max, zip(*own.values(), strict=True)))
    return [_recut(array, own[name], dims) for name, array in arrays.items()]


def noise_list(noise: Noise) -> list[float | Table]:
    """One entry for all modes, or one each."""
    if _is_qobj(noise) or on_device(noise) or not is_sequence(noise):
        return [_one_noise(noise)]
    if len(noise) == 0:
        raise ValueError("noise is empty")
    if all(not _is_qobj(row) and np.ndim(row) == 1 for row in noise):
        return [_one_noise(noise)]
    return [_one_noise(one) for one in noise]


def _one_noise(noise: Noise) -> float | Table:
    if _is_qobj(noise):
        return state_table("noise", noise.proj() if noise.isket else noise)
    if is_sequence(noise) or _is_result(noise):
        return state_table("noise", noise)
    return number("noise", noise)

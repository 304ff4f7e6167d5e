"""The state of a chain, and the chains that have names."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._fits import store
from .._inputs.arguments import integer, is_sequence
from .._inputs.arrays import AUTO, ROUNDING, ArrayLike, Table, as_array, frozen, table, to_host

#: By mode. Each is a square matrix or a ``qutip.Qobj``.
Operators: TypeAlias = Mapping[int, Any]

_CONTENT = "fockfit chain"
#: Raise this when what is stored changes, and keep reading every earlier version.
_FORMAT_VERSION = 1


class State:
    """A product of tensors over their bonds, with every purification index traced out.

    Args:
        tensors: One for each mode, indexed [left, level, purification, right], of any norm. The
            bonds at the two ends have size 1.
    """

    def __init__(self, tensors: Sequence[ArrayLike]) -> None:
        if not is_sequence(tensors):
            raise TypeError(f"tensors must be a list of arrays, got {type(tensors).__name__}")
        self._tensors = [_tensor(k, one) for k, one in enumerate(tensors)]
        self._native = _core.ChainState(self._tensors)

    @property
    def tensors(self) -> list[NDArray[np.complex128]]:
        """Read-only copies of those that were given."""
        return list(self._tensors)

    @property
    def dims(self) -> tuple[int, ...]:
        """The levels of each mode."""
        return tuple(one.shape[1] for one in self._tensors)

    @cached_property
    def purity(self) -> float:
        """Tr rho^2."""
        return self._native.purity(AUTO)

    def dense(self) -> NDArray[np.complex128]:
        """Return the whole density matrix, if memory can hold it."""
        return self.reduced(range(len(self._tensors)))

    def reduced(self, modes: int | Sequence[int]) -> NDArray[np.complex128]:
        """Return the density matrix of these modes, in this order."""
        listed: Any = modes if is_sequence(modes) else [modes]
        flat = self._native.reduced([integer("modes", mode, 0) for mode in listed], AUTO)
        return flat.reshape(round(flat.size**0.5), -1)

    def expect(self, operators: Operators) -> Any:
        """Return the mean of a product of operators, by mode: a float if all are Hermitian."""
        tables = operator_tables(operators)
        mean = self._native.expect(tables, AUTO)
        return mean.real if all(_is_hermitian(one.owner) for one in tables.values()) else mean

    def fidelity(self, pure_chain: "State") -> float:
        """Return ``<psi|rho|psi>`` for a pure chain, which may have other numbers of levels."""
        if not isinstance(pure_chain, State):
            raise TypeError(f"pure_chain must be a chain.State, got {type(pure_chain).__name__}")
        return self._native.fidelity(pure_chain._native, AUTO)

    def save(self, path: store.FilePath) -> None:
        """Write the tensors to ``path``, atomically, as an archive for numpy.load."""
        write(path, self, {})

    @classmethod
    def load(cls, path: store.FilePath) -> "State":
        """Read what `save` wrote, or the state of a saved `Result`."""
        with read(path) as stored:
            return state_in(stored)

    def __reduce__(self) -> tuple[type["State"], tuple[list[NDArray[np.complex128]]]]:
        """Pickle by the tensors."""
        return State, (self._tensors,)

    def __repr__(self) -> str:
        """The sizes."""
        return f"<chain.State: {sizes_of(self)}>"


def _tensor(mode: int, given: ArrayLike) -> NDArray[np.complex128]:
    array = to_host(as_array(f"tensors[{mode}]", given))
    if array.ndim != 4:
        raise ValueError(
            f"tensors[{mode}] must have the axes [left, level, purification, right], got the shape "
            f"{array.shape}. A pure chain has a purification axis of length 1"
        )
    return np.asarray(frozen(np.ascontiguousarray(array, complex)))


def _is_hermitian(matrix: NDArray[Any]) -> bool:
    return bool(abs(matrix - matrix.conj().T).max() <= ROUNDING * abs(matrix).max())


def operator_tables(operators: Operators) -> dict[int, Table]:
    """The core checks them against the dims."""
    if not isinstance(operators, Mapping):
        raise TypeError(
            f"operators must be a dict of matrices by mode, got {type(operators).__name__}"
        )
    tables = {}
    for mode, given in operators.items():
        name = f"operators[{mode}]"
        matrix = to_host(as_array(name, given.full() if hasattr(given, "full") else given))
        if matrix.ndim != 2:
            raise ValueError(f"{name} must be a square matrix, got the shape {matrix.shape}")
        tables[integer("a mode of operators", mode, 0)] = table(matrix, matrix.shape[1])
    return tables


def bond_of(state: State) -> int:
    """The largest."""
    return max(map(len, state.tensors))


def sizes_of(state: State) -> str:
    """In words."""
    levels = sorted({min(state.dims), max(state.dims)})
    return (
        f"{len(state.dims)} modes of {' to '.join(map(str, levels))} levels, bond {bond_of(state)}"
    )


def write(path: store.FilePath, state: State, more: dict[str, Any]) -> None:
    """The tensors lie end to end, so that a file has the same few names for any length."""
    shapes = np.array([one.shape for one in state.tensors])
    entries = np.concatenate([one.ravel() for one in state.tensors])
    store.write(path, _CONTENT, _FORMAT_VERSION, {"shapes": shapes, "entries": entries, **more})


def read(path: store.FilePath) -> Any:
    """As `store.read`."""
    return store.read(path, _CONTENT, _FORMAT_VERSION)


def state_in(stored: dict[str, NDArray[Any]]) -> State:
    """Of a stored file."""
    shapes, entries = stored["shapes"], stored["entries"]
    if shapes.dtype.kind != "i" or shapes.ndim != 2 or shapes.shape[1] != 4 or (shapes < 1).any():
        raise ValueError("shapes is not four positive sizes for each mode")
    ends = np.cumsum(shapes.prod(axis=1, dtype=float))
    if entries.shape != tuple(ends[-1:]):
        raise ValueError("entries does not fill the shapes")
    parts = np.split(entries, ends[:-1].astype(int))
    return State([part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)])


def cluster(n: int) -> State:
    """The cluster state: |+> on each of n modes, then CZ on each pair of neighbours."""
    return State(_core.ChainState.cluster(integer("n", n)).tensors())


def ladder(n: int) -> State:
    """The cluster state of a ladder: CZ on the rungs (2j, 2j + 1) and the legs (k, k + 2)."""
    return State(_core.ChainState.ladder(integer("n", n)).tensors())


def ghz(n: int) -> State:
    """|0...0> + |1...1>, of n modes."""
    return State(_core.ChainState.ghz(integer("n", n)).tensors())


def w(n: int) -> State:
    """One photon, shared equally by n modes."""
    return State(_core.ChainState.w(integer("n", n)).tensors())

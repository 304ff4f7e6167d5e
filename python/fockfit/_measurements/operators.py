"""Building blocks."""

import math
from collections.abc import Sequence
from typing import Any

from .. import _core
from .._inputs.arguments import Dims, integer, is_sequence, seed_of
from .._inputs.arrays import (
    AUTO,
    Array,
    ArrayLike,
    Table,
    all_finite,
    as_array,
    device_of,
    empty,
    table,
)
from .._inputs.devices import beside
from .._inputs.state_arguments import Noise, State, comparable, noise_list, state_and_dims


def grid(x: ArrayLike, y: ArrayLike) -> Array:
    """Return alpha[j, i] = x[i] + 1j * y[j]: indexed [y, x], as in QuTiP.

    Examples:
        >>> import fockfit as ff
        >>> ff.grid([0, 1, 2], [0, 5]).shape
        (2, 3)
    """
    axes = {name: as_array(name, axis, real=True) for name, axis in (("x", x), ("y", y))}
    for name, axis in axes.items():
        if axis.ndim != 1:
            raise ValueError(f"{name} must have one axis, got the shape {axis.shape}")
        if not all_finite(axis):
            raise ValueError(f"{name} must be finite, but holds NaN or infinity")
    with beside(*axes.values()):
        return axes["x"].astype(float)[None, :] + 1j * axes["y"].astype(float)[:, None]


def displacement(alpha: ArrayLike, dim: int, *, work_dim: int | None = None) -> Array:
    """Return ``<m|D(alpha)|n>``, of shape ``alpha.shape + (dim, dim)``.

    Args:
        alpha: Complex amplitudes.
        dim: The levels to keep.
        work_dim: None gives the true elements, to 1e-12. A number gives those of the exponential
            of the generator truncated at that many levels.

    Examples:
        >>> import fockfit as ff
        >>> print(f"{ff.displacement(3, 4)[0, 0].real:.7f}")
        0.0111090
    """
    amplitudes = as_array("alpha", alpha)
    points = table(amplitudes)
    dim = integer("dim", dim)
    work = 0 if work_dim is None else integer("work_dim", work_dim, dim)
    _core.require_numbers(
        dim**2 * amplitudes.size, f"a stack of {amplitudes.size:,} operators in {dim} levels"
    )
    out = empty((*amplitudes.shape, dim, dim), complex, points.device)
    _core.displacement(points, dim, table(out), work, AUTO)
    return out


def shape_of_values(
    name: str, shape: tuple[int, ...], modes: int, dims: Dims | None
) -> tuple[int, ...]:
    """For points of this shape, which may have a last axis of modes."""
    if modes > 1 and shape[-1:] != (modes,):
        raise ValueError(f"{name} must have a last axis of {modes} modes, got the shape {shape}")
    has_axis = modes > 1 or (is_sequence(dims) and len(shape) > 1 and shape[-1] == 1)
    return shape[:-1] if has_axis else shape


def _phase_space(
    state: State, alpha: ArrayLike, dims: Dims | None
) -> tuple[tuple[Table, Table, tuple[int, ...], Table], Array]:
    given, levels = state_and_dims(state, dims)
    amplitudes = as_array("alpha", alpha)
    shape = shape_of_values("alpha", amplitudes.shape, len(levels), dims)
    points = table(amplitudes, len(levels))
    out = empty(shape, float, device_of(given, points))
    return (given, points, levels, table(out)), out


def wigner(state: State, alpha: ArrayLike, dims: Dims | None = None) -> Array:
    """Return W(alpha) = (2/pi)^m Tr[rho D P D†], which integrates to 1.

    Args:
        state: A ket, a density matrix, a Qobj or a Result. It is not normalised for you.
        alpha: Complex points; for several modes, with a last axis of modes.
        dims: The levels per mode. None means one mode, or the dims of a Qobj or a Result.

    Examples:
        >>> import fockfit as ff
        >>> print(f"{ff.wigner(ff.states.fock(3, 1), 0):.6f}")
        -0.636620
    """
    arguments, out = _phase_space(state, alpha, dims)
    _core.wigner(*arguments, AUTO)
    return out[()]


def husimi(
    state: State, alpha: ArrayLike, dims: Dims | None = None, *, noise: Noise = 0.0
) -> Array:
    """Return Q(alpha) = Tr[rho D rho_h D†] / pi^m, which integrates to 1.

    The arguments are those of `wigner`. ``noise`` is thermal photons or a density matrix rho_h:
    one for all modes, or a list with one each.
    """
    arguments, out = _phase_space(state, alpha, dims)
    _core.husimi(*arguments, noise_list(noise), AUTO)
    return out[()]


def project(matrices: ArrayLike) -> Array:
    """Return the nearest density matrices in the Frobenius norm, for a shape (..., D, D).

    Examples:
        >>> import fockfit as ff
        >>> ff.project([[1.5, 0], [0, -0.2]]).real.round(12).tolist()
        [[1.0, 0.0], [0.0, 0.0]]
    """
    stack = as_array("matrices", matrices.full() if hasattr(matrices, "full") else matrices)
    if stack.ndim < 2 or stack.shape[-1] != stack.shape[-2]:
        raise ValueError(f"matrices must have the shape (..., D, D), got {stack.shape}")
    rows = table(stack, stack.shape[-1] ** 2)
    out = empty(stack.shape, complex, rows.device)
    _core.project(rows, table(out), AUTO)
    return out


def fidelity(a: State, b: State) -> float:
    """Return the squared fidelity of two states, each normalised first.

    The one with the lower cutoff is padded. Two plain arrays count as states of one mode.

    Examples:
        >>> import fockfit as ff
        >>> round(ff.fidelity([1, 0], [1, 1]), 12)
        0.5
    """
    return named_fidelity(a=a, b=b)


def named_fidelity(**states: State) -> float:
    """The same, with the names that errors are to use."""
    first, second = comparable(states)
    return _core.fidelity(first, second, AUTO)


def reduced(state: State, keep: int | Sequence[int], dims: Dims | None = None) -> Array:
    """Return the density matrix of some modes: the partial trace over all the others.

    Args:
        state: A ket, a density matrix, a Qobj or a Result. It is not normalised for you.
        keep: The modes to keep, counted from 0. They come in the order that you list them.
        dims: The levels per mode. None means one mode, or the dims of a Qobj or a Result.

    Examples:
        >>> import fockfit as ff
        >>> ff.reduced(ff.states.w(4), [0], 2).real.tolist()
        [[0.75, 0.0], [0.0, 0.25]]
    """
    given, levels = state_and_dims(state, dims)
    listed: Any = keep if is_sequence(keep) else [keep]
    modes = [integer("keep", k, 0) for k in listed]
    if not modes:
        raise ValueError("keep is empty")
    if max(modes) >= len(levels):
        raise ValueError(f"keep has the mode {max(modes)}, but dims={levels} has no such mode")
    kept = [levels[k] for k in set(modes)]
    _core.require_memory(kept, 1)
    out = empty((math.prod(kept),) * 2, complex, given.device)
    _core.reduced(given, modes, levels, table(out), AUTO)
    return out


def rows_of_modes(count: int, dims: tuple[int, ...]) -> tuple[int, ...]:
    """The shape of ``count`` points: (n,) for one mode, and (n, modes) for more."""
    _core.require_numbers(count * len(dims), f"n is too large: an array of {count:,} points")
    return (count, len(dims)) if len(dims) > 1 else (count,)


def sample_points(state: State, dims: Dims, n: int, *, seed: int = 0) -> Array:
    """Return n points with density proportional to |W|: where measuring W tells the most.

    They come from many Markov chains. The shape is (n,) for one mode, and (n, modes) for more.
    """
    given, levels = state_and_dims(state, dims)
    out = empty(rows_of_modes(integer("n", n), levels), complex)
    _core.sample_points(given, levels, table(out), seed_of(seed), AUTO)
    return out

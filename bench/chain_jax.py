"""A chain's likelihood and its gradient in jitted JAX, in float32, written in several ways.

Like fockfit, each takes real transfer tensors and factors that were computed beforehand.
"""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from common import Array

CORES = os.cpu_count() or 1

#: Gives -sum(log p), and its gradient in the padded tensors.
Pass = Callable[[], tuple[Any, Any]]


def factors_of(shots: Array) -> tuple[Array, float]:
    """Of two levels without noise, [mode, coordinate, shot], and the log of what they leave out."""
    a, power = shots.T, abs(shots.T) ** 2
    coordinates = np.stack([np.ones_like(power), a.real + a.imag, a.real - a.imag, power], axis=1)
    return coordinates.astype(np.float32), float(-power.sum() - shots.size * np.log(np.pi))


def padded(numbers: list[float], bonds: list[int]) -> Array:
    """From fockfit's tensors, which lie end to end, to [mode, after, coordinate, before]."""
    out = np.zeros((len(bonds) - 1, max(bonds) ** 2, 4, max(bonds) ** 2), np.float32)
    start = 0
    for k, one in enumerate(out):
        own = one[: bonds[k + 1] ** 2, :, : bonds[k] ** 2]
        own[...] = np.reshape(numbers[start : start + own.size], own.shape)
        start += own.size
    return out


def _by_product(tensor: Any, factor: Any, state: Any) -> Any:
    return tensor.reshape(len(tensor), -1) @ (factor[:, None] * state).reshape(-1, state.shape[1])


def _by_matrices(tensor: Any, factor: Any, state: Any) -> Any:
    return (jnp.einsum("bfa,an->bfn", tensor, state) * factor).sum(axis=1)


def _loss(step: Callable[..., Any], tensors: Any, factors: Any) -> Any:
    def across(state: Any, mode: tuple[Any, Any]) -> tuple[Any, Any]:
        after = step(*mode, state)
        norm = jax.lax.stop_gradient(abs(after).max(axis=0))  # It needs no derivative.
        return after / norm, jnp.log(norm).sum()

    start = jnp.zeros((tensors.shape[1], factors.shape[2]), jnp.float32).at[0].set(1)
    last, logs = jax.lax.scan(across, start, (tensors, factors))
    return -logs.sum() - jnp.log(last[0]).sum()


def _summed(function: Callable[..., Any], tensors: Any, batches: list[Any]) -> tuple[Any, Any]:
    """Each core takes batches in turn."""
    with ThreadPoolExecutor(CORES) as pool:
        parts = pool.map(lambda batch: jax.device_get(function(tensors, batch)), batches)
        values, gradients = zip(*parts, strict=True)
    return np.sum(values, dtype=float), np.sum(gradients, axis=0)


def passes_of(tensors: Array, factors: Array, sizes: list[int]) -> Iterator[Pass]:
    """Each way to write a mode's step, for batches of each of these numbers of shots."""
    for size in sizes:
        batches = [
            jnp.asarray(factors[..., i : i + size]) for i in range(0, factors.shape[2], size)
        ]
        for step in (_by_product, _by_matrices):
            function = jax.jit(jax.value_and_grad(partial(_loss, step)))
            yield partial(_summed, function, jnp.asarray(tensors), batches)

"""What a good user would write for process tomography, without fockfit.

Both minimise the chi-squared of values[input, point], where operators[point] is measured on what
becomes of the ket inputs[input].
"""

import time
from typing import Any

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np

from common import Array

jax.config.update("jax_enable_x64", True)

#: Steps between two looks at the clock.
CHUNK = 10


def stiefel(
    inputs: Array,
    operators: Array,
    values: Array,
    sigma: float,
    *,
    rank: int,
    goal: float,
    limit: float,
) -> tuple[float, float]:
    """The seconds and the objective, once that is below the goal or time is up.

    It is gradient descent on stacked Kraus operators (Ahmed, Quijandría and Kockum, Phys. Rev.
    Lett. 130, 150402), with Barzilai and Borwein's steps. Compiling is not timed.
    """
    size, d = operators.shape[1], inputs.shape[1]
    table = jnp.asarray((operators.real + operators.imag).reshape(len(operators), -1).T / sigma)
    kets, seen = jnp.asarray(inputs), jnp.asarray(values / sigma)

    def slope(stack: Any) -> tuple[Any, Any]:
        images = (kets @ stack.T).reshape(len(kets), size, rank)
        states = images @ images.conj().swapaxes(1, 2)
        residuals = (states.real + states.imag).reshape(len(kets), -1) @ table - seen
        back = (residuals @ table.T).reshape(states.shape)
        pulls = ((1 + 1j) * back + (1 - 1j) * back.swapaxes(1, 2)) @ images
        gradient = 2 * pulls.reshape(len(kets), -1).T @ kets.conj()
        along = stack.conj().T @ gradient
        return (residuals**2).sum(), gradient - stack @ (along + along.conj().T) / 2

    def retracted(x: Any) -> Any:
        return x @ jnp.linalg.inv(jnp.linalg.cholesky(x.conj().T @ x)).conj().T

    def step(i: Any, state: Any) -> Any:
        stack, gradient, length, best = state
        moved = retracted(stack - length * gradient)
        value, new = slope(moved)
        s, y = moved - stack, new - gradient
        ss, sy, yy = (abs(jnp.vdot(a, b).real) for a, b in ((s, s), (s, y), (y, y)))
        return moved, new, jnp.where(i % 2, ss / sy, sy / yy), jnp.minimum(best, value)

    advance = jax.jit(lambda state: jax.lax.fori_loop(0, CHUNK, step, state))
    first = retracted(np.random.default_rng(0).normal(size=(size * rank, d, 2)) @ [1, 1j])
    value, gradient = slope(first)
    state = first, gradient, 0.1 / jnp.linalg.norm(gradient), value
    jax.block_until_ready(advance(state))
    began = time.perf_counter()
    while float(state[3]) > goal and time.perf_counter() - began < limit:
        state = advance(state)
    return time.perf_counter() - began, float(state[3])


def convex(
    inputs: Array, operators: Array, values: Array, sigma: float, solver: str
) -> tuple[float, float]:
    """The seconds and the objective. Each output is a variable, which keeps the problem sparse."""
    began = time.perf_counter()
    size, d = operators.shape[1], inputs.shape[1]
    choi = cp.Variable((d * size, d * size), hermitian=True)
    table = (operators.real + operators.imag).reshape(len(operators), -1)
    q, r = np.linalg.qr(table / sigma)
    constraints, misfit = [choi >> 0, cp.partial_trace(choi, (d, size), 1) == np.eye(d)], 0
    for ket, seen in zip(inputs, values / sigma, strict=True):
        lift, output = np.kron(ket, np.eye(size)), cp.Variable((size, size))
        state = lift @ choi @ lift.conj().T
        constraints.append(output == cp.real(state) + cp.imag(state))
        rest = seen @ seen - np.sum((seen @ q) ** 2)
        misfit += cp.sum_squares(r @ cp.vec(output, order="C") - seen @ q) + rest
    value = cp.Problem(cp.Minimize(misfit), constraints).solve(solver=solver)
    return time.perf_counter() - began, float(value)

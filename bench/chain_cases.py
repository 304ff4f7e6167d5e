"""The chains of the benchmarks."""

import math
from dataclasses import dataclass

import numpy as np

import fockfit as ff
from common import Array


def _errors(levels: int, loss: float) -> Array:
    """The Kraus operators of a sign flip with half that chance, and then of the loss."""
    kraus = np.zeros((levels, 2, levels, levels))
    for n in range(levels):
        for lost in range(n + 1):
            chance = math.comb(n, lost) * loss**lost * (1 - loss) ** (n - lost)
            flips = np.sqrt([1 - loss / 2, loss / 2]) * [1, (-1) ** n]
            kraus[lost, :, n - lost, n] = math.sqrt(chance) * flips
    return kraus.reshape(-1, levels, levels)


@dataclass(frozen=True)
class ChainCase:
    """A named chain with random local phases, or a random one of this bond and levels."""

    name: str
    modes: int
    shots: int
    noise: float = 0
    efficiency: float | None = None
    bond: int = 2
    levels: int = 2
    loss: float = 0.01

    def __str__(self) -> str:
        """For a table."""
        sizes = f" of {self.levels} levels, bond {self.bond}" if self.name == "random" else ""
        noise = f", noise {self.noise}" if self.noise else ""
        kind = "" if self.efficiency is None else f", homodyne at {self.efficiency}"
        kind += "" if self.loss == ChainCase.loss else f", loss {self.loss}"
        return f"{self.name}, {self.modes} modes{sizes}, {self.shots:,} shots{noise}{kind}"

    def ideal(self, seed: int) -> ff.chain.State:
        """The pure chain."""
        rng = np.random.default_rng(seed)
        if self.name != "random":
            tensors = getattr(ff.chain, self.name.lower())(self.modes).tensors
            turns = np.exp(2j * np.pi * rng.random((self.modes, 1)) * [0, 1])
            return ff.chain.State(
                [a * t[:, None, None] for a, t in zip(tensors, turns, strict=True)]
            )
        shape = (self.modes, self.bond, self.levels, 1, 2 * self.bond)
        first, *middle, last = rng.normal(size=shape).view(complex)
        return ff.chain.State([first[:1], *middle, last[..., :1]])

    def degraded(self, ideal: ff.chain.State) -> ff.chain.State:
        """After each photon's errors."""
        kraus = _errors(self.levels, self.loss)
        return ff.chain.State(
            [np.einsum("pst,ltr->lspr", kraus, a[:, :, 0]) for a in ideal.tensors]
        )

    def data(self, truth: ff.chain.State, seed: int) -> ff.Data:
        """Shots of that state."""
        if self.efficiency is None:
            return ff.simulate.heterodyne(
                truth, truth.dims, self.shots, noise=self.noise, seed=seed
            )
        return ff.simulate.homodyne(
            truth, truth.dims, self.shots, efficiency=self.efficiency, seed=seed
        )

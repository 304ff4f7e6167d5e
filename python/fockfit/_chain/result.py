"""The outcome of a chain's fit."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._display.notebook import Summarised
from .._fits import store
from .._fits.estimate import Estimate
from .._fits.kept import Kept
from .._fits.ranks import on_every_rank, sum_across
from .._inputs.arguments import number
from . import plot
from .state import Operators, State, bond_of, operator_tables, read, sizes_of, state_in, write

_SCALARS: dict[str, type] = {"objective": float, "held_out": float, "converged": bool}


@dataclass(eq=False, repr=False)
class Result(Summarised):
    """A fitted chain. It has no certificate, since the problem is not convex.

    Attributes:
        state: The likeliest `State` among those whose purity is free of the noise's bias.
        objective: -sum(count * log p) over all the shots, as for a density matrix.
        held_out: The mean of -log p over a tenth of the shots, before the fit had seen them.
        converged: Whether no small change of the tensors fits noticeably better.
        residuals: For each mode, the standard deviations by which the fit misses the worst of the
            local moments that end there. Noise gives up to 5. It is empty if the fit was stopped.
        warnings: Reasons to doubt the state, in words. Empty for clean data.
    """

    state: State
    objective: float
    held_out: float
    converged: bool
    residuals: NDArray[np.float64]
    warnings: list[str]
    #: What `estimate` needs: the data, and the numbers that the fit left for it.
    _evidence: tuple[Kept, NDArray[np.float64]] | None = None
    _runtime: tuple[str, int] = ("cpu", 0)

    @property
    def bond(self) -> int:
        """The largest bond of the state."""
        return bond_of(self.state)

    def estimate(
        self, observable: State | Operators, level: float = 0.95, *, comm: Any = None
    ) -> Estimate:
        """Return a fidelity or an expectation, with a confidence interval.

        The interval covers the noise of the shots, but no miscalibration, nor dims or a bond that
        are too small. It reads the data again, and refuses if they have changed.

        Args:
            observable: A pure chain, for the fidelity, or Hermitian operators by mode, for the mean
                of their product.
            level: The share of experiments in which the interval is to hold the truth.
            comm: The communicator of a fit under MPI. All its ranks must then make this call.
        """

        def checked() -> tuple[_core.ChainResult, Any, float]:
            if self._evidence is None:
                raise ValueError("estimate needs the data, which a stored result lacks: fit again")
            sets = [part._native for part in self._evidence[0].unchanged()[0]]
            native = _core.ChainResult.restored(self.state._native, sets, self._evidence[1])
            if isinstance(observable, State):
                return native, observable._native, number("level", level)
            return native, operator_tables(observable), number("level", level)

        total = sum_across(comm)
        native, given, share = on_every_rank(comm, checked)
        return Estimate(*native.estimate(given, share, self._runtime, total))

    def plot(self, path: store.FilePath | None = None) -> Any:
        """Draw the modes, their correlations and the residuals, and return the Matplotlib figure.

        It carries the warnings. With ``path`` the figure is saved there.
        """
        title = f"Matrix product state of {len(self.state.dims)} modes, with bond {self.bond}"
        return plot.draw(self.state, self.residuals, title, self.warnings, path)

    def save(self, path: store.FilePath) -> None:
        """Write everything but the data to ``path``, atomically, as an archive for numpy.load."""
        arrays = {name: getattr(self, name) for name in (*_SCALARS, "residuals")}
        write(path, self.state, arrays | {"warnings": np.array(self.warnings, dtype=str)})

    @classmethod
    def load(cls, path: store.FilePath) -> "Result":
        """Read what `save` wrote."""
        with read(path) as stored:
            state = state_in(stored)
            if "objective" not in stored:
                raise ValueError("it holds a state alone, which chain.State.load reads")
            store.check_fields(stored, _SCALARS)
            residuals = stored["residuals"]
            if residuals.dtype.kind != "f" or residuals.shape not in ((0,), (len(state.dims),)):
                raise ValueError("residuals is not a number for each mode")
            scalars = {name: kind(stored[name]) for name, kind in _SCALARS.items()}
            return cls(state, residuals=residuals, warnings=stored["warnings"].tolist(), **scalars)

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        verdict = "converged" if self.converged else "NOT converged"
        rows = [
            ("objective", f"{self.objective:.9g}"),
            ("held out", f"{self.held_out:.7g} a shot"),
            ("purity", f"{self.state.purity:.4g}"),
        ]
        if self.residuals.size:
            rows.append(("moments", f"within {self.residuals.max():.1f} standard deviations"))
        return f"fockfit chain, {sizes_of(self.state)}, {verdict}, no certificate", rows


def result_from(
    native: _core.ChainResult, data: Kept, doubts: list[str], runtime: tuple[str, int]
) -> Result:
    """A result from what the core returns."""
    return Result(
        State(native.state.tensors()),
        **{name: getattr(native, name) for name in _SCALARS},
        residuals=np.array(native.residuals),
        warnings=native.warnings + doubts,
        _evidence=(data, native.evidence()),
        _runtime=runtime,
    )

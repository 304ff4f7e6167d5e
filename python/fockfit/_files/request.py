"""What the caller has said about a file, and what was made of it."""

from dataclasses import dataclass, field
from typing import Any, TypeAlias

from numpy.typing import NDArray

from .._kinds import KINDS
from . import roles
from .channels import Channels

#: By their roles.
Arrays: TypeAlias = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Request:
    """It serves one reading of one file.

    Attributes:
        kind: The kind whose roles the file has.
        axes: Those of a bare matrix.
        has_phase: Whether the phase comes from elsewhere, so that the file needs none.
        has_qubit: Whether a qubit's basis labels the rows, or the grids of a stack.
        limit: The bytes that an array may have.
        reading: Takes what was made of the file: where each role comes from.
        doubts: Takes what the result should say of that.
    """

    kind: str
    columns: roles.Choice | None
    modes: int | None
    layout: str | None
    transpose: bool
    axes: Arrays
    channels: Channels
    has_phase: bool
    has_qubit: bool
    limit: float
    reading: dict[str, str] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)

    @property
    def are_shots(self) -> bool:
        """Or else values."""
        return KINDS[self.kind].are_shots

    @property
    def measured(self) -> str:
        """The role of the entries of a grid."""
        return "counts" if self.are_shots else "values"

    @property
    def read_out(self) -> str:
        """The role of a sweep's one reading."""
        return {"homodyne": "x", "heterodyne": "alpha"}.get(self.kind, "values")

    def lacking(self, found: roles.Roles) -> list[str]:
        """The roles that are still to be found."""
        given = {*self.axes, *(["theta"] if self.has_phase else [])}
        return [role for role in roles.missing(found, self.kind) if role not in given]

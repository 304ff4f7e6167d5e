"""The datasets that have a role, and how their axes relate."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

from .request import Request
from .source import Dataset, Datasets

#: A longer axis of outcomes runs over shots, and not over modes or channels.
MOST_MODES_IN_A_ROW = 12


def is_mode(axis: str) -> bool:
    """Whether the name of an axis says that it runs over modes."""
    return axis.rpartition("/")[2].lower() in ("mode", "modes")


class Variables:
    """They are known by their names.

    Attributes:
        datasets: All of the file's. Those with a role are replaced as they are reshaped.
        seen: What was measured: values, counts or the outcomes of shots. The main one is first.
        points: Where it was measured.
        are_outcomes: Whether single shots were seen.
        mode_axis: The axis of those that runs over modes.
    """

    def __init__(self, datasets: Datasets, role_of: dict[str, str], request: Request) -> None:
        self.datasets, self.role_of, self.request = dict(datasets), role_of, request

        def having(*roles: str) -> list[str]:
            return [name for role in roles for name in role_of if role_of[name] == role]

        outcomes, counts = having("x", "y", "alpha"), having("counts")
        shapes = [datasets[name].shape for name in outcomes]
        self.are_outcomes = request.are_shots and (
            not counts or datasets[counts[0]].shape in shapes
        )
        if request.are_shots:
            self.seen = outcomes if self.are_outcomes else counts
        else:
            self.seen = having("values", "imag", "sigma")
        self.points = [name for name in role_of if name not in self.seen]
        self.mode_axis: str | None = None

    @property
    def main(self) -> Dataset:
        """The first that was seen."""
        return self.datasets[self.seen[0]]

    def axes(self, name: str) -> tuple[str, ...]:
        """A dataset that an axis is named after runs along it."""
        one = self.datasets[name]
        return (name,) if len(one.shape) == 1 and name in self.main.axes else one.axes

    def is_on_the_axes(self, name: str) -> bool:
        """Whether each of its axes is, by name, one of the main dataset's."""
        sizes = dict(zip(self.main.axes, self.main.shape, strict=False))
        axes, shape = self.axes(name), self.datasets[name].shape
        return all(axes) and len(set(axes)) == len(axes) and shape == tuple(map(sizes.get, axes))

    def have_names(self) -> bool:
        """Whether all can be matched by the names of their axes."""
        return not self.request.axes and all(map(self.is_on_the_axes, self.role_of))

    def put(self, name: str, axes: Sequence[str], array: NDArray[Any] | None = None) -> None:
        """Give a dataset other axes, and other numbers."""
        one = self.datasets[name]
        self.datasets[name] = one.holding(one.read() if array is None else array, axes)

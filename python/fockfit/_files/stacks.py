"""Named arrays with more axes than a table or a grid has: channels, and sweeps of many settings."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .channels import axes_beyond, picked
from .request import Request
from .source import Datasets, FileError, check_size

#: A longer axis of outcomes runs over shots, and not over modes or channels.
MOST_MODES_IN_A_ROW = 12
#: The bytes of a complex number, which a point may come to.
_POINT_BYTES = 16


def is_mode(axis: str) -> bool:
    """Whether the name of an axis says that it runs over modes."""
    return axis.rpartition("/")[2].lower() in ("mode", "modes")


def arranged(datasets: Datasets, role_of: dict[str, str], request: Request) -> Datasets:
    """The same, with those that have a role reduced to a table or a grid of the chosen channel."""
    stack = _Stack(datasets, role_of, request)
    stack.choose_channels()
    stack.line_up()
    return stack.datasets


class _Stack:
    """The datasets that have a role. It replaces them by ones that `build` can take."""

    def __init__(self, datasets: Datasets, role_of: dict[str, str], request: Request) -> None:
        self.datasets, self._role_of, self._request = dict(datasets), role_of, request
        if not request.are_shots:
            self._seen = [n for n, role in role_of.items() if role in ("values", "imag", "sigma")]
            self._seen.sort(key=lambda name: role_of[name] != "values")
        else:
            self._seen = [n for n, role in role_of.items() if role in ("x", "y", "alpha")]
            counts = [name for name, role in role_of.items() if role == "counts"]
            if counts and all(
                datasets[name].shape != datasets[counts[0]].shape for name in self._seen
            ):
                self._seen = counts
        self._points = [name for name in role_of if name not in self._seen]
        self._are_outcomes = request.are_shots and role_of[self._seen[0]] != "counts"
        self._mode_axis: str | None = None

    def _axes(self, name: str) -> tuple[str, ...]:
        """A dataset that an axis is named after runs along it."""
        one = self.datasets[name]
        return (name,) if len(one.shape) == 1 and name in self._lead.axes else one.axes

    @property
    def _lead(self) -> Any:
        return self.datasets[self._seen[0]]

    def _is_on_the_axes(self, name: str) -> bool:
        sizes = dict(zip(self._lead.axes, self._lead.shape, strict=False))
        axes, shape = self._axes(name), self.datasets[name].shape
        return all(axes) and len(set(axes)) == len(axes) and shape == tuple(map(sizes.get, axes))

    def _is_named(self) -> bool:
        return not self._request.axes and all(map(self._is_on_the_axes, self._role_of))

    def _shapes_of_points(self) -> list[set[Any]]:
        """Those that the values may have: as a grid, or else as a list."""
        shapes = {role: self.datasets[name].shape for name, role in self._role_of.items()}
        shapes = {role: tuple(n for n in shape if n != 1) or (1,) for role, shape in shapes.items()}
        shapes |= {role: axis.shape for role, axis in self._request.axes.items()}
        sides = {
            role.removesuffix("_edges"): shape[0] - role.endswith("_edges")
            for role, shape in shapes.items()
            if len(shape) == 1
        }
        x, y = sides.get("x"), sides.get("y", sides.get("theta"))
        grids = [{(y, x), (x, y)}] if x and y else []
        point = shapes.get("alpha", shapes.get("x", (x,)))
        return [*grids, {point}, *([{point[:-1]}] if point[1:] else [])]

    def _stack_axes(self) -> list[int]:
        name, lead, channels = self._seen[0], self._lead, self._request.channels
        if (marked := channels.marked_axes(len(lead.shape))) is not None:
            return marked
        if self._is_named():
            taken = {axis for point in self._points for axis in self._axes(point)}
            spare = [k for k, axis in enumerate(lead.axes) if axis not in taken]
        elif self._are_outcomes:
            phases = [self.datasets[point].shape for point in self._points]
            spare = [k for k, n in enumerate(lead.shape) if channels.left and (n,) not in phases]
        else:
            return axes_beyond(name, lead.shape, self._shapes_of_points())
        return self._without_shots_and_modes(spare) if self._are_outcomes else spare

    def _without_shots_and_modes(self, spare: list[int]) -> list[int]:
        shape, axes, request = self._lead.shape, self._lead.axes, self._request
        longest = max(spare, key=shape.__getitem__, default=None)
        if longest is not None and (
            shape[longest] > MOST_MODES_IN_A_ROW or shape[longest] == max(shape)
        ):
            spare.remove(longest)
        for k in range(len(axes) if len(axes) > 1 else 0):
            is_last = k == len(axes) - 1 == 1 and 1 < shape[k] <= MOST_MODES_IN_A_ROW
            is_free = k in spare and not request.channels.left
            if is_mode(axes[k]) or (is_free and (is_last or shape[k] == request.modes)):
                self._mode_axis = axes[k]
        return [k for k in spare if not axes or axes[k] != self._mode_axis]

    def _labels_along(self, axis: str) -> list[str]:
        scale = self.datasets.get(axis)
        return (
            _words(scale.read()) if scale and len(scale.shape) == 1 and not scale.is_numeric else []
        )

    def choose_channels(self) -> None:
        """Take what the caller has chosen from each stack."""
        stacks, gone = self._stack_axes(), 0
        for number in stacks:
            lead, axis = self._lead, number - gone
            label = lead.axes[axis] if len(lead.axes) == len(lead.shape) else ""
            where = f"axis {label or number} of {self._seen[0]}"
            if lead.shape[axis] == 1 and len(self._request.channels.left) < len(
                stacks
            ) - stacks.index(number):
                pick: tuple[int, ...] = (0,)
            else:
                pick = self._request.channels.pick(
                    where, lead.shape[axis], self._labels_along(label)
                )
            if not pick and self._are_outcomes:
                self._name_axes()
                continue
            for name in self._seen:
                one = self.datasets[name]
                if (
                    label in one.axes
                    if label and all(one.axes) and one.axes
                    else one.shape == lead.shape
                ):
                    own = one.axes.index(label) if label and label in one.axes else axis
                    array = picked(self._role_of[name], one.read(), own, pick)
                    self.datasets[name] = one.holding(array, one.axes[:own] + one.axes[own + 1 :])
            gone += 1

    def _name_axes(self) -> None:
        """Shots of all channels are pooled, which takes axes with names."""
        if self._is_named():
            return
        shape = self._lead.shape
        for name in self._role_of:
            own = self.datasets[name].shape
            places = (
                range(len(shape)) if own == shape else [shape.index(n) for n in own if n in shape]
            )
            self.datasets[name] = self.datasets[name].holding(
                self.datasets[name].read(), [str(k) for k in places]
            )

    def _spread(self, name: str) -> NDArray[Any]:
        """With a row for each point."""
        order = sorted(self._lead.axes, key=lambda axis: axis == self._mode_axis)
        sizes = dict(zip(self._lead.axes, self._lead.shape, strict=True))
        shape, own = [sizes[axis] for axis in order], self._axes(name)
        check_size(_POINT_BYTES * math.prod(shape), self._request.limit, f"{name} at each point")
        array = self.datasets[name].read().transpose([own.index(a) for a in order if a in own])
        whole = np.broadcast_to(array.reshape([sizes[a] if a in own else 1 for a in order]), shape)
        return whole.reshape(-1, shape[-1]) if self._mode_axis else whole.ravel()

    def _is_grid(self) -> bool:
        axes = {self._role_of[name]: self._axes(name) for name in self._points}
        sides = [own for own in axes.values() if own]
        is_plane = (
            len(self._points) == len(axes) and not axes.get("n") and len(self._lead.shape) == 2
        )
        return (
            not self._are_outcomes
            and is_plane
            and [*map(len, sides)] == [1, 1]
            and sides[0] != sides[1]
        )

    def line_up(self) -> None:
        """Make a grid's axes known by their datasets, and all else a table."""
        if not self._is_named() or not self._lead.shape:
            return
        if self._is_grid():
            along = {axis: name for name in self._points for axis in self._axes(name)}
            for name in self._seen:
                one = self.datasets[name]
                self.datasets[name] = one.holding(one.read(), [along[axis] for axis in one.axes])
            return
        others = self._further_sweeps()
        alike = all({*self._axes(name)} in ({*self._lead.axes}, set()) for name in self._role_of)
        if alike and not others and len(self._lead.shape) <= (1 if self._are_outcomes else 2):
            return
        table = {name: self._spread(name) for name in [*self._role_of, *others]}
        for name in others:
            table = self._rows_of_channel(table, name)
        for name in self._role_of:
            self.datasets[name] = self.datasets[name].holding(table[name], ())

    def _further_sweeps(self) -> list[str]:
        """The settings without a role that tell repeated points apart, such as a delay."""
        found = []
        for name in self._lead.coordinates:
            if name in self._role_of or not self._axes(name) or not self._is_on_the_axes(name):
                continue
            count, points = len(_distinct(self.datasets[name].read())), math.prod(self._lead.shape)
            if not 1 < count <= points / 2 or self._mode_axis in self._axes(name):
                continue
            if self._are_outcomes:
                is_stack = count <= MOST_MODES_IN_A_ROW and self._axes(name) != (name,)
                if is_stack and (not self._points or self._tells_apart(name)):
                    found.append(name)
            elif self._tells_apart(name):
                found.append(name)
        return found

    def _tells_apart(self, name: str) -> bool:
        columns = [
            np.unique(self._spread(n).ravel(), return_inverse=True)[1]
            for n in [*self._points, name]
        ]
        return len(np.unique(columns, axis=1).T) > len(np.unique(columns[:-1], axis=1).T)

    def _rows_of_channel(
        self, table: dict[str, NDArray[Any]], name: str
    ) -> dict[str, NDArray[Any]]:
        column = table[name] if table[name].ndim == 1 else table[name][:, 0]
        settings = _distinct(column)
        pick = self._request.channels.pick(f"the sweep of {name}", len(settings), _words(settings))
        if not pick:
            return table
        rows = [np.flatnonzero(column == settings[k]) for k in pick]
        longest, common = max(rows, key=len), min(map(len, rows))
        chosen = {each: array[longest] for each, array in table.items()}
        if len(pick) == 1:
            return chosen
        for each in self._points:
            first, second = (table[each][own[:common]] for own in rows)
            if not np.array_equal(first, second, equal_nan=True):
                raise FileError(f"channel asks for a difference, but {each} changes with {name}")
        for each in self._seen:
            both = picked(
                self._role_of[each],
                np.array([table[each][own[:common]] for own in rows]),
                0,
                (0, 1),
            )
            chosen[each] = np.concatenate([both, np.nan * chosen[each][common:]])
        return chosen


def _distinct(column: NDArray[Any]) -> NDArray[Any]:
    """In the order of the sweep."""
    column = column[~np.isnan(column)] if column.dtype.kind in "fc" else column.ravel()
    return column[np.sort(np.unique(column, return_index=True)[1])]


def _words(labels: Sequence[Any] | NDArray[Any]) -> list[str]:
    return [one.decode(errors="replace") if isinstance(one, bytes) else str(one) for one in labels]

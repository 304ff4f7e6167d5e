"""From named arrays to arrays with a meaning."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._names import plane_axes
from . import roles
from .binary import fields_of
from .layout import combined, from_table, gathered
from .request import Arrays, Request
from .source import HOW_TO_COUNT, Dataset, Datasets, FileError
from .stacks import choose_channels
from .sweeps import Sweep
from .tables import line_up
from .variables import Variables, is_mode


def _arranged(datasets: Datasets, role_of: dict[str, str], request: Request) -> Datasets:
    """The same, with those that have a role reduced to a table or a grid of the chosen channel."""
    variables = Variables(datasets, role_of, request)
    choose_channels(variables)
    line_up(variables)
    return variables.datasets


def from_array(array: NDArray[Any], request: Request, axes: tuple[str, ...] = ()) -> Arrays:
    """Make sense of one array, whose columns or axes may have names."""
    if array.dtype.names:
        return from_datasets(fields_of(array), request)
    only = {"the array": Dataset(lambda: array, axes=axes, shape=array.shape)}
    if array.ndim > 2 or request.channels.left or (request.are_shots and any(map(is_mode, axes))):
        role = request.measured if request.axes or not request.are_shots else "x"
        only = _arranged(only, {"the array": role}, request)
    array = only["the array"].read()
    return from_table(
        array.T if request.axes and _is_turned(only, {}, 0, request) else array, request
    )


def _numbers(datasets: Datasets, name: str) -> NDArray[Any]:
    if not datasets[name].is_numeric:
        raise FileError(f"{name!r} does not hold numbers")
    return datasets[name].read()


def _by_name(datasets: Datasets, chosen: roles.Roles, request: Request) -> roles.Roles:
    """Links come in only for the roles that the datasets' own names leave open."""
    sweep = Sweep(datasets, chosen, request)
    found = combined(chosen, sweep.names(), request)
    if request.lacking(found):
        links = [name if one.is_numeric and one.is_link else "" for name, one in datasets.items()]
        found = combined(found, links, replace(request, columns={}))
    return sweep.completed(found) if request.lacking(found) else found


def _by_label(datasets: Datasets, choice: Any) -> Any:
    """The same choice, with each dataset's own name for a label of it."""
    if isinstance(choice, Mapping):
        return {role: _by_label(datasets, wanted) for role, wanted in choice.items()}
    if isinstance(choice, list | tuple):
        return [_by_label(datasets, one) for one in choice]
    if not isinstance(choice, str) or choice.strip() in datasets:
        return choice
    owners = [name for name, one in datasets.items() if choice.strip() in one.labels]
    return owners[0] if len(owners) == 1 else choice


def _is_reading(datasets: Datasets, name: str, request: Request) -> bool:
    """Whether a dataset that was chosen alone is the reading of a sweep, and no whole table."""
    one, chosen = datasets[name], {request.read_out: [list(datasets).index(name)]}
    if not one.coordinates or request.axes:
        return False
    found = _by_name(datasets, chosen, replace(request, columns={}, doubts=[]))
    return one.is_reading or len(one.shape) > 2 or not request.lacking(found)


def _ambiguity(datasets: Datasets, lacking: list[str]) -> FileError:
    names = [name for name, one in datasets.items() if one.is_numeric]
    example = ",".join(f"{role}=NAME" for role in lacking)
    return FileError(
        f"it is ambiguous which of {names[:40]} are {', '.join(lacking)}. Choose with "
        f"datasets= (--datasets {example})"
        + (", or alpha=NAME for complex points" if "y" in lacking else "")
        + (HOW_TO_COUNT if "n" in lacking else "")
    )


def _is_turned(datasets: Datasets, found: roles.Roles, index: int, request: Request) -> bool:
    """Whether a matrix says that its axes run the other way than `build` takes them."""
    names = list(datasets)
    axes = datasets[names[index]].axes
    if len(axes) != 2:
        return False
    role_of = {names[indices[0]]: role for role, indices in found.items()}
    first, second = (role_of.get(axis, axis).removesuffix("_edges") for axis in axes)
    if request.kind == "homodyne":
        return second == "theta" and not (request.transpose and index in found.get("counts", ()))
    points = datasets[names[(found.get("alpha") or found.get("x") or [index])[0]]].axes
    if len(points) == 2 and not request.axes and "x_edges" not in found:  # One for each entry.
        return all(axes) and axes[::-1] == points != axes
    # With transpose= the caller has said the same, and that is applied later.
    return plane_axes(first, second) == ("x", "y") and not request.transpose


def from_datasets(datasets: Datasets, request: Request) -> Arrays:
    """Make sense of named arrays."""
    names = list(datasets)
    own = [name for name, one in datasets.items() if one.is_numeric and not one.is_link]
    only = own[0] if len(own) == 1 else names[0] if len(names) == 1 else None

    def read(index: int) -> NDArray[Any]:
        array = _numbers(datasets, names[index])
        if array.dtype.kind not in "biufc":
            raise FileError(f"{names[index]!r} does not hold numbers")
        return array.ravel() if array.ndim == 2 and 1 in array.shape else array

    def whole(name: str, columns: roles.Choice | None) -> Arrays:
        request.reading["array"] = name
        array = datasets[name].read() if len(names) == 1 else _numbers(datasets, name)
        return from_array(array, replace(request, columns=columns), datasets[name].axes)

    choice, chosen = _by_label(datasets, request.columns), {}
    if choice is None and only:
        return whole(only, None)
    if isinstance(choice, Mapping):
        chosen = roles.by_choice(choice, names, [], request.kind)
    elif choice is not None:
        if len(choice) == 1 and (len(names) > 1 or not str(choice[0]).isdigit()):
            name = names[roles.find(names, choice[0]) if len(names) > 1 else 0]
            if not _is_reading(datasets, name, request):
                return whole(name, None)
            return from_datasets(datasets, replace(request, columns={request.read_out: name}))
        if only:  # Then the list is of its columns.
            return whole(only, choice)
        picked = [roles.find(names, one) for one in choice]
        is_complex = [i in picked and read(i).dtype.kind == "c" for i in range(len(names))]
        chosen = roles.by_choice(choice, names, is_complex, request.kind)
    found = _by_name(datasets, chosen, request)
    if lacking := request.lacking(found):
        raise _ambiguity(datasets, lacking)
    for index in set().union(*found.values()):
        if not datasets[names[index]].is_numeric:
            raise FileError(f"{names[index]!r} does not hold numbers")
    if request.channels.left or not request.has_qubit:
        datasets = _arranged(datasets, {names[i]: r for r in found for i in found[r]}, request)
    turned = {i for own in found.values() for i in own if _is_turned(datasets, found, i, request)}
    arrays = gathered(
        found,
        names,
        lambda i: read(i).T if i in turned else read(i),
        lambda i: [
            datasets[names[i]].unit,
            names[i].rpartition("/")[2],
            *datasets[names[i]].labels,
        ],
        request,
    )
    if request.kind == "heterodyne" and [*arrays] == ["alpha"] and np.isrealobj(arrays["alpha"]):
        return from_table(
            arrays["alpha"], replace(request, columns=None)
        )  # Its columns are re, im.
    if not request.are_shots and arrays["values"].ndim == 2 and np.ndim(arrays.get("x", 0)) == 1:
        order = "x, y" if request.transpose or found["values"][0] in turned else "y, x"
        request.reading["values"] += f", indexed [{order}]"
    return {**arrays, **request.axes}

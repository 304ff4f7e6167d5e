"""From named arrays to arrays with a meaning."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from numpy.typing import NDArray

from .._names import plane_axes
from . import roles
from .binary import fields_of
from .layout import Arrays, Request, combined, from_table, gathered
from .source import Datasets, FileError


def from_array(array: NDArray[Any], request: Request) -> Arrays:
    """Make sense of one array, whose columns may have names."""
    if array.dtype.names:
        return from_datasets(fields_of(array), request)
    return from_table(array, request)


def _numbers(datasets: Datasets, name: str) -> NDArray[Any]:
    if not datasets[name].is_numeric:
        raise FileError(f"{name!r} does not hold numbers")
    return datasets[name].read()


def _by_name(datasets: Datasets, chosen: roles.Roles, request: Request) -> roles.Roles:
    """Links come in only for the roles that the datasets' own names leave open."""
    own = [name if one.is_numeric and not one.is_link else "" for name, one in datasets.items()]
    found = combined(chosen, own, request)
    if set(roles.missing(found, request.kind)) <= set(request.axes):
        return found
    links = [name if one.is_numeric and one.is_link else "" for name, one in datasets.items()]
    return combined(found, links, replace(request, columns={}))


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
        array = datasets[name].read() if len(names) == 1 else _numbers(datasets, name)
        if request.axes and _is_turned(datasets, {}, names.index(name), request):
            array = array.T
        return from_array(array, replace(request, columns=columns))

    choice, chosen = request.columns, {}
    if choice is None and only:
        return whole(only, None)
    if isinstance(choice, Mapping):
        chosen = roles.by_choice(choice, names, [], request.kind)
    elif choice is not None:
        if len(choice) == 1 and (len(names) > 1 or not str(choice[0]).isdigit()):
            return whole(names[roles.find(names, choice[0]) if len(names) > 1 else 0], None)
        if only:  # Then the list is of its columns.
            return whole(only, choice)
        picked = [roles.find(names, one) for one in choice]
        is_complex = [i in picked and read(i).dtype.kind == "c" for i in range(len(names))]
        chosen = roles.by_choice(choice, names, is_complex, request.kind)
    found = _by_name(datasets, chosen, request)
    if lacking := [role for role in roles.missing(found, request.kind) if role not in request.axes]:
        raise FileError(
            f"it is ambiguous which of {names[:40]} are {', '.join(lacking)}. Choose with "
            "datasets= (--datasets x=NAME,y=NAME,values=NAME)"
        )
    arrays = gathered(
        found,
        lambda i: read(i).T if _is_turned(datasets, found, i, request) else read(i),
        lambda i: [datasets[names[i]].unit, names[i].rpartition("/")[2]],
    )
    return {**arrays, **request.axes}

"""What the attributes of netCDF and of acquisition software say about a sweep.

They are the same in a file and in an xarray object.
"""

import posixpath
import re
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .source import Dataset, Datasets, FileError


def _listed(datasets: Datasets, name: str, attribute: str) -> list[str]:
    """The datasets beside this one that an attribute of it names."""
    words = re.findall(r"""[^\s"',\[\]]+""", " ".join(datasets[name].attributes.get(attribute, [])))
    paths = (posixpath.join(posixpath.dirname(name), word) for word in words)
    return [path for path in paths if path in datasets]


def _gathered(datasets: Datasets, index: str) -> Datasets:
    """QCoDeS lists scattered points by their places in the grid of all coordinates that occur.

    That is the "compression by gathering" of the CF conventions.
    """
    names = _listed(datasets, index, "compress")
    grid = [datasets[name].shape[0] for name in names if len(datasets[name].shape) == 1]

    def unpacked(k: int) -> Dataset:
        def read() -> NDArray[Any]:
            try:
                places = np.unravel_index(datasets[index].read(), grid)[k]
            except (TypeError, IndexError, ValueError):
                raise FileError(f"{index} does not list places in the grid of {names}") from None
            return datasets[names[k]].read()[places]

        return replace(datasets[names[k]], read=read, axes=(index,), shape=datasets[index].shape)

    return {name: unpacked(k) for k, name in enumerate(names)}


def is_quantify(name: str, dataset: Dataset) -> bool:
    """Quantify calls what it reads y0, y1 and so on, and what it sets x0, x1 and so on."""
    leaves = map(posixpath.basename, dataset.coordinates)
    return re.fullmatch(r"y\d+", posixpath.basename(name)) is not None and "x0" in leaves


def with_sweeps(datasets: Datasets) -> Datasets:
    """The same, with their labels and coordinates."""
    stored = datasets
    datasets = dict(stored)
    for name in stored:
        datasets |= _gathered(stored, name)
    for name, one in datasets.items():
        scales = [axis for axis in one.axes if axis in datasets and datasets[axis].shape]
        gathered = [each for scale in scales for each in _listed(datasets, scale, "compress")]
        inputs = _listed(datasets, name, "depends_on")
        listed = [*one.coordinates, *scales, *gathered, *_listed(datasets, name, "coordinates")]
        labels = (one.attributes.get(key, []) for key in ("name", "label", "long_name"))
        datasets[name] = replace(
            one,
            labels=tuple(dict.fromkeys(word.strip('"') for words in labels for word in words)),
            coordinates=tuple(dict.fromkeys(each for each in listed + inputs if each != name)),
            is_reading=bool(inputs),
        )
    swept = {each for one in datasets.values() for each in one.coordinates}
    for name, one in datasets.items():
        if name in swept:
            datasets[name] = replace(one, coordinates=())
        elif is_quantify(name, one):
            datasets[name] = replace(one, is_reading=True)
    return datasets

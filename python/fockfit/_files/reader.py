"""Reads each file, and makes one set of them all."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base import Data, Origin
from .._qubit import WithQubit
from . import phases, roles
from . import qubit as qubits
from .build import Builder
from .containers import from_array, from_datasets
from .joining import joined
from .layout import from_cells
from .opening import Content, Opener, Source, name_of
from .request import Arrays, Request
from .source import Cells, FileError, MissingError


@contextmanager
def blaming(*sources: Source) -> Iterator[None]:
    """Put their names in front of an error."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{', '.join(map(name_of, sources))}: {error}") from error


def _has_photon_numbers(content: Content) -> bool:
    if isinstance(content, Cells):
        return any("n" in roles.by_name(names, "number") for names in content.headers)
    return isinstance(content, dict) and "n" in roles.by_name(list(content), "number")


@dataclass
class Reader:
    """What `load` has been told.

    Attributes:
        request: Makes one for each file.
    """

    opener: Opener
    request: Callable[[], Request]
    builder: Builder
    qubit: Any

    def read(
        self, source: Source, phase: float | None = None, *, is_named: bool = False
    ) -> list[Data]:
        """A ``phase`` from the file's name gives way to phases in the file."""
        request = self.request()
        if phase is not None:
            listed = request.columns
            choice = listed if listed is None or isinstance(listed, Mapping) else {"x": listed}
            request = replace(request, columns=choice, has_phase=True)
        with blaming(source), self.opener.open(source) as (_, content):
            arrays, bases = self._arrays(content, request)
            if phase is not None and "theta" not in arrays:
                arrays["theta"] = np.asarray(phase)
                request.reading["theta"] = f"{phase:.6g} rad" + is_named * ", from the name"
            elif phase is not None and not is_named:
                raise FileError("it has phases of its own, so theta must not be given")
            build = self.builder.build
            try:
                sets = qubits.sets_of(arrays, bases, build) if bases else [build(arrays)]
            except MissingError as error:
                error.role = request.reading.get(error.role, error.role).partition(", indexed")[0]
                raise
        sets[0]._origin = Origin([request.reading], request.doubts)
        return sets

    def _arrays(self, content: Content, request: Request) -> tuple[Arrays, Arrays]:
        """Those of the data, and those that label them with a qubit's basis."""
        labels = qubits.column_names(self.qubit)
        if isinstance(content, Cells):
            arrays, bases = from_cells(content, request), qubits.from_cells(content, labels)
        elif isinstance(content, dict):
            arrays, bases = from_datasets(content, request), qubits.from_datasets(content, labels)
        else:
            arrays, bases = from_array(content, request), qubits.from_datasets({}, labels)
        request.channels.check_used()
        if self.builder.given and request.columns is None and _has_photon_numbers(content):
            raise FileError("it has photon numbers of its own, so photons must not be given")
        if request.channels.chosen:
            request.reading["channel"] = ", then ".join(request.channels.chosen)
        return arrays, bases

    def all_of(self, sources: list[Source], theta: phases.Theta | None) -> list[list[Data]]:
        """Files of quadratures."""
        names = [name_of(source) for source in sources]
        if theta is None and len(sources) == 1:  # Its name may hold an angle for another reason.
            try:
                return [self.read(sources[0])]
            except ValueError as error:
                if "theta" not in str(error.__cause__):
                    raise
        found = phases.phases_of(theta, names)
        if found is not None:
            return [
                self.read(*pair, is_named=theta is None)
                for pair in zip(sources, found, strict=True)
            ]
        try:
            return [self.read(source) for source in sources]
        except ValueError as error:
            if "are theta" not in str(error.__cause__):
                raise
            raise ValueError(f"{error}. If a file is of one phase, {phases.HOW}") from error

    def as_one(self, sets: list[list[Data]], sources: list[Source]) -> Any:
        """One set, unless the bases of a qubit make several."""
        origins = [own[0]._origin for own in sets]
        every = [one for own in sets for one in own]
        with blaming(*sources):
            if not qubits.column_names(self.qubit):
                data = joined(every, self.opener.limit)
                every = [data if self.qubit is None else WithQubit(self.qubit, data)]
        doubts = [*dict.fromkeys(doubt for one in origins for doubt in one.doubts)]
        if left_out := self.builder.left_out:
            total = left_out + sum(map(len, every))
            doubts.append(f"{left_out} of {total} points were missing, and are left out.")
        for one in every:
            one._origin = Origin()
        every[0]._origin = Origin([one.readings[0] for one in origins], doubts)
        return every if qubits.column_names(self.qubit) else every[0]

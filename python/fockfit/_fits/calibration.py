"""A calibration that is fitted with the state: how it is asked for, and what it does to data."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._inputs.arguments import Auto, Dims, names_of
from .._inputs.arrays import to_host
from .._inputs.state_arguments import State, state_table
from .._measurements.base import Data, Values, data_list, doubts_about
from .._measurements.qubit import WithQubit
from .estimate import Estimate

#: The names of what is fitted with the state, or True for all that the data have.
Calibrate: TypeAlias = str | Iterable[str] | bool
Vacuum: TypeAlias = Data | Sequence[Data] | None
References: TypeAlias = Iterable[tuple[State, Data | Sequence[Data]]] | None


def _names_of(calibrate: Calibrate | None) -> list[str]:
    if calibrate is None or isinstance(calibrate, bool | np.bool_):
        return ["all"] if calibrate else []
    return names_of("calibrate", calibrate, "('contrast', 'offset')")


class Wanted(NamedTuple):
    """What is to be calibrated, and the runs for that. The last are on the ``known`` states."""

    names: list[str]
    runs: list[Data]
    known: Sequence[NDArray[Any]] = ()

    @property
    def vacuum(self) -> list[Data]:
        """The runs on the vacuum."""
        return self.runs[: len(self.runs) - len(self.known)]

    def native(self, earlier: _core.Calibrate | None = None) -> _core.Calibrate:
        """For the core, which reuses what an ``earlier`` fit of the same data has found."""
        runs, first = [run._native for run in self.runs], len(self.vacuum)
        states = (state_table("reference", state) for state in self.known)
        pairs = [*zip(states, runs[first:], strict=True)]
        return _core.Calibrate(self.names, runs[:first], pairs, earlier)

    def options(self) -> dict[str, object]:
        """For a record."""
        counts = {"vacuum": len(self.vacuum), "reference": len(self.known)}
        return {name: one for name, one in {"calibrate": self.names, **counts}.items() if one}

    def doubts(self, data: Sequence[Data]) -> list[str]:
        """What the reading of their files, and of the data's, has left to say."""
        return doubts_about(data, self.vacuum, self.runs[len(self.vacuum) :])


def request(
    calibrate: Calibrate | None, vacuum: Vacuum, reference: References, dims: Dims | Auto
) -> Wanted:
    """From the caller's arguments."""
    names = _names_of(calibrate)
    if names and isinstance(dims, str):
        raise ValueError(
            "dims must be given with calibrate: the levels that data need depend on their scale"
        )
    runs, known = [] if vacuum is None else data_list(vacuum, name="vacuum"), []
    pairs = () if reference is None else reference
    for i, pair in enumerate(pairs if isinstance(pairs, Iterable) else [pairs]):
        if not (isinstance(pair, tuple | list) and len(pair) == 2):
            raise TypeError("reference must be a list of pairs, as in [(state, data), ...]")
        sets = data_list(pair[1], name=f"the data of reference {i}")
        state = np.array(to_host(state_table(f"the state of reference {i}", pair[0]).owner))
        runs += sets
        known += [state] * len(sets)
    return Wanted(names, runs, tuple(known))


def corrected(data: Data, calibration: Mapping[str, Estimate], first_mode: int = 0) -> Data:
    """What a state would have given, on the host."""
    if not calibration:
        return data
    if isinstance(data, WithQubit):
        return data._replace(data=corrected(data.data, calibration, first_mode + 1))

    def each_mode(name: str, nominal: float) -> NDArray[Any]:
        modes = range(first_mode, first_mode + data.modes)
        found = [calibration.get(f"{name}[{k}]", calibration.get(name, nominal)) for k in modes]
        return np.squeeze([float(one) for one in found])

    if data._are_shots:
        name = "shot_offset" if "shot_offset" in calibration else "offset"
        gain, x, y = each_mode("gain", 1), each_mode(name, 0), each_mode(f"{name}_imag", 0)
        offsets = {"shots": x + 1j * y, "x": x, "edges": x, "x_edges": x, "y_edges": y}
        maps = {key: (offset, gain) for key, offset in offsets.items()}
    else:
        contrast, offset, imag = (
            np.array(float(calibration.get(name, nominal)))
            for name, nominal in (("contrast", 1), ("offset", 0), ("offset_imag", 0))
        )
        offset = offset + 1j * imag if data._parts == 2 else offset
        points = np.zeros(()), 1 / each_mode("alpha_scale", 1)
        maps = {"values": (offset, contrast), "sigma": (np.zeros(()), abs(contrast))}
        maps |= {"alpha": points, "beta": points}
        if isinstance(data, Values) and data.shots is not None:
            data = data._replace(values=data._ideal_values(), shots=None, readout=None)
    return data._replace(
        **{
            key: (to_host(given) - maps[key][0]) / maps[key][1]
            for key, given in data._arguments.items()
            if key in maps and given is not None
        }
    )

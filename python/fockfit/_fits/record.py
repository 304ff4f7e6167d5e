"""What made a result, and what was asked of it."""

import copy
import json
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .. import _core
from .._inputs.arrays import Table, table
from .estimate import Estimate

_ENDS = ("value", "low", "high")


class Recorded:
    """A result of any kind, with its record."""

    #: Results that were stored by release 0.1 have none.
    _record: dict[str, Any] | None

    @property
    def record(self) -> dict[str, Any]:
        """What made it, in the types of JSON: version, options, data (a digest) and estimates."""
        return copy.deepcopy(self._whole_record())

    def _whole_record(self) -> dict[str, Any]:
        if self._record is not None and "data" not in self._record:
            self._record["data"] = self._digest()
        return self._record or {}

    def _digest(self) -> str | None:
        return None

    def _stored_record(self) -> dict[str, Any]:
        return {"record": json.dumps(self._whole_record())} if self._record else {}

    def _recorded(
        self,
        observable: Table | Callable[..., Any],
        level: float,
        up_to: Sequence[str],
        compute: Callable[[], Estimate] | None,
        lack: str,
        *kind: str,
    ) -> Estimate:
        """Compute an estimate and note it or, with no way to, give the one that was noted.

        ``kind`` says what is asked, where one matrix can stand for several things.
        """
        name, digest = _described(observable)
        asked = {
            "of": " ".join(kind) or name,
            "digest": digest,
            "level": level,
            "up_to": sorted(up_to),
        }
        key = " ".join([*kind, digest or name, repr(level), *sorted(up_to)])
        noted = self._record["estimates"] if self._record else {}
        if compute is not None:
            found = compute()
            ends = np.array([found.value, found.low, found.high])
            noted[key] = asked | dict(
                zip(_ENDS, np.where(np.isnan(ends), np.array(None), ends).tolist(), strict=True)
            )
            return found
        if key not in noted:
            others = f". It holds {len(noted)} other estimate(s): see its record" if noted else ""
            raise ValueError(lack + others)
        ends = np.array([noted[key][end] for end in _ENDS], float)
        value, low, high = ends if ends.ndim > 1 else ends.tolist()
        return Estimate(value, low, high, level)


def _described(observable: Table | Callable[..., Any]) -> tuple[str, str | None]:
    """Its digest is of seven digits, so that it seldom depends on rounding."""
    if not isinstance(observable, Table):
        return f"the function {getattr(observable, '__name__', type(observable).__name__)}", None
    array = observable.owner
    with np.errstate(all="ignore"):
        scale = float(abs(array).max()) or 1.0
        rounded = np.round(array / complex(scale), 7) + 0.0
    digest = _core.digest(table(np.append(rounded, np.complex64(np.log2(scale)))))
    return "the fidelity to a ket" if observable.cols == 1 else "a matrix", f"{digest:016x}"


def new_record(**options: object) -> dict[str, Any]:
    """Options that were not set are left out."""
    given = {name: one for name, one in options.items() if one is not None}
    return {"version": _core.version(), "options": given, "estimates": {}}


def record_in(stored: dict[str, Any]) -> dict[str, Any] | None:
    """That of a stored file, if it has one."""
    if "record" not in stored:
        return None
    record = json.loads(str(stored["record"]))
    kinds = {"version": str, "options": dict, "estimates": dict}
    if not all(isinstance(record[key], kind) for key, kind in kinds.items()):
        raise ValueError("record lacks its version, options or estimates")
    for noted in record["estimates"].values():
        value, low, high = np.array([noted[end] for end in _ENDS], float)
        if np.any((value < low) | (high < value)):
            raise ValueError("record holds an estimate outside its interval")
    return dict(record)

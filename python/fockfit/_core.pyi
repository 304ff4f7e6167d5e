from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias, overload

import numpy as np
from numpy.typing import NDArray

from ._inputs.arrays import Table

_Runtime: TypeAlias = tuple[str, int]
_Dims: TypeAlias = Sequence[int]
_Estimate: TypeAlias = tuple[float, float, float, float]
_States: TypeAlias = NDArray[np.complex128]
_Noises: TypeAlias = Sequence[float | Table]
_Sum: TypeAlias = Callable[[NDArray[np.float64]], object] | None

class DeviceError(RuntimeError): ...

class Data:
    def predict(self, state: Table, dims: _Dims, out: Table, runtime: _Runtime, /) -> None: ...
    def operators(self, dims: _Dims, out: Table, runtime: _Runtime, /) -> None: ...

class Stream:
    def __init__(self, dims: _Dims, runtime: _Runtime, /) -> None: ...
    def update(self, batch: Sequence[Data], /) -> None: ...
    def result(self) -> dict[str, Any]: ...
    def snapshot(self) -> NDArray[np.float64]: ...
    @staticmethod
    def restore(snapshot: NDArray[np.float64], runtime: _Runtime, /) -> Stream: ...

class Calibrate:
    def __init__(
        self,
        names: Sequence[str],
        vacuum: Sequence[Data],
        reference: Sequence[tuple[Table, Data]],
        earlier: Calibrate | None,
        /,
    ) -> None: ...

class Estimator:
    @overload
    def __init__(
        self, calibrate: Calibrate, data: Sequence[Data], dims: _Dims, runtime: _Runtime, /
    ) -> None: ...
    @overload
    def __init__(
        self, data: Sequence[Data], dims: _Dims, fit: Table, runtime: _Runtime, /
    ) -> None: ...
    def estimate(self, observable: Table, level: float, up_to: Sequence[str], /) -> _Estimate: ...

class ChainState:
    def __init__(self, tensors: Sequence[NDArray[np.complex128]], /) -> None: ...
    def tensors(self) -> list[NDArray[np.complex128]]: ...
    def purity(self, runtime: _Runtime, /) -> float: ...
    def expect(self, operators: Mapping[int, Table], runtime: _Runtime, /) -> complex: ...
    def fidelity(self, pure_chain: ChainState, runtime: _Runtime, /) -> float: ...
    def reduced(self, modes: Sequence[int], runtime: _Runtime, /) -> NDArray[np.complex128]: ...
    def passes(
        self, data: Data, count: int, runtime: _Runtime, /
    ) -> tuple[list[int], list[float], float, list[float], list[float]]: ...
    def simulate_heterodyne(
        self, out: Table, noise: _Noises, seed: int, runtime: _Runtime, /
    ) -> None: ...
    def simulate_homodyne(
        self, theta: Table, out: Table, efficiency: Sequence[float], seed: int, runtime: _Runtime, /
    ) -> None: ...
    @staticmethod
    def cluster(modes: int, /) -> ChainState: ...
    @staticmethod
    def ladder(modes: int, /) -> ChainState: ...
    @staticmethod
    def ghz(modes: int, /) -> ChainState: ...
    @staticmethod
    def w(modes: int, /) -> ChainState: ...

class ChainResult:
    def evidence(self) -> NDArray[np.float64]: ...
    @staticmethod
    def restored(
        state: ChainState, data: Sequence[Data], evidence: NDArray[np.float64], /
    ) -> ChainResult: ...
    state: ChainState
    objective: float
    held_out: float
    converged: bool
    residuals: list[float]
    warnings: list[str]
    def __init__(
        self,
        data: Sequence[Data],
        dims: _Dims,
        bond: int | None,
        time_limit: float | None,
        seed: int,
        runtime: _Runtime,
        callback: Callable[[int, int], bool] | None,
        sum_across_ranks: _Sum,
        /,
    ) -> None: ...
    def estimate(
        self,
        observable: ChainState | Mapping[int, Table],
        level: float,
        runtime: _Runtime,
        sum_across_ranks: _Sum,
        /,
    ) -> tuple[float, float, float, float]: ...

#: The constructor of each kind, with the arguments that it has in C++.
kinds: Mapping[str, Callable[..., Data]]

def reconstruct(
    data: Sequence[Data],
    dims: _Dims,
    settings: Mapping[str, object],
    initial: Table | None,
    out: Table,
    runtime: _Runtime,
    callback: Callable[..., bool] | None,
    sum_across_ranks: _Sum,
    /,
) -> dict[str, Any]: ...
def estimate_given_model(
    spread: tuple[Any, ...], observable: Table, level: float, up_to: Sequence[str], /
) -> _Estimate: ...
def states_given_model(spread: tuple[Any, ...], /) -> _States: ...
def interval_given_model(
    spread: tuple[Any, ...], values: NDArray[np.float64], level: float, /
) -> _Estimate: ...
def series(
    frames: Sequence[Sequence[Data]],
    dims: _Dims,
    at: Sequence[float],
    model: object,
    calibrate: Calibrate,
    runtime: _Runtime,
    progress: Callable[[int, int], None] | None,
    /,
) -> tuple[list[dict[str, Any]], float | None, list[str], float]: ...
def estimate_frames(
    frames: Sequence[Sequence[Data]],
    dims: _Dims,
    fits: Sequence[Table],
    calibration: Mapping[str, Sequence[float]],
    systematic: float,
    observable: Table,
    level: float,
    up_to: Sequence[str],
    runtime: _Runtime,
    progress: Callable[[int, int], None] | None,
    /,
) -> list[_Estimate]: ...
def process(
    inputs: Sequence[Table],
    outputs: Sequence[Sequence[Data]],
    dims: _Dims,
    settings: Mapping[str, object],
    runtime: _Runtime,
    callback: Callable[..., bool] | None,
    /,
) -> dict[str, Any]: ...

class Process:
    def __init__(
        self,
        kraus: NDArray[Any],
        dims: _Dims,
        inputs: Sequence[Table],
        outputs: Sequence[Sequence[Data]],
        calibration: Mapping[str, Sequence[float]],
        systematic: float,
        /,
    ) -> None: ...
    def apply(self, state: Table, /) -> NDArray[Any]: ...
    def estimate(
        self, gate: Table, level: float, up_to: Sequence[str], runtime: _Runtime, /
    ) -> _Estimate: ...
    def transfer_matrix(
        self, code: Table, level: float, runtime: _Runtime, /
    ) -> list[_Estimate]: ...

def warning_code(warning: bytes, /) -> str: ...
def gathered(noun: str, warnings: Sequence[Sequence[str]], /) -> list[str]: ...
def posterior(
    data: Sequence[Data],
    dims: _Dims,
    samples: int,
    seed: int,
    runtime: _Runtime,
    calibrate: Calibrate,
    progress: Callable[[int, int], None] | None,
    /,
) -> tuple[_States, _States, float, float, list[str], _States]: ...
def credible_interval(
    values: NDArray[np.float64], at_mean: float, at_anchor: float, level: float, /
) -> tuple[float, float]: ...
def bootstrap(
    data: Sequence[Data],
    dims: _Dims,
    fit: Table,
    replicas: int,
    seed: int,
    runtime: _Runtime,
    progress: Callable[[int, int], None] | None,
    /,
) -> tuple[NDArray[np.complex128], list[str]]: ...
def percentile_interval(
    values: NDArray[np.float64], fitted: float, level: float, scale: float, /
) -> tuple[float, float, str]: ...
def estimate_noise(off: Data, /) -> tuple[list[float], list[str]]: ...
def calibrate_parity(vacuum: Data, /) -> tuple[float, float, float]: ...
def auto_dims(data: Sequence[Data], runtime: _Runtime, time_limit: float, /) -> list[int]: ...
def displacement(alpha: Table, dim: int, out: Table, work: int, runtime: _Runtime, /) -> None: ...
def wigner(state: Table, alpha: Table, dims: _Dims, out: Table, runtime: _Runtime, /) -> None: ...
def husimi(
    state: Table, alpha: Table, dims: _Dims, out: Table, noise: _Noises, runtime: _Runtime, /
) -> None: ...
def project(matrices: Table, out: Table, runtime: _Runtime, /) -> None: ...
def fidelity(a: Table, b: Table, runtime: _Runtime, /) -> float: ...
def reduced(
    state: Table, keep: list[int], dims: _Dims, out: Table, runtime: _Runtime, /
) -> None: ...
def design(
    like: Data, dims: _Dims, alpha: Table, limit: float | None, seed: int, runtime: _Runtime, /
) -> float: ...
def sample_points(
    state: Table, dims: _Dims, out: Table, seed: int, runtime: _Runtime, /
) -> None: ...
def simulate_heterodyne(
    state: Table, dims: _Dims, out: Table, noise: _Noises, seed: int, runtime: _Runtime, /
) -> None: ...
def simulate_homodyne(
    state: Table,
    dims: _Dims,
    theta: Table,
    out: Table,
    efficiency: Sequence[float],
    seed: int,
    runtime: _Runtime,
    /,
) -> None: ...
def require_memory(dims: _Dims, matrices: float, /) -> None: ...
def require_numbers(count: float, what: str, /) -> None: ...
def digest(table: Table, threads: int = 1) -> int: ...
def require_fit(dims: _Dims, settings: Mapping[str, object], runtime: _Runtime, /) -> None: ...
def adopt(pointer: int, stream: int, /) -> int: ...
def enter_device(device: int, /) -> None: ...
def leave_device() -> None: ...
def backends() -> list[tuple[str, bool, str]]: ...
def version() -> str: ...

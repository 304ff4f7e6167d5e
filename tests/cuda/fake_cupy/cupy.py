"""The little of CuPy that fockfit uses, on the harness's devices."""

import ctypes
import os
import types
import weakref
from contextlib import contextmanager

import numpy as np

harness = ctypes.CDLL(os.environ["FOCKFIT_CUDA_LIBRARY"])
harness.harness_allocate.restype = harness.harness_copy.restype = ctypes.c_void_p
harness.harness_allocate.argtypes = [ctypes.c_int, ctypes.c_size_t]
harness.harness_copy.argtypes = [ctypes.c_void_p, ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int]
harness.harness_free.argtypes = [ctypes.c_void_p]
harness.harness_counter.restype = ctypes.c_int64
_current = [0]


class _Memory:
    def __init__(self, size):
        self.device, self.stream = _current[-1], 1
        self.mirror = np.zeros(size, np.uint8)  # NumPy works out shapes and strides on this.
        self.pointer = harness.harness_allocate(self.device, size)
        weakref.finalize(self, harness.harness_free, self.pointer)


class ndarray:
    def __init__(self, memory, view):
        self._memory, self._view = memory, view
        self.shape, self.dtype, self.ndim, self.size = view.shape, view.dtype, view.ndim, view.size
        self.device = types.SimpleNamespace(id=memory.device)

    @property
    def __cuda_array_interface__(self):
        offset = self._view.ctypes.data - self._memory.mirror.ctypes.data
        return {
            **self._view.__array_interface__,
            "data": (self._memory.pointer + offset, False),
            "stream": self._memory.stream,
        }

    def __array__(self, *args, **kwargs):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")

    def __len__(self):
        return self.shape[0]

    def __getitem__(self, index):
        return self._derived(lambda view: view[index])

    def _derived(self, change):
        """A view where NumPy would give one, and otherwise a new array."""
        view = change(self._view)
        if np.may_share_memory(view, self._memory.mirror):
            return ndarray(self._memory, view)
        with _device(self.device.id):
            return asarray(change(self.get()))

    def reshape(self, *shape):
        return self._derived(lambda view: view.reshape(*shape))

    def astype(self, dtype):
        return self._derived(lambda view: view.astype(dtype))

    def get(self):
        mirror = self._memory.mirror
        harness.harness_copy(mirror.ctypes.data, self._memory.pointer, mirror.size, 0)
        return self._view.copy()


@contextmanager
def _device(number):
    _current.append(number)
    try:
        yield
    finally:
        _current.pop()


cuda = types.SimpleNamespace(Device=_device)


def empty(shape, dtype):
    memory = _Memory(int(np.prod(shape)) * np.dtype(dtype).itemsize)
    return ndarray(memory, memory.mirror.view(dtype).reshape(shape))


def asarray(source, pending=False):
    """With ``pending``, the numbers arrive only once the array's stream has been waited for."""
    if isinstance(source, ndarray):
        return source
    source = np.array(source, order="C")
    array = empty(source.shape, source.dtype)
    stream = harness.harness_copy(array._memory.pointer, source.ctypes.data, source.nbytes, pending)
    array._memory.stream = stream or 1
    return array


def from_dlpack(source):
    return source.__dlpack__()


def broadcast_to(array, shape):
    return array._derived(lambda view: np.broadcast_to(view, shape))

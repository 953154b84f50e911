"""Device arrays that refuse to mix with host arrays, and the ledger of what they cost."""

import operator
import threading
import weakref
from dataclasses import dataclass, field
from functools import partial
from types import SimpleNamespace

import numpy as np


class OutOfMemoryError(MemoryError):
    pass


@dataclass
class Ledger:
    to_device: int = 0
    to_host: int = 0
    synchronisations: int = 0
    peak: int = 0
    capacity: int = 1 << 30
    refusals: int = 0
    launches: list = field(default_factory=list)  # (kernel, device, stream)
    recordings: list | None = None
    unpinned_copies: int = 0


state = SimpleNamespace(ledger=Ledger(), allocated=0)
current = threading.local()
_owners = {}
_accounting = threading.RLock()


def current_device():
    return getattr(current, "device", 0)


def _release(key, size):
    with _accounting:
        del _owners[key]
        state.allocated -= size


def _account(values):
    """Count the allocation behind an array, and return the device that it is on."""
    while isinstance(values.base, np.ndarray):
        values = values.base
    with _accounting:
        if id(values) not in _owners:
            if state.allocated + values.nbytes > state.ledger.capacity:
                state.ledger.refusals += 1
                raise OutOfMemoryError(f"Out of memory allocating {values.nbytes} bytes")
            _owners[id(values)] = current_device()
            state.allocated += values.nbytes
            state.ledger.peak = max(state.ledger.peak, state.allocated)
            weakref.finalize(values, _release, id(values), values.nbytes)
        return _owners[id(values)]


def wrap(value):
    if isinstance(value, np.ndarray | np.generic):
        return ndarray(np.asarray(value))
    return type(value)(map(wrap, value)) if type(value) in (tuple, list) else value


def unwrap(value):
    if isinstance(value, np.ndarray):
        raise TypeError("a host array was passed to the device without a copy")
    if isinstance(value, ndarray):
        if value.device.id != current_device():
            raise ValueError("the array is not on the current device")
        return value.values
    return type(value)(map(unwrap, value)) if type(value) in (tuple, list) else value


def on_device(function):
    def call(*arguments, **keywords):
        with np.errstate(all="ignore"):
            keywords = {name: unwrap(value) for name, value in keywords.items()}
            return wrap(function(*unwrap(arguments), **keywords))

    return call


class Device:
    def __init__(self, device=None):
        self.id = current_device() if device is None else getattr(device, "id", device)

    def __enter__(self):
        current.devices = [*getattr(current, "devices", []), current_device()]
        current.device = self.id
        return self

    def __exit__(self, *_):
        current.device = current.devices.pop()

    def __eq__(self, other):
        return isinstance(other, Device) and other.id == self.id

    def __hash__(self):
        return self.id

    @property
    def mem_info(self):
        return state.ledger.capacity - state.allocated, state.ledger.capacity


class Pinned(np.ndarray):
    pass


class ndarray:  # noqa: N801
    __array_ufunc__ = None
    __hash__ = None

    def __init__(self, values):
        self.values, self.device = values, Device(_account(values))

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")

    def __array_function__(self, function, types, arguments, keywords):
        return on_device(function)(*arguments, **keywords)

    def __len__(self):
        return len(self.values)

    def __getitem__(self, index):
        return wrap(self.values[_index(index)])

    def __setitem__(self, index, value):
        self.values[_index(index)] = unwrap(value)

    @property
    def data(self):
        return SimpleNamespace(ptr=self.values.ctypes.data)

    def get(self, stream=None, order="C", out=None, blocking=True):
        state.ledger.to_host += self.values.nbytes
        state.ledger.synchronisations += blocking
        if out is None:
            return self.values.copy(order)
        assert (out.shape, out.dtype) == (self.shape, self.dtype)
        state.ledger.unpinned_copies += not isinstance(out, Pinned)
        if blocking:
            np.copyto(out, self.values)
        else:  # nothing has arrived until the stream is waited for
            out.view(np.uint8).fill(0xFF)
            stream.pending.append(partial(np.copyto, out, self.values.copy()))
        return out

    def set(self, arr, stream=None):
        assert (arr.shape, arr.dtype) == (self.shape, self.dtype)
        state.ledger.to_device += arr.nbytes
        state.ledger.unpinned_copies += not isinstance(arr, Pinned)
        np.copyto(self.values, arr)


def _index(index):
    parts = index if isinstance(index, tuple) else (index,)
    state.ledger.synchronisations += any(getattr(part, "dtype", None) == np.bool_ for part in parts)
    return unwrap(index)


def _define():
    for name in ("shape", "dtype", "ndim", "size", "strides", "itemsize", "nbytes", "flags"):
        setattr(ndarray, name, property(operator.attrgetter(f"values.{name}")))
    for name in ("astype", "copy", "reshape", "view", "transpose", "ravel"):
        setattr(ndarray, name, on_device(getattr(np.ndarray, name)))
    for name in ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "and", "or"):
        for method in (f"__{name}__", f"__r{name}__"):
            setattr(ndarray, method, on_device(getattr(np.ndarray, method)))
    for name in ("lt", "le", "gt", "ge", "eq", "ne", "neg", "invert"):
        setattr(ndarray, f"__{name}__", on_device(getattr(np.ndarray, f"__{name}__")))
    for kind in (bool, int, float):
        setattr(ndarray, f"__{kind.__name__}__", lambda self, kind=kind: kind(self.get()))


_define()
ndarray.__module__ = "cupy"

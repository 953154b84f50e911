"""Compile the CUDA files, and launch their kernels with named, checked arguments.

CuPy passes a kernel whatever it is given, and ignores strides. So each launch is checked against
the declaration in the source. Every parameter, and every field of a struct, takes eight bytes.
"""

from __future__ import annotations

import re
import struct
from functools import cache
from importlib import resources
from typing import Any, NamedTuple

import numpy as np

from ...base.waiting import checkpoint
from .runtime import load_cupy

_C_TYPES = {"float32": "float", "float64": "double"}
_DTYPES = {"float": "float32", "double": "float64", "Index": "int64", "bool": "bool"}
_INTEGER, _DOUBLE = struct.Struct("q").pack, struct.Struct("d").pack


class Variant(NamedTuple):
    """The macros with which a file is compiled."""

    order: int = 1
    value: str = "float64"  # y's dtype
    real: str = "float32"  # the dtype of a banded sweep's spectra, and of the adaptation
    even: bool = True  # whether x is
    threads: int = 64  # in a block; in a simulated RTX 3070, 32 and 128 each take a tenth longer

    def options(self) -> tuple[str, ...]:
        macros = {"ORDER": self.order, "EVEN": int(self.even), "THREADS": self.threads}
        types = {"VALUE": _C_TYPES[self.value], "REAL": _C_TYPES[self.real]}
        # Only the written fma is fused, so that shared and private factors round alike.
        flags = ("--std=c++17", "--fmad=false")
        return (*flags, *(f"-D{name}={text}" for name, text in (macros | types).items()))


class Parameter(NamedTuple):
    name: str
    kind: str  # a dtype's name, or a struct's
    is_pointer: bool


def source(file: str) -> str:
    """Return a file with its includes written out: CuPy's cache would not notice them change."""
    text = resources.files(__package__).joinpath(file).read_text(encoding="ascii")
    return re.sub(r'^#include "(.+)"$', lambda match: source(match[1]), text, flags=re.MULTILINE)


class Kernels:
    """The kernels of one file, in one variant. CuPy compiles them at the first launch."""

    def __init__(self, file: str, variant: Variant) -> None:
        self.variant, self.code = variant, source(file)
        self._cupy = load_cupy()
        self._module = self._cupy.RawModule(code=self.code, options=variant.options())
        self._functions: dict[str, Any] = {}  # CuPy loads each on whichever device is current
        self._declared: dict[str, list[Parameter]] = {}

    def per_block(self, name: str, blocks: int, /, **arguments: Any) -> None:
        """Launch a kernel. A struct is given as a named tuple, and a null pointer as None."""
        checkpoint()
        if name not in self._functions:
            self._functions[name] = self._module.get_function(name)
        wanted = self._checked(name, arguments)
        words = (self._bytes(name, parameter, arguments[parameter.name]) for parameter in wanted)
        # CuPy passes an array of one element by value.
        packed = tuple(np.frombuffer(word, _opaque(len(word))) for word in words)
        self._functions[name]((blocks,), (self.variant.threads,), packed)

    def per_thread(self, name: str, threads: int, /, **arguments: Any) -> None:
        self.per_block(name, -(-threads // self.variant.threads), **arguments)

    def parameters(self, name: str) -> list[Parameter]:
        """Return the parameters of a kernel, or the fields of a struct."""
        if name not in self._declared:
            code = re.sub("//.*", "", self.code)
            found = re.search(rf"(?:__global__ void {name}\(|struct {name} {{)([^)}}]*)", code)
            assert found, name
            dtypes = _DTYPES | {"VALUE": self.variant.value, "REAL": self.variant.real}
            self._declared[name] = [
                Parameter(label, dtypes.get(kind, kind), bool(star))
                for kind, star, label in re.findall(r"(\w+)(\*?) (\w+)\s*(?:[,;]|$)", found[1])
            ]
        return self._declared[name]

    def _checked(self, name: str, arguments: dict[str, Any]) -> list[Parameter]:
        wanted = self.parameters(name)
        if arguments.keys() != (labels := {parameter.name for parameter in wanted}):
            raise TypeError(f"{name} takes {sorted(labels)}, not {sorted(arguments)}")
        return wanted

    def _bytes(self, owner: str, parameter: Parameter, value: Any) -> bytes:
        name, kind, is_pointer = parameter
        if is_pointer:
            if value is None:
                return bytes(8)
            dense = isinstance(value, self._cupy.ndarray) and value.flags.c_contiguous
            if dense and value.dtype == _dtype(kind):
                return _INTEGER(value.data.ptr)
        elif kind == "int64":
            if isinstance(value, int):
                return _INTEGER(value)
        elif kind == "float64":
            if isinstance(value, float):
                return _DOUBLE(value)
        else:
            fields = value._asdict()
            wanted = self._checked(kind, fields)
            return b"".join([self._bytes(kind, field, fields[field.name]) for field in wanted])
        form = f"a contiguous device array of {kind}" if is_pointer else kind
        raise TypeError(f"{owner} takes {form} for {name}")


@cache
def _dtype(name: str) -> np.dtype[Any]:
    return np.dtype(name)


@cache
def _opaque(size: int) -> np.dtype[Any]:
    return np.dtype(f"V{size}")


@cache
def kernels(file: str, variant: Variant) -> Kernels:
    return Kernels(file, variant)

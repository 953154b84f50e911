"""Compile the CUDA files, and launch their kernels with named, checked arguments.

CuPy passes a kernel whatever it is given, and ignores strides. So each launch is checked against
the declaration in the source. Every parameter, and every field of a struct, takes eight bytes.
"""

from __future__ import annotations

import re
from functools import cache
from importlib import resources
from typing import Any, NamedTuple

import numpy as np

from .runtime import load_cupy

_C_TYPES = {"float32": "float", "float64": "double"}
_DTYPES = {"float": "float32", "double": "float64", "Index": "int64", "bool": "bool"}


class Variant(NamedTuple):
    """The macros with which a file is compiled."""

    order: int = 1
    value: str = "float64"  # y's dtype
    real: str = "float32"  # the dtype of a banded sweep's spectra, and of the adaptation
    even: bool = True  # whether x is
    threads: int = 64  # in a block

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
        self._declared: dict[str, list[Parameter]] = {}

    def per_block(self, name: str, blocks: int, /, **arguments: Any) -> None:
        """Launch a kernel. A struct is given as a named tuple, and a null pointer as None."""
        launch = self._module.get_function(name)
        launch((blocks,), (self.variant.threads,), self._packed(name, arguments))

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

    def _packed(self, name: str, arguments: dict[str, Any]) -> tuple[Any, ...]:
        wanted = self.parameters(name)
        if arguments.keys() != (labels := {parameter.name for parameter in wanted}):
            raise TypeError(f"{name} takes {sorted(labels)}, not {sorted(arguments)}")
        return tuple(self._word(name, parameter, arguments[parameter.name]) for parameter in wanted)

    def _word(self, owner: str, parameter: Parameter, value: Any) -> Any:
        name, kind, is_pointer = parameter
        if is_pointer and value is None:
            return np.uint64(0)
        if is_pointer:
            dense = isinstance(value, self._cupy.ndarray) and value.flags.c_contiguous
            if dense and value.dtype == kind:
                return np.uint64(value.data.ptr)
        elif kind not in _DTYPES.values():  # CuPy passes an array of one element by value
            fields = b"".join(word.tobytes() for word in self._packed(kind, value._asdict()))
            return np.frombuffer(fields, f"V{len(fields)}")
        elif isinstance(value, int if kind == "int64" else float):
            return np.dtype(kind).type(value)
        form = f"a contiguous device array of {kind}" if is_pointer else kind
        raise TypeError(f"{owner} takes {form} for {name}")


@cache
def kernels(file: str, variant: Variant) -> Kernels:
    return Kernels(file, variant)

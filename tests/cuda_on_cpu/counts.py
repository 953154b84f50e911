"""Count what each launch executes, and say how long a card would take over it.

A kernel is built a second time, with a call at each basic block and before each access to memory.
g++'s assembly gives each block's arithmetic, and driver/counts.cpp replays a warp's threads in
step. Integer work, shared memory and shuffles are not counted.
"""

import ctypes
import functools
import re
from contextlib import contextmanager
from graphlib import TopologicalSorter
from itertools import takewhile
from typing import NamedTuple

import numpy as np
from scipy.sparse import lil_array
from scipy.sparse.csgraph import connected_components

from . import build


class Work(NamedTuple):
    """A fused multiply-add, a comparison and a conversion are one operation each."""

    float64: float = 0
    float32: float = 0
    special: float = 0  # approximate reciprocals, roots, logarithms and the like
    accesses: float = 0  # loads and stores of device memory, cached or not
    bytes: float = 0  # what passes the caches


class Launch(NamedTuple):
    name: str
    threads: int  # 0 for cuFFT and cuBLAS, which are charged by formula
    total: Work  # an operation counts 32 times for a warp, however few of its lanes run it
    busiest: Work  # the most that one thread ran or sat out; without bytes


def total(launches):
    return Work(*map(sum, zip(*(launch.total for launch in launches), strict=True)))


class Card(NamedTuple):
    multiprocessors: int
    clock: float
    float64_lanes: int  # of one multiprocessor
    float32_lanes: int
    bandwidth: float
    link: float  # bytes a second that PCIe carries each way, in practice

    def limits(self, work):
        """Return the seconds that each resource of the full card needs at its peak rate."""
        cycles = self.multiprocessors * self.clock
        lanes = self.float64_lanes, self.float32_lanes, 16, 16
        return Work(*np.divide(work, [*(cycles * width for width in lanes), self.bandwidth]))

    def seconds(self, launches):
        """Estimate launches that fill the card: each waits for its scarcest resource."""
        return sum(max(self.limits(launch.total)) for launch in launches)

    def most_seconds(self, launch):
        """Bound a launch of any size: nothing overlaps, and no load finds a cache."""
        alone = np.dot(launch.busiest, LATENCY) / self.clock
        return alone + sum(self.limits(launch.total))


LATENCY = Work(float64=64, float32=4, special=21, accesses=500)  # cycles, roughly
CARDS = {
    "RTX 3070": Card(46, 1.725e9, 2, 128, 448e9, 25e9),
    "RTX 4090": Card(128, 2.52e9, 2, 128, 1008e9, 25e9),
    "L4": Card(58, 2.04e9, 2, 128, 300e9, 25e9),
    "T4": Card(40, 1.59e9, 2, 64, 320e9, 12e9),
    "A100": Card(108, 1.41e9, 32, 64, 1555e9, 25e9),
}

_FLAGS = (
    *("-fsanitize-coverage=trace-pc", "-fsanitize=thread"),
    *("--param=tsan-instrument-func-entry-exit=0", "-fno-math-errno", "-fno-trapping-math"),
    *("-funswitch-loops", "--param=max-unswitch-insns=500"),  # as NVRTC does
    "-fdisable-rtl-loop2_unroll",  # unroll wholly or not at all
    *("-fno-reorder-blocks", "-fno-thread-jumps", "-fno-jump-tables"),  # keep the source's branches
)
_HOOK = "\tcall\t__sanitizer_cov_trace_pc"
_ARITHMETIC = re.compile(r"v(add|sub|mul|div|sqrt|min|max|round|u?comi|cmp\w*|fn?m\w+)s([sd])")
_ONE = re.compile(r"(\.LC\d+):\n\t\.long\t(?:1065353216|0\n\t\.long\t1072693248)\n")
# The operations that ptxas puts beside one approximation, in float64 and in float32.
_REFINED = {"div": (8, 6), "sqrt": (8, 4), "rcp": (5, 3), "rsqrt": (5, 0)}


def _cost(operation, wide):
    if operation in _REFINED:
        double, single = _REFINED[operation]
        return (double, 0, 1) if wide else (0, single, 1)
    return (1, 0, 0) if wide else (0, 1, 0)


def _assembly_costs(code, ones):
    """Yield the costs in a basic block. `ones` are the operands that hold 1, to tell 1 / x."""
    for name, text in re.findall(r"^\t(\w+)\t(.*)", code, re.MULTILINE):
        operands = text.split(", ")
        if found := _ARITHMETIC.fullmatch(name):
            reciprocal = found[1] == "div" and operands[1] in ones
            yield _cost("rcp" if reciprocal else found[1], found[2] == "d")
        elif name.startswith("vcvt"):
            yield _cost("cvt", "sd" in name or name.endswith("q"))
        elif name == "call" and text.startswith("special_"):
            yield 0, 0, 1
        elif name == "call" and (found := re.fullmatch(r"(?!mem)([a-z\d]+)@PLT", text)):
            yield from _library_costs(found[1])
        is_one = "mov" in name and operands[0] in ones
        ones = ones | {operands[-1]} if is_one else ones - {operands[-1]}


@functools.cache
def _library_costs(function):
    """Return the cost of each instruction in NVRTC's PTX for a function such as `log`."""
    from cupy_backends.cuda.libs import nvrtc

    real = "float" if function.endswith("f") and function not in ("erf", "modf") else "double"
    for rest in ("", ", x[1]", ", x + 1", ", (int*)x", ", x + 1, x + 2"):  # until one compiles
        source = f"__global__ void probe({real}* x) {{ volatile {real}* out = x; "
        call = f"{function}(x[0]{rest})"
        body = call if "x + 2" in rest else f"*out = {call}"
        program = nvrtc.createProgram(f"{source}{body}; }}", "probe.cu", [], [])
        try:
            nvrtc.compileProgram(program, ["-ftz=true"])
            ptx = nvrtc.getPTX(program).decode()
        except nvrtc.NVRTCError:
            continue
        finally:
            nvrtc.destroyProgram(program)
        return [
            (0, 0, 1) if ".approx.ftz" in form else _cost(operation, ".f64" in form)
            for operation, form in re.findall(r"^\s+(\w+)(\S*\.f(?:32|64)\S*)", ptx, re.MULTILINE)
            if operation not in ("ld", "st", "mov", "selp", "neg", "abs", "copysign")
        ]
    raise NotImplementedError(f"cannot tell what {function} costs on a card")


def _in_order(edges):
    """Yield a graph's nodes so that each follows those that lead to it.

    A loop stays together and ends with its head, where lanes then wait for the next round.
    """
    _, groups = connected_components(edges, connection="strong")
    sorter = TopologicalSorter(dict.fromkeys(groups, ()))
    entered = np.zeros(len(groups), bool)
    for start, end in zip(*edges.nonzero(), strict=True):
        if groups[start] != groups[end]:
            sorter.add(groups[end], groups[start])
            entered[end] = True
    for group in sorter.static_order():
        members = np.flatnonzero(groups == group)
        head = members[entered[members].argmax()]
        if (body := members[members != head]).size:
            yield from body[list(_in_order(edges[body][:, body]))]
        yield head


def _flow(pieces):
    """Return the matrix of which piece of assembly can follow which."""
    labelled = {piece.partition(":")[0]: k for k, piece in enumerate(pieces)}
    edges = lil_array((len(pieces), len(pieces)))
    for k, piece in enumerate(pieces[:-1]):
        for label in re.findall(r"\tj\w+\t(\.L\d+)", piece):
            edges[k, labelled[label]] = 1
        if not re.search(r"\t(jmp|ret)\s", piece):
            edges[k, k + 1] = 1
    return edges.tocsr()


def _counted_build(source, options):
    """Build a module whose basic blocks each report a record of their cost.

    The records' addresses tell the driver which of two lanes is behind.
    """
    source = re.sub(r'(#pragma |_Pragma\(")unroll(?! *\w)', r"\1GCC unroll 64", source)
    assembly = build.module(source, options, _FLAGS).read_text().replace("__tsan_", "emulator_")
    ones = {f"{label}(%rip)" for label in _ONE.findall(assembly)}
    pieces = re.split(rf"(?m)^(?=\.L\d+:|\t\.cfi_endproc|{_HOOK})", assembly)
    records = "\t.section .rodata\n\t.align 4\n"
    for k in _in_order(_flow(pieces)):
        if pieces[k].startswith(_HOOK):
            rest = takewhile(lambda piece: piece.startswith(".L"), pieces[k + 1 :])
            costs = _assembly_costs(pieces[k] + "".join(rest), ones)
            sums = map(sum, zip((0, 0, 0), *costs, strict=True))
            records += f".Lcost{k}: .long {', '.join(map(str, sums))}\n"
    code = "".join(
        piece.replace(_HOOK, f"\tleaq .Lcost{k}(%rip), %rdi\n\tcall emulator_basic_block")
        for k, piece in enumerate(pieces)
    )
    return build.compiled(code + records, ["-shared", "-x", "assembler"], ".so")


class _Record(ctypes.Structure):
    _fields_ = (
        ("name", ctypes.c_char * 128),
        ("threads", ctypes.c_longlong),
        *((name, ctypes.c_longlong * len(Work._fields)) for name in ("total", "busiest")),
    )


@contextmanager
def counting(driver, sources):
    """Yield the list of launches. `sources` has each module's source and options, by its path."""
    launches, failures, record = [], [], _Record()

    @functools.cache  # which also keeps the string alive
    def path_of(module):
        return ctypes.create_string_buffer(bytes(_counted_build(*sources[module])))

    @ctypes.CFUNCTYPE(ctypes.c_void_p, ctypes.c_char_p)
    def counted_build(module):
        try:
            return ctypes.addressof(path_of(module))
        except Exception as failure:  # it cannot pass through the driver
            failures.append(failure)

    hook = ctypes.c_void_p.in_dll(driver, "emulator_counted_build")
    if hook.value:
        raise RuntimeError("operations are already being counted")
    hook.value = ctypes.cast(counted_build, ctypes.c_void_p).value
    driver.emulator_take_launch.restype = ctypes.c_bool
    try:
        yield launches
    finally:
        hook.value = None
        while driver.emulator_take_launch(ctypes.byref(record)):
            works = Work(*record.total), Work(*record.busiest)
            launches.append(Launch(record.name.decode(), record.threads, *works))
        if failures:
            raise failures[0]

"""The counter of operations, on kernels small enough to count on paper."""

import re

import numpy as np
import pytest

from cuda_on_cpu.counts import CARDS, Launch, Work, total

SOURCE = """
#define T (blockIdx.x * blockDim.x + threadIdx.x)
KERNEL(mixed) { x[T] = fma(x[T], 3.0, 1.0) * y[T]; y[T] = __log2f(y[T] + 1.0f); }
KERNEL(quotient) { x[T] = 3.0 / x[T]; }
KERNEL(reciprocal) { x[T] = 1.0 / x[T]; }
KERNEL(logarithm) { x[T] = log(x[T]); }
KERNEL(one_lane) { if (T == 5) x[0] *= 3.0; }
KERNEL(ragged) { for (unsigned k = 0; k < T; ++k) x[T] *= 3.0; }
KERNEL(in_turn) {
    _Pragma("unroll") for (int twice = 0; twice < 2; ++twice) {
        for (long long k = 0; k < n; ++k) if (k == T % 32) x[T] *= 3.0;
        y[T] *= 3.0f;
    }
}
KERNEL(barrier) {
    __shared__ double all[64];
    all[T] = x[T] * 3.0;
    __syncthreads();
    x[T] = all[63 - T] + 1.0;
}
KERNEL(passes) {
    for (int pass = 0; pass < 3; ++pass) {
        for (long long k = threadIdx.x; k < n; k += 64) y[T] += (float)x[k];
        __syncthreads();
    }
}
"""


@pytest.fixture
def count(emulator, cupy):
    declaration = r'extern "C" __global__ void \1(double* x, float* y, long long n)'
    module = cupy.RawModule(code=re.sub(r"KERNEL\((\w+)\)", declaration, SOURCE))

    def run(name, blocks=1, n=0):
        x, y = cupy.asarray(np.ones(max(n, 64 * blocks))), cupy.asarray(np.ones(64 * blocks, "f4"))
        with emulator.operations() as counted:
            module.get_function(name)((blocks,), (64,), (x, y, n))
        (launch,) = counted
        assert (launch.name, launch.threads) == (name, 64 * blocks)
        return launch

    return run


def test_each_kind_of_operation_is_counted(count):
    launch = count("mixed", blocks=3)
    assert launch.busiest[:3] == (3, 1, 1)  # one of the three widens y
    assert launch.total[:3] == (3 * 192, 192, 192)
    assert launch.total.bytes == 2 * (8 + 4) * 192


def test_divisions_and_functions_cost_what_a_card_runs(count):
    assert count("quotient").busiest[:4] == (8, 0, 1, 2)
    assert count("reciprocal").busiest[:4] == (5, 0, 1, 2)
    assert 20 < count("logarithm").busiest.float64 < 45


def test_a_warp_pays_for_one_lane(count):
    assert count("one_lane").total == Work(float64=32, accesses=64, bytes=64)


def test_a_warp_pays_for_its_longest_loop(count):
    launch = count("ragged")
    assert launch.total.float64 == 32 * (31 + 63)
    assert launch.busiest.float64 == 63


def test_lanes_that_take_turns_pay_for_each_and_meet_again(count):
    assert count("in_turn", n=32).busiest[:2] == (2 * 32, 2)


def test_a_thread_is_followed_past_a_barrier_and_shared_memory_is_free(count):
    assert count("barrier").total == Work(float64=128, accesses=128, bytes=1024)


@pytest.mark.parametrize(("blocks", "n", "reads"), [(1, 512, 1), (4, 512, 1), (1, 8192, 3)])
def test_only_what_misses_the_cache_is_charged(count, blocks, n, reads):
    rest = count("passes", blocks, n).total.bytes - reads * 8 * n
    assert 0 < rest <= (0.03 * reads * 8 * n if reads > 1 else 8 * 64 * blocks)  # for y


def test_cupy_and_its_libraries_are_counted_and_still_right(emulator, cupy):
    values = cupy.asarray(np.full((4, 64), 2.0))
    values * values  # a kernel may be loaded before the counting starts
    with emulator.operations() as counted:
        square, _, _ = values * values, cupy.fft.rfft(values), values @ values.T
    values * values
    assert (square.get() == 4).all()
    assert counted[0].total.float64 == 256
    formulas = {launch.name: launch.total.float64 for launch in counted if not launch.threads}
    assert formulas == {"cuFFT": 256 * 8, "cuBLAS": 4 * 4 * 64}
    with emulator.operations() as later:
        pass
    assert later == []


def test_a_launch_takes_as_long_as_its_scarcest_resource():
    card = CARDS["RTX 4090"]  # 1.29 TFLOPS, with two to a fused multiply-add, and 1,008 GB/s
    works = Work(float64=1.29e12 / 2, bytes=1e9), Work(float64=1e9, bytes=2016e9)
    launches = [Launch("", 1, work, Work(float64=card.clock)) for work in works]
    assert total(launches).bytes == 2017e9
    assert card.seconds(launches) == pytest.approx(3, rel=0.01)
    assert card.most_seconds(launches[0]) == pytest.approx(65, rel=0.01)

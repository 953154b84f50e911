"""Another library's array is worked on where it is, though another card is the current one."""

import gc

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ws_gpu as ws
from conftest import need
from cuda_on_cpu import host
from reference import noisy
from ws_gpu import adapters
from ws_gpu.adapters import dlpack
from ws_gpu.base.arrays import to_host

Y = noisy(40, 20)
WEIGHTS = np.random.default_rng(0).uniform(1, 2, Y.shape)
CALLS = {
    "smooth": {"method": "risk", "shared": True},
    "baseline": {"lam": 100},
    "denoise": {},
    "sweep": {"lams": [1, 9, 90, 900]},
    "standard_error": {"lam": 5},
    "effective_dof": {"lam": 5},
    "lam_profile": {"lam": 5},
    "spectral_entropy": {},
}


@pytest.fixture
def tensor(emulator, cupy, monkeypatch):
    """Makes a stand-in for a CUDA tensor, seen only through DLPack. PyTorch here has no CUDA."""

    class Tensor:
        def __init__(self, values, device=1):
            with cupy.cuda.Device(device):
                self.array = cupy.asarray(values) if isinstance(values, np.ndarray) else values
            self.dtype, self.shape, self.ndim = values.dtype, values.shape, values.ndim
            self.__dlpack__ = self.array.__dlpack__
            self.__dlpack_device__ = self.array.__dlpack_device__

        def __array_namespace__(self, **_):
            return cupy

    def handed_back(_, values):
        assert cupy.cuda.Device() == values.device  # DLPack orders the current device's stream
        return values

    monkeypatch.setattr(adapters, "_is_lent", lambda y, _: isinstance(y, Tensor))
    monkeypatch.setattr(dlpack._Back, "points", handed_back)
    return Tensor


def first(result):
    return next(iter(vars(result).values())) if hasattr(result, "status") else result


@pytest.mark.filterwarnings("ignore:denoise became")
@pytest.mark.parametrize("name", CALLS)
def test_every_function_launches_on_the_tensors_card(emulator, cupy, tensor, name):
    weights = {} if name == "spectral_entropy" else {"weights": WEIGHTS}
    lent = {key: tensor(values) for key, values in weights.items()}
    y, function = tensor(Y), getattr(ws, name)
    with emulator.ledger() as used:
        found = first(function(y, **lent, **CALLS[name]))
    assert list(emulator.named(used, "device")) == ["1"]
    assert (found.device.id, cupy.cuda.Device().id, used["errors"]) == (1, 0, 0)
    assert_allclose(to_host(found), first(function(Y, **weights, **CALLS[name])), atol=1e-6)


def test_weights_may_be_on_the_other_card_but_out_may_not(tensor):
    out = tensor(np.zeros(Y.shape))
    assert ws.smooth(tensor(Y), 5, weights=tensor(WEIGHTS, 0), out=out).smoothed is out
    assert_allclose(to_host(out.array), ws.smooth(Y, 5, weights=WEIGHTS).smoothed, atol=1e-12)
    with pytest.raises(ValueError, match="out is on <CUDA Device 0>, but y is on <CUDA Device 1>"):
        ws.smooth(tensor(Y), 5, out=tensor(Y, 0))
    with pytest.raises(ValueError, match="out is on the host, but y is on a GPU"):
        ws.smooth(tensor(Y), 5, out=need("torch").zeros(Y.shape))


def test_a_sweep_on_the_second_card_can_be_drawn_later(emulator, tensor):
    swept = ws.sweep(tensor(Y))
    with emulator.ledger() as used:
        swept.plot()
    need("matplotlib.pyplot").close("all")
    assert list(emulator.named(used, "device")) == ["1"]


def test_a_dropped_result_does_not_stay_in_cupys_pool(cupy, tensor):
    with cupy.cuda.Device(1):
        y = tensor(cupy.empty((1000, 1000)))
    with host.idle_device():
        fit = ws.smooth(y, 5)
    free = cupy.cuda.Device(1).mem_info[0]
    del fit
    gc.collect()
    assert cupy.cuda.Device(1).mem_info[0] >= free + y.array.nbytes

"""`devices` spreads a host array over several cards, with the result of one."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import ws_gpu as ws
from conftest import need
from reference import noisy
from ws_gpu._cli import main

Y = noisy(48, 41)
Y[::5, 7] = np.nan
CALLS = {
    "smooth": {},
    "baseline": {"lam": 100},
    "denoise": {},
    "sweep": {"weights": np.random.default_rng(0).uniform(1, 2, Y.shape), "lams": [1, 9, 90, 900]},
    "standard_error": {"lam": np.arange(1.0, 42)},
    "effective_dof": {"lam": 5},
    "lam_profile": {"lam": 5},
}


def arrays(result):
    parts = [result] if isinstance(result, np.ndarray) else vars(result).values()
    return [part for part in parts if isinstance(part, np.ndarray)]


def cards(emulator, used):
    return sorted(map(int, emulator.named(used, "device")))


@pytest.mark.filterwarnings("ignore:denoise became")
@pytest.mark.parametrize("name", CALLS)
def test_two_cards_give_the_result_of_one(emulator, name):
    expected = getattr(ws, name)(Y, backend="cupy", **CALLS[name])
    with emulator.ledger() as used:
        found = getattr(ws, name)(Y, backend="cupy", devices="all", **CALLS[name])
    assert cards(emulator, used) == [0, 1]
    for values, wanted in zip(arrays(found), arrays(expected), strict=True):
        assert_array_equal(values, wanted)


@pytest.mark.parametrize("solver", ["auto", "sparse"])
@pytest.mark.parametrize("devices", [[1], (1, 0), np.array([0]), range(2)])
def test_only_the_listed_cards_are_used(emulator, cupy, devices, solver):
    with emulator.ledger() as used:
        ws.smooth(Y, 5, backend="cupy", devices=devices, solver=solver)
    assert cards(emulator, used) == sorted(devices)
    assert cupy.cuda.Device().id == 0


@pytest.fixture
def crowd(emulator, cupy):
    """Gives a function that leaves this many bytes free on the second card."""
    with cupy.cuda.Device(1) as device:
        cupy.get_default_memory_pool().free_all_blocks()
        free, total = device.mem_info
    held = []

    def leave(size):
        with cupy.cuda.Device(1):
            held.append(cupy.cuda.Memory(50_000_000 - size))

    with emulator.settings(capacity=total - free + 50_000_000):
        yield leave


def test_cards_may_differ_in_free_memory(emulator, crowd):
    y = noisy(64, 600)
    expected = ws.smooth(y, backend="cupy")
    crowd(1_000_000)
    with emulator.ledger() as used:
        fit = ws.smooth(y, backend="cupy", devices="all")
    assert cards(emulator, used) == [0, 1]
    assert not used["refused_allocations"]
    assert_array_equal(fit.smoothed, expected.smoothed)


def test_a_full_card_is_left_out_and_named(emulator, crowd):
    crowd(1000)
    with emulator.ledger() as used, pytest.warns(RuntimeWarning, match="free on device 1"):
        ws.smooth(Y, backend="cupy", devices="all")
    assert cards(emulator, used) == [0]


def test_memory_is_the_budget_on_each_card(emulator):
    y, threads = noisy(64, 400), []
    for devices in ([0], "all"):
        with emulator.ledger() as used:
            ws.smooth(y, 5, backend="cupy", devices=devices, memory="200kB")
        threads.append(used["threads:survey"] / used["launches:survey"])
        assert used["launches:survey"] > 8
    assert threads[1] > 0.9 * threads[0]


@pytest.mark.parametrize(
    ("devices", "error", "message"),
    [
        ([0, 2], ValueError, r"devices has 2, but the CUDA devices here are \[0, 1\]"),
        ([1, 0, 1], ValueError, "devices has 1 more than once"),
        ([], ValueError, "devices is empty"),
        ([-1], ValueError, "each of devices must be an integer at least 0"),
        ([True], TypeError, "each of devices must be an integer"),
        ([0.0], TypeError, "each of devices must be an integer"),
        (1, TypeError, 'must be "all" or a list'),
        ("0,1", ValueError, 'must be "all" or a list'),
    ],
)
def test_bad_devices_are_refused(emulator, devices, error, message):
    with pytest.raises(error, match=message):
        ws.smooth(Y, backend="cupy", devices=devices)


@pytest.mark.parametrize("backend", [None, "numpy"])
def test_devices_need_the_gpu_back_end(backend):
    for y in (Y, need("dask.array").from_array(Y)):
        with pytest.raises(ValueError, match='pass backend="cupy"'):
            ws.smooth(y, 5, backend=backend, devices="all")


def test_a_device_array_stays_where_it_is(emulator, cupy):
    with cupy.cuda.Device(1):
        y = cupy.asarray(Y)
    with emulator.ledger() as used:
        ws.smooth(y, 5, devices="all")
    assert cards(emulator, used) == [1]
    with pytest.raises(ValueError, match=r"y is on device 1, but devices is \[0\]"):
        ws.smooth(y, 5, devices=[0])


def test_dask_spreads_its_blocks(emulator):
    fit = ws.smooth(need("dask.array").from_array(Y, (10, -1)), backend="cupy", devices="all")
    with emulator.ledger() as used:
        smoothed = fit.smoothed.compute(num_workers=3)
    assert cards(emulator, used) == [0, 1]
    assert_array_equal(smoothed, ws.smooth(Y, backend="cupy").smoothed)


@pytest.mark.filterwarnings("ignore:denoise became")
@pytest.mark.parametrize("name", ["WhittakerSmoother", "Denoiser", "BaselineCorrector"])
def test_transformers_take_devices_and_old_ones_do_without(emulator, name):
    need("sklearn")
    given = {} if name == "Denoiser" else {"lam": 50}
    transformer = getattr(need("ws_gpu.sklearn"), name)(backend="cupy", devices=[1], **given).fit(Y)
    with emulator.ledger() as used:
        expected = transformer.transform(Y)
    assert cards(emulator, used) == [1]
    del transformer.devices
    old = pickle.loads(pickle.dumps(transformer))
    assert old.get_params()["devices"] is None
    assert_array_equal(old.transform(Y), expected)


@pytest.mark.parametrize("verb", ["smooth", "baseline", "denoise"])
def test_commands_take_devices_and_say_which(emulator, tmp_path, capsys, verb):
    np.save(tmp_path / "in.npy", Y)
    command = [verb, str(tmp_path / "in.npy"), "-o", str(tmp_path / "out.npy"), "--backend", "cupy"]
    with emulator.ledger() as used:
        assert main([*command, "--devices", "1"]) == 0
    assert cards(emulator, used) == [1]
    assert "\n  GPU: device 1, emulated GPU (8 GiB)\n" in capsys.readouterr().out


def test_a_bad_flag_is_a_wrong_command_line(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["smooth", "in.npy", "-o", "out.npy", "--devices", "first"])
    assert "give all, or ids such as 0,1" in capsys.readouterr().err


@pytest.mark.parametrize(("flags", "expected"), [([], [0, 1]), (["--devices", "1"], [1])])
def test_info_checks_each_card(emulator, capsys, flags, expected):
    with emulator.ledger() as used:
        assert main(["info", *flags]) == 0
    lines = [line for line in capsys.readouterr().out.splitlines() if line.startswith("cupy")]
    assert cards(emulator, used) == expected
    for device, line in zip(expected, lines, strict=True):
        assert f"device {device}, emulated GPU (8 GiB); self-check passed" in line

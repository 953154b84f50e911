"""Renishaw maps, in each order of measuring."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import ws_gpu as ws

ROWS, COLUMNS, POINTS = 49, 45, 394
COUNT = ROWS * COLUMNS
BY_COLUMNS = np.arange(COUNT).reshape(COLUMNS, ROWS)


@pytest.fixture
def stored(data):
    """The file's bytes, with views of its spectra and of its stage positions."""
    pytest.importorskip("rsciio")
    raw = bytearray((data / "cubes" / "renishaw_streamline.wdf").read_bytes())
    values = np.frombuffer(raw, "<f4", COUNT * POINTS, raw.find(b"DATA") + 16)
    origins = raw.find(b"ORGN") + 20
    stage = [np.frombuffer(raw, "<f8", COUNT, origins + 24 + k * (24 + 8 * COUNT)) for k in (0, 1)]
    return raw, values.reshape(COUNT, POINTS), stage


@pytest.mark.parametrize("way", ["columns", "rows", "serpentine"])
def test_spectra_lie_at_their_stage_positions(stored, tmp_path, way):
    raw, values, stage = stored
    expected = values[BY_COLUMNS.T]
    order = (BY_COLUMNS if way == "columns" else BY_COLUMNS.T).copy()
    if way == "serpentine":
        order[1::2] = order[1::2, ::-1]
    for array in (values, *stage):
        array[:] = array[order.ravel()]
    (tmp_path / "map.wdf").write_bytes(raw)
    assert_array_equal(ws.read(tmp_path / "map.wdf").y, expected)


def test_positions_off_a_grid_get_a_warning(stored, tmp_path):
    raw, _, stage = stored
    stage[0][:] = 0
    (tmp_path / "map.wdf").write_bytes(raw)
    with pytest.warns(RuntimeWarning, match="no grid"):
        ws.read(tmp_path / "map.wdf")

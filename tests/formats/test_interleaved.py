"""Spectra among rows of x, header values, positions, or each other."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ws_gpu as ws

X = np.linspace(400, 700, 151)
Y = np.random.default_rng(0).normal(100 + 90 * np.exp(-(((X - 520) / 12) ** 2)), 1, (12, X.size))


@pytest.fixture
def read(tmp_path):
    def written(text, **options):
        (tmp_path / "in.txt").write_text(text)
        return ws.read(tmp_path / "in.txt", **options)

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        yield written


def lines(rows):
    return "".join(",".join(f"{v:.10g}" for v in np.atleast_1d(row)) + "\n" for row in rows)


@pytest.mark.parametrize("axis", [None, 1])
@pytest.mark.parametrize("shift", [0, 0.1])
@pytest.mark.parametrize("place", [(), (0, 0), (-2, 3)])
def test_rows_of_x_pair_with_rows_of_values(read, axis, shift, place):
    x = X + shift * np.arange(12)[:, None]
    rows = [np.append(place, row) for pair in zip(x, Y, strict=True) for row in pair]
    found = read(lines(rows), axis=axis)
    assert_allclose(found.y, Y)
    assert_allclose(found.x, x if shift else X)


def test_an_x_among_many_series_gets_a_warning(read):
    with pytest.warns(RuntimeWarning, match="series 7 would pass for an x"):
        read(lines(np.insert(Y, 7, X, axis=0)))


def test_values_under_their_own_labels_are_a_header(read):
    rest = "#curve no.\n0\n#ns/bin\n0.1\n#counts\n" + lines(Y[0])
    assert_allclose(read("#channels per curve\n151\n" + rest).y, Y[0])
    with pytest.warns(RuntimeWarning, match="belong to the header"):
        assert_allclose(read(rest).y, Y[0])


def test_a_comment_after_the_first_row_drops_nothing(read):
    text = f"# scan\n{X[0]},{Y[0, 0]}\n# lamp on\n" + lines(np.column_stack([X, Y[0]])[1:])
    assert_allclose(read(text).y, Y[0])


def test_comments_part_the_spectra_of_a_column(read):
    text = "".join(f"# row = {k}\n{lines(y)}" for k, y in enumerate(Y))
    with pytest.warns(RuntimeWarning, match="12 series of 151 points"):
        assert_allclose(read(text).y, Y)
    assert_allclose(read(text, y_column=0).y, Y.ravel())
    with pytest.warns(RuntimeWarning, match="unequal length"):
        read(text + "100\n")


def test_a_column_that_repeats_gets_a_warning(read):
    with pytest.warns(RuntimeWarning, match="repeats every 151 points"):
        read(lines(Y.ravel()))
    t = np.arange(1024)
    for curve in (t**1.5, np.sin(t * np.pi / 64), np.sin(t * np.pi / 8) ** 9):
        read(lines(curve))


def test_positions_before_rows_without_x(read):
    text = lines(np.column_stack([*(2.5 * k for k in np.divmod(np.arange(12), 4)), Y]))
    for axis in (None, 1):
        assert_allclose(read(text, axis=axis).y, Y)
    with pytest.warns(RuntimeWarning, match="pass --axis 1"):
        read(text, group_column=0)


def test_one_x_among_the_many_series_of_an_array(tmp_path):
    np.save(path := tmp_path / "in.npy", np.insert(Y, 7, X, axis=0))
    with pytest.warns(RuntimeWarning, match="series 7 would pass for an x"):
        ws.read(path)


def test_unlike_spectra_in_a_column_show_by_their_seams(read):
    unlike = [np.roll(Y[k], 30 * k - 30) + level for k, level in enumerate((0, 300, 90))]
    with pytest.warns(RuntimeWarning, match="jumps every 151 points"):
        read(lines(np.concatenate(unlike)))
    read(lines(np.concatenate(unlike[:2])))  # one step is an edge


def test_two_long_rows_are_not_quietly_read_down(read):
    with pytest.warns(RuntimeWarning, match="2 points long.*--axis 1"):
        read(lines([np.tile(X, 2), Y[:2].ravel()]))


LONG = np.column_stack([*np.divmod(np.arange(4).repeat(X.size), 2), np.tile(X, 4), Y[:4].ravel()])


def test_positions_after_x_are_no_spectra(read):
    with pytest.warns(RuntimeWarning) as caught:
        assert_allclose(read("Wave,Counts,A,B\n" + lines(LONG[:, [2, 3, 0, 1]])).y, Y[:4])
    assert any("conditions: A, B" in str(each.message) for each in caught)


def test_a_mistyped_first_position_is_no_header(read):
    with pytest.raises(ValueError, match="line 2: 'o0' is not a number"):
        read("X,Y,Wave,Counts\no" + lines(LONG))


@pytest.mark.parametrize("rest", [(X + 0.7, Y[1]), (4000 - 8 * X, 10 - X / 50)])
def test_our_names_for_bare_columns_change_no_reading(read, rest):
    text = lines(np.column_stack([X, Y[0], *rest]))
    with warnings.catch_warnings(action="ignore"):
        bare, ours = read(text), read("column 0,column 1,column 2,column 3\n" + text)
    assert_allclose(ours.y, bare.y)
    assert_allclose(ours.x, bare.x)

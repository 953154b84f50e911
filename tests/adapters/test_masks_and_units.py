"""A mask is never ignored, whatever carries it, and units survive."""

import uuid

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import reference
import ws_gpu as ws
from conftest import need
from reference import noisy
from ws_gpu.base.arrays import to_host

Y = noisy(40, 2)
MASK = np.isin(np.arange(80).reshape(2, 40), [5, 6, 7, 60])
HIDDEN = np.where(MASK, -9999.0, Y)
FILLED = [reference.smooth(row, 5.0) for row in np.where(MASK, np.nan, Y)]


def netcdf_variable(values, mask):
    # HDF5 refuses a name that is still open, and only the garbage collector closes these.
    file = need("netCDF4").Dataset(f"{uuid.uuid4()}.nc", "w", diskless=True)
    dims = [file.createDimension(f"d{k}", size) for k, size in enumerate(values.shape)]
    variable = file.createVariable("v", "f8", dims, fill_value=-9999.0)
    variable[...] = np.ma.array(values, mask=mask)
    return variable


def astropy_masked(values, mask):
    return need("astropy.utils.masked").Masked(values, mask)


def lazy(values, **options):
    return need("dask.array").from_array(values, (1, 15), asarray=False, **options)


def undecoded(values, mask, key):
    return need("xarray").DataArray(np.where(mask, -9999, values), attrs={key: -9999})


CARRIERS = {
    "numpy": lambda v, m: np.ma.array(v, mask=m),
    "astropy": astropy_masked,
    "masked quantity": lambda v, m: astropy_masked(v * need("astropy.units").Jy, m),
    "quantity in numpy's": lambda v, m: np.ma.array(v * need("astropy.units").Jy, mask=m),
    "column": lambda v, m: need("astropy.table").MaskedColumn(v, mask=m, unit="Jy"),
    "NDData": lambda v, m: need("astropy.nddata").NDData(v, mask=m),
    "CCDData": lambda v, m: need("astropy.nddata").CCDData(v, mask=m, unit="adu"),
    "lazy NDData": lambda v, m: need("astropy.nddata").NDData(lazy(v), mask=m),
    "pint": lambda v, m: need("pint").Quantity(np.ma.array(v, mask=m), "V"),
    "list": lambda v, m: list(np.ma.array(v, mask=m)),
    "tuple of astropy's": lambda v, m: tuple(astropy_masked(v, m)),
    "nested lists": lambda v, m: [list(row) for row in np.ma.array(v, mask=m)],
    "dask": lambda v, m: lazy(np.ma.array(v, mask=m)),
    "dask of astropy's": lambda v, m: lazy(astropy_masked(v, m), meta=np.empty((0, 0)), name=False),
    "netCDF": netcdf_variable,
    "_FillValue": lambda v, m: undecoded(v, m, "_FillValue"),
    "lazy missing_value": lambda v, m: undecoded(v, m, "missing_value").chunk(),
    "torch": lambda v, m: need("torch.masked").masked_tensor(*map(need("torch").tensor, (v, ~m))),
}
pytestmark = pytest.mark.filterwarnings(
    "ignore:The PyTorch API of MaskedTensors", "ignore:numpy.ndarray size changed"
)


def numbers(result):
    return to_host(getattr(result, "magnitude", result))


@pytest.mark.parametrize("carrier", CARRIERS)
def test_a_mask_on_y_marks_missing_points(tuned, carrier):
    fit = ws.smooth(CARRIERS[carrier](HIDDEN, MASK), 5.0, **tuned.options)
    assert_allclose(numbers(fit.smoothed), FILLED, atol=1e-10)


@pytest.mark.parametrize("carrier", CARRIERS)
def test_a_mask_on_weights_leaves_points_out(every, carrier):
    weights = CARRIERS[carrier](np.where(MASK, -9999.0, 1.0), MASK)
    assert_allclose(every.smooth(HIDDEN, 5.0, weights=weights).smoothed, FILLED, atol=1e-10)


@pytest.mark.parametrize("carrier", CARRIERS)
def test_a_mask_reaches_lazy_blocks_and_their_sample(carrier):
    weights = CARRIERS[carrier](np.where(MASK, 7.0, 1.0), MASK)
    fit = ws.smooth(lazy(HIDDEN), weights=weights, method="risk")
    assert_allclose(fit.lam.compute(), ws.smooth(Y, weights=~MASK, method="risk").lam)


@pytest.mark.parametrize("carrier", CARRIERS)
def test_the_transformer_honours_a_mask(carrier):
    smoother = need("ws_gpu.sklearn").WhittakerSmoother(5.0)
    assert_allclose(smoother.fit_transform(CARRIERS[carrier](HIDDEN, MASK)), FILLED, atol=1e-10)


@pytest.mark.parametrize("mask", [np.ma.array, astropy_masked], ids=["numpy", "astropy"])
def test_a_masked_x_lam_or_grid_is_refused(mask):
    with pytest.raises(ValueError, match=r"x\[5\] is not"):
        ws.smooth(Y, x=mask(np.arange(40.0), mask=MASK[0]))
    with pytest.raises(ValueError, match="lam is nan"):
        ws.smooth(Y, mask(np.array([1.0, 2.0]), mask=[False, True]))
    with pytest.raises(ValueError, match="lams must be positive and finite"):
        ws.smooth(Y, lams=mask(np.array([1.0, 2.0, 3.0]), mask=[False, True, False]))


@pytest.mark.parametrize("carrier", ["numpy", "astropy", "masked quantity", "column", "pint"])
def test_a_masked_array_returns_as_it_came_and_works_in_place(carrier):
    y = CARRIERS[carrier](np.vstack([HIDDEN, Y[:1]]), np.vstack([MASK, np.ones(40, bool)]))
    with pytest.warns(RuntimeWarning, match="1 of 3 series"):
        smoothed = ws.smooth(y, 5.0).smoothed
    assert type(smoothed) is type(y)
    assert getattr(smoothed, "unit", None) == getattr(y, "unit", None)
    assert_array_equal(smoothed.mask.sum(axis=1), [0, 0, 40])

    y = CARRIERS[carrier](HIDDEN.copy(), MASK.copy())
    assert ws.smooth(y, 5.0, out=y).smoothed is y
    assert not y.mask.any()
    assert_allclose(numbers(y), FILLED, atol=1e-10)


@pytest.fixture(params=["astropy", "pint"])
def measured(request):
    return need("astropy.units" if request.param == "astropy" else "pint").Quantity


def unit_of(quantity):
    return quantity.unit if hasattr(quantity, "unit") else quantity.units


def test_units_survive_and_weights_and_x_may_have_them(tuned, measured):
    x, weights = np.geomspace(1, 2, 40), np.linspace(1, 2, 40)
    y, plain = measured(Y, "V"), ws.smooth(Y, weights=weights, x=x)
    given = {"weights": measured(weights, "1/V**2"), "x": measured(x, "nm"), **tuned.options}
    fit = ws.smooth(y, **given)
    assert unit_of(fit.smoothed) == unit_of(ws.standard_error(y, fit.lam, **given)) == unit_of(y)
    assert_allclose(numbers(fit.smoothed), plain.smoothed, atol=1e-12)
    assert type(fit.lam) is np.ndarray
    again = ws.smooth(y, measured(fit.lam / 1e6, "1/mV**2"), **given)
    assert_allclose(numbers(again.smoothed), plain.smoothed, atol=1e-12)
    with pytest.raises(ValueError, match=r"lam is in .*, but it must have no unit"):
        ws.smooth(y, measured(1.0, "m"))


def test_rows_in_different_units_are_converted(measured):
    smoothed = ws.smooth([measured(Y[0], "V"), measured(1000 * Y[1], "mV")], 5.0).smoothed
    assert unit_of(smoothed) == unit_of(measured(1, "V"))
    assert_allclose(numbers(smoothed), ws.smooth(Y, 5.0).smoothed, atol=1e-12)
    with pytest.raises(ValueError, match="only some items of y have a unit"):
        ws.smooth([measured(Y[0], "V"), Y[1]])


def test_units_survive_inside_labels_and_around_lazy_arrays(measured):
    y = need("xarray").DataArray(measured(Y, "V"))
    assert unit_of(ws.smooth(y, 5.0).smoothed.data) == unit_of(y.data)
    astropy = isinstance(y.data, np.ndarray)
    deferred = lazy(y.data) if astropy else measured(lazy(Y), "V")
    smoothed = ws.smooth(deferred, 5.0).smoothed.compute()
    assert unit_of(smoothed) == unit_of(y.data)
    assert_allclose(numbers(smoothed), ws.smooth(Y, 5.0).smoothed, atol=1e-12)


def test_the_error_of_a_temperature_or_a_magnitude_is_a_difference():
    units = need("astropy.units")
    assert (
        str(ws.standard_error(need("pint").Quantity(Y, "degC"), 5).units) == "delta_degree_Celsius"
    )
    assert ws.smooth(Y * units.ABmag, 5).smoothed.unit == units.ABmag
    assert ws.standard_error(Y * units.ABmag, 5).unit == units.mag


def test_out_in_another_unit_is_refused(measured):
    with pytest.raises(ValueError, match=r"out is in .*, but y is in"):
        ws.smooth(measured(Y, "V"), out=measured(np.zeros_like(Y), "mV"))

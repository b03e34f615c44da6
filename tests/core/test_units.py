import datetime

import numpy as np
import pint
import pytest
import xarray as xr

from xclimstat import InputError
from xclimstat.core.units import conversion, convert, quantity


@pytest.mark.parametrize(
    ("units", "target", "scale"),
    [
        ("kg m-2 s-1", "mm/day", 86400),
        ("kg m**-2 s**-1", "mm/day", 86400),
        ("kg/m^2/s", "mm/day", 86400),
        ("kg/m2/s", "mm/day", 86400),
        ("kg.m-2.s-1", "mm/day", 86400),
        ("mm d-1", "mm/day", 1),
        ("mm per day", "mm/day", 1),
        ("mm/hr", "mm/day", 24),
        ("mm/3h", "mm/day", 8),
        ("mm 3h-1", "mm/day", 8),
        ("mm/15min", "mm/h", 4),
        ("MM", "mm", 1),
        ("0.1 mm", "mm", 0.1),
        ("1e-3 m", "mm", 1),
        ("l/m2", "mm", 1),
        ("inches", "mm", 25.4),
        ("m of water equivalent", "mm", 1000),
        ("mb", "Pa", 100),
        ("millibars", "hPa", 1),
        ("gpm", "m", 1),
        ("m**2 s**-2", "J/kg", 1),
        ("(0 - 1)", "%", 100),
    ],
)
def test_spellings(units, target, scale):
    assert conversion(units, target, water=True) == pytest.approx((scale, 0))


@pytest.mark.parametrize("units", ["", "dBZ", "mm/m", "K", "9**9**9**9", "mm)", "1 - 2 mm", "__import__('os')"])
def test_what_is_no_depth(units):
    assert conversion(units, "mm", water=True) is None


@pytest.mark.parametrize(
    ("units", "value"),
    [("C", 10), ("deg C", 10), ("degrees_C", 10), ("°C", 10), ("Celsius", 10), ("degK", 283.15), ("F", 50)],
)
def test_temperatures(units, value):
    assert convert(xr.DataArray(value, attrs={"units": units}), "degC", "") == pytest.approx(10)


def test_packed_and_quantified_arrays():
    packed = xr.DataArray(np.int16([10, -99]), attrs={"units": "km", "scale_factor": 0.5, "_FillValue": -99})
    np.testing.assert_array_equal(convert(packed, "m", ""), [5000, np.nan])
    quantified = xr.DataArray(pint.UnitRegistry().Quantity(np.array([283.15]), "kelvin"))
    assert convert(quantified, "degC", "") == pytest.approx(10)


@pytest.mark.parametrize(
    "value",
    ["45 min", "45min", "0.75 h", datetime.timedelta(minutes=45), np.timedelta64(45, "m"),
     pint.UnitRegistry().Quantity(2700, "s")],
)  # fmt: skip
def test_arguments(value):
    assert quantity("window", value, "min", "45 min") == pytest.approx(45)


@pytest.mark.parametrize("value", [45, "45", "45 km", None, "1e999 min"])
def test_arguments_need_the_right_units(value):
    with pytest.raises(InputError, match="`window` needs a number with its units"):
        quantity("window", value, "min", "45 min")

import numpy as np
import pytest
import xarray as xr
from support import no_computing, series

from xclimstat import DataWarning, InputError
from xclimstat.core.rain import read_rain


def first_interval(ds, name="pr", **options):
    intervals = read_rain(ds, name, **options)[1]
    return intervals.calendar.text(intervals.start[0]), intervals.calendar.text(intervals.end[0])


@pytest.mark.parametrize(
    ("start", "freq", "options", "expected"),
    [
        ("2001-01-02", "h", {}, ("2001-01-01 23:00", "2001-01-02")),
        ("2001-01-02", "h", {"label": "start"}, ("2001-01-02", "2001-01-02 01:00")),
        ("2001-01-02", "D", {}, ("2001-01-02", "2001-01-03")),
        ("2001-01-02", "D", {"label": "end"}, ("2001-01-01", "2001-01-02")),
        ("2001-01-02", "D", {"period": "1 h"}, ("2001-01-01 23:00", "2001-01-02")),
        ("2001-01-31", "ME", {}, ("2001-01-01", "2001-02-01")),
        ("2001-02-01", "MS", {"label": "end"}, ("2001-01-01", "2001-02-01")),
    ],
)
@pytest.mark.parametrize("calendar", ["standard", "noleap", "julian"])
def test_intervals_without_bounds(start, freq, options, expected, calendar):
    assert first_interval(series(np.ones(5), start=start, freq=freq, calendar=calendar), **options) == expected


def test_bounds_decide_even_when_lazy_or_spread_over_stations():
    ds = series(np.ones((2, 4)), freq="h")
    ds["time_bnds"] = ("time", "bnds"), np.stack([ds.time, ds.time + np.timedelta64(30, "m")], 1)
    spread = ds.where(xr.DataArray([False, True], dims="station"))
    for variant in (ds, ds.chunk(), spread, ds.isel(time=[0])):
        with no_computing():
            assert first_interval(variant) == ("2001-01-01", "2001-01-01 00:30")
    with pytest.raises(InputError, match="do not fit their stamps"):
        read_rain(ds.assign_coords(time=ds.time + np.timedelta64(1, "D")), "pr")


def test_a_selection_of_days_has_its_smallest_gap():
    ds = series(np.ones(99), units="mm/h").isel(time=[3, 4, 40, 90])
    np.testing.assert_allclose(read_rain(ds, "pr")[0], 24)


def test_rates_follow_the_length_of_each_month():
    np.testing.assert_allclose(read_rain(series([1, 1], units="mm/day", freq="MS"), "pr")[0], [31, 28])
    np.testing.assert_allclose(read_rain(series([9, 9], units="mm/month", freq="MS"), "pr")[0], [9, 9])


def test_round_off_is_dry_and_missing_stays_missing():
    np.testing.assert_array_equal(read_rain(series([-1e-6, np.nan, 2]), "pr")[0], [0, np.nan, 2])


@pytest.mark.parametrize("code", [-999, -1, 9999, np.inf])
def test_codes_are_reported_when_the_values_are_read(code):
    with no_computing():
        lazy = read_rain(series([1, code, 2]).chunk(time=1), "pr")[0]
    with pytest.raises(InputError, match=f"`pr`.*{code}"):
        lazy.compute()


@pytest.mark.parametrize(
    ("ds", "message"),
    [
        (series([1, 2], units=None), "has no units"),
        (series([1, 2], units="K"), "has units 'K'"),
        (series([1, 2], units="dBZ"), "Convert reflectivity"),
        (series([1]), "period="),
        (series([1, 2, 3]).isel(time=[0, 2, 1]), "sortby"),
        (series([1, 2, 3]).isel(time=[0, 1, 1]), "repeats at 2001-01-02"),
        (series([1, 2, 3]).isel(time=[]), "empty"),
        (series([1, 2, 3]).isel(time=0), "select with a list"),
    ],
)
def test_bad_input(ds, message):
    with pytest.raises(InputError, match=message):
        read_rain(ds, "pr")


def running_totals(step, cycle, days=6):
    """The true amounts in mm, and ECMWF's running totals in metres."""
    amounts = np.random.default_rng(0).gamma(1, 1, 24 * days // step)
    totals = amounts.reshape(-1, cycle // step).cumsum(axis=1).ravel()
    return amounts, series(totals / 1000, "tp", "m", start=f"2001-01-01 {step:02}:00", freq=f"{step}h")


@pytest.mark.parametrize(("step", "cycle"), [(1, 24), (3, 12), (6, 24)])
def test_running_totals(step, cycle):
    amounts, ds = running_totals(step, cycle)
    for accumulated in (True, f"{cycle} h"):
        np.testing.assert_allclose(read_rain(ds.chunk(time=5), "tp", accumulated=accumulated)[0], amounts)
    after_a_gap = read_rain(ds.drop_isel(time=1), "tp", accumulated=f"{cycle} h")[0]
    np.testing.assert_allclose(after_a_gap[:3], [amounts[0], np.nan, amounts[3]])
    for unmarked in (ds, ds.chunk()):
        with pytest.raises(InputError, match="accumulated="):
            read_rain(unmarked, "tp")[0].compute()


def test_ecmwf_periods_in_real_files(data):
    folder = data / "orog" / "as-downloaded"
    davos = xr.open_dataset(folder / "era5_davos_surf_202001.nc")
    assert first_interval(davos, "tp") == ("2019-12-31 23:00", "2020-01-01")
    with pytest.warns(DataWarning, match="12-hour totals"):
        assert first_interval(xr.open_dataset(folder / "eraint_tp_12h_pamir.nc"), "tp")[0] == "2007-01-01"
    morocco = xr.open_dataset(folder / "era5_cds2024_tp_morocco.nc")
    for ambiguous in (morocco, davos.isel(time=slice(None, None, 12))):
        with pytest.raises(InputError, match="period='1 h'"):
            read_rain(ambiguous, "tp")
    with pytest.raises(InputError, match="too sparse"):
        morocco.fda.monthly(period="1 h")

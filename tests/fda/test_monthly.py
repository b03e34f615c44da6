import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from support import no_computing, series

from xclimstat import InputError


def test_equals_the_reference_monthly_means(data):
    daily = xr.open_dataset(data / "fda" / "trentino_daily_1958-2007.nc").sel(time=slice("1978", "2007"))
    reference = xr.open_dataset(data / "fda" / "trentino_tas_monthly_1978-2007.nc")
    monthly = daily.fda.monthly(outlier_sd=None).sel(station=reference.station)
    np.testing.assert_allclose(monthly.tas, reference.tas.where(reference.filled == 0), atol=1e-9)


@given(st.integers(0, 999), st.sampled_from(["standard", "noleap", "360_day", "all_leap"]), st.integers(5, 200))
def test_equals_xarray_resampling_for_any_calendar_and_chunks(seed, calendar, chunk):
    rng = np.random.default_rng(seed)
    values = np.where(rng.random((2, 400)) < 0.25, np.nan, rng.gamma(1, 3, (2, 400)))
    ds = series(values, calendar=calendar, start="2003-11-05")
    months = ds.pr.resample(time="MS")
    expected = (months.mean() * months.mean().time.dt.days_in_month).where(months.count() >= 21)
    np.testing.assert_allclose(ds.chunk(time=chunk).fda.monthly().pr, expected)
    np.testing.assert_allclose(ds.fda.monthly(scale_rain=False).pr, months.sum().where(months.count() >= 21))


def test_hourly_rain_ends_at_its_stamp_and_temperature_does_not():
    ds = series(np.zeros(59 * 24 + 1), freq="h")
    ds["t2m"] = ("time", np.where(ds.time.dt.month == 1, 273.15, 283.15), {"units": "K"})
    ds.pr.loc["2001-02-01 00:00"] = 5
    for variant in (ds, ds.chunk(time=100)):
        monthly = variant.fda.monthly()
        np.testing.assert_allclose([monthly.pr, monthly.tas], [[5, 0], [0, 10]], atol=1e-9)


def test_days_without_their_nights_are_not_valid():
    ds = series(np.ones(59 * 24), "tas", "degC", freq="h")
    monthly = ds.where((ds.time.dt.month == 2) | (ds.time.dt.hour > 6)).fda.monthly()
    np.testing.assert_array_equal([monthly.tas, monthly.tas_days], [[np.nan, 1], [0, 28]])


def test_daily_outliers_are_judged_by_their_time_of_year():
    rng = np.random.default_rng(0)
    ds = series(-12 * np.cos(np.arange(3652) * 2 * np.pi / 365.25) + rng.uniform(-1, 1, 3652), "tas", "degC")
    ds.tas.loc["2005-01-15"] = 11  # a usual July day
    for variant in (ds, ds.chunk(time=500)):
        monthly = variant.fda.monthly()
        assert monthly.tas_days.sel(time="2005-01").values == 30
        assert monthly.tas_days.sum() == 3651


def test_the_thesis_removal_of_heavy_rain():
    ds = series(np.r_[100, np.ones(364)])
    assert ds.fda.monthly().pr[0] == 130
    assert ds.fda.monthly(rain_percentile=99, scale_rain=False).pr[0] == 30


def test_monthly_input_keeps_its_stamps_and_variables_and_gains_absent_months():
    ds = series(np.arange(14) + 273.15, "t2m", "K", freq="ME").assign(note=("time", np.arange(14.0)))
    monthly = ds.drop_isel(time=3).fda.monthly()
    np.testing.assert_allclose(monthly.tas, np.where(np.arange(14) == 3, np.nan, np.arange(14)), atol=1e-9)
    assert monthly.time[5] == ds.time[5]
    assert monthly.note[5] == 5


def test_a_lone_maximum_is_never_called_the_mean():
    ds = series(np.ones(60), "tx", "degC", standard_name="air_temperature")
    assert "tasmax" in ds.fda.monthly()
    with pytest.raises(InputError, match=r"mean temperature.*'tx'.*variable="):
        ds.fda.monthly("tas")


def test_several_candidates_are_listed():
    ds = series(np.ones(60), "rr").assign(precip=lambda ds: 2 * ds.rr)
    with pytest.raises(InputError, match=r"'rr', 'precip'.*variable="):
        ds.fda.monthly()
    assert ds.fda.monthly("precip").precip[0] == 62


@pytest.mark.parametrize(
    ("ds", "message"),
    [
        (series(np.full(60, 280), "tas", "degC"), "280 °C"),
        (series(np.full(60, -999), "tas", "degC"), "-999"),
        (series(np.ones(60), "tas", "mm"), "do not say a temperature"),
        (series(np.ones(10)), "too short"),
        (series(np.ones(60), freq="7D"), "steps of 7 days"),
    ],
)
def test_bad_input(ds, message):
    with pytest.raises(InputError, match=message):
        ds.fda.monthly("tas" if "tas" in ds else None)


def test_every_step_before_cluster_is_lazy():
    ds = series(np.ones((6, 1500))).assign(tas=lambda ds: ds.pr.assign_attrs(units="degC"))
    with no_computing():
        complete = ds.chunk(station=4, time=200).fda.monthly(rain_percentile=99).fda.screen().fda.impute()
        for basis in ("bspline", "pca"):
            assert complete.fda.smooth(["tas", "pr"], basis=basis).coefficients.chunks

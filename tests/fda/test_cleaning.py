import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from support import planted_months, series

from xclimstat import DataWarning, InputError


def monsoon(years, count=200):
    root = np.tile([0, 0, 2, 3, 5, 18, 24, 22, 14, 5, 2, 0], years)
    return series((root * (1 + 0.17 * np.random.default_rng(0).standard_normal((count, 12 * years)))) ** 2, freq="MS")


def test_the_thesis_test_is_equation_1_2():
    ds = monsoon(10, 5)
    ds.pr[:, 7] = np.nan
    deviation = abs(ds.pr - ds.pr.median("time"))
    expected = deviation / deviation.median("time") > 5
    screened = ds.fda.screen(by="series")
    assert expected.mean() > 0.2
    np.testing.assert_array_equal(screened.pr_outlier, expected)
    np.testing.assert_array_equal(screened.pr, ds.pr.where(~expected))


@pytest.mark.parametrize("years", [30, 10, 5])
def test_pooling_halves_the_false_flags_in_a_monsoon(years):
    ds = monsoon(years)
    root = np.sqrt(ds.pr.values).reshape(200, years, 12)
    deviation = abs(root - np.median(root, axis=1, keepdims=True))
    unpooled = (deviation > 5 * np.median(deviation, axis=1, keepdims=True)).mean()
    assert ds.fda.screen().pr_outlier.mean() < unpooled / 2


@pytest.mark.parametrize("years", [1, 2])
def test_under_three_years_nothing_can_be_an_outlier(years):
    assert not monsoon(years).fda.screen().pr_outlier.any()


def test_a_planted_outlier_is_found_and_a_dry_season_flags_nothing():
    ds = monsoon(10, 50)
    ds.pr[:, 3], ds.pr[:, 0] = 300, 40
    flag = ds.fda.screen().pr_outlier
    assert flag[:, 3].all()
    assert not flag[:, 0].any()
    assert not ds.fda.screen(threshold=None).pr_outlier.any()


def equation_1_3(values):
    count = len(values)
    filled = values.copy()
    for t in np.flatnonzero(np.isnan(values)):
        normal = np.nanmean(values[t % 12 :: 12])
        terms = [(values[t - lag] + values[t + lag]) / 2 if lag <= t < count - lag else np.nan for lag in (1, 12)]
        in_run = any(np.isnan(values[s]) for s in (t - 1, t + 1) if 0 <= s < count)
        filled[t] = normal if in_run else (normal + np.nan_to_num(terms, nan=normal).sum()) / 3
    return filled


@given(st.sets(st.integers(0, 99), max_size=7), st.integers(1, 12))
def test_impute_is_equation_1_3(gaps, first_month):
    values = np.random.default_rng(0).normal(10, 5, 100)
    values[list(gaps)] = np.nan
    result = series(values, "tas", "degC", start=f"2001-{first_month:02}", freq="MS").fda.impute()
    np.testing.assert_allclose(result.tas, equation_1_3(values))
    np.testing.assert_array_equal(result.tas_imputed, np.isnan(values))


@pytest.mark.parametrize("lazy", [False, True])
def test_poor_series_are_left_out_with_one_warning(lazy):
    ds = planted_months()
    ds.tas[0], ds.tas[1, :100], ds.tas[2, ::12] = np.nan, np.nan, np.nan
    with pytest.warns(DataWarning, match="3 of 40") as caught:
        zones = (ds.chunk(station=9) if lazy else ds).fda.zones("tas", k=4)
    assert len(caught) == 1
    assert caught[0].filename == __file__
    np.testing.assert_array_equal(zones.zone, ds.truth.where(ds.station > 2))


def test_no_usable_series_is_an_error():
    ds = planted_months()
    with pytest.raises(InputError, match=r"lacks 50%.*max_missing"):
        ds.where(ds.time.dt.year > 2010).fda.impute()


def test_steps_name_the_step_that_is_missing():
    with pytest.raises(InputError, match=r"fda\.monthly"):
        series(np.ones(400)).fda.screen()
    gappy = planted_months().where(lambda ds: ds.time != ds.time[5])
    for variant in (gappy, gappy.chunk(time=50)):
        with pytest.raises(InputError, match=r"fda\.impute"):
            variant.fda.smooth("tas", smoothing=1).coefficients.compute()
    with pytest.raises(InputError, match=r"fda\.smooth"):
        gappy.fda.cluster()


def test_steps_keep_other_variables_and_leave_the_input_alone():
    ds = planted_months().assign(owner=("station", np.arange(40))).transpose("time", "station")
    ds.tas[5, 5], ds.tas[9, 9] = np.nan, 60
    before = ds.copy(deep=True)
    result = ds.fda.monthly().fda.screen().fda.impute().fda.smooth("tas").fda.cluster(4)
    xr.testing.assert_identical(ds, before)
    assert {"owner", "pr", "coefficients"} <= set(result)
    assert result.tas.dims == result.fitted.dims == ("time", "station")

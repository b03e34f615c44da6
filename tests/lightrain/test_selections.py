"""Inputs and fits as they are after a selection or an average."""

import numpy as np
import pytest
import xarray as xr

import xclimstat
from xclimstat import DataWarning, InputError

pytestmark = pytest.mark.filterwarnings("ignore::xclimstat.ConvergenceWarning")
QUICK = {"chains": 2, "draws": 10, "warmup": 20, "thin": 1, "seed": 0}


@pytest.fixture(scope="module")
def satellite():
    return xclimstat.tutorial.load("satellite_rain")


@pytest.fixture(scope="module")
def ratio(flashes, satellite):
    return flashes.storms.identify().lightrain.ratio(satellite)


@pytest.fixture(scope="module")
def quick(counts, gauges):
    return counts.lightrain.fit(gauges, **QUICK)


@pytest.mark.parametrize(
    ("cells", "reach"), [(("10 km", "3 h"), ("25 km", "4 h")), (("30 km", "1 h"), ("50 km", "90 min"))]
)
def test_coarse_counts_take_the_rain_of_their_whole_cells_and_steps(flashes, satellite, ratio, cells, reach):
    events = flashes.storms.grid(*cells).storms.identify(*reach)
    np.testing.assert_allclose(events.lightrain.ratio(satellite).ratio, ratio.ratio, rtol=0.1)


def test_rain_that_lost_its_bounds_gets_a_warning(flashes, satellite, ratio):
    events = flashes.storms.identify()
    satellite = satellite.copy(deep=True)
    del satellite.time.attrs["stamped_at"]  # as in a file from elsewhere
    with pytest.warns(DataWarning, match="lost its time bounds.*`rain_label='start'`"):
        events.lightrain.ratio(satellite.precip)
    xr.testing.assert_equal(events.lightrain.ratio(satellite.precip, rain_label="start"), ratio)


def test_parts_of_a_ratio_that_cannot_serve_are_refused(counts, ratio):
    for part, message in (
        (ratio[["ratio"]], "lacks `class_ratio`"),
        (ratio.ratio, "lies on 'event'"),
        (ratio.class_ratio.copy(data=-ratio.class_ratio.values), "negative"),
    ):
        with pytest.raises(InputError, match=message):
            counts.lightrain.estimate(part)


@pytest.mark.parametrize("model", ["dynamic", "M2"])
def test_a_fit_serves_with_a_chain_selected_or_averaged(counts, gauges, model):
    fit = counts.lightrain.fit(gauges, model, **QUICK)
    one, listed = (counts.lightrain.predict(fit.isel(chain=chain), 3, seed=0) for chain in (1, [1]))
    xr.testing.assert_equal(one, listed)
    assert counts.lightrain.predict(fit.mean(["chain", "draw"], keep_attrs=True), 3).precip.notnull().all()
    assert len(fit.isel(chain=0).lightrain.plot().axes) == 2 * fit.sizes["parameter"]
    for part in (fit.mean(keep_attrs=True), fit.isel(time=0)):
        with pytest.raises(InputError):
            counts.lightrain.predict(part)


def test_one_step_needs_no_list(counts, gauges, quick):
    for call in (lambda ds: ds.lightrain.estimate(), lambda ds: ds.lightrain.predict(quick, 3, seed=0)):
        xr.testing.assert_equal(call(counts.isel(time=6)), call(counts.isel(time=[6])))
    one = counts.isel(time=[6])
    rain = one.lightrain.predict(quick, 3, given=gauges.precip.isel(time=6), seed=0)
    xr.testing.assert_equal(rain, one.lightrain.predict(quick, 3, given=gauges, seed=0))
    assert rain.isel(time=0).lightrain.plot(gauges.precip.isel(time=6)).axes


def test_gauges_whose_steps_are_in_doubt_get_a_warning(counts, gauges, quick):
    with pytest.warns(DataWarning, match="one stamp.*`given_period='15 min'`"):
        counts.lightrain.predict(quick, 2, given=gauges.precip.isel(time=6))
    uneven = gauges.precip.isel(time=[1, 3, 7, 11])
    with pytest.warns(DataWarning, match="uneven stamps.*`gauges_period='15 min'`"):
        counts.lightrain.fit(uneven.assign_coords(time=uneven.time.values), **QUICK)


def test_counts_on_end_stamped_gauges_need_no_bounds(counts, gauges, quick):
    xr.testing.assert_equal(counts[["flash_count"]].lightrain.fit(gauges.precip, **QUICK).lag, quick.lag)


def test_the_papers_models_say_that_dry_gauges_do_not_stop_their_rain(counts, gauges):
    with pytest.warns(DataWarning, match="Every gauge is dry"):
        counts.lightrain.fit(gauges.assign(precip=gauges.precip.clip(max=0)), "M1", **QUICK)


def test_compare_reads_held_out_gauges_by_their_own_keywords_and_sees_an_overlap(counts, gauges):
    training, held_out = gauges.sel(station=~gauges.holdout), gauges.sel(station=gauges.holdout)
    two, options = held_out.assign(pr=2 * held_out.precip), {"members": 5, **QUICK}
    with pytest.raises(InputError, match="`held_out_variable='precip'`"):
        counts.lightrain.compare(training, two, "M1", **options)
    found = counts.lightrain.compare(training, two, "M1", held_out_variable="precip", **options)
    xr.testing.assert_equal(found, counts.lightrain.compare(training, held_out, "M1", **options))
    with pytest.warns(DataWarning, match=f"{held_out.station.size} places of `held_out` are in `gauges` too"):
        counts.lightrain.compare(gauges, held_out, "M1", **options)

import numpy as np
import pytest
import xarray as xr
from lightning import MINUTE, NOON, flashes, planted
from support import no_computing

import xclimstat
from xclimstat import DataWarning, InputError


@pytest.fixture(scope="module")
def events():
    return xclimstat.tutorial.load("flashes").storms.identify()


def test_counts_are_conserved_and_equal_a_histogram(events):
    counts = events.storms.grid("0.25 degree", "1 h")
    hours = (events.time.values - counts.time.values[0]) / (60 * MINUTE)
    edges = [np.arange(73), *(np.r_[axis - 0.125, axis[-1] + 0.125] for axis in (counts.lat.values, counts.lon.values))]
    np.testing.assert_array_equal(counts.flash_count, np.histogramdd((hours, events.lat, events.lon), edges)[0])
    assert counts.flash_count.sum() == events.sizes["flash"]


def test_the_default_grid_is_a_grid_for_like_again(events, reloaded):
    counts = events.storms.grid()
    assert counts.flash_count.dims == ("time", "y", "x")
    assert counts.flash_count.sum() == events.sizes["flash"]
    assert set(np.diff(counts.x)) == {10_000}
    again = events.storms.grid(like=reloaded(counts))
    np.testing.assert_array_equal(again.flash_count, counts.flash_count)
    curvilinear = events.storms.grid(like=counts.drop_vars(["x", "y", "crs"]))
    assert abs(curvilinear.flash_count - counts.flash_count).sum() <= 0.002 * events.sizes["flash"]


def test_one_event_shares_the_cells_of_the_whole(events):
    whole, one = events.storms.grid().flash_count, events.storms.grid(event=4).flash_count
    assert one.sum() == (events.event_id == 4).sum()
    assert (whole.sel(x=one.x, y=one.y, time=one.time) >= one).all()


def test_a_flash_on_an_edge_counts_once_in_the_later_cell():
    ds = flashes([0, 15, 30], [0.3, 0.6, 0.7], [35.3, 35.4, 35.7])
    counts = ds.storms.grid("0.1 degree")
    for grid in (counts, ds.storms.grid(like=counts.isel(lat=slice(None, None, -1)))):
        struck = grid.flash_count.to_series().loc[lambda series: series > 0].index
        assert struck.tolist() == [
            (NOON, 35.35, 0.35),
            (NOON + 15 * MINUTE, 35.45, 0.65),
            (NOON + 30 * MINUTE, 35.75, 0.75),
        ]


def test_like_lines_up_with_end_stamped_gauges():
    time = NOON + np.array([60, 120, 180]) * MINUTE
    gauges = xr.Dataset(
        {"precip": (("station", "time"), np.zeros((2, 3)))},
        {"time": time, "lat": ("station", [45, 46.0]), "lon": ("station", [10, 11.0])},
    )
    counts = flashes([-1, 0, 59, 60, 179, 180], 10, 45).storms.grid(like=gauges)
    np.testing.assert_array_equal(counts.time, time)
    np.testing.assert_array_equal(counts.time_bnds[:, 1], time)
    assert counts.flash_count.sum(["x", "y"]).values.tolist() == [2, 1, 1]
    assert counts.attrs["flashes_outside"] == 2
    assert counts.lat.max() > 45.9


def test_kanto_has_flashes_where_the_published_counts_do(data):
    folder = data / "lightning"
    japan = xclimstat.read_flashes(folder / "japan_2024_liden.csv.gz")
    published = xr.load_dataset(folder / "kanto" / "2024-08-19_counts.nc")
    counts = japan.isel(flash=japan.cloud_to_ground).storms.grid(like=published)
    assert counts.flash_count.sum() + counts.attrs["flashes_outside"] == 295_473
    assert np.mean((counts.flash_count > 0) == (published.flash_count > 0)) > 0.998


@pytest.mark.parametrize("resolution", ["10 km", "0.1°"])
def test_the_date_line_makes_no_wide_grid(resolution):
    counts = planted(180, 0).storms.grid(resolution).flash_count
    assert counts.sum() == 2000
    assert counts.shape[2] < 15


def test_a_large_grid_is_lazy():
    ds = flashes([0, 500_000, 500_001], [0, 20, 20], [30, 50, 50])
    with no_computing():
        counts = ds.storms.grid().flash_count
    assert counts.nbytes > 1e9
    assert counts[-1].sum() + counts[0].sum() == 3


def test_no_flashes_and_bad_input(events):
    like, none = events.storms.grid(), events.isel(flash=[])
    assert none.storms.grid(like=like).flash_count.sum() == 0
    with pytest.warns(DataWarning, match="None of the 2,000"):
        planted().storms.grid(like=like)
    for ds, options, message in (
        (none, {}, "no flashes"),
        (events, {"event": 99}, "0 to 7"),
        (events, {"resolution": 10}, "with its units"),
        (events, {"resolution": "1 m"}, "coarser"),
        (flashes([0, 1, 2], [0, 100, -100], 0), {}, "in degrees"),
        (like, {}, "on a grid already"),
    ):
        with pytest.raises(InputError, match=message):
            ds.storms.grid(**options)


@pytest.mark.parametrize("label", ["start", "end"])
def test_counts_keep_their_intervals_without_their_bounds(events, reloaded, label):
    counts = events.storms.grid("0.25 degree", "1 h", label=label)
    bare = reloaded(counts)[["flash_count"]]
    assert "time_bnds" not in bare.variables
    xr.testing.assert_equal(events.storms.grid(like=bare.flash_count), counts)
    np.testing.assert_array_equal(bare.storms.identify("40 km", "90 min").time_bnds, counts.time_bnds)
    for one in (bare.isel(time=40), counts.isel(time=40)):
        np.testing.assert_array_equal(one.storms.identify("40 km", "90 min").time_bnds, counts.time_bnds[[40]])


def test_lost_bounds_of_other_grids_get_a_warning(events):
    rain = xclimstat.tutorial.load("satellite_rain")
    np.testing.assert_array_equal(events.storms.grid(like=rain.precip).time_bnds, rain.time_bnds)
    del rain.time.attrs["stamped_at"]  # as in a file from elsewhere
    with pytest.warns(DataWarning, match="`like` has lost its time bounds .* taken to end"):
        events.storms.grid(like=rain.precip)
    counts = events.storms.grid(like=rain.precip, label="start")
    np.testing.assert_array_equal(counts.time_bnds, rain.time_bnds)
    del counts.flash_count.attrs["stamped_at"], counts.time.attrs["stamped_at"]
    with pytest.warns(DataWarning, match="`flash_count` has lost its time bounds .* taken to start"):
        counts[["flash_count"]].storms.identify(window="90 min")


@pytest.mark.parametrize("freq", ["1 month", "1 year"])
def test_months_are_not_taken_for_a_mean_length(events, freq):
    with pytest.raises(InputError, match="no fixed length"):
        events.storms.grid("1 degree", freq)


def test_like_reads_the_stamps_of_rain_as_the_other_methods_do(events):
    rain = xclimstat.tutorial.load("satellite_rain")
    with pytest.warns(DataWarning, match="only the cells"):
        assert events.storms.grid(like=rain.isel(time=37)).sizes["time"] > 1
    ncep = rain.precip.thin(time=6).drop_attrs().assign_attrs(long_name="4xDaily Precipitation Rate", units="kg/m^2/s")
    counts = events.storms.grid(like=ncep.rename("prate"))
    np.testing.assert_array_equal(counts.time_bnds[:, 0], ncep.time)

import numpy as np
import pytest
import xarray as xr
from support import no_computing, planted_months, series

import xclimstat
from xclimstat import DataWarning, InputError


@pytest.fixture(scope="module")
def daily():
    return xclimstat.tutorial.load("climate").sel(time=slice("2001", "2015"))


@pytest.fixture(scope="module")
def joint():
    return planted_months().fda.zones(["tas", "pr"], k=4)


def in_si_units(ds):
    kelvin = {name: (ds[name] + 273.15).assign_attrs(units="K") for name in ("tasmin", "tasmax")}
    return ds.assign(**kelvin, pr=(ds.pr / 86400).assign_attrs(units="kg m-2 s-1"))


def quantified(ds):
    import pint_xarray  # noqa: F401

    return ds.pint.quantify(lat=None, lon=None)


VARIANTS = {
    "as it is": lambda ds: ds,
    "kelvin and flux": in_si_units,
    "pint": quantified,
    "transposed": lambda ds: ds.transpose("time", "station"),
    "shuffled": lambda ds: ds.isel(station=np.random.default_rng(0).permutation(60)),
    "chunked": lambda ds: ds.chunk(station=25, time=777),
    "noleap": lambda ds: ds.convert_calendar("noleap"),
    "360_day": lambda ds: ds.convert_calendar("360_day", align_on="year"),
}


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("variable", ["tas", "pr"])
def test_planted_zones_are_recovered_through_gaps_and_outliers(daily, variable, variant):
    zones = VARIANTS[variant](daily).fda.zones(variable, k=4)
    np.testing.assert_array_equal(zones.zone, zones.true_zone)


@pytest.mark.parametrize("variant", ["kelvin and flux", "transposed", "shuffled", "chunked"])
def test_arbitrary_splits_are_the_same_too(daily, variant):
    zones = VARIANTS[variant](daily).fda.zones(["tas", "pr"], k=9)
    np.testing.assert_array_equal(zones.zone.sortby("station"), daily.fda.zones(["tas", "pr"], k=9).zone)


def test_the_scan_picks_the_planted_number_and_clustering_again_replaces_it():
    zones = planted_months().fda.zones("tas")
    assert zones.sizes["zone_id"] == 4
    assert zones.k.values.tolist() == list(range(2, 21))
    again = zones.fda.cluster(7)
    assert again.sizes["zone_id"] == 7
    assert again.mean_silhouette == zones.scan_silhouette.sel(k=7)
    assert "zone" not in zones.fda.smooth("pr", knots=20)


def test_regimes_are_zone_means_in_physical_units(joint):
    for name, seasonal in (("tas", np.mean), ("pr", np.sum)):
        expected = joint[name].where(joint.zone == 2).mean("station").groupby("time.month").mean()
        np.testing.assert_allclose(joint[f"regime_{name}"].sel(zone_id=2), expected)
        winter = joint[f"seasonal_regime_{name}"].sel(zone_id=2, season="DJF")
        assert winter == pytest.approx(seasonal(expected.sel(month=[12, 1, 2]).values))


def test_temperature_and_rain_count_equally(joint):
    variance = (joint.coefficients * joint.coefficient_scale).var("station")
    np.testing.assert_allclose(variance.groupby("basis_variable").sum(), 1)


def test_a_variable_of_the_users_is_not_overwritten():
    with pytest.warns(DataWarning, match="'zone'"):
        zones = planted_months().assign(zone=("station", np.full(40, 9))).fda.zones("tas", k=4)
    assert (zones.input_zone == 9).all()


def as_grid(ds, lat, lon):
    shape = (len(lat), len(lon), -1)
    variables = {name: (("lat", "lon", "time"), ds[name].values.reshape(shape), ds[name].attrs) for name in ds}
    return xr.Dataset(variables, {"lat": lat, "lon": lon, "time": ds.time})


def test_grids_weigh_by_area_in_any_orientation():
    grid = as_grid(planted_months(noise=2), np.linspace(85, 5, 5), np.arange(-35, 40, 10.0))
    zones = grid.fda.zones("tas", k=7)
    bands = -np.diff(np.sin(np.radians([90, 75, 55, 35, 15, -5])))
    np.testing.assert_allclose(zones.weight[:, 0], bands / bands.mean())
    assert zones.objective == pytest.approx(float((zones.weight * zones.distance).sum()))
    turned = grid.assign_coords(lon=grid.lon % 360).sortby(["lon", "lat"]).transpose("lon", "time", "lat")
    other = turned.fda.zones("tas", k=7)
    assert other.zone.dims == ("lon", "lat")
    np.testing.assert_array_equal(other.zone.sel(lat=grid.lat, lon=grid.lon % 360).T, zones.zone)


def test_extra_dimensions_are_carried_through_cleaning_and_refused_after():
    ensemble = xr.concat([planted_months()] * 2, "member").fda.monthly().fda.screen().fda.impute()
    with pytest.raises(InputError, match=r"'member'.*isel"):
        ensemble.fda.smooth("tas")


def test_zones_survive_a_file_and_work_the_same(joint, reloaded):
    stored = reloaded(joint)
    xr.testing.assert_identical(stored.compute(), joint)
    other = planted_months(seed=1, years=7)
    xr.testing.assert_identical(other.fda.assign(stored), other.fda.assign(joint))
    xr.testing.assert_allclose(stored.fda.stability(3).stability, joint.fda.stability(3).stability)
    assert stored.fda.plot("medoids").axes


def test_packing_and_chunks_are_not_inherited(tmp_path, reloaded):
    packing = {"dtype": "int16", "scale_factor": 0.002, "add_offset": 280.0, "_FillValue": -32767}
    ds = planted_months()[["tas"]]
    (ds + 273.15).assign(tas=lambda d: d.tas.assign_attrs(units="K")).to_netcdf(
        tmp_path / "p.nc", encoding={"tas": packing}
    )
    monthly = xr.open_dataset(tmp_path / "p.nc").chunk(time=(10, 200, 30)).fda.monthly()
    np.testing.assert_allclose(reloaded(monthly).tas, ds.tas, atol=0.002)


@pytest.mark.parametrize("options", [{}, {"basis": "pca"}, {"metric": "manhattan"}, {"method": "kmeans"}])
def test_assigning_the_same_data_gives_the_same_zones(daily, options):
    zones = daily.fda.zones(["tas", "pr"], k=9, min_days=25, threshold=4, **options)
    with no_computing():
        assigned = in_si_units(daily).chunk(station=20).fda.assign(zones)
    assert assigned.attrs["assign_comparison"] == "curves"
    np.testing.assert_array_equal(assigned.zone, zones.zone)
    np.testing.assert_allclose(assigned.distance, zones.distance, atol=2e-3)


def test_a_scenario_is_assigned_on_its_annual_cycle():
    zones = planted_months().fda.zones("tas", k=4)
    future = planted_months(seed=1, years=9).isel(time=slice(5, None)).rename(tas="t2m")
    future["time"] = xr.date_range("2071-06", periods=103, freq="MS", calendar="360_day")
    assigned = future.fda.assign(zones)
    assert assigned.attrs["assign_comparison"] == "mean annual cycle"
    np.testing.assert_array_equal(assigned.zone, future.truth)
    assert (future.assign(t2m=future.t2m + 15).fda.assign(zones).zone == 4).all()


def test_assign_refuses_what_is_not_its_zones(joint):
    with pytest.raises(InputError, match=r"result of `fda\.cluster`"):
        planted_months().fda.assign(planted_months().fda.smooth("tas"))
    with pytest.raises(InputError, match="Upgrade"):
        planted_months().fda.assign(joint.assign_attrs(xclimstat_format=2))
    with pytest.raises(InputError, match="Looked for rain"):
        planted_months()[["tas"]].fda.assign(joint)


def test_stability_singles_out_a_series_between_two_zones():
    ds = planted_months(noise=0.3)
    ds.tas[0] = xr.where(ds.time.dt.year % 2 == 0, ds.tas[4], ds.tas[1])
    share = ds.fda.zones("tas", k=4, threshold=None).fda.stability(60).stability
    assert 0.25 < share[0] < 0.8
    assert (share[1:] == 1).all()


@pytest.mark.parametrize("kind", [None, "scan", "medoids", "stability", "series"])
def test_figures(joint, kind, tmp_path):
    figure = joint.fda.stability(2).fda.plot(kind)
    figure.savefig(tmp_path / "figure.png", dpi=40)
    assert all(ax.has_data() for ax in figure.axes)
    if kind == "scan":
        assert len(figure.axes[0].lines[0].get_xdata()) == 19


@pytest.mark.filterwarnings("ignore:Left out")
def test_real_temperature_zones_follow_height(data):
    daily = xr.open_dataset(data / "fda" / "trentino_daily_1958-2007.nc").sel(time=slice("1978", "2007"))
    zones = daily.fda.zones("tas", k=4)
    assert np.all(np.diff(zones.elevation.groupby(zones.zone).mean()) < -200)
    assert zones.fda.plot().axes


@pytest.mark.filterwarnings("ignore:Left out")
def test_real_files_run_as_they_are(data, reloaded):
    refused = {("bcsd_obs_1999", "pr"): "ambiguous", ("200602-200612", "tasmax"): "too short: 11 months"}
    paths = [data / "fda" / "cru_iberia_monthly_1981-2010.nc", *(data / "fda" / "as-downloaded").iterdir()]
    assert len(paths) == 10
    for path in paths:
        ds = xr.open_dataset(path)
        for name in {"tas", "tasmax", "pr"} & set(ds):
            if message := next((m for (end, v), m in refused.items() if path.stem.endswith(end) and v == name), None):
                with pytest.raises(InputError, match=message):
                    ds.fda.zones(name, k=2)
                continue
            zones = reloaded(ds.fda.zones(name, k=2))
            np.testing.assert_array_equal(zones.zone.notnull(), ds[name].notnull().any("time"))
            assert zones.fda.plot().axes


def test_a_period_selected_after_smoothing_is_refused(joint):
    with pytest.raises(InputError, match="fitted to 240 months, and `time` now has 60"):
        joint.isel(time=slice(60)).fda.cluster(4)


def test_a_selection_of_zones_keeps_their_numbers(joint):
    found = planted_months().fda.assign(joint.sel(zone_id=[3, 4]))
    assert set(found.zone.values) == {3, 4}
    np.testing.assert_array_equal(found.zone[joint.zone > 2], joint.zone[joint.zone > 2])
    assert found.fda.plot().axes


@pytest.mark.parametrize("drop", [False, True])
def test_masked_zones_still_draw_and_assign(joint, drop):
    masked = joint.where(joint.zone > 2, drop=drop)
    assert masked.fda.plot().axes
    assert len(masked.fda.plot("medoids").axes) == 4
    np.testing.assert_array_equal(planted_months().fda.assign(masked).zone, joint.zone)


def test_a_fresh_seed_and_numbers_held_in_arrays(joint):
    again = joint.fda.cluster(joint.k[0], seed=None)
    np.testing.assert_array_equal(again.zone, joint.zone)
    assert again.attrs["cluster_seed"] > 0


def test_other_quantities_are_not_taken_for_the_climate():
    for name, units in (("snd", "mm"), ("stl2", "degC")):
        with pytest.raises(InputError, match="Looked for"):
            series(np.ones(24), name, units, freq="MS").fda.monthly()
    rate = series(np.full(24, 1e-3 / 86400), "PRECT", "m/s", freq="MS")
    np.testing.assert_allclose(rate.fda.monthly("PRECT").PRECT[:2], [31, 28])

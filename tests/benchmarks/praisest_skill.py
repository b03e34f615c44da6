"""Skill of .praisest on later rain than it was fitted on.

python tests/benchmarks/praisest_skill.py [westphalia | others | ungauged | development]
"""

import harness  # isort: skip

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

import xclimstat  # noqa: F401

SCHEMES = ("explicit", "implicit", "correlated")
STEPS = 6


def crps(members, observed):
    """Fair CRPS at each lead, from (member, start, lead, site) and (start, lead, site)."""
    count = len(members)
    spread = np.tensordot(2 * np.arange(count) - count + 1, np.sort(members, axis=0), 1) / (count * (count - 1))
    return np.nanmean(np.abs(members - observed).mean(axis=0) - spread, axis=(0, 2))


def climatology_crps(pool, observed):
    """The exact CRPS of each observation under the distribution of the pool."""
    pool = np.sort(pool[np.isfinite(pool)]).astype(float)
    count, totals, below = len(pool), np.r_[0, np.cumsum(pool)], np.searchsorted(pool, observed)
    spread = (2 * np.arange(count) - count + 1) @ pool / count**2
    return (observed * (2 * below - count) + totals[-1] - 2 * totals[below]) / count - spread


def neighbor_correlation(rain, nearest):
    """corr(H, W), with W the mean of the four nearest sites."""
    w = rain[..., nearest].mean(axis=-1)
    known = np.isfinite(rain + w)
    return np.corrcoef(rain[known], w[known])[0, 1]


def row(name, values, digits=3):
    print(f"| {name} | " + " | ".join(f"{value:.{digits}f}" for value in values) + " |")


def table(ds):
    return ds.precip.transpose("time", ...).values.reshape(ds.sizes["time"], -1)


def wet_starts(rain, count, share=0.1):
    seen = np.isfinite(rain).sum(axis=1)
    wet = np.flatnonzero(((rain > 0).sum(axis=1) >= share * seen) & (seen > 0))
    wet = wet[(wet >= 8) & (wet < len(rain) - STEPS)]
    wet = wet[np.isfinite(rain).any(axis=1)[wet[:, None] + np.arange(1, STEPS + 1)].all(axis=1)]
    return np.sort(np.random.default_rng(0).permutation(wet)[:count])


def hindcasts(later, fit, starts, members, **options):
    forecast = later.praisest.forecast(fit, STEPS, members, start=later.time[starts], seed=0, **options)
    return forecast.precip.values.reshape(len(starts), members, STEPS, -1).swapaxes(0, 1)


def compare(history, later, count, members, schemes=SCHEMES, share=0.1):
    fit, rain = history.praisest.fit(), table(later)
    starts = wet_starts(rain, count, share)
    steps = starts[:, None] + np.arange(1, STEPS + 1)
    fell = rain[steps]
    print(f"{rain.shape[1]} sites, {len(starts)} starts, {members} members. CRPS in mm, by lead:")
    row("persistence", np.nanmean(np.abs(rain[starts, None] - fell), axis=(0, 2)))
    usual = np.nanmean(climatology_crps(table(history), fell), axis=(0, 2))
    row("climatology", usual)
    hourly, hours = np.full(fell.shape, np.nan), later.time.dt.hour.values[steps]
    for hour in np.unique(hours):
        hourly[hours == hour] = climatology_crps(table(history)[history.time.dt.hour == hour], fell[hours == hour])
    row("climatology of the hour", np.nanmean(hourly, axis=(0, 2)))

    lon, lat = (part.values.ravel() for part in xr.broadcast(later.lon, later.lat))
    points = np.c_[lon * np.cos(np.radians(lat.mean())), lat]
    nearest, scores, checks = KDTree(points).query(points, 5)[1][:, 1:], {}, {}
    areal = np.nanmean(fell, axis=-1)
    checks["observed corr(H, W)"] = [neighbor_correlation(fell[:, lead], nearest) for lead in range(STEPS)]
    checks["observed mean"] = np.nanmean(areal, axis=0)
    for scheme in schemes:
        drawn = hindcasts(later, fit, starts, members, scheme=scheme)
        scores[scheme] = crps(drawn, fell)
        row(scheme, scores[scheme])
        means = np.nanmean(np.where(np.isnan(fell), np.nan, drawn), axis=-1)
        low, high = np.quantile(means, [0.05, 0.95], axis=0)
        checks[f"{scheme} corr(H, W)"] = [neighbor_correlation(drawn[:20, :, lead], nearest) for lead in range(STEPS)]
        checks[f"{scheme} mean"] = np.nanmean(means, axis=(0, 1))
        checks[f"{scheme} coverage of the areal mean"] = ((low <= areal) & (areal <= high)).mean(axis=0)
    row("default over climatology", scores["correlated"] / usual)
    if "explicit" in scores:
        row("default over explicit, first two leads", [scores["correlated"][:2].sum() / scores["explicit"][:2].sum()])
    for name in sorted(checks, key=lambda name: name.partition(" ")[2]):
        row(name, checks[name], 2)


def complete_gauges():
    ds = xr.load_dataset(harness.data_folder() / "rain" / "nrw_gauges_hourly_2005_2019.nc").sel(
        time=slice("2010", "2019")
    )
    return ds.isel(station=ds.precip.notnull().mean("time").values > 0.9)


def split(ds, last_year, end):
    return ds.sel(time=slice(None, str(last_year))), ds.sel(time=slice(str(last_year + 1), str(end)))


def westphalia():
    print("\nNorth Rhine-Westphalia, fitted on 2010-2016, scored on 2017-2019")
    compare(*split(complete_gauges(), 2016, 2019), 400, 100)
    print("\nThe same, from starts in any weather")
    compare(*split(complete_gauges(), 2016, 2019), 1000, 20, ("correlated",), share=0)


def development():
    print("\nNorth Rhine-Westphalia, fitted on 2010-2014, scored on 2015-2016: the split for design choices")
    compare(*split(complete_gauges(), 2014, 2016), 400, 40, ("explicit", "correlated"))


def ungauged():
    print("\nEvery fifth gauge left out of the fit and of the recent rain, and forecast with at=")
    history, later = split(complete_gauges(), 2016, 2019)
    is_out = np.arange(history.sizes["station"]) % 5 == 0
    fit, starts = history.isel(station=~is_out).praisest.fit(), wet_starts(table(later), 400)
    fell = table(later)[starts[:, None] + np.arange(1, STEPS + 1)][..., is_out]
    row("climatology", np.nanmean(climatology_crps(table(history), fell), axis=(0, 2)))
    for scheme in ("explicit", "correlated"):
        drawn = hindcasts(later.isel(station=~is_out), fit, starts, 50, scheme=scheme, at=later.isel(station=is_out))
        row(scheme, crps(drawn, fell))


def others():
    folder = harness.data_folder()
    japan = xr.load_dataset(folder / "lightning" / "japan_2024_amedas_hourly.nc").rename(precipitation="precip")
    japan = japan.isel(station=((abs(japan.lat - 36) < 1.3) & (abs(japan.lon - 139.3) < 1.7)).values)
    emilia = xr.load_dataset(folder / "rain" / "as-downloaded" / "openrainer_gauges_8d.nc").rename(
        rainfall_amount="precip"
    )
    emilia = emilia.isel(id=emilia.precip.notnull().any("time").values)
    emilia.precip.attrs["units"] = "mm"
    gothenburg = xr.load_dataset(folder / "rain" / "gothenburg2015_radar_hourly.nc")
    for name, ds, fitted in (
        ("Kanto gauges, hourly, late summer 2024", japan, 0.55),
        ("Emilia-Romagna gauges, 15 min, August 2022", emilia, 0.55),
        ("Gothenburg radar, hourly, July 2015", gothenburg, 0.6),
    ):
        print(f"\n{name}")
        cut = int(fitted * ds.sizes["time"])
        history, later = ds.isel(time=slice(cut)), ds.isel(time=slice(cut, None))
        compare(history, later, 150, 24, ("explicit", "correlated"))


if __name__ == "__main__":
    harness.main(westphalia, ungauged, others, helpers=[development])

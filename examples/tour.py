"""A tour of xclimstat on simulated data. It needs no network, and writes to ./xclimstat-tour."""

import os
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stdout
from io import StringIO
from multiprocessing import get_context
from pathlib import Path

import matplotlib

import xclimstat

matplotlib.use("agg")
FOLDER = Path("xclimstat-tour")


def save(name, figure, result=None):
    figure.savefig(FOLDER / f"{name}.png", dpi=110)
    if result is not None:
        result.to_netcdf(FOLDER / f"{name}.nc")


def climate_zones():
    print("\nClimate zones (.fda)")
    daily = xclimstat.tutorial.load("climate")
    zones = daily.fda.zones(["tas", "pr"])
    print(f"  {daily.sizes['station']} stations with 30 years of daily data, gaps and outliers included.")
    print(f"  The best mean silhouette, {zones.mean_silhouette:.2f}, is at {zones.sizes['zone_id']} zones.")
    print(f"  {int((zones.zone == daily.true_zone).sum())} stations are in their planted zone.")
    for number, zone in ((int(i), zones.sel(zone_id=i)) for i in zones.zone_id):
        print(f"  Zone {number}: {zone.regime_tas.mean():4.1f} degC, {zone.regime_pr.sum():4.0f} mm a year")
    save("zones", zones.fda.plot(), zones)
    save("zones-scan", zones.fda.plot("scan"))
    save("zones-medoids", zones.fda.plot("medoids"))


def convective_events():
    print("\nConvective events (.storms)")
    events = xclimstat.tutorial.load("flashes").storms.identify()
    catalog = events.storms.catalog()
    print(f"  {events.sizes['flash']:,} flashes in three days make {catalog.sizes['event']} events.")
    print(
        f"  {float((events.event_id == events.true_event).mean()):.1%} of them are in their planted storm, or in none."
    )
    for event in catalog.drop_dims("vertex").to_dataframe().itertuples():
        print(
            f"  Event {event.Index}: {event.start:%d %b %H:%M}, {event.flash_count:5} flashes, {event.area:6.0f} km2, "
            f"{event.speed:4.1f} m/s towards {event.direction:3.0f} degrees ({event.size_class})"
        )
    save("storms", events.storms.plot(), catalog)
    save("storms-climatology", events.storms.plot("climatology"))
    events.storms.to_geojson(FOLDER / "storms.geojson")


def rain_from_lightning():
    print("\nRain from lightning (.lightrain)")
    flashes, gauges, satellite = map(xclimstat.tutorial.load, ("flashes", "storm_gauges", "satellite_rain"))
    ratio = flashes.storms.identify().lightrain.ratio(satellite, gauges)
    print(f"  A flash of a large event brings {ratio.class_ratio.sel(size_class='large'):,.0f} m3 of rain.")
    gauges = gauges.sel(time=slice("2021-08-31 12:15", "2021-08-31 16:00"))
    training, held_out = gauges.sel(station=~gauges.holdout), gauges.sel(station=gauges.holdout)
    counts = flashes.storms.grid("10 km", like=gauges)
    rain = counts.lightrain.predict(counts.lightrain.fit(training, seed=0), members=40, seed=0)
    for name, guess in {"a fixed ratio": counts.lightrain.estimate(ratio), "the fitted ensemble": rain}.items():
        print(f"  CRPS at other gauges, {name}: {xclimstat.verify(guess, held_out).crps:.2f} mm in 15 minutes")
    save("lightrain", rain.lightrain.plot(held_out), rain)
    save("lightrain-ratio", ratio.lightrain.plot(), ratio)


def mountains():
    print("\nRain over mountains (.orog)")
    era, dem, gauges = map(xclimstat.tutorial.load, ("reanalysis", "terrain", "mountain_gauges"))
    training, held_out = gauges.sel(station=~gauges.holdout), gauges.sel(station=gauges.holdout)
    fields = era.orog.prepare(dem)
    fit = fields.orog.fit(training.isel(time=slice(180)), chains=2, seed=0)
    print(
        f"  Fitted on half a year at {training.sizes['station']} gauges: rain falls {fit.tau.mean():.0f} s "
        "after it forms."
    )
    later = fields.isel(time=slice(180, 270))
    scores = {
        "reanalysis": xclimstat.verify(era.pr.sel(time=later.time), held_out),
        "downscaled": xclimstat.verify(later.orog.predict(fit, 20, at=held_out, seed=0), held_out).compute(),
    }
    for name, score in scores.items():
        print(f"  CRPS at other gauges on other days, {name}: {score.crps:.2f} mm")
    rain = fields.sel(time=["2001-01-01"]).orog.predict(fit, 30, given=training, seed=0).compute()
    save("orog", rain.orog.plot(fields, gauges), rain)
    save("orog-fit", fit.orog.plot(), fit)
    save("orog-scores", xclimstat.plot_scores(scores), scores["downscaled"])


def nowcast():
    print("\nRain nowcast (.praisest)")
    gauges = xclimstat.tutorial.load("gauge_network")
    fit, later = gauges.sel(time="2020").praisest.fit(), gauges.sel(time="2021")
    print(f"  Fitted on a year of hours at {gauges.sizes['station']} gauges.")
    print(f"  Rain usually moves {fit.motion_east:.0f} km east and {fit.motion_north:.0f} km north in an hour.")
    starts = later.time[(later.precip > 0).mean("station") >= 0.1][8:-8:60]
    for scheme in ("explicit", "implicit", "correlated"):
        hindcasts = later.praisest.forecast(fit, 3, 50, scheme, starts, seed=0).compute()
        crps = xclimstat.verify(hindcasts, later).crps
        print(f"  CRPS over three hours from {len(starts)} wet starts in the next year, {scheme}: {crps:.2f} mm")
    rain = later.praisest.forecast(fit, start=later.time[-7], seed=0)
    save("nowcast", rain.praisest.plot(later), rain)


def radar_and_gauges():
    print("\nRadar merged with gauges (.fusion)")
    radar, gauges = map(xclimstat.tutorial.load, ("radar", "radar_gauges"))
    fit = radar.fusion.fit(gauges, seed=0)
    rain = radar.fusion.predict(fit, 30, seed=0)
    print(
        f"  The rain lands {fit.shift_east.median():.1f} km east and {-fit.shift_north.median():.1f} km south of "
        "where the radar sees it; 2 and 1 were planted."
    )
    for name, estimate in (("radar", rain.radar), ("merged", rain.precip.mean("member"))):
        print(
            f"  Mean absolute error against the planted rain, {name}: {abs(estimate - radar.true_precip).mean():.2f} mm"
        )
    save("fusion", rain.fusion.plot(), rain)
    save("fusion-fit", fit.fusion.plot(), fit)


def report(part):
    with redirect_stdout(StringIO()) as text:
        part()
    return text.getvalue()


if __name__ == "__main__":
    print("All data in this tour are simulated. A first run also compiles the kernels.")
    FOLDER.mkdir(exist_ok=True)
    parts = climate_zones, convective_events, rain_from_lightning, mountains, radar_and_gauges, nowcast
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):  # or the two processes' threads fight for the cores
        os.environ.setdefault(name, "1")
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:  # a process compiles on one core only
        for text in pool.map(report, parts):
            print(text, end="", flush=True)
    print(f"\nFigures and netCDF files are in {FOLDER.resolve()}")

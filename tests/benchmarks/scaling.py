"""Time and peak memory of each accessor at a usual size and at ten times that, on simulated data.

python tests/benchmarks/scaling.py. Each job runs in its own process, after a small one that compiles.
"""

import harness  # isort: skip

import tempfile
import warnings

import numpy as np
import xarray as xr

from xclimstat.tutorial import load


def repeated(ds, times):
    """The record over and over, end to end."""
    span = (ds.time[1] - ds.time[0]).values * ds.sizes["time"]
    dated = [name for name in ("time", "time_bnds") if name in ds.coords]
    return xr.concat([ds.assign_coords({name: ds[name] + i * span for name in dated}) for i in range(times)], "time")


def written(result):
    with tempfile.TemporaryDirectory() as store:
        result.to_zarr(store, consolidated=False)


def fda(size):
    """40 x {size} stations of 30 years of days, to zones"""
    daily = load("climate").isel(station=np.arange(40 * size) % 60).drop_vars("station").chunk(station=200)
    daily = daily.assign(tasmax=daily.tasmax + xr.DataArray(np.linspace(0, 1, 40 * size), dims="station"))
    return lambda: daily.fda.zones("tas", k=4)


def storms(size):
    """{size} x 32,000 flashes, to a catalog"""
    flashes = load("flashes")
    flashes = xr.concat(
        [flashes.assign_coords(time=flashes.time + np.timedelta64(3 * i, "D")) for i in range(2 * size)], "flash"
    )
    return lambda: flashes.storms.identify().storms.catalog()


def lightrain(size):
    """{size} x 8 steps at 120 gauges, fitted with short chains, to 10 members"""
    gauges = repeated(load("storm_gauges").isel(time=slice(144, 152)), size)
    counts = repeated(load("flashes").storms.grid(like=gauges.isel(time=slice(8))), size).chunk(time=96)
    return lambda: written(counts.lightrain.predict(counts.lightrain.fit(gauges, draws=200, warmup=200, thin=1), 10))


def orog(size):
    """{size} x 30 days on 5,551 cells, fitted with short chains, to 5 members"""
    era, gauges = (repeated(load(name).isel(time=slice(30)), size) for name in ("reanalysis", "mountain_gauges"))
    return lambda: written(era.orog.downscale(load("terrain"), gauges, members=5, chains=2, draws=200, thin=1))


def fusion(size):
    """{size} x 2 hours at 50 gauges, with short chains, to 10 members"""
    radar, gauges = (repeated(load(name).isel(time=slice(2)), size) for name in ("radar", "radar_gauges"))
    return lambda: written(radar.chunk(time=2).fusion.merge(gauges, 10, chains=2, draws=50, warmup=200, thin=2))


def praisest(size):
    """{size} x 4,000 hours at 50 gauges, fitted, and {size} x 10 hindcasts of 100 members"""
    gauges = repeated(load("gauge_network").isel(time=slice(4000)), size)
    return lambda: written(gauges.praisest.forecast(gauges.praisest.fit(), 6, 100, start=gauges.time[20::400]))


JOBS = {job.__name__: job for job in (fda, storms, lightrain, orog, fusion, praisest)}


def one(name, size):
    warnings.simplefilter("ignore")
    JOBS[name](1)()
    seconds, _ = harness.timed(JOBS[name](int(size)))
    print(
        f"| {name} | {JOBS[name].__doc__.format(size=size)} | {seconds:.1f} s | {harness.peak_gigabytes():.2f} GB |",
        flush=True,
    )


def every_accessor():
    for name in JOBS:
        for size in (3, 30):
            harness.in_new_process("one", name, size)


if __name__ == "__main__":
    harness.main(every_accessor, helpers=[one])

"""Speed of .orog: python tests/benchmarks/orog_speed.py [simulate | occurrence | streaming]

The ten-year fit is timed by orog_skill.py.
"""

import harness  # isort: skip

import tempfile
import warnings

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter

import xclimstat


def terrain(cells):
    rough = gaussian_filter(np.random.default_rng(0).standard_normal((cells, cells)), cells / 50)
    coords = {"lat": np.linspace(44, 46, cells), "lon": np.linspace(8, 12, cells)}
    return xr.DataArray(800 + 300 * rough / rough.std(), coords, name="elevation", attrs={"units": "m"})


def simulate():
    from orographic_precipitation import compute_orographic_precip

    dem = terrain(512)
    fields = xclimstat.tutorial.load("reanalysis").isel(time=slice(20)).orog.prepare(dem).compute()
    ours = harness.timed(fields.orog.simulate, 3)[0] / 20
    one = harness.timed(fields.isel(time=[0]).orog.simulate, 5)[0]
    options = {
        "latitude": 45,
        "precip_base": 1,
        "wind_speed": 10,
        "wind_dir": 270,
        "conv_time": 1000,
        "fall_time": 1000,
        "nm": 0.005,
        "hw": 2500,
        "cw": 0.008,
    }
    theirs = harness.timed(lambda: compute_orographic_precip(dem.values, 615, 435, **options), 3)[0]
    print(f"512 x 512: {1000 * ours:.1f} ms a field, peer {1000 * theirs:.0f} ms, ratio {theirs / ours:.0f}")
    print(f"  a call for one field alone: {1000 * one:.1f} ms, ratio {theirs / one:.0f}")


def occurrence():
    fields = xclimstat.tutorial.load("reanalysis").isel(time=[0, 1]).orog.prepare(terrain(23)).isel(time=[0]).compute()
    fields = fields.assign(source=fields.source / 30, large_scale=fields.large_scale / 500)
    rain = fields.orog.simulate("5000 s", 0.6, 4, noise="0.864 mm", seed=0)
    observed = rain.assign(precip=5.0 * (rain.precip > 0).assign_attrs(units="mm"))
    seconds, fit = harness.timed(lambda: fields.orog.fit(observed, "occurrence", seed=0), 2)
    print(
        f"23 x 23, {(rain.precip > 0).mean():.0%} wet: {fit.ess.min() / seconds:.0f} effective draws a second at least"
    )


def streaming():
    harness.in_new_process("stream_a_year")


def stream_a_year():
    folder = harness.data_folder() / "orog" / "iberia"
    era, gauges = xr.open_dataset(folder / "reanalysis.nc"), xr.open_dataset(folder / "gauges.nc")
    with warnings.catch_warnings(action="ignore"):
        fit = era.orog.prepare(xr.open_dataset(folder / "dem.nc")).orog.fit(gauges.sel(time="1999"), seed=0, chains=2)
    fields = era.sel(time="2000").orog.prepare(xr.open_dataset(folder / "dem_30s.nc"), layer="850 hPa")
    with tempfile.TemporaryDirectory() as store:
        seconds, _ = harness.timed(lambda: fields.orog.predict(fit, 1, seed=0).to_zarr(store, consolidated=False))
    print(f"one member for a year on 1080 x 1740 cells to Zarr: {seconds:.0f} s, {harness.peak_gigabytes():.2f} GB")


if __name__ == "__main__":
    harness.main(simulate, occurrence, streaming, helpers=[stream_a_year])

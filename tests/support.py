"""Small inputs and guards that several test files use."""

import dask
import numpy as np
import xarray as xr


def no_computing():
    def refuse(*args, **kwargs):
        raise AssertionError("a lazy array was computed")

    return dask.config.set(scheduler=refuse)


def series(values, name="pr", units="mm", start="2001-01-01", freq="D", calendar="standard", **attrs):
    """A Dataset with one variable on time, or on (station, time)."""
    values = np.asarray(values, float)
    time = xr.date_range(start, periods=values.shape[-1], freq=freq, calendar=calendar)
    dims = ("station", "time")[-values.ndim :]
    return xr.Dataset({name: (dims, values, {"units": units, **attrs} if units else attrs)}, {"time": time})


def planted_months(count=40, years=20, seed=0, noise=1.0):
    """Monthly tas and pr of four zones, numbered cold to warm and wet to dry, with `truth`."""
    rng = np.random.default_rng(seed)
    zone = np.arange(count) % 4
    summer = -np.cos(2 * np.pi * np.arange(12 * years) / 12)
    tas = 4.0 * zone[:, None] + np.array([8, 11, 6, 9])[zone, None] * summer
    root = 13.0 - 2 * zone[:, None] + np.array([2, 0, -2, -1])[zone, None] * summer
    ds = series(tas + noise * rng.standard_normal(tas.shape), "tas", "degC", freq="MS")
    ds["pr"] = ds.tas.dims, (root + noise * rng.standard_normal(tas.shape)) ** 2, {"units": "mm"}
    return ds.assign_coords(
        station=np.arange(count),
        truth=("station", zone + 1),
        lat=("station", rng.uniform(40, 50, count)),
        lon=("station", rng.uniform(-10, 10, count)),
    )


def as_curves(points):
    return xr.Dataset({"coefficients": (("station", "basis"), np.asarray(points, float))})


def assert_calibrated(ranks, draws):
    """Simulation-based calibration: the ranks (trial, parameter) of the truth among `draws` must be uniform."""
    from scipy.stats import kstest

    ranks = np.asarray(ranks)
    uniform = (ranks + np.random.default_rng(0).random(ranks.shape)) / (draws + 1)
    for values in (uniform, abs(2 * uniform - 1)):  # the second sees a posterior that is too narrow or too wide
        p_values = kstest(values, "uniform", axis=0).pvalue
        assert p_values.min() > 0.01 / ranks.shape[1], p_values


def steady_weather(u=10.0, v=0.0, rain=5.0, days=2, lon=(-5.0, 25.0), lat=(30.0, 60.0), temperature=10.0):
    """A reanalysis that is the same everywhere, on one level."""
    ones = xr.DataArray(
        np.ones((days, 2, 2)), {"time": xr.date_range("2001", periods=days), "lat": list(lat), "lon": list(lon)}
    )
    values = {"u": (u, "m s-1"), "v": (v, "m s-1"), "t": (temperature, "degC"), "pr": (rain, "mm")}
    ds = xr.Dataset({name: (ones * value).assign_attrs(units=units) for name, (value, units) in values.items()})
    return ds.assign_coords(level=((), 850.0, {"units": "hPa"}))


def flat_fields(source, large_scale, u, v, dx=4000.0, dy=5000.0):
    """Prepared fields on a plain x-y grid, from arrays that broadcast to (time, y, x)."""
    arrays = np.broadcast_arrays(source, large_scale, u, v)
    steps, rows, columns = arrays[0].shape
    units = {"source": "mm", "large_scale": "mm", "u": "m s-1", "v": "m s-1"}
    time = xr.date_range("2001", periods=steps + 1).values
    return xr.Dataset(
        {
            name: (("time", "y", "x"), np.array(array, float), {"units": units[name]})
            for name, array in zip(units, arrays)
        },
        {
            "time": time[:-1],
            "time_bnds": (("time", "bnds"), np.c_[time[:-1], time[1:]]),
            "y": ("y", dy * np.arange(rows), {"units": "m"}),
            "x": ("x", dx * np.arange(columns), {"units": "m"}),
        },
    )

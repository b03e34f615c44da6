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

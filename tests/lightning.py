"""Flashes with a known truth, for tests and benchmarks."""

import numpy as np
import pyproj
import xarray as xr

MINUTE = np.timedelta64(60, "s")
NOON = np.datetime64("2020-07-01T12:00", "ns")
SPHERE = pyproj.Geod(a=6_371_008.8, f=0)


def flashes(minutes, lon, lat, start=NOON):
    minutes, lon, lat = (np.array(part, float) for part in np.broadcast_arrays(minutes, lon, lat))
    time = start + np.round(minutes * 60e3).astype("m8[ms]")
    return xr.Dataset(coords={"time": ("flash", time), "lon": ("flash", lon), "lat": ("flash", lat)})


def planted(lon=10, lat=45, speed=10, direction=60, count=2000, width=5, minutes=120, start=NOON, seed=0):
    """A storm of ``width`` km that passes the given place, along a great circle, in the middle of its life."""
    rng = np.random.default_rng(seed)
    when = np.sort(rng.triangular(0, minutes / 2, minutes, count))
    heading = np.radians(direction)
    moved = speed * 60 * (when - minutes / 2) * np.array([[np.sin(heading)], [np.cos(heading)]])
    east, north = moved + 1000 * width * rng.standard_normal((2, count))
    centre = np.full(count, lon), np.full(count, lat)
    return flashes(when, *SPHERE.fwd(*centre, np.degrees(np.arctan2(east, north)), np.hypot(east, north))[:2], start)


def scaled(ds, radius=25, window=45):
    """Points whose Euclidean distance is at most 1 for neighbours."""
    lon, lat = np.radians(ds.lon.values), np.radians(ds.lat.values)
    space = 6371.0088 / radius * np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    return np.column_stack([*space, (ds.time.values - ds.time.values.min()) / (window * MINUTE)])

"""Simulated thunderstorms over Central Italy, and their flashes.

A `Storm` says where it is, how wide and how active at any moment, so other samples can draw matching rain from it.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from ..core.space import EARTH_RADIUS, LATITUDE, LONGITUDE

BEGIN = np.datetime64("2021-08-30T00:00", "ns")
HOURS = 72
WEST, EAST, SOUTH, NORTH = 9.5, 14.0, 41.0, 45.0
_KM_PER_DEGREE = np.radians(EARTH_RADIUS / 1000)


@dataclass(frozen=True)
class Storm:
    """A round Gaussian patch of activity that moves steadily, rises to a peak and dies away."""

    start: float  # hours after BEGIN
    hours: float
    lon: float  # of its centre at the start
    lat: float
    speed: float  # m/s
    direction: float  # towards, in degrees clockwise from north
    width: float  # km, the standard deviation of the patch
    flashes: int
    peak: float = 0.4  # the share of its life at which it is most active

    def centre(self, hour: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Longitude and latitude at these hours after BEGIN."""
        degrees, heading = 3.6 * self.speed * (hour - self.start) / _KM_PER_DEGREE, np.radians(self.direction)
        lat = self.lat + degrees * np.cos(heading)
        return self.lon + degrees * np.sin(heading) / np.cos(np.radians((lat + self.lat) / 2)), lat

    def density(self, hour: np.ndarray, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
        """The expected flashes per km² and hour, which `strike` draws from. The arguments broadcast."""
        life = np.interp((hour - self.start) / self.hours, [0, self.peak, 1], [0, 2 / self.hours, 0])
        centre_lon, centre_lat = self.centre(hour)
        squared = ((lon - centre_lon) * np.cos(np.radians(centre_lat))) ** 2 + (lat - centre_lat) ** 2
        patch = np.exp(-squared * _KM_PER_DEGREE**2 / (2 * self.width**2)) / (2 * np.pi * self.width**2)
        return self.flashes * life * patch

    def strike(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The hour, longitude and latitude of each flash."""
        hour = self.start + self.hours * rng.triangular(0, self.peak, 1, self.flashes)
        lon, lat = self.centre(hour)
        east, north = self.width / _KM_PER_DEGREE * rng.standard_normal((2, self.flashes))
        return hour, lon + east / np.cos(np.radians(lat)), lat + north


# In order of start, with every size class. The fourth lasts through midnight.
STORMS = (
    Storm(10.5, 3.0, 10.3, 44.0, 9, 70, 6, 650),
    Storm(12.0, 4.5, 11.6, 42.0, 10, 55, 9, 2600),
    Storm(15.0, 1.5, 13.1, 44.3, 7, 120, 4, 130),
    Storm(21.0, 6.0, 10.0, 41.5, 8, 85, 8, 1500, peak=0.55),
    Storm(34.0, 7.0, 10.2, 42.7, 10, 65, 13, 9500),
    Storm(37.5, 2.0, 12.9, 41.4, 8, 40, 5, 300, peak=0.3),
    Storm(59.0, 1.5, 10.1, 44.6, 11, 95, 4, 110),
    Storm(61.0, 3.5, 11.4, 44.7, 9, 105, 6, 800),
)


def flashes(seed: int, storms: tuple[Storm, ...] = STORMS, strays: int = 400) -> xr.Dataset:
    rng = np.random.default_rng(seed)
    parts = [storm.strike(rng) for storm in storms]
    parts.append((rng.uniform(0, HOURS, strays), rng.uniform(WEST, EAST, strays), rng.uniform(SOUTH, NORTH, strays)))
    hour, lon, lat = map(np.concatenate, zip(*parts))
    truth = np.repeat(np.r_[: len(storms), -1].astype(np.int32), [len(part[0]) for part in parts])
    current = rng.lognormal(np.log(18), 0.6, len(hour)) * np.where(rng.random(len(hour)) < 0.07, 1, -1)
    return xr.Dataset(
        {
            "peak_current": ("flash", current.round(1), {"long_name": "peak current", "units": "kA"}),
            "true_event": ("flash", truth, {"long_name": "the planted storm; -1 for a stray flash"}),
        },
        {
            "time": ("flash", BEGIN + (3.6e6 * hour).astype("m8[ms]"), {"standard_name": "time"}),
            "lat": ("flash", lat.round(4), LATITUDE),
            "lon": ("flash", lon.round(4), LONGITUDE),
        },
        {"title": "Simulated lightning over Central Italy"},
    ).isel(flash=np.argsort(hour))

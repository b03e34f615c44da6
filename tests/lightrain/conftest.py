import numpy as np
import pytest
import xarray as xr

import xclimstat


@pytest.fixture(scope="package")
def flashes():
    return xclimstat.tutorial.load("flashes")


@pytest.fixture(scope="package")
def gauges():
    whole = xclimstat.tutorial.load("storm_gauges").sel(time=slice("2021-08-31 12:15", "2021-08-31 15:00"))
    return whole.sel(station=(whole.lat > 42.4) & (whole.lon < 12.6))


@pytest.fixture(scope="package")
def counts(flashes, gauges):
    cells = xr.Dataset(coords={"lat": np.arange(42.45, 44.3, 0.15), "lon": np.arange(10.05, 12.7, 0.15)})
    return flashes.storms.grid(like=cells.assign_coords(time=gauges.time, time_bnds=gauges.time_bnds))


@pytest.fixture(scope="package")
def fit(counts, gauges):
    return counts.lightrain.fit(gauges.sel(station=~gauges.holdout), seed=0)

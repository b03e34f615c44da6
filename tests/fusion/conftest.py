import numpy as np
import pytest
import xarray as xr

import xclimstat


@pytest.fixture(scope="module")
def hours():
    """Four hours of the tutorial's radar, cut down to a grid that is quick to simulate on."""
    return xclimstat.tutorial.load("radar").isel(lat=slice(0, 30), lon=slice(0, 34))


@pytest.fixture(scope="module")
def radar(hours):
    return hours.isel(time=[2])


@pytest.fixture(scope="module")
def gauges(hours):
    """Twenty gauges under it, which read the planted rain at pixel centres."""
    rng = np.random.default_rng(0)
    lat, lon = (xr.DataArray(rng.permutation(np.arange(6, 29))[:20], dims="station") for _ in range(2))
    rain = hours.true_precip.isel(lat=lat, lon=lon).round(1)
    return xr.Dataset({"precip": rain.assign_attrs(units="mm")}, {"time_bnds": hours.time_bnds})

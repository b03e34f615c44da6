import pytest

import xclimstat


@pytest.fixture(scope="package")
def era():
    return xclimstat.tutorial.load("reanalysis").isel(time=slice(120))


@pytest.fixture(scope="package")
def dem():
    return xclimstat.tutorial.load("terrain").isel(lat=slice(None, None, 2), lon=slice(None, None, 2))


@pytest.fixture(scope="package")
def gauges():
    return xclimstat.tutorial.load("mountain_gauges").isel(time=slice(120))


@pytest.fixture(scope="package")
def fields(era, dem):
    return era.orog.prepare(dem)


@pytest.fixture(scope="package")
def fit(fields, gauges):
    return fields.orog.fit(gauges.sel(station=~gauges.holdout), seed=0, thin=1)

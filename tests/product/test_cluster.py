"""Every accessor on worker processes, from Zarr to Zarr. A bare gufunc crashes those while passing on threads."""

import os
import pickle
import time

import numpy as np
import pytest
import xarray as xr
from recipes import RECIPES, stored

import xclimstat


@pytest.fixture(scope="module")
def client():
    from distributed import Client, LocalCluster

    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "processes": True,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(**options) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


def from_store(name, folder):
    ds = RECIPES[name].inputs()
    ds.chunk(time=max(1, ds.sizes["time"] // 4)).to_zarr(folder / "in.zarr")
    return xr.open_zarr(folder / "in.zarr")


@pytest.mark.filterwarnings("ignore::xclimstat.ConvergenceWarning")
@pytest.mark.parametrize("name", RECIPES)
def test_zarr_to_zarr_equals_the_result_in_memory(name, client, tmp_path):
    import dask

    recipe, lazy = RECIPES[name], from_store(name, tmp_path)
    wanted_fit = recipe.fit(recipe.inputs())
    wanted = recipe.run(recipe.inputs(), stored(name)).compute()
    with dask.config.set(scheduler=client):
        fit = recipe.fit(lazy).compute()
        recipe.run(lazy, stored(name)).to_zarr(tmp_path / "out.zarr")
    xr.testing.assert_allclose(
        xr.open_zarr(tmp_path / "out.zarr")[recipe.gives].compute(), wanted[recipe.gives], atol=1e-5
    )
    numbers = [key for key in wanted_fit.data_vars if wanted_fit[key].dtype.kind == "f"]
    xr.testing.assert_allclose(fit[numbers], wanted_fit[numbers], rtol=1e-4, atol=1e-6)


def test_the_graph_holds_the_terrain_and_the_fit_once():
    era, dem = xclimstat.tutorial.load("reanalysis"), xclimstat.tutorial.load("terrain")
    dem = dem.interp(lat=np.linspace(44, 46, 700), lon=np.linspace(8, 12, 700))

    def size(days):
        rain = era.isel(time=slice(days)).orog.prepare(dem).orog.predict(stored("orog"), 8, seed=0).precip
        return rain.data.npartitions, len(pickle.dumps(dict(rain.data.__dask_graph__())))

    (few, small), (many, large) = size(2), size(60)
    assert many >= 30 * few
    assert large < 1.05 * small


def test_losing_a_worker_changes_no_result(client):
    era, dem = xclimstat.tutorial.load("reanalysis").isel(time=slice(40)), xclimstat.tutorial.load("terrain")
    rain = era.orog.prepare(dem).chunk(time=1).orog.predict(stored("orog"), 4, seed=0).precip.data
    wanted, running = rain.compute(scheduler="synchronous"), client.persist(rain)
    blocks = client.futures_of(running)
    deadline = time.monotonic() + 120
    while not (holders := [w for ws in client.who_has(blocks).values() for w in ws]) and time.monotonic() < deadline:
        time.sleep(0.01)
    with pytest.raises(Exception, match=r"(?i)closed"):  # it dies before it can answer
        client.run(os._exit, 1, workers=holders[:1])
    np.testing.assert_array_equal(client.compute(running).result(timeout=120), wanted)

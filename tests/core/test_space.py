import numpy as np
import pytest
import xarray as xr

from xclimstat import InputError
from xclimstat.core.space import contiguous_longitudes, find_space


def grid(**coords):
    ds = xr.Dataset(coords=coords)
    return ds.assign(value=(tuple(ds.dims), np.zeros(tuple(ds.sizes.values()))))


def space_of(ds):
    return find_space(ds, ds["value"])


def test_areas_of_a_global_grid_are_the_spherical_bands():
    areas = space_of(grid(lon=np.arange(0, 360, 30.0), lat=[75.0, 45, 15, -15, -45, -75])).cell_areas()
    np.testing.assert_allclose(areas[:, 0] / areas.sum() * 24, -np.diff(np.sin(np.radians(np.arange(90, -91, -30)))))


def test_a_rotated_grid_without_lat_and_lon_is_placed_by_its_pole():
    pole = {"grid_mapping_name": "rotated_latitude_longitude", "grid_north_pole_latitude": 40.0,
            "grid_north_pole_longitude": -170.0}  # fmt: skip
    space = space_of(grid(rlat=np.arange(-40, 41.0), rlon=[-1.0, 0, 1]).assign(pole=((), 0, pole)))
    lon, lat = space.lonlat
    assert (lon[40, 1], lat[40, 1]) == pytest.approx((10, 50))
    areas = space.cell_areas()[:, 1]
    np.testing.assert_allclose(areas / areas[40], np.cos(np.radians(np.arange(-40, 41))), rtol=1e-3)


def test_the_rotated_file_agrees_with_its_own_lat_and_lon(data):
    ds = xr.open_dataset(next((data / "fda" / "as-downloaded").glob("pr_NAM*")))
    lon, lat = find_space(bare := ds.drop_vars(["lat", "lon"]), bare.pr).lonlat
    np.testing.assert_allclose([lon, lat], [ds.lon, ds.lat], atol=1e-3)


def test_names_that_only_look_like_coordinates_are_not_taken():
    assert space_of(grid(latent=[1.0, 2], longwave=[1.0, 2])) is None


def test_swapped_coordinates_are_reported():
    with pytest.raises(InputError, match="swapped"):
        space_of(grid(lat=[130.0, 131], lon=[35.0, 36])).cell_areas()


@pytest.mark.parametrize("lon", [[170, -170, 180], [350, 10, 0], [-10, 10, 0]])
def test_a_region_across_a_seam_is_drawn_in_one_piece(lon):
    assert np.ptp(contiguous_longitudes(np.array(lon, float))) == pytest.approx(20)

"""Reading values at other places: the cell that holds a station, or the mean of the cells within a larger one."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from .blocks import is_lazy
from .errors import InputError, warn
from .grids import Grid
from .locating import Plane, extent, locate
from .space import Space

SAME_PLACE = 0.05  # km
_STATION_RULE = " A forecast station serves only a place within 50 m of it: predict at the places, with `at=`."


def place_matrix(space: Space, places: Space) -> Any:
    """Sparse (place, position) weights: the cell or station at each place, or the finer cells within it.

    A place with nothing there has an empty row.
    """
    from scipy import sparse

    cells = locate(places, space) if space.is_grid and places.is_grid else None
    index = cell_or_station(space, places)
    if cells is not None and cells.inside.sum() > 1.5 * len(np.unique(cells.cell[cells.inside])):
        columns = np.flatnonzero(cells.inside & (index[cells.cell] >= 0))
        rows, weights = cells.cell[columns], space.cell_areas().ravel()[columns]
    else:
        rows = np.flatnonzero(index >= 0)
        columns, weights = index[rows], np.ones(len(rows))
    if len(rows) == 0:
        raise InputError(
            f"The places do not overlap: the rain has {extent(space)}, and the others have {extent(places)}."
            + ("" if space.is_grid else _STATION_RULE)
        )
    return sparse.csr_array((weights, (rows, columns)), (len(index), int(np.prod(space.shape))))


def values_at(values: xr.Variable, space: Space, places: Space) -> xr.Variable:
    """``values`` on ``space``, brought to ``places`` by `place_matrix`."""
    matrix = place_matrix(space, places)
    unmatched = int(np.sum(np.diff(matrix.indptr) == 0))
    if unmatched and not places.is_grid:
        rule = "" if space.is_grid else _STATION_RULE
        warn(f"{unmatched} of {matrix.shape[0]} stations lie where there is no forecast, and are left out.{rule}")
    if is_lazy(values):
        values = values.chunk(dict.fromkeys(space.dims, -1))
    names = [f"_place_{i}" for i in range(len(places.dims))]
    found = xr.apply_ufunc(
        _weighted_means, values, input_core_dims=[list(space.dims)], output_core_dims=[names],
        kwargs={"matrix": matrix, "axes": len(space.dims), "shape": places.shape}, dask="parallelized",
        output_dtypes=[float], dask_gufunc_kwargs={"output_sizes": dict(zip(names, places.shape))},
    )  # fmt: skip
    return xr.Variable((*found.dims[: found.ndim - len(names)], *places.dims), found.data)


def _weighted_means(values: np.ndarray, matrix: Any, axes: int, shape: tuple[int, ...]) -> np.ndarray:
    leading = values.shape[: values.ndim - axes]
    used = np.unique(matrix.indices)
    table, matrix = values.reshape(-1, matrix.shape[1])[:, used].T.astype(float), matrix[:, used]
    known = matrix @ ~np.isnan(table)
    enough = known > 0.5 * matrix.sum(axis=1)[:, None]
    return (matrix @ np.nan_to_num(table) / np.where(enough, known, np.nan)).T.reshape(*leading, *shape)


def cell_or_station(space: Space, places: Space) -> np.ndarray:
    """The flat index in ``space`` of each place, or -1."""
    from scipy.spatial import KDTree

    if space.is_grid:
        located = locate(space, places)
        return np.where(located.inside, located.cell, -1)
    plane = Plane.around(space, places)
    own, wanted = (np.nan_to_num(plane.kilometres(s), nan=far) for s, far in ((space, 1e9), (places, -1e9)))
    if places.is_grid:
        raise InputError(
            "The forecast is at stations and the observations are on a grid. Predict on that grid, with `at=`."
        )
    distance, index = KDTree(own).query(wanted)
    # Two gauges at one spot are told apart by their labels, else by their order.
    labels = [s.ds.indexes.get(s.dims[0]) if s.dims else None for s in (space, places)]
    if labels[0] is not None and labels[1] is not None and labels[0].is_unique:
        twin = labels[0].get_indexer(labels[1])
    else:
        twin = np.arange(len(wanted)) if len(own) == len(wanted) else np.full(len(wanted), -1)
    is_twin = (twin >= 0) & (np.linalg.norm(own[twin] - wanted, axis=1) <= SAME_PLACE)
    return np.where(is_twin, twin, np.where(distance <= SAME_PLACE, index, -1))


def warn_of_places_outside(inside: np.ndarray, at: Space) -> None:
    if not at.is_grid and not inside.all():
        warn(f"{np.sum(~inside)} of {len(inside)} places of `at` lie off the grid, and get NaN.")


@dataclass(frozen=True)
class PlaceReader:
    """Reads fields at places: the cell that holds a station, or the mean of the cells within a larger one."""

    cells: np.ndarray  # flat, in working order
    matrix: Any  # (place, cell)

    @classmethod
    def of(cls, space: Space, grid: Grid, places: Space) -> "PlaceReader":
        matrix = place_matrix(space, places).tocsc()
        stored = grid.ordered(np.arange(matrix.shape[1]).reshape(grid.shape)).ravel()
        cells = np.flatnonzero(np.diff(matrix.indptr)[stored])
        return cls(cells, matrix[:, stored[cells]].tocsr())

    @classmethod
    def for_output(cls, space: Space, grid: Grid, at: Space) -> "PlaceReader":
        reader = cls.of(space, grid, at)
        warn_of_places_outside(reader.reaches, at)
        return reader

    @property
    def reaches(self) -> np.ndarray:
        return np.diff(self.matrix.indptr) > 0

    def only(self, places: np.ndarray) -> "PlaceReader":
        return PlaceReader(self.cells, self.matrix[places])

    def __call__(self, field: np.ndarray) -> np.ndarray:
        values = field[np.divmod(self.cells, field.shape[1])].astype(float)
        known, total = (self.matrix @ np.stack([values == values, np.where(values == values, values, 0)], axis=1)).T
        return total / np.where(known > 0, known, np.nan)

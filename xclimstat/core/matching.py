"""Pairing a forecast with observations, place by place and interval by interval."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from .alignment import membership, on_common_intervals, sum_covered
from .blocks import is_lazy
from .calendars import is_dates
from .errors import InputError, listing, warn
from .gauges import keywords_for, without_extra_dims
from .grids import Grid
from .intervals import Intervals, bounds_name, find_time, with_time_dim
from .locating import Plane, extent, locate
from .rain import period_beside, read_rain
from .space import Space, find_space
from .units import magnitude, units_of

SAME_PLACE = 0.05  # km
_STATION_RULE = " A forecast station serves only a place within 50 m of it: predict at the places, with `at=`."


def pair(
    forecast: xr.Dataset,
    name: str,
    observed: xr.Dataset,
    observed_name: str,
    *,
    forecast_reading: Mapping[str, Any] | None = None,
    **reading: Any,
) -> tuple[xr.DataArray, xr.DataArray, Intervals]:
    """Both in mm on common dimensions, at the observations' places.

    ``reading`` holds the keywords of `read_rain` for the observations, and ``forecast_reading`` for the forecast.
    """
    forecast, observed = with_time_dim(forecast, [name]), with_time_dim(observed, [observed_name])
    own_reading = dict(forecast_reading or {})

    def read_seen(beside: Intervals | None) -> tuple[xr.DataArray, Intervals]:
        with keywords_for("observed", ("period", "label", "accumulated")):
            return _read_beside(observed, observed_name, reading, beside)

    if is_nowcast := "lead" in forecast[name].dims:
        seen, seen_intervals = read_seen(None)
    elif _vagueness(forecast, name, own_reading) > _vagueness(observed, observed_name, reading):
        seen, seen_intervals = read_seen(None)
        depth, intervals = _read_beside(forecast, name, own_reading, seen_intervals)
    else:
        depth, intervals = _read_beside(forecast, name, own_reading, None)
        seen, seen_intervals = read_seen(intervals)
    seen_space, space = find_space(observed, observed[observed_name]), find_space(forecast, forecast[name])
    if seen_space is not None:
        seen = without_extra_dims(seen, (seen_intervals.dim, *seen_space.dims))
    if is_nowcast:
        predicted, truth, common, coords = _pair_leads(forecast, name, seen.variable, seen_intervals, own_reading)
    else:
        predicted, truth, common = on_common_intervals(
            depth.variable, intervals, seen.variable, seen_intervals, "the forecast and the observations"
        )
        truth = xr.Variable([intervals.dim if dim == seen_intervals.dim else dim for dim in truth.dims], truth.data)
        coords = {intervals.dim: common.named(intervals.dim).coords()[intervals.dim]}
    if space is not None and seen_space is not None:
        predicted = values_at(predicted, space, seen_space)
        coords |= seen_space.coords()
    else:
        predicted = _by_labels(predicted, forecast, truth, seen, set(coords))
        coords |= {
            key: coord.variable
            for key, coord in seen.coords.items()
            if seen_intervals.dim not in coord.dims and coord.ndim
        }
    own = {dim: forecast.variables[dim] for dim in predicted.dims if dim in forecast.coords and dim not in truth.dims}
    labels = {key: coord for key, coord in (own | coords).items() if coord is not None}
    paired = xr.Dataset({"forecast": predicted, "observed": truth}, labels)
    return paired["forecast"], paired["observed"], common


def _vagueness(ds: xr.Dataset, name: str, reading: Mapping[str, Any]) -> int:
    """0 if the period is stated, 1 if it comes from the spacing, and 2 for a lone stamp."""
    dim = find_time(ds[name])
    if reading.get("period") is not None or reading.get("accumulated") or bounds_name(ds, dim):
        return 0
    return 1 if ds.sizes[dim] > 1 else 2


def _read_beside(
    ds: xr.Dataset, name: str, reading: Mapping[str, Any], other: Intervals | None
) -> tuple[xr.DataArray, Intervals]:
    if other is not None and _vagueness(ds, name, reading):
        reading = {**reading, "period": period_beside(ds, name, other)}
    return read_rain(ds, name, **reading)


def _by_labels(
    predicted: xr.Variable, forecast: xr.Dataset, truth: xr.Variable, seen: xr.DataArray, done: set[Any]
) -> xr.Variable:
    """With no positions to go by, the other dimensions must have the same names."""
    for dim in (dim for dim in truth.dims if dim not in done):
        labelled = dim in forecast.indexes and dim in seen.indexes
        if dim not in predicted.dims or not (labelled or predicted.sizes[dim] == truth.sizes[dim]):
            raise InputError(
                f"The observations lie on {dict(truth.sizes)} and the forecast on {dict(predicted.sizes)}, and one has "
                "no positions. Give both `lat` and `lon`, or the same dimensions."
            )
        if labelled:
            index = forecast.indexes[dim].get_indexer(seen.indexes[dim])
            if np.all(index < 0):
                raise InputError(
                    f"The forecast has {listing(forecast[dim].values, 3)} on `{dim}`, and none of the "
                    f"observations' {listing(seen[dim].values, 3)}."
                )
            predicted = predicted.isel({dim: index}).where(xr.Variable(dim, index >= 0))
    return predicted


def _pair_leads(
    forecast: xr.Dataset, name: str, seen: xr.Variable, seen_intervals: Intervals, reading: Mapping[str, Any]
) -> tuple[xr.Variable, xr.Variable, Intervals, dict[Any, Any]]:
    """A nowcast, whose valid ``time`` lies on ``lead`` and perhaps ``start``, and repeats."""
    if (
        "time" not in forecast.variables
        or "lead" not in forecast["time"].dims
        or not is_dates(forecast["time"].variable)
    ):
        raise InputError("A forecast on `lead` needs the valid `time` of each lead as a coordinate.")
    if reading.get("accumulated"):
        raise InputError("`accumulated` cannot be read along `lead`. Take the differences between leads first.")
    valid = forecast["time"].variable.compute()
    dates, first, inverse = np.unique(valid.values.ravel(), return_index=True, return_inverse=True)
    # Reading a trace of rain on the distinct times gives their intervals, and the factor to mm.
    trace = "time", np.full(len(dates), 1e-9), {"units": units_of(forecast[name])}
    axis = xr.Dataset({name: trace}, {"time": dates})
    if (bounds := bounds_name(forecast, "time", along="lead")) is not None:
        axis["time_bnds"] = ("time", "bnds"), forecast[bounds].transpose(*valid.dims, ...).values.reshape(-1, 2)[first]
    factor, intervals = _read_beside(axis, name, reading, seen_intervals)
    index = xr.Variable(valid.dims, inverse.reshape(valid.shape))
    holder, covered = membership(seen_intervals, intervals, "the observations and the forecast")
    if not covered.any():
        raise InputError(
            f"The forecast is for {intervals.extent}, and the observations, from {seen_intervals.extent}, "
            "cover none of its steps."
        )
    totals = sum_covered(seen, seen_intervals.dim, holder, covered)
    coords = {dim: forecast.variables[dim] for dim in valid.dims if dim in forecast.variables}
    predicted = magnitude(forecast[name]).variable * (factor.variable / 1e-9).round(9).isel(time=index)
    return predicted, totals.isel({seen_intervals.dim: index}), intervals, dict.fromkeys(valid.dims) | coords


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
class Sampler:
    """Reads fields at places: the cell that holds a station, or the mean of the cells within a larger one."""

    cells: np.ndarray  # flat, in working order
    matrix: Any  # (place, cell)

    @classmethod
    def of(cls, space: Space, grid: Grid, places: Space) -> "Sampler":
        matrix = place_matrix(space, places).tocsc()
        stored = grid.ordered(np.arange(matrix.shape[1]).reshape(grid.shape)).ravel()
        cells = np.flatnonzero(np.diff(matrix.indptr)[stored])
        return cls(cells, matrix[:, stored[cells]].tocsr())

    @classmethod
    def for_output(cls, space: Space, grid: Grid, at: Space) -> "Sampler":
        sampler = cls.of(space, grid, at)
        warn_of_places_outside(sampler.reaches, at)
        return sampler

    @property
    def reaches(self) -> np.ndarray:
        return np.diff(self.matrix.indptr) > 0

    def only(self, places: np.ndarray) -> "Sampler":
        return Sampler(self.cells, self.matrix[places])

    def __call__(self, field: np.ndarray) -> np.ndarray:
        values = field[np.divmod(self.cells, field.shape[1])].astype(float)
        known, total = (self.matrix @ np.stack([values == values, np.where(values == values, values, 0)], axis=1)).T
        return total / np.where(known > 0, known, np.nan)

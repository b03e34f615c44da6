"""The two methods that the thesis compares with: Smith's two delays, and Hutchinson's spline."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft

from ..core.errors import InputError
from ..core.grids import Grid
from ..core.intervals import Intervals
from ..core.locating import Plane
from ..core.observed import Observed
from ..core.space import Space
from ..core.stepwise import by_steps
from ..core.units import convert
from ..stats.splines import thin_plate
from . import fitting
from .prepared import Prepared, Step

_MOST_KNOTS = 3000
_LEAST_KNOTS = 5
_HEIGHT_STRETCH = 100  # Hutchinson takes position in degrees and height in km


@dataclass(frozen=True)
class Smith:
    conversion: float  # s
    fallout: float
    stability: float | None  # moist buoyancy frequency in 1/s, with airflow dynamics
    moist_depth: float  # m


def smith(step: Step, grid: Grid, model: Smith) -> np.ndarray:
    """(2.1) and (2.2) by FFT, for the mean wind, with the airflow of Smith and Barstad (2004) as an option."""
    missing = step.is_missing
    if missing.all():
        return np.full(grid.shape, np.nan)
    u, v = (float(np.nanmean(wind)) for wind in (step.u, step.v))
    sizes = float(np.mean(grid.dy)), float(np.mean(grid.dx))
    # Pad each axis by the distance that rain can drift or waves reach, so that nothing wraps round.
    reach = 6 * np.hypot(u, v) * (model.conversion + model.fallout) + (200_000 if model.stability is not None else 0)
    shape = [
        fft.next_fast_len(n + min(int(reach / size) + 2, max(4 * n, 1500)), real=True)
        for n, size in zip(grid.shape, sizes)
    ]
    along_y, along_x = (
        2 * np.pi * fft.fftfreq(shape[0], sizes[0])[:, None],
        2 * np.pi * fft.rfftfreq(shape[1], sizes[1]),
    )
    frequency = u * along_x + v * along_y
    damping = (1 + 1j * frequency * model.conversion) * (1 + 1j * frequency * model.fallout)
    if model.stability is not None:
        squared = (model.stability**2 / np.maximum(frequency**2, 1e-18) - 1) * (along_x**2 + along_y**2)
        vertical = np.where(squared >= 0, np.where(frequency < 0, -1, 1), 1j) * np.sqrt(np.abs(squared))
        damping = damping * (1 - 1j * vertical * model.moist_depth)
    source = np.nan_to_num(step.source.astype(float))
    orographic = fft.irfft2(fft.rfft2(source, shape) / damping, shape)[: grid.shape[0], : grid.shape[1]]
    return grid.stored(np.where(missing, np.nan, np.maximum(orographic + step.large_scale, 0)))


def _coordinates(fields: Prepared, space: Space, plane: Plane, argument: str) -> np.ndarray:
    """(place, 3) in km, with the height stretched: a place's own if it has one, else the terrain's."""
    if space is fields.space:
        height = fields.grid.stored(fields.elevation()).ravel()
    else:
        height = fields.reader(space, argument)(fields.elevation())
        if "elevation" in space.ds.variables and space.ds["elevation"].dims == space.dims:
            own = convert(space.ds["elevation"], "m", "a height").values.ravel()
            height = np.where(np.isnan(own), height, own)
    return np.c_[plane.kilometres(space), _HEIGHT_STRETCH * height / 1000]


def _splined(places: tuple[np.ndarray, np.ndarray, tuple[int, ...]], depths: np.ndarray) -> np.ndarray:
    knots, targets, shape = places
    rain = np.full((len(depths), len(targets)), np.nan, np.float32)
    known, patterns = np.isfinite(targets).all(axis=1), np.isfinite(depths)
    for pattern in np.unique(patterns, axis=0):  # steps with the same gauges share the algebra
        if pattern.sum() >= _LEAST_KNOTS:
            steps = (patterns == pattern).all(axis=1)
            roots = thin_plate(knots[pattern], np.sqrt(depths[steps][:, pattern].T))(targets[known])
            rain[np.ix_(steps, known)] = roots.T.clip(0) ** 2
    return rain.reshape(len(depths), *shape)


def spline(fields: Prepared, observed: Observed, at: Space | None, progress: bool) -> tuple[Any, Intervals]:
    """(time, *space) depths on the steps that the gauges cover."""
    plane = Plane.around(fields.space, observed.space, *([at] if at else []))
    knots, space = _coordinates(fields, observed.space, plane, "observed"), at or fields.space
    usable = np.flatnonzero(np.isfinite(knots).all(axis=1))
    if not _LEAST_KNOTS <= len(usable) <= _MOST_KNOTS:
        raise InputError(
            f"The spline takes {_LEAST_KNOTS} to {_MOST_KNOTS} places with a height, and `observed` has {len(usable)}."
        )
    table, steps = fitting.on_steps(observed, fields, "observed")
    places = knots[usable], _coordinates(fields, space, plane, "at"), space.shape
    depths = table.isel(site=usable).astype(float).data
    rain = by_steps(_splined, places, [depths], space.shape, lazy=at is None, progress=progress)
    return rain, fields.intervals[steps]

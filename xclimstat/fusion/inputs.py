"""Reading the radar and the gauges, and bringing them to the same time steps."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from ..core.alignment import membership, regular_intervals, sum_covered
from ..core.blocks import is_lazy
from ..core.calendars import duration_text
from ..core.errors import InputError, listing, warn
from ..core.gauges import Observed, find_rain, keywords_for, read_observed
from ..core.intervals import Intervals
from ..core.locating import extent
from ..core.rain import depth_argument, is_wet
from ..core.space import Space
from ..core.stamps import warn_if_selection
from ..core.time_axis import with_time_dim
from ..core.units import units_of
from .grid import Grid, Places

READING_OPTIONS = (
    "variable", "label", "period", "gauges_variable", "gauges_label", "gauges_period", "freq", "threshold"
)  # fmt: skip


@dataclass(frozen=True)
class Inputs:
    source: Observed  # the radar as it was read
    grid: Grid
    intervals: Intervals
    radar: xr.Variable  # mm on (time, row, column)
    gauges: Observed
    places: Places  # of the gauges that lie on the grid
    readings: xr.Variable  # theirs, in mm on (time, gauge)

    @property
    def is_lazy(self) -> bool:
        return is_lazy(self.radar) or is_lazy(self.readings)


def read_radar(ds: xr.Dataset, variable: str | None, label: str | None, period: object) -> Observed:
    try:
        name = find_rain(ds, variable)
    except InputError:
        reflectivities = [str(key) for key, array in ds.data_vars.items() if str(units_of(array)).lower() == "dbz"]
        if variable is not None or not reflectivities:
            raise
        name = reflectivities[0]  # reading it says how to convert it
    if "member" in ds[name].dims and "status" in ds:
        raise InputError(
            f"`{name}` is already an ensemble. Call this on the radar, as in `radar.fusion.merge(gauges)`."
        )
    return read_observed(ds, "radar", name, label=label, period=period)


def in_radar_order(rain: xr.Dataset, ds: xr.Dataset, radar: Observed) -> xr.Dataset:
    """A result on the radar's own grid, with its dimensions in the order that they have in ``ds``."""
    dims = with_time_dim(ds, [radar.depth.name])[radar.depth.name].dims
    return rain.transpose("member", *dims, ..., missing_dims="ignore").assign_coords(rain.coords)


def read_inputs(ds: xr.Dataset, gauges: object, options: dict[str, Any]) -> Inputs:
    radar = read_radar(ds, options["variable"], options["label"], options["period"])
    grid = Grid.of(radar.space, str(radar.depth.name))
    label, period = options["gauges_label"], options["gauges_period"]
    try:
        with keywords_for("gauges"):
            seen = read_observed(
                gauges, "gauges", options["gauges_variable"], label=label, period=period, beside=radar.intervals
            )
    except InputError as error:
        raise InputError(f"In `gauges`: {error}") from None
    if options["period"] is None:
        warn_if_selection(radar.intervals, seen.intervals, "The radar", "period")
    if period is None:
        warn_if_selection(seen.intervals, radar.intervals, "`gauges`", "gauges_period")
    if seen.space.is_grid:
        raise InputError(
            f"`gauges` is a grid on {listing(seen.space.dims)}, but must be stations on one dimension. To use its "
            f"cells as gauges, pass `gauges.stack(station={seen.space.dims})`."
        )
    places = on_grid(grid, seen.space, "`gauges`", "left out")
    intervals = _common_steps(radar.intervals, seen.intervals, options["freq"])
    readings = xr.Variable(("time", "gauge"), summed(seen, intervals, "the gauges").data[:, places.which])
    threshold = depth_argument("threshold", options["threshold"], intervals)
    readings = readings.where(is_wet(readings, threshold) | readings.isnull(), 0)
    if not is_lazy(readings) and readings.isnull().all():
        warn("Every reading of the gauges is missing in these steps, so the result rests on the radar alone.")
    depth = grid.arranged(summed(radar, intervals, "the radar"), radar.intervals.dim)
    return Inputs(radar, grid, intervals, depth, seen, places, readings)


def on_grid(grid: Grid, space: Space, what: str, fate: str) -> Places:
    """The places of ``space`` on the grid. Stations that are off it get a warning."""
    places, count = grid.places(space), int(np.prod(space.shape))
    if not len(places.which):
        raise InputError(
            f"No position in {what} lies on the radar's grid, which has {extent(grid.space)}. Check that latitude and "
            "longitude are given and not swapped, and that x and y are in the radar's projection and have units."
        )
    if len(places.which) < count and not space.is_grid:
        warn(
            f"{count - len(places.which)} of the {count} positions in {what} are off the radar's grid, and are {fate}."
        )
    return places


def summed(rain: Observed, steps: Intervals, what: str) -> xr.Variable:
    """Totals over ``steps``, which are missing where any part is."""
    index, covered = membership(rain.intervals, steps, f"{what} and the steps to merge")
    return sum_covered(rain.depth.variable, rain.intervals.dim, index, covered)


def _common_steps(radar: Intervals, gauges: Intervals, freq: object) -> Intervals:
    """The steps that the radar touches, from the first to the last that both cover."""
    steps = gauges if gauges.step > radar.step else radar
    if freq is not None:
        steps = regular_intervals(steps, freq)
    try:
        index, by_radar = membership(radar, steps, "the radar and the steps to merge")
        _, by_gauges = membership(gauges, steps, "the gauges and the steps to merge")
    except InputError as error:
        if radar.calendar.family != gauges.calendar.family:
            raise
        raise InputError(f"{error} `freq=`, as in `freq='1 h'`, sums both.") from None
    both = np.flatnonzero(by_radar & by_gauges)
    if not len(both):
        raise InputError(
            f"The radar and the gauges share no whole step of {duration_text(steps.step)}: the radar has steps of "
            f"{duration_text(radar.step)} from {radar.extent}, and the gauges of {duration_text(gauges.step)} from "
            f"{gauges.extent}."
        )
    return replace(steps[np.unique(index[(index >= both[0]) & (index <= both[-1])])], dim=radar.dim)

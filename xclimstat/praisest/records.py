"""Rain as the model takes it: on regular steps, with the sites in an order of their own."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from ..core.alignment import regular_intervals, sum_into, take
from ..core.calendars import DAY, HOUR, Calendar, duration_text
from ..core.errors import InputError, listing
from ..core.intervals import Intervals
from ..core.locating import Plane
from ..core.observed import RainOptions, read_own_rain
from ..core.rain import is_wet
from ..core.space import Space
from ..stats.fields import canonical_order
from .fitting import LONGEST_GAP, History

_SITE_BYTES = 15_000  # at the peak of a fit


@dataclass(frozen=True)
class Record:
    name: str
    depth: xr.Variable  # mm on (time, version, *space.dims); an ensemble has several versions
    intervals: Intervals
    space: Space

    @property
    def numbers(self) -> np.ndarray:
        """Each interval's count of steps from the first."""
        return (self.intervals.start - self.intervals.start[0]) // self.intervals.step


def read_record(ds: xr.Dataset, options: RainOptions, freq: object, fitted_step: int | None = None) -> Record:
    """Recent rain, which has a ``fitted_step`` to meet, may be an ensemble or a single stamp."""
    lone_period = duration_text(fitted_step) if fitted_step and freq is None else None
    rain = read_own_rain(ds, options, lone_period=lone_period, ensemble=fitted_step is not None)
    name, values, intervals, space = str(rain.depth.name), rain.depth.variable, rain.intervals, rain.space
    if values.ndim == 1 + len(space.dims):
        values = xr.Variable((intervals.dim, "_version", *space.dims), values.data[:, None])
    if freq is not None:
        longer = regular_intervals(intervals, freq)
        values, kept = sum_into(values, intervals, longer, f"`{name}` and `freq`")
        intervals = longer[kept]
    odd = (intervals.lengths != intervals.step) | ((intervals.start - intervals.start[0]) % intervals.step != 0)
    if odd.any():
        raise InputError(
            f"`{name}` needs regular steps. Most last {duration_text(intervals.step)}, but "
            f"{intervals[odd][:1].extent} is out of line with the first. Sum to a common step with `freq=`."
        )
    return Record(name, values, intervals, space)


def labels(space: Space) -> np.ndarray:
    """A name for each position, for a message."""
    if not space.is_grid and space.dims[0] in space.ds.indexes:
        return np.array([str(label) for label in space.ds.indexes[space.dims[0]]])
    return np.char.add(*(np.char.mod(form, part.ravel()) for form, part in zip(("%.6g, ", "%.6g"), space.plane)))


def positions(plane: Plane, space: Space, what: str) -> np.ndarray:
    points = plane.kilometres(space)
    if (lacking := ~np.isfinite(points).all(axis=1)).any():
        raise InputError(
            f"{what} has no position for {listing(labels(space)[lacking], 5)}. Drop those, or give them one."
        )
    return points


def slots(calendar: Calendar, middles: np.ndarray) -> np.ndarray:
    """24 · month + hour, for the middles of intervals."""
    return calendar.months(middles.ravel()).reshape(middles.shape) % 12 * 24 + middles % DAY // HOUR


def thresholded(rain: np.ndarray, threshold: float) -> np.ndarray:
    """A new contiguous array in single precision, with traces made dry."""
    return np.ascontiguousarray(rain * is_wet(rain, threshold), np.float32)


def as_history(record: Record, threshold: float, progress: bool) -> tuple[History, np.ndarray]:
    """The history, and the site number of each position."""
    space, intervals = record.space, record.intervals
    space.require_memory(_SITE_BYTES, f"`{record.name}`")
    points = positions(Plane.around(space), space, f"`{record.name}`")
    # Twin gauges go by their labels.
    by_label = np.arange(len(points)) if space.is_grid else np.argsort(labels(space), kind="stable")
    order = by_label[canonical_order(points[by_label])]
    numbers = np.argsort(order).reshape(space.shape)

    steps = np.r_[0, np.cumsum(np.diff(record.numbers).clip(max=LONGEST_GAP))]
    step_slots = np.zeros(steps[-1] + 1, int)
    step_slots[steps] = slots(intervals.calendar, intervals.middle)

    def read(wanted: np.ndarray) -> np.ndarray:
        rows = np.searchsorted(steps, wanted).clip(max=len(steps) - 1)
        distinct, inverse = np.unique(rows, return_inverse=True)
        values = take(record.depth, intervals.dim, distinct).values.reshape(len(distinct), -1)
        rain = thresholded(values.take(order, axis=1), threshold)[inverse]
        rain[steps[rows] != wanted] = np.nan
        return rain

    grid = numbers if space.is_grid else None
    return History(record.name, intervals.step / HOUR, points[order], grid, step_slots, read, progress), numbers

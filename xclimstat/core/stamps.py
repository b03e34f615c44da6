"""Warnings for stamps with no bounds, where the usual reading of them is in doubt."""

import numpy as np
import xarray as xr

from .calendars import DAY, HOUR, duration_text
from .errors import warn
from .intervals import Intervals
from .time_axis import bounds_name


def warn_if_bounds_lost(ds: xr.Dataset, steps: Intervals, what: str, period: object, is_grid: bool) -> None:
    """For sub-daily data with no ``label``, whose stamps have changed since their `Intervals.mark`.

    A grid from elsewhere needs no mark for that: gauges end at their stamp, but satellite rain starts at it.
    """
    time = ds[steps.dim]
    mark, named = time.attrs.get("stamped_at"), time.attrs.get("bounds") or time.encoding.get("bounds")
    if steps.step >= DAY or bounds_name(ds, steps.dim) or not (mark or (named and is_grid)):
        return
    side = "start" if steps.stamps[0] == steps.start[0] else "end"
    is_settled = period is not None and side == "end" and str(mark).startswith("end")
    if not is_settled and mark != steps.mark().get("stamped_at"):
        changed = f" and its stamps have changed (they were at the {mark})" if mark else f" `{named}`"
        warn(
            f"{what} has lost its time bounds{changed}, so each value is taken to {side} at its stamp and to last "
            f"{steps.period}. Keep them, by passing the whole Dataset, or say which with `label='start'` or "
            "`label='end'`. `resample` stamps the start, and a selection of steps needs its `period=`."
        )


def warn_if_selection(steps: Intervals, other: Intervals, what: str) -> None:
    """For a selection whose stamps may not tell its steps: few are in a row, or a lone one took those of ``other``."""
    if steps.from_bounds or steps.guessed or steps.is_monthly:
        return
    if len(steps) == 1 and len(other) > 1 and steps.step < HOUR:  # it could as well be an hour's total
        warn(
            f"{what} has one stamp and no time bounds, so it is read as lasting {steps.period}, like the data that "
            f"it meets. Confirm that with `period={steps.period!r}`, or pass its own."
        )
    elif len(steps) > 2 and steps.step > other.step and np.mean(np.diff(steps.stamps) == steps.step) <= 0.5:
        warn(
            f"{what} has no time bounds and uneven stamps, so each value is read as lasting "
            f"{duration_text(steps.step)}, the smallest gap. For a selection of steps pass "
            f"`period={other.period!r}`; `period={steps.period!r}` confirms totals."
        )

"""Warnings for stamps with no bounds, where the usual reading of them is in doubt."""

import numpy as np
import xarray as xr

from .calendars import DAY, HOUR, duration_text
from .errors import warn
from .intervals import Intervals, read_mark
from .time_axis import bounds_name


def warn_if_bounds_lost(
    ds: xr.Dataset, steps: Intervals, what: str, label: str | None, period: object, is_grid: bool
) -> None:
    """For data that were sub-daily, and whose stamps have changed since their `Intervals.mark`.

    A grid from elsewhere needs no mark for that: gauges end at their stamp, but satellite rain starts at it.
    """
    time = ds[steps.dim]
    mark, named = time.attrs.get("stamped_at"), time.attrs.get("bounds") or time.encoding.get("bounds")
    if bounds_name(ds, steps.dim) or steps.guessed or steps.step >= 27 * DAY:
        return
    marked_side, _ = read_mark(time)
    side = "start" if steps.stamps[0] == steps.start[0] else "end"
    if marked_side == "end":  # `label="end"` is as it was, so it does not tell a selection from sums
        is_settled = label == "start" or (period is not None and side == "end")
    elif steps.step >= DAY:  # daily sums of steps that start at their stamp are read rightly
        is_settled = not mark or label is not None or period is not None or not np.any(steps.stamps % DAY)
    else:
        is_settled = label is not None or not (mark or (named and is_grid))
    if not is_settled and (not mark or mark != steps.mark().get("stamped_at")):
        changed = f" and its stamps have changed (they were at the {mark})" if mark else f" `{named}`"
        warn(
            f"{what} has lost its time bounds{changed}, so each value is taken to {side} at its stamp and to last "
            f"{steps.period}. Keep them, by passing the whole Dataset, or say what the steps are. A selection of "
            "steps needs its own `period=`, and `label='start'` or `label='end'`. Sums from `resample` start at their "
            "stamp, and need `closed='right'` in that call if the values ended at theirs."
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

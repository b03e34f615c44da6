"""Running a model from each start, at once or as a Dask graph."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.blocks import BLOCK_BYTES, held_once, is_lazy
from ..core.errors import InputError, warn
from ..core.intervals import Intervals
from ..core.memory import refuse_if_too_large
from ..core.progress import track
from ..stats import streams
from .ensemble import read_start, simulate
from .model import Model
from .records import Record, slots, thresholded

_BATCH_VALUES = 2**17  # in the fields that are drawn together


@dataclass(frozen=True)
class Job:
    """All that the chunks of a forecast share."""

    model: Model
    scheme: str
    steps: int
    seed: int
    threshold: float
    starts: Intervals
    displacements: np.ndarray | None
    given: np.ndarray  # the site number of each position of the recent rain
    wanted: np.ndarray  # that of each position of the forecast, or −1


def _members(
    recent: np.ndarray, numbers: np.ndarray, members: np.ndarray, job: Job, progress: bool = False
) -> np.ndarray:
    """(start, member, lead, position) from the (start, step, version, position) rain up to the starts ``numbers``."""
    model, starts = job.model, job.starts
    rain = np.full((len(numbers), len(members), job.steps, len(job.wanted)), np.nan, np.float32)
    size = max(1, _BATCH_VALUES // len(model.points))
    for out, window, number in zip(rain, recent, numbers):
        past = np.full((window.shape[1], len(window), model.recorded), np.nan, np.float32)
        past[..., job.given] = thresholded(window.swapaxes(0, 1), job.threshold)
        start = read_start(model, job.scheme, past, None if job.displacements is None else job.displacements[number])
        if start is None:
            continue
        middles = starts[number : number + 1].middle + np.arange(1 - start.delay, job.steps + 1) * starts.step
        for first in track(range(0, len(members), size), "Drawing members", progress):
            batch = members[first : first + size]
            rngs = [streams.generator(job.seed, "praisest.forecast", starts.end[number], member) for member in batch]
            drawn = simulate(model, job.scheme, start, slots(starts.calendar, middles), batch, rngs)
            out[first : first + size] = drawn[:, start.delay :].take(job.wanted, axis=-1)
    rain[..., job.wanted < 0] = np.nan
    return rain


def _windows(record: Record, rows: np.ndarray, window: int, per_chunk: int | None) -> Any:
    """(start, step, version, position). Steps that the record lacks are NaN."""
    numbers = record.numbers
    wanted = numbers[rows, None] + np.arange(1 - window, 1)
    index = np.searchsorted(numbers, wanted)
    distinct, inverse = np.unique(index, return_inverse=True)
    values = record.depth.data[distinct]
    if not is_lazy(values):
        _report_empty(
            record, rows, ~np.isnan(values).reshape(len(values), -1).all(axis=1)[inverse] & (numbers[index] == wanted)
        )
    if per_chunk is not None:
        import dask.array as da

        whole = dict.fromkeys(range(1, values.ndim), -1)
        values = da.asarray(values).rechunk({0: "auto", **whole}, block_size_limit=BLOCK_BYTES)
        values = values[inverse.ravel()].rechunk({0: per_chunk * window})
    else:
        values = values[inverse.ravel()]
    present = np.where(numbers[index] == wanted, np.float32(1), np.float32(np.nan))
    return values.reshape(len(rows), window, values.shape[1], -1) * present[..., None, None]


def _report_empty(record: Record, rows: np.ndarray, has_values: np.ndarray) -> None:
    empty = rows[~has_values.any(axis=1)]
    if len(empty):
        when = record.intervals.calendar.text(record.intervals.stamps[empty[0]])
        problem = f"`{record.name}` has no value at all in the {has_values.shape[1]} steps up to {when}"
        if len(empty) == len(rows):
            raise InputError(f"{problem}. Choose another `start`.")
        warn(f"{problem}. The forecasts from {len(empty)} such starts are missing.")


def run(job: Job, record: Record, rows: np.ndarray, members: int, *, lazy: bool, progress: bool) -> Any:
    """(start, member, lead, position) rain from the starts at these ``rows`` of the record."""
    window, member_bytes = job.model.window, 4 * job.steps * len(job.wanted)
    if not lazy:
        fix = "Ask for fewer `members`, or call it on `recent.chunk()` and write the lazy result with `to_zarr`."
        refuse_if_too_large(members * member_bytes, "The forecast", fix)
        return _members(_windows(record, rows, window, None), np.arange(len(rows)), np.arange(members), job, progress)
    import dask.array as da

    member_chunk = int(np.clip(BLOCK_BYTES // member_bytes, 1, members))
    start_bytes = max(member_chunk * member_bytes, 8 * window * record.depth[0].size)
    start_chunk = int(np.clip(BLOCK_BYTES // start_bytes, 1, 64))
    recent = _windows(record, rows, window, start_chunk).rechunk((start_chunk, -1, -1, -1))
    return da.blockwise(
        _members, "smlp", recent, "swvq", da.arange(len(rows), chunks=start_chunk), "s",
        da.arange(members, chunks=member_chunk), "m", held_once(job), None,
        new_axes={"l": job.steps, "p": len(job.wanted)}, concatenate=True, meta=np.empty((0,) * 4, np.float32),
    )  # fmt: skip

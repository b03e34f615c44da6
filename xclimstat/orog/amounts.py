"""Fitting the amounts model: the responses at the gauges, and their arrangement for the sampler."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.spatial.distance import cdist

from ..core.copies import without_copies
from ..core.errors import InputError
from ..core.fits import Chains, Effort, run_chains, with_diagnostics
from ..core.grids import Grid
from ..core.locating import Plane
from ..core.matching import PlaceReader
from ..core.memory import refuse_if_too_large
from ..core.observed import Observed
from ..core.progress import track
from ..stats.fields import canonical_order
from . import amounts_sampler, fitting
from .prepared import Prepared, Step
from .upwind import Advection

_RUNG_RATIO = 2.0  # at most, between neighbouring delays of the ladder
_MOST_SITES = 100  # in one step; the cost of a sweep grows with their square
_SITES_OF_A_GRID = (100, 50, 25, 12)
_LEAST_ROUGHNESS = 0.12  # share of the variance
_FEW_VALUES = 200  # the prior keeps the nugget of so few away from zero
_MOST_VALUES = 500_000
_LEAST_WET = 10
ATTRS = {
    "intercept": ("mean of the latent root of rain in mm when all else is zero", "1"),
    "large_scale_weight": ("weight of the square root of large-scale rain", "1"),
    "light_rain_weight": ("weight of the fourth root of large-scale rain", "1"),
    "humidity_weight": ("weight of relative humidity", "1"),
    "source_weight": ("weight of the signed root of the advected source", "1"),
    "interaction_weight": ("weight of that root times the root of large-scale rain", "1"),
    "tau": ("delay from condensation to rain", "s"),
    "source_weight_sd": ("standard deviation of the source weight from step to step", "1"),
    "residual_sd": ("standard deviation of the residual root of rain in mm", "1"),
    "range": ("e-folding distance of the residual's correlation", "km"),
    "nugget": ("share of the residual's variance that has no spatial correlation", "1"),
}


@dataclass(frozen=True)
class Reading:
    """What `covariates` reads, and where: each reader's places in turn, with None for every cell in working order."""

    readers: tuple[PlaceReader | None, ...]
    delays: np.ndarray
    uniform: bool


def covariates(step: Step, grid: Grid, reading: Reading) -> np.ndarray:
    """(2 + delay, site): the root of large-scale rain, humidity, and the signed root of the advected source."""

    def read(field: np.ndarray) -> np.ndarray:
        return np.concatenate([field.ravel() if reader is None else reader(field) for reader in reading.readers])

    advection, source = Advection(grid, step.u, step.v, reading.uniform), step.source.astype(float)
    root = np.sqrt(read(step.large_scale + 0 * (step.u + step.v)))
    if reading.readers[0] is None:  # a hole in the terrain has no rain of its own, though a gauge in it counts
        root[: source.size][np.isnan(source).ravel()] = np.nan
    rows = [root, 0 * root if step.humidity is None else read(step.humidity)]
    for delay in reading.delays:
        response = read(advection.solve(source, delay, tolerance=1e-4))
        rows.append(np.copysign(np.sqrt(np.abs(response)), response))
    return np.array(rows, np.float32)


def ladder(low: float, high: float) -> np.ndarray:
    return np.geomspace(low, high, 1 + max(1, int(np.ceil(np.log(high / low) / np.log(_RUNG_RATIO) - 1e-9))))


def _sites_of_a_grid(depths: np.ndarray, points: np.ndarray) -> int:
    """How many cells of (step, cell) a step may read: few enough that each differs from its nearest neighbour.

    An analysis is smooth, so close cells send the nugget to zero and pin one another's latent dry values, which
    then barely move.
    """
    rng, sample = np.random.default_rng(0), np.sqrt(depths[:: max(1, len(depths) // 500)])
    for width in _SITES_OF_A_GRID:
        contrasts, values = [], []
        for _ in range(8):
            members = rng.permutation(len(points))[:width]
            distance = cdist(points[members], points[members]) + np.diag(np.full(len(members), np.inf))
            values.append(sample[:, members])
            contrasts.append(values[-1] - values[-1][:, distance.argmin(axis=1)])
        halves = np.ma.masked_invalid(contrasts) ** 2 / 2
        is_rough = halves.count() and halves.mean() >= _LEAST_ROUGHNESS * np.ma.masked_invalid(values).var()
        if is_rough or width * len(depths) <= _FEW_VALUES:
            break
    return width


def _grouped(values: np.ndarray, dealt: np.ndarray, fill: float) -> np.ndarray:
    """(step, ..., site) as (group, ..., site, step). The groups of sites in ``dealt`` take the steps in turn."""
    groups = len(dealt)
    arranged = np.full((groups, *values.shape[1:-1], dealt.shape[1], -(-len(values) // groups)), fill)
    for g, members in enumerate(dealt):
        own = np.moveaxis(values[g::groups][..., members], 0, -1)
        arranged[g, ..., : own.shape[-1]] = own
    return arranged


def _sample(
    roots: np.ndarray, rows: np.ndarray, points: np.ndarray, width: int, chains: Chains, stamp: int, progress: bool
) -> np.ndarray:
    """From the (step, site) roots of the observations, and their (step, row, site) covariates.

    A large network is dealt at random into groups. That is the exact likelihood of part of the data.
    """
    seen = np.flatnonzero(~np.isnan(roots).all(axis=0))
    if not len(seen):
        return np.full((chains.chains, chains.draws, len(ATTRS)), np.nan)
    groups = -(-len(seen) // width)
    shuffled = seen[np.random.default_rng(0).permutation(len(seen))]
    dealt = np.resize(shuffled, (groups, -(-len(seen) // groups)))[: len(roots)]
    arranged = np.nan_to_num(_grouped(rows, dealt, 0.0))
    distance = np.stack([cdist(points[members], points[members]) for members in dealt])
    arrays = _grouped(roots, dealt, np.nan), arranged[:, :2], arranged[:, 2:], distance
    return run_chains(amounts_sampler.sample, arrays, chains, "orog.amounts", stamp, progress)


def fit(
    fields: Prepared,
    observed: Observed,
    delays: tuple[float, float],
    uniform: bool,
    per_step: bool,
    effort: Effort,
    progress: bool,
) -> xr.Dataset:
    fields, depths, reader = fitting.paired(fields, observed)
    points = Plane.around(fields.space, observed.space).kilometres(observed.space)
    sites = np.flatnonzero(~np.isnan(depths).all(axis=0))
    sites = sites[canonical_order(points[sites])]
    if not observed.space.is_grid:
        depths[:, sites] = without_copies(depths[:, sites], points[sites], "observed")
        sites = sites[~np.isnan(depths[:, sites]).all(axis=0)]
    most = _sites_of_a_grid(depths[:, sites], points[sites]) if observed.space.is_grid and not per_step else _MOST_SITES
    width = min(len(sites), most)
    if not per_step and len(depths) * width > _MOST_VALUES:
        kept = np.linspace(0, len(depths) - 1, _MOST_VALUES // width).round().astype(int)
        fields, depths = fields[kept], depths[kept]
    rungs = ladder(*delays)
    refuse_if_too_large(8.0 * (2 + len(rungs)) * len(depths) * len(sites), "A fit to `observed`", fitting.FEWER_VALUES)
    reading = Reading((reader.only(sites),), rungs, uniform)
    rows = fitting.computed(
        fields.each_step(covariates, reading, (2 + len(rungs), len(sites)), progress=progress), "responses", progress
    )
    roots = np.where(np.isnan(rows).any(axis=1), np.nan, np.sqrt(depths[:, sites]))
    if not per_step and np.sum(roots > 0) < _LEAST_WET:
        raise InputError(
            f"`observed` has {np.sum(roots > 0)} wet values where the fields have data, and a fit needs {_LEAST_WET}. "
            "Use a longer record, or `downscale` with no observations."
        )
    chains = fitting.chains_for(
        effort, width * (1 if per_step else len(roots)), most_thin=6, least_thin=1 + (most < _MOST_SITES)
    )

    if per_step:
        steps = track(range(len(roots)), "time steps", progress)
        draws = np.stack(
            [
                _sample(roots[[t]], rows[[t]], points[sites], width, chains, fields.intervals.start[t], False)
                for t in steps
            ],
            axis=2,
        )
    else:
        draws = _sample(roots, rows, points[sites], width, chains, 0, progress)
    named = dict(zip(ATTRS, np.moveaxis(draws, -1, 0)))
    named["tau"] = rungs[0] * (rungs[1] / rungs[0]) ** named["tau"]
    if "humidity" not in fields.arrays:
        del named["humidity_weight"]
    result = with_diagnostics(chains.labelled(named, ATTRS, fields.intervals if per_step else None), list(named))
    result.attrs = {"tau_low": delays[0], "tau_high": delays[1], "steps_used": len(roots), "sites_used": len(sites)}
    return result

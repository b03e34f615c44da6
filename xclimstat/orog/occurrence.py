"""The thesis's model of wet and dry: fitting it by sampling or by grid search, and predicting with it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy.sparse.linalg import splu

from ..core import arguments
from ..core.errors import InputError
from ..core.fits import Chains, Effort, draw_of_member, run_chains, with_diagnostics
from ..core.grids import Grid, read_grid
from ..core.intervals import Intervals
from ..core.locating import Plane
from ..core.matching import PlaceReader
from ..core.observed import Observed
from ..core.progress import track
from ..core.rain import depth_argument, is_wet
from ..core.space import Space
from ..core.stored import require_attrs, require_variables
from ..core.units import positive_quantity
from ..stats import streams
from ..stats.fields import canonical_order
from . import fitting, occurrence_sampler, operators
from .operators import Operator
from .prepared import Prepared, Step
from .simulation import Flow, Parameters, potential
from .upwind import Advection

_POTENTIAL_UNIT = 0.01  # mm in a step: the unit of p in (2.27), which puts k near the thesis's 0.6 to 0.7
_WEIGHT_SD = 1e5  # the thesis's T = 1e10
_NOISE_LOG_SD = 3.0
_MOST_VALUES = 1_000_000
_POWER_STEPS = 400  # of a pooled fit, on which k is matched
_SEARCH_DELAYS, _SEARCH_WEIGHTS = 29, np.arange(0, 20.1, 0.5)
ATTRS = {
    "tau": ("delay from condensation to rain", "s"),
    "source_weight": ("weight of the source, lambda 1", "1"),
    "large_scale_weight": ("weight of large-scale rain, lambda 2 or alpha", "1"),
    "noise": ("standard deviation of the noise in a step", "mm"),
}


@dataclass(frozen=True)
class Model:
    delays: tuple[float, float]
    flow: Flow
    source_weight: float | None  # None to estimate
    large_scale_weight: float | None
    noise: float
    estimate_noise: bool
    threshold: float
    search: str | None
    min_distance: float | None
    max_distance: float | None

    def __post_init__(self) -> None:
        if self.estimate_noise and (self.search or None in (self.source_weight, self.large_scale_weight)):
            raise InputError(
                "Wet and dry cannot tell the noise from the weights. `estimate_noise=True` needs both fixed, as in "
                "`source_weight=1, large_scale_weight=0`, and no `search`."
            )

    @property
    def settings(self) -> np.ndarray:
        weights = [np.nan if weight is None else weight for weight in (self.source_weight, self.large_scale_weight)]
        return np.array([*self.delays, *weights, _WEIGHT_SD, self.noise, _NOISE_LOG_SD * self.estimate_noise], float)

    @property
    def sampled(self) -> list[str]:
        free = (True, self.source_weight is None, self.large_scale_weight is None, self.estimate_noise)
        return [name for name, is_free in zip(ATTRS, free) if is_free]


def read_model(delays: tuple[float, float], flow: Flow, options: Mapping[str, Any], steps: Intervals) -> Model:
    """``options`` are the thesis's keywords of ``fit``, with None for a default."""
    given = {"noise": "1e-5 kg m-2 s-1", "threshold": "1 mm"} | {k: v for k, v in options.items() if v is not None}

    def weight(name: str) -> float | None:
        return arguments.number(name, given[name]) if name in given else None

    def depth(name: str) -> float:
        return arguments.positive(name, depth_argument(name, given[name], steps))

    def distance(name: str) -> float | None:
        return positive_quantity(name, given[name], "m", "30 km") if name in given else None

    return Model(
        delays, flow, weight("source_weight"), weight("large_scale_weight"), depth("noise"), "estimate_noise" in given,
        depth("threshold"), options["search"], distance("min_distance"), distance("max_distance"),
    )  # fmt: skip


@dataclass(frozen=True)
class _Problem:
    """One or more steps, end to end."""

    operator: Operator
    forcing: np.ndarray  # as the sampler takes it
    depths: np.ndarray

    @classmethod
    def joined(cls, steps: list["_Problem"]) -> "_Problem":
        forcing, depths = (np.concatenate(parts, axis=-1) for parts in zip(*((s.forcing, s.depths) for s in steps)))
        return cls(Operator.joined([step.operator for step in steps]), forcing, depths)


@dataclass(frozen=True)
class _Data:
    problems: list[_Problem]  # one for each step of the fields
    fields: Prepared
    reader: PlaceReader
    depths: np.ndarray  # (step, site)


def _at_sites(step: Step, grid: Grid, setting: tuple[PlaceReader, bool]) -> np.ndarray:
    reader, uniform = setting
    winds = (
        np.full(grid.shape, np.nanmean(wind)) if uniform and np.isfinite(wind).any() else wind
        for wind in (step.u, step.v)
    )
    return np.array([reader(field) for field in (step.source, step.large_scale, *winds)])


def _lattice(observed: Observed, reader: PlaceReader) -> tuple[np.ndarray, Grid]:
    """The flat indices, in working order, of the observed grid's part on the terrain, and that part's grid."""
    grid = read_grid(observed.space, "`observed`")
    cells = grid.ordered(np.arange(len(reader.reaches)).reshape(grid.shape))
    rows, columns = (slice(index.min(), index.max() + 1) for index in np.nonzero(reader.reaches[cells]))
    dx, dy = (np.broadcast_to(size, grid.shape)[rows, columns] for size in (grid.dx, grid.dy))
    axes = None if grid.axes is None else grid.axes[rows, columns]
    return cells[rows, columns].ravel(), Grid(grid.rows[rows], grid.columns[columns], dx, dy, axes)


def _turned(winds: np.ndarray, fields: Prepared, reader: PlaceReader, axes: np.ndarray | None) -> np.ndarray:
    """(step, 2, site) winds from the terrain's axes to the sites' own, or to east and north."""
    if fields.grid.axes is not None:
        to_compass = np.array([[reader(fields.grid.axes[..., i, j]) for j in range(2)] for i in range(2)])
        winds = np.einsum("ijs,tjs->tis", to_compass, winds)
    return winds if axes is None else np.einsum("sij,tjs->tis", np.linalg.inv(axes.reshape(-1, 2, 2)), winds)


def _problems(fields: Prepared, observed: Observed, model: Model, per_step: bool, progress: bool) -> _Data:
    fields, depths, reader = fitting.paired(fields.without_humidity(), observed)
    if observed.space.is_grid:
        sites, lattice = _lattice(observed, reader)
    else:
        plane = Plane.around(fields.space, observed.space)
        points, sites = plane.kilometres(observed.space), np.flatnonzero(~np.isnan(depths).all(axis=0))
        sites = sites[canonical_order(points[sites])]
        network = operators.Network(1000 * points[sites], model.min_distance, model.max_distance)
    if (size := len(sites) * (1 if per_step else len(depths))) > _MOST_VALUES:
        raise InputError(
            f"The occurrence model would have {size:,} latent values, {len(sites):,} in each step, and the limit is "
            f"{_MOST_VALUES:,}. Select fewer steps, coarsen `observed`, or use `model='amounts'`."
        )
    reader = reader.only(sites)
    values = fields.each_step(_at_sites, (reader, model.flow.uniform), (4, len(sites)), float, progress=progress)
    values = fitting.computed(values, "fields", progress)
    if observed.space.is_grid:
        values[:, 2:] = _turned(values[:, 2:], fields, reader, lattice.axes)
    elif plane.centre is not None:
        values[:, 2:] = _turned(values[:, 2:], fields, reader, None)
    depths = np.where(np.isnan(values).any(axis=1), np.nan, depths[:, sites])

    problems = []
    for (source, large_scale, u, v), seen in zip(np.nan_to_num(values), depths):
        if observed.space.is_grid:
            operator = operators.on_grid(u.reshape(lattice.shape) / lattice.dx, v.reshape(lattice.shape) / lattice.dy)
        else:
            operator = network.operator(u, v)
        forcing = np.array([source, large_scale, large_scale * operator.entering * model.flow.inflow])
        problems.append(_Problem(operator, forcing, seen))
    return _Data(problems, fields, reader, depths)


def _potential_at_sites(
    step: Step, grid: Grid, setting: tuple[PlaceReader, Flow, dict[int, Parameters], int]
) -> np.ndarray:
    reader, flow, parameters, seed = setting
    rng = streams.generator(seed, "orog.power", step.stamp)
    return reader(potential(step, Advection(grid, step.u, step.v, flow.uniform), flow, parameters[step.stamp], rng))


def _powers(data: _Data, model: Model, draws: np.ndarray, seed: int) -> np.ndarray:
    """k of (2.27) for each fit in (chain, draw, fit, parameter) ``draws``, from p as `predict` simulates it.

    Rain is counted in thresholds, which is the thesis's rule at 1 mm and keeps k positive at any other.
    """
    means, count = draws.mean(axis=(0, 1)), len(data.depths)
    steps = np.arange(count) if len(means) > 1 else np.unique(np.linspace(0, count - 1, _POWER_STEPS).astype(int))
    fields = data.fields[steps]
    parameters = {int(stamp): Parameters(*means[i % len(means)]) for i, stamp in enumerate(fields.intervals.start)}
    setting = data.reader, model.flow, parameters, seed
    p = np.asarray(fields.each_step(_potential_at_sites, setting, data.depths.shape[1:], progress=False))
    p, depths = (values.reshape(len(means), -1) for values in (p, data.depths[steps]))

    def upper(values: np.ndarray, least: float) -> float:
        return max(float(np.quantile(values, 0.95)), least) if values.size else least

    tops = [
        (
            upper(seen[is_wet(seen, model.threshold)] / model.threshold, 1),
            upper(one[(one > 0) & (seen == seen)] / _POTENTIAL_UNIT, 2),
        )
        for one, seen in zip(p, depths)
    ]
    return np.array([np.log(rain) / np.log(latent) for rain, latent in tops])


def _sampled(problem: _Problem, model: Model, chains: Chains, stamp: int, progress: bool) -> np.ndarray:
    wet = np.where(np.isnan(problem.depths), -1, is_wet(problem.depths, model.threshold))
    arrays = wet, problem.forcing, problem.operator, model.settings
    return run_chains(occurrence_sampler.sample, arrays, chains, "orog.occurrence", stamp, progress)


def _searched(problem: _Problem, model: Model) -> tuple[np.ndarray, np.ndarray]:
    """Section 3.2.2: the best of a grid of (τ, α) for the mean field, as one draw, and the grid's scores."""
    seen = ~np.isnan(problem.depths)
    wet, source_weight = (
        is_wet(problem.depths[seen], model.threshold),
        1.0 if model.source_weight is None else model.source_weight,
    )
    delays, weights = _search_grid(model)
    source, large_scale, entering = problem.forcing

    def responses(tau: float) -> np.ndarray:
        return (
            splu(problem.operator.system(tau))
            .solve(np.c_[source_weight * source, large_scale + tau * entering])[seen]
            .T
        )

    errors = np.empty((len(delays), len(weights)))
    costs = (1 - wet.mean(), wet.mean()) if model.search == "cost" and wet.size else (1.0, 1.0)  # (3.7)
    for i, tau in enumerate(delays):
        orographic, large = responses(tau)
        for j, weight in enumerate(weights):
            said_wet = orographic + weight * large > 0
            errors[i, j] = costs[0] * np.sum(wet & ~said_wet) + costs[1] * np.sum(~wet & said_wet)
    i, j = divmod(int(errors.argmin()), len(weights))
    best = np.array([delays[i], source_weight, weights[j], model.noise])
    return best[None, None], errors if model.search == "cost" else 1 - errors / max(wet.size, 1)


def _search_grid(model: Model) -> tuple[np.ndarray, np.ndarray]:
    weights = _SEARCH_WEIGHTS if model.large_scale_weight is None else np.array([model.large_scale_weight])
    return np.linspace(*model.delays, _SEARCH_DELAYS), weights


def fit(
    fields: Prepared, observed: Observed, model: Model, per_step: bool, effort: Effort, progress: bool
) -> xr.Dataset:
    data = _problems(fields, observed, model, per_step, progress)
    problems, fields = data.problems, data.fields
    stamps = fields.intervals.start if per_step else [0]
    if not per_step:
        problems = [_Problem.joined(problems)]
        depths = problems[0].depths
        wet, seen = int(np.sum(is_wet(depths, model.threshold))), int(np.sum(depths == depths))
        if wet in (0, seen):
            raise InputError(
                f"{wet} of the {seen} observations reach the threshold of {model.threshold:g} mm, and the "
                "occurrence model needs both wet and dry. Change `threshold`, or add steps."
            )
    chains = fitting.chains_for(effort, len(problems[0].depths), most_thin=10)
    runs = track(list(zip(problems, stamps)), "time steps", progress)
    if model.search:
        draws, scores = zip(*(_searched(problem, model) for problem, _ in runs))
        chains = Chains(1, 1, 0, 1, chains.seed)
    else:
        draws = tuple(_sampled(problem, model, chains, stamp, progress and not per_step) for problem, stamp in runs)
    named = dict(zip(ATTRS, np.moveaxis(np.stack(draws, axis=2) if per_step else draws[0], -1, 0)))
    result = with_diagnostics(chains.labelled(named, ATTRS, fields.intervals if per_step else None), model.sampled)
    powers = _powers(data, model, np.stack(draws, axis=2), chains.seed)
    meaning = {"long_name": "k of rain = threshold * (p / 0.01 mm) ** k", "units": "1"}
    result["power"] = (fields.intervals.dim, powers, meaning) if per_step else ((), powers[0], meaning)
    if model.search:
        delays, weights = _search_grid(model)
        dims = (*[fields.intervals.dim] * per_step, "search_tau", "search_weight")
        result[model.search] = (
            dims,
            np.stack(scores) if per_step else scores[0],
            {"long_name": f"{model.search} of the mean field", "units": "1"},
        )
        result.coords["search_tau"] = "search_tau", delays, {"long_name": "delay tried", "units": "s"}
        result.coords["search_weight"] = (
            "search_weight",
            weights,
            {"long_name": "large-scale weight tried", "units": "1"},
        )
    result.attrs = {"threshold_mm": model.threshold, "inflow": "large_scale" if model.flow.inflow else "zero"}
    return result


@dataclass(frozen=True)
class _Ensemble:
    posterior: fitting.Posterior
    flow: Flow
    threshold: float
    reader: PlaceReader | None
    seed: int


def _members(step: Step, grid: Grid, ensemble: _Ensemble, row: int, members: range) -> np.ndarray:
    advection, draws = Advection(grid, step.u, step.v, ensemble.flow.uniform), ensemble.posterior.draws[row]
    fields = []
    for member in members:
        *values, power = draws[draw_of_member(member, len(draws))]
        rng = streams.generator(ensemble.seed, "orog.occurrence", step.stamp, member)
        p = potential(step, advection, ensemble.flow, Parameters(*values), rng)
        rain = ensemble.threshold * np.where(p > 0, np.maximum(p / _POTENTIAL_UNIT, 1) ** power, 0)
        if ensemble.reader is None:
            fields.append(grid.stored(np.where(step.is_missing, np.nan, rain)))
        else:
            fields.append(ensemble.reader(rain + 0 * (step.large_scale + step.u)))
    return np.array(fields, np.float32)


def predict(fields: Prepared, fit: xr.Dataset, members: int, at: Space | None, seed: int, progress: bool) -> Any:
    """(time, member, *space) depths, by section 2.2.3 on the terrain's grid."""
    require_attrs(fit, ("inflow", "threshold_mm"), "fit", "orog.fit")
    require_variables(fit, ("tau", "power"), "fit", "orog.fit")
    units = {name: own for name, (_, own) in ATTRS.items()} | {"power": "1"}
    posterior = fitting.read_posterior(fit.assign(power=fit["power"].broadcast_like(fit["tau"])), units, fields)
    flow = Flow(fit.attrs["wind"] == "mean", fit.attrs["inflow"] == "large_scale")
    ensemble = _Ensemble(posterior, flow, fit.attrs["threshold_mm"], fields.reader(at, "at") if at else None, seed)
    shape = (at or fields.space).shape
    return fields.without_humidity().each_member(_members, ensemble, posterior.rows, members, shape, progress)

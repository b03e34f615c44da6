"""Scores of rain forecasts, ensembles or not, against observations."""

from collections.abc import Iterable, Sequence
from types import EllipsisType
from typing import Any

import numpy as np
import xarray as xr

from .core.blocks import is_lazy, whole_along
from .core.errors import InputError, listing, warn
from .core.observed import RainOptions
from .core.pairing import pair
from .core.rain import depth_argument, is_wet
from .core.results import described, finish
from .core.variables import as_dataset, is_member_dim

_BINS = 10
_LEVELS = (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95)
_SLACK = 1e-5  # relative; so that a change of units does not break a tie
_MEANINGS = {
    "crps": ("fair continuous ranked probability score", "mm"),
    "mae": ("mean absolute error of the median", "mm"),
    "rmse": ("root mean square error of the mean", "mm"),
    "bias": ("mean of forecast minus observation", "mm"),
    "relative_bias": ("total forecast over total observed, minus one", "1"),
    "correlation": ("correlation of the mean with the observations", "1"),
    "coverage": ("share of observations within the central 90 % interval, ends included", "1"),
    "above_95": ("share of observations above the 95th percentile", "1"),
    "brier": ("Brier score for reaching the threshold", "1"),
    "pod": ("probability of detection: hits over observed wet", "1"),
    "pofd": ("probability of false detection: false alarms over observed dry", "1"),
    "pofa": ("probability of false alarm: false alarms over forecast wet", "1"),
    "poht": ("probability of hits on total: share of cases classed right", "1"),
    "hss": ("Heidke skill score", "1"),
    "pit": ("share of the probability integral transform in each bin", "1"),
    "quantile_score": ("mean pinball loss", "mm"),
    "reliability": ("share of cases that were wet, by forecast probability", "1"),
    "reliability_probability": ("mean forecast probability in the bin", "1"),
    "reliability_count": ("cases in the bin", "1"),
    "count": ("cases scored", "1"),
    "unforecast": ("observations not scored since the forecast is missing", "1"),
}


def verify(
    rain: xr.Dataset | xr.DataArray,
    observed: xr.Dataset | xr.DataArray,
    threshold: Any = "0.2 mm",
    dim: str | Sequence[str] | EllipsisType | None = None,
    *,
    variable: str | None = None,
    observed_variable: str | None = None,
    label: str | None = None,
    period: Any = None,
    accumulated: Any = None,
    observed_label: str | None = None,
    observed_period: Any = None,
    observed_accumulated: Any = None,
) -> xr.Dataset:
    """Score rain against observations.

    A station is matched to the cell that holds it, or to the forecast station within 50 m; a coarser observed
    grid gets the mean of the forecast's cells. The shorter steps are summed into the longer. Missing
    observations are ignored.

    Parameters
    ----------
    rain
        An ensemble on ``member`` (or ``ens``, ``number`` and the like), or a single forecast. A nowcast on
        ``lead`` works too.
    observed
        Stations or a grid.
    threshold
        Wet means at or above this depth or rate. The median decides whether a forecast is wet.
    dim
        The dimensions to score over: by default all. With ``"time"`` each place gets its own scores.
    variable, observed_variable
        The names of the rain in each, if they cannot be found.
    label, period, accumulated
        For a forecast whose intervals its stamps do not tell: see the manual's conventions.
    observed_label, observed_period, observed_accumulated
        The same for the observations.

    Returns
    -------
    Dataset
        ``crps``, ``mae``, ``rmse``, ``bias``, ``correlation``, ``coverage``, ``brier``, ``pod``, ``pofd``,
        ``pofa``, ``poht``, ``hss``, ``pit``, ``quantile_score`` and more, each described by its ``long_name``.
    """
    forecast, seen = as_dataset(rain, "rain"), as_dataset(observed, "observed")
    own = RainOptions(variable, label, period, accumulated)
    options = RainOptions(observed_variable, observed_label, observed_period, observed_accumulated)
    members, truth, intervals = pair(forecast, own, seen, options)
    wet_from = depth_argument("threshold", threshold, intervals)
    members = whole_along(_on_member(members), "member").astype(float)
    dims = _scored_dims(members, truth, dim)

    scores = _scores(members, truth.astype(float), wet_from, dims)
    if not is_lazy(scores["count"]):
        _report_gaps(int(scores["count"].sum()), int(scores["unforecast"].sum()))
    scores = scores.assign({name: described(scores[name], *meaning) for name, meaning in _MEANINGS.items()})
    settings = {"threshold": threshold, "dim": None if dim is ... else dim}
    return finish(scores, forecast, "verify", settings, title="Scores", attrs={"threshold_mm": wet_from})


def _scored_dims(members: xr.DataArray, truth: xr.DataArray, dim: Any) -> list[Any]:
    cases = [d for d in members.dims if d != "member"]
    own = [d for d in cases if d not in (*truth.dims, "lead", "start") and members.sizes[d] > 1]
    if own and (dim is None or dim is ...):
        raise InputError(
            f"The forecast has {listing(own)}, which the observations lack. If that is the ensemble, use "
            f"`rain.rename({own[0]}='member')`. Otherwise select one value, or name the dimensions to score over, "
            f"as in `dim={[d for d in cases if d not in own]}`."
        )
    if dim is None or dim is ...:
        return cases
    dims = list(dim) if isinstance(dim, Iterable) and not isinstance(dim, str) else [dim]
    if unknown := [d for d in dims if d not in cases]:
        raise InputError(f"`dim` has {listing(unknown)}, but the matched cases lie on {listing(cases)}.")
    return dims


def _on_member(array: xr.DataArray) -> xr.DataArray:
    if "member" in array.dims:
        return array
    for dim in array.dims:
        if is_member_dim(array, dim):
            return array.drop_vars("member", errors="ignore").rename({dim: "member"})
    return array.expand_dims("member")


def _report_gaps(scored: int, unforecast: int) -> None:
    if not scored:
        raise InputError("Wherever the forecast and the observations meet, one of them is missing. Check both for NaN.")
    if unforecast:
        warn(f"{unforecast} of {scored + unforecast} observations are not scored, since the forecast is missing there.")


def _axis(name: str, values: Any, long_name: str) -> xr.DataArray:
    return xr.DataArray(np.array(values), {name: (name, np.array(values), {"long_name": long_name, "units": "1"})})


def _quantiles(members: np.ndarray) -> np.ndarray:
    position = np.array(_LEVELS) * (members.shape[-1] - 1)
    ordered = np.sort(members, axis=-1)
    low, high = ordered[..., np.floor(position).astype(int)], ordered[..., np.ceil(position).astype(int)]
    return low + (high - low) * (position % 1)


def _scores(members: xr.DataArray, truth: xr.DataArray, threshold: float, dims: list[Any]) -> xr.Dataset:
    from scores.probability import crps_for_ensemble

    mean = members.mean("member", skipna=False)
    valid = mean.notnull() & truth.notnull()
    count = valid.sum(dims)

    def average(values: xr.DataArray) -> xr.DataArray:
        return _ratio(values.where(valid, 0).sum(dims), count)

    level = _axis("quantile", _LEVELS, "quantile level")
    quantiles = xr.apply_ufunc(
        _quantiles, members, input_core_dims=[["member"]], output_core_dims=[["quantile"]], dask="parallelized",
        output_dtypes=[float], dask_gufunc_kwargs={"output_sizes": {"quantile": len(_LEVELS)}},
    ).assign_coords(level.coords)  # fmt: skip
    low, median, high = (quantiles.sel(quantile=q, drop=True) for q in (0.05, 0.5, 0.95))
    if members.sizes["member"] > 1:
        crps = crps_for_ensemble(members, truth, "member", method="fair", preserve_dims="all")
    else:
        crps = abs(mean - truth)
    anomaly, true_anomaly = mean - average(mean), truth - average(truth)
    is_above, chance, was_wet = (
        truth > high * (1 + _SLACK),
        is_wet(members, threshold).mean("member"),
        is_wet(truth, threshold),
    )
    return xr.Dataset(
        {
            "crps": average(crps),
            "mae": average(abs(median - truth)),
            "rmse": average((mean - truth) ** 2) ** 0.5,
            "bias": average(mean - truth),
            "relative_bias": _ratio(average(mean), average(truth)) - 1,
            "correlation": _ratio(
                average(anomaly * true_anomaly), (average(anomaly**2) * average(true_anomaly**2)) ** 0.5
            ),
            "coverage": average((truth >= low * (1 - _SLACK)) & ~is_above),
            "above_95": average(is_above),
            "brier": average((chance - was_wet) ** 2),
            **_contingency(is_wet(median, threshold), was_wet, average),
            "pit": average(_pit(members, truth)),
            "quantile_score": average((quantiles - truth) * ((quantiles > truth) - level)),
            **_reliability(chance, was_wet, average, count),
            "count": count,
            "unforecast": (truth.notnull() & ~valid).sum(dims),
        }
    )


def _ratio(top: xr.DataArray, bottom: xr.DataArray) -> xr.DataArray:
    return top / bottom.where(bottom > 0)


def _contingency(said_wet: xr.DataArray, was_wet: xr.DataArray, average: Any) -> dict[str, xr.DataArray]:
    hits, alarms, misses, dry = (average(a & b) for a in (said_wet, ~said_wet) for b in (was_wet, ~was_wet))
    by_chance = (hits + misses) * (misses + dry) + (hits + alarms) * (alarms + dry)
    return {
        "pod": _ratio(hits, hits + misses),
        "pofd": _ratio(alarms, alarms + dry),
        "pofa": _ratio(alarms, hits + alarms),
        "poht": hits + dry,
        "hss": _ratio(2 * (hits * dry - alarms * misses), by_chance),
    }


def _pit(members: xr.DataArray, truth: xr.DataArray) -> xr.DataArray:
    """Each case's share in each bin. It is spread evenly over its tied ranks, so dry days leave the PIT flat."""
    ranks = members.sizes["member"] + 1
    first = (members < truth * (1 - _SLACK)).sum("member") / ranks
    last = ((members <= truth * (1 + _SLACK)).sum("member") + 1) / ranks
    centre = _axis("pit_bin", (np.arange(_BINS) + 0.5) / _BINS, "middle of the bin of the PIT")
    up_to = [((centre + side / _BINS - first) / (last - first)).clip(0, 1) for side in (-0.5, 0.5)]
    return up_to[1] - up_to[0]


def _reliability(
    chance: xr.DataArray, was_wet: xr.DataArray, average: Any, count: xr.DataArray
) -> dict[str, xr.DataArray]:
    centre = _axis("probability_bin", (np.arange(_BINS) + 0.5) / _BINS, "middle of the bin of forecast probability")
    in_bin = np.floor(chance * _BINS + 1e-9).clip(max=_BINS - 1) == np.floor(centre * _BINS)
    share = average(in_bin)
    return {
        "reliability": _ratio(average(in_bin & was_wet), share),
        "reliability_probability": _ratio(average(in_bin * chance), share),
        "reliability_count": (share * count).fillna(0).round(),
    }

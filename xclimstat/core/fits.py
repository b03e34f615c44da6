"""What every sampled fit shares: the settings of its chains, its draws, and its diagnostics."""

import secrets
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from . import arguments
from .blocks import is_lazy
from .errors import ConvergenceWarning, InputError, warn
from .intervals import Intervals
from .memory import refuse_if_too_large
from .progress import track_tasks
from .results import described

WORST_RHAT, LEAST_ESS = 1.05, 100


def resolve_seed(seed: int | None) -> int:
    """The seed to use and to record. None draws a fresh one."""
    return secrets.randbits(63) if seed is None else arguments.integer("seed", seed, 0, 2**63 - 1)


@dataclass(frozen=True)
class Chains:
    chains: int
    draws: int
    warmup: int
    thin: int
    seed: int

    def __post_init__(self) -> None:
        arguments.integer("chains", self.chains, 1, 1000)
        arguments.integer("draws", self.draws, 1, 10**7)
        arguments.integer("warmup", self.warmup, 0, 10**9)
        arguments.integer("thin", self.thin, 1, 10**6)
        refuse_if_too_large(100.0 * self.chains * self.draws, "The fit", "Ask for fewer `draws` or `chains`.")

    def coords(self) -> dict[str, Any]:
        return {
            "chain": ("chain", np.arange(self.chains), {"long_name": "Markov chain"}),
            "draw": ("draw", np.arange(self.draws), {"long_name": "draw from the posterior"}),
        }

    def labelled(
        self, draws: Mapping[str, np.ndarray], meanings: Mapping[str, tuple[str, str]], steps: Intervals | None = None
    ) -> xr.Dataset:
        """Draws on (chain, draw), with time last if each step has its own. A meaning is a long name and units."""
        dims = ("chain", "draw", *(() if steps is None else (steps.dim,)))
        attrs = {name: {"long_name": text, "units": units} for name, (text, units) in meanings.items()}
        variables = {name: (dims, values, attrs[name]) for name, values in draws.items()}
        return xr.Dataset(variables, {**self.coords(), **({} if steps is None else steps.coords())})


@dataclass(frozen=True)
class Effort:
    """The sampler's settings as the user gave them, with None for those left to the model and its data."""

    chains: int | None
    draws: int
    warmup: int | None
    thin: int | None
    seed: int

    def __post_init__(self) -> None:
        self.settled(1, 1, 1)  # so that a bad setting fails before the work

    def settled(self, chains: int, thin: int, warmup_draws: int) -> Chains:
        """With these where the user gave none. The warm-up lasts as long as ``warmup_draws`` do."""
        thin = thin if self.thin is None else arguments.integer("thin", self.thin)
        warmup = warmup_draws * thin if self.warmup is None else self.warmup
        return Chains(chains if self.chains is None else self.chains, self.draws, warmup, thin, self.seed)


def run_chains(
    sample: Callable[..., np.ndarray], arrays: tuple[Any, ...], chains: Chains, purpose: str, stamp: int, progress: bool
) -> np.ndarray:
    """(chain, draw, parameter). The chains are Dask tasks, so they share the cores or the cluster."""
    import dask

    from ..stats import streams

    seeds = streams.kernel_seeds(chains.seed, purpose, stamp, np.arange(chains.chains))
    shared = [dask.delayed(array, traverse=False, pure=False) for array in arrays]
    options = {"warmup": chains.warmup, "thin": chains.thin, "draws": chains.draws}
    with track_tasks("chains", progress):
        return np.stack(dask.compute(*(dask.delayed(sample)(*shared, seed, **options) for seed in seeds)))


def member_coord(members: int) -> dict[str, Any]:
    count = arguments.integer("members", members, 1, 100_000)
    return {"member": ("member", np.arange(count), {"standard_name": "realization", "units": "1"})}


def with_diagnostics(fit: xr.Dataset, parameters: Sequence[str]) -> xr.Dataset:
    """Add ``rhat`` and ``ess`` on ``parameter``. The parameters may have other dimensions, such as time."""
    from ..stats import diagnostics

    stacked = xr.Variable.concat([fit[name].variable for name in parameters], "parameter")
    rhat, ess = (
        xr.apply_ufunc(
            function, stacked, input_core_dims=[["chain", "draw"]], dask="parallelized", output_dtypes=[float]
        )
        for function in (diagnostics.rhat, diagnostics.ess)
    )
    # As coordinates, since ArviZ takes every data variable for a sample.
    return fit.assign_coords(
        rhat=described(xr.DataArray(rhat), "rank-normalised split R-hat"),
        ess=described(xr.DataArray(ess), "bulk effective sample size"),
    ).assign_coords(parameter=("parameter", list(parameters), {"long_name": "sampled parameter"}))


def warn_if_unconverged(fit: xr.Dataset) -> None:
    """Say so if the diagnostics are bad. Of many separate fits, one in ten may be. Lazy ones are not looked at."""
    if is_lazy(fit["rhat"]):
        return
    rhat, ess = fit["rhat"], fit["ess"]
    too_few = fit.sizes["draw"] < 4
    bad = ((rhat > WORST_RHAT) | (ess < LEAST_ESS)).any("parameter")
    sampled = int(ess.notnull().any("parameter").sum())
    if too_few or bad.sum() > 0.1 * sampled:
        where = f" in {int(bad.sum())} of {sampled} steps" if bad.ndim and not too_few else ""
        others = [dim for dim in ess.dims if dim != "parameter"]
        worst = str(ess.fillna(np.inf).min(others).idxmin().item())
        warn(
            f"The chains have not converged{where}: R-hat reaches {rhat.fillna(0).max():.2f} and the effective sample "
            f"size of `{worst}` falls to {ess.fillna(np.inf).min():.0f}; aim for under {WORST_RHAT} and over "
            f"{LEAST_ESS}. Raise `draws` and `warmup`.",
            ConvergenceWarning,
        )


def with_sample_dims(fit: xr.Dataset) -> xr.Dataset:
    """``fit`` on ``chain`` and ``draw`` again, after one was selected or averaged away."""
    absent = [dim for dim in ("chain", "draw") if dim not in fit.dims]
    if stacked := [dim for name in absent if name in fit.variables for dim in fit[name].dims]:
        raise InputError(f"The fit's draws are stacked on `{stacked[0]}`. Undo that with `fit.unstack()`.")
    return fit.expand_dims(absent)


def pooled_draws(fit: xr.Dataset, names: Iterable[str]) -> dict[str, np.ndarray]:
    """Each variable with its chains end to end on the first axis."""
    fit = with_sample_dims(fit)
    arrays = {name: fit[name].transpose("chain", "draw", ...).values for name in names}
    return {name: values.reshape(-1, *values.shape[2:]) for name, values in arrays.items()}


def draw_of_member(member: np.ndarray | int, total: int) -> np.ndarray:
    """Which posterior draw a member uses: spread evenly, and the same for any number of members."""
    return ((0.5 + np.asarray(member) * (np.sqrt(5) - 1) / 2) % 1 * total).astype(int)

"""The sampler over every time step, and the labelled fit."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ..core import arguments
from ..core.blocks import apply_held, is_lazy
from ..core.errors import InputError
from ..core.fits import Chains, with_diagnostics
from ..core.memory import refuse_if_too_large
from .inputs import Inputs
from .model import PARAMETERS, STATUS, read_model, read_priors
from .steps import Fitter

_STEPS_IN_CHUNK = 6  # a step takes about a second
_MOST_REACH = 60  # pixels
_FIELDS = {"occurrence_field": "spatial effect on the probit of rain", "amount_field": "spatial effect on the amount"}


def make_fitter(inputs: Inputs, options: Mapping[str, Any]) -> Fitter:
    model = read_model(inputs.intervals, options)
    if model.kernel == "fixed" and (pixels := model.reach / np.hypot(*inputs.grid.steps.T).min()) > _MOST_REACH:
        raise InputError(
            f"`reach` spans {pixels:.0f} pixels, and stochastic weights allow {_MOST_REACH}. Shorten it, or coarsen "
            "the radar."
        )
    return Fitter(
        model,
        read_priors(options["priors"], model),
        Chains(*(options[name] for name in ("chains", "draws", "warmup", "thin", "seed"))),
        arguments.integer("neighbors", options["neighbors"], 1, 200),
        inputs.grid.shape,
        inputs.grid.steps,
        inputs.places.points,
        inputs.places.pixels,
    )


def fit_steps(inputs: Inputs, fitter: Fitter, progress: bool) -> xr.Dataset:
    """The fit, short of its global attributes."""
    dim, chains, weighting = inputs.intervals.dim, fitter.chains, fitter.weighting()
    sizes = {
        "chain": chains.chains, "draw": chains.draws, "parameter": len(PARAMETERS), "part": 2,
        "weight_draw": len(fitter.kept), "knot": len(weighting.knots) if weighting else 0,
    }  # fmt: skip
    per_chain = chains.draws * 8 * (len(PARAMETERS) + len(fitter.points)) + 4 * sizes["weight_draw"] * sizes["knot"]
    arrays = [inputs.radar, inputs.readings, xr.Variable("time", inputs.intervals.end)]
    if inputs.is_lazy:
        length = min(_STEPS_IN_CHUNK, *(max(array.chunksizes["time"]) for array in arrays if is_lazy(array)))
        arrays = [array.chunk(dict.fromkeys(array.dims, -1) | {"time": length}) for array in arrays]
        refuse_if_too_large(
            length * chains.chains * per_chain, "A chunk of the fit", "Ask for fewer `draws` or `chains`."
        )
    else:
        advice = f"Chunk the radar, as in `radar.chunk({dim}=1)`, and write the result with `to_zarr`."
        refuse_if_too_large(len(inputs.intervals) * chains.chains * per_chain, "The fit", advice)
    status, readings, parameters, fields, weight_field = apply_held(
        partial(fitter.fit, progress=progress and not inputs.is_lazy),
        *arrays,
        input_core_dims=[["row", "column"], ["gauge"], []],
        output_core_dims=[
            [], ["gauge"], ["chain", "draw", "parameter"], ["chain", "draw", "part", "gauge"],
            ["chain", "weight_draw", "knot"],
        ],
        output_dtypes=[np.int8, float, float, np.float32, np.float32],
        dask_gufunc_kwargs={"output_sizes": sizes},
        keep_attrs=False,
    )  # fmt: skip

    def labelled(array: xr.Variable, long_name: str, units: str | None = "1", **attrs: Any) -> xr.Variable:
        attrs = {"long_name": long_name, **({"units": units} if units else {}), **attrs}
        return xr.Variable([dim if name == "time" else name for name in array.dims], array.data, attrs)

    variables = {
        name: labelled(parameters.isel(parameter=i), *PARAMETERS[name][:2])
        for i, name in enumerate(PARAMETERS)
        if name in fitter.model.parameters
    }
    variables |= {name: labelled(fields.isel(part=i), text) for i, (name, text) in enumerate(_FIELDS.items())}
    flags = {"flag_values": np.arange(len(STATUS), dtype=np.int8), "flag_meanings": " ".join(STATUS)}
    coords = inputs.intervals.coords() | chains.coords() | _gauge_coords(inputs)
    # What is not on `chain` and `draw` is a coordinate, since ArviZ takes every data variable for a sample.
    coords["status"] = labelled(status, "what was done in the step", None, **flags)
    coords["gauges_used"] = labelled(readings.notnull().sum("gauge"), "gauges that report under a pixel that does")
    coords["reading"] = labelled(readings, "gauge reading, where it was used", "mm")
    if weighting:
        coords["weight_field"] = labelled(weight_field, "field of the stochastic weights, over weight_sd")
        coords["weight_draw"] = xr.Variable("weight_draw", fitter.kept, {"long_name": "draw with stored weights"})
    fit = xr.Dataset(variables, coords, fitter.model.attrs() | inputs.grid.attrs() | {"seed": chains.seed})
    return with_diagnostics(fit, fitter.model.parameters)


def _gauge_coords(inputs: Inputs) -> dict[str, xr.Variable]:
    places, (station,) = inputs.places, inputs.gauges.space.dims
    names = inputs.gauges.depth[station].values[places.which]
    columns = {
        "gauge_name": (np.array([str(name) for name in names]), {"long_name": "the gauge's label, or else its index"}),
        "gauge_east": (places.points[:, 0], {"long_name": "distance east on the radar's plane", "units": "km"}),
        "gauge_north": (places.points[:, 1], {"long_name": "distance north on the radar's plane", "units": "km"}),
        "gauge_row": (places.pixels[:, 0], {"long_name": "pixels from the radar's southern row", "units": "1"}),
        "gauge_column": (places.pixels[:, 1], {"long_name": "pixels from the radar's western column", "units": "1"}),
    }
    return {name: xr.Variable("gauge", *column) for name, column in columns.items()}

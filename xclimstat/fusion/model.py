"""The choices that make a model, and its priors."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..core import arguments
from ..core.errors import InputError, listing
from ..core.intervals import Intervals
from ..core.rain import depth_argument
from ..core.stored import require_attrs
from ..core.units import positive_quantity, quantity


class Parameter(NamedTuple):
    long_name: str
    units: str = "1"
    is_positive: bool = True  # its prior is lognormal, where the others' is normal


PARAMETERS = {
    "occurrence_intercept": Parameter("intercept of the probit of rain", is_positive=False),
    "occurrence_slope": Parameter("slope of the probit of rain on the log radar", is_positive=False),
    "occurrence_sd": Parameter("standard deviation of the occurrence field"),
    "occurrence_range": Parameter("e-folding distance of the occurrence field", "km"),
    "amount_intercept": Parameter("intercept of the linked mean amount in mm", is_positive=False),
    "amount_slope": Parameter("slope of the linked mean amount on the linked radar", is_positive=False),
    "amount_sd": Parameter("standard deviation of the amount field"),
    "amount_range": Parameter("e-folding distance of the amount field", "km"),
    "gamma_shape": Parameter("shape of the gamma law of a reading"),
    "width": Parameter("e-folding distance of the kernel", "km"),
    "shift_east": Parameter("eastward drift of the rain from where the radar sees it", "km", False),
    "shift_north": Parameter("northward drift of the rain from where the radar sees it", "km", False),
    "radar_factor": Parameter("factor on the radar, inside the link"),
    "weight_sd": Parameter("standard deviation of the field in the stochastic weights"),
}
STATUS = ("merged", "no_wet_gauge", "radar_only", "dry", "no_radar")
MERGED, NO_WET_GAUGE, RADAR_ONLY, DRY, NO_RADAR = range(5)
LINKS = {"log": 1, "root": 2, "root-log": 3}  # as `likelihood` numbers them
_OWN_PARAMETERS = {
    "pixel": (),
    "learnt": ("width", "shift_east", "shift_north", "radar_factor"),
    "fixed": ("weight_sd",),
}


@dataclass(frozen=True)
class Model:
    """All that a prediction needs to know of the settings. A fit keeps it in its attributes."""

    kernel: str  # "pixel", "fixed" or "learnt"
    link: str
    offset: float  # mm
    faults: float
    reach: float  # km
    knot_spacing: int

    @property
    def parameters(self) -> list[str]:
        return [*list(PARAMETERS)[:9], *_OWN_PARAMETERS[self.kernel]]

    def attrs(self) -> dict[str, Any]:
        return {f"fusion_{name}": value for name, value in vars(self).items()}

    @classmethod
    def stored(cls, fit: xr.Dataset) -> "Model":
        require_attrs(fit, [f"fusion_{name}" for name in (*cls.__annotations__, "grid")], "fit", "fusion.fit")
        return cls(**{name: kind(fit.attrs[f"fusion_{name}"]) for name, kind in cls.__annotations__.items()})


def read_model(intervals: Intervals, options: Mapping[str, Any]) -> Model:
    """The paper's two models keep its link and its trust in the gauges, unless told otherwise."""
    arguments.choice("model", options["model"], ("weighted", "pixel"))
    arguments.choice("kernel", options["kernel"], (None, "learnt", "fixed"))
    arguments.choice("link", options["link"], (None, *LINKS))
    if options["model"] == "pixel" and options["kernel"] is not None:
        raise InputError("`model='pixel'` has no kernel. Drop `kernel=`, or use `model='weighted'`.")
    kernel = "pixel" if options["model"] == "pixel" else options["kernel"] or "learnt"
    given = {name: value for name, value in options.items() if value is not None}
    if kernel != "fixed" and (stray := [name for name in ("reach", "knot_spacing") if name in given]):
        raise InputError(f"`{stray[0]}` belongs to the paper's stochastic weights. Pass `kernel='fixed'` with it.")
    return Model(
        kernel,
        given.get("link", "root-log" if kernel == "learnt" else "log"),
        arguments.positive("offset", depth_argument("offset", options["offset"], intervals)),
        arguments.number("faults", given.get("faults", 0.02 if kernel == "learnt" else 0), 0, 0.3),
        positive_quantity("reach", given.get("reach", "5 km"), "km", "5 km"),
        arguments.integer("knot_spacing", given.get("knot_spacing", 1), 1, 1000),
    )


def read_priors(priors: object, model: Model) -> dict[str, tuple[float, float]]:
    """The user's priors as plain numbers, with distances in km."""
    if not isinstance(priors, Mapping | None):
        raise InputError(f"`priors` must be a dict such as {{'amount_range': ('20 km', 0.5)}}; got {priors!r}.")
    read = {}
    for name, pair in (priors or {}).items():
        if name not in model.parameters:
            raise InputError(f"`priors` has {name!r}, but this model's parameters are {listing(model.parameters)}.")
        what, parameter = f"priors[{name!r}]", PARAMETERS[name]
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise InputError(f"`{what}` must be a pair, the median and the spread; got {pair!r}.")
        median, spread = pair
        if parameter.units == "km":
            median = quantity(what, median, "km", "2 km")
            spread = spread if parameter.is_positive else quantity(what, spread, "km", "2 km")
        median = arguments.positive(what, median) if parameter.is_positive else arguments.number(what, median)
        read[name] = median, arguments.number(what, spread, 0, 3 if parameter.is_positive else 1000)
    return read


def prior_table(
    model: Model, given: Mapping[str, tuple[float, float]], points: np.ndarray, pixel: float, rain: float
) -> np.ndarray:
    """(parameter, centre and spread), of the logarithm for positive ones.

    They are scaled to the network at ``points``, the ``pixel`` size and, on the root scale, the radar's mean ``rain``.
    """
    length = max(np.hypot(*np.ptp(points, axis=0)) / len(points) ** 0.25 / 2, 10.0)
    scale = np.sqrt(rain + 0.3) if model.link == "root" else 1.0
    learns = model.kernel == "learnt"
    priors = {
        "occurrence_intercept": (2.0, 1.5),
        "occurrence_slope": (1.3, 0.6),
        "occurrence_sd": (1.0, 0.6),
        "occurrence_range": (length, 0.8),
        "amount_intercept": (0.0, (0.25 if learns else 0.5) * scale),
        "amount_slope": (0.9, 0.3),
        "amount_sd": (0.25 * scale, 0.7),
        "amount_range": (length, 0.8),
        "gamma_shape": (15.0, 1.0),
        "width": (max(1.0, pixel / 2), 0.7),
        "shift_east": (0.0, 2.0 * learns),
        "shift_north": (0.0, 2.0 * learns),
        "radar_factor": (1.0, 0.6 * learns),
        "weight_sd": (0.7, 0.5),
        **given,
    }
    return np.array([(np.log(a) if PARAMETERS[name].is_positive else a, b) for name, (a, b) in priors.items()])

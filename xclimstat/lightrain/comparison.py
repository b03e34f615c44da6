"""The table that ranks the models."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ..core.errors import InputError
from ..core.observed import RainOptions
from ..core.progress import track
from ..verify import verify

if TYPE_CHECKING:
    from .accessor import LightrainAccessor

_SCORES = ["crps", "coverage", "above_95", "poht", "pod", "pofd", "rmse", "hss"]
_PAPER_ONLY = ("lag", "neighbors", "event", "priors")


def compare(
    counts: "LightrainAccessor", gauges: Any, held_out: Any, models: list[str], threshold: Any, members: int, seed: int,
    progress: bool, options: dict[str, Any],
) -> xr.Dataset:  # fmt: skip
    if not models or len(set(models)) < len(models):
        raise InputError(f"`models` must be different names, such as ['M1', 'M2 memory', 'dynamic']; got {models!r}.")
    reading = {key: options.get(key) for key in ("variable", "label", "period")}
    scoring = RainOptions.among(options, "gauges").keywords("observed")
    rows = []
    for name in track(models, "models", progress):
        model = name.removesuffix("memory").strip()
        own = {key: value for key, value in options.items() if model != "dynamic" or key not in _PAPER_ONLY}
        fit = counts.fit(gauges, model, **{"memory": model != name, **own}, seed=seed, progress=False)
        rain = counts.predict(fit, members, held_out, seed=seed, progress=False, **reading)
        row = verify(rain, held_out, threshold, **scoring)[_SCORES].compute()
        rows.append(
            row.assign(
                dic=((), float(fit.get("dic", np.nan)), {"long_name": "deviance information criterion", "units": "1"})
            )
        )
    table = xr.concat(rows, "model").assign_coords(model=("model", models, {"long_name": "model"}))
    table["dic_rank"] = (
        "model",
        table["dic"].to_series().rank().values,
        {"long_name": "rank by DIC, 1 for the best", "units": "1"},
    )
    table.attrs = {"seed": seed}
    return table.sortby("crps")

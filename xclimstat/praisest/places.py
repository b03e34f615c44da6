"""Which of a fit's sites the recent rain has, and where the forecast is wanted."""

import numpy as np
import xarray as xr

from ..core.errors import InputError, listing, warn
from ..core.locating import Plane, extent
from ..core.matching import SAME_PLACE, cell_or_station, check_overlap
from ..core.space import Space
from ..stats.fields import canonical_order
from . import neighbors
from .model import Model
from .records import Record, labels, positions
from .storage import to_model

_SITE_BYTES = 1500
_FAR = 5  # spacings of the gauges


def model_and_sites(
    fit: xr.Dataset, fitted: Space, scheme: str, record: Record, at: Space | None
) -> tuple[Model, np.ndarray, np.ndarray]:
    """The model to run, and the site numbers of the recent rain's positions and of the forecast's (−1 for none)."""
    if not fitted.is_grid:  # the model is then extended to each position
        (record.space if at is None else at).require_memory(_SITE_BYTES, f"`{record.name}`" if at is None else "`at`")
    plane, name = Plane.around(fitted, record.space, record.space if at is None else at), f"`{record.name}`"
    model, points = to_model(fit, fitted, plane.kilometres(fitted), scheme), positions(plane, record.space, name)
    if record.space.is_grid and not fitted.is_grid:
        if len(points) < 3:
            raise InputError(f"{name} is a grid of under three cells, which have no neighbours to go by. Select more.")
        _check_distances(model, points, fitted, record.space, name)
        order = canonical_order(points)
        numbers = given = np.argsort(order)
        model, fitted = model.on_grid(points[order], numbers.reshape(record.space.shape)), record.space
    else:
        numbers = fit["site_number"].transpose(*fitted.dims).values.ravel()
        given = numbers[_known(record, points, fitted, model.points[numbers])]
    if at is None:
        return model, given, given
    targets = positions(plane, at, "`at`")
    if fitted.is_grid:
        cells = cell_or_station(fitted, at)
        check_overlap(cells >= 0, fitted, at, "at")
        return model, given, np.r_[numbers, -1][cells]

    _check_distances(model, targets, fitted, at, "`at`")
    distance, wanted = (part[:, 0] for part in neighbors.closest(model.points, targets, 1))
    if not at.is_grid:  # twin gauges are told apart by their labels
        wanted = numbers[cell_or_station(fitted, at)]
    if len(new := np.flatnonzero(distance > SAME_PLACE)):
        new = new[canonical_order(targets[new])]
        model, wanted[new] = model.extended(targets[new]), model.recorded + np.arange(len(new))
    return model, given, wanted


def _known(record: Record, points: np.ndarray, fitted: Space, fitted_points: np.ndarray) -> np.ndarray:
    """The index in ``fitted`` of each position of the recent rain."""
    space, index = record.space, cell_or_station(fitted, record.space)
    is_known = (index >= 0) & (np.hypot(*(fitted_points[index] - points).T) <= SAME_PLACE)
    if not is_known.all():
        raise InputError(
            f"`{record.name}` has {np.sum(~is_known)} unknown {'cells' if space.is_grid else 'stations'}, with no site "
            f"of the fit within 50 m: {listing(labels(space)[~is_known], 5)}. Drop them, or fit again with them. For "
            "a forecast at new places, pass them as `at=`."
        )
    if (is_repeated := np.bincount(index)[index] > 1).any():
        raise InputError(
            f"`{record.name}` has {listing(labels(space)[is_repeated], 5)} where the fit has one site. Keep just one."
        )
    return index


def _check_distances(model: Model, points: np.ndarray, fitted: Space, space: Space, name: str) -> None:
    distance = neighbors.closest(model.points, points, 1)[0]
    reach = max(_FAR * neighbors.spacing(model.points), neighbors.extent(model.points) / 4)
    if distance.min() > 2 * reach:
        raise InputError(
            f"{name} has {extent(space)}, away from the fit's sites at {extent(fitted)}. Check its positions."
        )
    if far := np.sum(distance > reach):
        warn(
            f"{far} of the {len(points)} places in {name} are over {reach:.0f} km from any gauge of the fit, which "
            "says little about them."
        )

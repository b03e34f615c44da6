"""Which of a fit's sites the recent rain has, and where the forecast is wanted."""

import numpy as np

from ..core.errors import InputError, listing, warn
from ..core.locating import Plane, extent, locate
from ..core.matching import _SAME_PLACE, _cell_or_station
from ..core.space import Space
from ..stats.fields import canonical_order
from . import neighbors
from .model import Model
from .records import Record, labels, positions

_FAR = 5  # spacings of the gauges


def known_sites(record: Record, fitted: Space, numbers: np.ndarray, model: Model, plane: Plane) -> np.ndarray:
    """The site number of each position of the recent rain. ``numbers`` are those of the positions of ``fitted``."""
    space, name = record.space, f"`{record.name}`"
    if space.is_grid and not fitted.is_grid:
        raise InputError(
            f"{name} is on a grid, and the fit is for gauges. Fit on a history of that grid; or forecast from the "
            "gauges' rain, with `at=` for the grid."
        )
    points, index = positions(plane, space, name), _cell_or_station(fitted, space)
    is_known = (index >= 0) & (np.hypot(*(model.points[numbers[index]] - points).T) <= _SAME_PLACE)
    if not is_known.all():
        raise InputError(
            f"{name} has {np.sum(~is_known)} unknown {'cells' if space.is_grid else 'stations'}, with no site of the "
            f"fit within 50 m: {listing(labels(space)[~is_known], 5)}. Drop them, or fit again with them. For a "
            "forecast at new places, pass them as `at=`."
        )
    if (is_repeated := np.bincount(index)[index] > 1).any():
        raise InputError(
            f"{name} has {listing(labels(space)[is_repeated], 5)} where the fit has one site. Keep one of each."
        )
    return numbers[index]


def wanted_sites(at: Space, fitted: Space, numbers: np.ndarray, model: Model, plane: Plane) -> tuple[Model, np.ndarray]:
    """The model that has the places ``at``, and the site number of each, or −1 where it gets no forecast."""
    points = positions(plane, at, "`at`")
    nowhere = InputError(f"`at` has {extent(at)}, away from the fit's sites at {extent(fitted)}. Check its positions.")
    if fitted.is_grid:
        located = locate(fitted, at)
        if not located.inside.any():
            raise nowhere
        if outside := np.sum(~located.inside):
            warn(f"{outside} of the {len(points)} places in `at` lie outside the fit's grid, and get no forecast.")
        return model, np.where(located.inside, numbers[located.cell], -1)

    distance, nearest = (part[:, 0] for part in neighbors.closest(model.points, points, 1))
    reach = max(_FAR * neighbors.spacing(model.points), neighbors.extent(model.points) / 4)
    if distance.min() > 2 * reach:
        raise nowhere
    if far := np.sum(distance > reach):
        warn(
            f"{far} of the {len(points)} places in `at` are over {reach:.0f} km from any gauge, which says little of them."
        )
    twin = np.full(len(points), -1) if at.is_grid else _cell_or_station(fitted, at)
    sites, new = np.where(twin >= 0, numbers[twin], nearest), np.flatnonzero(distance > _SAME_PLACE)
    if not len(new):
        return model, sites
    new = new[canonical_order(points[new])]
    sites[new] = model.recorded + np.arange(len(new))
    return model.extended(points[new]), sites

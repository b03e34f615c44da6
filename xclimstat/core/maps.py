"""Drawing values on their positions."""

from typing import Any

import numpy as np

from .space import Space, cell_edges, contiguous_longitudes


def pyplot() -> Any:
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError("Figures need Matplotlib: run `pip install matplotlib`.") from error
    return plt


def plain(text: object) -> str:
    """Users' text as Matplotlib must get it to draw it as it is."""
    return str(text).replace("$", r"\$")


def map_positions(space: Space) -> tuple[np.ndarray, np.ndarray]:
    """Where `draw_map` puts each position. Grids with their own x and y are drawn on those."""
    if _on_own_axes(space):
        assert space.xy is not None
        return space.xy
    lon, lat = space.plane
    return contiguous_longitudes(lon), lat


def _on_own_axes(space: Space) -> bool:
    return space.xy is not None and (space.lonlat is None or (space.is_grid and not space.is_lonlat_grid))


def draw_map(ax: Any, space: Space, values: np.ndarray, **style: Any) -> Any:
    """Cells for a grid, dots for stations. ``values`` lie on ``space.dims``."""
    x, y = map_positions(space)
    if not space.is_grid:
        size = float(np.clip(12_000 / values.size, 2, 55))
        known = np.isfinite(values)
        ax.scatter(x[~known], y[~known], s=size / 3, facecolors="none", edgecolors="0.6", linewidths=0.7)
        artist = ax.scatter(x[known], y[known], s=size, c=values[known], linewidths=0, **style)
    elif np.allclose(x, x[:1], rtol=0) and np.allclose(y, y[:, :1], rtol=0):
        columns, rows = np.argsort(x[0]), np.argsort(y[:, 0])
        edges = cell_edges(x[0, columns]), cell_edges(y[rows, 0])
        artist = ax.pcolormesh(*edges, values[np.ix_(rows, columns)], rasterized=True, **style)
    else:
        artist = ax.pcolormesh(x, y, values, shading="nearest", rasterized=True, **style)
    if _on_own_axes(space):
        ax.set(xlabel=plain(space.x_name), ylabel=plain(space.y_name), aspect="equal")
    else:
        middle = np.clip((np.nanmin(y) + np.nanmax(y)) / 2, -75, 75)
        ax.set(xlabel="longitude (°E)", ylabel="latitude (°N)", aspect=1 / np.cos(np.radians(middle)))
    ax.locator_params(nbins=5)
    return artist

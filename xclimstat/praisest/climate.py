"""Rain by hour of the day and month: how it tilts the default scheme, and the climatology that this relaxes to."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logit, ndtri, owens_t

from ..stats.compiling import kernel
from .law import weibull

SLOTS = (12, 24)  # a step's slot is 24 · month + hour
_CLASSES = 10  # of W, by powers of two
_PRIOR_STEPS = 40.0  # of the whole record's weather, added to each slot


def empty_counts() -> np.ndarray:
    """For each slot and class of (W, Z): the count, the wet ones, and the sum of the roots of their rain."""
    return np.zeros((np.prod(SLOTS), 2 * _CLASSES, 3))


@kernel
def accumulate(counts: np.ndarray, slots: np.ndarray, root: np.ndarray, level: np.ndarray, z: np.ndarray) -> None:
    """Add (time, site) values. ``level`` is W over its least wet value."""
    for t in range(len(root)):
        for site in range(root.shape[1]):
            if root[t, site] + level[t, site] + z[t, site] >= 0:
                size = min(int(np.log2(level[t, site] + 1) + 0.5), _CLASSES - 1) if level[t, site] > 0 else 0
                kind = 2 * size + (z[t, site] > 0)
                counts[slots[t], kind, 0] += 1
                counts[slots[t], kind, 1] += root[t, site] > 0
                counts[slots[t], kind, 2] += root[t, site]


def slot_effects(counts: np.ndarray, sites: float) -> np.ndarray:
    """(slot, 2): what a slot adds to the log odds of rain and to the log of its depth, class for class.

    A slot borrows from the next hours and months, and from the whole record, so an unseen one has little effect.
    """
    pooled = counts.sum(axis=0)
    table = counts.reshape(*SLOTS, *counts.shape[1:])
    table = table + 0.5 * (np.roll(table, 1, 0) + np.roll(table, -1, 0)) + 0.05 * table.sum(axis=0)
    table = table + 0.25 * (np.roll(table, 1, 1) + np.roll(table, -1, 1))
    count, wet, roots = (table.reshape(counts.shape) + _PRIOR_STEPS * sites * pooled / pooled[:, 0].sum()).T
    usual = logit((pooled[:, 1] + 1e-6) / (pooled[:, 0] + 2e-6))[:, None]
    log_odds = np.zeros(len(counts))
    for _ in range(25):
        chance = expit(usual + log_odds)
        log_odds += ((wet - count * chance).sum(axis=0) / ((count * chance * (1 - chance)).sum(axis=0) + 1)).clip(-1, 1)
    expected = pooled[:, 2] / np.maximum(pooled[:, 1], 1) @ wet
    return np.c_[log_odds, 2 * np.log(roots.sum(axis=0) / expected)]


def site_climates(sums: np.ndarray, prior_count: float) -> np.ndarray:
    """(site, 3): the log odds of rain, and the logs of its Weibull scale and shape, from a law's sums of roots."""
    count, wet = sums[..., 0].sum(axis=1), sums[:, 4:, 0].sum(axis=1)
    chance = (wet + prior_count * (wet.sum() + 0.5) / (count.sum() + 1)) / (count + prior_count)
    totals = sums[..., [1, 4]].sum(axis=1)
    scale, shape = weibull(*((totals + prior_count * totals.sum(axis=0) / wet.sum()).T / (wet + prior_count)))
    return np.c_[logit(chance), 2 * np.log(scale), np.log(shape / 2)]


def climatological_depth(chance: np.ndarray, sites: np.ndarray, effect: np.ndarray) -> np.ndarray:
    """The depth that each site's climate exceeds with this chance, in a slot with this effect."""
    log_odds, log_scale, log_shape = sites.T
    x = np.log(expit(log_odds + effect[0]) / np.maximum(chance, 1e-12)).clip(0)
    return np.exp(log_scale + effect[1]) * x ** np.exp(-log_shape)


def latent_correlation(wet: float, both_wet: float) -> float:
    """The correlation of two normals that each pass a level with chance ``wet``, and together with ``both_wet``."""

    def excess(rho: float) -> float:
        return wet - 2 * owens_t(ndtri(wet), np.sqrt((1 - rho) / (1 + rho))) - both_wet

    return 0.0 if excess(0) >= 0 else 0.99 if excess(0.99) <= 0 else brentq(excess, 0, 0.99)


@dataclass(frozen=True)
class Coherence:
    """How climatological fields hang together, as correlations of the normals behind them."""

    shared: float  # between any two sites
    persistence: float  # from one step to the next

"""Rank-normalised split R-hat and bulk effective sample size (Vehtari and others, 2021), as ArviZ has them.

Both take (..., chain, draw) arrays, and give NaN for too few draws or for missing values.
"""

import numpy as np
from scipy import fft
from scipy.special import ndtri
from scipy.stats import rankdata


def _split(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[-1] // 2
    return np.concatenate([draws[..., :half], draws[..., -half:]], axis=-2)


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    ranks = rankdata(draws.reshape(*draws.shape[:-2], -1), axis=-1)
    return ndtri((ranks - 3 / 8) / (ranks.shape[-1] + 1 / 4)).reshape(draws.shape)


def _plain_rhat(draws: np.ndarray) -> np.ndarray:
    length = draws.shape[-1]
    within, between = draws.var(axis=-1, ddof=1).mean(axis=-1), draws.mean(axis=-1).var(axis=-1, ddof=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.sqrt(between / within + (length - 1) / length)


def rhat(draws: np.ndarray) -> np.ndarray:
    if draws.shape[-2] < 2 or draws.shape[-1] < 4:
        return np.full(draws.shape[:-2], np.nan)
    halves = _split(draws)
    folded = np.abs(halves - np.median(halves, axis=(-2, -1), keepdims=True))
    return np.fmax(_plain_rhat(_normal_scores(halves)), _plain_rhat(_normal_scores(folded)))


def _ess_of_one(draws: np.ndarray) -> float:
    length = draws.shape[-1]
    if np.isnan(draws).any():
        return np.nan
    if np.ptp(draws) == 0:
        return draws.size
    size = fft.next_fast_len(2 * length)
    power = np.abs(fft.rfft(draws - draws.mean(axis=1, keepdims=True), size)) ** 2
    covariance = fft.irfft(power.mean(axis=0), size)[:length] / length
    total = covariance[0] + draws.mean(axis=1).var(ddof=1)
    correlation = 1 - (covariance[0] * length / (length - 1) - covariance) / total
    correlation[0] = 1

    # Geyer: sum pairs of lags while they are positive, held monotone.
    pairs = correlation[: 2 * max((length - 1) // 2, 1)].reshape(-1, 2).sum(axis=1)
    last = int(np.argmax(np.r_[pairs[:-1] <= 0, True]))
    tail = correlation[2 * last] if pairs[last] >= 0 else max(correlation[2 * last], 0)
    time = -1 + 2 * np.minimum.accumulate(pairs[:last]).sum() + tail
    return float(draws.size / max(time, 1 / np.log10(draws.size)))


def ess(draws: np.ndarray) -> np.ndarray:
    if draws.shape[-1] < 4:
        return np.full(draws.shape[:-2], np.nan)
    scores = _normal_scores(_split(draws))
    return np.reshape([_ess_of_one(one) for one in scores.reshape(-1, *scores.shape[-2:])], draws.shape[:-2])

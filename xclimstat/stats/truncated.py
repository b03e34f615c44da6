"""Truncated normals that hold far in the tails. Kernels draw from Numba's own stream."""

import math

import numpy as np

from .compiling import kernel

_OVERRELAXATION = -0.9


@kernel
def seed_kernels(seed: int) -> None:
    """Seed this thread's Numba stream, which ``np.random.seed`` called from Python does not reach."""
    np.random.seed(seed)


@kernel
def standard_above(bound: float) -> float:
    """A standard normal given that it exceeds ``bound``: by plain rejection, or Robert's (1995) in the tail."""
    if not bound < 1e150:
        return bound  # NaN or infinite: rejection would never end
    if bound < 0.2:
        while True:
            x = np.random.standard_normal()
            if bound >= 0:
                x = abs(x)
            if x > bound:
                return x
    rate = (bound + math.sqrt(bound * bound + 4)) / 2
    while True:
        x = bound + np.random.standard_exponential() / rate
        if (x - rate) ** 2 <= 2 * np.random.standard_exponential():
            return x


@kernel
def normal_above(mean: float, sd: float, bound: float) -> float:
    return max(bound, mean + sd * standard_above((bound - mean) / sd))


@kernel
def normal_below(mean: float, sd: float, bound: float) -> float:
    return min(bound, mean - sd * standard_above((mean - bound) / sd))


@kernel
def overrelaxed(current: float, mean: float, sd: float) -> float:
    """Adler's move across the mean of N(mean, sd²), which cuts the random walk out of Gibbs sampling.

    It is reversible, so rejecting it when it breaks a bound keeps the truncated law.
    """
    return (
        mean + _OVERRELAXATION * (current - mean) + sd * math.sqrt(1 - _OVERRELAXATION**2) * np.random.standard_normal()
    )


@kernel
def draw_censored(
    values: np.ndarray, censored: np.ndarray, mean: np.ndarray, precision: np.ndarray, bound: float, sweeps: int
) -> None:
    """Redraw in place the ``censored`` entries of a Gaussian vector, which lie below ``bound``, by Gibbs sweeps."""
    pull = np.zeros(len(values))  # precision @ (values - mean), kept up to date
    for i in range(len(values)):
        for j in range(len(values)):
            pull[j] += precision[i, j] * (values[i] - mean[i])
    for sweep in range(sweeps):
        for i in range(len(values)):
            if not censored[i]:
                continue
            centre, sd = values[i] - pull[i] / precision[i, i], 1 / math.sqrt(precision[i, i])
            new = normal_below(centre, sd, bound) if sweep % 4 == 0 else overrelaxed(values[i], centre, sd)
            if new <= bound:
                change, values[i] = new - values[i], new
                for j in range(len(values)):
                    pull[j] += precision[i, j] * change

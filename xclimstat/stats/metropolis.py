"""Pieces of random-walk Metropolis steps that tune themselves during warm-up."""

import math

import numpy as np

from .compiling import kernel


@kernel
def accept(log_ratio: float) -> bool:
    """False for NaN, so that a proposal that breaks the arithmetic is rejected."""
    return -np.random.standard_exponential() < log_ratio


@kernel
def normal_log_prior(values: np.ndarray, mean: np.ndarray, sd: np.ndarray) -> float:
    """Of independent normals, up to a constant. ``mean`` and ``sd`` may run on past the values."""
    total = 0.0
    for i in range(len(values)):
        total -= 0.5 * ((values[i] - mean[i]) / sd[i]) ** 2
    return total


@kernel
def tuned(step: float, accepted: bool, iteration: int, target: float = 0.44) -> float:
    """Robbins and Monro's nudge of a step size towards the ``target`` acceptance rate."""
    return step * math.exp((accepted - target) / (1 + iteration / 10) ** 0.6)


@kernel
def reflected(x: float, low: float, high: float) -> float:
    """Fold a proposal back into its bounds, which keeps it symmetric."""
    folded = (x - low) % (2 * (high - low))
    return low + min(folded, 2 * (high - low) - folded)


@kernel
def new_proposal(steps: np.ndarray) -> np.ndarray:
    """The state of a joint proposal: a lower-triangular factor, here diagonal with the first ``steps``."""
    factor = np.zeros((len(steps), len(steps)))
    for i in range(len(steps)):
        factor[i, i] = steps[i]
    return factor


@kernel
def propose(current: np.ndarray, factor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A joint proposal, and the standard normals behind it."""
    noise, proposal = np.empty(len(current)), current.copy()
    for i in range(len(current)):
        noise[i] = np.random.standard_normal()
        for j in range(i + 1):
            proposal[i] += factor[i, j] * noise[j]
    return proposal, noise


@kernel
def tune_proposal(
    factor: np.ndarray, noise: np.ndarray, log_ratio: float, iteration: int, target: float = 0.25
) -> None:
    """Vihola's (2012) robust adaptation, in place: it learns the target's shape as well as its scale."""
    size = len(noise)
    chance = math.exp(min(log_ratio, 0.0)) if log_ratio == log_ratio else 0.0
    gain = min(1.0, size * (1 + iteration / 10) ** (-2 / 3)) * (chance - target)
    direction, length = np.zeros(size), 0.0
    for i in range(size):
        length += noise[i] ** 2
        for j in range(i + 1):
            direction[i] += factor[i, j] * noise[j]
    sign, scale = math.copysign(1.0, gain), math.sqrt(abs(gain) / length)
    for i in range(size):
        direction[i] *= scale
    for j in range(size):  # a rank-one update of the Cholesky factor
        pivot = math.sqrt(factor[j, j] ** 2 + sign * direction[j] ** 2)
        c, s = pivot / factor[j, j], direction[j] / factor[j, j]
        factor[j, j] = pivot
        for i in range(j + 1, size):
            factor[i, j] = (factor[i, j] + sign * s * direction[i]) / c
            direction[i] = c * direction[i] - s * factor[i, j]

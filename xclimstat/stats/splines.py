"""Thin-plate smoothing splines in two or three dimensions, with the smoothing chosen by GCV."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist
from scipy.special import xlogy


def _radial(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The kernel that penalises second derivatives."""
    distance = cdist(a, b)
    return xlogy(distance**2, distance) if a.shape[1] == 2 else -distance


@dataclass(frozen=True)
class Spline:
    knots: np.ndarray
    weights: np.ndarray  # (knot, column)
    plane: np.ndarray  # (1 + dimension, column), about the knots' mean

    def __call__(self, points: np.ndarray) -> np.ndarray:
        rows = max(1, 2**21 // len(self.knots))
        bends = [_radial(points[i : i + rows], self.knots) @ self.weights for i in range(0, len(points), rows)]
        return np.concatenate(bends) + self.plane[0] + (points - self.knots.mean(axis=0)) @ self.plane[1:]


def thin_plate(knots: np.ndarray, values: np.ndarray) -> Spline:
    """Fit each column of (knot, column) ``values`` with a smoothing of its own."""
    linear = np.c_[np.ones(len(knots)), knots - knots.mean(axis=0)]
    radial, free = _radial(knots, knots), linalg.null_space(linear.T, rcond=1e-9)
    weights, smoothing = np.zeros(values.shape), np.zeros(values.shape[1])
    roughness, vectors = linalg.eigh(free.T @ radial @ free) if free.size else (np.zeros(0), np.zeros((0, 0)))
    if roughness.max(initial=0) > 0:
        roughness, modes = roughness.clip(0), free @ vectors
        scores = modes.T @ values
        candidates = roughness.max() * 10 ** np.arange(-8, 3.01, 0.1)
        kept = candidates[:, None] / (roughness + candidates[:, None])  # share of each mode left in the residual
        smoothing = candidates[np.argmin((kept**2 @ scores**2) / kept.sum(axis=1, keepdims=True) ** 2, axis=0)]
        weights = modes @ (scores / (roughness[:, None] + smoothing))
    return Spline(knots, weights, linalg.lstsq(linear, values - radial @ weights - smoothing * weights, cond=1e-9)[0])

"""Small dense algebra for kernels. Unlike ``np.linalg`` it compiles fast, and gives NaN where that would raise."""

import math

import numpy as np

from .compiling import kernel


@kernel
def cholesky(matrix: np.ndarray) -> np.ndarray:
    """The upper factor U of U'U, from the upper triangle. It holds NaN unless the matrix is positive definite."""
    size = len(matrix)
    upper = np.zeros((size, size))
    for i in range(size):
        row = upper[i, i:]
        for j in range(size - i):
            row[j] = matrix[i, i + j]
        for k in range(i):
            weight, earlier = upper[k, i], upper[k, i:]
            for j in range(size - i):
                row[j] -= weight * earlier[j]
        scale = 1 / math.sqrt(row[0]) if row[0] > 0 else np.nan
        for j in range(size - i):
            row[j] *= scale
    return upper


@kernel
def half_log_determinant(upper: np.ndarray) -> float:
    total = 0.0
    for i in range(len(upper)):
        total += math.log(upper[i, i])
    return total


@kernel
def whiten(upper: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """Solve U'x = vector."""
    x = vector.copy()
    for i in range(len(x)):
        x[i] /= upper[i, i]
        value, row, rest = x[i], upper[i, i + 1 :], x[i + 1 :]
        for j in range(len(rest)):
            rest[j] -= value * row[j]
    return x


@kernel
def back_substitute(upper: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """Solve U x = vector."""
    x = vector.copy()
    for i in range(len(x) - 1, -1, -1):
        total = x[i]
        for j in range(i + 1, len(x)):
            total -= upper[i, j] * x[j]
        x[i] = total / upper[i, i]
    return x


@kernel
def inverse(upper: np.ndarray) -> np.ndarray:
    """The inverse of U'U."""
    size = len(upper)
    rows = np.zeros((size, size))  # of the inverse of U'
    for i in range(size):
        row = rows[i]
        row[i] = 1.0
        for k in range(i):
            weight, earlier = upper[k, i], rows[k]
            for j in range(k + 1):
                row[j] -= weight * earlier[j]
        for j in range(i + 1):
            row[j] /= upper[i, i]
    return rows.T @ rows


@kernel
def copy_scaled(source: np.ndarray, factor: float, target: np.ndarray) -> None:
    """``target[:] = factor * source`` for contiguous arrays. Numba takes seconds to compile that line."""
    values, out = source.ravel(), target.ravel()
    for i in range(len(values)):
        out[i] = factor * values[i]


@kernel
def dot(a: np.ndarray, b: np.ndarray) -> float:
    """The sum of products of two contiguous arrays of one shape."""
    return np.dot(a.ravel(), b.ravel())

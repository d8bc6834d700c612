"""Squared distances to a fixed set of points, and which point a state stands for."""

import equinox as eqx
import numpy as np

from kamdyn._core.arrays import Array, namespace

# Up to this many coordinates, subtracting is faster than a matrix product.
_FEW_COORDINATES = 8


class Points(eqx.Module):
    """Points kept relative to their mean, so that nothing cancels far from the origin."""

    centre: Array
    centred: Array
    norms: Array

    def __init__(self, points: Array) -> None:
        self.centre = points.mean(axis=0)
        self.centred = points - self.centre
        self.norms = (self.centred**2).sum(axis=1)

    def squared_distances(self, x: Array, *, exact: bool = False) -> Array:
        """From states (..., n) to the points, as (..., m). Works in NumPy and in JAX.

        In many dimensions the absolute error is that of rounding the points' squared spread.
        `exact` keeps small distances accurate too, for functions with a cusp at zero.
        """
        xp = namespace(self.centre, x)
        x = x - self.centre
        if exact or x.shape[-1] <= _FEW_COORDINATES:
            if xp is np and x.ndim == 2:
                from scipy.spatial.distance import cdist

                return cdist(x, self.centred, "sqeuclidean")
            return ((x[..., None, :] - self.centred) ** 2).sum(axis=-1)
        product = xp.inner(x, self.centred)
        return xp.maximum((x * x).sum(axis=-1)[..., None] + self.norms - 2 * product, 0.0)


def nearest(points: np.ndarray, x: np.ndarray, *, skip: np.ndarray | None = None) -> np.ndarray:
    """For each row of x the index of the nearest point, other than `skip` of that row."""
    prepared = Points(points)
    rows = max(1, 2**22 // len(points))
    found = np.empty(len(x), dtype=int)
    for start in range(0, len(x), rows):
        block = slice(start, start + rows)
        squared = prepared.squared_distances(x[block])
        if skip is not None:
            squared[np.arange(len(squared)), skip[block]] = np.inf
        found[block] = squared.argmin(axis=1)
    return found


def spacing(points: np.ndarray, indices: np.ndarray | None = None) -> np.ndarray:
    """The distance from points to their nearest neighbours; a lone point's is its own length."""
    indices = np.arange(len(points)) if indices is None else indices
    if len(points) == 1:
        return np.full(len(indices), np.linalg.norm(points) or 1.0)
    neighbours = nearest(points, points[indices], skip=indices)
    return np.linalg.norm(points[indices] - points[neighbours], axis=1)


def resembled(patterns: np.ndarray, x: np.ndarray) -> np.ndarray:
    """For each row of x, the pattern within half of that pattern's spacing, else −1."""
    _, first = np.unique(patterns, axis=0, return_index=True)
    distinct = patterns[first]
    closest = nearest(distinct, x)
    used, inverse = np.unique(closest, return_inverse=True)
    reach = 0.499 * spacing(distinct, used)[inverse]
    return np.where(np.linalg.norm(x - distinct[closest], axis=1) < reach, first[closest], -1)


def extent(patterns: np.ndarray) -> float:
    """Half the patterns' widest range along a coordinate: their natural unit of length."""
    return float(np.ptp(patterns, axis=0).max() / 2 or np.abs(patterns).max() or 1.0)

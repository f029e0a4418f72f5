"""Where to draw each bus."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from arr_core.engine.arrays import Floats, Ints

# Up to this many buses, every pair's distance is fitted. Above it, those from this many pivots.
_PIVOTS = 60


def bus_positions(buses: pd.DataFrame, ends: Ints) -> Floats:
    """Return the buses' coordinates, or a layout by distance in branches if most have none.

    `ends` has the positions of each branch's two buses.
    """
    count = len(buses)
    links = sparse.csr_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), shape=(count, count))
    links = links + links.T
    points = buses[["longitude", "latitude"]].to_numpy(float, copy=True)
    placed = ~np.isnan(points).any(axis=1)
    if placed.mean() < 0.5 or not np.ptp(points[placed], axis=0).any():
        return _by_distance(links)
    points[:, 0] *= np.cos(np.radians(points[placed, 1].mean()))
    points[~placed] = points[placed].mean(axis=0)
    beside = (links @ points) / np.maximum(links.sum(axis=1), 1)[:, None]
    points[~placed] = (beside + 0.1 * np.ptp(points, axis=0).max() * _ring(count))[~placed]
    return points


def _by_distance(links: sparse.csr_array) -> Floats:
    """Return a layout by multidimensional scaling, with its longer side across the page."""
    count = links.shape[0]
    pivots = np.unique(np.linspace(0, count - 1, _PIVOTS).round().astype(int))
    hops = shortest_path(links, directed=False, unweighted=True, indices=pivots).T
    hops = np.where(np.isfinite(hops), hops, hops[np.isfinite(hops)].max() + 1)
    if count <= _PIVOTS:
        points = _least_stress(hops)
    else:
        squared = hops**2
        points = squared - squared.mean(axis=0) - squared.mean(axis=1)[:, None] + squared.mean()
    vectors, sizes, _ = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)
    if count <= _PIVOTS:
        # A triangle or a ring has no longer side, and rounding error must not choose one.
        points = points if sizes[1] > 0.9 * sizes[0] else vectors[:, :2] * sizes[:2]
    else:
        points = vectors[:, :2] * np.sqrt(sizes[:2])
        # Buses at equal distances from every pivot would coincide.
        points += 0.01 * np.ptp(points) * _ring(count)
    points = (points - points.mean(axis=0)).round(4)
    # A layout could come out mirrored either way, so the first bus is put up and to the left.
    first = points[(points != 0).argmax(axis=0), [0, 1]]
    return points * np.where(first * [1, -1] > 0, -1, 1) + 0.0


def _least_stress(hops: Floats) -> Floats:
    """Return a layout by stress majorisation: the best from a few fixed starts."""
    count = len(hops)
    weights = np.divide(1, hops**2, out=np.zeros(hops.shape), where=hops > 0)
    inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights)
    angle = np.pi * (0.5 + 2 * np.arange(count) / count)
    starts = [np.c_[np.cos(angle), np.sin(angle)]]
    starts += list(np.random.default_rng(0).normal(size=(4, count, 2)))
    tried = []
    for points in starts:
        for _ in range(100):
            apart = np.linalg.norm(points[:, None] - points, axis=2)
            pull = weights * hops / np.maximum(apart, 1e-9)
            points = inverse @ (pull.sum(axis=1)[:, None] * points - pull @ points)
        tried.append((round((weights * (apart - hops) ** 2).sum(), 2), points))
    return min(tried, key=lambda one: one[0])[1]


def _ring(count: int) -> Floats:
    """Return steps of length 1 in directions that never repeat."""
    angle = np.arange(count) * 2.4
    return np.c_[np.cos(angle), np.sin(angle)]

"""Cut a list of wave vectors into stretches that one reduced basis can serve."""

from collections.abc import Hashable, Sequence
from itertools import groupby

import numpy as np

# A basis pays if it serves this many points for each anchor: on a line, and on a plane or in
# space, where each of its vectors must be projected more often.
_WORTH_ON_LINE, _WORTH_BEYOND = 1.4, 2.2
# Up to this many straight parts are a path, and are served best one by one.
_PATH_PARTS = 5
_FLAT = 1e-10


def principal_axes(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The centre of the points' bounding box, and its half edges, (dimension, 3)."""
    offsets = points - points.mean(axis=0)
    axes = np.linalg.svd(offsets, full_matrices=False)[2]
    along = offsets @ axes.T
    half = np.ptp(along, axis=0) / 2
    centre = points.mean(axis=0) + (along.min(axis=0) + half) @ axes
    return centre, (half[:, None] * axes)[half > _FLAT]


def stretches(
    points: np.ndarray, charts: Sequence[Hashable], capacity: int, bands: int
) -> list[np.ndarray]:
    """Indices of consecutive points, in order; a single index is a point to solve in full.

    A basis has room for `capacity` vectors.
    """
    anchors = capacity // (bands + max(6, bands // 3))
    pieces: list[np.ndarray] = []
    for _, run in groupby(range(len(points)), key=charts.__getitem__):
        pieces += _cut(points, np.fromiter(run, int), anchors)
    return pieces


def expected_anchors(points: np.ndarray) -> float:
    """About how many of a stretch's points are solved in full."""
    if len(points) == 1:
        return 1.0
    edges = 2 * np.linalg.norm(principal_axes(points)[1], axis=1)
    return min(len(points), float(np.prod(1.6 + 5 * edges)))


def _cut(points: np.ndarray, indices: np.ndarray, anchors: int) -> list[np.ndarray]:
    """Serve the points together if that pays and fits; else by planes, by lines, or singly."""
    lines = _lines(points, indices)
    if len(lines) > _PATH_PARTS:
        needed = expected_anchors(points[indices])
        if len(indices) >= _WORTH_BEYOND * needed and anchors >= 0.7 * needed:
            return [indices]
        layers = np.split(indices, np.flatnonzero(np.diff(points[indices, 0])) + 1)
        if 1 < len(layers) <= len(lines) / _PATH_PARTS:
            return [piece for layer in layers for piece in _cut(points, layer, anchors)]
    pieces: list[np.ndarray] = []
    for line in lines:
        pays = len(line) > 4 and len(line) >= _WORTH_ON_LINE * expected_anchors(points[line])
        pieces += [line] if pays and anchors >= 2 else list(line[:, None])
    return pieces


def _lines(points: np.ndarray, indices: np.ndarray) -> list[np.ndarray]:
    """Maximal runs on one straight line."""
    starts = [0]
    for end in range(2, len(indices)):
        if end - starts[-1] >= 2:
            first, last, point = points[indices[[starts[-1], end - 1, end]]]
            offset = np.linalg.norm(np.cross(last - first, point - first))
            if offset > _FLAT * np.linalg.norm(last - first):
                starts.append(end)
    return np.split(indices, starts[1:])

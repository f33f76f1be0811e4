"""The normals of the interfaces in voxels that surfaces of any kind cut."""

import numpy as np

from parbloch.microstructure.inclusions.pieces import Near, Pieces
from parbloch.microstructure.inclusions.surface_fits import Planes
from parbloch.microstructure.laminate import run_starts
from parbloch.microstructure.shapes.shape import components, norm

# Faces count as one slanted face if their mean normal is longer than this. That holds at the edge
# or the corner of a box, and for a core with its coat, but not for the two sides of a sheet.
_COHERENT = 0.55
# A level with a larger misfit has no slope to speak of, as on the axis of a thin strut.
_NO_SLOPE = 1e6
# Added to factors of the weights, so that a voxel never ends up without a face.
_TRACE = 1e-6


def voxel_faces(
    pieces: Pieces, near: Near, planes: Planes, covectors: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The site (faces,), outward normal (faces, 3) and relative area of each face, by site.

    `covectors`, (d, 3), are dual to the edges of the voxel.
    """
    fraction = planes.fraction
    # A face's weight goes smoothly to zero as it leaves the voxel, or its piece, or gets covered by
    # a piece of the same grain or a later one.
    own = np.prod(fraction + _TRACE, axis=1)
    weight = (1 - fraction + _TRACE) * own[:, None]
    uncovered = np.maximum(1 - own, _TRACE)
    for rows in near.by_count():
        grain = pieces.grain[near.piece[rows]]
        covers = (grain[:, None] >= grain[..., None]) & ~np.eye(rows.shape[1], dtype=bool)
        weight[rows] *= np.where(covers, uncovered[rows][:, None], 1).prod(axis=2)[..., None]
    row, surface = np.nonzero(planes.cutting | (planes.misfit > 0))
    site, area = near.site[row], np.maximum(weight[row, surface], 1e-100)
    slope = planes.slope[row, surface]

    # A surface without a slope gets an equal face across each edge of the voxel.
    dimension = len(covectors)
    level = planes.misfit[row, surface] > _NO_SLOPE
    counts = np.where(level, dimension, 1)
    site, area, slope = (np.repeat(values, counts, 0) for values in (site, area / counts, slope))
    level = np.repeat(level, counts)
    slope[level] = np.tile(np.eye(dimension), (level.sum() // dimension, 1))
    padding = 3 - dimension
    normal = components(
        np.pad(slope, ((0, 0), (0, padding))), np.pad(covectors.T, ((0, 0), (0, padding)))
    )
    normal = normal / norm(normal)[:, None]
    if not len(site):
        return site, normal, area

    starts = run_starts(site)
    total, mean = np.add.reduceat(area, starts), np.add.reduceat(area[:, None] * normal, starts)
    single = (norm(mean) > _COHERENT * total) & ~np.logical_or.reduceat(level, starts)
    slot = np.searchsorted(site[starts], site)
    area = area / total[slot]
    kept = ~single[slot] & (area > 1e-3 / np.diff(starts, append=len(site))[slot])
    normal[starts[single]] = mean[single] / norm(mean[single])[:, None]
    area[starts[single]], kept[starts[single]] = 1, True
    return site[kept], normal[kept], area[kept]

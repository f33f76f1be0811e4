"""Label images: telling them from grey levels, and giving them phases and orientations."""

from dataclasses import replace

import numpy as np

from parbloch.errors import InputError
from parbloch.microstructure.grain_map import GrainMap

_MANY_VALUES = 16  # an image with no more values than this is always taken to hold labels
_LINES = 64  # along each axis, at most _LINES x _LINES lines of voxels are sampled


def looks_grey(image: GrainMap) -> bool:
    """Whether the image seems to hold grey levels, and not labels of grains or phases.

    A label fills a solid region, so most of its voxels have the same value as their neighbour along
    any axis. The voxels of one grey level are scattered by noise, or lie on a thin contour.
    """
    if len(image.phase) <= _MANY_VALUES:
        return False
    count = len(image.phase)
    for axis in np.flatnonzero(np.array(image.grid) > 1):
        lines = np.moveaxis(image.grain, axis, 0)
        lines = lines[:, :: 1 + lines.shape[1] // _LINES, :: 1 + lines.shape[2] // _LINES]
        same = np.bincount(lines[1:][lines[1:] == lines[:-1]], minlength=count)
        total = np.bincount(lines[1:].ravel(), minlength=count)
        if np.median(same[total > 0] / total[total > 0]) < 0.25:
            return True
    return False


def threshold(image: GrainMap, level: float) -> GrainMap:
    """Phase 0 where the value is below `level`, and phase 1 elsewhere."""
    above = (image.phase >= level).astype(np.uint8)
    if above.min() == above.max():
        raise InputError(
            f"threshold {level:g} leaves one phase, since the values run from "
            f"{image.phase.min()} to {image.phase.max()}; choose a level between them"
        )
    return replace(image, grain=above[image.grain], phase=np.arange(2), phases={}, void=()).noted(
        f"values below {level:g} are phase 0, the others phase 1"
    )


def orient(
    image: GrainMap, euler: np.ndarray, indexed: np.ndarray, ids: np.ndarray | None
) -> GrainMap:
    """Give the grains that are not void the (n, 3) Bunge angles in degrees of a list.

    Rows are matched to labels by the list's (n,) `ids` if it has all the labels, and otherwise in
    increasing order of label. A grain becomes void if the (n,) mask `indexed` excludes its row.
    """
    if image.euler is not None:
        raise InputError("the file holds its own orientations; remove the key orientations")
    solid = ~np.isin(image.phase, image.void)
    labels = image.phase[solid]
    if (
        ids is not None
        and image.grains_are_phases
        and len(np.unique(ids)) == len(ids)
        and np.isin(labels, ids).all()
    ):
        order = np.argsort(ids)
        rows = order[np.searchsorted(ids, labels, sorter=order)]
    elif ids is not None and (np.diff(ids) < 0).any():
        raise InputError(
            "the ids in the list of orientations are neither the file's labels nor in increasing "
            "order; give one row for each label"
        )
    elif len(labels) in (len(euler), np.count_nonzero(indexed)):
        rows = np.arange(len(euler)) if len(labels) == len(euler) else np.flatnonzero(indexed)
    else:
        raise InputError(
            f"there are {len(labels)} grains but {len(euler)} orientations; give one for each "
            "label that occurs, in increasing order of label"
        )
    angles = np.zeros((len(solid), 3))
    angles[solid] = euler[rows]
    oriented = replace(image, euler=angles, is_image=False, missing_file_message="")
    unindexed = solid.copy()
    unindexed[solid] = ~indexed[rows]
    if not unindexed.any():
        return oriented
    lost = image.phase[unindexed].tolist()
    if image.grains_are_phases:
        oriented = replace(oriented, void=(*image.void, *lost))
    else:
        oriented = oriented.with_void(unindexed[image.grain])
    return oriented.noted(
        f"warning: the list of orientations marks {len(lost)} grains as unindexed, so they count "
        "as void unless materials lists them"
    )

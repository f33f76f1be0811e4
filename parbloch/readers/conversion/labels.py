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


def orient(image: GrainMap, euler: np.ndarray) -> GrainMap:
    """Assign (n, 3) Bunge angles in degrees to the n grains that are not void, in label order."""
    if image.euler is not None:
        raise InputError("the file holds its own orientations; remove the key orientations")
    solid = ~np.isin(image.phase, image.void)
    if len(euler) != solid.sum():
        raise InputError(
            f"there are {solid.sum()} grains but {len(euler)} orientations; give one for each "
            "label that occurs, in increasing order of label"
        )
    angles = np.zeros((len(solid), 3))
    angles[solid] = euler
    return replace(image, euler=angles, is_image=False, lacks="")
